"""Lines and surfaces of equilibria: which roots lie on one, and which lie on the same."""

import numpy as np
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree
from scipy.spatial.distance import cdist

from jaxweb.arrays import Floats, Mask
from jaxweb.bifurcations.criteria import criteria
from jaxweb.bifurcations.equilibria.roots import Plain

_SAMPLES = 256


def nullities(plain: Plain, roots: Floats) -> tuple[Floats, Floats]:
    """Each root's singular values and right singular vectors, in scaled units."""
    scaled = plain.linear(roots)[1] * plain.sizes(roots)[:, None] / plain.terms(roots)[..., None]
    _, singular, right = np.linalg.svd(np.nan_to_num(scaled))
    return singular, right


def on_continuum(plain: Plain, roots: Floats) -> Mask:
    """Whether a step along a null direction leads to another singular root."""
    singular, right = nullities(plain, roots)
    continued = np.zeros(len(roots), bool)
    restricted = plain.system.positive | plain.system.model.mask(plain.system.model.nonnegative)
    for k in range(1, min(plain.system.size, 3) + 1):
        for sign in (1, -1):
            rows = np.flatnonzero(~continued & (singular[:, -k] < criteria.nearly_singular))
            if len(rows):
                sizes = plain.sizes(roots[rows])
                aim = roots[rows] + sign * criteria.line_step * right[rows, -k] * sizes
                reached = _cleaned(plain, plain.projected(aim))
                near = np.linalg.norm((reached - aim) / sizes, axis=1) < 0.5 * criteria.line_step
                near &= ~(restricted & (reached < 0)).any(axis=1)
                flat = nullities(plain, reached)[0][:, -1] < criteria.singular
                continued[rows] = near & flat & plain.is_root(reached)
    return continued


def _cleaned(plain: Plain, states: Floats) -> Floats:
    return np.where(np.abs(states) < 1e-12 * plain.system.typical, 0.0, states)


def connected_sets(plain: Plain, roots: Floats) -> list[Floats]:
    """Samples of each set, with one from its middle first."""
    spread = np.arcsinh(roots / plain.system.typical)
    chosen, distance = [0], np.linalg.norm(spread - spread[0], axis=1)
    while len(chosen) < _SAMPLES and distance.max() > 1e-3:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(spread - spread[chosen[-1]], axis=1))
    roots, distances = roots[chosen], cdist(spread[chosen], spread[chosen])
    tree = minimum_spanning_tree(distances).tocoo()
    if tree.nnz:
        # Two neighbours are joined if there is a root about halfway between them.
        middle = (roots[tree.row] + roots[tree.col]) / 2
        reached, sizes = _cleaned(plain, plain.projected(middle)), plain.sizes(middle)
        gaps = np.linalg.norm((roots[tree.row] - roots[tree.col]) / sizes, axis=1)
        moved = np.linalg.norm((reached - middle) / sizes, axis=1)
        tree.data *= (moved < criteria.joined_roots * gaps) & plain.is_root(reached)
        tree.eliminate_zeros()
    count, labels = connected_components(tree, directed=False)
    members = [np.flatnonzero(labels == label) for label in range(count)]
    return [roots[rows[distances[np.ix_(rows, rows)].max(axis=1).argsort()]] for rows in members]
