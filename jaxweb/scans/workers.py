"""Computes chunks on this machine: on all its cores, or on each of its GPUs."""

import threading
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxweb.engines import Sample, integrator_for
from jaxweb.engines.integrator import Report
from jaxweb.scans import sweeps
from jaxweb.scans.plan import Plan
from jaxweb.scans.readout import Values
from jaxweb.scans.running import Runner
from jaxweb.scans.space import Region, region_size
from jaxweb.stepping.flow import to_position

Results = Generator[tuple[Region, Values], None, None]


class Request(NamedTuple):
    """A scan, and how the user wants it run."""

    plan: Plan
    engine: str
    solver: Any
    threads: int


class Workers(Protocol):
    """`engine` and `solver` are what the request came to. `slots` chunks can run at once."""

    engine: str
    solver: str
    slots: int

    def results(self, chunks: Iterator[Region], report: Report) -> Results:
        """Each chunk's values, in any order. `report` hears of points done in unfinished chunks."""


class LocalWorkers:
    def __init__(self, request: Request, gpus: int | None = None) -> None:
        plan = request.plan
        swept = plan.space.shape[plan.space.names.index(plan.sweep)] if plan.sweep else 1
        integrator = integrator_for(
            plan.job,
            request.engine,
            request.solver,
            points=plan.space.size // swept,
            sample=Sample(*plan.sample),
            gpus=gpus,
        )
        may_switch = request.solver is None or request.solver == "auto"
        self.engine, self.slots = integrator.engine, integrator.devices
        self.solver = "auto" if may_switch else integrator.stepper.method.name
        self._runner = Runner(plan, integrator, request.threads, may_switch)

    def compute(self, region: Region, report: Report) -> Values:
        plan = self._runner.plan
        params, starts = plan.inputs.rows(plan.space.columns(region), region_size(region))
        position = to_position(plan.positive, starts)
        if plan.sweep:
            return sweeps.sweep(self._runner, region, params, position, report)
        return self._runner.run(params, position, np.zeros(len(params)), report)

    def results(self, chunks: Iterator[Region], report: Report) -> Results:
        if self.slots > 1:
            yield from _in_threads(self.compute, chunks, self.slots, report)
        else:
            yield from ((region, self.compute(region, report)) for region in chunks)


def _in_threads(
    compute: Callable[[Region, Report], Values],
    chunks: Iterator[Region],
    slots: int,
    report: Report,
) -> Results:
    """A thread takes the next chunk as soon as it is free, so a faster GPU does more of them."""
    running: dict[Future[Values], tuple[Region, list[int]]] = {}
    stopped = threading.Event()

    def work(region: Region, tally: list[int]) -> Values:
        def count(finished: int) -> None:
            tally[0] = finished
            if stopped.is_set():
                raise CancelledError

        return compute(region, count)

    with ThreadPoolExecutor(slots) as pool:
        try:
            while True:
                for region in islice(chunks, 2 * slots - len(running)):
                    tally = [0]
                    running[pool.submit(work, region, tally)] = region, tally
                if not running:
                    return
                for future in wait(running, 0.1, FIRST_COMPLETED).done:
                    yield running.pop(future)[0], future.result()
                report(sum(tally[0] for _, tally in running.values()))
        finally:
            stopped.set()
            pool.shutdown(cancel_futures=True)
