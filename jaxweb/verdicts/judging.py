"""Tries each kind of attractor in turn, from the simplest."""

import numpy as np

from jaxweb.verdicts.aperiodic import aperiodic
from jaxweb.verdicts.cycles import on_cycle
from jaxweb.verdicts.equilibria import at_equilibrium
from jaxweb.verdicts.evidence import Evidence, Verdict
from jaxweb.verdicts.fading import fading_irregularly
from jaxweb.verdicts.regimes import Regime


def judge(evidence: Evidence) -> Verdict:
    """A point that fits none is undecided, and gets only the trend of each species."""
    verdict = Verdict.undecided(*evidence.absent.shape)
    # Every test is a comparison that 0 / 0 fails, so NaN can only leave a point undecided.
    with np.errstate(all="ignore"):
        verdict.fading = fading_irregularly(evidence)
        verdict.growth_rate = evidence.level_trend.rate.copy()
        for recognise in (at_equilibrium, on_cycle, aperiodic):
            rows = np.flatnonzero(verdict.regime == Regime.UNDECIDED)
            if len(rows):
                open_cases = evidence if len(rows) == len(verdict.regime) else evidence.take(rows)
                verdict.adopt(rows, recognise(open_cases))
    return verdict
