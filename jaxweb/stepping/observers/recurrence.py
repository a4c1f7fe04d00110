"""The observer that gathers the evidence for a verdict on the attractor.

It keeps a fixed amount for any length of run: a summary of each block, the latest returns to a
section, and each species' recent troughs. The section is where a weighted sum of the states peaks.
Every bounded oscillation has such peaks, and a dying species does not shift them. A forced run is
also sampled once in each forcing period, which gives its stroboscopic map.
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
STROBE_PHASE = 0.381966  # of the forcing period: far from the simple fractions, where pulses come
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


class Tally(NamedTuple):
    """How many entries a log has had, and how many of them came before this leg."""

    total: Any
    earlier: Any


class Memory(NamedTuple):
    """A level is a position, but for an absent species it is the sum of its per-capita growth."""

    level: Any
    record: Any  # the highest level ever
    tallies: tuple[Tally, ...]  # of the returns, and then of any stroboscopic samples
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
    """Keeps three logs, and two more if the model is `forced`.

    They hold (level, block, returns) at each block edge, (time, level, maxima) at the latest
    returns, and the weighted sum at a leg's earliest returns. The last two repeat these for the
    stroboscopic samples.
    """

    forced: bool = False
    dense = True

    def log_rows(self) -> tuple[int, ...]:
        return BLOCKS + 1, *(RETURNS, RETURNS) * (1 + self.forced)

    def start(self, position: Floats) -> Memory:
        level = np.where(np.isneginf(position), 0.0, position)
        one, each = np.zeros(len(position)), np.zeros_like(position)
        block = Block(level, level, each, each)
        troughs = Troughs(level, level, each, each, each, each, each)
        tallies = (Tally(one, one),) * (1 + self.forced)
        return Memory(level, level, tallies, one, each, each, block, troughs)

    def restart(self, memory: Memory, afresh: Array) -> Memory:
        return memory._replace(tallies=tuple(Tally(total, total) for total, _ in memory.tallies))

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
        samples = [(returns & segment.counts, fraction)]
        if self.forced:
            samples.append(_stroboscopic(segment))
        tallied = list(zip(memory.tallies, samples, strict=True))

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
            tallies=tuple(Tally(total + due, earlier) for (total, earlier), (due, _) in tallied),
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
        summary = jnp.concatenate([level, *memory.block, memory.tallies[0].total[None]])
        logs = [Log(segment.at_edge, segment.edge, summary)]
        for tally, sample in tallied:
            logs += _entries(memory, segment, tally, *sample)
        memory = choose(segment.accepted, moved, memory._replace(block=block))
        return _flooded(memory, segment) if flow.faces.fed else memory, logs


def strobe_number(time: Array, forcing_period: Array) -> Array:
    """Of the latest stroboscopic sample at this time."""
    return jnp.floor(time / forcing_period - STROBE_PHASE)


def _stroboscopic(segment: Segment) -> tuple[Array, Array]:
    """Whether the step passes the time of a sample, and at which fraction of it."""
    period = segment.forcing_period
    before, after = (strobe_number(time, period) for time in (segment.time, segment.arrival))
    fraction = ((after + STROBE_PHASE) * period - segment.time) / segment.size
    return segment.counts & (after > before), fraction


def _entries(
    memory: Memory, segment: Segment, tally: Tally, due: Array, fraction: Array
) -> list[Log]:
    offset, time = along(segment.curve, fraction), segment.time + fraction * segment.size
    level = memory.level + segment.flow.displacement(offset)
    height = section_height(segment.flow.periods, segment.states_after(offset), segment.weights)
    return [
        Log(
            due, ring_row(tally.total, RETURNS), jnp.concatenate([time[None], level, memory.maxima])
        ),
        Log(due, tally.total - tally.earlier, height[None]),
    ]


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
