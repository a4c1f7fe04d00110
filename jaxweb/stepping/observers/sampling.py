"""Observers that keep points of an orbit: its steps, its maxima and its sections.

Maxima and crossings are located on the solver's own interpolant. Each log keeps the latest
`rows` entries, of a time and then a position.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.stepping.flow import Floats
from jaxweb.stepping.observers.observer import (
    Log,
    Observer,
    Segment,
    along,
    ring_row,
    zero_between,
)


@dataclass(frozen=True)
class _Sampler(Observer):
    """Its memory is how many entries it has made, and on which side of an event the orbit is."""

    rows: int

    def log_rows(self) -> tuple[int, ...]:
        return (self.rows,)

    def start(self, position: Floats) -> Any:
        return np.zeros(len(position)), np.zeros(len(position))

    def _entry(self, when: Array, count: Array, time: Array, position: Array) -> Log:
        return Log(when, ring_row(count, self.rows), jnp.append(time, position))

    def _entry_within(self, when: Array, count: Array, segment: Segment, fraction: Array) -> Log:
        position = segment.position_after(along(segment.curve, fraction))
        return self._entry(when, count, segment.time + fraction * segment.size, position)


@dataclass(frozen=True)
class Landings(_Sampler):
    """The end of every accepted step, 1 if its solver was implicit, and any modes."""

    def update(self, memory: Any, segment: Segment) -> tuple[Any, list[Log]]:
        count, side = memory
        entry = self._entry(
            segment.accepted,
            count,
            segment.arrival,
            jnp.concatenate(
                [segment.end, jnp.array([float(segment.implicit)]), *(segment.held or ())[:2]]
            ),
        )
        return (count + segment.accepted, side), [entry]


@dataclass(frozen=True)
class Maxima(_Sampler):
    """The local maxima of each state, in a log for each."""

    states: int
    dense = True

    def log_rows(self) -> tuple[int, ...]:
        return (self.rows,) * self.states

    def start(self, position: Floats) -> Any:
        return np.zeros_like(position), np.zeros_like(position)

    def update(self, memory: Any, segment: Segment) -> tuple[Any, list[Log]]:
        count, was_rising = memory
        peaks, fraction, rising = segment.peaks(
            was_rising > 0, segment.curve, segment.rising, segment.leap
        )
        peaks &= segment.counts
        times = segment.time + fraction * segment.size
        heights = segment.position_after(along(segment.curve, fraction))
        logs = [self._entry(peaks[i], count[i], times[i], heights[i]) for i in range(self.states)]
        return (count + peaks, jnp.where(segment.accepted, rising, was_rising)), logs


@dataclass(frozen=True)
class Crossings(_Sampler):
    """Where `surface(time, states, params)` rises through 0. `identity` stands for the function."""

    surface: Callable[[Array, Array, Array], Array] = field(compare=False)
    identity: str
    longest: float = np.inf  # a greater rise in a step is an angle's wrap
    dense = True

    def update(self, memory: Any, segment: Segment) -> tuple[Any, list[Log]]:
        def height(fraction: Array) -> Array:
            states = segment.states_after(along(segment.curve, fraction))
            return self.surface(segment.time + fraction * segment.size, states, segment.params)

        count, was_below = memory
        at_start = self.surface(segment.time, segment.flow.states(segment.position), segment.params)
        at_end = self.surface(segment.arrival, segment.states_after(segment.offset), segment.params)
        crosses = segment.counts & (was_below > 0) & (at_end >= 0)
        crosses &= at_end - at_start < self.longest
        fraction = zero_between(height, at_start, at_end, rounds=6)
        if segment.jumped is not None:  # a jump crosses nothing
            landed = self.surface(segment.arrival, segment.flow.states(segment.end), segment.params)
            at_end, crosses = jnp.where(segment.jumped, landed, at_end), crosses & ~segment.jumped
        below = jnp.where(segment.accepted, at_end < 0, was_below)
        return (count + crosses, below), [self._entry_within(crosses, count, segment, fraction)]


@dataclass(frozen=True)
class Strobe(_Sampler):
    """The orbit at whole multiples of `period(params)`. Steps must be shorter than that."""

    period: Callable[[Array], Array] = field(compare=False)
    identity: str
    dense = True

    def update(self, memory: Any, segment: Segment) -> tuple[Any, list[Log]]:
        count, side = memory
        period = self.period(segment.params)
        # The margin keeps a run that ends on a multiple, give or take rounding, from missing it.
        before, after = jnp.floor(jnp.stack([segment.time, segment.arrival]) / period + 1e-9)
        flashes = segment.counts & (after > before)
        fraction = (after * period - segment.time) / segment.size
        return (count + flashes, side), [self._entry_within(flashes, count, segment, fraction)]
