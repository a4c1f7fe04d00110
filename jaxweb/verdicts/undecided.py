"""Why a point is undecided, and about how long a run would decide it."""

from enum import IntEnum

import jax.numpy as jnp
from jax import Array

from jaxweb.verdicts.criteria import criteria
from jaxweb.verdicts.evidence import Evidence
from jaxweb.verdicts.recurrence import RETURNS

_TURNS_NEEDED, _TIME_SCALES_NEEDED = 50, 20


class UndecidedReason(IntEnum):
    """The values of `undecided_reason`. Stores hold these numbers, so they never change."""

    NONE = 0
    FAILED = 1
    TOO_SHORT = 2
    DRIFTING = 3
    CONVERGING = 4
    LONG_CYCLE = 5
    WEAK_CHAOS = 6
    SOLVER_NOISE = 7
    TIME_DEPENDENT = 8
    NEUTRAL = 9
    INVASION = 10

    @property
    def advice(self) -> str:
        return _ADVICE[self]


_ADVICE = {
    UndecidedReason.NONE: "the point is decided",
    UndecidedReason.FAILED: "the run failed, and its status says why",
    UndecidedReason.TOO_SHORT: "the run is too short for the model's time scale; raise duration",
    UndecidedReason.DRIFTING: (
        "a state drifts or grows; leave out one that only counts, or raise transient"
    ),
    UndecidedReason.CONVERGING: "the run is still settling, as near a bifurcation; raise max_time",
    UndecidedReason.LONG_CYCLE: "no repeat, and no smooth torus; look at the maxima or a section",
    UndecidedReason.WEAK_CHAOS: (
        "nearby runs part too slowly or fitfully to prove chaos; raise max_time"
    ),
    UndecidedReason.SOLVER_NOISE: "the solver's error hides the verdict; lower rtol, or give atol",
    UndecidedReason.TIME_DEPENDENT: (
        "the model still changes with t; raise max_time past its last change"
    ),
    UndecidedReason.NEUTRAL: "under noise, the exponent is within its error of 0; raise duration",
    UndecidedReason.INVASION: "an absent species can invade, and its rate is the largest exponent",
}


def undecided_reason(
    evidence: Evidence, fading: Array, misses: Array, known: Array
) -> tuple[Array, Array]:
    """The reason, unless one is `known`, and the duration to try, or NaN if none can be told."""
    moving = ~(fading | evidence.absent) & (evidence.whole_width > 0)
    above_noise = moving & (evidence.whole_width > evidence.noise)
    returns = jnp.maximum(evidence.tally.total, evidence.memory.tallies["returns"].total)
    turns = jnp.where(evidence.rotating, returns, evidence.memory.maxima)
    turns = jnp.where(above_noise, turns, 0).max()
    oscillates = (turns >= criteria.few_turns) & (evidence.late_width > evidence.noise).any()

    # A trend that slows or quickens by a factor e has lasted one of its time scales.
    slopes, levels = evidence.level_trend.slopes, evidence.edges.level
    one_way = moving & (slopes * slopes[0] > 0).all(0)
    e_folds = abs(jnp.log((levels[-1] - levels[-2]) / (levels[1] - levels[0])))
    change = abs(levels[-1] - levels[0])
    e_folds = jnp.where(evidence.positive & ~(e_folds > change), change, e_folds)
    slowest = jnp.where(one_way & (e_folds > 1e-8), e_folds, jnp.inf).min()
    timeless = slowest == jnp.inf

    widths = evidence.quarters[1] - evidence.quarters[0]
    drifts = (
        moving & (evidence.drifting | (widths[1:] > criteria.widening * widths[:-1]).all(0))
    ).any()
    ramped = (drifts | ~oscillates) & ~jnp.asarray(evidence.autonomous | evidence.forced)
    tests = {
        UndecidedReason.TIME_DEPENDENT: ramped,
        UndecidedReason.DRIFTING: drifts & (oscillates | ((turns == 0) & timeless)),
        UndecidedReason.TOO_SHORT: ~oscillates,
        UndecidedReason.WEAK_CHAOS: evidence.holds_transient,
        UndecidedReason.CONVERGING: (misses.min() < criteria.near) & ~evidence.contracted,
        UndecidedReason.LONG_CYCLE: evidence.all_returns >= RETURNS,
    }
    reason = jnp.asarray(float(UndecidedReason.TOO_SHORT))
    for candidate, holds in reversed(tests.items()):
        reason = jnp.where(holds, float(candidate), reason)
    reason = jnp.where(evidence.too_few_periods, float(UndecidedReason.TOO_SHORT), reason)
    reason = jnp.where(known > 0, known, reason)
    by_turns = _TURNS_NEEDED * evidence.end / jnp.maximum(turns, 1)
    by_trend = _TIME_SCALES_NEEDED * evidence.duration / slowest
    needed = jnp.maximum(jnp.where((turns >= 2) | timeless, by_turns, by_trend), evidence.end)
    by_forcing = _TURNS_NEEDED * evidence.settings.forcing_period
    needed = jnp.where(evidence.too_few_periods, by_forcing, needed)
    return reason, jnp.where(reason == UndecidedReason.TOO_SHORT, needed, jnp.nan)
