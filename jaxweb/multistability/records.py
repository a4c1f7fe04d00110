"""What is known of the attractors in each cell of the grid.

A cell is one point of the parameters. Its attractors fill its slots in the order of discovery.
"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np
from numpy.typing import NDArray

from jaxweb.arrays import Mask, Rows

Table = NDArray[np.void]  # a structured array

# The fate of a run is the slot of the attractor that it has joined, or one of these.
UNRESOLVED, ESCAPED = -1, -2


class Standing(IntEnum):
    EMPTY = 0
    FOUND = 1
    LASTING = 2  # chaos that has outlasted `max_time`
    TRANSIENT = 3  # chaos that a run was seen to leave


def attractor_type(states: int) -> np.dtype:
    """`unit`, `radius` and `spacing` are explained in `matching`."""
    vectors: tuple[str, ...] = (
        "position",
        "state_mean",
        "state_mean_error",
        "state_min",
        "state_max",
    )
    vectors += "landmark", "landmark_error", "unit", "shock_direction", "shock_state"
    numbers = "period", "lyapunov", "lyapunov_error", "radius", "shock"
    return np.dtype(
        [
            *((name, "i1") for name in ("standing", "regime")),
            *((name, "i4") for name in ("loops", "starts")),
            *((name, "f8") for name in numbers),
            *((name, "f8", (states,)) for name in vectors),
            ("survives", "?", (states,)),
            ("spacing", "f8", (2,)),
            ("at_rest", "?"),
        ]
    )


_CELL = np.dtype([("steps", "i8"), ("shock_steps", "i8"), ("escapes", "i4")])


@dataclass
class Records:
    """`attractors` and their `returns` are by (cell, slot)."""

    attractors: Table
    returns: NDArray[np.object_]  # arrays of (return, state)
    cells: Table

    @classmethod
    def empty(cls, cells: int, states: int) -> Self:
        attractors = np.zeros((cells, 1), attractor_type(states))
        return cls(attractors, np.full((cells, 1), None, object), np.zeros(cells, _CELL))

    @property
    def present(self) -> Mask:
        return np.isin(self.attractors["standing"], (Standing.FOUND, Standing.LASTING))

    @property
    def slots(self) -> int:
        return self.attractors.shape[1]

    def part(self, cells: Rows) -> "Records":
        return Records(self.attractors[cells], self.returns[cells], self.cells[cells])

    def widen(self, slots: int) -> None:
        if slots > self.slots:
            self.attractors = widened(self.attractors, slots)
            self.returns = widened(self.returns, slots)

    def update(self, cells: Rows, part: "Records") -> None:
        self.widen(part.slots)
        self.attractors[cells, : part.slots] = part.attractors
        self.returns[cells, : part.slots], self.cells[cells] = part.returns, part.cells


def widened(table: np.ndarray, slots: int) -> np.ndarray:
    more = np.zeros((len(table), slots - table.shape[1], *table.shape[2:]), table.dtype)
    return np.concatenate([table, more], axis=1)
