"""A stand-in for the CUDA driver, behind the interface of `cuda.core`.

It runs the IR that the PTX was made from, compiled for the host. Several threads of the host run
a launch's threads at once, in a shuffled order, so that a race can show. Like a GPU it defers work
until a stream is synchronised, and hands out dirty memory. Every call must fit the signature in the
installed `cuda.core`, whose own code builds the launch configuration and packs the arguments.
"""

import ctypes
import inspect
import random
import re
import threading
import time
import weakref
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import lru_cache, wraps
from types import SimpleNamespace

import llvmlite.binding as llvm
import numpy as np
from cuda import core
from cuda.core._kernel_arg_handler import ParamHolder
from cuda.core._module import KernelOccupancy

import jaxweb.engines.gpu_estimate
import jaxweb_kernels
from jaxweb_kernels.processor import COMPILING

GUARD, DIRT = 64, 0x5A  # bytes on both sides of a buffer, and what fresh memory holds
AT_ONCE = 3


def like(real_class):
    """Each public member must exist in the real class, and each call must fit its signature."""

    def checked(function, signature):
        @wraps(function)
        def call(*args, **kwargs):
            with Device._driver.on_the_device():
                signature.bind(*args, **kwargs)
                return function(*args, **kwargs)

        return call

    def decorate(cls):
        for name, member in list(vars(cls).items()):
            if not name.startswith("_"):
                real = getattr(real_class, name)
                if inspect.isfunction(member):
                    setattr(cls, name, checked(member, inspect.signature(real)))
                elif isinstance(member, staticmethod):
                    setattr(cls, name, staticmethod(checked(member, inspect.signature(real))))
        return cls

    return decorate


@lru_cache(maxsize=64)
def for_host(source):
    """The kernel as a function that also takes its thread's indices, and its own argument count."""
    count = re.search(r"@run\((.*?)\)", source)[1].count(",") + 1
    source = source.replace(
        "ptx_kernel void @run(", "void @run(i32 %is.tid, i32 %is.ntid, i32 %is.ctaid, i1 %waits, "
    )
    source = re.sub(r"declare .*nvvm.*", "", source)
    source = re.sub(r"call i32 @llvm.nvvm.read.ptx.sreg.(\w+).x\(\)", r"add i32 %is.\1, 0", source)
    # A thread that `waits` is in a warp whose other threads stay busy.
    source = re.sub(r"call i1 @llvm.nvvm.vote.any.sync\(i32 -1, (.*)\)", r"or \1, %waits", source)
    with COMPILING:
        host = jaxweb_kernels.host()
        code = llvm.create_mcjit_compiler(host.module(source), host.machine(effort=1))
        code.finalize_object()
    types = [ctypes.c_int32] * 3 + [ctypes.c_bool] + [ctypes.c_int64] * count
    return code, ctypes.CFUNCTYPE(None, *types)(code.get_function_address("run")), count


class Driver:
    """`gpus`, `memory` and `before_launch` set the scene. `launches` are counted by GPU.

    `device_seconds` is the time inside the stand-in, if one thread uses it, and `copied_back` is
    in bytes.
    """

    def __init__(self, monkeypatch):
        self.gpus, self.memory, self.before_launch = 1, 2**33, lambda gpu: None
        self.edit = lambda source, gpu: source
        self.launches, self.longest_launch, self.open_buffers = Counter(), 0, set()
        self.sources, self.thread, self.buffers = {}, threading.local(), weakref.WeakSet()
        self.device_seconds, self.copied_back, self.pinned, self.trimmed = 0.0, 0, 0, 0
        self.counting = threading.RLock()
        real_to_ptx, real_launch = jaxweb_kernels.cuda.kernel._ptx, core.launch

        def to_ptx(source, capability):
            ptx = real_to_ptx(source, capability)
            self.sources[ptx.encode()] = source
            return ptx

        def launch(*args):
            with self.on_the_device():
                inspect.signature(real_launch).bind(*args)
                self.launch(*args)

        monkeypatch.setattr(jaxweb_kernels.cuda.kernel, "_ptx", to_ptx)
        monkeypatch.setattr(jaxweb.engines.gpu_estimate, "_MARGIN", 0)  # so small a GPU never wins
        monkeypatch.setattr(Device, "_driver", self)
        monkeypatch.setattr(core, "launch", launch)
        for fake in (Buffer, Device, ObjectCode, LegacyPinnedMemoryResource):
            monkeypatch.setattr(core, fake.__name__, fake)

    @contextmanager
    def on_the_device(self):
        began, before = time.perf_counter(), self.device_seconds
        yield
        self.device_seconds = before + time.perf_counter() - began  # such spans may nest

    def launch(self, stream, config, kernel, *arguments):
        gpu = self.thread.gpu
        buffers = [argument for argument in arguments if isinstance(argument, Buffer)]
        assert {gpu} == {stream._gpu, kernel._gpu, *(buffer._gpu for buffer in buffers)}
        assert config.block[0] % 32 == 0
        assert config.grid[1:] == config.block[1:] == (1, 1)
        assert all(isinstance(argument, Buffer | np.int64) for argument in arguments)
        code, function, count = for_host(kernel._source)
        assert len(arguments) == count
        holder = ParamHolder(
            [
                REAL_BUFFER.from_handle(a.handle, a.size) if isinstance(a, Buffer) else a
                for a in arguments
            ]
        )
        values = [p[0] for p in (ctypes.POINTER(ctypes.c_int64) * count).from_address(holder.ptr)]
        self.before_launch(gpu)
        self.launches[gpu] += 1
        if "i64 %steps" in kernel._source:
            self.longest_launch = max(self.longest_launch, values[8])
        threads = list(np.ndindex(config.grid[0], config.block[0]))
        random.Random(self.launches[gpu]).shuffle(threads)

        def share(first, code=code):  # the function does not keep its code alive
            for block, thread in threads[first::AT_ONCE]:
                function(thread, config.block[0], block, thread % 2, *values)

        def run():
            assert self.open_buffers.issuperset(buffers)
            with ThreadPoolExecutor(AT_ONCE) as pool:
                list(pool.map(share, range(AT_ONCE)))

        stream._queue.append(run)


