"""What a verdict is drawn from, and what it says."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from jaxweb.stepping.exponents import Trend, trend
from jaxweb.stepping.flow import Floats, Mask, to_states
from jaxweb.stepping.observing import BLOCKS, newest_first
from jaxweb.stepping.recurrence import RETURNS, Block, Memory
from jaxweb.verdicts.regimes import Regime

_NOISE = 300  # how many tolerances apart two equal values may come out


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

    @classmethod
    def undecided(cls, points: int, states: int) -> Self:
        def unknown(*shape: int) -> Floats:
            return np.full((points, *shape), np.nan)

        nobody = np.zeros((points, states), bool)
        regime = np.full(points, Regime.UNDECIDED, np.int8)
        return cls(regime, unknown(), np.zeros(points), nobody, *map(unknown, [states] * 3))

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
    atol: float
    final: bool
    begin: Floats
    end: Floats
    forcing_period: Floats  # NaN without one
    absent: Mask
    growth: Trend  # of the tangents
    memory: Memory
    block_log: Floats
    return_log: Floats

    def take(self, rows: NDArray[np.intp]) -> "Evidence":
        def taken(value: Any) -> Any:
            return type(value)(*map(taken, value)) if isinstance(value, tuple) else value[rows]

        per_point = [field.name for field in fields(self)][5:]
        return replace(self, **{name: taken(getattr(self, name)) for name in per_point})

    @property
    def duration(self) -> Floats:
        return self.end - self.begin

    @property
    def edge_levels(self) -> Floats:
        return self.block_log[:, :, : len(self.positive)]

    @cached_property
    def blocks(self) -> Block:
        """Arrays of (point, block), and of (point, block, state)."""
        _, *per_state = np.split(self.block_log[:, 1:, :-2], 5, axis=2)
        return Block(*per_state, self.block_log[:, 1:, -2], self.block_log[:, 1:, -1])  # type: ignore[call-arg]

    @cached_property
    def level_trend(self) -> Trend:
        length = self.duration / BLOCKS
        return trend(self.blocks.level_area / length[:, None, None], length)

    @cached_property
    def returns(self) -> tuple[Floats, Floats, Floats]:
        """Times, levels and counts of maxima, with the newest return first."""
        entries = newest_first(self.return_log, self.memory.returns)
        levels, maxima = np.split(entries[:, :, 1:], 2, axis=2)
        return entries[:, :, 0], levels, maxima

    @property
    def return_count(self) -> NDArray[np.intp]:
        return np.minimum(self.memory.returns, RETURNS).astype(np.intp)

    def extent(self, first: int, last: int = BLOCKS) -> tuple[Floats, Floats]:
        """The lowest and highest levels in these blocks."""
        return self.blocks.low[:, first:last].min(1), self.blocks.high[:, first:last].max(1)

    def width(self, first: int, last: int = BLOCKS) -> Floats:
        low, high = self.extent(first, last)
        return high - low

    @cached_property
    def size(self) -> Floats:
        """What a change in each level is relative to. For a logarithm that is 1."""
        low, high = self.extent(BLOCKS // 2)
        return np.where(self.positive, 1.0, np.maximum(np.abs(low), np.abs(high)))

    @cached_property
    def noise(self) -> Floats:
        """The change in each level that the solver's error can explain."""
        return _NOISE * (max(self.rtol, 1e-12) * self.size + np.where(self.positive, 0, self.atol))

    @cached_property
    def diverging(self) -> Mask:
        """Nearby orbits moved away, and not just by the invasion of an absent species."""
        invasion = np.where(self.absent, self.level_trend.rate, 0.0).max(axis=1)
        excess = self.growth.rate.max(axis=1) - 1.05 * np.maximum(invasion, 0)
        return excess * self.duration > 3

    def states(self, levels: Floats) -> Floats:
        return np.where(self.absent, 0.0, to_states(self.positive, levels))
