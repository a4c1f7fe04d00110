"""Runs with no tangents and no verdict, which the host looks at now and then, and may stop."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats, Rows
from jaxweb.engines import Integrator
from jaxweb.engines.integrator import take
from jaxweb.multistability.records import ESCAPED, UNRESOLVED
from jaxweb.scans.inputs.scales import scales_of
from jaxweb.scans.plans.plan import Plan
from jaxweb.scans.runs.ensemble import sibling
from jaxweb.stepping.coordinates.flow import Flow, to_position
from jaxweb.stepping.observer import Log, Logs, Observer, StepRecord, ring_row
from jaxweb.stepping.state import BLOCKS, Scales, changed
from jaxweb.stepping.status import Status
from jaxweb.stepping.trees import choose
from jaxweb.verdicts.criteria import criteria
from jaxweb.verdicts.recurrence import section_crossing, section_velocity, stroboscopic

RECENT = 16  # returns that a run is compared by

_FIRST_LOOK, _LATER_LOOKS = 24, 1.35  # steps, and the factor by which their number then grows
_BATCH_BYTES = 32e6
_JUST_AFTER = 1e-9  # of a forcing period, so that a pulse at a whole period has come
LEFT_FOR_GOOD = (Status.BLOW_UP, Status.NEGATIVE, Status.STOPPED)


class _Tally(NamedTuple):
    total: Array
    rows: Array
    every_step: Array
    rising: Array


@dataclass(frozen=True)
class ReturnRecorder(Observer):
    """Keeps the times and positions of the latest returns to the section, or the stroboscopic
    samples of a `forced` run, or else the middle of every step.
    """

    forced: bool
    name = "returns"
    dense = True

    def log_rows(self) -> dict[str, int]:
        return {self.name: RECENT}

    def start(self, position: Floats) -> _Tally:
        zeros = np.zeros(len(position))
        return _Tally._make([zeros, zeros + RECENT, zeros, zeros])

    def integrands(self, flow: Flow, states: Array, rates: Array, weights: Array) -> Array:
        return jnp.zeros(0) if self.forced else section_velocity(flow, states, rates, weights)

    def update(self, memory: _Tally, step: StepRecord) -> tuple[_Tally, Logs]:
        if self.forced:
            (due, fraction), rising = stroboscopic(step), memory.rising
        else:
            due, fraction, rising = section_crossing(step, memory.rising, self.name)
        due, fraction = choose(memory.every_step > 0, (step.size > 0, 0.5), (due, fraction))
        due &= step.transition.accepted
        entry = jnp.append(step.time_at(fraction), step.position_at(fraction))
        rising = jnp.where(step.transition.accepted, 1.0 * rising, memory.rising)
        log = Log(due, ring_row(memory.total, memory.rows), entry)
        return memory._replace(total=memory.total + due, rising=rising), {self.name: log}


class Progress(NamedTuple):
    """How far some runs have come. `log` is a ring of rows of a time and a position."""

    position: Floats
    log: Floats
    total: Floats
    steps: Floats
    fate: Rows

    def returns(self, run: int) -> Floats:
        return self.log[run, : int(self.total[run]), 1:].copy()

    def latest_returns(self, run: int) -> Floats:
        """The later half of those that are kept."""
        kept = self.log[run, : int(self.total[run])]
        return kept[np.argsort(kept[:, 0])[len(kept) // 2 :], 1:]

    @property
    def newest(self) -> Floats:
        rows = (self.total.astype(int) - 1) % self.log.shape[1]
        return self.log[np.arange(len(rows)), rows, 1:]


Watcher = Callable[[Rows, Progress], Rows]  # the fates of the runs with these numbers


class Tolerance(Enum):
    """Unless the user gives one: as in a scan's checks, its transients, and its plain chaos."""

    TIGHT, LOOSE, ROUGH = range(3)


class Course(NamedTuple):
    """What runs keep, and how finely they go."""

    kept: int = RECENT
    every_step: bool = False
    tolerance: Tolerance = Tolerance.ROUGH


