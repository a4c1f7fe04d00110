"""Picks out, in mid-run, the points that seem to be on a cycle or at rest. It proves nothing."""

from typing import NamedTuple

import numpy as np

from jaxweb.stepping.flow import Floats
from jaxweb.verdicts.cycles import SAME, add_landmark, amplitude_of
from jaxweb.verdicts.evidence import Evidence, Verdict
from jaxweb.verdicts.regimes import Regime

_LONGEST_LAG = 48


class Candidate(NamedTuple):
    """Within `linear` of the attractor's levels, nonlinear terms are below the tolerance."""

    verdict: Verdict
    linear: Floats


def candidate(evidence: Evidence) -> Candidate:
    memory, (times, levels, maxima) = evidence.memory, evidence.returns
    last, points = evidence.finished_blocks, np.arange(len(times))
    amplitude, noise = amplitude_of(evidence), evidence.noise
    highest = evidence.extent(last // 2, last)[1]
    low = evidence.positive & ~evidence.absent & (memory.record - highest > np.log(10))

    # A fall that is large beside the level's own range is a decline, and not a miss.
    gaps = levels[:, :, :1] - levels[:, :, 1 : _LONGEST_LAG + 1]
    declining = low[:, :, None] & (gaps < -SAME * amplitude[:, :, None])
    ignored = declining | evidence.absent[:, :, None]
    closes = (ignored | (np.abs(gaps) < SAME * amplitude[:, :, None])).all(axis=1)
    swings = (maxima[:, :1] > maxima[:, 1 : _LONGEST_LAG + 1]).swapaxes(1, 2) & ~ignored
    moving = evidence.late_width > 10 * noise
    closes &= (swings & moving[:, :, None]).any(axis=1)
    lag = closes.argmax(axis=1) + 1
    fading, miss = declining[points, :, lag - 1], np.abs(gaps[points, :, lag - 1])
    watched = ~(fading | evidence.absent)
    linear = 0.3 * np.sqrt(evidence.rtol) * np.minimum(evidence.size, amplitude) + noise / 10
    linear = np.where(fading.any(axis=1, keepdims=True), noise, linear)
    cycling = closes.any(axis=1) & ((miss < linear) | ~watched).all(axis=1)

    fall = evidence.edge_levels[:, last - 1] - memory.level
    sinking = low & (fall > 10 * noise)
    resting = (sinking | evidence.absent | (evidence.width(last - 1, last) < 10 * noise)).all(
        axis=1
    )

    verdict = Verdict.undecided(*low.shape)
    verdict.regime[cycling], verdict.regime[resting] = Regime.PERIODIC, Regime.EQUILIBRIUM
    verdict.fading = np.where(resting[:, None], sinking, fading)
    verdict.period = np.where(resting, np.nan, times[:, 0] - times[points, lag])
    peaks = np.where(watched & moving, maxima[:, 0] - maxima[points, lag], np.inf).min(axis=1)
    verdict.loops = np.where(resting, 0, np.maximum(peaks, 1))
    add_landmark(verdict, evidence, lag, watched, 2 * SAME * amplitude + noise)
    return Candidate(verdict, np.where(resting[:, None], noise, linear))
