"""Runs a program on CUDA GPUs, in launches of bounded length."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import cycle
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from jaxweb_kernels.cuda import loop, services
from jaxweb_kernels.cuda.driver import BLOCK, Gpu, LoadedKernel, Workspace
from jaxweb_kernels.cuda.ptx import to_ptx
from jaxweb_kernels.cuda.streams import Streams
from jaxweb_kernels.errors import GpuError
from jaxweb_kernels.program import Floats, LogRows, Program
from jaxweb_kernels.routines.assembly import Shape
from jaxweb_kernels.routines.review import LOGS, NOTES, RESULTS, Outcome, Review, directory

if TYPE_CHECKING:
    from jaxweb_kernels.cpu.reviewer import CpuReviewer

# While some streams copy, or run their last few points, the others fill the GPU.
STREAMS = 4
# A core takes a lone point's step several times as fast as a GPU does. So the last points of a run
# are handed back: so many for each thread of the host, and at most this share.
_STRAGGLERS, _STRAGGLERS_SHARE = 16, 1 / 128

# A launch cannot be interrupted, and a GPU that drives a screen kills one after a few seconds.
_LAUNCH_SECONDS = 0.05
_FIRST_STEPS, _MOST_STEPS = 16, 8192
_REVIEW_BYTES = 256e6  # of scratch space, which limits the threads of a review
_ALL_ONES = 0xFF  # in every byte, this makes NaN of a float and -1 of an integer

Report = Callable[[int], None]
Result = TypeVar("Result")


class CudaKernel:
    """Each run takes a free stream, so as many threads as `slots` keep all the GPUs at work.

    If a GPU fails and another is left, that takes its work, and `on_loss` hears why.
    """

    def __init__(
        self,
        program: Program,
        gpus: Sequence[Gpu],
        on_loss: Callable[[Gpu, GpuError], None] = lambda gpu, fault: None,
    ) -> None:
        self.program, self.log_sizes = program, program.sizes.logs
        source, self._frame_bytes = loop.render(program)
        self._sources: dict[Review | str, str] = {"step": source}
        self._kernels: dict[tuple[Review | str, Gpu], LoadedKernel] = {}
        self._loading = threading.Lock()
        self.gpus, self.slots = list(gpus), STREAMS * len(gpus)
        self._streams = Streams(self.gpus * STREAMS, on_loss)

    def _loaded(self, what: Review | str, gpu: Gpu) -> LoadedKernel:
        with self._loading:
            if what not in self._sources:
                reviews = isinstance(what, Review)
                self._sources[what] = services.reviewing(what) if reviews else services.gathering()  # type: ignore[arg-type]
            if (what, gpu) not in self._kernels:
                self._kernels[what, gpu] = LoadedKernel(
                    gpu, _ptx(self._sources[what], gpu.capability)
                )
            return self._kernels[what, gpu]

    def run(
        self,
        carry: Floats,
        fixed: Floats,
        log_rows: LogRows = (),
        *,
        threads: int = 1,
        report: Report = lambda finished: None,
    ) -> tuple[Floats, list[Floats]]:
        """As `CpuKernel.run`, but `threads` has no effect. It stops between launches."""
        carry, fixed, logs = self.program.sizes.arrays(carry, fixed, log_rows)
        shapes = [table.shape[1:] for table in (carry, fixed, *logs)]

        def part(gpu: Workspace, rows: slice, report: Report) -> None:
            tables = [gpu.upload(carry[rows]), gpu.upload(fixed[rows])]
            tables += [
                gpu.upload(log[rows]) if np.ndim(given) else gpu.filled(log[rows].nbytes, _ALL_ONES)
                for log, given in zip(logs, log_rows, strict=True)
            ]
            self._launches(gpu, len(carry[rows]), tables, shapes, None, report)
            # The carry comes last: until then a lack of memory leaves the points as they were.
            for table, array in zip([*tables[2:], tables[0]], [*logs, carry], strict=True):
                array[rows] = gpu.download(table, array[rows].shape)

        self._in_parts(len(carry), part, report)
        return carry, logs

    def run_reviewed(
        self,
        reviewer: "CpuReviewer",
        given: Sequence[Floats],
        *,
        threads: int,
        report: Report,
        partner: Callable[[], object] = lambda: None,
    ) -> Outcome:
        """As `CpuKernel.run_reviewed`. Only the results, and the points that leave, come back.

        If `partner()` is a kernel on the same GPU, points pass between the two. The last few points
        leave in any case, for a CPU kernel to finish.
        """
        review, shapes = reviewer.review, reviewer.review.shapes_with(given)
        logs = [np.empty((0, *shape)) for shape in shapes[LOGS:]]
        self.program.sizes.check(given[0], given[1], logs)

        def part(gpu: Workspace, rows: slice, report: Report) -> Outcome:
            points, tables = len(given[0][rows]), [gpu.upload(table[rows]) for table in given]
            for number, shape in enumerate(shapes[len(given) :], len(given)):
                tables.append(
                    gpu.filled(8 * points * math.prod(shape), 0 if number < NOTES else None)
                )
            few = int(min(_STRAGGLERS * threads, _STRAGGLERS_SHARE * points))
            left, count, last = self._launches(gpu, points, tables, shapes, review, report, few)
            other = partner() if count > few else None
            gpu.select()  # making the partner may have used other GPUs
            if isinstance(other, CudaKernel) and gpu.gpu in other.gpus:
                turns = cycle((other, self))
                while count > few:
                    left, count, more = next(turns)._launches(
                        gpu, count, tables, shapes, review, lambda _: report(points), few, left
                    )
                    last = np.append(last, more)
            last = np.append(last, gpu.download(left, (count,), np.int64))
            left, count = gpu.upload(last), len(last)
            return Outcome(
                gpu.download(tables[RESULTS], (points, *shapes[RESULTS])),
                last + rows.start,
                [self._rows(gpu, *pair, left, count) for pair in zip(tables, shapes, strict=True)],
            )

        results, left, tables = zip(*self._in_parts(len(given[0]), part, report), strict=True)
        joined = [np.concatenate(parts) for parts in zip(*tables, strict=True)]
        return Outcome(np.concatenate(results), np.concatenate(left), joined)

    def _rows(self, gpu: Workspace, table: Any, shape: Any, rows: Any, count: int) -> Floats:
        if not (entries := count * math.prod(shape)):
            return np.empty((count, *shape))
        kernel, packed = self._loaded("gather", gpu.gpu), gpu.filled(8 * entries, None)
        blocks = -(-min(entries, kernel.capacity) // BLOCK)
        gpu.launch(kernel, blocks, [packed, table, rows, entries // count, entries, blocks * BLOCK])
        return gpu.download(packed, (count, *shape))

    def _in_parts(
        self, points: int, part: Callable[[Workspace, slice, Report], Result], report: Report
    ) -> list[Result]:
        """Other programs may hold most of a GPU's memory, so what does not fit is run in halves."""
        first, size, results = 0, points, []
        while first < points:
            waits = False
            with self._streams.taken() as gpu:
                try:
                    with gpu.opened():
                        rows = slice(first, first + size)
                        results.append(part(gpu, rows, lambda n, m=first: report(m + n)))  # type: ignore[misc]
                    first += size
                except MemoryError as error:
                    if size == 1 and self._streams.is_alone(gpu):
                        raise GpuError(f"GPU {gpu.gpu.number} has no free memory") from error
                    waits, size = size == 1, -(-size // 2)
            if waits:  # for another stream to free its memory
                time.sleep(_LAUNCH_SECONDS)
        return results

    def _launches(
        self,
        gpu: Workspace,
        points: int,
        tables: list[Any],
        shapes: Sequence[Shape],
        review: Review | None,
        report: Report,
        few: int = 0,
        rows: Any = None,
    ) -> tuple[Any, int, NDArray[np.int64]]:
        """Steps and reviews by turns, until so `few` points remain, and all of those have paused.

        The `points` are the first of the tables, or those that `rows` lists on the GPU. It gives
        the list there of those that left, their count, and those that remain.
        """
        step, control = self._loaded("step", gpu.gpu), np.zeros(loop.COUNTERS, np.int64)
        control[loop.QUEUED], blocks = points, -(-min(points, step.capacity) // BLOCK)
        counters = gpu.upload(control)
        queue = gpu.upload(np.arange(points)) if rows is None else rows
        paused, left = gpu.filled(8 * points, None), gpu.filled(8 * points, None)
        held, lists = gpu.filled(8 * blocks * BLOCK, _ALL_ONES), [points, counters, queue, paused]
        frames = gpu.filled(self._frame_bytes * blocks * BLOCK, None)
        pairs = zip(tables, shapes, strict=True)
        logs = [item for table, shape in pairs if len(shape) == 2 for item in (table, shape[0])]
        if review:
            reviewing, room = self._loaded(review, gpu.gpu), _REVIEW_BYTES / (8 * review.scratch)
            reviewers = -(-int(min(points, reviewing.capacity, max(room, 1))) // BLOCK)
            scratch = gpu.filled(8 * review.scratch * min(reviewers * BLOCK, points), None)
            addresses = gpu.upload(directory([int(table.handle) for table in tables], shapes))
        steps, finished, offered = _FIRST_STEPS, loop.ENDED if review else loop.PAUSED, points
        while control[loop.PAUSED] < offered:
            began = time.perf_counter()
            gpu.launch(step, blocks, [*tables[:2], *lists, offered, held, steps, frames, *logs])
            if review:
                since = [left, int(control[loop.PAUSED]), offered, scratch, reviewers * BLOCK]
                gpu.launch(reviewing, reviewers, [addresses, *lists, *since])
            control = gpu.download(counters, control.shape, np.int64)
            quick = time.perf_counter() - began < _LAUNCH_SECONDS
            steps = min(2 * steps, _MOST_STEPS) if quick else max(steps // 2, 1)
            report(int(control[finished]))
            if points - control[finished] > few:
                offered = int(control[loop.QUEUED])
        waiting = np.arange(offered, control[loop.QUEUED]) % points
        queued = gpu.download(queue, (points * bool(len(waiting)),), np.int64)
        return left, int(control[loop.LEFT]), queued[waiting]


@lru_cache(maxsize=8)
def _ptx(source: str, capability: int) -> str:
    return to_ptx(source, capability)
