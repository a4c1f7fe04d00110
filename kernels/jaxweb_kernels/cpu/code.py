"""Machine code for the CPU, from IR or from the cache."""

import gc
import json
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from dataclasses import replace

import llvmlite.binding as llvm

from jaxweb_kernels.cpu.cache import CacheEntry
from jaxweb_kernels.processor import COMPILING, Processor

POLL_SECONDS = 0.1


@contextmanager
def uncollected() -> Iterator[None]:
    """While a graph grows, the garbage collector only walks it again and again."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


class MachineCode:
    """`render` gives the IR and its `facts`, which the cache keeps too. A hit does not call it.

    The cache entry's key must cover the IR; the compiler and the processor are added here.
    """

    def __init__(
        self,
        render: Callable[[], tuple[str, object]],
        processor: Processor,
        cache: CacheEntry | None,
        effort: int = 2,
    ) -> None:
        self._processor, self._effort = processor, effort
        if cache:
            tools = f"LLVM {llvm.llvm_version_info} at {effort} for {processor}"
            cache = replace(cache, key=f"{cache.key} {tools}")
        source: str | bytes
        if stored := cache and cache.read():
            header, source = stored.split(b"\n", 1)
            self.facts = json.loads(header)
        else:
            with uncollected():
                source, self.facts = render()
        # LLVM works on its own thread: the caller can get on, and can hear Ctrl-C.
        self._engine: Future[llvm.ExecutionEngine] = Future()
        threading.Thread(target=self._load, args=(source, cache)).start()

    def address(self, function: str, pulse: Callable[[], None] = lambda: None) -> int:
        while wait([self._engine], POLL_SECONDS).not_done:
            pulse()
        return int(self._engine.result().get_function_address(function))

    def _load(self, source: str | bytes, cache: CacheEntry | None) -> None:
        try:
            with COMPILING:
                machine = self._processor.machine(self._effort)
                if isinstance(source, str):
                    # The graph is optimised already, so LLVM only selects instructions.
                    source = machine.emit_object(self._processor.module(source))
                    if cache:
                        assert isinstance(source, bytes)
                        cache.write(json.dumps(self.facts).encode() + b"\n" + source)
                engine = llvm.create_mcjit_compiler(self._processor.module(""), machine)
                engine.add_object_file(llvm.ObjectFileRef.from_data(source))
                engine.finalize_object()
            self._engine.set_result(engine)
        except Exception as error:
            self._engine.set_exception(error)
