"""Observers that sum up the measured stretch: ranges, means, SALI, turns and spikes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.stepping import averages
from jaxweb.stepping.flow import Floats, Flow
from jaxweb.stepping.observers.observer import Log, Observer, Segment, along, choose, turning_point

ALIGNED = 1e-8
_RIPPLE = 1e-6  # of a state's size: a smaller swing may be the solver's


class Extent(NamedTuple):
    """The extremes of the position, and the time integral of the states."""

    low: Any
    high: Any
    integral: Any
    weighted: Any  # that integral under each of `averages.weights`, and then that of 1


@dataclass(frozen=True)
class Statistics(Observer):
    dense = True

    def start(self, position: Floats) -> Extent:
        zeros = np.zeros_like(position)
        weighted = np.zeros((len(position), averages.WEIGHTS, position.shape[1] + 1))
        return Extent(zeros + np.inf, zeros - np.inf, zeros, weighted)

    def restart(self, memory: Extent, afresh: Array) -> Extent:
        kept = choose(afresh, (jnp.inf, -jnp.inf, 0.0), memory[:3])
        return Extent(*kept, jnp.zeros_like(memory.weighted))  # type: ignore[call-arg]

    def integrands(self, flow: Flow, states: Array, rates: Array, weights: Array) -> Array:
        return states

    def update(self, memory: Extent, segment: Segment) -> tuple[Extent, list[Log]]:
        inside = along(segment.curve, turning_point(segment.curve))
        seen = jnp.stack([segment.position, segment.position_after(inside), segment.end])
        wider = Extent(
            jnp.minimum(memory.low, seen.min(axis=0)),
            jnp.maximum(memory.high, seen.max(axis=0)),
            memory.integral + segment.integrals,
            memory.weighted + segment.window[:, None] * jnp.append(segment.integrals, segment.size),
        )
        return choose(segment.counts, wider, memory), []


class Alignment(NamedTuple):
    """SALI now, when it first fell below ALIGNED, and the integral of SALI against the flow."""

    latest: Any
    aligned_at: Any
    flow_integral: Any


@dataclass(frozen=True)
class Sali(Observer):
    """The smaller alignment index of two tangents that are never orthogonalised."""

    free_tangents = 2

    def start(self, position: Floats) -> Alignment:
        zeros = np.zeros(len(position))
        return Alignment(zeros, zeros + np.inf, zeros)

    def restart(self, memory: Alignment, afresh: Array) -> Alignment:
        return memory._replace(flow_integral=jnp.where(afresh, 0.0, memory.flow_integral))

    def update(self, memory: Alignment, segment: Segment) -> tuple[Alignment, list[Log]]:
        first, second = segment.directions
        index = _smaller_alignment(first, second)
        velocity = segment.flow.velocity(segment.flow.states(segment.position), segment.rates)
        with_flow = _smaller_alignment(first, velocity / jnp.linalg.norm(velocity))
        return Alignment(
            index,
            jnp.where(
                index < ALIGNED, jnp.minimum(memory.aligned_at, segment.time), memory.aligned_at
            ),
            memory.flow_integral + jnp.where(segment.counts, with_flow * segment.size, 0.0),
        ), []


def _smaller_alignment(a: Array, b: Array) -> Array:
    return jnp.sqrt(jnp.minimum(jnp.sum((a - b) ** 2), jnp.sum((a + b) ** 2)))


class Turning(NamedTuple):
    change: Any
    weighted: Any  # that change under each of `averages.weights`, and then the time's


@dataclass(frozen=True)
class Winding(Observer):
    """How far the `angles`, which are indices of states, have turned."""

    angles: tuple[int, ...]

    def start(self, position: Floats) -> Turning:
        points, count = len(position), len(self.angles)
        return Turning(np.zeros((points, count)), np.zeros((points, averages.WEIGHTS, count + 1)))

    def restart(self, memory: Turning, afresh: Array) -> Turning:
        return Turning(jnp.where(afresh, 0.0, memory.change), jnp.zeros_like(memory.weighted))

    def update(self, memory: Turning, segment: Segment) -> tuple[Turning, list[Log]]:
        change = (segment.end - segment.position)[np.array(self.angles)]
        weighted = memory.weighted + segment.window[:, None] * jnp.append(change, segment.size)
        return choose(segment.counts, Turning(memory.change + change, weighted), memory), []


class Zigzag(NamedTuple):
    """Per state: its range so far, whether it last rose, its extreme since then, and its spikes."""

    low: Any
    high: Any
    rose: Any
    extreme: Any
    count: Any


@dataclass(frozen=True)
class Spikes(Observer):
    """Counts the maxima that stand out on both sides by this share of the state's range."""

    prominence: float
    dense = True

    def start(self, position: Floats) -> Zigzag:
        zeros = np.zeros_like(position)
        return Zigzag(zeros + np.inf, zeros - np.inf, zeros, zeros + np.inf, zeros)

    def update(self, memory: Zigzag, segment: Segment) -> tuple[Zigzag, list[Log]]:
        inside, moved = along(segment.curve, turning_point(segment.curve)), memory
        for states in (segment.states_after(inside), segment.flow.states(segment.end)):
            low, high = jnp.minimum(moved.low, states), jnp.maximum(moved.high, states)
            # An angle that keeps turning has no range but its period.
            span = jnp.minimum(
                high - low, np.where(segment.flow.periods > 0, segment.flow.periods, np.inf)
            )
            least = jnp.maximum(self.prominence * span, _RIPPLE * jnp.maximum(abs(low), abs(high)))
            back = jnp.where(moved.rose > 0, moved.extreme - states, states - moved.extreme)
            turns = back > least
            moved = Zigzag(
                low,
                high,
                jnp.where(turns, 1 - moved.rose, moved.rose),
                jnp.where(turns | (back < 0), states, moved.extreme),
                moved.count + (turns & (moved.rose > 0) & segment.counts),
            )
        return choose(segment.accepted, moved, memory), []
