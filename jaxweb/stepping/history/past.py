"""Reads a run's delayed states and tangents within one step.

Each delay has a cursor on the row that holds its time at the step's start. A step may reach into
the next row and no further, so it reads two rows, and needs no search. It also ends wherever a
delay meets a breakpoint.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxweb.arrays import Mask
from jaxweb.stepping.coordinates.flow import Flow
from jaxweb.stepping.history.rows import Row
from jaxweb.stepping.observer import along
from jaxweb.stepping.trees import choose

_EXTRAPOLATED = 2.0  # times the newest row's length


class Seen(NamedTuple):
    """States, and the components of the tangents."""

    states: Array
    components: Array


class Piece(NamedTuple):
    """A row, ready to be read. `basis` takes its tangents to the present ones."""

    row: Row
    pace: Array
    origin: Array
    basis: Array

    def at(self, flow: Flow, logarithmic: Mask, time: Array) -> Seen:
        row, fraction = self.row, (time - self.row.begin) * self.pace
        offset = along(row.curve, fraction)
        factor = flow.factor(offset * flow.excess_per_offset)
        states = jnp.where(flow.positive, self.origin * factor, self.origin + offset)
        components = row.value + along(row.value_curve, fraction)
        if row.weight.size:
            components *= row.weight * jnp.where(logarithmic, states, 1.0)
        return Seen(states, self.basis @ components)


@dataclass(frozen=True, eq=False)
class Past:
    """Of one delay, in a step from `now`. If the `first` piece is the newest, so is the `second`.

    Before the run began, the states are the `given` history's, if there is one.
    """

    flow: Flow
    logarithmic: Mask
    delay: Array
    now: Array
    slack: Array
    first: Piece
    second: Piece
    behind: Array  # how many rows are newer than the first
    given: Callable[[Array], Array] | None
    is_history: Array  # whether the first piece stands for the time before the run

    @property
    def _acts(self) -> Array:
        return self.delay > self.slack

    def limit(self) -> Array:
        """The latest time at which the step may end."""
        first, second = self.first.row, self.second.row
        beyond = self.now + jnp.maximum(self.delay, _EXTRAPOLATED * second.length)
        is_open = (self.behind <= 1) & (second.roughness <= 0)
        end = jnp.where(is_open, beyond, second.end + self.delay)
        return jnp.where(
            self._acts, jnp.where(first.roughness > 0, first.end + self.delay, end), jnp.inf
        )

    def passed(self, end: Array) -> tuple[Array, Array]:
        """How many rows a step to this time moves the cursor, and the roughness that it meets."""
        reached = end - self.delay + self.slack
        over_first = reached >= self.first.row.end
        over_second = (reached >= self.second.row.end) & (self.behind >= 1)
        rough = jnp.where(
            over_second, self.second.row.roughness, over_first * self.first.row.roughness
        )
        return 1.0 * over_first + over_second, jnp.where(self._acts, rough - 1, 0.0)

    def at(self, time: Array, stage: Seen, size: Array) -> Seen:
        """A delay that is shorter than the step is the stage itself, less its change in that time.

        That change is extrapolated from the newest row. It is exact for a delay of 0.
        """
        earlier, first = time - self.delay, self.first.row
        later = (earlier > first.end) & (first.roughness <= 0)
        then = choose(later, self.second, self.first).at(self.flow, self.logarithmic, earlier)
        if self.given:
            moment = jnp.minimum(earlier, first.end)
            then = then._replace(states=jnp.where(self.is_history, self.given(moment), then.states))
        ahead = self.second.at(self.flow, self.logarithmic, time)
        states = jnp.where(
            self.flow.positive,
            stage.states * (then.states / ahead.states),
            stage.states + (then.states - ahead.states),
        )
        near = Seen(states, stage.components + (then.components - ahead.components))
        return choose(self._acts, choose(self.is_short(size), near, then), stage)

    def is_short(self, size: Array) -> Array:
        return size > self.delay + 2 * self.slack
