"""Every call to `cuda-core`: GPUs, their memory and launches."""

import ctypes
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from jaxweb_kernels.errors import GpuError

BLOCK = 64  # threads. Small blocks pack best when each thread needs many registers.


class Gpu(NamedTuple):
    """`capability` is the compute capability as a number, such as 80."""

    number: int
    name: str
    capability: int
    multiprocessors: int


def _core() -> Any:
    try:
        return import_module("cuda.core")
    except ImportError as error:
        missing = isinstance(error, ModuleNotFoundError) and error.name in ("cuda", "cuda.core")
        reason = "is not installed" if missing else f"does not load ({_first_line(error)})"
        raise GpuError(f"the package cuda-core {reason}") from error


def _first_line(error: BaseException) -> str:
    return str(error).strip().partition("\n")[0].rstrip(".") or type(error).__name__


@contextmanager
def _driver_errors(action: str) -> Iterator[None]:
    """A lack of memory stays a MemoryError. A missing driver library is a RuntimeError."""
    try:
        yield
    except MemoryError:
        raise
    except (_core().CUDAError, RuntimeError, OSError) as error:
        if isinstance(error, GpuError):
            raise
        if type(error).__name__ == "DynamicLibNotFoundError":
            raise GpuError("no NVIDIA driver is installed") from error
        raise GpuError(f"the CUDA driver could not {action}: {_first_line(error)}") from error


def gpus() -> list[Gpu]:
    """The visible GPUs. If there are none, a `GpuError` says why."""
    core = _core()
    with _driver_errors("list the GPUs"):
        found = [
            Gpu(d.device_id, d.name, int(d.arch), d.properties.multiprocessor_count)
            for d in core.Device.get_all_devices()
        ]
    if not found:
        raise GpuError("no GPU is visible")
    return found


class LoadedKernel:
    """PTX on one GPU. `capacity` is how many of its threads can run at once."""

    def __init__(self, gpu: Gpu, ptx: str) -> None:
        self.gpu, core = gpu, _core()
        with _driver_errors(f"load the kernel on GPU {gpu.number}"):
            self._device = core.Device(gpu.number)
            self._device.set_current()
            self._code = core.ObjectCode.from_ptx(ptx.encode())
            self._kernel = self._code.get_kernel("run")
            blocks = self._kernel.occupancy.max_active_blocks_per_multiprocessor(BLOCK, 0)
        self.capacity: int = max(blocks, 1) * gpu.multiprocessors * BLOCK

    @contextmanager
    def opened(self) -> Iterator["Workspace"]:
        """Memory and a stream, for the calling thread until it leaves."""
        with _driver_errors(f"run the kernel on GPU {self.gpu.number}"), ExitStack() as cleanup:
            self._device.set_current()
            stream = self._device.create_stream()
            cleanup.callback(stream.close)
            cleanup.callback(stream.sync)
            yield Workspace(self._device, self._kernel, stream, cleanup)


class Workspace:
    """Work is queued in order. Only `upload` and `download` wait for it."""

    def __init__(self, device: Any, kernel: Any, stream: Any, cleanup: ExitStack) -> None:
        self._device, self._kernel, self._stream, self._cleanup = device, kernel, stream, cleanup
        self._pinned: dict[int, tuple[Any, NDArray[np.uint8]]] = {}

    def filled(self, size: int, byte: int) -> Any:
        buffer = self._device.allocate(max(size, 8), stream=self._stream)
        self._cleanup.callback(buffer.close, self._stream)
        buffer.fill(byte, stream=self._stream)
        return buffer

    def upload(self, array: NDArray[Any]) -> Any:
        buffer = self.filled(array.nbytes, 0)
        pinned, view = self._staging(buffer.size)
        view[: array.nbytes] = np.ascontiguousarray(array).reshape(-1).view(np.uint8)
        buffer.copy_from(pinned, stream=self._stream)
        self._stream.sync()
        return buffer

    def download(self, buffer: Any, into: NDArray[Any]) -> None:
        """`into` must be contiguous."""
        pinned, view = self._staging(buffer.size)
        buffer.copy_to(pinned, stream=self._stream)
        self._stream.sync()
        into.reshape(-1).view(np.uint8)[:] = view[: into.nbytes]

    def launch(self, blocks: int, arguments: Sequence[Any]) -> None:
        """An argument is a buffer, or an integer that the kernel takes as 64 bits."""
        core = _core()
        typed = [np.int64(value) if isinstance(value, int) else value for value in arguments]
        core.launch(self._stream, core.LaunchConfig(grid=blocks, block=BLOCK), self._kernel, *typed)

    def _staging(self, size: int) -> tuple[Any, NDArray[np.uint8]]:
        """Host memory that the GPU can reach. A copy needs two buffers of one size."""
        if size not in self._pinned:
            pinned = _core().LegacyPinnedMemoryResource().allocate(size, stream=self._stream)
            self._cleanup.callback(pinned.close, self._stream)
            memory = (ctypes.c_uint8 * size).from_address(int(pinned.handle))
            self._pinned[size] = pinned, np.ctypeslib.as_array(memory)
        return self._pinned[size]
