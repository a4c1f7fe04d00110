"""The forcing period that a model's equations show, where it declares none.

It only tells a scan when to sample a run and how long to watch it. A verdict that uses it is
still confirmed by direct runs, so a wrong guess can leave a point undecided, and no worse.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.models.definition import Model
from jaxweb.models.jaxprs import bind, flattened, interpret

# The period of each function in its argument. That of a remainder is its divisor.
_PERIODS = {"sin": 2 * math.pi, "cos": 2 * math.pi, "tan": math.pi}
_PERIODS |= dict.fromkeys(("floor", "ceil", "round"), 1.0)
_MOST_MULTIPLE = 64  # of the longest period, within which all must repeat together
_PHASES = 12  # at which the rates are compared, to find a period of a half or a third, as of sin² t
_BATCH = 256


def inferred_periods(model: Model, fingerprint: str, params: Floats) -> Floats:
    """For each row, from that row alone. NaN where nothing in the model repeats in time."""
    if (evaluate := _inference(model, fingerprint)) is None:
        return np.full(len(params), np.nan)
    batches = np.resize(np.arange(len(params)), (-(-len(params) // _BATCH), _BATCH))
    return np.concatenate([evaluate(params[rows]) for rows in batches])[: len(params)]


@lru_cache(maxsize=32)
def _inference(model: Model, fingerprint: str) -> Callable[[Floats], Array] | None:
    jaxpr, regular = flattened(model, conditions=True), [e for e in model.events if e.when is None]
    start = np.array([*model.states.values()])
    states = (start + 0.1 * (start == 0)) * np.random.default_rng(0).uniform(0.5, 1, len(start))
    if not regular and not any(e.primitive.name in (*_PERIODS, "rem") for e in jaxpr.jaxpr.eqns):
        return None

    def rates_and_turns(time: Array, scale: Any, params: Array) -> tuple[Array, Array]:
        """The arguments of the periodic functions are in units of their periods."""
        turns = [jnp.zeros(0)]

        def rule(equation: Any, number: int, operands: list[Any]) -> list[Any]:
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

    return jax.jit(jax.vmap(period_of), compiler_options={"xla_backend_optimization_level": 0})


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
