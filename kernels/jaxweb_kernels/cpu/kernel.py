"""Compiles a program for the CPU, and runs it on threads."""

import ctypes
import json
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from dataclasses import replace
from functools import cached_property
from typing import Any

import llvmlite.binding as llvm
import numpy as np

from jaxweb_kernels.cpu import loop
from jaxweb_kernels.cpu.cache import CacheEntry
from jaxweb_kernels.processor import Processor, host
from jaxweb_kernels.program import Floats, Program, Sizes

_POINTER, _INTEGER = ctypes.c_void_p, ctypes.c_int64
_SIGNATURE = ctypes.CFUNCTYPE(None, _POINTER, _POINTER, _INTEGER, *[_POINTER] * 4, _INTEGER)
_POLL_SECONDS = 0.1
_COMPILING = threading.Lock()

# A thread's frames should fit in the first-level cache, but too few leave the processor waiting.
_FRAME_BYTES, _FEWEST_LANES, _MOST_VECTORS = 28_000, 16, 6


class CpuKernel:
    """Machine code that steps points until they are done. It needs no C compiler.

    `program` may be a function that traces it, which is not called if the `cache` has the code.
    That entry's key must cover the program; the compiler and the processor are added here.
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
        if cache:
            cache = replace(cache, key=f"{cache.key} LLVM {llvm.llvm_version_info} {processor}")
        source: llvm.ModuleRef | bytes
        if stored := cache and cache.read():
            header, source = stored.split(b"\n", 1)
            *sizes, self._frame = json.loads(header)
            self.sizes = Sizes(*sizes)
        else:
            self.sizes = self.program.sizes
            text, self._frame = loop.render(self.program, processor.width, processor.architecture)
            with _COMPILING:  # here, so that the caller hears of a fault in the IR
                source = self._module(text)
        self.log_sizes = self.sizes.logs
        # LLVM works on its own thread: the caller can get on, and can hear Ctrl-C.
        self._code: Future[llvm.ExecutionEngine] = Future()
        threading.Thread(target=self._load, args=(source, cache)).start()

    @cached_property
    def program(self) -> Program:
        return self._program() if callable(self._program) else self._program

    def _load(self, source: llvm.ModuleRef | bytes, cache: CacheEntry | None) -> None:
        try:
            with _COMPILING:
                machine = self.processor.machine()
                # The graph is optimised already, so LLVM only selects instructions and registers.
                fresh = not isinstance(source, bytes)
                built: Any = machine.emit_object(source) if fresh else source
                if cache and fresh:
                    cache.write(json.dumps([*self.sizes, self._frame]).encode() + b"\n" + built)
                code = llvm.create_mcjit_compiler(self._module(""), machine)
                code.add_object_file(llvm.ObjectFileRef.from_data(built))
                code.finalize_object()
            self._code.set_result(code)
        except Exception as error:
            self._code.set_exception(error)

    def _module(self, source: str) -> llvm.ModuleRef:
        module = llvm.parse_assembly(source)
        module.triple = self.processor.triple
        module.verify()
        return module

    @cached_property
    def _function(self) -> Callable[..., None]:
        return _SIGNATURE(self._code.result().get_function_address("run"))

    def _work(self, carry: Floats, fixed: Floats, control: Any, share: int, *logs: Any) -> None:
        """One thread's part. It holds no more points at once than its fair `share`."""
        width = self.processor.width
        fitting = min(_FRAME_BYTES // (8 * width * max(self._frame, 1)), _MOST_VECTORS)
        lanes = max(min(max(fitting * width, _FEWEST_LANES), share), 1)
        scratch = np.zeros((lanes + width) * self._frame + 8)
        aligned = -(-scratch.ctypes.data // 64) * 64
        rows = carry.ctypes.data, fixed.ctypes.data, len(carry)
        tables = [array.ctypes.data for array in logs] or [None, None]
        self._function(*rows, control.ctypes.data, *tables, aligned, lanes)

    def run_in_place(self, carry: Floats, fixed: Floats) -> None:
        """On this thread, for a short program with no logs. The arrays are in C order."""
        self.sizes.check(carry, fixed)
        self._work(carry, fixed, np.zeros(4, np.int64), len(carry))

    def run(
        self,
        carry: Floats,
        fixed: Floats,
        log_rows: Sequence[int] = (),
        *,
        threads: int = 1,
        report: Callable[[int], None] = lambda finished: None,
    ) -> tuple[Floats, list[Floats]]:
        """The last carry of each point, and the logs, with NaN in rows never written.

        `report` hears how many points have finished. An exception in the calling thread, such
        as KeyboardInterrupt, stops the kernel within a step.
        """
        carry, fixed, logs = self.sizes.arrays(carry, fixed, log_rows)
        points = len(carry)
        tables = np.array([log.ctypes.data for log in logs], dtype=np.uintp)
        rows = np.array(log_rows, dtype=np.int64)
        control = np.zeros(4, dtype=np.int64)
        while wait([self._code], _POLL_SECONDS).not_done:
            report(0)
        threads = max(1, min(threads, -(-points // self.processor.width)))
        task = carry, fixed, control, -(-points // threads), tables, rows
        with ThreadPoolExecutor(threads) as pool:
            try:
                running = [pool.submit(self._work, *task) for _ in range(threads)]
                while wait(running, _POLL_SECONDS).not_done:
                    report(int(control[loop.FINISHED]))
            finally:
                control[loop.STOP] = 1
        for thread in running:
            thread.result()
        self.lane_steps += int(control[loop.VECTOR_STEPS]) * self.processor.width
        report(points)
        return carry, logs
