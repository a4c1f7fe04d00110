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

from jaxweb.solutions import nests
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
    logs = np.concatenate([own for own, _ in periodic_schur(factors).blocks])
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
    factors = np.ascontiguousarray(factors)
    frames, triangles = np.empty((len(factors) + 1, size, size)), np.empty(factors.shape)
    frames[-1] = _generic_frame(size)
    for _ in range(_SWEEPS):
        frames[0] = frames[-1]
        nests.sweep(factors, frames, triangles)
        turn = frames[0].T @ frames[-1]
        cuts = [k for k in range(size + 1) if np.abs(turn[k:, :k]).max(initial=0) < 1e-13]
        blocks = [_block(turn, triangles, slice(*ends)) for ends in pairwise(cuts)]
        narrow = all(np.ptp(logs.real) < np.log(_CONDITION) for logs, _ in blocks)
        if narrow and set(needed) <= set(cuts):
            break
    return Schur(frames, triangles, cuts, blocks)


@cache
def _generic_frame(size: int) -> Floats:
    return np.linalg.qr(np.random.default_rng(0).normal(size=(size, size))).Q


def _block(turn: Floats, triangles: Floats, rows: slice) -> tuple[Complexes, Complexes]:
    if rows.stop - rows.start == 1:
        diagonal = np.concatenate([triangles, turn[None]])[:, rows, rows]
        return log_eigenvalues(diagonal), np.ones((1, 1), complex)
    product, scales = np.eye(rows.stop - rows.start), np.empty(len(triangles))
    nests.multiply_block(triangles, rows.start, product, scales)
    values, vectors = (x.astype(complex) for x in np.linalg.eig(turn[rows, rows] @ product))
    values[values == 0] = 1e-300
    return np.log(values) + np.log(scales).sum(), vectors
