"""Why a point is undecided, and about how long a run would decide it."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from jaxweb.stepping.flow import Floats, Mask
from jaxweb.stepping.observers.observer import BLOCKS
from jaxweb.stepping.observers.recurrence import RETURNS
from jaxweb.verdicts.cycles import latest_misses
from jaxweb.verdicts.evidence import Evidence

_FEW_TURNS = 16
_TURNS_NEEDED, _TIME_SCALES_NEEDED = 50, 20


class Doubt(IntEnum):
    """The values of `undecided_reason`. Stores hold these numbers, so they never change."""

    NONE = 0
    FAILED = 1
    TOO_SHORT = 2
    DRIFTING = 3
    CONVERGING = 4
    LONG_CYCLE = 5
    WEAK_CHAOS = 6
    SOLVER_NOISE = 7

    @property
    def advice(self) -> str:
        return _ADVICE[self]


_ADVICE = {
    Doubt.NONE: "the point is decided",
    Doubt.FAILED: "the run failed, and its status says why",
    Doubt.TOO_SHORT: "the run is too short for the model's time scale; raise duration",
    Doubt.DRIFTING: "a state drifts or grows; leave out one that only counts, or raise transient",
    Doubt.CONVERGING: "the run is still settling, as near a bifurcation; raise max_time",
    Doubt.LONG_CYCLE: f"no repeat within {RETURNS // 4} peaks; look at the maxima or a section",
    Doubt.WEAK_CHAOS: "nearby runs part too slowly or fitfully to prove chaos; raise max_time",
    Doubt.SOLVER_NOISE: "the solver's error hides the verdict; lower rtol, or give atol",
}


def doubts(evidence: Evidence, fading: Mask) -> tuple[NDArray[np.int8], Floats]:
    """Each point's reason, and the duration to try, which is NaN where none can be told."""
    moving = ~(fading | evidence.absent) & (evidence.width(0) > 0)
    audible = moving & (evidence.width(0) > evidence.noise)
    turns = np.where(audible, evidence.memory.maxima, 0).max(axis=1)
    oscillates = (turns >= _FEW_TURNS) & (evidence.width(BLOCKS // 2) > evidence.noise).any(axis=1)

    # A trend that slows or quickens by a factor e has lasted one of its time scales.
    slopes = evidence.level_trend.slopes
    one_way = moving & (slopes * slopes[:, :1] > 0).all(axis=1)
    steps = np.diff(evidence.edge_levels, axis=1)
    e_folds = np.abs(np.log(steps[:, -1] / steps[:, 0]))
    e_folds = np.where(evidence.positive, np.fmax(e_folds, np.abs(steps.sum(axis=1))), e_folds)
    slowest = np.where(one_way & (e_folds > 1e-8), e_folds, np.inf).min(axis=1)
    time_scale = np.where(slowest < np.inf, evidence.duration / slowest, np.nan)

    quarters = np.array(
        [evidence.width(first, first + BLOCKS // 4) for first in range(0, BLOCKS, BLOCKS // 4)]
    )
    swells = (quarters[1:] > 2 * quarters[:-1]).all(axis=0)
    drifts = (moving & (evidence.drifting | swells)).any(axis=1)
    nearly_repeats = latest_misses(evidence).min(axis=1) < 0.02
    reason = np.select(
        [
            drifts & (oscillates | ((turns == 0) & np.isnan(time_scale))),
            ~oscillates,
            evidence.troubled,
            nearly_repeats,
            evidence.memory.returns >= RETURNS,
        ],
        [Doubt.DRIFTING, Doubt.TOO_SHORT, Doubt.WEAK_CHAOS, Doubt.CONVERGING, Doubt.LONG_CYCLE],
        Doubt.TOO_SHORT,
    ).astype(np.int8)
    by_turns = _TURNS_NEEDED * evidence.end / np.maximum(turns, 1)
    needed = np.where(
        (turns >= 2) | np.isnan(time_scale), by_turns, _TIME_SCALES_NEEDED * time_scale
    )
    return reason, np.where(reason == Doubt.TOO_SHORT, np.maximum(needed, evidence.end), np.nan)
