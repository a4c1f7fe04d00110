"""Observers that sum up the measured stretch: each state's range and mean, and SALI."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.stepping import averages
from jaxweb.stepping.flow import Floats, Flow
from jaxweb.stepping.observers.observer import Log, Observer, Segment, along, choose, turning_point

ALIGNED = 1e-8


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
