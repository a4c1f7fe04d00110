"""How well the data decide a fit, from the Jacobian at its minimum."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from jaxweb.arrays import Floats, Mask
from jaxweb.fitting.search import Candidate

_RANK = 1e-6  # a smaller singular value is the solver's error, where each column has length 1
_INVOLVED = 1e-3  # a name's share in a direction that leaves the fit as it is
_VAGUE = 0.5  # of a range: a larger standard error says nothing
_AS_GOOD, _ELSEWHERE = 4.0, 5.0  # in variances of the noise, and in standard errors


class Uncertainty(NamedTuple):
    """In unit coordinates. The unknowns' covariance is `root @ root.T`."""

    variance: float
    freedom: int
    root: Floats
    unidentifiable: Mask


def uncertainty_of(best: Candidate, others: Sequence[Candidate]) -> Uncertainty:
    """A name is unidentifiable if others can make up for it, or another minimum is as good."""
    count, jacobian = best.shooting.fitted, best.minimum.jacobian
    nodes = jacobian.shape[1] - count
    # With the joints first, the last block of R is the Jacobian once they have been solved for.
    upper = np.asarray(np.linalg.qr(np.roll(jacobian, -count, axis=1), mode="r"))
    reduced = upper[nodes:, nodes:]
    lengths = np.linalg.norm(reduced, axis=0)
    lengths = np.where(lengths > _RANK**2 * lengths.max(), lengths, np.inf)
    _, singular, directions = np.linalg.svd(reduced / lengths)
    seen = singular > _RANK
    freedom = int(best.shooting.problem.observed.sum() - seen.sum())
    variance = best.squares / freedom

    of_names = (directions[seen] / singular[seen, None] / lengths).T
    right = np.hstack([-upper[:nodes, nodes:] @ of_names, np.eye(nodes)])
    of_nodes = solve_triangular(upper[:nodes, :nodes], right) if nodes else right
    root = np.sqrt(variance) * np.vstack([np.pad(of_names, ((0, 0), (0, nodes))), of_nodes])
    errors = np.linalg.norm(root[:count], axis=1)
    unidentifiable = (np.linalg.norm(directions[~seen], axis=0) > _INVOLVED) | (errors > _VAGUE)
    for other in others:
        if other.is_closed and other.squares - best.squares < _AS_GOOD * variance + 1e-14:
            unidentifiable |= np.abs(other.unit - best.unit) > _ELSEWHERE * errors + 1e-3
    return Uncertainty(variance, freedom, root, unidentifiable)
