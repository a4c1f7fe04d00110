"""What the benchmarks share: the headline grid and a fair clock."""

import contextlib
import math
import os
import platform
import tempfile
import time
from collections.abc import Callable, Mapping
from typing import TypeVar

import numpy as np

Key = TypeVar("Key")
Result = TypeVar("Result")

COMPARED_AT = 2e-7  # the error of the final state, or of its logarithm
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def headline_axes(size: int) -> dict[str, np.ndarray]:
    return {"eps": np.linspace(0, 5, size), "D2": np.linspace(0.2, 1.2, size)}


def compile_to_c(system) -> None:
    """JiTCODE and JiTCDDE build with setuptools, which would read this project's pyproject.toml."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        system.compile_C()


def best_times(
    runs: Mapping[Key, Callable[[], Result]], rounds: int, patience: float = math.inf
) -> dict[Key, tuple[float, Result]]:
    """Each run's best time and its result. They take turns, so a busy spell slows all alike.

    A run that takes more than `patience` seconds is not repeated after the second round.
    """
    best: dict[Key, tuple[float, Result]] = {}
    for turn in range(rounds):
        for key, run in runs.items():
            if turn > 1 and best[key][0] > patience:
                continue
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


def time_at(curve: np.ndarray, column: int, error: float) -> float:
    """From rows of a time and errors: a line in log-log through the four that are nearest."""
    logs = np.log(curve[:, [column, 0]] + 1e-300)
    nearest = logs[np.argsort(np.abs(logs[:, 0] - np.log(error)))[:4]]
    if np.abs(nearest[0, 0] - np.log(error)) > np.log(30):
        raise ValueError(f"no run has an error near {error:g}: {curve}")
    return float(np.exp(np.polyval(np.polyfit(*nearest.T, 1), np.log(error))))
