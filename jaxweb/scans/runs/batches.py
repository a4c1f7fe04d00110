"""Cuts a chunk of points into batches that fit in memory, and gathers their results."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from jaxweb.arrays import Floats, Rows, Values
from jaxweb.engines import Integrator
from jaxweb.engines.integrator import Report, from_count, take
from jaxweb.models.angles import suggest_angles
from jaxweb.scans.inputs.histories import LARGER, fits, ring_for
from jaxweb.scans.measures.measure import Batch
from jaxweb.scans.plans.checks import check_variant
from jaxweb.scans.plans.plan import Plan
from jaxweb.scans.runs.batch_run import Points, run_batch
from jaxweb.scans.runs.ensemble import EnsembleRunner
from jaxweb.stepping.coordinates.flow import to_states
from jaxweb.stepping.status import Status
from jaxweb.verdicts.regimes import Regime

_BATCH_BYTES, _GPU_BATCH_BYTES = 64e6, 5e8
_RING_BYTES = 5e8
_ROWS_SEEN = 16  # of a kind that the scan's sample lacks
_OF_FAILURES_TOO = ("status", "end_time", "steps", "stiff", "peak")


@dataclass
class _Progress:
    """The count of a batch's first run. Later runs report too, since a report can stop them."""

    report: Report
    finished: int = 0

    def __call__(self, finished: int) -> None:
        self.finished = max(self.finished, finished)
        self.report(self.finished)


class Runner:
    """`compile` gives the integrator for a variant of the plan. `integrator` is the plan's own."""

    def __init__(self, plan: Plan, compile: Callable[[Plan], Integrator], threads: int) -> None:
        self.plan, self.integrator, self._compile = plan, compile(plan), compile
        self._runners = {plan.structure: AlikeRunner(plan, self.integrator, threads)}
        self._by_zeros: dict[bytes, AlikeRunner] = {}
        self._threads = threads

    def run(self, points: Points, report: Report) -> Values:
        """The plan's variables for these runs.

        `last_position` and `peak` are added: where each point's longest run ended, and the greatest
        size of each state.
        """
        values = self._by_kernel(points, report)
        if len(full := np.flatnonzero(values["status"] == Status.HISTORY_FULL)) and self._roomier:
            for name, column in self._roomier.run(take(points, full), lambda _: report(0)).items():
                values[name][full] = column
        return values

    @cached_property
    def _roomier(self) -> "Runner | None":
        """With a larger ring for the history, if that is within the limit."""
        plan, rows = self.plan, LARGER * self.plan.job.history_rows
        if not fits(ring_for(plan.model, rows, plan.measures.tangents)):
            return None
        return Runner(replace(plan, larger_ring=rows), self._compile, self._threads)

    def _by_kernel(self, points: Points, report: Report) -> Values:
        shares = self.parted(points.params, points.position)
        if len(shares) == 1:
            return next(iter(shares)).run(points, report)
        order, parts = np.zeros(0, np.intp), []
        for runner, rows in shares.items():
            report_part = from_count(len(order), report)
            parts.append(runner.run(take(points, rows), report_part))
            order = np.append(order, rows)
        places = np.argsort(order)
        return {name: np.concatenate([part[name] for part in parts])[places] for name in parts[0]}

    def parted(self, params: Floats, position: Floats) -> dict["AlikeRunner", Rows]:
        """The rows that each kernel runs."""
        shares: dict[AlikeRunner, list[Rows]] = {}
        for rows in self.plan.alike(params):
            few = rows[:_ROWS_SEEN]
            shares.setdefault(self._runner_for(params[few], position[few]), []).append(rows)
        return {runner: np.concatenate(groups) for runner, groups in shares.items()}

    def _runner_for(self, params: Floats, position: Floats) -> "AlikeRunner":
        if (zeros := (params[0] == 0).tobytes()) not in self._by_zeros:
            plan = self.plan.variant(params, to_states(self.plan.positive, position))
            if plan.structure not in self._runners:
                check_variant(plan)
                self._runners[plan.structure] = AlikeRunner(
                    plan, self._compile(plan), self._threads
                )
            self._by_zeros[zeros] = self._runners[plan.structure]
        return self._by_zeros[zeros]


@dataclass(frozen=True, eq=False)
class AlikeRunner:
    """For points that share a kernel."""

    plan: Plan
    integrator: Integrator
    threads: int

    def run(self, points: Points, report: Report) -> Values:
        (params, position, clock, _), plan, count = points, self.plan, len(points.params)
        values: Values = {
            name: np.full_like(position, np.nan) for name in ("last_position", "peak")
        }
        if (ring := self.integrator.stepper.dynamics.ring) and ring.resumes:
            values["last_history"] = np.full((count, ring.path_size - 1), np.nan)
        for name, variable in plan.measures.variables.items():
            if not variable.grouped:
                shape = count, *plan.inner_shape(name)
                values[name] = np.full(shape, variable.fill, variable.dtype)

        done, always = 0, (*_OF_FAILURES_TOO, *plan.measures.of_first_run)

        def reported(partly: int) -> None:
            report(done + partly)

        for part in self._batches(count):
            measures, progress = plan.running.of_first_pass, _Progress(reported)
            ensemble = EnsembleRunner(plan, self.integrator, measures, self.threads, progress)
            results = run_batch(ensemble, take(points, part))
            for name in results.keys() & values.keys():
                whole, meant = values[name][part], (results["measured"] > 0) | (name in always)
                meant |= (results["status"] == Status.STOPPED) & (name in ("final", "log_final"))
                # More exponents may have been computed than are reported.
                reported_part = results[name][tuple(map(slice, whole.shape))]
                np.copyto(
                    whole, reported_part, "unsafe", meant.reshape(-1, *[1] * (whole.ndim - 1))
                )
            done = part.stop
        if "regime" in values and not (plan.positive.all() or plan.noisy):
            rows = np.flatnonzero((values["regime"] == Regime.UNDECIDED) & (values["status"] == 0))
            ends = (to_states(plan.positive, x[rows]) for x in (position, values["last_position"]))
            suggest_angles(plan.model, plan.trace.fingerprint, params[rows], *ends)

        batch = Batch(
            plan, params, values, self.integrator.engine, self.threads, partial(reported, 0), clock
        )
        for measure in sorted(plan.measures.each, key=lambda each: not each.of_first_run):
            measure.complete(batch)
        return values

    def _batches(self, count: int) -> list[slice]:
        """A CPU kernel keeps logs only for its lanes, and the others for every point."""
        integrator, plan = self.integrator, self.plan
        results = 8 * sum(math.prod(plan.inner_shape(name)) for name in plan.measures.variables)
        logs = integrator.log_bytes * (integrator.engine != "cpu")
        room = _GPU_BATCH_BYTES if integrator.engine == "cuda" else _BATCH_BYTES
        size = max(int(room / (3 * (integrator.row_bytes + results) + logs)), 32 * self.threads)
        if ring := integrator.stepper.dynamics.ring:  # its memory is reserved for every point
            size = min(size, max(int(_RING_BYTES / (8 * ring.rows * ring.width)), 1))
        edges = np.linspace(0, count, -(-count // size) + 1).astype(int).tolist()
        return list(map(slice, edges[:-1], edges[1:]))
