"""The observer that gathers the evidence for a verdict on the attractor.

It keeps a fixed amount for any length of run: a summary of each block, the latest returns to a
section, and each species' recent troughs. The section is where a weighted sum of the states peaks.
Every bounded oscillation has such peaks, and a dying species does not shift them. A forced run is
also sampled once in each forcing period, which gives its stroboscopic map.
"""

from dataclasses import dataclass
from functools import partial, reduce
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.models.angles import wrapped
from jaxweb.stepping.coordinates.flow import Flow
from jaxweb.stepping.observer import Log, Logs, Observer, StepRecord, ring_row
from jaxweb.stepping.state import BLOCKS
from jaxweb.stepping.trees import choose
from jaxweb.verdicts.criteria import criteria

RETURNS = 128
STROBE_PHASE = 0.381966  # of the forcing period: far from the simple fractions, where pulses come
_FAINTEST = 1e-3  # share of the largest state


class Block(NamedTuple):
    """The extremes of the levels at the steps' ends, and the integrals of levels and states."""

    low: Array
    high: Array
    level_area: Array
    state_area: Array


class BlockLog(NamedTuple):
    """The log "blocks": at each edge, the level, the block before, and the returns so far."""

    level: Array
    block: Block
    returns: Array

    @classmethod
    def of(cls, rows: Array) -> Self:
        level, *block = jnp.split(rows[..., :-1], 5, axis=-1)
        return cls(level, Block(*block), rows[..., -1])

    def rows(self) -> Array:
        return jnp.concatenate([self.level, *self.block, self.returns[..., None]], axis=-1)

    def joined_to(self, earlier: Self) -> Self:
        """For one block in place of two."""
        a, b = earlier.block, self.block
        extremes = jnp.minimum(a.low, b.low), jnp.maximum(a.high, b.high)
        areas = a.level_area + b.level_area, a.state_area + b.state_area
        return self._replace(block=Block(*extremes, *areas))


class Returns(NamedTuple):
    """Returns to the section, or stroboscopic samples."""

    times: Array
    levels: Array
    maxima: Array  # how many each state had had

    @classmethod
    def of(cls, rows: Array) -> Self:
        return cls(rows[..., 0], *jnp.split(rows[..., 1:], 2, axis=-1))

    def rows(self) -> Array:
        return jnp.concatenate([self.times[..., None], self.levels, self.maxima], axis=-1)


class Troughs(NamedTuple):
    """Per state. A trough is complete once the level has climbed most of the way back."""

    rim: Array
    floor: Array
    depth: Array  # of the last complete trough
    deepening: Array  # how much deeper that was than the one before
    streak: Array  # of troughs that each deepened by no less than the one before
    ended: Array
    ended_before: Array


class Tally(NamedTuple):
    """How many entries a log has had, and how many came before the measured time or extension."""

    total: Array
    earlier: Array

    def with_entry(self, due: Array, measured: Array) -> "Tally":
        total = self.total + due
        return Tally(total, jnp.where(measured, self.earlier, total))


class Memory(NamedTuple):
    """A level is a position, but for an absent species it is the sum of its per-capita growth."""

    level: Array
    record: Array  # the highest level ever
    tallies: dict[str, Tally]
    sum_rising: Array
    rising: Array
    maxima: Array  # how many each state has had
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


def section_velocity(flow: Flow, states: Array, rates: Array, weights: Array) -> Array:
    """The rate of change of `section_height`, as an observer's integrand."""
    height = partial(section_height, flow.periods, weights=weights)
    velocity = flow.velocity(states, rates).astype(states.dtype)
    return jax.jvp(height, (states,), (velocity,))[1][None]


