"""Sweeps an axis up and down, starting each value from where the one before ended."""

import numpy as np

from jaxweb.arrays import Floats, Values
from jaxweb.engines.integrator import Report, from_count, take
from jaxweb.scans.inputs.grids import Region, region_shape
from jaxweb.scans.runs.batch_run import Points
from jaxweb.scans.runs.batches import Runner
from jaxweb.stepping.history.rows import NODES

# A species that was dying out re-enters each run at this share of its default start. Otherwise it
# could be too rare to invade within the run where it is able to, which would mimic hysteresis.
_REENTRY = np.log(1e-10)
_ABSENT = -1e4


def sweep(runner: Runner, region: Region, starts: Points, report: Report) -> Values:
    """The results of a region that holds the whole of the swept axis and both directions."""
    plan, params, position = runner.plan, starts.params, starts.position
    axis = plan.space.names.index(str(plan.sweep))
    rising = np.argsort(plan.space.dimensions[axis].index, kind="stable")
    points = np.moveaxis(np.arange(len(params)).reshape(region_shape(region)), axis, 0)
    up, down = points[rising, ..., 0], points[rising[::-1], ..., 1]
    stages = np.stack([up, down], axis=-1).reshape(len(rising), -1)
    start, clock = position[stages[0]], np.zeros(stages.shape[1])
    defaults = np.abs([*plan.model.states.values()])
    reentry, parts = _REENTRY + np.log(np.where(defaults > 0, defaults, defaults.max() or 1)), []
    history = np.zeros((len(start), 1 + len(NODES) * start.shape[1]))
    for stage, rows in enumerate(stages):
        going_on = take(starts, rows)._replace(position=start, clock=clock)
        going_on = going_on._replace(paths=history) if plan.model.delays else going_on
        values = runner.run(going_on, from_count(stage * len(rows), report))
        parts.append(values)
        last = values["last_position"]
        last = np.where(plan.positive & np.isfinite(last), np.maximum(last, reentry), last)
        start = np.where(np.isnan(last), position[rows], last)  # a failed run starts afresh
        if plan.model.delays:
            history = history_path(values["last_history"], start - values["last_position"])
        # The forcing carries on in phase, also where its period is what changes.
        if stage + 1 < len(stages):
            now, following = (
                plan.inputs.forcing_periods(params[r]) for r in stages[stage : stage + 2]
            )
            with np.errstate(all="ignore"):
                clock = np.nan_to_num(values["end_time"] / now % 1 * following, posinf=0)
    order = np.argsort(stages.ravel())
    return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}


@np.errstate(invalid="ignore")
def history_path(positions: Floats, raised: Floats) -> Floats:
    """A `Ring`'s path. A species that is `raised` to its re-entry is so in all its history."""
    values = np.where(np.isneginf(positions), _ABSENT, positions).reshape(
        len(raised), len(NODES), -1
    )
    values += np.where(np.isfinite(raised), raised, 0.0)[:, None]
    coefficients = np.linalg.solve(
        np.polynomial.chebyshev.chebvander(NODES, len(NODES) - 1), values
    )
    known = ~np.isnan(positions).any(axis=1)
    return np.column_stack([known, np.nan_to_num(coefficients).reshape(len(raised), -1)])
