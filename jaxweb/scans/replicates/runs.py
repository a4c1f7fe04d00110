"""Runs all the replicates of some points, and keeps only their summary."""

import numpy as np

from jaxweb.arrays import Floats, Values
from jaxweb.engines.integrator import Report
from jaxweb.scans.measures.tallies import BLOCK, Tally
from jaxweb.scans.runs.batch_run import points_of
from jaxweb.scans.runs.batches import Runner

_RUNS_AT_ONCE, _ON_A_GPU = 2**14, 2**17


def summed_runs(runner: Runner, params: Floats, starts: Floats, report: Report) -> Values:
    plan, parts = runner.plan, []
    replicates = plan.run_count // plan.space.size
    most = _ON_A_GPU if runner.integrator.engine == "cuda" else _RUNS_AT_ONCE
    together = min(replicates, most)
    for first in range(0, len(params), most // together):
        points = np.arange(first, min(first + most // together, len(params)))
        tally, lengths = (
            Tally(plan.measures.variables, plan.measures.first_times),
            plan.lengths(params[points]),
        )
        for begin in range(0, replicates, together):
            numbers = np.arange(begin, min(begin + together, replicates))
            rows = points.repeat(len(numbers))
            given = points_of(plan, params[rows], starts[rows], np.tile(numbers, len(points)))
            values = runner.run(given, lambda _, done=first: report(done))  # type: ignore[misc]
            runs = {
                n: x.reshape(len(points), len(numbers), *x.shape[1:]) for n, x in values.items()
            }
            for block in range(0, len(numbers), BLOCK):
                tally.add(
                    {n: x[:, block : block + BLOCK] for n, x in runs.items()}, lengths.first_run
                )
        parts.append(tally.summary())
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
