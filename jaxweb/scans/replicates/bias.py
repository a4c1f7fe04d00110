"""Measures the step's bias: a sample of a noisy scan is run at half the step, on the same paths."""

import json
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxweb.arrays import Floats, Values
from jaxweb.engines.integrator import Report
from jaxweb.notices import notice
from jaxweb.scans.measures.tallies import Moments, averaged
from jaxweb.scans.plans.plan import Plan
from jaxweb.scans.runs.batch_run import points_of
from jaxweb.scans.runs.batches import Runner
from jaxweb.scans.workers.local import Workers
from jaxweb.stepping.status import Status

_SHARE, _FEWEST, _MOST = 0.01, 16, 1024  # of the scan's runs
_SIGNIFICANT, _NOTABLE = 3.5, 0.02  # standard errors; of a quantity's size


@dataclass(frozen=True)
class _Pairs:
    """A `Task`. It gives each quantity by (step, run)."""

    count: int

    def run(self, runner: Runner, report: Report) -> Values:
        plan = runner.plan
        rows = plan.inputs.rows(plan.space.sample(self.count), self.count)
        params, starts = (np.vstack([x, x]) for x in rows)
        replicate, refinement = np.tile(np.arange(self.count), 2), np.repeat([1.0, 2.0], self.count)
        values = runner.run(
            points_of(plan, params, starts, replicate, refinement), lambda _: report(0)
        )
        names = averaged(plan.measures.variables, plan.measures.first_times)
        compared = {name: values[name] for name in names if not name.startswith("log_")}
        sound = np.isin(values["status"], [Status.OK, Status.STOPPED])
        for name in plan.measures.first_times:
            del compared[f"{name}_state"]
            compared[f"{name}_probability"] = np.where(sound, values[name] < np.inf, np.nan)
            time = np.fmin(values[name], values["end_time"])
            compared[f"{name}_restricted_mean"] = np.where(sound, time, np.nan)
        return {name: x.reshape(2, self.count, -1) for name, x in compared.items()}


def step_bias(plan: Plan, workers: Workers, begun: Mapping[str, Any]) -> dict[str, str]:
    """The attribute that holds, for each quantity, its mean change and that one's standard error.

    Of a quantity with several entries, it is that of the entry which changes most surely.
    """
    if "step_bias" in begun:
        return {"step_bias": begun["step_bias"]}
    if not plan.paths or plan.model.discrete or begun:
        return {}
    task = _Pairs(int(np.clip(_SHARE * plan.run_count, _FEWEST, _MOST)))
    with closing(workers.results(iter([task]), lambda done: None)) as results:
        ((_, pairs),) = results
    changes = {name: change for name, pair in pairs.items() if (change := _change(*pair))}
    for name, (mean, error, size) in changes.items():
        # An extreme is that of the steps' ends, and widens with any finer step.
        if not name.endswith(("_min", "_max")) and abs(mean) > max(
            _SIGNIFICANT * error, _NOTABLE * size
        ):
            notice(
                f"half the step changes {name} by {-mean:.2g} ± {error:.1g} in {task.count} runs; "
                f"lower step, which is {plan.paths.step:g}"
            )
    rounded = {name: [float(f"{x:.3g}") for x in change[:2]] for name, change in changes.items()}
    return {"step_bias": json.dumps(rounded)}


@np.errstate(all="ignore")
def _change(coarse: Floats, fine: Floats) -> tuple[float, float, float] | None:
    """With the quantity's size."""
    known = np.isfinite(coarse - fine)
    change, size = (Moments.of(np.where(known, x, np.nan).T) for x in (coarse - fine, np.abs(fine)))
    sureness = np.nan_to_num(np.abs(change.mean) / change.standard_error)
    entry = np.where(change.count > 1, sureness, -1).argmax()
    if change.count[entry] < 2:
        return None
    return float(change.mean[entry]), float(change.standard_error[entry]), float(size.mean[entry])