def section_crossing(step: StepRecord, was_rising: Array, observer: str) -> tuple[Array, ...]:
    """Whether the step returns to the section, at which fraction of it, and if it ends rising."""
    end, leap = step.transition, None
    if step.is_of_a_map:  # its stroboscopic samples are all of its states
        return jnp.zeros((), bool), jnp.zeros(()), was_rising > 0
    if end.jump:
        before, after = (
            section_height(step.flow.periods, states, step.settings.scales.weights)
            for states in (step.start_states, step.end_states)
        )
        leap = jnp.where(end.jump.happens, after - before, 0.0)
    return tuple(x[0] for x in step.peaks(was_rising[None] > 0, end.integrals[observer], leap))


@dataclass(frozen=True)
class Recurrence(Observer):
    """Its logs are "blocks", "returns" with the latest returns, and "first returns" with the
    heights of the earliest ones since the run was last extended. A `forced` model also has
    "strobes" and "first strobes", for its stroboscopic samples.
    """

    forced: bool = False
    name = "regime"
    dense = True

    @property
    def _series(self) -> tuple[str, ...]:
        return ("returns", "strobes") if self.forced else ("returns",)

    def log_rows(self) -> dict[str, int]:
        names = (log for name in self._series for log in (name, f"first {name}"))
        return {"blocks": BLOCKS + 1} | dict.fromkeys(names, RETURNS)

    def start(self, position: Floats) -> Memory:
        level = np.where(np.isneginf(position), 0.0, position)
        one, each = np.zeros(len(position)), np.zeros_like(position)
        block = Block._make([level, level, each, each])
        troughs = Troughs._make([level, level, *[each] * 5])
        tallies = dict.fromkeys(self._series, Tally._make([one, one]))
        return Memory._make([level, level, tallies, one, each, each, block, troughs])

    def restart(self, memory: Memory, afresh: Array | bool) -> Memory:
        tallies = {name: Tally(total, total) for name, (total, _) in memory.tallies.items()}
        return memory._replace(tallies=tallies)

    def integrands(self, flow: Flow, states: Array, rates: Array, weights: Array) -> Array:
        return section_velocity(flow, states, rates, weights)

    def update(self, memory: Memory, step: StepRecord) -> tuple[Memory, Logs]:
        flow, end, level = step.flow, step.transition, memory.level
        reached = level + flow.displacement(end.offset.change)
        reached = jnp.where(flow.positive, reached, end.position)
        if jump := end.jump:
            leapt = jnp.where(end.position > -jnp.inf, end.position, level + jump.leap)
            reached = jnp.where(jump.happens & (leapt > -jnp.inf), leapt, reached)
        if end.leap is not None:
            reached = _level_after(level, end.position, end.leap, flow.periods)
        peaks, _, rising = step.peaks(memory.rising > 0, end.offset)
        returns, fraction, sum_rising = section_crossing(step, memory.sum_rising, self.name)
        samples = {"returns": (returns & end.accepted, fraction)}
        if self.forced:
            due, fraction = stroboscopic(step)
            samples["strobes"] = due & end.accepted, fraction

        # Only the level itself and the running totals need all their digits.
        zeros, (narrow, widen) = jnp.zeros_like(level), flow.arithmetic[:2]
        left, seen = narrow(level), narrow(reached)
        block = choose(step.at_edge, Block(left, left, zeros, zeros), memory.block)
        both_ends = step.start_states + step.states_after(end.offset.change)
        grown = Block(
            low=jnp.where(seen < block.low, seen, block.low),
            high=jnp.where(seen > block.high, seen, block.high),
            level_area=block.level_area + widen(step.size / 2 * (left + seen)),
            state_area=block.state_area + step.size / 2 * both_ends,
        )
        troughs = _follow(jax.tree.map(narrow, memory.troughs), seen, step.start.time)
        moved = Memory(
            level=reached,
            record=jnp.where(seen > memory.record, seen, memory.record),
            tallies={
                name: tally.with_entry(samples[name][0], step.start.edge > 0)
                for name, tally in memory.tallies.items()
            },
            sum_rising=narrow(1.0 * sum_rising),
            rising=narrow(1.0 * rising),
            maxima=memory.maxima + peaks,
            block=grown,
            troughs=choose(flow.positive, troughs, memory.troughs),
        )
        summary = BlockLog(level, memory.block, memory.tallies["returns"].total).rows()
        logs = {"blocks": Log(step.at_edge, step.start.edge - step.at_edge, summary)}
        # Under one condition, the kernel computes the step's interpolant only where a log needs it.
        either = reduce(jnp.logical_or, (due for due, _ in samples.values()))
        for name, (due, fraction) in samples.items():
            for log, (row, values) in _entries(name, memory, step, fraction).items():
                logs[log] = Log(either, jnp.where(due, row, -1.0), values)
        memory = choose(end.accepted, moved, memory._replace(block=block))
        return _after_inflow_jump(memory, step) if flow.structure.fed else memory, logs


