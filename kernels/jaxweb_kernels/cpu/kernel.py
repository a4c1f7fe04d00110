"""Compiles a program for the CPU, and runs it on threads."""

import ctypes
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxweb_kernels.cpu import loop
from jaxweb_kernels.cpu.cache import CacheEntry
from jaxweb_kernels.cpu.code import POLL_SECONDS, MachineCode
from jaxweb_kernels.cpu.reviewer import CpuReviewer, addresses, all_tables
from jaxweb_kernels.processor import Processor, host
from jaxweb_kernels.program import Floats, LogRows, Program, Sizes
from jaxweb_kernels.routines.review import GIVEN, LOGS, NOTES, RESULTS, Outcome, directory

_POINTER, _INTEGER = ctypes.c_void_p, ctypes.c_int64
_SIGNATURE = ctypes.CFUNCTYPE(
    None, *(_POINTER if kind == "ptr" else _INTEGER for kind in loop.ARGUMENTS.values())
)

# A thread's frames should fit in the first-level cache, but too few leave the processor waiting.
_FRAME_BYTES, _FEWEST_DOUBLES, _MOST_VECTORS = 28_000, 16, 6
_LARGE_FRAME = 2000  # slots. Its code outgrows the caches too, so more vectors share each fetch.

Report = Callable[[int], None]


class _Work(NamedTuple):
    """What the threads of one run share."""

    carry: Floats
    fixed: Floats
    logs: list[Floats]
    control: NDArray[np.int64]
    slots: NDArray[np.int64]
    reviewer: CpuReviewer | None = None
    tables: Sequence[Floats] = ()
    recycles: bool = False

    @classmethod
    def of(cls, carry: Floats, fixed: Floats, logs: list[Floats], *reviewed: Any) -> "_Work":
        return cls(carry, fixed, logs, np.zeros(4, np.int64), np.arange(len(carry)), *reviewed)


