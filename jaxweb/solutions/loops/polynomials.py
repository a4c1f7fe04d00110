"""Piecewise polynomials, held by their values at the nodes. Each column is one function."""

import numpy as np
from numpy.typing import NDArray

from jaxweb.arrays import Floats
from jaxweb.solutions.loops import compiled


@compiled
def apply_to_pieces(matrix: Floats, values: Floats, factors: Floats) -> Floats:
    """The matrix times each interval's values, and times that interval's factor."""
    rows, nodes = matrix.shape
    products = np.empty((len(factors) * rows, values.shape[1]))
    for interval in range(factors.shape[0]):
        for row in range(rows):
            for column in range(values.shape[1]):
                total = 0.0
                for node in range(nodes):
                    total += matrix[row, node] * values[interval * (nodes - 1) + node, column]
                products[interval * rows + row, column] = total * factors[interval]
    return products


@compiled
def interpolate(
    values: Floats,
    edges: Floats,
    intervals: NDArray[np.intp],
    times: Floats,
    nodes: Floats,
    barycentric: Floats,
) -> Floats:
    """At times in those intervals, by Lagrange's formula."""
    count = len(nodes)
    interpolated, basis = np.empty((len(times), values.shape[1])), np.empty(count)
    for n in range(times.shape[0]):
        interval = intervals[n]
        local = (times[n] - edges[interval]) / (edges[interval + 1] - edges[interval])
        before, after = 1.0, 1.0
        for node in range(count):
            basis[node] = barycentric[node] * before
            before *= local - nodes[node]
        for back in range(count):
            basis[count - 1 - back] *= after
            after *= local - nodes[count - 1 - back]
        for column in range(values.shape[1]):
            total = 0.0
            for node in range(count):
                total += basis[node] * values[interval * (count - 1) + node, column]
            interpolated[n, column] = total
    return interpolated


@compiled
def bounds(values: Floats) -> Floats:
    """The least and the greatest value at the nodes."""
    ends = np.empty((2, values.shape[1]))
    for column in range(values.shape[1]):
        low, high = values[0, column], values[0, column]
        for n in range(1, values.shape[0]):
            low, high = min(low, values[n, column]), max(high, values[n, column])
        ends[0, column], ends[1, column] = low, high
    return ends


@compiled
def extremes(values: Floats, nodes: Floats, to_powers: Floats) -> Floats:
    """Likewise between the nodes. It looks on both sides of the best, and round the period."""
    stages, gaps = nodes.shape[0] - 1, values.shape[0] - 1
    ends, work = np.empty((2, values.shape[1])), np.empty(stages + 1)
    for column in range(values.shape[1]):
        for row in range(2):
            sign, top = 2.0 * row - 1.0, 0
            for n in range(values.shape[0]):
                if sign * values[n, column] > sign * values[top, column]:
                    top = n
            best = sign * values[top, column]
            for side in range(2):
                gap = (top + gaps - side) % gaps
                node = gap % stages
                for power in range(stages + 1):
                    work[power] = 0.0
                    for n in range(stages + 1):
                        work[power] += sign * to_powers[power, n] * values[gap - node + n, column]
                best = max(best, _summit(work, 2 * nodes[node] - 1, 2 * nodes[node + 1] - 1))
            ends[row, column] = sign * best
    return ends


def _summit(powers: Floats, low: float, high: float) -> float:
    """The greatest value between two points, by ternary search. The highest power is first."""
    for _ in range(36):
        left, right = (2 * low + high) / 3, (low + 2 * high) / 3
        first, second = 0.0, 0.0
        for power in range(powers.shape[0]):
            first, second = first * left + powers[power], second * right + powers[power]
        low, high = left if first < second else low, high if first < second else right
    return max(first, second)
