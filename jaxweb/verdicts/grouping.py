"""Finds which runs from different starts ended on the same attractor."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from jaxweb.arrays import Floats, Mask
from jaxweb.models.angles import wrapped
from jaxweb.verdicts.regimes import Regime

MAX_ATTRACTORS = 32
NO_ATTRACTOR = -1


def group_attractors(
    regime: NDArray[Any], survives: Mask, landmark: Floats, error: Floats, periods: Floats
) -> tuple[NDArray[np.int8], Floats]:
    """Labels (system, start) and shares (system, label), with the largest basin first.

    The arguments are (system, start) and (system, start, state). Two runs share an attractor if
    their regimes and survivors agree and their landmarks do within the errors. Undecided runs, and
    those beyond the first MAX_ATTRACTORS attractors, get NO_ATTRACTOR.
    """
    systems = np.arange(len(regime))
    labels = np.full(regime.shape, NO_ATTRACTOR, np.int8)
    counts = np.zeros((len(regime), MAX_ATTRACTORS))
    waiting = regime != Regime.UNDECIDED
    vagueness = np.minimum(error.sum(axis=2), 1e300)
    for label in range(MAX_ATTRACTORS):
        if not waiting.any():
            break
        leader = systems, np.where(waiting, vagueness, np.inf).argmin(axis=1)
        gaps = wrapped(periods, landmark - landmark[leader][:, None])
        near = np.abs(gaps) <= error + error[leader][:, None]
        alike = (near & (survives == survives[leader][:, None])).all(axis=2)
        members = waiting & alike & (regime == regime[leader][:, None])
        labels[members], counts[:, label] = label, members.sum(axis=1)
        waiting &= ~members
    order = np.argsort(-counts, axis=1, kind="stable")
    ranks = np.take_along_axis(order.argsort(axis=1), np.maximum(labels, 0), axis=1)
    shares = np.take_along_axis(counts, order, axis=1) / regime.shape[1]
    return np.where(labels == NO_ATTRACTOR, labels, ranks).astype(np.int8), shares