REAL_BUFFER = core.Buffer


@like(core.Stream)
class Stream:
    def __init__(self, gpu):
        self._gpu, self._queue = gpu, []

    def sync(self):
        while self._queue:
            self._queue.pop(0)()

    def close(self):
        assert not self._queue


@like(core.Buffer)
class Buffer:
    def __init__(self, size, gpu):
        assert size > 0
        self._whole, self._gpu = np.full(size + 2 * GUARD, DIRT, np.uint8), gpu
        self._bytes = self._whole[GUARD:-GUARD]
        with Device._driver.counting:
            Device._driver.buffers.add(self)
        if gpu is not None:
            Device._driver.open_buffers.add(self)

    @staticmethod
    def from_handle(ptr, size):
        with Device._driver.counting:
            (whole,) = (b for b in Device._driver.buffers if 0 <= ptr - b.handle < b.size)
        part = object.__new__(Buffer)
        part._gpu, part._bytes = whole._gpu, whole._bytes[ptr - whole.handle :][:size]
        assert part.size == size, "out of bounds"
        return part

    @property
    def size(self):
        return len(self._bytes)

    @property
    def handle(self):
        return self._bytes.ctypes.data

    def fill(self, value, *, stream):
        assert 0 <= value < 256
        stream._queue.append(lambda: self._bytes.fill(value))

    def copy_from(self, src, *, stream):
        assert src.size == self.size
        stream._queue.append(lambda: np.copyto(self._bytes, src._bytes))

    def copy_to(self, dst, *, stream):
        Device._driver.copied_back += self.size
        dst.copy_from(self, stream=stream)

    def close(self, stream):
        def free():
            assert (np.append(self._whole[:GUARD], self._whole[-GUARD:]) == DIRT).all(), (
                "out of bounds"
            )
            Device._driver.open_buffers.remove(self)

        stream._queue.append(free)


@like(core.LegacyPinnedMemoryResource)
class LegacyPinnedMemoryResource:
    def allocate(self, size, *, stream):
        Device._driver.pinned += 1
        return Buffer(size, gpu=None)


@like(KernelOccupancy)
class Occupancy:
    def max_active_blocks_per_multiprocessor(self, block_size, dynamic_shared_memory_size):
        return 1


@like(core.Kernel)
class Kernel:
    occupancy = Occupancy()

    def __init__(self, source):
        self._gpu = Device._driver.thread.gpu
        self._source = Device._driver.edit(source, self._gpu)


@like(core.ObjectCode)
class ObjectCode:
    def __init__(self, ptx):
        self._ptx = ptx

    @staticmethod
    def from_ptx(module):
        assert isinstance(module, bytes), "a string would be taken for a path"
        return ObjectCode(module)

    def get_kernel(self, name):
        assert f".entry {name}(".encode() in self._ptx
        return Kernel(Device._driver.sources[self._ptx])


@like(core.DeviceMemoryResource)
class MemoryResource:
    def trim(self):
        Device._driver.trimmed += 1


assert hasattr(core._device.DeviceProperties, "multiprocessor_count")


@like(core.Device)
class Device:
    _driver = None
    name, arch, properties = "Stand-in", "80", SimpleNamespace(multiprocessor_count=2)

    def __init__(self, device_id):
        self._number = device_id

    @staticmethod
    def get_all_devices():
        return tuple(map(Device, range(Device._driver.gpus)))

    @property
    def device_id(self):
        return self._number

    @property
    def memory_resource(self):
        return MemoryResource()

    def set_current(self):
        self._driver.thread.gpu = self._number

    def create_stream(self):
        assert self._driver.thread.gpu == self._number
        return Stream(self._number)

    def allocate(self, size, *, stream):
        assert self._driver.thread.gpu == stream._gpu == self._number
        used = sum(b.size for b in list(self._driver.open_buffers) if b._gpu == self._number)
        if used + size > self._driver.memory:
            raise core.CUDAOutOfMemoryError("CUDA_ERROR_OUT_OF_MEMORY")
        return Buffer(size, self._number)
