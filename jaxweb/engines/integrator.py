"""Joins a stepper, which works on pytrees, to an engine, which works on rows of floats."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from copy import copy
from functools import partial
from typing import NamedTuple, Protocol

import jax
import numpy as np
from jax import Array

from jaxweb.arrays import Floats, Mask, Rows, Values
from jaxweb.engines.rows import RowLayout
from jaxweb.errors import EngineError
from jaxweb.stepping.history.rows import LOG
from jaxweb.stepping.methods.method import Method
from jaxweb.stepping.observer import Log
from jaxweb.stepping.state import Settings, State
from jaxweb.stepping.step import Stepper
from jaxweb.stepping.trees import Tree
from jaxweb_kernels import CpuReviewer, GpuError, LogRows, Outcome, narrow, recall

Report = Callable[[int], None]
FlatStep = Callable[..., tuple[Array, Array, list[Log]]]


class Runner(Protocol):
    """Repeats a step on each row of `carry` until it is done. Log rows never written are NaN."""

    log_sizes: list[int]

    def run(
        self, carry: Floats, fixed: Floats, log_rows: LogRows, *, threads: int, report: Report
    ) -> tuple[Floats, list[Floats]]: ...

    def run_reviewed(
        self, reviewer: CpuReviewer, given: Sequence[Floats], *, threads: int, report: Report
    ) -> Outcome: ...


def from_count(done: int, report: Report) -> Report:
    """The report of a further run, after so many points are done."""
    return lambda finished: report(int(done) + finished)


def take(tree: Tree, rows: Rows | Mask | slice | int) -> Tree:
    return jax.tree.map(lambda leaf: leaf[rows], tree)


def merge(state: State, logs: Values, rows: Rows, later: State, later_logs: Values) -> None:
    """Write a further run of these points into the records of all."""
    for whole, part in zip(jax.tree.leaves(state), jax.tree.leaves(later), strict=True):
        whole[rows] = part
    for name, more in later_logs.items():
        point, row = np.nonzero(~np.isnan(more[:, :, :1]).all(axis=2))
        logs[name][rows[point], row] = more[point, row]


class CompiledMonitor(NamedTuple):
    compiled: CpuReviewer
    limits: RowLayout
    results: RowLayout


class Integrator:
    """A stepper compiled for one engine. So many threads as `devices` can use it at once."""

    devices = 1
    loose: "Integrator | None" = None  # for the loose runs, where those are in float32

    def __init__(
        self,
        engine: str,
        stepper: Stepper,
        method: Method,
        param_count: int,
        build: Callable[[FlatStep, int, int], Runner],
    ) -> None:
        self.engine, self.stepper, self.method = engine, stepper, method
        settings = stepper.plain_settings(np.ones((1, param_count)), np.ones(1))
        state = stepper.start(np.zeros((1, len(stepper.flow.positive))), settings)
        self.example: tuple[State, Settings] = take((state, settings), 0)
        self._carry, self._fixed = map(RowLayout, self.example)
        self.runner = self.on_host = build(self._step, self._carry.size, self._fixed.size)
        logs = zip(stepper.log_rows().items(), self.runner.log_sizes, strict=True)
        self.log_shapes = {name: (rows, size) for (name, rows), size in logs}
        self.row_bytes = 8 * (self._carry.size + self._fixed.size)
        self.log_bytes = 8 * sum(rows * size for rows, size in self.log_shapes.values())

    @property
    def single(self) -> bool:
        return self.stepper.flow.arithmetic.narrow is narrow

    def moved(self, engine: str, runner: Runner, devices: int = 1) -> "Integrator":
        """This integrator with another runner of the same step. It keeps the one `on_host`."""
        other = copy(self)
        other.engine, other.runner, other.devices = engine, runner, devices
        return other

    def _step(
        self, carry: Array, fixed: Array, last_log: Array | None = None
    ) -> tuple[Array, Array, list[Log]]:
        """An engine without a kernel gives the point's last log, which may be its history."""

        def row_of_history(row: Array) -> Array:
            ring = self.stepper.dynamics.ring
            assert ring
            if last_log is None:
                return recall((ring.rows, ring.width), row)
            return last_log.at[row.astype(int)].get(mode="clip")

        given = self._carry.parted(carry), self._fixed.parted(fixed)
        state, done, logs = self.stepper.step(*given, row_of_history)
        return self._carry.joined(state), done, [logs[name] for name in self.stepper.log_rows()]

    def monitored(
        self,
        monitor: CompiledMonitor,
        state: State,
        settings: Settings,
        limits: object,
        threads: int,
        report: Report,
    ) -> Values:
        """Run every point until the monitor ends it, and give the results."""
        layouts = self._carry, self._fixed, monitor.limits
        pairs = zip(layouts, (state, settings, limits), strict=True)
        given = [layout.pack(tree, len(state.time)) for layout, tree in pairs]
        with _engine_errors():
            return monitor.results.unpack(self._results(monitor, given, threads, report))

    def _results(
        self, monitor: CompiledMonitor, given: list[Floats], threads: int, report: Report
    ) -> Floats:
        run = partial(self.runner.run_reviewed, monitor.compiled, threads=threads)
        results, rows, tables = run(given, report=report)
        if len(rows):  # the last few of a GPU's points
            run = partial(self.on_host.run_reviewed, monitor.compiled, threads=threads)
            results[rows] = run(tables, report=from_count(len(results) - len(rows), report)).results
        return results

    def advance(
        self,
        state: State,
        settings: Settings,
        threads: int,
        report: Report = lambda finished: None,
        *,
        log_rows: Mapping[str, int | Floats] | None = None,
    ) -> tuple[State, Values]:
        """Run every point until it ends, fails or pauses. Leaves have the points first.

        `log_rows` names the logs that are wanted, with the number of their first rows to keep.
        A run with delays that goes on needs its history there, as the array that it was left in.
        """
        points = len(state.time)
        carry, fixed = self._carry.pack(state, points), self._fixed.pack(settings, points)
        log_rows = self.stepper.log_rows() if log_rows is None else log_rows
        rows = [
            log_rows.get(name, rows if name == LOG else 1)
            for name, (rows, _) in self.log_shapes.items()
        ]
        with _engine_errors():
            carry, logs = self.runner.run(carry, fixed, rows, threads=threads, report=report)
        return self._carry.unpack(carry), dict(zip(self.log_shapes, logs, strict=True))


@contextmanager
def _engine_errors() -> Iterator[None]:
    try:
        yield
    except GpuError as fault:
        raise EngineError(f"The cuda engine stopped, as {fault}.") from fault
