"""A user's function of (t, y, p), as the measures that observe one see it within a step.

It is read at the step's ends and at five Gauss points of the solver's interpolant. Where those do
not resolve it, as at a jump or under a fast forcing of its own, the step is made shorter.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import legendre, polynomial

from jaxweb.errors import InputError, brief
from jaxweb.models import Model, Params
from jaxweb.models.angles import wrapped
from jaxweb.models.definition import source_of
from jaxweb.models.tracing import trace
from jaxweb.models.xpp.quantities import Quantity, quantity_of
from jaxweb.scans.measures.measure import Averager
from jaxweb.stepping.observer import StepRecord, turning_point
from jaxweb.stepping.trees import choose

MAX_ENTRIES = 256

_SHORT, _PATIENCE = 1e-4, 300  # of the measured time; and refusals, of which a jump takes some 50

_ROOTS, _GAUSS = legendre.leggauss(5)
NODES, WEIGHTS = np.pad((_ROOTS + 1) / 2, 1, constant_values=(0, 1)), _GAUSS / 2
_TO_POWERS = np.linalg.inv(polynomial.polyvander(NODES, 6))[1:]
_HIGHEST = np.linalg.inv(legendre.legvander(2 * NODES - 1, 6))[-1]


@dataclass(frozen=True)
class Observed:
    """`function` gives a flat array. `formula` is its text, if it was given as one."""

    fingerprint: str
    shape: tuple[int, ...]
    uses_time: bool
    function: Quantity = field(compare=False)
    given: Any = field(compare=False)
    model: Model = field(compare=False)

    @classmethod
    def checked(cls, model: Model, name: str, given: object, *, single: bool = False) -> "Observed":
        if not (callable(given) or isinstance(given, str)):
            raise InputError(
                f"'{name}' must be a formula or a function of (t, y, p), not {brief(given)}."
            )
        try:
            own = given if callable(given) else quantity_of(model, given)
        except InputError as error:
            raise InputError(f"In '{name}': {str(error).rstrip('.')}.") from None

        shapes: list[tuple[int, ...]] = []

        def flat(t: Array, y: Array, p: Params) -> Array:
            if (returned := own(t, y, p)) is None or jnp.iscomplexobj(
                value := jnp.asarray(returned)
            ):
                raise InputError(f"'{name}' must give real numbers.")
            if not 0 < value.size <= (1 if single else MAX_ENTRIES):
                wanted = "one number" if single else f"from 1 to {MAX_ENTRIES} numbers"
                raise InputError(f"'{name}' must give {wanted}, not shape {value.shape}.")
            shapes[:] = [() if single else value.shape]
            return value.astype(float).ravel()

        traced = trace(model, flat, f"The function for '{name}'")
        return cls(traced.fingerprint, shapes[0], traced.uses_time, flat, given, model)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def text(self) -> str:
        return self.given if isinstance(self.given, str) else source_of(self.given).strip()

    def __call__(self, time: Array, states: Array, params: Array) -> Array:
        return jnp.asarray(self.function(time, states, self.model.named(params)))


class Trace(NamedTuple):
    """A function within one step. `values` are by (node, entry), and the rest by entry.

    Each entry has its `extreme` at the fraction `turn`, if it has one. Its `excess` is above 1
    where the nodes do not resolve the function.
    """

    values: Array
    curve: Array  # through those values, as that of a `Path`
    turn: Array
    extreme: Array
    scale: Array
    excess: Array


def at_fraction(function: Callable[..., Array], step: StepRecord, fraction: Array) -> Array:
    states = step.states_after(step.offset_at(fraction))
    return function(step.time_at(fraction), states, step.settings.params)


def on_circles(function: Callable[..., Array], step: StepRecord) -> Callable[..., Array]:
    """The function of the states with their angles wrapped."""
    return lambda t, states, params: function(t, wrapped(step.flow.periods, states), params)


def traced(function: Callable[..., Array], step: StepRecord, scale: Array, noise: Array) -> Trace:
    """`scale` is the function's size so far. That of its terms counts too, as they may cancel.

    Where an entry has proved to be rounding `noise` of some size, that is not resolved.
    """
    settings, states = step.settings, step.start_states
    if step.has_ends_only:
        first = function(step.time_at(jnp.zeros(())), states, settings.params)
        last = function(step.time_at(jnp.ones(())), step.end_states, settings.params)
        values, zeros = jnp.vstack([*[first] * (len(NODES) - 1), last]), jnp.zeros_like(first)
        return Trace(values, zeros[None], zeros, first, jnp.fmax(scale, abs(values).max(0)), zeros)
    nudge = states * (1 + np.modf(np.sqrt(2.0) * np.arange(len(states)))[0])
    first, terms = jax.jvp(
        lambda y: function(step.start.time, y, settings.params), (states,), (nudge,)
    )
    ended = step.states_after(step.transition.offset.change)
    last = function(step.transition.time, ended, settings.params)
    inside = jax.vmap(lambda fraction: at_fraction(function, step, fraction))(NODES[1:-1])
    values = jnp.vstack([first, inside, last])
    curve = _TO_POWERS[:, 1:] @ (values[1:] - first)
    turn = turning_point(curve, rounds=2)
    extreme = jnp.diagonal(jax.vmap(lambda fraction: at_fraction(function, step, fraction))(turn))

    scale = jnp.fmax(scale, jnp.maximum(abs(first), abs(last)))
    # Gauss's rule is exact up to degree 9, so its error is about the 5/3 power of that of degree 6.
    negligible = jnp.maximum(0.1 * settings.rtol, 1e-11) * _span(step)
    allowed = jnp.maximum(settings.rtol**0.6, negligible / step.size) * jnp.fmax(scale, abs(terms))
    excess = abs(_HIGHEST[1:] @ (values[1:] - first)) / (allowed + 100 * noise)
    return Trace(values, curve, turn, extreme, scale, jnp.where(excess < jnp.inf, excess, 0.0))


def _span(step: StepRecord) -> Array:
    settings = step.settings
    return jnp.maximum(settings.end - settings.begin, 0.01 * settings.end)


class StepLimit(NamedTuple):
    """`refusals` counts the very short steps in a row that were still too long."""

    longest: Array
    refusals: Array
    noise: Array

    @classmethod
    def none(cls, points: int, size: int) -> "StepLimit":
        return cls._make([np.full(points, np.inf), np.zeros(points), np.zeros((points, size))])

    def lifted(self) -> "StepLimit":
        return StepLimit._make([jnp.inf, 0.0, self.noise])


@dataclass(frozen=True)
class Resolving(Averager):
    """A measure whose memory has a `limit`, which keeps steps short enough for its quantities."""

    name: str  # type: ignore[misc]
    quantities: tuple[Observed, ...]
    dense = limits_steps = True

    @property
    def allows_early_stop(self) -> bool:  # type: ignore[override]
        return not any(quantity.uses_time for quantity in self.quantities)

    @abstractmethod
    def trace(self, memory: Any, step: StepRecord) -> Trace: ...

    @abstractmethod
    def is_watching(self, memory: Any, step: StepRecord) -> Array: ...

    def step_limit(self, memory: Any) -> Array:
        return jnp.asarray(memory.limit.longest)

    def judge_step(self, memory: Any, step: StepRecord) -> tuple[Any, Array]:
        """The excess grows as the sixth power of the step. No step resolves rounding noise."""
        trace, (longest, refusals, noise) = self.trace(memory, step), memory.limit
        excess = jnp.where(self.is_watching(memory, step), trace.excess.max(), 0.0)
        growth = jnp.where(excess < 0.01, 2.0, jnp.where(excess < 0.3, 1.1, 1.0))
        short = (step.size < _SHORT * _span(step)) & (longest < 8 * step.size)
        refusals = jnp.where(short, refusals + (excess > 1), 0.0)
        noise = jnp.where((refusals > _PATIENCE) & (trace.excess > 1), trace.scale, noise)
        following = StepLimit(
            jnp.where(excess > 1, step.size / 2, growth * longest), refusals, noise
        )
        tried = step.transition.accepted & (step.size > 0)
        return memory._replace(limit=choose(tried, following, memory.limit)), tried & (excess > 1)
