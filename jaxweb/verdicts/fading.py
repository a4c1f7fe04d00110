"""Tells a species that dies out from one that is rare, by its growth and never by its density."""

import jax.numpy as jnp
from jax import Array

from jaxweb.verdicts.criteria import criteria
from jaxweb.verdicts.evidence import QUARTER, Evidence


def fading_regularly(evidence: Evidence, snapshots: Array) -> Array:
    """From four levels (snapshot, state) at equal intervals and the same phase.

    The reciprocal of the fall per interval is constant in an exponential decline, and grows
    linearly in a decline like 1/t. It grows exponentially on the way to a positive level.
    """
    if not evidence.positive.any():
        return jnp.asarray(evidence.positive)
    falls = snapshots[:-1] - snapshots[1:]
    early, middle, late = 1 / falls
    steady = (abs(late / middle - 1) < criteria.steady_fall) | (
        abs(late / early - 1) < criteria.steady_deep_fall * falls[2]
    )
    algebraic = abs((late - middle) / (middle - early) - 1) < criteria.algebraic_fall * (
        late / middle - 1
    )
    falling = (falls > evidence.noise).all(0)
    return falling & (steady | (algebraic & (late > middle))) & _far_below_record(evidence)


def fading_irregularly(evidence: Evidence) -> Array:
    """On an attractor with no phase to compare at: a fall that its fluctuations cannot explain."""
    if not evidence.positive.any():
        return jnp.asarray(evidence.positive)
    level, (lows, highs) = evidence.level_trend, evidence.quarters
    # A level that is merely converging slows down much faster than one that falls like 1/t.
    slowing = evidence.settings.begin / evidence.end
    keeps_falling = (
        level.slopes[-QUARTER:].sum(0) / QUARTER < criteria.lasting_fall * slowing * level.rate
    )
    significant = level.rate < -criteria.significance * level.standard_error
    return significant & (highs[-1] < lows[0]) & keeps_falling & _far_below_record(evidence)


def _far_below_record(evidence: Evidence) -> Array:
    """A decline too slow to have come to anything yet is no evidence."""
    fallen = evidence.memory.record - evidence.blocks.high[-1] > criteria.far_below
    return fallen & evidence.positive & ~evidence.absent
