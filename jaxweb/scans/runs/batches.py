"""Cuts a chunk of points into batches that fit in memory, and gathers their results."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from jaxweb.engines import Integrator
from jaxweb.engines.integrator import Report
from jaxweb.scans.plans.plan import Plan
from jaxweb.scans.plans.variables import MEASURES, VARIABLES
from jaxweb.scans.runs.mean_derivatives import add_mean_derivatives
from jaxweb.scans.runs.readout import Values
from jaxweb.scans.runs.stretches import Batch, Points
from jaxweb.scans.runs.threads import in_threads
from jaxweb.stepping.flow import Floats

_BATCH_BYTES, _GPU_BATCH_BYTES = 64e6, 512e6
_MOST_AT_ONCE, _WORTH_A_BATCH = 4, 1024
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
    plan: Plan
    integrator: Integrator
    threads: int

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
            points = Points(rows, params[rows], position[rows], clock[rows])
            Batch(plan, self.integrator, self.threads, _Progress(report), values).run(points)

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
            from jaxweb.scans.runs.floquet import add_floquet  # SciPy takes half a second to import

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