class CpuKernel:
    """Machine code that steps points until they are done. It needs no C compiler.

    `program` may be a function that traces it, which is not called if the `cache` has the code.
    `lane_steps` counts the steps of every lane so far, whether it held a point or not.
    """

    def __init__(
        self,
        program: Program | Callable[[], Program],
        processor: Processor | None = None,
        cache: CacheEntry | None = None,
    ) -> None:
        self.processor = processor = processor or host()
        self._program, self.lane_steps = program, 0

        def render() -> tuple[str, list[Any]]:
            width = processor.width * (1 + self.program.single)
            text, frame = loop.render(self.program, width, processor.architecture)
            return text, [*self.program.sizes, frame, width, self.program.recalls]

        self._code = MachineCode(render, processor, cache)
        *sizes, self._frame, self.width, self._recalls = self._code.facts
        self.sizes = Sizes(*sizes)
        self.log_sizes = self.sizes.logs

    @property
    def point_bytes(self) -> int:
        """What a point holds at once, in mid-step."""
        return 8 * self._frame * self.processor.width // self.width

    @cached_property
    def program(self) -> Program:
        return self._program() if callable(self._program) else self._program

    @cached_property
    def _function(self) -> Callable[..., None]:
        return _SIGNATURE(self._code.address("run"))

    def _thread(self, work: _Work, share: int) -> None:
        self._bound(work, share)()

    def _bound(self, work: _Work, share: int) -> Callable[..., None]:
        """One thread's part. It holds no more points at once than its fair `share`.

        It may be given a number of points, to run only the first so many.
        """
        doubles, width, reviewer = self.processor.width, self.width, work.reviewer
        fitting = min(_FRAME_BYTES // (8 * doubles * max(self._frame, 1)), _MOST_VECTORS)
        fewest = _FEWEST_DOUBLES * (1 + (self._frame > _LARGE_FRAME))
        vectors = min(max(fitting, fewest // doubles), loop.MOST_LANES // width)
        lanes = max(min(vectors * width, share), 1)
        scratch = np.zeros((lanes + width) * self._frame + 8)
        if self._recalls:  # a lane that never holds a point reads the first one's log
            frames = scratch[-scratch.ctypes.data % 64 // 8 :][
                : -(-lanes // width) * width * self._frame
            ]
            slot = self.sizes.carry + self.sizes.fixed
            frames.view(np.uintp).reshape(-1, self._frame, width)[:, slot] = work.logs[
                -1
            ].ctypes.data
        arguments: dict[str, Any] = work._asdict() | {
            "points": len(work.carry),
            "logs": np.array(addresses(work.logs), np.uintp),
            "log_rows": np.array([log.shape[1] for log in work.logs], np.int64),
            "scratch": -(-scratch.ctypes.data // 64) * 64,
            "lanes": lanes,
            "review": reviewer and reviewer.code.address("review"),
            "tables": directory(addresses(work.tables), [table.shape[1:] for table in work.tables]),
            "workspace": reviewer and np.empty(reviewer.scratch),
        }
        values = [*map(arguments.get, loop.ARGUMENTS)]
        numbers = [x.ctypes.data if isinstance(x, np.ndarray) else x for x in values]
        function, count = self._function, list(loop.ARGUMENTS).index("points")

        def call(points: int = len(work.carry), kept_alive: Any = (values, scratch)) -> None:
            numbers[count] = points
            function(*numbers)

        return call

    def bound_to(self, carry: Floats, fixed: Floats) -> Callable[[int], None]:
        """Runs the first rows of these arrays in place, on the calling thread, with no logs."""
        self.sizes.check(carry, fixed)
        work = _Work.of(carry, fixed, [])
        call, control = self._bound(work, len(carry)), work.control

        def run(points: int) -> None:
            control.fill(0)
            call(points)

        return run

    def run(
        self,
        carry: Floats,
        fixed: Floats,
        log_rows: LogRows = (),
        *,
        threads: int = 1,
        report: Report = lambda finished: None,
    ) -> tuple[Floats, list[Floats]]:
        """The last carry of each point, and the logs, with NaN in rows never written.

        `report` hears how many points have finished. An exception in the calling thread, such
        as KeyboardInterrupt, stops the kernel within a step.
        """
        carry, fixed, logs = self.sizes.arrays(carry, fixed, log_rows)
        self._on_threads(_Work.of(carry, fixed, logs), threads, report)
        return carry, logs

    def run_reviewed(
        self, reviewer: CpuReviewer, given: Sequence[Floats], *, threads: int, report: Report
    ) -> Outcome:
        """As `run`, but a point that is done is reviewed, and may go on."""
        tables = all_tables(reviewer.review, given)
        stepped = tables[0], tables[1], tables[LOGS:]
        self.sizes.check(*stepped)
        work = _Work.of(*stepped, reviewer, tables, len(given) == GIVEN)
        reviewer.code.address("review", lambda: report(0))
        self._on_threads(work, threads, report)
        left = np.flatnonzero(work.slots != loop.ENDED)
        rows = [table[left if i < NOTES else work.slots[left]] for i, table in enumerate(tables)]
        return Outcome(tables[RESULTS], left, rows)

    def _on_threads(self, work: _Work, threads: int, report: Report) -> None:
        points, control = len(work.carry), work.control
        self._code.address("run", lambda: report(0))
        threads = max(1, min(threads, -(-points // self.width)))
        with ThreadPoolExecutor(threads) as pool:
            try:
                running = [
                    pool.submit(self._thread, work, -(-points // threads)) for _ in range(threads)
                ]
                while wait(running, POLL_SECONDS).not_done:
                    report(int(control[loop.FINISHED]))
            finally:
                control[loop.STOP] = 1
        for thread in running:
            thread.result()
        self.lane_steps += int(control[loop.VECTOR_STEPS]) * self.width
        report(points)
