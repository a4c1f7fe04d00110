"""The eigenvalues of a long product of matrices, each to full relative accuracy.

Forming the product would bury a multiplier of 1e-16 in rounding. Periodic QR iteration instead
makes every factor triangular, until only eigenvalues of like size share a diagonal block.
"""

import math
from collections.abc import Sequence
from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Complexes, Floats
from jaxweb.solutions.loops.periodic_qr import coupling, multiply_block, sweep

_NARROW = math.log(1e4)  # the condition of what may be multiplied out
_SWEEPS, _AT_ONCE = 200, 4  # a sweep costs much less than a look at its result


def log_eigenvalues(factors: Floats) -> Complexes:
    """Of factors[-1] @ ... @ factors[0], by falling real part."""
    size = factors.shape[-1]
    if size <= 1:
        return np.array([_log_product(factors.ravel().tolist())] * size, complex)
    logs = np.concatenate([block_logs for block_logs, _ in periodic_schur(factors).blocks])
    return logs[np.lexsort((-logs.imag, -logs.real))]


def _log_product(numbers: list[float]) -> complex:
    size = -math.inf if 0 in numbers else sum(map(math.log, map(abs, numbers)))
    return complex(size, math.pi * (sum(number < 0 for number in numbers) % 2))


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
    for look in range(_SWEEPS // _AT_ONCE):
        for _ in range(_AT_ONCE):
            frames[0] = frames[-1]
            sweep(factors, frames, triangles)
        turn, couplings = frames[0].T @ frames[-1], np.zeros(size + 1)
        coupling(turn, couplings)
        # With many states, rounding holds a coupling above any fixed bound.
        cuts = np.flatnonzero(couplings < 1e-13 * 1.5**look).tolist()
        blocks = [_block(turn, triangles, slice(*ends)) for ends in pairwise(cuts)]
        narrow = all(
            max(logs.real) - min(logs.real) < _NARROW for logs, _ in blocks if len(logs) > 1
        )
        if narrow and set(needed) <= set(cuts):
            break
    return Schur(frames, triangles, cuts, blocks)


@cache
def _generic_frame(size: int) -> Floats:
    return np.linalg.qr(np.random.default_rng(0).normal(size=(size, size))).Q


def _block(turn: Floats, triangles: Floats, rows: slice) -> tuple[Complexes, Complexes]:
    if rows.stop - rows.start == 1:
        diagonal = [*triangles[:, rows.start, rows.start].tolist(), turn[rows.start, rows.start]]
        return np.array([_log_product(diagonal)]), np.ones((1, 1), complex)
    product, scales = np.eye(rows.stop - rows.start), np.empty(len(triangles))
    multiply_block(triangles, rows.start, product, scales)
    values, vectors = (x.astype(complex) for x in np.linalg.eig(turn[rows, rows] @ product))
    values[values == 0] = 1e-300
    return np.log(values) + np.log(scales).sum(), vectors
