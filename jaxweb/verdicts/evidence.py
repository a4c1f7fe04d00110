"""What a verdict is drawn from, and what it says."""

from copy import copy
from dataclasses import dataclass, fields
from functools import cached_property, reduce
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from jaxweb.stepping.exponents import Trend, trend
from jaxweb.stepping.flow import Floats, Mask, to_states
from jaxweb.stepping.observers.observer import BLOCKS, newest_first
from jaxweb.stepping.observers.recurrence import RETURNS, Block, Memory
from jaxweb.verdicts.regimes import Regime

NEUTRAL_GROWTH = 3.0  # a tangent along a cycle or torus gains or loses fewer factors of e

_NOISE = 300  # how many tolerances apart two equal values may come out
_SHARED = (
    "positive",
    "autonomous",
    "rtol",
    "fed",
    "final",
    "finished_blocks",
)  # the same for all points


class Returns(NamedTuple):
    """The returns to the section, from the newest."""

    times: Floats  # (point, return)
    levels: Floats  # (point, state, return)
    maxima: Floats  # (point, return, state): how many each state had had


@dataclass
class Verdict:
    """Arrays with the points first. Only the rows with a regime are meant."""

    regime: NDArray[Any]
    period: Floats
    loops: Floats
    fading: Mask
    growth_rate: Floats
    landmark: Floats  # states that identify the attractor
    landmark_error: Floats
    unstable: Mask
    doubt: NDArray[Any]
    needed: Floats  # the duration that a run too short should have

    @classmethod
    def undecided(cls, points: int, states: int) -> Self:
        def unknown(*shape: int) -> Floats:
            return np.full((points, *shape), np.nan)

        nobody = np.zeros((points, states), bool)
        regime = np.full(points, Regime.UNDECIDED, np.int8)
        each = unknown(states), unknown(states), unknown(states)
        sure = np.zeros(points, bool), np.zeros(points, np.int8), unknown()
        return cls(regime, unknown(), np.zeros(points), nobody, *each, *sure)

    def adopt(self, rows: NDArray[np.intp], other: "Verdict") -> None:
        """Take over what `other`, which covers these rows, has decided."""
        decided = other.regime != Regime.UNDECIDED
        for field in fields(self):
            getattr(self, field.name)[rows[decided]] = getattr(other, field.name)[decided]


@dataclass(frozen=True)
class Evidence:
    """The records of the recurrence observer and the tangents, over one measured stretch.

    `final` says that no longer run will follow, which lowers some bars of proof.
    """

    positive: Mask
    autonomous: bool
    rtol: float
    atol: Floats  # 0 for a positive state
    weights: Floats  # of the states in the section
    fed: Mask  # the positive states with an inflow
    final: bool
    begin: Floats
    end: Floats
    forcing_period: Floats  # NaN without one
    absent: Mask
    growth: Trend  # of the tangents
    memory: Memory
    block_log: Floats
    return_log: Floats
    first_heights: Floats
    finished_blocks: int = BLOCKS

    def take(self, rows: NDArray[np.intp] | slice) -> "Evidence":
        """These points, with all that has been worked out about them so far."""
        part = copy(self)
        vars(part).update({k: _taken(v, rows) for k, v in vars(self).items() if k not in _SHARED})
        return part

    @property
    def duration(self) -> Floats:
        return self.end - self.begin

    @property
    def edge_levels(self) -> Floats:
        return self.block_log[:, :, : len(self.positive)]

    @cached_property
    def blocks(self) -> Block:
        """Arrays of (point, block, state)."""
        return Block(*np.split(self.block_log[:, 1:], 5, axis=2)[1:])

    @cached_property
    def level_trend(self) -> Trend:
        length = self.duration / BLOCKS
        return trend(self.blocks.level_area / length[:, None, None], length)

    @cached_property
    def returns(self) -> Returns:
        entries = newest_first(self.return_log, self.memory.returns)
        levels, maxima = np.split(entries[:, :, 1:], 2, axis=2)
        return Returns(entries[:, :, 0].copy(), np.ascontiguousarray(levels.swapaxes(1, 2)), maxima)

    @property
    def return_count(self) -> NDArray[np.intp]:
        return np.minimum(self.memory.returns, RETURNS).astype(np.intp)

    def extent(self, first: int, last: int = BLOCKS) -> tuple[Floats, Floats]:
        """The lowest and highest levels in these blocks."""
        low, high = (extreme[:, first:last].swapaxes(0, 1) for extreme in self.blocks[:2])
        return reduce(np.minimum, low), reduce(np.maximum, high)

    def width(self, first: int, last: int = BLOCKS) -> Floats:
        low, high = self.extent(first, last)
        return high - low

    @cached_property
    def late_width(self) -> Floats:
        return self.width(self.finished_blocks // 2, self.finished_blocks)

    @cached_property
    def size(self) -> Floats:
        """What a change in each level is relative to. For a logarithm that is 1."""
        low, high = self.extent(self.finished_blocks // 2, self.finished_blocks)
        return np.where(self.positive, 1.0, np.maximum(np.abs(low), np.abs(high)))

    @cached_property
    def noise(self) -> Floats:
        """The change in each level that the solver's error can explain."""
        return _NOISE * (max(self.rtol, 1e-12) * self.size + self.atol)

    @cached_property
    def drifting(self) -> Mask:
        """Whether a level's whole range has moved one way between the first and last quarter."""
        quarter = BLOCKS // 4
        ranges = np.array(
            [self.extent(first, first + quarter) for first in range(0, BLOCKS, quarter)]
        )
        moves = np.diff(ranges, axis=0)
        least = 0.004 * self.width(0) + self.noise
        return np.asarray((moves > least).all(axis=(0, 1)) | (moves < -least).all(axis=(0, 1)))

    @cached_property
    def stretching(self) -> Floats:
        """By each block, how far nearby orbits had parted, other than by an absent invader."""
        rates = np.where((self.absent & ~self.fed)[:, None], self.level_trend.slopes, 0.0)
        invasion = np.maximum(rates.cumsum(1), 0)
        growth = self.growth.slopes.cumsum(1).max(2) - 1.05 * invasion.max(2)
        return growth * self.duration[:, None] / BLOCKS

    @property
    def diverging(self) -> Mask:
        return self.stretching[:, -1] > NEUTRAL_GROWTH

    @property
    def troubled(self) -> Mask:
        """Then the stretch holds a transient, and its measures are not the attractor's."""
        return self.diverging | (self.stretching.max(axis=1) > 3 * NEUTRAL_GROWTH)

    def heights(self, states: Floats) -> Floats:
        """The sum that peaks on the section, from states of (point, sample, state)."""
        return np.einsum("psn,pn->ps", states, self.weights)

    def states(self, levels: Floats) -> Floats:
        """From levels of (point, sample, state)."""
        return np.where(self.absent[:, None], 0.0, to_states(self.positive, levels))


def _taken(value: Any, rows: NDArray[np.intp] | slice) -> Any:
    if isinstance(value, tuple):
        return type(value)(*(_taken(part, rows) for part in value))
    return value[rows]
