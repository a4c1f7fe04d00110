"""Computes the results of a set of points: a first run, and longer ones for the undecided."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jaxweb.engines import Integrator, integrator_for
from jaxweb.engines.integrator import Report
from jaxweb.notices import notice
from jaxweb.scans.confirmation import Confirmation
from jaxweb.scans.leaping import Leaper
from jaxweb.scans.means import add_mean_derivatives
from jaxweb.scans.plan import Plan
from jaxweb.scans.readout import Values, peaks, read_measures
from jaxweb.scans.scales import off_removable_singularities, scales_of
from jaxweb.scans.stiffness import IMPLICIT_SOLVER, advance, take
from jaxweb.scans.threads import in_threads
from jaxweb.scans.variables import MEASURES, VARIABLES
from jaxweb.stepping.flow import Floats, to_position, to_states
from jaxweb.stepping.recurrence import section_weights
from jaxweb.stepping.status import Status
from jaxweb.stepping.trajectory import Scales, Settings, State
from jaxweb.verdicts.regimes import Regime

_BATCH_BYTES, _GPU_BATCH_BYTES = 64e6, 512e6
_MOST_AT_ONCE, _WORTH_A_BATCH = 4, 1024
_PROLONGATION = 3  # each further run ends this many times as late as the one before
_GROUPED_LATER = MEASURES["attractor"][:3]


@dataclass
class _Progress:
    """The count of a batch's first run. Later runs report too, since a report can stop them."""

    report: Report
    finished: int = 0

    def __call__(self, finished: int) -> None:
        self.finished = max(self.finished, finished)
        self.report(self.finished)


