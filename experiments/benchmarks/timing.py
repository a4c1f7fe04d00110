"""What the benchmarks share: the headline grid and a fair clock."""

import os
import platform
import time
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

Key = TypeVar("Key")
Result = TypeVar("Result")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def headline_axes(size: int) -> dict[str, np.ndarray]:
    return {"eps": np.linspace(0, 5, size), "D2": np.linspace(0.2, 1.2, size)}


def best_times(
    runs: Mapping[Key, Callable[[], Result]], rounds: int
) -> dict[Key, tuple[float, Result]]:
    """Each run's best time and its result. They take turns, so a busy spell slows all alike."""
    best: dict[Key, tuple[float, Result]] = {}
    for _ in range(rounds):
        for key, run in runs.items():
            start = time.perf_counter()
            result = run()
            seconds = time.perf_counter() - start
            if key not in best or seconds < best[key][0]:
                best[key] = seconds, result
    return best


def describe_machine() -> str:
    from jaxweb_kernels import host

    processor = host()
    return (
        f"{CORES} cores ({processor.name}, {processor.width} lanes), "
        f"Python {platform.python_version()}"
    )
