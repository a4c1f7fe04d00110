"""The diffrax engine: the step under `jax.vmap`, compiled by XLA, on every JAX device.

A worker holds a fixed number of lanes, so a point's arithmetic is the same in any company. It
launches a bounded number of steps at a time and refills the finished lanes in between, so a slow
point holds up only its own lane, and Ctrl-C is heard.
"""

import threading
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.engines.integrator import FlatStep, Report
from jaxweb.stepping.flow import Floats

_CPU_LANES, _ACCELERATOR_LANES = 32, 8192
_IMPLICIT_CPU_LANES = 2  # LAPACK solves lane by lane, so more gain little, and idle ones cost
_MOST_STEPS = 128  # in a launch
_LAUNCH_SECONDS = 0.25


class VmappedRunner:
    def __init__(self, step: FlatStep, carry_size: int, fixed_size: int, *, implicit: bool) -> None:
        self._cpu_lanes = _IMPLICIT_CPU_LANES if implicit else _CPU_LANES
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
            stepped, ends, writes = jax.vmap(self._step)(carry, fixed)
            written = []
            for log, (when, row, values) in zip(logs, writes, strict=True):
                row = jnp.where(when & ~done & (row >= 0), row, log.shape[1]).astype(int)
                written.append(log.at[lanes, row].set(values, mode="drop"))
            return count + 1, jnp.where(done[:, None], carry, stepped), done | ends, written

        def unfinished(loop: tuple[Any, ...]) -> Array:
            return (loop[0] < limit) & ~jnp.all(loop[2])

        return jax.lax.while_loop(unfinished, body, (0, carry, done, logs))[1:]

    def run(
        self, carry: Floats, fixed: Floats, log_rows: Sequence[int], *, threads: int, report: Report
    ) -> tuple[Floats, list[Floats]]:
        shapes = zip(log_rows, self.log_sizes, strict=True)
        batch = _Batch(carry.copy(), fixed, [np.full((len(carry), *s), np.nan) for s in shapes])
        devices = jax.local_devices()
        on_cpu = devices[0].platform == "cpu"
        lanes = self._cpu_lanes if on_cpu else _ACCELERATOR_LANES
        workers = min(max(threads if on_cpu else 1, len(devices)), -(-len(carry) // lanes))
        pool = ThreadPoolExecutor(max(workers, 1))
        try:
            running = [
                pool.submit(self._work, batch, devices[i % len(devices)], lanes)
                for i in range(workers)
            ]
            while wait(running, 0.1).not_done:
                report(batch.finished)
            for worker in running:
                worker.result()
        finally:
            batch.cancelled = True
            pool.shutdown(wait=False)  # a worker may be inside XLA's compiler
        report(len(carry))
        return batch.carry, batch.logs

    def _work(self, batch: "_Batch", device: Any, lanes: int) -> None:
        held = np.full(lanes, -1)
        carry, fixed = (np.repeat(rows[:1], lanes, axis=0) for rows in (batch.carry, batch.fixed))
        logs = [np.empty((lanes, *log.shape[1:])) for log in batch.logs]
        limit = 8
        while not batch.cancelled:
            free = np.flatnonzero(held < 0)
            points = batch.take(len(free))
            free = free[: len(points)]
            held[free], carry[free], fixed[free] = points, batch.carry[points], batch.fixed[points]
            for log in logs:
                log[free] = np.nan
            if (held < 0).all():
                return
            began = time.perf_counter()
            launched = self._launch(*jax.device_put((carry, fixed, held < 0, logs), device), limit)
            carry, done, logs = jax.tree.map(np.array, launched)
            quick = time.perf_counter() - began < _LAUNCH_SECONDS
            limit = min(2 * limit, _MOST_STEPS) if quick else max(limit // 2, 1)
            ended = np.flatnonzero(done & (held >= 0))
            batch.store(held[ended], carry[ended], [log[ended] for log in logs])
            held[ended] = -1


class _Batch:
    """The points of one run, which the workers share."""

    def __init__(self, carry: Floats, fixed: Floats, logs: list[Floats]) -> None:
        self.carry, self.fixed, self.logs = carry, fixed, logs
        self.taken = self.finished = 0
        self.cancelled = False
        self._lock = threading.Lock()

    def take(self, count: int) -> np.ndarray:
        with self._lock:
            first, self.taken = self.taken, min(self.taken + count, len(self.carry))
            return np.arange(first, self.taken)

    def store(self, points: np.ndarray, carry: Floats, logs: list[Floats]) -> None:
        with self._lock:
            self.carry[points] = carry
            for whole, part in zip(self.logs, logs, strict=True):
                whole[points] = part
            self.finished += len(points)
