"""The eigenvalues of a long product of matrices, each to full relative accuracy.

Forming the product would bury a multiplier of 1e-16 in rounding. Periodic QR iteration instead
makes every factor triangular, until only eigenvalues of like size share a diagonal block.
"""

from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import lapack

from jaxweb.stepping.flow import Floats

Complexes = NDArray[np.complex128]

_CONDITION = 1e4  # of what may be multiplied out
_SWEEPS = 200


def log_eigenvalues(factors: Floats) -> Complexes:
    """Of factors[-1] @ ... @ factors[0], by falling real part."""
    size = factors.shape[-1]
    if size <= 1:
        signs = np.prod(np.sign(factors), axis=0).ravel()
        with np.errstate(divide="ignore"):
            return np.log(np.abs(factors)).sum(axis=0).ravel() + 1j * np.pi * (signs < 0)
    factors, log_scale = _merged(factors)
    logs = np.concatenate([own for own, _ in periodic_schur(factors).blocks]) + log_scale
    return logs[np.lexsort((-logs.imag, -logs.real))]


class Schur(NamedTuple):
    """factors[j] @ frames[j] = frames[j + 1] @ triangles[j].

    Between two `cuts` lies a diagonal block of the product, with the logarithms of its eigenvalues
    and its eigenvectors in the first frame.
    """

    frames: Floats
    triangles: Floats
    cuts: list[int]
    blocks: list[tuple[Complexes, Complexes]]


def periodic_schur(factors: Floats, needed: Sequence[int] = ()) -> Schur:
    """It goes on until it also has the `needed` cuts."""
    size = factors.shape[-1]
    frames, packed = np.empty((len(factors) + 1, size, size)), np.empty_like(factors)
    frames[-1] = _generic_frame(size)
    for _ in range(_SWEEPS):
        frames[0] = frames[-1]
        for i, factor in enumerate(factors):  # NumPy's wrapper would cost ten times the work
            packed[i], reflections, *_ = lapack.dgeqrf(factor @ frames[i])
            frames[i + 1] = lapack.dorgqr(packed[i], reflections)[0]
        turn, triangles = frames[0].T @ frames[-1], np.triu(packed)
        cuts = [k for k in range(size + 1) if np.abs(turn[k:, :k]).max(initial=0) < 1e-13]
        blocks = [_block(turn, triangles, slice(*ends)) for ends in pairwise(cuts)]
        narrow = all(np.ptp(logs.real) < np.log(_CONDITION) for logs, _ in blocks)
        if narrow and set(needed) <= set(cuts):
            break
    return Schur(frames, triangles, cuts, blocks)


@cache
def _generic_frame(size: int) -> Floats:
    return np.linalg.qr(np.random.default_rng(0).normal(size=(size, size))).Q


def _merged(factors: Floats) -> tuple[Floats, float]:
    """Fewer factors, by multiplying neighbours while that loses nothing, and their common scale."""
    log_scale = 0.0
    while len(factors) > 1:
        pairs = len(factors) // 2
        products = factors[1::2] @ factors[0 : 2 * pairs : 2]
        singular = np.linalg.svd(products, compute_uv=False)
        safe = singular[:, 0] < _CONDITION * singular[:, -1]
        if 4 * safe.sum() <= pairs:
            break
        merged = 2 * np.flatnonzero(safe)
        log_scale += np.log(singular[safe, 0]).sum()
        factors = factors.copy()
        factors[merged] = products[safe] / singular[safe, :1, None]
        factors = np.delete(factors, merged + 1, axis=0)
    return factors, log_scale


def _block(turn: Floats, triangles: Floats, rows: slice) -> tuple[Complexes, Complexes]:
    if rows.stop - rows.start == 1:
        diagonal = np.concatenate([triangles, turn[None]])[:, rows, rows]
        return log_eigenvalues(diagonal), np.ones((1, 1), complex)
    product, log_scale = np.eye(rows.stop - rows.start), 0.0
    for triangle in triangles:
        product = triangle[rows, rows] @ product
        largest = max(np.abs(product).max(), 1e-300)
        product, log_scale = product / largest, log_scale + np.log(largest)
    values, vectors = (x.astype(complex) for x in np.linalg.eig(turn[rows, rows] @ product))
    values[values == 0] = 1e-300
    return np.log(values) + log_scale, vectors
