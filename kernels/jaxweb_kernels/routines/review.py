"""The routine that looks at a point whenever its steps pause, and says what happens next."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxweb_kernels.program import Floats
from jaxweb_kernels.routines.assembly import Assembly, Shape
from jaxweb_kernels.routines.translation import overwrite, translate

# A point has a row in each table: carry, fixed, terms, results, notes, and then the logs.
# The first three are given, and the results start as zeros. Notes and logs start as anything.
GIVEN, RESULTS, NOTES, LOGS = 3, 3, 4, 5


class Next(IntEnum):
    END = 0
    STEP = 1
    LEAVE = 2  # for another kernel


class Outcome(NamedTuple):
    """Every point's results, the points that `left`, and their rows of all the tables."""

    results: Floats
    left: NDArray[np.intp]
    tables: list[Floats]


def directory(addresses: Sequence[int], shapes: Sequence[Shape]) -> NDArray[np.uint64]:
    """What a review takes as `tables`: each one's address, and the length of its rows."""
    return np.array([*zip(addresses, map(math.prod, shapes), strict=True)], np.uint64)


@dataclass(frozen=True, eq=False)
class Review:
    """`function` maps a point's rows, which have these `shapes`, to a `Next` and the new rows."""

    function: Callable[..., tuple[Any, Sequence[Any]]]
    shapes: list[Shape]

    def shapes_with(self, tables: Sequence[Floats]) -> list[Shape]:
        """From the given tables of new points, or all the tables of points that go on.

        A row of `fixed` may be longer than the part that is reviewed.
        """
        shapes = [self.shapes[0], max(self.shapes[1], tables[1].shape[1:2]), *self.shapes[2:]]
        wanted = [(len(tables[0]), *shape) for shape in shapes]
        if [table.shape for table in tables] not in (wanted, wanted[:GIVEN]):
            raise ValueError(f"tables of {wanted} expected")
        return shapes

    @cached_property
    def _assembly(self) -> Assembly:
        code, rows = Assembly(), []
        for number, shape in enumerate(self.shapes):
            table = code.assign(f"load ptr, ptr {code.offset('%tables', 2 * number)}")
            length = code.assign(f"load i64, ptr {code.offset('%tables', 2 * number + 1)}")
            row = code.assign(f"mul i64 {'%point' if number < NOTES else '%slot'}, {length}")
            rows.append(code.in_memory(shape, "double", code.offset(table, row)))
        avals = [jax.ShapeDtypeStruct(shape, np.float64) for shape in self.shapes]
        following, *changed = translate(code, jax.make_jaxpr(self.function)(*avals), rows)
        name = following.at(())
        overwrite(code, rows, changed)
        code.lines.append(f"ret i64 {name}")
        return code

    @property
    def scratch(self) -> int:
        """The floats that each thread needs."""
        return self._assembly.most + 1

    @property
    def source(self) -> str:
        """IR that defines `review`. A point's notes and logs are in row `slot` of their tables."""
        head = (
            "define i64 @review(ptr %tables, i64 %point, i64 %slot, ptr noalias %scratch) "
            "nounwind STACK_PROBES {"
        )
        return "\n".join([*self._assembly.definitions.values(), head, *self._assembly.lines, "}"])
