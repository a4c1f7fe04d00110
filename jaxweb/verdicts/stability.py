"""Tells whether the set that a run lies on repels nearby runs."""

from jax import Array

from jaxweb.verdicts.evidence import NEUTRAL_GROWTH, Evidence, Verdict
from jaxweb.verdicts.regimes import Regime

_LATE = 4  # blocks


def repels(evidence: Evidence, verdict: Verdict) -> Array:
    """A tangent keeps growing along a regular run, or an absent species could invade any run."""
    late = evidence.growth.slopes[-_LATE:, 0] * evidence.duration
    growing = (late > 0).all() & (late.sum() > _LATE * NEUTRAL_GROWTH)
    # Growth like a power of t slows down, and at rest there is nothing else to hide a slow rate.
    steady = (late[-1] > 1e-3) & (abs(late[-1] / late[0] - 1) < 0.01)
    regime, trend = verdict.regime, evidence.level_trend
    invades = trend.rate > 4 * trend.standard_error + evidence.noise / evidence.duration
    invaded = (invades & evidence.absent & ~evidence.fed).any()
    regular = regime <= Regime.QUASIPERIODIC
    found = (regular & growing) | ((regime == Regime.EQUILIBRIUM) & steady) | invaded
    return found & (regime != Regime.UNDECIDED)
