"""Eliminates the stages of collocation.

The last axis of each working array runs over intervals of the mesh, so the innermost loops are
vectorised however few the states are.
"""

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.solutions.loops import compiled

_AT_ONCE = 32  # intervals, whose equations then stay in the processor's cache


@compiled
def eliminate_stages(
    terms: Floats, scales: Floats, values: Floats, widths: Floats, integrals: Floats, first: int
) -> Floats:
    """As `reduction.condensed`."""
    count, size, total = len(integrals), terms.shape[1], terms.shape[2]
    stages = np.empty((len(widths), count, size, total))
    for begin in range(0, len(widths), _AT_ONCE):
        batch = min(_AT_ONCE, len(widths) - begin)
        local = np.zeros((count, size, total + 1, batch + -batch % 8))
        _gather(terms, scales, values, widths, begin, local)
        for low, high in ((0, first), (first, size)):
            work = _equations(local, integrals, low, high)
            _solve(work)
            for row in range(len(work)):
                s, i = row // (high - low), low + row % (high - low)
                for j in range(total):
                    for n in range(batch):
                        stages[begin + n, s, i, j] = work[row, len(work) + j, n]
            _substitute(local, work, low, high)
    return stages


def _gather(
    terms: Floats, scales: Floats, values: Floats, widths: Floats, begin: int, local: Floats
) -> None:
    """The scaled terms times the width, and then how far each stage lies below the start."""
    count, size, total = len(local), terms.shape[1], terms.shape[2]
    for n in range(min(local.shape[3], len(widths) - begin)):
        edge = (begin + n) * count
        for i in range(size):
            inverse = 1.0 / scales[i]
            factor = widths[begin + n] * inverse
            for s in range(count):
                for j in range(total):
                    local[s, i, j, n] = factor * scales[j] * terms[edge + 1 + s, i, j]
                if len(values):
                    local[s, i, total, n] = inverse * (values[edge, i] - values[edge + 1 + s, i])


def _equations(local: Floats, integrals: Floats, low: int, high: int) -> Floats:
    """For the stages of these states: a square matrix, and then the right sides."""
    count, size, total, batch = len(local), local.shape[1], local.shape[2] - 1, local.shape[3]
    states, rows = high - low, count * (high - low)
    work = np.zeros((rows, rows + total, batch))
    for row in range(rows):
        s, i = row // states, low + row % states
        for r in range(count):
            weight = integrals[s, r]
            for j in range(states):
                for n in range(batch):
                    work[row, r * states + j, n] = -weight * local[r, i, low + j, n]
            for j in range(total):
                if j < low or j >= size:
                    for n in range(batch):
                        work[row, rows + j, n] += weight * local[r, i, j, n]
        for n in range(batch):
            work[row, row, n] += 1.0
            work[row, rows + i, n] += 1.0
            work[row, rows + total - 1, n] += local[s, i, total, n]
    return work


def _substitute(local: Floats, work: Floats, low: int, high: int) -> None:
    """Puts the solved states into the terms of those after them."""
    size, total, batch = local.shape[1], local.shape[2] - 1, local.shape[3]
    states, rows = high - low, len(work)
    for s in range(len(local)):
        for i in range(high, size):
            slopes = np.zeros((total, batch))
            for k in range(states):
                for j in range(total):
                    for n in range(batch):
                        slopes[j, n] += local[s, i, low + k, n] * work[s * states + k, rows + j, n]
            for j in range(total):
                for n in range(batch):
                    local[s, i, j, n] = slopes[j, n] + (0.0 if j < high else local[s, i, j, n])


def _solve(work: Floats) -> None:
    """Gaussian elimination. The columns after the square go from right sides to solutions."""
    rows, columns, batch = work.shape
    factors = np.empty(batch)
    for k in range(rows):
        _pivot(work, k, factors)
        for n in range(batch):
            factors[n] = 1.0 / work[k, k, n]
        for j in range(k + 1, columns):
            for n in range(batch):
                work[k, j, n] *= factors[n]
        for i in range(k + 1, rows):
            _subtract_row(work, i, k, k + 1)
    for k in range(rows - 1, 0, -1):
        for i in range(k):
            _subtract_row(work, i, k, rows)


def _subtract_row(work: Floats, i: int, k: int, start: int) -> None:
    for j in range(start, work.shape[1]):
        for n in range(work.shape[2]):
            work[i, j, n] -= work[i, k, n] * work[k, j, n]


def _pivot(work: Floats, k: int, squares: Floats) -> None:
    """An interval swaps its rows only if the diagonal is under half of the column's length."""
    rows, columns, batch = work.shape
    for n in range(batch):
        squares[n] = -3.0 * work[k, k, n] * work[k, k, n]
    for i in range(k + 1, rows):
        for n in range(batch):
            squares[n] += work[i, k, n] * work[i, k, n]
    for n in range(batch):
        if squares[n] > 0.0:
            best = k
            for i in range(k + 1, rows):
                if abs(work[i, k, n]) > abs(work[best, k, n]):
                    best = i
            for j in range(k, columns):
                work[k, j, n], work[best, j, n] = work[best, j, n], work[k, j, n]
