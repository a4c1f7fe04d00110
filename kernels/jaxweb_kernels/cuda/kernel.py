"""Runs a program on CUDA GPUs, in launches of bounded length."""

import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from copy import copy
from queue import SimpleQueue

import numpy as np

from jaxweb_kernels.cuda import loop
from jaxweb_kernels.cuda.driver import BLOCK, Gpu, LoadedKernel
from jaxweb_kernels.cuda.ptx import to_ptx
from jaxweb_kernels.errors import GpuError
from jaxweb_kernels.program import Floats, Program

# A launch cannot be interrupted, and a GPU that drives a screen kills one after a few seconds.
_LAUNCH_SECONDS = 0.05
_FIRST_STEPS, _MOST_STEPS = 16, 8192
_ALL_ONES = 0xFF  # in every byte, this makes NaN of a float and -1 of an integer


class CudaKernel:
    """Each call of `run` takes a free GPU, so as many threads as GPUs keep them all at work."""

    def __init__(self, program: Program, gpus: Sequence[Gpu]) -> None:
        self.program, self.gpus = program, list(gpus)
        self.log_sizes = program.sizes.logs
        ptx = to_ptx(program, min(gpu.capability for gpu in gpus))
        try:
            self._loaded = [LoadedKernel(gpu, ptx) for gpu in gpus]
        except MemoryError as error:
            raise GpuError("a GPU has no free memory to load the kernel") from error
        self._free = _queue(range(len(gpus)))

    def each_gpu(self) -> Iterator["CudaKernel"]:
        """This kernel, confined to one GPU after another."""
        for index in range(len(self.gpus)):
            alone = copy(self)
            alone._free = _queue([index])
            yield alone

    def run(
        self,
        carry: Floats,
        fixed: Floats,
        log_rows: Sequence[int] = (),
        *,
        threads: int = 1,
        report: Callable[[int], None] = lambda finished: None,
    ) -> tuple[Floats, list[Floats]]:
        """As `CpuKernel.run`, but `threads` has no effect. It stops between launches."""
        carry, fixed, logs = self.program.sizes.arrays(carry, fixed, log_rows)
        index = self._free.get()
        try:
            _run_in_parts(self._loaded[index], [carry, fixed, *logs], report)
        finally:
            self._free.put(index)
        return carry, logs


def _queue(indices: Iterable[int]) -> SimpleQueue[int]:
    queue: SimpleQueue[int] = SimpleQueue()
    for index in indices:
        queue.put(index)
    return queue


def _run_in_parts(
    kernel: LoadedKernel, arrays: list[Floats], report: Callable[[int], None]
) -> None:
    """Other programs may hold most of a GPU's memory, so what does not fit is run in halves."""
    first, size = 0, len(arrays[0])
    while first < len(arrays[0]):
        part = [array[first : first + size] for array in arrays]
        try:
            _run(kernel, part, lambda finished, first=first: report(first + finished))  # type: ignore[misc]
        except MemoryError as error:
            if size == 1:
                raise GpuError(f"GPU {kernel.gpu.number} has no free memory") from error
            size = -(-size // 2)
        else:
            first += size


def _run(kernel: LoadedKernel, arrays: list[Floats], report: Callable[[int], None]) -> None:
    carry, fixed, *logs = arrays
    points, control = len(carry), np.zeros(2, np.int64)
    blocks = -(-min(points, kernel.capacity) // BLOCK)
    with kernel.opened() as gpu:
        on_carry, on_fixed, on_control = map(gpu.upload, (carry, fixed, control))
        held = gpu.filled(8 * blocks * BLOCK, _ALL_ONES)
        on_logs = [gpu.filled(log.nbytes, _ALL_ONES) for log in logs]
        tables = [
            item for log, on in zip(logs, on_logs, strict=True) for item in (on, log.shape[1])
        ]
        steps = _FIRST_STEPS
        while control[loop.FINISHED] < points:
            began = time.perf_counter()
            gpu.launch(blocks, [on_carry, on_fixed, points, on_control, held, steps, *tables])
            gpu.download(on_control, control)
            quick = time.perf_counter() - began < _LAUNCH_SECONDS
            steps = min(2 * steps, _MOST_STEPS) if quick else max(steps // 2, 1)
            report(int(control[loop.FINISHED]))
        # The carry comes last: until then a lack of memory leaves the points as they were.
        for on_device, array in zip([*on_logs, on_carry], [*logs, carry], strict=True):
            gpu.download(on_device, array)
