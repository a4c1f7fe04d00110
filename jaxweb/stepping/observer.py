"""What an observer sees of each step, and what it must offer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.stepping import averages
from jaxweb.stepping.coordinates.flow import Flow, horner
from jaxweb.stepping.dynamics.dynamics import SLACK, Path, Transition, whole_time
from jaxweb.stepping.state import Settings, State
from jaxweb.stepping.trees import choose, zeroed


class Log(NamedTuple):
    """Where `when` holds, `values` go to this row of the trajectory's log, if it has the row.

    What only a log needs costs the fused kernel nothing on other steps.
    """

    when: Array
    row: Array
    values: Array


Logs = dict[str, Log]


class StepRecord(NamedTuple):
    """A trial step from `start`. If it starts `at_edge`, it is the first to see block edge number
    `start.edge - 1`. Edge 0 ends the transient.
    """

    flow: Flow
    settings: Settings
    start: State
    at_edge: Array
    transition: Transition

    @property
    def counts(self) -> Array:
        """Whether it is accepted, and lies in the measured time."""
        return self.transition.accepted & (self.start.edge > 0)

    @property
    def size(self) -> Array:
        return self.flow.arithmetic.to_stage_precision(self.transition.time - self.start.time)

    @property
    def window(self) -> Array:
        """Its weights in the weighted averages."""
        return averages.weights(self.start.time, self.size / 2, self.settings, self.flow.arithmetic)

    @property
    def start_states(self) -> Array:
        return self.flow.states(self.start.position)

    @property
    def end_states(self) -> Array:
        return self.flow.states(self.transition.position)

    @property
    def has_ends_only(self) -> bool:
        """As a map's step has, and one with noise."""
        return self.transition.leap is not None

    @property
    def is_of_a_map(self) -> bool:
        """Then nothing changes within the step, and its end has the next state."""
        return self.has_ends_only and self.transition.diffusion is None

    def time_at(self, fraction: Array) -> Array:
        time = self.start.time + fraction * self.size
        return whole_time(time) if self.is_of_a_map else time

    def offset_at(self, fraction: Array) -> Array:
        return along(self.transition.offset.curve, fraction)

    def position_at(self, fraction: Array) -> Array:
        if self.has_ends_only:
            return jnp.where(fraction > 1 - SLACK, self.transition.position, self.start.position)
        return self.start.position + self.flow.displacement(self.offset_at(fraction))

    def states_after(self, offset: Array) -> Array:
        states, factor = self.start_states, self.flow.factor(offset * self.flow.excess_per_offset)
        return jnp.where(self.flow.positive, states * factor, states + offset)

    def peaks(self, was_rising: Array, path: Path, leap: Array | None = None) -> tuple[Array, ...]:
        """Whether each quantity peaks, at which fraction of the step, and whether it ends rising.

        `leap` is their change in a jump, and by default the position's.
        """
        if (change := self.transition.leap) is not None:
            rising = jnp.where(change != 0, change > 0, was_rising)
            return was_rising & ~rising, jnp.zeros_like(change), rising
        fraction, jump, slope = turning_point(path.curve), self.transition.jump, path.curve[0]
        if jump is None:
            return was_rising & ~path.rising, fraction, path.rising
        leap = jump.leap if leap is None else leap
        rising = jnp.where(leap != 0, leap > 0, path.rising)
        turned = jump.just_happened & ~jump.happens
        at_once = turned & was_rising & (slope <= 0)
        later = jnp.where(turned, slope > 0, was_rising) & ~rising
        return at_once | later, jnp.where(at_once, 0.0, fraction), rising


class Observer(ABC):
    """Watches each step of a run, as a pure update of a small `memory`, which is a pytree.

    A subclass is a frozen dataclass with `start` and `update`. See `Measure` for an example.
    """

    name: ClassVar[str]
    dense: ClassVar[bool] = False  # whether it looks between the ends of a step
    timed: ClassVar[bool] = False  # whether the settings list the block edges one by one
    limits_steps: ClassVar[bool] = False  # whether it may ask for a shorter step
    free_tangents: ClassVar[int] = 0  # that it needs after those of the exponents

    def log_rows(self) -> dict[str, int]:
        """The logs that `update` writes to, with the number of rows in each."""
        return {}

    @abstractmethod
    def start(self, position: Floats) -> Any:
        """The memories of trajectories at these positions, with the points first."""

    def continued(self, position: Floats) -> Any:
        """Likewise, for runs that go on from earlier ones."""
        return self.start(position)

    def restart(self, memory: Any, afresh: Array | bool) -> Any:
        """In JAX: one point's memory for an extension, whose measures may begin `afresh`."""
        return choose(afresh, zeroed(memory), memory)

    def integrands(self, flow: Flow, states: Array, rates: Array, weights: Array) -> Array:
        """What the solver should integrate along each step. `weights` are the section's."""
        return jnp.zeros(0)

    @abstractmethod
    def update(self, memory: Any, step: StepRecord) -> tuple[Any, Logs]:
        """The memory after this step, and what goes to the logs."""

    def ends_run(self, memory: Any) -> Array | bool:
        return False

    def step_limit(self, memory: Any) -> Array:
        """If it `limits_steps`: the longest step to try next."""
        raise NotImplementedError

    def judge_step(self, memory: Any, step: StepRecord) -> tuple[Any, Array]:
        """If it `limits_steps`: the memory with its next limit, and if this step is too long."""
        raise NotImplementedError


def tangent_count(exponents: int, observers: Iterable[Observer]) -> int:
    return exponents + sum(observer.free_tangents for observer in observers)


def along(curve: Array, fraction: Array) -> Array:
    """The change since the start of the step."""
    return horner(curve, fraction) * fraction


def _slope_along(curve: Array, fraction: Array | float) -> Array:
    return horner(curve * np.arange(1.0, len(curve) + 1)[:, None], fraction)


def turning_point(curve: Array, rounds: int = 4) -> Array:
    """For each column whose slope changes sign within the step, the fraction where it does."""
    at_end = _slope_along(curve, 1.0)
    return zero_between(
        lambda fraction: _slope_along(curve, fraction), curve[0], at_end, rounds=rounds
    )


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


def ring_row(count: Array, rows: int | Array) -> Array:
    """Where entry number `count` goes in a log that keeps the latest `rows` entries."""
    return count - rows * jnp.floor((count + 0.5) / rows)


def newest_first(log: Array, count: Array, kept: Array, rows: int | None = None) -> Array:
    """The latest `kept` entries of such a log, in reverse order of time, and then NaN."""
    age = jnp.arange(rows or len(log))
    row = ring_row(count - 1, len(log)).astype(int) - age
    entries = log.at[jnp.where(row < 0, row + len(log), row)].get(mode="clip")
    return jnp.where((age < kept)[:, None], entries, jnp.nan)
