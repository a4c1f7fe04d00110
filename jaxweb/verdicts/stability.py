"""Tells whether the set that a run lies on repels nearby runs."""

import numpy as np

from jaxweb.stepping.flow import Mask
from jaxweb.verdicts.evidence import NEUTRAL_GROWTH, Evidence, Verdict
from jaxweb.verdicts.regimes import Regime

_LATE = 4  # blocks


def repels(evidence: Evidence, verdict: Verdict) -> Mask:
    """A tangent keeps growing along a regular run, or an absent species could invade any run."""
    late = evidence.growth.slopes.max(axis=2)[:, -_LATE:] * evidence.duration[:, None]
    growing = (late > 0).all(axis=1) & (late.mean(axis=1) > NEUTRAL_GROWTH)
    # Growth like a power of t slows down, and at rest there is nothing else to hide a slow rate.
    steady = (late[:, -1] > 1e-3) & (np.abs(late[:, -1] / late[:, 0] - 1) < 0.01)
    regime, trend = verdict.regime, evidence.level_trend
    regular = np.isin(regime, [Regime.EQUILIBRIUM, Regime.PERIODIC, Regime.QUASIPERIODIC])
    invades = trend.rate > 4 * trend.standard_error + evidence.noise / evidence.duration[:, None]
    invaded = (invades & evidence.absent & ~evidence.fed).any(axis=1)
    found = (regular & growing) | ((regime == Regime.EQUILIBRIUM) & steady) | invaded
    return np.asarray(found & (regime != Regime.UNDECIDED))
