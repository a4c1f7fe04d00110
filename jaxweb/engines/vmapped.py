"""The diffrax engine: the step under `jax.vmap`, compiled by XLA, on every JAX device.

A worker holds a fixed number of lanes, so on a CPU a point's arithmetic is the same in any company.
It launches a bounded number of steps at a time and refills the finished lanes in between, so a slow
point holds up only its own lane, and Ctrl-C is heard. The lanes' rows stay on the device.
"""

import math
import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.engines.integrator import FlatStep, Report
from jaxweb.engines.lanes import DeviceLanes, HostLanes, is_host
from jaxweb.jax_setup import standard_jax
from jaxweb_kernels import RESULTS, CpuReviewer, LogRows, Next, Outcome, all_tables, first_logs

_CPU_LANES, _ACCELERATOR_LANES = 32, 8192
_CPU_NUMBERS = 2**16  # in all the lanes: a large model fills the vectors by itself
_IMPLICIT_CPU_LANES = 2  # LAPACK solves lane by lane, so more gain little, and idle ones cost
_LANE_BYTES = 2**28  # for all the lanes of an accelerator
_MOST_STEPS = 128  # in a launch
_LAUNCH_SECONDS = 0.25


class _Batch:
    """The points of one run, which the workers share. Tables after the `given` start as `fill`."""

    def __init__(self, tables: list[Floats], given: int, fill: float) -> None:
        self.tables, self.given, self.fill = tables, given, fill
        self.left = np.zeros(len(tables[0]), bool)
        self.taken = self.finished = 0
        self.cancelled = False
        self._lock = threading.Lock()

    def take(self, count: int) -> np.ndarray:
        with self._lock:
            first, self.taken = self.taken, min(self.taken + count, len(self.left))
            return np.arange(first, self.taken)

    def store(self, points: np.ndarray, rows: dict[int, Floats], *, left: bool) -> None:
        with self._lock:
            for number, taken in rows.items():
                self.tables[number][points] = taken
            self.left[points] = left
            self.finished += len(points)


class VmappedRunner:
    def __init__(self, step: FlatStep, carry_size: int, fixed_size: int, *, implicit: bool) -> None:
        fitting = np.clip(_CPU_NUMBERS // carry_size, _IMPLICIT_CPU_LANES, _CPU_LANES)
        self._cpu_lanes = _IMPLICIT_CPU_LANES if implicit else int(fitting)
        self._step = jax.jit(step)
        _, _, logs = jax.eval_shape(self._step, np.zeros(carry_size), np.zeros(fixed_size))
        self.log_sizes = [log.values.size for log in logs]
        self._launch = jax.jit(self._steps, donate_argnums=3)

    def _steps(
        self, carry: Array, fixed: Array, done: Array, logs: list[Array], limit: Array
    ) -> tuple[Array, Array, list[Array]]:
        lanes = jnp.arange(len(carry))

        def body(loop: tuple[Any, ...]) -> tuple[Any, ...]:
            count, carry, done, logs = loop
            stepped, ends, writes = jax.vmap(self._step)(carry, fixed, logs[-1])
            written = []
            for log, (when, row, values) in zip(logs, writes, strict=True):
                row = jnp.where(when & ~done & (row >= 0), row, log.shape[1]).astype(int)
                written.append(log.at[lanes, row].set(values, mode="drop"))
            return count + 1, jnp.where(done[:, None], carry, stepped), done | ends, written

        def unfinished(loop: tuple[Any, ...]) -> Array:
            return (loop[0] < limit) & ~jnp.all(loop[2])

        return jax.lax.while_loop(unfinished, body, (0, carry, done, logs))[1:]

    def run(
        self, carry: Floats, fixed: Floats, log_rows: LogRows, *, threads: int, report: Report
    ) -> tuple[Floats, list[Floats]]:
        logs = first_logs(len(carry), log_rows, self.log_sizes)
        given = 2 + len(logs) * any(np.ndim(rows) for rows in log_rows)
        batch = _Batch([carry.copy(), np.array(fixed), *logs], given, fill=np.nan)
        self._on_workers(batch, None, threads, report)
        return batch.tables[0], logs

    def run_reviewed(
        self, reviewer: CpuReviewer, given: Sequence[Floats], *, threads: int, report: Report
    ) -> Outcome:
        batch = _Batch(all_tables(reviewer.review, given), given=len(given), fill=0.0)
        self._on_workers(batch, reviewer, threads, report)
        left = np.flatnonzero(batch.left)
        return Outcome(batch.tables[RESULTS], left, [table[left] for table in batch.tables])

    def _on_workers(
        self, batch: _Batch, reviewer: CpuReviewer | None, threads: int, report: Report
    ) -> None:
        devices, points = jax.local_devices(), len(batch.left)
        lanes, on_host = self._cpu_lanes, is_host(devices[0])
        if not on_host:  # a power of 4, so that few sizes are compiled
            row_bytes = sum(table[:1].nbytes for table in batch.tables)
            wanted = min(points, _ACCELERATOR_LANES, max(_LANE_BYTES // row_bytes, 1))
            lanes = min(4 ** math.ceil(math.log2(wanted) / 2), _ACCELERATOR_LANES)
        workers = min(max(threads if on_host else 1, len(devices)), -(-points // lanes))
        pool = ThreadPoolExecutor(max(workers, 1))
        try:
            running = [
                pool.submit(self._work, batch, reviewer, devices[i % len(devices)], lanes)
                for i in range(workers)
            ]
            while wait(running, 0.1).not_done:
                report(batch.finished)
            for worker in running:
                worker.result()
        finally:
            batch.cancelled = True
            pool.shutdown(wait=False)  # a worker may be inside XLA's compiler
        report(points)

    @standard_jax()
    def _work(
        self, batch: _Batch, reviewer: CpuReviewer | None, device: jax.Device, count: int
    ) -> None:
        held, limit, first_log = np.full(count, -1), 8, len(batch.tables) - len(self.log_sizes)
        lanes = (HostLanes if is_host(device) else DeviceLanes)(batch.tables, count, device)
        while not batch.cancelled:
            free = np.flatnonzero(held < 0)
            points = batch.take(len(free))
            if len(points):
                held[free[: len(points)]] = points
                given = [table[points] for table in batch.tables[: batch.given]]
                lanes.admit(free[: len(points)], given, batch.fill)
            if (held < 0).all():
                return
            began, tables = time.perf_counter(), lanes.tables
            idle = jax.device_put(held < 0, device)  # a launch follows its arguments to a device
            carry, done, logs = self._launch(*tables[:2], idle, tables[first_log:], limit)
            lanes.keep([carry, *tables[1:first_log], *logs])
            paused = np.flatnonzero(np.asarray(done) & (held >= 0))
            quick = time.perf_counter() - began < _LAUNCH_SECONDS
            limit = min(2 * limit, _MOST_STEPS) if quick else max(limit // 2, 1)
            if not len(paused):
                continue
            following = np.full(len(paused), Next.LEAVE)
            if reviewer:
                following = lanes.review(reviewer, paused)
            for way, wanted in ((Next.END, [RESULTS]), (Next.LEAVE, range(len(tables)))):
                if len(bound := paused[following == way]):
                    batch.store(held[bound], lanes.rows(bound, wanted), left=way == Next.LEAVE)
                    held[bound] = -1
