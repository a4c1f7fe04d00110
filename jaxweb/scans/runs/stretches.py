"""One batch of points: their starts, their lives in compiled code, and the rare second looks."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxweb.engines.integrator import take
from jaxweb.models.angles import wrapped
from jaxweb.scans.inputs.scales import off_removable_singularities, scales_of
from jaxweb.scans.plans.plan import Plan
from jaxweb.scans.runs.confirmation import Confirmation
from jaxweb.scans.runs.lives import Lives, Values
from jaxweb.stepping.flow import Floats, to_position, to_states
from jaxweb.stepping.observers.recurrence import section_weights
from jaxweb.stepping.state import Scales, Settings, State
from jaxweb.verdicts.regimes import Regime

Rows = NDArray[np.intp]

_OF_THE_FIRST_STRETCH = ("status", "first_position")
_OF_ANY_RUN = ("steps", "stiff", "peak", "sound")


class Points(NamedTuple):
    """The parameters, position and time that they start with."""

    params: Floats
    position: Floats
    clock: Floats


def run_batch(lives: Lives, points: Points) -> Values:
    """The review's results. The measures are meant where `measured` is above 0."""
    plan, scales = lives.plan, _first_scales(lives.plan, points)
    periods, clock = plan.forcing_periods(points.params), points.clock
    limit = clock + plan.times.longest(periods)
    times = clock + plan.transient, clock + plan.first_run
    settings = plan.tolerances.settings(points.params, periods, *times, scales)
    position = off_removable_singularities(plan.job, *points, scales)
    state = lives.integrator.stepper.start(position, settings)._replace(time=clock)

    def run(rows: Rows | slice, state: State, own: Settings, *, first: bool) -> Values:
        span = plan.first_run if first else float(np.max(own.end - own.begin))
        found = lives.run(
            state,
            own,
            plan.tolerances.budget(span, plan.first_run),
            first=first,
            max_time=limit[rows],
            stops_early=plan.stops_early,
        )
        found["refined"] = (
            np.zeros(state.position.shape, bool) if first else values["refined"][rows]
        )
        Confirmation(lives, found, own).of_all()
        return found

    values: Values = run(slice(None), state, settings, first=True)
    while len(rows := _reopened(values)):
        again = _going_on(lives, take(values, rows), take(settings, rows), clock[rows], limit[rows])
        found = run(rows, *again, first=False)
        found["stiff"] = np.maximum(found["stiff"], values["stiff"][rows])
        for name in values.keys() - _OF_THE_FIRST_STRETCH:
            fresh = (found["measured"] > 0) | (name in _OF_ANY_RUN)
            values[name][rows[fresh]] = found[name][fresh]
    for name, source in (("final", "first_position"), ("end_state", "last_position")):
        values[name] = wrapped(plan.model.periods, to_states(plan.positive, values[source]))
        values[f"log_{name}"] = np.where(plan.positive, values[source], np.nan)
    return values


def _first_scales(plan: Plan, points: Points) -> Scales:
    """Runs that are to be grouped share a section, since their landmarks lie on it."""
    end = points.clock + plan.first_run
    scales = scales_of(plan.job, points.params, points.position, end)
    if "attractor" not in plan.measures.names:
        return scales
    common = to_position(plan.positive, np.tile([*plan.inputs.initial.values()], (len(end), 1)))
    return scales._replace(weights=scales_of(plan.job, points.params, common, end).weights)


def _reopened(values: Values) -> Rows:
    """The points that have time left, and are undecided after a second look."""
    if "regime" not in values:
        return np.zeros(0, np.intp)
    has_time = (values["sound"] > 0) & (values["is_final"] == 0)
    return np.flatnonzero(has_time & (values["regime"] == Regime.UNDECIDED))


def _going_on(
    lives: Lives, values: Values, settings: Settings, clock: Floats, limit: Floats
) -> tuple[State, Settings]:
    """A fresh stretch from where each ended, to three times its age."""
    plan, now, peak = lives.plan, values["end_time"], values["peak"]
    far = now + 2 * (now - clock)
    scales = settings.scales._replace(sizes=peak)
    if "attractor" not in plan.measures.names:
        scales = scales._replace(weights=section_weights(peak))
    end = np.where(1.25 * (far - clock) < limit - clock, far, limit)
    settings = settings._replace(begin=now, since=now, end=end, scales=scales)
    state = lives.integrator.stepper.start(values["last_position"], settings)
    memory, *others = state.memories
    record = np.where(peak > 0, to_position(plan.positive, peak), memory.record)
    return state._replace(
        time=now,
        peak=peak[:, ~plan.positive],
        steps=values["steps"],
        memories=(memory._replace(record=record), *others),
    ), settings
