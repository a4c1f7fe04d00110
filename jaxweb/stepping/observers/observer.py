"""What a measure sees of each step, and what it must offer."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.stepping.flow import Floats, Flow, Mask, horner

BLOCKS = 16  # the measured stretch is cut into this many equal parts, and steps land on their edges


class Log(NamedTuple):
    """Where `when` holds, `values` go to this row of the trajectory's log, if it has the row."""

    when: Array
    row: Array
    values: Array


class Segment(NamedTuple):
    """A trial step from `time` and `position` to `arrival` and `end`.

    Only its start is valid unless it is `accepted`.
    It `counts` if it is accepted and lies in the measured stretch. If it starts `at_edge`, it is
    the first to see block edge number `edge`; edge 0 ends the transient. The curves are those of
    `methods.Attempt`, for the offset and for the observer's own integrals, and are there if the
    observer is `dense`. What only a log needs costs the fused kernel nothing on other steps.
    """

    flow: Flow
    implicit: bool
    params: Array
    weights: Array  # of the states in the sum that peaks on the section
    forcing_period: Array
    window: Array  # the step's weights in the weighted averages
    time: Array
    arrival: Array
    accepted: Array
    floods: Array  # the states that an inflow takes to `end` at once, in place of a step
    counts: Array
    at_edge: Array
    edge: Array
    position: Array
    end: Array
    rates: Array
    directions: Array  # the unit tangent vectors that are not orthogonalised
    offset: Array
    curve: Array
    rising: Array  # at the end
    integrals: Array
    integrals_rising: Array
    integral_curve: Array
    # These are None unless the model has switches or events. A jump is a step that takes no time.
    held: Any
    jumped: Any
    leap: Any  # of the position, in a jump
    after_jump: Any

    @property
    def size(self) -> Array:
        return self.flow.arithmetic.rough(self.arrival - self.time)

    def peaks(self, was_rising: Array, curve: Array, rising: Array, leap: Any) -> tuple[Array, ...]:
        """Of columns that may `leap`: whether each peaks, where, and if it ends rising."""
        fraction = turning_point(curve)
        if self.jumped is None:
            return was_rising & ~rising, fraction, rising
        rising = jnp.where(leap != 0, leap > 0, rising)
        turned = self.after_jump & ~self.jumped
        at_once = turned & was_rising & (curve[0] <= 0)
        later = jnp.where(turned, curve[0] > 0, was_rising) & ~rising
        return at_once | later, jnp.where(at_once, 0.0, fraction), rising

    def position_after(self, offset: Array) -> Array:
        return self.position + self.flow.displacement(offset)

    def states_after(self, offset: Array) -> Array:
        states = self.flow.states(self.position)
        factor = self.flow.factor(offset * self.flow.excess_per_offset)
        return jnp.where(self.flow.positive, states * factor, states + offset)


class Observer(ABC):
    """A measure as a pure update of a small `memory`. Subclasses are frozen dataclasses."""

    dense: ClassVar[bool] = False
    free_tangents: ClassVar[int] = 0

    def log_rows(self) -> tuple[int, ...]:
        """The number of rows in each log that `update` writes to."""
        return ()

    @abstractmethod
    def start(self, position: Floats) -> Any:
        """The memories of trajectories at these positions: a pytree of arrays, points first."""

    def restart(self, memory: Any, afresh: Any) -> Any:
        """In JAX: one point's memory for a further leg, whose measures may begin `afresh`."""
        return choose(afresh, jax.tree.map(jnp.zeros_like, memory), memory)

    def integrands(self, flow: Flow, states: Array, rates: Array, weights: Array) -> Array:
        """What the solver should integrate along each step for this observer."""
        return jnp.zeros(0)

    @abstractmethod
    def update(self, memory: Any, segment: Segment) -> tuple[Any, list[Log]]: ...


def tangent_count(exponents: int, observers: tuple[Observer, ...]) -> int:
    return exponents + sum(observer.free_tangents for observer in observers)


def choose(condition: Array | Mask, if_true: Any, if_false: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), if_true, if_false)


def along(curve: Array, fraction: Array) -> Array:
    """The change since the start of the step."""
    return horner(curve, fraction) * fraction


def _slope_along(curve: Array, fraction: Array | float) -> Array:
    return horner(curve * np.arange(1.0, len(curve) + 1)[:, None], fraction)


def turning_point(curve: Array) -> Array:
    """For each column whose slope changes sign within the step, the fraction where it does."""
    at_end = _slope_along(curve, 1.0)
    return zero_between(lambda fraction: _slope_along(curve, fraction), curve[0], at_end, rounds=4)


def zero_between(
    function: Callable[[Array], Array], at_start: Array, at_end: Array, *, rounds: int
) -> Array:
    """The zero in [0, 1] of an elementwise function: Newton's method, kept within a bracket."""
    low, high = jnp.zeros_like(at_start), jnp.ones_like(at_start)
    guess = at_start / (at_start - at_end)
    guess = jnp.where(guess > 0, jnp.minimum(guess, 1.0), 0.0)
    for _ in range(rounds):
        value, slope = jax.jvp(function, (guess,), (jnp.ones_like(guess),))
        beyond = (value > 0) == (at_end > 0)
        low, high = jnp.where(beyond, low, guess), jnp.where(beyond, guess, high)
        newton = guess - value / slope
        guess = jnp.where((newton >= low) & (newton <= high), newton, (low + high) / 2)
    return guess


def ring_row(count: Array, rows: int) -> Array:
    """Where entry number `count` goes in a log that keeps the latest `rows` entries."""
    return count - rows * jnp.floor((count + 0.5) / rows)


def newest_first(log: Array, count: Array, kept: Array, rows: int | None = None) -> Array:
    """The latest `kept` entries of such a log, in reverse order of time, and then NaN."""
    age = jnp.arange(rows or len(log))
    row = ring_row(count - 1, len(log)).astype(int) - age
    entries = log.at[jnp.where(row < 0, row + len(log), row)].get(mode="clip")
    return jnp.where((age < kept)[:, None], entries, jnp.nan)
