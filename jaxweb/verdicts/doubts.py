"""Why a point is undecided, and about how long a run would decide it."""

from enum import IntEnum

import jax.numpy as jnp
from jax import Array

from jaxweb.stepping.observers.recurrence import RETURNS
from jaxweb.verdicts.cycles import NEAR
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
    TIME_DEPENDENT = 8

    @property
    def advice(self) -> str:
        return _ADVICE[self]


_ADVICE = {
    Doubt.NONE: "the point is decided",
    Doubt.FAILED: "the run failed, and its status says why",
    Doubt.TOO_SHORT: "the run is too short for the model's time scale; raise duration",
    Doubt.DRIFTING: "a state drifts or grows; leave out one that only counts, or raise transient",
    Doubt.CONVERGING: "the run is still settling, as near a bifurcation; raise max_time",
    Doubt.LONG_CYCLE: "no repeat, and no smooth torus; look at the maxima or a section",
    Doubt.WEAK_CHAOS: "nearby runs part too slowly or fitfully to prove chaos; raise max_time",
    Doubt.SOLVER_NOISE: "the solver's error hides the verdict; lower rtol, or give atol",
    Doubt.TIME_DEPENDENT: "the model still changes with t; raise max_time past its last change",
}


def doubts(evidence: Evidence, fading: Array, misses: Array, known: Array) -> tuple[Array, Array]:
    """The reason, unless one is `known`, and the duration to try, or NaN if none can be told."""
    moving = ~(fading | evidence.absent) & (evidence.whole_width > 0)
    audible = moving & (evidence.whole_width > evidence.noise)
    turns = jnp.where(evidence.rotating, evidence.memory.tallies[0].total, evidence.memory.maxima)
    turns = jnp.where(audible, turns, 0).max()
    oscillates = (turns >= _FEW_TURNS) & (evidence.late_width > evidence.noise).any()

    # A trend that slows or quickens by a factor e has lasted one of its time scales.
    slopes, levels = evidence.level_trend.slopes, evidence.edge_levels
    one_way = moving & (slopes * slopes[0] > 0).all(0)
    e_folds = abs(jnp.log((levels[-1] - levels[-2]) / (levels[1] - levels[0])))
    change = abs(levels[-1] - levels[0])
    e_folds = jnp.where(evidence.positive & ~(e_folds > change), change, e_folds)
    slowest = jnp.where(one_way & (e_folds > 1e-8), e_folds, jnp.inf).min()
    timeless = slowest == jnp.inf

    widths = evidence.quarters[1] - evidence.quarters[0]
    drifts = (moving & (evidence.drifting | (widths[1:] > 2 * widths[:-1]).all(0))).any()
    ramped = (drifts | ~oscillates) & ~jnp.asarray(evidence.autonomous | evidence.forced)
    tests = {
        Doubt.TIME_DEPENDENT: ramped,
        Doubt.DRIFTING: drifts & (oscillates | ((turns == 0) & timeless)),
        Doubt.TOO_SHORT: ~oscillates,
        Doubt.WEAK_CHAOS: evidence.troubled,
        Doubt.CONVERGING: (misses.min() < NEAR) & ~evidence.forgetful,
        Doubt.LONG_CYCLE: evidence.all_returns >= RETURNS,
    }
    reason = jnp.asarray(float(Doubt.TOO_SHORT))
    for doubt, holds in reversed(tests.items()):
        reason = jnp.where(holds, float(doubt), reason)
    reason = jnp.where(evidence.too_few_periods, float(Doubt.TOO_SHORT), reason)
    reason = jnp.where(known > 0, known, reason)
    by_turns = _TURNS_NEEDED * evidence.end / jnp.maximum(turns, 1)
    by_trend = _TIME_SCALES_NEEDED * evidence.duration / slowest
    needed = jnp.maximum(jnp.where((turns >= 2) | timeless, by_turns, by_trend), evidence.end)
    by_forcing = _TURNS_NEEDED * evidence.settings.forcing_period
    needed = jnp.where(evidence.too_few_periods, by_forcing, needed)
    return reason, jnp.where(reason == Doubt.TOO_SHORT, needed, jnp.nan)
