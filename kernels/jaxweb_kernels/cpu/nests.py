"""Compiles loop nests that are written in plain Python, once for arrays of every size.

Linear algebra on many tiny matrices spends its time in NumPy's overhead, and JAX would compile it
again for each mesh. A nest takes numbers, and arrays of float64 or int64 in C order that do not
overlap. `nest_translation` says what it may do with them.
"""

import ctypes
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numpy as np

from jaxweb_kernels.cpu.cache import CacheEntry
from jaxweb_kernels.cpu.code import MachineCode
from jaxweb_kernels.cpu.nest_translation import Kind, translated
from jaxweb_kernels.errors import Unsupported
from jaxweb_kernels.processor import COMPILING, Processor, host

Function = TypeVar("Function", bound=Callable[..., Any])
Cache = Callable[[tuple[Any, ...]], CacheEntry | None]

_ENTRIES = {np.dtype(np.float64): float, np.dtype(np.int64): int}
_NUMBERS = {float: ctypes.c_double, int: ctypes.c_int64}


def nest(function: Function, cache: Cache = lambda key: None) -> Function:
    """It is compiled at its first call, and its arguments must always be of the same kinds."""
    compiled: dict[tuple[Kind, ...], tuple[MachineCode, Callable[..., float]]] = {}

    @wraps(function)
    def call(*arguments: Any) -> float:
        kinds = tuple(
            [
                (_ENTRIES.get(x.dtype), x.ndim, x.flags.c_contiguous)
                if type(x) is np.ndarray
                else (type(x), 0, True)
                for x in arguments
            ]
        )
        if kinds not in compiled:
            compiled[kinds] = _compiled(function, kinds, cache)
        return compiled[kinds][1](*arguments)

    return cast(Function, call)


def _compiled(
    function: Callable[..., Any], kinds: tuple[Kind, ...], cache: Cache
) -> tuple[MachineCode, Callable[..., float]]:
    if not all(entry in _NUMBERS and in_order for entry, _, in_order in kinds):
        raise TypeError("a nest takes floats, ints, and float64 or int64 arrays in C order")
    processor = _processor()
    entry = cache((function.__module__, function.__name__, kinds))
    code = MachineCode(
        lambda: (_optimised(translated(function, kinds), processor), None), processor, entry
    )
    types: list[Any] = [ctypes.py_object if rank else _NUMBERS[entry] for entry, rank, _ in kinds]
    return code, ctypes.CFUNCTYPE(ctypes.c_double, *types)(code.address("nest"))


def _processor() -> Processor:
    try:
        return host()
    except Unsupported:
        return Processor(llvm.get_process_triple(), "", "", 1)


def _optimised(source: str, processor: Processor) -> str:
    with COMPILING:
        machine, module = processor.machine(), processor.module(source)
        module.data_layout = str(machine.target_data)
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        # The loops are short, and those that gain from vectors have them already.
        tuning.loop_unrolling = tuning.loop_interleaving = tuning.loop_vectorization = False
        passes = llvm.create_pass_builder(machine, tuning)
        passes.getModulePassManager().run(module, passes)
        return str(module)
