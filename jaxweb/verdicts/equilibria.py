"""Recognises a run that has come to rest, or is sure to."""

import numpy as np

from jaxweb.stepping.flow import Floats, Mask
from jaxweb.stepping.observers.observer import BLOCKS
from jaxweb.verdicts.evidence import Evidence, Verdict
from jaxweb.verdicts.fading import fading_regularly
from jaxweb.verdicts.regimes import Regime

_STRIDE = 3  # blocks in each of the three windows compared
_EDGES = [BLOCKS - 3 * _STRIDE, BLOCKS - 2 * _STRIDE, BLOCKS - _STRIDE, BLOCKS]


def at_equilibrium(evidence: Evidence) -> Verdict:
    """Every state is still, closing in at a steady rate, absent or dying out."""
    snapshots = evidence.edge_levels[:, _EDGES]
    fading = fading_regularly(evidence, snapshots)
    early, middle, late = (evidence.width(first, first + _STRIDE) for first in _EDGES[:3])
    # A change within the noise is still motion if it keeps one direction and pace.
    steps = np.diff(evidence.edge_levels[:, _EDGES[0] :], axis=1)
    creeping = (steps / steps[:, :1] > 0.9).all(axis=1) & (
        late > 1e-11 * evidence.size + evidence.atol
    )
    still = (late <= evidence.noise) & ~creeping
    shrinkage = np.maximum(late / middle, middle / early)
    remaining = np.where(shrinkage < 1, late / (1 - shrinkage), np.inf)
    nearly_there = remaining < (1e-2 if evidence.final else 1e-3) * evidence.size
    # A rate that holds while the amplitude halves is the linear one: no small cycle lies ahead.
    rate_holds = np.abs(np.log(late / middle) / np.log(middle / early) - 1) < 0.1
    exponent = evidence.growth.rate.max(axis=1)
    contracting = (exponent * evidence.duration < -1)[:, None]
    linear = (shrinkage < 0.7) & rate_holds & contracting & (~evidence.positive | (late < 0.1))
    algebraic, to_go = _converging_like_a_power(evidence)
    algebraic &= evidence.final & ~nearly_there & ~linear
    linear, remaining = linear | algebraic, np.where(algebraic, to_go, remaining)
    ignored = fading | evidence.absent
    settled = (still | nearly_there | linear | ignored).all(axis=1)
    # Beside a saddle a run can be still for long. One that started on it never moves at all.
    unmoved = ((evidence.width(0) == 0) | evidence.absent).all(axis=1)
    stays = (still | ignored).all(axis=1) & evidence.final
    found = settled & (~evidence.troubled | unmoved | stays)

    verdict = Verdict.undecided(*fading.shape)
    verdict.regime[found] = Regime.EQUILIBRIUM
    interval = evidence.duration[:, None] * _STRIDE / BLOCKS
    verdict.growth_rate = (snapshots[:, 3] - snapshots[:, 2]) / interval
    verdict.landmark = np.where(fading, 0.0, evidence.states(snapshots)[:, 3])
    error = 2 * np.where(still, 0, remaining) + 10 * evidence.noise
    verdict.landmark_error = np.where(
        ignored, 0, error * np.where(evidence.positive, verdict.landmark, 1)
    )
    # A state that is not positive has no growth rate. It counts as lost if it comes to rest at 0.
    verdict.fading = fading | (~evidence.positive & (np.abs(verdict.landmark) <= error))
    return verdict


def _converging_like_a_power(evidence: Evidence) -> tuple[Mask, Floats]:
    """Whether a state closes in like 1/t or near it, as in second-order kinetics, and how far.

    The power must not be falling, as it does on the way through the ghost of a fold.
    """
    steps = np.diff(evidence.edge_levels, axis=1)[:, ::5]
    middles = (
        evidence.begin[:, None]
        + evidence.duration[:, None] * (np.arange(0, BLOCKS, 5) + 0.5) / BLOCKS
    )
    powers = -np.diff(np.log(steps / steps[:, :1]), axis=1) / np.diff(np.log(middles))[:, :, None]
    holds = (powers[:, 0] > 1.3) & (np.diff(powers, axis=1) > -0.002).all(axis=1)
    to_go = np.abs(steps[:, -1]) * (BLOCKS * evidence.end / evidence.duration)[:, None]
    to_go /= powers[:, -1] - 1
    peak = np.maximum(np.abs(evidence.memory.record), evidence.size)
    return holds & (powers[:, -1] < 3) & (to_go < 0.1 * peak) & ~evidence.positive, to_go