@dataclass(frozen=True)
class Runner:
    """`may_switch` allows stiff points to be redone with an implicit solver."""

    plan: Plan
    integrator: Integrator
    threads: int
    may_switch: bool

    def run(self, params: Floats, position: Floats, clock: Floats, report: Report) -> Values:
        """The plan's variables for runs that start at the times `clock`.

        `last_position` and `peak` are added: where each point's longest run ended, and the greatest
        size of each state.
        """
        plan, count = self.plan, len(params)
        values: Values = {
            name: np.full_like(position, np.nan) for name in ("last_position", "peak")
        }
        for name in plan.measures.variables:
            if name not in _GROUPED_LATER:
                variable = VARIABLES[name]
                values[name] = np.full(
                    (count, *plan.inner_shape(name)), variable.fill, variable.dtype
                )

        def batch(rows: NDArray[np.intp], report: Report) -> None:
            progress = _Progress(report)
            starts = params[rows], position[rows], clock[rows]
            stiff = self._rounds(self.integrator, values, rows, *starts, progress)
            if len(stiff):
                notice(
                    f"redoing {len(stiff):,} stiff of {len(rows):,} points with {IMPLICIT_SOLVER}"
                )
                implicit = integrator_for(plan.job, "diffrax", IMPLICIT_SOLVER)
                values["stiff"][stiff] = True
                starts = params[stiff], position[stiff], clock[stiff]
                self._rounds(implicit, values, stiff, *starts, progress)

        (batches, overlap), done = self._batches(count), 0

        def reported(partly: int) -> None:
            report(done + partly)

        if overlap > 1:
            with closing(in_threads(batch, iter(batches), overlap, reported)) as finished:
                for rows, _ in finished:
                    done += len(rows)
        else:
            for rows in batches:
                batch(rows, reported)
                done += len(rows)
        later = plan, self.integrator.engine, params, values, self.threads, lambda: reported(0)
        if "floquet" in plan.measures.names:
            from jaxweb.scans.floquet import add_floquet  # SciPy takes half a second to import

            add_floquet(*later)
        if "sensitivity" in plan.measures.names:
            add_mean_derivatives(*later)
        return values

    def _batches(self, count: int) -> tuple[list[NDArray[np.intp]], int]:
        """The rows in batches, and how many run at once, so that no core waits for a verdict."""
        engine, overlap = self.integrator.engine, 1
        if engine == "cpu" and self.threads > 1 and "regime" in self.plan.measures.names:
            overlap = max(min(self.threads, _MOST_AT_ONCE, count // _WORTH_A_BATCH), 1)
        room = _GPU_BATCH_BYTES if engine == "cuda" else _BATCH_BYTES / overlap
        size = max(int(room / self.integrator.bytes_per_point), 32 * self.threads)
        pieces = -(-count // (size * overlap)) * overlap
        return np.array_split(np.arange(count), pieces), overlap

    def _stretches(self) -> Iterator[tuple[float, float, bool]]:
        """The begin and end of each measured stretch, and whether it is the last."""
        plan = self.plan
        begin, end = plan.transient, plan.transient + plan.duration
        while "regime" in plan.measures.names and end * 1.25 < plan.max_time:
            yield begin, end, False
            far = _PROLONGATION * end
            begin, end = end, far if far * 1.25 < plan.max_time else plan.max_time
        yield begin, end, True

    def _rounds(
        self,
        integrator: Integrator,
        values: Values,
        rows: NDArray[np.intp],
        params: Floats,
        position: Floats,
        clock: Floats,
        report: Report,
    ) -> NDArray[np.intp]:
        """Fill in these rows of `values`, and return the rows that proved stiff instead."""
        plan, stiff, state = self.plan, rows[:0], None
        first_run = plan.transient + plan.duration
        scales = self._first_scales(params, position, clock + first_run)
        position = off_removable_singularities(plan.job, params, position, clock, scales)
        for begin, end, final in self._stretches():
            first = state is None
            periods = plan.inputs.forcing_periods(params)
            settings = plan.tolerances.settings(params, periods, clock + begin, clock + end, scales)
            if state is None:
                state = integrator.stepper.start(position, settings)._replace(time=clock)
            leaper = Leaper(plan, integrator, self.threads, lambda: report(0))
            state, logs, found_stiff, settled = advance(
                integrator,
                state,
                settings,
                budget=plan.tolerances.budget(end if first else end - begin, first_run),
                threads=self.threads,
                report=report,
                detect_stiffness=first and self.may_switch and integrator is self.integrator,
                examiner=leaper if plan.stops_early and integrator is self.integrator else None,
            )
            found = leaper.results
            for own, leap in found:
                state.position[own], state.steps[own] = leap["last_position"], leap["steps"]
            if len(ran := np.flatnonzero(state.status == Status.OK)):
                records = state, logs, settings
                records = records if len(ran) == len(rows) else take(records, ran)
                found.append((ran, self._measured(integrator, final, report, *records)))
            state.status[settled], state.time[settled] = Status.OK, settings.end[settled]
            if first:
                stiff = rows[found_stiff]
                values["status"][rows], values["end_time"][rows] = state.status, state.time
            values["steps"][rows], values["peak"][rows] = state.steps, peaks(plan, state)
            for own, measured in found:
                measured["end_time"] = state.time[own]
                if first:
                    measured["final"] = to_states(plan.positive, state.position[own])
                    measured["log_final"] = np.where(plan.positive, state.position[own], np.nan)
                for name in measured.keys() & values.keys():
                    values[name][rows[own]] = measured[name]
            # A longer run that fails leaves its point undecided, with the last sound measures.
            again = state.status == Status.OK
            again &= "regime" in values and values["regime"][rows] == Regime.UNDECIDED
            if final or not again.any():
                break
            rows, params, clock = rows[again], params[again], clock[again]
            state, scales = integrator.stepper.prolonged(take(state, again)), take(scales, again)
            if "attractor" not in plan.measures.names:
                scales = scales._replace(weights=section_weights(values["peak"][rows]))
        return stiff

    def _first_scales(self, params: Floats, position: Floats, end: Floats) -> Scales:
        """Runs that are to be grouped share a section, since their landmarks lie on it."""
        plan = self.plan
        scales = scales_of(plan.job, params, position, end)
        if "attractor" not in plan.measures.names:
            return scales
        common = to_position(plan.positive, np.tile([*plan.inputs.initial.values()], (len(end), 1)))
        return scales._replace(weights=scales_of(plan.job, params, common, end).weights)

    def _measured(
        self,
        integrator: Integrator,
        final: bool,
        report: Report,
        state: State,
        logs: list[Floats],
        settings: Settings,
    ) -> Values:
        measured = read_measures(
            self.plan, state, logs, settings, final=final, threads=self.threads
        )
        confirm = Confirmation(
            self.plan, integrator, self.threads, report, measured, state, settings
        )
        if "regime" in measured:
            if final:
                confirm.of_tori()
            confirm.of_chaos(final=final)
        confirm.of_faint_exponents()
        return measured | {"last_position": state.position}
