"""The surfaces on which a right-hand side jumps, and the model with its side of each held fixed.

A comparison, a sign or a rounding in the trace has a *value*, and a whole *mode* that says on which
side of 0, or between which whole numbers, the value lies. It is a switch if the right-hand side is
found to jump where the mode changes, or if an event's condition is. At a mere kink neither does,
and nothing need be done.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.extend.core import ClosedJaxpr, JaxprEqn, Literal

from jaxweb.arrays import Floats
from jaxweb.models.definition import Model
from jaxweb.models.entries import Params
from jaxweb.models.jaxprs import bind, flattened, interpret

MODES = "switch modes"  # no user's name has a space

_SIDED, _WHOLE = ("lt", "le", "gt", "ge", "sign"), ("floor", "ceil", "round", "rem")
_TRIALS, _CROSSINGS, _BISECTIONS = 512, 32, 44
_VISIBLE = 1e-5  # a jump, beside the derivative's usual size


class Switch(NamedTuple):
    """`places` are the (equation, entry, sign of the value) that share one surface.

    It has a surface at every `whole` number, or one at 0. A run can `slide` on it only if the jump
    changes how fast the value moves. It `triggers` if an event's condition jumps there.
    """

    places: tuple[tuple[int, int, int], ...]
    whole: bool
    slides: bool
    of_state: bool
    triggers: bool


def _value(name: str, operands: Sequence[Array]) -> Array:
    if len(operands) == 2:
        return jnp.asarray(
            operands[0] / operands[1] if name == "rem" else operands[0] - operands[1]
        )
    return jnp.asarray(operands[0] + 0.5 if name == "round" else operands[0])


def _in_mode(name: str, mode: Array, operands: Sequence[Array]) -> Array:
    if name == "rem":
        return operands[0] - operands[1] * (mode + (mode < 0))
    if name in _WHOLE:
        return mode + (name == "ceil")
    return 2 * mode - 1 if name == "sign" else (mode > 0.5) == (name in ("gt", "ge"))


def _compared_with_zero(equation: JaxprEqn) -> Any:
    """The variable, if the equation is such a comparison."""
    if equation.primitive.name not in ("lt", "le", "gt", "ge", "eq", "ne"):
        return None
    variable, other = equation.invars
    is_zero = isinstance(other, Literal) and not np.any(other.val)
    return variable if is_zero and not isinstance(variable, Literal) else None


def mode_of(value: Any, whole: Any) -> Array:
    return jnp.where(whole, jnp.floor(value), value >= 0)


class Switching:
    """A model's right-hand side and its switches' values, in any modes."""

    def __init__(self, model: Model, switches: Sequence[Switch]) -> None:
        self.model, self.switches, self._jaxpr = model, switches, flattened(model, conditions=True)
        self._places: dict[int, list[tuple[int, int, int]]] = {}
        for number, switch in enumerate(switches):
            for equation, entry, sign in switch.places:
                self._places.setdefault(equation, []).append((entry, sign, number))

    def __call__(
        self, t: Any, y: Any, p: Params, choose: Callable[[int, Array], Any]
    ) -> tuple[Array, Array, Array]:
        """The derivative, the values, and the modes that `choose(switch, value)` gave in turn.

        The events' values follow those of the switches.
        """
        values: dict[int, Array] = {}
        modes: dict[int, Any] = {}
        # A held remainder passes a little beyond 0, which the `%` around it must not correct.
        signs: dict[Any, Array] = {}

        def rule(equation: Any, number: int, operands: list[Any]) -> list[Any]:
            if number not in self._places and (remainder := _compared_with_zero(equation)) in signs:
                operands = [signs[remainder], operands[1]]
            (result, *others), name = bind(equation, operands), equation.primitive.name
            if number not in self._places:
                return [result, *others]
            value = _value(name, operands).ravel()
            held, mask = [jnp.zeros(())] * result.size, np.zeros(result.size, bool)
            for entry, sign, switch in self._places[number]:
                if switch not in modes:
                    values[switch] = sign * value[entry]
                    modes[switch] = choose(switch, values[switch])
                held[entry], mask[entry] = modes[switch] if sign > 0 else 1 - modes[switch], True
            mode, mask = jnp.stack(held).reshape(result.shape), mask.reshape(result.shape)
            if name == "rem":
                signs[equation.outvars[0]] = jnp.where(mask, (mode + 0.5) * operands[1], result)
            return [jnp.where(mask, _in_mode(name, mode, operands).astype(result.dtype), result)]

        operands = [jnp.asarray(x, float) for x in (t, y, *self.model.grouped(p))]
        (results,) = interpret(self._jaxpr, operands, rule)
        order, size = range(len(self.switches)), len(self.model.states)
        sides, chosen = (jnp.array([of[i] for i in order], float) for of in (values, modes))
        return results[:size], jnp.append(sides, results[size:]), chosen


def frozen(model: Model, switches: Sequence[Switch]) -> Model:
    """A smooth model, whose last parameters are the modes."""
    if not switches:
        return model
    switching, count = Switching(model, switches), len(switches)
    return replace(
        model,
        rhs=lambda t, y, p: switching(t, y, p, lambda i, value: p[MODES][i])[0],
        params={**model.params, **{f"{MODES}[{i}]": 1.0 for i in range(count)}},
        arrays={**model.arrays, MODES: (count,)},
    )


def _candidates(body: Any) -> list[int]:
    moving, numbers = set(body.invars[:2]), []
    for number, equation in enumerate(body.eqns):
        if any(not isinstance(atom, Literal) and atom in moving for atom in equation.invars):
            moving.update(equation.outvars)
            real = jnp.issubdtype(equation.invars[0].aval.dtype, jnp.floating)
            numbers += [number] * bool(real and equation.primitive.name in _SIDED + _WHOLE)
    return numbers


def find_switches(
    model: Model,
    jaxpr: ClosedJaxpr,
    params: Floats,
    states: Floats,
    end_time: float,
    varied: tuple[int, ...] = (),
) -> tuple[Switch, ...]:
    """From trials around these rows. Where two differ in a mode, bisection finds the surface.

    Values that are piecewise linear in time alone are left to the knots, which cost less, unless
    they move with the `varied` parameters: a derivative by those needs the surface's saltation.
    """
    if model.events:
        jaxpr = flattened(model, conditions=True)
    if not (numbers := _candidates(jaxpr.jaxpr)):
        return ()
    equations = jaxpr.jaxpr.eqns
    places = [(n, entry) for n in numbers for entry in range(equations[n].outvars[0].aval.size)]
    whole = np.array([equations[n].primitive.name in _WHOLE for n, _ in places])
    evaluate = _sampler(model, jaxpr, numbers)
    trials = _trials(model, params, states, end_time)
    size, (rates, values) = len(model.states), evaluate(trials)
    usual = np.nan_to_num(np.nanmedian(np.abs(rates[: _TRIALS // 4]), axis=0))

    def modes(rows: Floats, which: Any) -> Floats:
        shared = evaluate(rows)[1][np.arange(len(rows))[:, None], which]
        return np.where(whole[which], np.floor(shared), np.sign(shared))

    partners = trials.copy()
    partners[:, : 1 + size] = np.roll(trials[:, : 1 + size], -1, axis=0)
    every = np.arange(len(places))[None]
    differs = np.abs(modes(trials, every) - modes(partners, every)) > 0
    rows, which = np.nonzero(differs & (differs.cumsum(axis=0) <= _CROSSINGS))
    if not len(rows):
        return ()
    low, high = trials[rows], partners[rows]
    side = modes(low, which[:, None])
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        same = modes(middle, which[:, None]) == side
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    (below, above), wider = (
        [evaluate(edge)[0] for edge in (low - reach * (high - low), high + reach * (high - low))]
        for reach in (1, 100)
    )
    jump = np.abs(above - below)
    visible = jump > _VISIBLE * usual
    sudden = visible & (jump > 0.9 * np.abs(wider[1] - wider[0]))
    jumps = sudden.any(axis=1)
    triggers = np.isin(np.arange(len(places)), which[sudden[:, size:].any(axis=1)])

    def moved(rate: Floats) -> Floats:
        ahead = low.copy()
        ahead[:, 1 : 1 + size] += 1e-6 * end_time * np.where(visible, rate, 0.0)[:, :size]
        return evaluate(ahead)[1][np.arange(len(rows)), which]

    slides = jumps & (moved(below) != moved(above))
    elsewhere, step = partners.copy(), np.eye(trials.shape[1])[0] * 1e-4 * trials[:, :1]
    elsewhere[:, 0] = trials[:, 0]
    of_state = np.asarray((np.abs(evaluate(elsewhere)[1] - values) > 0).any(axis=0))
    later, earlier = evaluate(trials + step)[1], evaluate(trials - step)[1]
    bent = np.abs(later + earlier - 2 * values) > 1e-13 * (
        np.abs(values) + 1e4 * np.abs(later - earlier)
    )
    followed = of_state | triggers | (bent.mean(axis=0) > 0.75)
    if varied:
        shifted = trials.copy()
        shifted[:, 1 + size + np.array(varied)] *= np.linspace(1.01, 1.1, len(varied))
        followed |= (np.abs(evaluate(shifted)[1] - values) > 0).any(axis=0)

    switches: list[Switch] = []
    leaders: list[int] = []
    for k in np.unique(which[jumps & followed[which]]):
        for number, leader in enumerate(leaders):
            ratio = values[:, k] / values[:, leader]
            if (
                whole[k] == whole[leader]
                and (same := _common(ratio))
                and (same == 1 or not whole[k])
            ):
                shared = (*switches[number].places, (*places[k], int(np.sign(same))))
                either = switches[number].triggers or bool(triggers[k])
                switches[number] = switches[number]._replace(places=shared, triggers=either)
                break
        else:
            flags = whole[k], slides[which == k].any(), of_state[k], triggers[k]
            switches.append(Switch(((*places[k], 1),), *map(bool, flags)))
            leaders.append(k)
    return tuple(switches)


def _common(ratios: Floats) -> float:
    """The value that they all have, or 0."""
    known = ratios[np.isfinite(ratios)]
    return float(known[0]) if len(known) and np.allclose(known, known[0], 1e-6, 0) else 0.0


def _trials(model: Model, params: Floats, states: Floats, end_time: float) -> Floats:
    """Rows of (time, states, parameters), from near the starts to very far from them."""
    random, rows = np.random.default_rng(0), np.arange(_TRIALS) % len(states)
    decades = np.repeat([0.5, 1.5, 4, 12], _TRIALS // 4)[:, None]
    far = states[rows] * 10 ** (decades * random.uniform(-1, 1, states[rows].shape))
    signed = ~model.mask([*model.positive, *model.nonnegative])
    far[signed & (random.random(far.shape) < 0.4)] *= -1
    times = end_time * random.random(_TRIALS) ** 3
    return np.column_stack([times, far, params[random.integers(len(params), size=_TRIALS)]])


def _sampler(
    model: Model, jaxpr: ClosedJaxpr, numbers: list[int]
) -> Callable[[Floats], list[Floats]]:
    size, wanted = len(model.states), set(numbers)

    def one(row: Array) -> tuple[Array, Array]:
        values = []

        def rule(equation: Any, number: int, operands: list[Any]) -> list[Any]:
            if number in wanted:
                values.append(_value(equation.primitive.name, operands).astype(float).ravel())
            return bind(equation, operands)

        p = model.grouped(model.named(row[1 + size :]))
        return interpret(jaxpr, [row[0], row[1 : 1 + size], *p], rule)[0], jnp.concatenate(values)

    compiled = jax.jit(jax.vmap(one), compiler_options={"xla_backend_optimization_level": 0})

    def evaluate(rows: Floats) -> list[Floats]:
        batches = np.resize(np.arange(len(rows)), (-(-len(rows) // 128), 128))
        with jax.core.eval_context():
            parts = [compiled(rows[batch]) for batch in batches]
        return [np.concatenate(column)[: len(rows)] for column in zip(*parts, strict=True)]

    return evaluate
