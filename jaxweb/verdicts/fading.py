"""Tells a species that dies out from one that is rare, by its growth and never by its density."""

import numpy as np

from jaxweb.stepping.flow import Floats, Mask
from jaxweb.stepping.observers.observer import BLOCKS
from jaxweb.verdicts.evidence import Evidence


def fading_regularly(evidence: Evidence, snapshots: Floats) -> Mask:
    """From four levels (point, snapshot, state) at equal intervals and the same phase.

    The reciprocal of the fall per interval is constant in an exponential decline, and grows
    linearly in a decline like 1/t. It grows exponentially on the way to a positive level.
    """
    falls = -np.diff(snapshots, axis=1)
    early, middle, late = np.moveaxis(1 / falls, 1, 0)
    steady = (np.abs(late / middle - 1) < 0.002) | (np.abs(late / early - 1) < 0.05 * falls[:, 2])
    algebraic = (late > middle) & (
        np.abs((late - middle) / (middle - early) - 1) < 0.2 * (late / middle - 1)
    )
    falling = (falls > evidence.noise[:, None]).all(axis=1)
    return falling & (steady | algebraic) & _far_below_record(evidence)


def fading_irregularly(evidence: Evidence) -> Mask:
    """On an attractor with no phase to compare at: a fall that its fluctuations cannot explain."""
    level, quarter = evidence.level_trend, BLOCKS // 4
    left_its_range = evidence.extent(-quarter)[1] < evidence.extent(0, quarter)[0]
    # A level that is merely converging slows down much faster than one that falls like 1/t.
    slowing = evidence.begin / evidence.end
    keeps_falling = level.slopes[:, -quarter:].mean(1) < 0.5 * slowing[:, None] * level.rate
    significant = level.rate < -4 * level.standard_error
    return significant & left_its_range & keeps_falling & _far_below_record(evidence)


def _far_below_record(evidence: Evidence) -> Mask:
    """A decline too slow to have come to anything yet is no evidence."""
    fallen = evidence.memory.record - evidence.blocks.high[:, -1] > np.log(10)
    return fallen & evidence.positive & ~evidence.absent
