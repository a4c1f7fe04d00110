"""The observer that gathers the evidence for a verdict on the attractor.

It keeps a fixed amount for any length of run: a summary of each block, the latest returns to a
section, and each species' recent troughs. The section is where a weighted sum of the states peaks.
Every bounded oscillation has such peaks, and a dying species does not shift them.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.stepping.flow import Floats, Flow
from jaxweb.stepping.observers.observer import (
    BLOCKS,
    Log,
    Observer,
    Segment,
    along,
    choose,
    ring_row,
)

RETURNS = 128
_FAINTEST = 1e-3  # share of the largest state
_SHALLOWEST_TROUGH = 5.0  # in the logarithm


class Block(NamedTuple):
    """The extremes of the levels at the steps' ends, and the integrals of levels and states."""

    low: Any
    high: Any
    level_area: Any
    state_area: Any


class Troughs(NamedTuple):
    """Per state. A trough is complete once the level has climbed most of the way back."""

    rim: Any
    floor: Any
    depth: Any  # of the last complete trough
    deepening: Any  # how much deeper that was than the one before
    streak: Any  # of troughs that each deepened by no less than the one before
    ended: Any
    ended_before: Any


class Memory(NamedTuple):
    """A level is a position, but for an absent species it is the sum of its per-capita growth."""

    level: Any
    record: Any  # the highest level ever
    returns: Any
    earlier: Any  # of those returns came before this leg
    sum_rising: Any
    rising: Any
    maxima: Any  # how many each state has had
    block: Block
    troughs: Troughs


def section_weights(sizes: Any, tilt: Any = 0.0) -> Any:
    """From the states' sizes, in NumPy or JAX. A small state is weighted up, or it would drown.

    The ratios are irrational, so that no symmetry or conservation law keeps the sum constant.
    A `tilt` gives other ratios.
    """
    xp = sizes.__array_namespace__()
    turns = np.sqrt(2.0) * np.arange(1, sizes.shape[-1] + 1) ** 2 + tilt
    ratios = 0.5 + (turns - xp.floor(turns))
    least = _FAINTEST * xp.max(xp.where(sizes > 0, sizes, 0.0), axis=-1, keepdims=True)
    faint = (sizes > 1e-100 * least) & (sizes < least)
    return ratios * xp.where(faint, least / xp.where(faint, sizes, 1.0), 1.0)


def section_height(periods: Floats, states: Array, weights: Array) -> Array:
    """The sum that peaks on the section. An angle enters by a sine, which peaks once in a turn."""
    if periods.any():
        radius = np.where(periods > 0, periods / (2 * np.pi), 1.0)
        states = jnp.where(periods > 0, radius * jnp.sin(states / radius + 3 * weights), states)
    return states @ weights