def _level_after(level: Array, position: Array, leap: Array, periods: Floats) -> Array:
    """An iteration of a map. An angle's level goes the shorter way round, and keeps its turns."""
    summed = level + wrapped(periods, leap)
    turns = (summed - position) - wrapped(periods, summed - position)
    return jnp.where(position == -jnp.inf, summed, position + jnp.where(periods > 0, turns, 0.0))


def strobe_number(time: Array, forcing_period: Array) -> Array:
    """Of the latest stroboscopic sample at this time."""
    return jnp.floor(time / forcing_period - STROBE_PHASE)


def stroboscopic(step: StepRecord) -> tuple[Array, Array]:
    """Whether the step passes the time of a sample, and at which fraction of it."""
    period, start = step.settings.forcing_period, step.start.time
    before, after = (strobe_number(time, period) for time in (start, step.transition.time))
    return after > before, ((after + STROBE_PHASE) * period - start) / step.size


def _entries(
    name: str, memory: Memory, step: StepRecord, fraction: Array
) -> dict[str, tuple[Array, Array]]:
    """The row and the values for each of a series' two logs."""
    offset, tally = step.offset_at(fraction), memory.tallies[name]
    level = memory.level + step.flow.displacement(offset)
    entry = Returns(step.time_at(fraction), level, memory.maxima).rows()
    states, weights = step.states_after(offset), step.settings.scales.weights
    height = section_height(step.flow.periods, states, weights)
    return {
        name: (ring_row(tally.total, RETURNS), entry),
        f"first {name}": (tally.total - tally.earlier, height[None]),
    }


def _after_inflow_jump(memory: Memory, step: StepRecord) -> Memory:
    """A state that was absent begins its history where the inflow has put it."""
    level, jumps = step.transition.position, step.transition.inflow_jumps
    arrives = jumps & (step.start.position == -jnp.inf)
    zeros = jnp.zeros_like(level)
    return memory._replace(
        level=jnp.where(jumps, level, memory.level),
        record=jnp.where(arrives, level, memory.record),
        block=choose(arrives, memory.block._replace(low=level, high=level), memory.block),
        troughs=choose(arrives, Troughs(level, level, *[zeros] * 5), memory.troughs),
    )


def _follow(troughs: Troughs, level: Array, time: Array) -> Troughs:
    depth = troughs.rim - troughs.floor
    # Ripples on the side of a deep trough are not troughs.
    deep = (depth > criteria.shallowest_trough) & (depth > criteria.trough_ripple * troughs.depth)
    recovered = deep & (level > troughs.rim - criteria.trough_recovery * depth)
    deepening = depth - troughs.depth
    keeps_pace = (troughs.streak < 2) | (deepening > criteria.deepening_pace * troughs.deepening)
    streak = jnp.where(deepening > 0, jnp.where(keeps_pace, troughs.streak + 1, 2.0), 1.0)
    complete = Troughs(level, level, depth, deepening, streak, time, troughs.ended)
    higher = level > troughs.rim
    floor = jnp.where(higher | (level < troughs.floor), level, troughs.floor)
    going_on = troughs._replace(rim=jnp.where(higher, level, troughs.rim), floor=floor)
    return choose(recovered, complete, going_on)
