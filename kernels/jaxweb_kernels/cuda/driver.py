"""Every call to `cuda-core`: GPUs, their memory and launches."""

import ctypes
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from jaxweb_kernels.errors import GpuError

BLOCK = 64  # threads. Small blocks pack best when each thread needs many registers.
_PINNED = 2**24  # bytes for each stream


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
        # After a fault, the release of each buffer would warn of the same fault.
        warnings.filterwarnings("ignore", category=_core().CUDAWarning)
        reason = f"the CUDA driver could not {action}: {_first_line(error)}"
        raise _too_old() or GpuError(reason) from error


def _too_old() -> GpuError | None:
    """Packages for a later CUDA than the driver's fail with errors that do not say so."""
    with suppress(ImportError, RuntimeError, OSError):
        bindings = import_module("cuda.bindings.driver")
        supported, needed = bindings.cuDriverGetVersion()[1] // 1000, bindings.CUDA_VERSION // 1000
        if 0 < supported < needed:
            fault = GpuError(
                f"the NVIDIA driver supports CUDA {supported}, and the installed packages are for "
                f"CUDA {needed}. Install jaxweb's extra cuda{supported}, or a newer driver"
            )
            fault.has_gpu = True
            return fault
    return None


def gpus() -> list[Gpu]:
    """The visible GPUs. If there are none, a `GpuError` says why."""
    core = _core()
    with _driver_errors("list the GPUs"):
        visible = [
            Gpu(d.device_id, d.name, int(d.arch), d.properties.multiprocessor_count)
            for d in core.Device.get_all_devices()
        ]
    if not visible:
        raise GpuError("no GPU is visible")
    return visible


class LoadedKernel:
    """PTX on one GPU. `capacity` is how many of its threads can run at once."""

    def __init__(self, gpu: Gpu, ptx: str) -> None:
        core = _core()
        with _driver_errors(f"load the kernel on GPU {gpu.number}"):
            core.Device(gpu.number).set_current()
            self._code = core.ObjectCode.from_ptx(ptx.encode())
            self.entry = self._code.get_kernel("run")
            blocks = self.entry.occupancy.max_active_blocks_per_multiprocessor(BLOCK, 0)
        self.capacity: int = max(blocks, 1) * gpu.multiprocessors * BLOCK


class Workspace:
    """A stream on one GPU, for one thread at a time. Only `download` waits for its work.

    Copies pass through one block of pinned memory, which is slow to get and is therefore kept.
    """

    def __init__(self, gpu: Gpu) -> None:
        self.gpu = gpu
        self._pinned: Any = None
        self._staged = 0

    @contextmanager
    def opened(self) -> Iterator[None]:
        """The GPU's memory is given back when the caller leaves."""
        with _driver_errors(f"run the kernel on GPU {self.gpu.number}"), ExitStack() as cleanup:
            self._device = _core().Device(self.gpu.number)
            self.select()
            self._stream, self._cleanup = self._device.create_stream(), cleanup
            # A pool keeps what is freed. A device without pools has nothing to trim.
            cleanup.callback(getattr(self._device.memory_resource, "trim", lambda: None))
            cleanup.callback(self._stream.close)
            cleanup.callback(self._wait)
            yield

    def select(self) -> None:
        """Make this GPU the calling thread's own."""
        self._device.set_current()

    def filled(self, size: int, byte: int | None) -> Any:
        """With no `byte`, the memory holds anything."""
        buffer = self._device.allocate(max(size, 8), stream=self._stream)
        self._cleanup.callback(buffer.close, self._stream)
        if byte is not None:
            buffer.fill(byte, stream=self._stream)
        return buffer

    def upload(self, array: NDArray[Any]) -> Any:
        buffer, source = self.filled(array.nbytes, None), _bytes_of(np.ascontiguousarray(array))
        for on_gpu, pinned, view, place in self._pieces(buffer, array.nbytes):
            view[:] = source[place]
            on_gpu.copy_from(pinned, stream=self._stream)
        return buffer

    def download(
        self, buffer: Any, shape: tuple[int, ...], dtype: DTypeLike = float
    ) -> NDArray[Any]:
        """The first entries of the buffer."""
        array = np.empty(shape, dtype)
        for on_gpu, pinned, view, place in self._pieces(buffer, array.nbytes):
            on_gpu.copy_to(pinned, stream=self._stream)
            self._wait()
            _bytes_of(array)[place] = view
        return array

    def launch(self, kernel: LoadedKernel, blocks: int, arguments: Sequence[object]) -> None:
        """An argument is a buffer, or an integer that the kernel takes as 64 bits."""
        core = _core()
        typed = [np.int64(value) if isinstance(value, int) else value for value in arguments]
        core.launch(self._stream, core.LaunchConfig(grid=blocks, block=BLOCK), kernel.entry, *typed)

    def _wait(self) -> None:
        self._stream.sync()
        self._staged = 0

    def _pieces(self, buffer: Any, size: int) -> Iterator[tuple[Any, Any, NDArray[Any], slice]]:
        """Equal parts of the buffer and of free pinned memory, the latter's bytes, and where."""
        core = _core()
        if self._pinned is None:
            self._pinned = core.LegacyPinnedMemoryResource().allocate(_PINNED, stream=self._stream)
        for first in range(0, size, _PINNED):
            length = min(size - first, _PINNED)
            if self._staged + length > _PINNED:
                self._wait()
            address, self._staged = int(self._pinned.handle) + self._staged, self._staged + length
            view = np.ctypeslib.as_array((ctypes.c_uint8 * length).from_address(address))
            on_gpu = core.Buffer.from_handle(int(buffer.handle) + first, length)
            yield (
                on_gpu,
                core.Buffer.from_handle(address, length),
                view,
                slice(first, first + length),
            )


def _bytes_of(array: NDArray[Any]) -> NDArray[np.uint8]:
    return array.reshape(-1).view(np.uint8)
