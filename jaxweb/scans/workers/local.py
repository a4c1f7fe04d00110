"""Computes chunks on this machine: on all its cores, or on each of its GPUs."""

from collections.abc import Generator, Iterator
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

from jaxweb.arrays import Values
from jaxweb.engines import Integrator, Sample, Workload, integrator_for
from jaxweb.engines.integrator import Report
from jaxweb.jax_setup import standard_jax
from jaxweb.notices import notice
from jaxweb.scans.plans.plan import Plan
from jaxweb.scans.runs.batches import Runner
from jaxweb.scans.runs.ensemble import EnsembleRunner
from jaxweb.scans.runs.threads import in_threads
from jaxweb.stepping.state import Settings, State


class Task(Protocol):
    """Work for a worker, which may be sent to another machine."""

    def run(self, runner: Runner, report: Report) -> Any: ...


AnyTask = TypeVar("AnyTask", bound=Task)
Results = Generator[tuple[AnyTask, Any], None, None]


class Request(NamedTuple):
    """A scan, and how the user wants it run."""

    plan: Plan
    engine: str
    solver: Any
    threads: int


class Workers(Protocol):
    """`engine`, `solver` and `precision` are what the request came to.

    So many tasks as `slots` can run at once.
    """

    engine: str
    solver: str
    precision: str
    slots: int

    def results(self, tasks: Iterator[AnyTask], report: Report) -> Results[AnyTask]:
        """Each task's result, in any order. `report` hears of points done in unfinished tasks."""


class LocalWorkers:
    @standard_jax()
    def __init__(self, request: Request, gpus: int | None = None) -> None:
        plan = request.plan
        swept = plan.space.shape[plan.space.names.index(plan.sweep)] if plan.sweep else 1

        def compile(variant: Plan) -> Integrator:
            sample = Sample(*(variant.rows or plan.sample), partial(_short_runs, variant))
            times = plan.first_run, plan.max_time * ("regime" in plan.measures.names)
            mixed = plan.tolerances.mixed and not variant.structure.fed
            could_mix = bool(plan.tolerances.loose_rtol) and not (mixed or variant.structure.fed)
            devices = request.threads, gpus
            work = Workload(plan.run_count // swept, *times, *devices, sample, could_mix)
            return integrator_for(variant.job, request.engine, request.solver, work, mixed=mixed)

        self._runner = Runner(plan, compile, request.threads)
        integrator = self._runner.integrator
        may_switch = request.solver is None or request.solver == "auto"
        self.engine, self.slots = integrator.engine, integrator.devices
        self.solver = "auto" if may_switch else integrator.method.name
        stays_wide = self.engine == "diffrax" or not (
            integrator.single or integrator.method.implicit
        )
        self.precision = "float64" if stays_wide else plan.tolerances.precision
        if integrator.loose:
            self.precision = "mixed"
        elif plan.tolerances.mixed and self.engine != "diffrax":
            notice("computing in float64 alone, which an inflow or the stiff solver needs")

    @standard_jax()
    def compute(self, task: Task, report: Report) -> Any:
        return task.run(self._runner, report)

    def results(self, tasks: Iterator[AnyTask], report: Report) -> Results[AnyTask]:
        if self.slots > 1:
            yield from in_threads(self.compute, tasks, self.slots, report)
        else:
            yield from ((task, self.compute(task, report)) for task in tasks)


def _short_runs(
    plan: Plan, integrator: Integrator, state: State, settings: Settings, budget: int
) -> Values:
    """Through the scan's own monitor, with its checks and extensions."""
    ensemble = EnsembleRunner(plan, integrator, plan.running.of_first_pass, 1, lambda count: None)
    return ensemble.run(state, settings, budget, max_time=2 * settings.end, largest_budget=budget)
