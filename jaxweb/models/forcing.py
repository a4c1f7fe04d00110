"""The forcing period that a model's equations show, where it declares none.

It only tells a scan when to sample a run and how long to watch it. A verdict that uses it is
still confirmed by direct runs, so a wrong guess can leave a point undecided, and no worse. A run
skips whole periods only where `repeats_in_time` has shown that nothing else depends on the time.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import JaxprEqn

from jaxweb.arrays import Floats, Mask
from jaxweb.models.definition import Model
from jaxweb.models.jaxprs import bind, flattened, interpret

# The period of each function in its argument. That of a remainder is its divisor.
_PERIODS = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi}
_PERIODS |= dict.fromkeys(("floor", "ceil", "round"), 1.0)
_LINEAR: tuple[str, ...] = (
    "add",
    "sub",
    "neg",
    "convert_element_type",
    "broadcast_in_dim",
    "reshape",
    "squeeze",
)
_LINEAR += ("slice", "concatenate", "stack")
_MOST_MULTIPLE = 64  # of the longest period, within which all must repeat together
_PHASES = 12  # at which the rates are compared, to find a period of a half or a third, as of sin² t
_BATCH = 256


def inferred_periods(model: Model, fingerprint: str, params: Floats) -> Floats:
    """For each row, from that row alone. NaN where nothing in the model repeats in time."""
    if (evaluate := _inference(model, fingerprint)) is None:
        return np.full(len(params), np.nan)
    return _in_batches(evaluate, params)


def repeats_in_time(model: Model, fingerprint: str, params: Floats, periods: Floats) -> Mask:
    """For each row: whether the equations and events are the same after any two of its periods.

    Time may pass through sums and constant factors, into functions whose own periods fit. Every
    other operation must see the same values many periods later. No pulse or ramp can hide from
    that, however far off it is: its condition or its formula sees the time itself.
    """
    if np.isnan(periods).all():
        return np.zeros(len(params), bool)
    return _in_batches(_repetition(model, fingerprint), params, periods)


def _in_batches(evaluate: Callable[..., Array], *columns: Floats) -> np.ndarray:
    """Of one size, so that they are compiled once."""
    count = len(columns[0])
    batches = np.resize(np.arange(count), (-(-count // _BATCH), _BATCH))
    return np.concatenate([evaluate(*(x[rows] for x in columns)) for rows in batches])[:count]


def _trial_states(model: Model) -> Floats:
    start = np.array([*model.states.values()])
    return (start + 0.1 * (start == 0)) * np.random.default_rng(0).uniform(0.5, 1, len(start))


def _compiled(function: Callable[..., Array]) -> Callable[..., Array]:
    return jax.jit(jax.vmap(function), compiler_options={"xla_backend_optimization_level": 0})


@lru_cache(maxsize=32)
def _repetition(model: Model, fingerprint: str) -> Callable[..., Array]:
    jaxpr, states = flattened(model, conditions=True, resets=True), _trial_states(model)
    regular = [len(states) + i for i, event in enumerate(model.events) if event.when is None]

    def turns_and_values(time: Array, params: Array) -> tuple[Array, Array]:
        turns, values = [jnp.zeros(0)], [jnp.zeros(0)]
        timed, varying = {id(jaxpr.jaxpr.invars[0])}, set(map(id, jaxpr.jaxpr.invars[:2]))

        def rule(equation: JaxprEqn, number: int, operands: list[Array]) -> list[Array]:
            name, given = equation.primitive.name, list(map(id, equation.invars))
            varies = [atom in varying for atom in given]
            if name in _PERIODS or (name == "rem" and not varies[1]):
                turns.append(jnp.ravel(operands[0] / _PERIODS.get(name, operands[-1])).real)
            elif not _is_affine(equation, varies):
                pairs = zip(given, operands, strict=True)
                values.extend(1.0 * jnp.ravel(x) for atom, x in pairs if atom in timed)
            for reached in (timed, varying):
                reached.update(map(id, equation.outvars) if reached & {*given} else ())
            return bind(equation, operands)

        (outputs,) = interpret(
            jaxpr, [time, jnp.asarray(states), *model.grouped(model.named(params))], rule
        )
        turns.append(outputs[np.array(regular, int)])
        values.append(outputs[np.delete(np.arange(len(outputs)), regular)])
        return jnp.nan_to_num(jnp.concatenate(turns)), jnp.concatenate(values)

    def repeats(params: Array, period: Array) -> Array:
        times = period * np.array([0.382, 2.382, 2048.382])
        turns, values = jax.vmap(turns_and_values, (0, None))(times, params)
        whole = abs(turns[1] - turns[0] - jnp.rint(turns[1] - turns[0])) < 1e-12 * (
            1 + abs(turns[1])
        )
        same = abs(values[2] - values[0]) <= 1e-9 * abs(values[0])
        return whole.all() & same.all() & (period > 0)

    return _compiled(repeats)


def _is_affine(equation: JaxprEqn, varies: list[bool]) -> bool:
    """Whether a steady drift in the operands gives a steady drift in the result."""
    name = equation.primitive.name
    if name in ("mul", "div"):
        return not (varies[1] and (varies[0] or name == "div"))
    if name == "select_n":
        return not varies[0]
    return name in _LINEAR and np.dtype(equation.params.get("new_dtype", float)) == float


@lru_cache(maxsize=32)
def _inference(model: Model, fingerprint: str) -> Callable[[Floats], Array] | None:
    jaxpr, regular = flattened(model, conditions=True), [e for e in model.events if e.when is None]
    states = _trial_states(model)
    if not regular and not any(e.primitive.name in (*_PERIODS, "rem") for e in jaxpr.jaxpr.eqns):
        return None

    def rates_and_turns(time: Array, scale: Any, params: Array) -> tuple[Array, Array]:
        """The arguments of the periodic functions are in units of their periods."""
        turns = [jnp.zeros(0)]

        def rule(equation: JaxprEqn, number: int, operands: list[Any]) -> list[Any]:
            name = equation.primitive.name
            if name in _PERIODS or name == "rem":
                turns.append(jnp.ravel(operands[0] / _PERIODS.get(name, operands[-1])).real)
            return bind(equation, operands)

        p = model.named(params)
        (rates,) = interpret(jaxpr, [time, scale * states, *model.grouped(p)], rule)
        return rates, jnp.concatenate([*turns, *(time[None] / e.interval(p) for e in regular)])

    def period_of(params: Array) -> Array:
        def frequencies(time: float, scale: float) -> Array:
            def turns(now: Array) -> Array:
                return rates_and_turns(now, scale, params)[1]

            return abs(jax.jvp(turns, (jnp.asarray(time),), (jnp.ones(()),))[1])

        early, late = frequencies(0.382, 1.0), frequencies(0.618 * model.duration, 1.1)
        period = _common_period(jnp.where(abs(early - late) <= 1e-12 * early, early, 0.0))
        if regular:
            return period
        times = period * (np.arange(_PHASES) + 0.382) / _PHASES
        return period / _repeats(jax.vmap(lambda t: rates_and_turns(t, 1.0, params)[0])(times))

    return _compiled(period_of)


def _common_period(frequencies: Array) -> Array:
    """The least time that holds whole turns of all, or else the longest period."""
    longest = 1 / jnp.where(frequencies > 0, frequencies, jnp.inf).min(initial=jnp.inf)
    turns = np.arange(1.0, _MOST_MULTIPLE + 1)[:, None] * longest * frequencies
    whole = (abs(turns - jnp.rint(turns)) <= 1e-12 * turns).all(axis=1)
    return jnp.where(longest > 0, longest * (whole.argmax() + 1), jnp.nan)


def _repeats(rates: Array) -> Array:
    """How many times the rates at these phases go through the same values."""
    swing, count = rates.max(axis=0) - rates.min(axis=0), jnp.ones(())
    for times in (2, 3, 4, 6):
        same = abs(rates - jnp.roll(rates, _PHASES // times, axis=0)) <= 1e-9 * swing
        count = jnp.where(same.all() & (swing > 0).any(), times, count)
    return count
