"""Whether a scan would end sooner on the GPUs than on the cores. It is an estimate on paper."""

from collections.abc import Sequence
from typing import NamedTuple

import jaxweb_kernels as kernels

_DOUBLE_UNITS = {60: 32, 61: 4, 70: 32, 80: 32, 90: 64, 100: 64}  # of a multiprocessor
_SINGLE_UNITS, _WARP = 64, 32
_GPU_HERTZ, _CPU_HERTZ, _MARGIN = 1.5e9, 3e9, 1.5
_GPU_LATENCY, _CPU_LATENCY = 8, 2  # cycles between two operations of one point
# What a thread's registers and its share of the caches hold; a multiprocessor's share of the
# memory's bandwidth; and the loads and stores for each operation of a step that spills.
_REGISTER_BYTES, _BYTES_PER_CYCLE, _ACCESSES = 4096, 8, 0.5
# Measured with LLVM and ptxas on one core: for the monitor, and for each operation of a step.
_MONITOR_SECONDS, _SECONDS_PER_OPERATION = 6.0, 6e-4


class Cost(NamedTuple):
    """Of a scan. A point holds `live_bytes` at once, in mid-step."""

    points: int
    operations: int  # in a step
    steps: float  # of a usual point
    most_steps: float  # that a point may take on a GPU
    single: bool = False
    live_bytes: int = 0
    length: int = 0  # of the step's code, in operations


def compilation_seconds(length: int) -> float:
    """Before a GPU can start, unless its driver has kept the code."""
    return _MONITOR_SECONDS + _SECONDS_PER_OPERATION * length


def is_slow_in_float64(gpu: kernels.Gpu) -> bool:
    return _units(gpu, single=False) <= _SINGLE_UNITS / 16


def worth_gpus(cost: Cost, gpus: Sequence[kernels.Gpu], threads: int) -> bool:
    seconds = compilation_seconds(cost.length) + _on_gpus(cost, gpus)
    return _MARGIN * seconds <= _on_cores(cost, threads)


def _units(gpu: kernels.Gpu, single: bool) -> int:
    return _SINGLE_UNITS if single else _DOUBLE_UNITS.get(gpu.capability, 2)


def _on_gpus(cost: Cost, gpus: Sequence[kernels.Gpu]) -> float:
    """The seconds of all the points at full speed, or those of the slowest point alone."""
    units: float = sum(gpu.multiprocessors * _units(gpu, cost.single) for gpu in gpus)
    if spilled := max(1 - _REGISTER_BYTES / max(cost.live_bytes, 1), 0):
        traffic = spilled * _ACCESSES * (4 if cost.single else 8)
        units = min(units, sum(gpu.multiprocessors for gpu in gpus) * _BYTES_PER_CYCLE / traffic)
    latency = max(_GPU_LATENCY, _WARP / _units(gpus[0], cost.single))
    cycles = max(cost.points * cost.steps / units, cost.most_steps * latency)
    return cycles * cost.operations / _GPU_HERTZ


def _on_cores(cost: Cost, threads: int) -> float:
    """A core does about one vector operation in a cycle."""
    lanes = threads * kernels.host().width * (1 + cost.single)
    cycles = max(cost.points * cost.steps / lanes, cost.most_steps * _CPU_LATENCY)
    return cycles * cost.operations / _CPU_HERTZ
