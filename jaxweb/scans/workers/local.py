"""Computes chunks on this machine: on all its cores, or on each of its GPUs."""

from collections.abc import Generator, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxweb.arrays import Values
from jaxweb.engines import Integrator, Sample, integrator_for
from jaxweb.engines.integrator import Report
from jaxweb.jax_setup import standard_jax
from jaxweb.scans.inputs.grids import Region, region_size
from jaxweb.scans.plans.plan import Plan
from jaxweb.scans.runs import sweeps
from jaxweb.scans.runs.batches import Runner
from jaxweb.scans.runs.threads import in_threads
from jaxweb.stepping.coordinates.flow import to_position

Results = Generator[tuple[Region, Values], None, None]


class Request(NamedTuple):
    """A scan, and how the user wants it run."""

    plan: Plan
    engine: str
    solver: Any
    threads: int


class Workers(Protocol):
    """`engine`, `solver` and `precision` are what the request came to.

    So many chunks as `slots` can run at once.
    """

    engine: str
    solver: str
    precision: str
    slots: int

    def results(self, chunks: Iterator[Region], report: Report) -> Results:
        """Each chunk's values, in any order. `report` hears of points done in unfinished chunks."""


class LocalWorkers:
    @standard_jax()
    def __init__(self, request: Request, gpus: int | None = None) -> None:
        plan = request.plan
        swept = plan.space.shape[plan.space.names.index(plan.sweep)] if plan.sweep else 1

        def compile(variant: Plan) -> Integrator:
            return integrator_for(
                variant.job,
                request.engine,
                request.solver,
                points=plan.space.size // swept,
                sample=Sample(*(variant.rows or plan.sample)),
                gpus=gpus,
            )

        self._runner = Runner(plan, compile, request.threads)
        integrator = self._runner.integrator
        may_switch = request.solver is None or request.solver == "auto"
        self.engine, self.slots = integrator.engine, integrator.devices
        self.solver = "auto" if may_switch else integrator.method.name
        stays_wide = self.engine == "diffrax" or not (
            integrator.single or integrator.method.implicit
        )
        self.precision = "float64" if stays_wide else plan.tolerances.precision

    @standard_jax()
    def compute(self, region: Region, report: Report) -> Values:
        plan = self._runner.plan
        params, starts = plan.inputs.rows(plan.space.columns(region), region_size(region))
        position = to_position(plan.positive, starts)
        if plan.sweep:
            return sweeps.sweep(self._runner, region, params, position, report)
        return self._runner.run(params, position, np.zeros(len(params)), report)

    def results(self, chunks: Iterator[Region], report: Report) -> Results:
        if self.slots > 1:
            yield from in_threads(self.compute, chunks, self.slots, report)
        else:
            yield from ((region, self.compute(region, report)) for region in chunks)
