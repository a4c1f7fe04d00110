"""Eliminates the stages of collocation, with an interval of the mesh in each lane of a vector."""

from jaxweb.arrays import Floats
from jaxweb.solutions.mesh import STAGES
from jaxweb.solutions.nests import nest
from jaxweb_kernels import LANES


@nest
def eliminate_stages(
    terms: Floats,
    scales: Floats,
    values: Floats,
    widths: Floats,
    integrals: Floats,
    first: int,
    stages: Floats,
    local: Floats,
    solved: Floats,
    work: Floats,
) -> None:
    """As `reduction.condensed`. The last three are scratch, with the lanes as their last axis."""
    intervals, size, total = stages.shape[0], stages.shape[2], stages.shape[3]
    for begin in range(0, intervals, LANES):
        _gather(terms, scales, values, widths, begin, local)
        for block in range(2 if first < size else 1):
            low, high = block * first, first + block * (size - first)
            rows = STAGES * (high - low)
            _drive(local, low, high, solved)
            _equations(local, solved, integrals, low, high, work)
            _solve(work, rows, rows + total)
            for s in range(STAGES):
                for i in range(low, high):
                    for j in range(total):
                        solved[s, i, j, :] = work[s * (high - low) + i - low, rows + j, :]
        for lane in range(min(LANES, intervals - begin)):
            for s in range(STAGES):
                for i in range(size):
                    for j in range(total):
                        stages[begin + lane, s, i, j] = solved[s, i, j, lane]


def _gather(
    terms: Floats, scales: Floats, values: Floats, widths: Floats, begin: int, local: Floats
) -> None:
    """The scaled terms times the width, and then how far each stage lies below the start."""
    size, total = terms.shape[1], terms.shape[2]
    for lane in range(LANES):
        interval = min(begin + lane, widths.shape[0] - 1)
        edge = interval * STAGES
        for i in range(size):
            inverse = 1.0 / scales[i]
            factor = widths[interval] * inverse
            for s in range(STAGES):
                for j in range(total):
                    local[s, i, j, lane] = factor * scales[j] * terms[edge + 1 + s, i, j]
                local[s, i, total, lane] = 0.0
                if values.shape[0] > 0:
                    local[s, i, total, lane] = inverse * (values[edge, i] - values[edge + 1 + s, i])


def _drive(local: Floats, low: int, high: int, solved: Floats) -> None:
    """The slopes of these rows that come from the sources and from the rows before."""
    size, total = solved.shape[1], solved.shape[2]
    for s in range(STAGES):
        for i in range(low, high):
            for j in range(total):
                slope = local[s, i, j, :] * (0.0 if j < size else 1.0)
                for k in range(low):
                    slope += local[s, i, k, :] * solved[s, k, j, :]
                solved[s, i, j, :] = slope


def _equations(
    local: Floats, slopes: Floats, integrals: Floats, low: int, high: int, work: Floats
) -> None:
    size, total = high - low, slopes.shape[2]
    right = STAGES * size
    for s in range(STAGES):
        for i in range(low, high):
            row = s * size + i - low
            for r in range(STAGES):
                for j in range(size):
                    work[row, r * size + j, :] = -integrals[s, r] * local[r, i, low + j, :]
            for j in range(total):
                integral = integrals[s, 0] * slopes[0, i, j, :]
                for r in range(1, STAGES):
                    integral += integrals[s, r] * slopes[r, i, j, :]
                work[row, right + j, :] = integral
            work[row, row, :] += 1.0
            work[row, right + i, :] += 1.0
            work[row, right + total - 1, :] += local[s, i, total, :]


def _solve(work: Floats, rows: int, columns: int) -> None:
    """Gaussian elimination. The columns after the square go from right sides to solutions."""
    for k in range(rows):
        _pivot(work, k, rows, columns)
        inverse = 1.0 / work[k, k, :]
        for j in range(k + 1, columns):
            work[k, j, :] *= inverse
        for i in range(k + 1, rows):
            factor = work[i, k, :]
            for j in range(k + 1, columns):
                work[i, j, :] -= factor * work[k, j, :]
    for back in range(1, rows):
        k = rows - back
        for j in range(rows, columns):
            known = work[k, j, :]
            for i in range(k):
                work[i, j, :] -= work[i, k, :] * known


def _pivot(work: Floats, k: int, rows: int, columns: int) -> None:
    """A lane swaps its rows only if the diagonal is under half of the column's length."""
    squares = -3.0 * work[k, k, :] * work[k, k, :]
    for i in range(k + 1, rows):
        squares += work[i, k, :] * work[i, k, :]
    work[rows, 0, :] = squares
    for lane in range(LANES):
        if work[rows, 0, lane] > 0.0:
            best = k
            for i in range(k + 1, rows):
                if abs(work[i, k, lane]) > abs(work[best, k, lane]):
                    best = i
            for j in range(k, columns):
                work[k, j, lane], work[best, j, lane] = work[best, j, lane], work[k, j, lane]
