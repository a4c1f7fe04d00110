"""Tries each kind of attractor in turn, from the simplest."""

import os
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache

import numpy as np

from jaxweb.verdicts.aperiodic import aperiodic
from jaxweb.verdicts.cycles import on_cycle
from jaxweb.verdicts.doubts import doubts
from jaxweb.verdicts.equilibria import at_equilibrium
from jaxweb.verdicts.evidence import Evidence, Verdict
from jaxweb.verdicts.fading import fading_irregularly
from jaxweb.verdicts.regimes import Regime
from jaxweb.verdicts.stability import repels

_AT_ONCE = 1024  # points, whose records then fit in a core's cache


def judge(evidence: Evidence, threads: int) -> Verdict:
    """A point that fits no kind is undecided, and gets a reason and each species' trend."""
    parts = [slice(first, first + _AT_ONCE) for first in range(0, len(evidence.end), _AT_ONCE)]
    each = map if threads == 1 else _pool(threads, os.getpid()).map
    verdicts = [vars(v).values() for v in each(_judge, map(evidence.take, parts))]
    return Verdict(*map(np.concatenate, zip(*verdicts, strict=True)))


@lru_cache(maxsize=1)
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """Lasting threads reuse their heaps. New ones would each leave tens of megabytes behind."""
    return ThreadPoolExecutor(threads)


def _judge(evidence: Evidence) -> Verdict:
    verdict = Verdict.undecided(*evidence.absent.shape)
    # Every test is a comparison that 0 / 0 fails, so NaN can only leave a point undecided.
    with np.errstate(all="ignore"):
        verdict.fading = fading_irregularly(evidence)
        verdict.growth_rate = evidence.level_trend.rate.copy()
        for recognise in (at_equilibrium, on_cycle, aperiodic):
            rows = np.flatnonzero(verdict.regime == Regime.UNDECIDED)
            if len(rows):
                verdict.adopt(rows, recognise(evidence.take(rows)))
        verdict.unstable = repels(evidence, verdict)
        if len(rows := np.flatnonzero(verdict.regime == Regime.UNDECIDED)):
            found = doubts(evidence.take(rows), verdict.fading[rows])
            verdict.doubt[rows], verdict.needed[rows] = found
    return verdict
