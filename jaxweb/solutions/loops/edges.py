"""Eliminates the edges between the intervals of a mesh, and recovers what was eliminated."""

from math import sqrt

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.solutions.loops import compiled


@compiled
def eliminate_edges(stages: Floats) -> tuple[Floats, Floats]:
    """As `reduction.reduced`. Householder reflections remove the edges one after another.

    The columns of `work` are this edge, the start, the next edge and the sources. Its lower half
    ends as the equations between the two ends. Its upper half is `kept` for each edge.
    """
    intervals, _, size, total = stages.shape
    work, mirror = np.zeros((2 * size, 2 * size + total)), np.empty(2 * size)
    kept, along = np.empty((intervals, size, work.shape[1])), np.empty(work.shape[1])
    for interval in range(intervals):
        for i in range(size):
            for j in range(work.shape[1]):
                work[i, j], work[size + i, j] = work[size + i, j], 0.0
            largest = 1.0
            for j in range(size):
                work[i, j], work[i, 2 * size + j] = work[i, 2 * size + j], 0.0
                largest = max(largest, abs(stages[interval, -1, i, j]))
            shrink = 1.0 / largest
            for j in range(total):
                place = 2 * size if j >= size else size if interval == 0 else 0
                work[size + i, place + j] = stages[interval, -1, i, j] * shrink
            work[size + i, 2 * size + i] = -shrink
        for k in range(size if interval > 0 else 0):
            _reflect(work, k, mirror, along)
            for j in range(work.shape[1]):
                kept[interval, k, j] = work[k, j]
    return work[size:, size:].copy(), _substitute_back(kept)


def _reflect(work: Floats, k: int, mirror: Floats, along: Floats) -> None:
    """Clears column k below the diagonal."""
    rows, columns = work.shape
    norm = 0.0
    for i in range(k, rows):
        mirror[i] = work[i, k]
        norm += mirror[i] * mirror[i]
    norm = -sqrt(norm) if mirror[k] < 0.0 else sqrt(norm)
    mirror[k] += norm
    scale = 1.0 / (norm * mirror[k])
    for j in range(columns):
        along[j] = 0.0
    for i in range(k, rows):
        weight = mirror[i] * scale
        for j in range(columns):
            along[j] += weight * work[i, j]
    for i in range(k, rows):
        weight = mirror[i]
        for j in range(columns):
            work[i, j] -= weight * along[j]


def _substitute_back(kept: Floats) -> Floats:
    """Each edge as a map of the two ends and the sources, from the last edge to the first."""
    intervals, size, columns = kept.shape[0], kept.shape[1], kept.shape[2] - kept.shape[1]
    edges, row = np.zeros((intervals + 1, size, columns)), np.empty(columns)
    for i in range(size):
        edges[0, i, i], edges[intervals, i, size + i] = 1.0, 1.0
    for edge in range(intervals - 1, 0, -1):
        for k in range(size - 1, -1, -1):
            for j in range(columns):
                row[j] = 0.0 if size <= j < 2 * size else kept[edge, k, size + j]
            for i in range(size):
                later, same = kept[edge, k, 2 * size + i], kept[edge, k, i] if i > k else 0.0
                for j in range(columns):
                    row[j] += later * edges[edge + 1, i, j] + same * edges[edge, i, j]
            inverse = -1.0 / kept[edge, k, k]
            for j in range(columns):
                edges[edge, k, j] = row[j] * inverse
    return edges


@compiled
def expand(stages: Floats, edges: Floats, vector: Floats, scales: Floats) -> tuple[Floats, float]:
    """The values on the whole mesh times their scales, and the largest before scaling."""
    intervals, count, size, total = stages.shape
    values, inputs = np.empty((1 + count * intervals, size)), vector[-total:].copy()
    largest = 0.0
    for edge in range(intervals + 1):
        for i in range(size):
            value = 0.0
            for j in range(len(vector)):
                value += edges[edge, i, j] * vector[j]
            inputs[i], values[edge * count, i] = value, value * scales[i]
            largest = max(largest, abs(value))
        for s in range(count - 1 if edge < intervals else 0):
            for i in range(size):
                value = 0.0
                for j in range(total):
                    value += stages[edge, s, i, j] * inputs[j]
                values[edge * count + 1 + s, i] = value * scales[i]
                largest = max(largest, abs(value))
    return values, largest


@compiled
def contract(stages: Floats, edges: Floats, weights: Floats, scales: Floats, row: Floats) -> None:
    """The transpose of `expand`: adds to `row` a weighted sum of the values."""
    intervals, count, size, total = stages.shape
    inputs = np.empty(total)
    for edge in range(intervals + 1):
        for j in range(total):
            inputs[j] = weights[edge * count, j] * scales[j] if j < size else 0.0
        for s in range(count - 1 if edge < intervals else 0):
            for i in range(size):
                weight = weights[edge * count + 1 + s, i] * scales[i]
                if weight != 0.0:
                    for j in range(total):
                        inputs[j] += weight * stages[edge, s, i, j]
        for j in range(size, total):
            row[len(row) - total + j] += inputs[j]
        for i in range(size):
            for j in range(len(row)):
                row[j] += inputs[i] * edges[edge, i, j]


@compiled
def normalise_rows(rows: Floats) -> None:
    """Divides each equation by its largest coefficient, which the last column is not."""
    for i in range(rows.shape[0]):
        largest = 0.0
        for j in range(rows.shape[1] - 1):
            largest = max(largest, abs(rows[i, j]))
        for j in range(rows.shape[1] if largest > 0.0 else 0):
            rows[i, j] /= largest
