"""The first time at which a user's quantity crosses 0."""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.scans.measures.measure import PER_STATE, Batch, Reading, Results, Variable
from jaxweb.scans.measures.quantities import (
    NODES,
    Observed,
    Resolving,
    StepLimit,
    Trace,
    at_fraction,
    traced,
)
from jaxweb.stepping.noise.crossings import Diffusion, Ends, crossing
from jaxweb.stepping.noise.draws import Purpose
from jaxweb.stepping.observer import Log, Logs, StepRecord, along, zero_between
from jaxweb.stepping.state import changed
from jaxweb.stepping.status import Status

_MARGIN = 2.0  # times the run's distance from its attractor, by which that must clear 0


class _Phase(IntEnum):
    WAITING = 0
    CROSSED = 1
    LATE = 2  # the first run is over, or this is a run of a check


class Watch(NamedTuple):
    """`low` and `high` are the quantity's extremes in this block, and in the one before."""

    phase: Array
    limit: StepLimit
    scale: Array
    first: Array
    last: Array
    low: Array
    high: Array


@dataclass(frozen=True)
class FirstTimeMeasure(Resolving):
    direction: int
    stop: bool
    of_first_run = True

    @property
    def quantity(self) -> Observed:
        return self.quantities[0]

    @property
    def variables(self) -> dict[str, Variable]:  # type: ignore[override]
        return {
            self.name: Variable(f"first time of {self.name}"),
            f"{self.name}_state": Variable(f"state at the first time of {self.name}", PER_STATE),
        }

    def log_rows(self) -> dict[str, int]:
        return {f"first {self.name}": 1}

    def start(self, position: Floats) -> Watch:
        zeros, pairs = np.zeros(len(position)), np.zeros((len(position), 2))
        unseen = zeros + np.nan
        return Watch._make(
            [
                zeros,
                StepLimit.none(len(position), 1),
                zeros,
                unseen,
                unseen,
                pairs + np.inf,
                pairs - np.inf,
            ]
        )

    def continued(self, position: Floats) -> Watch:
        return changed(self.start(position), phase=np.full(len(position), float(_Phase.LATE)))

    def restart(self, memory: Watch, afresh: Array | bool) -> Watch:
        phase = jnp.where(memory.phase == _Phase.CROSSED, memory.phase, float(_Phase.LATE))
        return Watch._make(
            [
                phase,
                memory.limit.lifted(),
                0.0,
                jnp.nan,
                jnp.nan,
                jnp.full(2, jnp.inf),
                jnp.full(2, -jnp.inf),
            ]
        )

    def trace(self, memory: Watch, step: StepRecord) -> Trace:
        return traced(self.quantity, step, memory.scale[None], memory.limit.noise)

    def is_watching(self, memory: Watch, step: StepRecord) -> Array:
        return memory.phase == _Phase.WAITING

    def ends_run(self, memory: Watch) -> Array | bool:
        return self.stop and memory.phase == _Phase.CROSSED

    def update(self, memory: Watch, step: StepRecord) -> tuple[Watch, Logs]:
        if step.transition.diffusion:
            return self._under_noise(memory, step, step.transition.diffusion)
        values, curve, turn, extreme, scale, _ = self.trace(memory, step)
        values, turn, extreme, end = values[:, 0], turn[0], extreme[0], step.transition
        if end.jump:  # a run is reset a moment short of the surface, which may be this one too
            moment = step.settings.rtol * step.start.dynamics.step_size
            ahead = step.start_states + moment * step.flow.velocity(step.start_states, end.rates)
            beyond = self.quantity(step.start.time + moment, ahead, step.settings.params)[0]
            values = jnp.where(end.jump.happens & (NODES > 0), beyond, values)
        # A jump before the step, the spaces between nodes, and the two sides of a graze.
        begins, ends = jnp.hstack([0, NODES[:-1], 0, turn]), jnp.hstack([NODES, turn, 1])
        before = jnp.hstack([memory.last, values[:-1], values[0], extreme])
        after = jnp.hstack([values, extreme, values[-1]])
        rises, falls = (before < 0) & (after >= 0), (before > 0) & (after <= 0)
        crosses = {1: rises, -1: falls, 0: rises | falls}[self.direction]
        waiting = memory.phase == _Phase.WAITING
        crossed = crosses.any() & waiting & end.accepted
        earliest = crosses & (ends == jnp.where(crosses, ends, 2.0).min())
        earliest &= earliest.cumsum() == 1
        bracket = (jnp.where(earliest, x, 0.0).sum() for x in (begins, ends, before, after))
        entry = self._located(step, lambda s: values[0] + along(curve, s)[0], *bracket)

        older, seen = step.at_edge & waiting, jnp.append(values, extreme)
        low = jnp.where(older, jnp.append(jnp.inf, memory.low[0]), memory.low)
        high = jnp.where(older, jnp.append(-jnp.inf, memory.high[0]), memory.high)
        low = low.at[0].min(jnp.where(end.accepted, seen.min(), jnp.inf))
        high = high.at[0].max(jnp.where(end.accepted, seen.max(), -jnp.inf))
        first = jnp.where(memory.first == memory.first, memory.first, values[0])
        # A quantity that is NaN cannot be said never to have crossed.
        first = jnp.where(end.accepted & (values[-1] != values[-1]), jnp.inf, first)
        phase = jnp.where(crossed, float(_Phase.CROSSED), memory.phase)
        scale, last = jnp.where(
            end.accepted, jnp.append(scale, values[-1]), jnp.stack([memory.scale, memory.last])
        )
        watch = Watch(phase, memory.limit, scale, first, last, low, high)
        return watch, {f"first {self.name}": Log(crossed, jnp.zeros(()), entry)}

    def _under_noise(self, memory: Watch, step: StepRecord, noise: Diffusion) -> tuple[Watch, Logs]:
        """First times share their random numbers, so that a further barrier is not met sooner."""
        start, end = step.start, step.transition

        def surface(time: Array, states: Array) -> Array:
            return self.quantity(time, states, step.settings.params)[0]

        ends = Ends((start.time, end.time), (start.position, end.position))
        found = crossing(step.flow, surface, self.direction, ends, noise, Purpose.CROSSING)
        crossed = found.happens & (memory.phase == _Phase.WAITING) & end.accepted
        last = surface(end.time, step.end_states)
        watch = memory._replace(
            phase=jnp.where(crossed, float(_Phase.CROSSED), memory.phase),
            first=jnp.where(
                (memory.first == jnp.inf) | (end.accepted & (last != last)), jnp.inf, 0.0
            ),
        )
        entry = jnp.append(found.time, found.position)
        return watch, {f"first {self.name}": Log(crossed, jnp.zeros(()), entry)}

    def _located(
        self, step: StepRecord, nearly: Callable[[Array], Array], *bracket: Array
    ) -> Array:
        """The time and the position. Only a log needs them, so other steps do not pay for them.

        The root of the cheap function `nearly` is corrected by Newton's method on the quantity.
        """
        if step.is_of_a_map:
            return jnp.append(step.time_at(jnp.ones(())), step.transition.position)
        begin, end, before, after = bracket

        def height(share: Array) -> Array:
            return jnp.sign(-before) * nearly(begin + share * (end - begin))

        share = zero_between(height, -abs(before), abs(after) + 1e-300, rounds=20)
        fraction, exactly = begin + share * (end - begin), partial(at_fraction, self.quantity, step)
        for _ in range(2):
            value, slope = jax.jvp(exactly, (fraction,), (jnp.ones(()),))
            better = fraction - (value / slope)[0]
            fraction = jnp.where((better >= begin) & (better <= end), better, fraction)
        return jnp.append(step.time_at(fraction), step.position_at(fraction))

    def allows_skip(self, before: Watch, turn: Watch, turns: Array, rtol: Array) -> Array:
        """The attractor must clear 0 on the run's side, by more than the run is from it."""
        above = before.last > 0
        recent = jnp.where(above, before.low.min(), -before.high.max())
        nearest = jnp.where(above, turn.low[0], -turn.high[0])
        drift = jnp.maximum(jnp.where(above, 1, -1) * (turn.first - turn.last), 0.0) * turns
        clear = nearest > _MARGIN * abs(recent - nearest) + drift
        return clear | (before.phase != _Phase.WAITING) | (before.first == jnp.inf)

    def allows_end(self, before: Watch, last: Watch) -> Array:
        """A dying species goes on to change the quantity, up to the run's end."""
        clear = jnp.where(before.last > 0, last.low[0], -last.high[0]) > 0
        return clear | (before.phase != _Phase.WAITING) | (before.first == jnp.inf)

    def on_attractor(self, before: Watch, turn: Watch, period: Array, fading: Array) -> Watch:
        return before

    def read(self, run: Reading) -> Results:
        """A run that failed or was stopped before any crossing leaves the time unknown."""
        memory, entry = run.state.memories[self.name], run.logs[f"first {self.name}"][0]
        crossed = memory.phase == _Phase.CROSSED
        never = jnp.where(
            (run.state.status == Status.OK) & (memory.first < jnp.inf), jnp.inf, jnp.nan
        )
        return {
            self.name: jnp.where(crossed, entry[0], never),
            f"{self.name}_state": jnp.where(crossed, run.states(entry[1:]), jnp.nan),
        }

    def complete(self, batch: Batch) -> None:
        """A run that this has stopped ends at the crossing, and not with the step that found it."""
        values = batch.values
        rows = (
            self.stop
            & (values["status"] == Status.STOPPED)
            & (values[self.name] <= values["end_time"])
        )
        values["end_time"][rows], values["final"][rows] = (
            values[self.name][rows],
            values[f"{self.name}_state"][rows],
        )
        if "log_final" in values:
            with np.errstate(all="ignore"):
                values["log_final"][rows] = np.where(
                    batch.plan.positive, np.log(values["final"][rows]), np.nan
                )
        values[self.name] -= batch.clock
