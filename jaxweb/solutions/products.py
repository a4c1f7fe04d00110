"""The eigenvalues of a long product of matrices, each to full relative accuracy.

Forming the product would bury a multiplier of 1e-16 in rounding. Periodic QR iteration instead
makes every factor triangular, until only eigenvalues of like size share a diagonal block.
"""

from functools import cache
from itertools import pairwise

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
    frame = _generic_frame(size)
    for _ in range(_SWEEPS):
        first, packed = frame, np.empty_like(factors)
        for i, factor in enumerate(factors):  # NumPy's wrapper would cost ten times the work
            packed[i], reflections, *_ = lapack.dgeqrf(factor @ frame)
            frame = lapack.dorgqr(packed[i], reflections)[0]
        turn, triangles = first.T @ frame, np.triu(packed)
        cuts = [k for k in range(1, size) if np.abs(turn[k:, :k]).max() < 1e-13]
        blocks = [_block(turn, triangles, slice(*ends)) for ends in pairwise([0, *cuts, size])]
        if all(np.ptp(block.real) < np.log(_CONDITION) for block in blocks):
            break
    logs = np.concatenate(blocks) + log_scale
    return logs[np.lexsort((-logs.imag, -logs.real))]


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


def _block(turn: Floats, triangles: Floats, rows: slice) -> Complexes:
    if rows.stop - rows.start == 1:
        return log_eigenvalues(np.concatenate([triangles, turn[None]])[:, rows, rows])
    product, log_scale = np.eye(rows.stop - rows.start), 0.0
    for triangle in triangles:
        product = triangle[rows, rows] @ product
        largest = max(np.abs(product).max(), 1e-300)
        product, log_scale = product / largest, log_scale + np.log(largest)
    eigenvalues = np.linalg.eigvals(turn[rows, rows] @ product).astype(complex)
    eigenvalues[eigenvalues == 0] = 1e-300
    return np.log(eigenvalues) + log_scale
