"""One batch of points: their starts, their runs in compiled code, and the rare second looks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Floats, Rows, Values
from jaxweb.engines.integrator import take
from jaxweb.models.angles import wrapped
from jaxweb.scans.inputs.scales import off_removable_singularities, scales_of
from jaxweb.scans.inputs.tolerances import Tolerances
from jaxweb.scans.monitor.budget import FIRST_LOOK
from jaxweb.scans.plans.plan import Plan
from jaxweb.scans.runs.confirmation import Confirmation
from jaxweb.scans.runs.ensemble import EnsembleRunner
from jaxweb.stepping.coordinates.flow import to_position, to_states
from jaxweb.stepping.dynamics.dynamics import SLACK
from jaxweb.stepping.state import Scales, Settings, State, changed
from jaxweb.stepping.status import Status
from jaxweb.verdicts.recurrence import section_weights
from jaxweb.verdicts.regimes import Regime

_OF_THE_FIRST_RUN = ("status", "first_position")
_OF_ANY_RUN = ("steps", "stiff", "peak", "sound")


class Points(NamedTuple):
    """The parameters, position and time that they start with, and any `path` for their settings."""

    params: Floats
    position: Floats
    clock: Floats
    paths: Floats | None = None


def points_of(
    plan: Plan, params: Floats, starts: Floats, replicate: Rows, refinement: Floats | float = 1
) -> Points:
    paths = plan.paths.rows(replicate, params, starts, refinement) if plan.paths else None
    return Points(params, to_position(plan.positive, starts), np.zeros(len(params)), paths)


def run_batch(ensemble: EnsembleRunner, points: Points) -> Values:
    """The monitor's results. The measures are meant where `measured` is above 0."""
    plan, scales = ensemble.plan, _first_scales(ensemble.plan, points)
    periods, clock = plan.forcing_periods(points.params), points.clock
    lengths = plan.lengths(points.params)
    limit = clock + lengths.longest(periods)
    times = clock + lengths.transient, clock + lengths.first_run
    settings = plan.tolerances.settings(points.params, periods, *times, scales)
    settings = (
        changed(settings, path=points.paths) if plan.noisy or plan.job.resumes_history else settings
    )
    position = off_removable_singularities(plan.job, *points[:3], scales)
    position = np.where(plan.has_times(points.params)[:, None], position, np.nan)
    periodic = plan.repeats_in_time(points.params, periods)

    def run(rows: Rows | slice, state: State, given: Settings, *, first: bool) -> Values:
        span = lengths.first_run[rows] if first else np.asarray(given.end - given.begin)
        loose = ensemble.integrator.loose if given.rtol[0] > plan.tolerances.rtol else None
        results = replace(ensemble, integrator=loose or ensemble.integrator).run(
            state,
            given,
            plan.tolerances.budget(span, lengths.first_run[rows], given.path if plan.noisy else ()),
            first=first,
            mixed=bool(loose),
            max_time=limit[rows],
            periodic=periodic[rows],
            stops_early=plan.stops_early & periodic[rows],
            rtol=settings.rtol[rows],
            peak_share=settings.peak_share[rows],
        )
        results["refined"] = (
            np.zeros(state.position.shape, bool) if first else values["refined"][rows]
        )
        if not plan.noisy:
            Confirmation(ensemble, results, take(settings, rows)).of_all()
        return results

    def from_the_start(rows: Rows | slice, given: Settings) -> Values:
        state = ensemble.integrator.stepper.start(position[rows], given, clock[rows])
        return run(rows, state, given, first=True)

    values: Values = from_the_start(slice(None), plan.tolerances.loosened(settings))
    if plan.tolerances.loose_rtol and len(rows := _given_up(values, plan.tolerances)):
        results = from_the_start(rows, take(settings, rows))
        results["steps"] += values["steps"][rows]
        for name, column in values.items():
            column[rows] = results[name]
    while not plan.model.delays and len(rows := _reopened(values)):
        again = _going_on(
            ensemble, take(values, rows), take(settings, rows), clock[rows], limit[rows]
        )
        results = run(rows, *again, first=False)
        results["stiff"] = np.maximum(results["stiff"], values["stiff"][rows])
        for name in values.keys() - {*_OF_THE_FIRST_RUN, *plan.measures.of_first_run}:
            fresh = (results["measured"] > 0) | (name in _OF_ANY_RUN)
            values[name][rows[fresh]] = results[name][fresh]
    if plan.model.discrete:  # an extension may end between two iterations
        values["end_time"] = np.floor(values["end_time"] + SLACK)
    for name, source in (("final", "first_position"), ("end_state", "last_position")):
        values[name] = wrapped(plan.model.periods, to_states(plan.positive, values[source]))
        values[f"log_{name}"] = np.where(plan.positive, values[source], np.nan)
    return values


def _first_scales(plan: Plan, points: Points) -> Scales:
    """Runs that are to be grouped share a section, since their landmarks lie on it."""
    end = points.clock + plan.lengths(points.params).first_run
    scales = scales_of(plan.job, points.params, points.position, end)
    if "attractor" not in plan.measures.names:
        return scales
    common = to_position(plan.positive, np.tile([*plan.inputs.initial.values()], (len(end), 1)))
    return scales._replace(weights=scales_of(plan.job, points.params, common, end).weights)


def _given_up(values: Values, tolerances: Tolerances) -> Rows:
    """Also loose runs that end undecided or fail, but for long failures that no rounding caused."""
    single, loose = tolerances.mixed, (values["rtol"] > tolerances.rtol) & (values["sound"] > 0)
    failed = (values["status"] != Status.OK) & (single | (values["steps"] < FIRST_LOOK))
    failed &= single | (values["status"] != Status.MAX_STEPS)
    undecided = loose & (values["regime"] == Regime.UNDECIDED)
    return np.flatnonzero(failed | undecided | (values["given_up"] > 0))


def _reopened(values: Values) -> Rows:
    """The points that have time left, and are undecided after a second look."""
    if "regime" not in values:
        return np.zeros(0, np.intp)
    has_time = (values["sound"] > 0) & (values["is_final"] == 0)
    return np.flatnonzero(has_time & (values["regime"] == Regime.UNDECIDED))


def _going_on(
    ensemble: EnsembleRunner, values: Values, settings: Settings, clock: Floats, limit: Floats
) -> tuple[State, Settings]:
    """A fresh window from where each ended, to three times its age."""
    plan, now, peak = ensemble.plan, values["end_time"], values["peak"]
    far = now + 2 * (now - clock)
    scales = changed(settings.scales, sizes=peak)
    if "attractor" not in plan.measures.names:
        scales = scales._replace(weights=section_weights(peak))
    end = np.where(1.25 * (far - clock) < limit - clock, far, limit)
    settings = changed(settings, begin=now, since=now, end=end, scales=scales)
    state = ensemble.integrator.stepper.start(values["last_position"], settings, now, peak)
    memory = state.memories["regime"]
    record = np.where(peak > 0, to_position(plan.positive, peak), memory.record)
    state.memories["regime"] = memory._replace(record=record)
    return changed(state, steps=values["steps"]), settings
