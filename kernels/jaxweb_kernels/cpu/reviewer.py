"""A review as machine code for the CPU."""

import ctypes
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from jaxweb_kernels.cpu.cache import CacheEntry
from jaxweb_kernels.cpu.code import MachineCode
from jaxweb_kernels.processor import host
from jaxweb_kernels.program import Floats
from jaxweb_kernels.routines.review import GIVEN, NOTES, Review, directory

_POINTER, _INTEGER = ctypes.c_void_p, ctypes.c_int64
_SIGNATURE = ctypes.CFUNCTYPE(_INTEGER, _POINTER, _INTEGER, _INTEGER, _POINTER)


def addresses(arrays: Iterable[NDArray[np.generic]]) -> list[int]:
    return [array.ctypes.data for array in arrays]


def all_tables(review: Review, given: Sequence[Floats]) -> list[Floats]:
    """Tables to work on. The system backs only those rows of notes and logs that are used."""
    review.shapes_with(given)
    tables = [np.array(table, dtype=np.float64, order="C") for table in given]
    if len(tables) == GIVEN:
        for number, shape in enumerate(review.shapes[GIVEN:], GIVEN):
            tables.append((np.zeros if number < NOTES else np.empty)((len(given[0]), *shape)))
    return tables


class CpuReviewer:
    """A `hasty` one gives the same results. It compiles six times as fast, and runs slower."""

    def __init__(
        self, review: Review, cache: CacheEntry | None = None, *, hasty: bool = False
    ) -> None:
        self.review, effort = review, host().least_effort if hasty else 1
        self.code = MachineCode(lambda: (review.source, review.scratch), host(), cache, effort)
        self.scratch: int = self.code.facts

    def __call__(self, tables: Sequence[Floats], points: Iterable[int]) -> NDArray[np.int64]:
        """Review these rows in place, and give what is next for each. The tables are in C order."""
        function, scratch = _SIGNATURE(self.code.address("review")), np.empty(self.scratch)
        starts = directory(addresses(tables), self.review.shapes_with(tables))
        following = [
            function(starts.ctypes.data, i, i, scratch.ctypes.data) for i in map(int, points)
        ]
        return np.array(following, np.int64)