@dataclass(frozen=True)
class Recurrence(Observer):
    """Keeps three logs.

    They hold (level, block, returns) at each block edge, (time, level, maxima) at the latest
    returns, and the weighted sum at a leg's earliest returns.
    """

    dense = True

    def log_rows(self) -> tuple[int, ...]:
        return BLOCKS + 1, RETURNS, RETURNS

    def start(self, position: Floats) -> Memory:
        level = np.where(np.isneginf(position), 0.0, position)
        one, each = np.zeros(len(position)), np.zeros_like(position)
        block = Block(level, level, each, each)
        troughs = Troughs(level, level, each, each, each, each, each)
        return Memory(level, level, one, one, one, each, each, block, troughs)

    def restart(self, memory: Memory, afresh: Array) -> Memory:
        return memory._replace(earlier=memory.returns)

    def integrands(self, flow: Flow, states: Array, rates: Array, weights: Array) -> Array:
        height = partial(section_height, flow.periods, weights=weights)
        return jax.jvp(height, (states,), (flow.velocity(states, rates).astype(states.dtype),))[1][
            None
        ]

    def update(self, memory: Memory, segment: Segment) -> tuple[Memory, list[Log]]:
        flow, level = segment.flow, memory.level
        reached = jnp.where(flow.positive, level + flow.displacement(segment.offset), segment.end)
        states, leap = flow.states(segment.position), None
        if segment.jumped is not None:
            leapt = jnp.where(segment.end > -jnp.inf, segment.end, level + segment.leap)
            reached = jnp.where(segment.jumped & (leapt > -jnp.inf), leapt, reached)
            before, after = (
                section_height(flow.periods, own, segment.weights)
                for own in (states, flow.states(segment.end))
            )
            leap = jnp.where(segment.jumped, after - before, 0.0)
        peaks, _, rising = segment.peaks(
            memory.rising > 0, segment.curve, segment.rising, segment.leap
        )
        section = segment.integral_curve, segment.integrals_rising, leap
        (returns,), (fraction,), (sum_rising,) = segment.peaks(
            memory.sum_rising[None] > 0, *section
        )
        returns &= segment.counts
        offset = along(segment.curve, fraction)
        height = section_height(flow.periods, segment.states_after(offset), segment.weights)

        # Only the level itself and the running totals need all their digits.
        zeros, (narrow, widen) = jnp.zeros_like(level), flow.arithmetic[:2]
        left, seen = narrow(level), narrow(reached)
        block = choose(segment.at_edge, Block(left, left, zeros, zeros), memory.block)
        both_ends = states + segment.states_after(segment.offset)
        grown = Block(
            low=jnp.where(seen < block.low, seen, block.low),
            high=jnp.where(seen > block.high, seen, block.high),
            level_area=block.level_area + widen(segment.size / 2 * (left + seen)),
            state_area=block.state_area + segment.size / 2 * both_ends,
        )
        moved = Memory(
            level=reached,
            record=jnp.where(seen > memory.record, seen, memory.record),
            returns=memory.returns + returns,
            earlier=memory.earlier,
            sum_rising=narrow(1.0 * sum_rising),
            rising=narrow(1.0 * rising),
            maxima=memory.maxima + peaks,
            block=grown,
            troughs=choose(
                flow.positive,
                _follow(jax.tree.map(narrow, memory.troughs), seen, segment.time),
                memory.troughs,
            ),
        )
        summary = jnp.concatenate([level, *memory.block, memory.returns[None]])
        time = segment.time + fraction * segment.size
        entry = jnp.concatenate([time[None], level + flow.displacement(offset), memory.maxima])
        logs = [
            Log(segment.at_edge, segment.edge, summary),
            Log(returns, ring_row(memory.returns, RETURNS), entry),
            Log(returns, memory.returns - memory.earlier, height[None]),
        ]
        memory = choose(segment.accepted, moved, memory._replace(block=block))
        return _flooded(memory, segment) if flow.faces.fed else memory, logs


def _flooded(memory: Memory, segment: Segment) -> Memory:
    """A state that was absent begins its history where the inflow has put it."""
    level, arrives = segment.end, segment.floods & (segment.position == -jnp.inf)
    zeros = jnp.zeros_like(level)
    return memory._replace(
        level=jnp.where(segment.floods, level, memory.level),
        record=jnp.where(arrives, level, memory.record),
        block=choose(arrives, memory.block._replace(low=level, high=level), memory.block),
        troughs=choose(arrives, Troughs(level, level, *[zeros] * 5), memory.troughs),
    )


def _follow(troughs: Troughs, level: Array, time: Array) -> Troughs:
    depth = troughs.rim - troughs.floor
    # Ripples on the side of a deep trough are not troughs.
    deep = (depth > _SHALLOWEST_TROUGH) & (depth > 0.3 * troughs.depth)
    recovered = deep & (level > troughs.rim - 0.2 * depth)
    deepening = depth - troughs.depth
    keeps_pace = (troughs.streak < 2) | (deepening > 0.97 * troughs.deepening)
    streak = jnp.where(deepening > 0, jnp.where(keeps_pace, troughs.streak + 1, 2.0), 1.0)
    complete = Troughs(level, level, depth, deepening, streak, time, troughs.ended)
    higher = level > troughs.rim
    floor = jnp.where(higher | (level < troughs.floor), level, troughs.floor)
    going_on = troughs._replace(rim=jnp.where(higher, level, troughs.rim), floor=floor)
    return choose(recovered, complete, going_on)