@dataclass(frozen=True, eq=False)
class Runs:
    """In cells that share a kernel, and have these `params`. `pulse` lets the work be stopped.

    A forced model's position is that at a whole number of forcing periods, unless a clock is given.
    """

    plan: Plan
    of_verdicts: Integrator
    params: Floats
    threads: int
    pulse: Callable[[], None]

    @cached_property
    def integrator(self) -> Integrator:
        recorder = ReturnRecorder(not self.plan.autonomous)
        return sibling(self.of_verdicts, replace(self.plan.job, exponents=0, observers=(recorder,)))

    @cached_property
    def forcing_periods(self) -> Floats:
        return self.plan.forcing_periods(self.params)

    @cached_property
    def clock(self) -> Floats:
        return np.nan_to_num(_JUST_AFTER * self.forcing_periods)

    @cached_property
    def _scales(self) -> Scales:
        """The runs of a cell share their section."""
        start = np.tile([*self.plan.inputs.initial.values()], (len(self.params), 1))
        end = np.full(len(start), self.plan.first_run)
        return scales_of(self.plan.job, self.params, to_position(self.plan.positive, start), end)

    def run(
        self,
        cells: Rows,
        position: Floats,
        span: Floats | float,
        watcher: Watcher | None = None,
        course: Course = Course(),  # noqa: B008
        *,
        clock: Floats | None = None,
        max_step: Floats | float = np.inf,
    ) -> Progress:
        """Each goes on for `span`, and then to a whole forcing period, unless it has a fate."""
        count, periods = len(cells), self.forcing_periods[cells]
        begin = self.clock[cells] if clock is None else clock
        whole = (np.ceil((begin + span) / periods - 2 * _JUST_AFTER) + _JUST_AFTER) * periods
        end = np.where(periods > 0, np.maximum(whole, begin), begin + span)
        progress = Progress(
            position.copy(),
            np.full((count, course.kept, 1 + position.shape[1]), np.nan),
            np.zeros(count),
            np.zeros(count),
            np.full(count, UNRESOLVED),
        )
        going = np.flatnonzero((end > begin) & ~np.isnan(position).any(axis=1))
        run_bytes = 3 * self.integrator.row_bytes + 2 * progress.log[:1].nbytes
        limits = np.stack(np.broadcast_arrays(begin, end, max_step))
        for batch in np.array_split(going, int(len(going) * run_bytes / _BATCH_BYTES) + 1):
            if len(batch):
                self._advance(batch, cells[batch], limits[:, batch], progress, watcher, course)
        return progress

    def _advance(
        self,
        runs: Rows,
        cells: Rows,
        limits: Floats,
        progress: Progress,
        watcher: Watcher | None,
        course: Course,
    ) -> None:
        (begin, end, max_step), tolerances = limits, self.plan.tolerances
        given = self.params[cells], self.forcing_periods[cells], begin, end
        settings = tolerances.settings(*given, take(self._scales, cells))
        if tolerances.loose_rtol and course.tolerance != Tolerance.TIGHT:
            slack = criteria.chaos_slack if course.tolerance == Tolerance.ROUGH else 1
            settings = changed(settings, rtol=np.full(len(runs), slack * tolerances.loose_rtol))
        budget = tolerances.budget(end - begin, np.asarray(self.plan.first_run))
        settings = changed(settings, budget=budget, max_step=np.fmin(settings.max_step, max_step))
        state = self.integrator.stepper.start(progress.position[runs], settings, begin)
        ones = np.ones(len(runs))
        tally = _Tally._make([0 * ones, course.kept * ones, course.every_step * ones, 0 * ones])
        state = changed(state, edge=BLOCKS * ones, memories={ReturnRecorder.name: tally})
        while len(runs):
            look = np.maximum(_LATER_LOOKS * state.steps, state.steps + _FIRST_LOOK)
            pause_at = np.minimum(look if watcher else np.inf, settings.budget)
            state, logs = self.integrator.advance(
                state,
                changed(settings, pause_at=pause_at),
                self.threads,
                lambda finished: self.pulse(),
                log_rows={ReturnRecorder.name: course.kept},
            )
            written = logs[ReturnRecorder.name]
            run, row = np.nonzero(~np.isnan(written[:, :, 0]))
            progress.log[runs[run], row] = written[run, row]
            progress.position[runs], progress.steps[runs] = state.position, state.steps
            progress.total[runs] = state.memories[ReturnRecorder.name].total
            going = np.asarray(
                (state.status == Status.UNFINISHED) & (state.steps < settings.budget)
            )
            sound = going | (state.status == Status.OK)
            progress.position[runs[~sound]] = np.nan
            progress.fate[runs[np.isin(state.status, LEFT_FOR_GOOD)]] = ESCAPED
            if watcher and sound.any():
                progress.fate[runs[sound]] = watcher(runs[sound], take(progress, runs[sound]))
            going &= progress.fate[runs] == UNRESOLVED
            runs, (state, settings) = runs[going], take((state, settings), going)
