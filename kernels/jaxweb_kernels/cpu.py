"""Compiles a program for the CPU, and runs it on threads."""

import ctypes
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cached_property

import llvmlite.binding as llvm
import numpy as np

from jaxweb_kernels import cpu_loop
from jaxweb_kernels.processor import Processor, host
from jaxweb_kernels.program import Floats, Program

_POINTER = ctypes.c_void_p
_SIGNATURE = ctypes.CFUNCTYPE(
    None, _POINTER, _POINTER, ctypes.c_int64, _POINTER, _POINTER, _POINTER
)
_POLL_SECONDS = 0.1
_COMPILING = threading.Lock()


class CpuKernel:
    """Machine code that steps points until they are done. It needs no C compiler."""

    def __init__(self, program: Program, processor: Processor | None = None) -> None:
        self.processor = processor = processor or host()
        self.program, self.log_sizes = program, program.log_sizes
        source = cpu_loop.render(program, processor.width, processor.architecture)
        # LLVM works on its own thread: the caller can get on, and can hear Ctrl-C.
        self._code: Future[llvm.ExecutionEngine] = Future()
        threading.Thread(target=_compile, args=(source, processor, self._code)).start()

    @cached_property
    def _function(self) -> Callable[..., None]:
        return _SIGNATURE(self._code.result().get_function_address("run"))

    def run_in_place(self, carry: Floats, fixed: Floats) -> None:
        """On this thread, for a short program with no logs. The arrays are in C order."""
        if (
            carry.shape != (len(fixed), len(self.program.carry))
            or fixed.shape[1] != self.program.fixed_size
        ):
            raise ValueError(f"rows of the wrong size: {carry.shape} and {fixed.shape}")
        control = (ctypes.c_int64 * 3)()
        self._function(carry.ctypes.data, fixed.ctypes.data, len(carry), control, None, None)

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
        carry, fixed, logs = self.program.arrays(carry, fixed, log_rows)
        points = len(carry)
        tables = np.array([log.ctypes.data for log in logs], dtype=np.uintp)
        rows = np.array(log_rows, dtype=np.int64)
        control = np.zeros(3, dtype=np.int64)
        while wait([self._code], _POLL_SECONDS).not_done:
            report(0)
        function = self._function

        def work() -> None:
            addresses = [array.ctypes.data for array in (carry, fixed, control, tables, rows)]
            function(*addresses[:2], points, *addresses[2:])

        threads = max(1, min(threads, -(-points // self.processor.width)))
        with ThreadPoolExecutor(threads) as pool:
            try:
                running = [pool.submit(work) for _ in range(threads)]
                while wait(running, _POLL_SECONDS).not_done:
                    report(int(control[cpu_loop.FINISHED]))
            finally:
                control[cpu_loop.STOP] = 1
        report(points)
        return carry, logs


def _compile(source: str, processor: Processor, outcome: Future[llvm.ExecutionEngine]) -> None:
    try:
        with _COMPILING:
            module = llvm.parse_assembly(source)
            module.triple = processor.triple
            module.verify()
            # The graph is optimised already, so LLVM only selects instructions and registers.
            code = llvm.create_mcjit_compiler(module, processor.machine())
            code.finalize_object()
        outcome.set_result(code)
    except Exception as error:
        outcome.set_exception(error)
