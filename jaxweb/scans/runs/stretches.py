"""The life of a point, from its start to its verdict.

A point runs through a transient and a measured *stretch*. On the way it pauses, so that it can be
stopped early or be found to escape, and it changes solver when it turns stiff or ceases to be. At
the end it is measured and classified. If it is undecided, it runs a longer stretch.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxweb.engines import Integrator
from jaxweb.engines.integrator import Report, take
from jaxweb.scans.inputs.scales import off_removable_singularities, scales_of
from jaxweb.scans.plans.plan import Plan
from jaxweb.scans.runs.confirmation import Confirmation
from jaxweb.scans.runs.early_stopping import EarlyStop
from jaxweb.scans.runs.pauses import Outcome, advance
from jaxweb.scans.runs.readout import Values, peaks, read_measures
from jaxweb.stepping.flow import Floats, to_position, to_states
from jaxweb.stepping.observers.recurrence import section_weights
from jaxweb.stepping.state import Scales, Settings, State
from jaxweb.stepping.status import Status
from jaxweb.verdicts.regimes import Regime

Rows = NDArray[np.intp]

_PROLONGATION = 3  # each further stretch ends this many times as late as the one before


class Points(NamedTuple):
    """Their `rows` in the results, and the parameters, position and time that they start with."""

    rows: Rows
    params: Floats
    position: Floats
    clock: Floats


class Stretch(NamedTuple):
    begin: float
    end: float
    first: bool
    final: bool


@dataclass(frozen=True)
class Batch:
    """Fills in rows of `values`."""

    plan: Plan
    integrator: Integrator
    threads: int
    report: Report
    values: Values

    def run(self, points: Points) -> None:
        plan, stepper = self.plan, self.integrator.stepper
        scales, live = self._first_scales(points), points
        position = off_removable_singularities(plan.job, *points[1:], scales)
        for stretch in _stretches(plan):
            settings = self._settings(live, scales, stretch)
            if stretch.first:
                state = stepper.start(position, settings)._replace(time=points.clock)

            early_stop = EarlyStop(plan, self.integrator, self.threads, lambda: self.report(0))
            outcome = self._advance(state, settings, stretch, early_stop)
            state = outcome.state

            found = early_stop.results + self._verdicts(outcome, settings, stretch)
            _skip_to_end(outcome, settings, early_stop)
            self._record(live.rows, state, found, stretch)

            # A longer run that fails leaves its point undecided, with the last sound measures.
            if stretch.final or not (again := self._undecided(live.rows, state)).any():
                break
            live, scales = take((live, scales), again)
            state = stepper.prolonged(take(state, again))
            if "attractor" not in plan.measures.names:
                scales = scales._replace(weights=section_weights(self.values["peak"][live.rows]))

    def _first_scales(self, points: Points) -> Scales:
        """Runs that are to be grouped share a section, since their landmarks lie on it."""
        plan, end = self.plan, points.clock + self.plan.first_run
        scales = scales_of(plan.job, points.params, points.position, end)
        if "attractor" not in plan.measures.names:
            return scales
        common = to_position(plan.positive, np.tile([*plan.inputs.initial.values()], (len(end), 1)))
        return scales._replace(weights=scales_of(plan.job, points.params, common, end).weights)

    def _settings(self, points: Points, scales: Scales, stretch: Stretch) -> Settings:
        periods = self.plan.inputs.forcing_periods(points.params)
        span = points.clock + stretch.begin, points.clock + stretch.end
        return self.plan.tolerances.settings(points.params, periods, *span, scales)

    def _advance(
        self, state: State, settings: Settings, stretch: Stretch, early_stop: EarlyStop
    ) -> Outcome:
        plan, span = self.plan, stretch.end - (0 if stretch.first else stretch.begin)
        return advance(
            self.integrator,
            state,
            settings,
            budget=plan.tolerances.budget(span, plan.first_run),
            threads=self.threads,
            report=self.report,
            examiner=early_stop if plan.stops_early else None,
        )

    def _verdicts(
        self, outcome: Outcome, settings: Settings, stretch: Stretch
    ) -> list[tuple[Rows, Values]]:
        """The measures of the points that ran to the end, with their verdicts confirmed."""
        ran = np.flatnonzero(outcome.state.status == Status.OK)
        if not len(ran):
            return []
        records = outcome.state, outcome.logs, settings
        state, logs, settings = records if len(ran) == len(settings.end) else take(records, ran)
        plan, final = self.plan, stretch.final
        measured = read_measures(plan, state, logs, settings, final=final, threads=self.threads)
        confirm = Confirmation(
            plan, self.integrator, self.threads, self.report, measured, state, settings
        )
        if "regime" in measured:
            outcome.state.peak[ran] = confirm.of_scales()
            if final:
                confirm.of_tori()
            confirm.of_chaos(final=final)
        confirm.of_faint_exponents(final=final)
        return [(ran, measured | {"last_position": state.position})]

    def _record(
        self, rows: Rows, state: State, found: list[tuple[Rows, Values]], stretch: Stretch
    ) -> None:
        """`status` and `final` belong to the first stretch, and the measures to the latest."""
        plan, values = self.plan, self.values
        if stretch.first:
            values["status"][rows], values["end_time"][rows] = state.status, state.time
        values["steps"][rows], values["peak"][rows] = state.steps, peaks(plan, state)
        values["stiff"][rows] = state.choice.ever_stiff
        for own, measured in found:
            measured["end_time"] = state.time[own]
            if stretch.first:
                measured["final"] = to_states(plan.positive, state.position[own])
                measured["log_final"] = np.where(plan.positive, state.position[own], np.nan)
            for name in measured.keys() & values.keys():
                values[name][rows[own]] = measured[name]

    def _undecided(self, rows: Rows, state: State) -> NDArray[np.bool_]:
        return (state.status == Status.OK) & (self.values["regime"][rows] == Regime.UNDECIDED)


def _stretches(plan: Plan) -> Iterator[Stretch]:
    begin, end, first = plan.transient, plan.first_run, True
    while "regime" in plan.measures.names and end * 1.25 < plan.max_time:
        yield Stretch(begin, end, first, final=False)
        far = _PROLONGATION * end
        begin, end, first = end, far if far * 1.25 < plan.max_time else plan.max_time, False
    yield Stretch(begin, end, first, final=True)


def _skip_to_end(outcome: Outcome, settings: Settings, early_stop: EarlyStop) -> None:
    """Put the points that stopped early where their attractors take them."""
    state, stopped = outcome.state, outcome.dismissed
    for own, found in early_stop.results:
        state.position[own], state.steps[own] = found["last_position"], found["steps"]
    state.status[stopped], state.time[stopped] = Status.OK, settings.end[stopped]
