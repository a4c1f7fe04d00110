"""Tells whether the set that a run lies on repels nearby runs."""

from jax import Array

from jaxweb.verdicts.criteria import criteria
from jaxweb.verdicts.evidence import Evidence, Verdict
from jaxweb.verdicts.regimes import Regime

_LATE = 4  # blocks


def repels(evidence: Evidence, verdict: Verdict) -> Array:
    """A tangent keeps growing along a regular run, or an absent species could invade any run."""
    late = evidence.growth.slopes[-_LATE:, 0] * evidence.duration
    growing = (late > 0).all() & (late.sum() > _LATE * criteria.neutral_growth)
    # Growth like a power of t slows down, and at rest there is nothing else to hide a slow rate.
    steady = (late[-1] > criteria.least_escape) & (
        abs(late[-1] / late[0] - 1) < criteria.steady_escape
    )
    regime, trend = verdict.regime, evidence.level_trend
    invades = (
        trend.rate
        > criteria.significance * trend.standard_error + evidence.noise / evidence.duration
    )
    invaded = (invades & evidence.absent & ~evidence.fed).any()
    regular = regime <= Regime.QUASIPERIODIC
    repelled = (regular & growing) | ((regime == Regime.EQUILIBRIUM) & steady) | invaded
    return repelled & (regime != Regime.UNDECIDED)
