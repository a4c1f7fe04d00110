"""Confidence intervals for a share that is estimated by counting."""

import numpy as np
from numpy.typing import ArrayLike

from jaxweb.arrays import Floats


def binomial_interval(hits: ArrayLike, tries: ArrayLike, tail: float) -> tuple[Floats, Floats]:
    """Clopper and Pearson's. The true share lies beyond each end with a chance below `tail`."""
    from scipy.special import betaincinv

    hits, misses = np.asarray(hits, float), np.subtract(tries, hits, dtype=float)
    low = np.where(hits > 0, betaincinv(np.maximum(hits, 1), misses + 1, tail), 0.0)
    return low, np.where(misses > 0, betaincinv(hits + 1, np.maximum(misses, 1), 1 - tail), 1.0)
