"""Eliminates the edges between the intervals of a mesh, and recovers what was eliminated."""

from math import sqrt

from jaxweb.arrays import Floats
from jaxweb.solutions.mesh import STAGES
from jaxweb.solutions.nests import nest
from jaxweb_kernels import LANES


@nest
def eliminate_edges(
    stages: Floats, equations: Floats, edges: Floats, kept: Floats, work: Floats, mirror: Floats
) -> None:
    """As `reduction.reduced`. Householder reflections remove the edges one after another.

    The columns of `work` are this edge, the start, the next edge and the sources. Its lower half
    ends as the equations between the two ends. Its upper half is `kept` for each edge.
    """
    size, total = stages.shape[2], stages.shape[3]
    for interval in range(stages.shape[0]):
        for i in range(size):
            for j in range(0, work.shape[1], LANES):
                work[i, j : j + LANES] = work[size + i, j : j + LANES]
                work[size + i, j : j + LANES] = 0.0
            largest = 1.0
            for j in range(size):
                work[i, j], work[i, 2 * size + j] = work[i, 2 * size + j], 0.0
                largest = max(largest, abs(stages[interval, STAGES - 1, i, j]))
            place, shrink = size if interval == 0 else 0, 1.0 / largest
            for j in range(size):
                work[size + i, place + j] = stages[interval, STAGES - 1, i, j] * shrink
            work[size + i, 2 * size + i] = -shrink
            for j in range(size, total):
                work[size + i, 2 * size + j] = stages[interval, STAGES - 1, i, j] * shrink
        if interval > 0:
            _triangularise(work, mirror, kept, interval)
    for i in range(size):
        for j in range(size + total):
            equations[i, j] = work[size + i, size + j]
    _substitute_back(kept, edges)


def _triangularise(work: Floats, mirror: Floats, kept: Floats, interval: int) -> None:
    rows = work.shape[0]
    for k in range(rows // 2):
        norm = 0.0
        for i in range(k, rows):
            mirror[i] = work[i, k]
            norm += mirror[i] * mirror[i]
        norm = -sqrt(norm) if mirror[k] < 0.0 else sqrt(norm)
        mirror[k] += norm
        scale = 1.0 / (norm * mirror[k])
        for j in range(k // LANES * LANES, work.shape[1], LANES):
            along = mirror[k] * work[k, j : j + LANES]
            for i in range(k + 1, rows):
                along += mirror[i] * work[i, j : j + LANES]
            along *= scale
            for i in range(k, rows):
                work[i, j : j + LANES] -= mirror[i] * along
            kept[interval, k, j : j + LANES] = work[k, j : j + LANES]


def _substitute_back(kept: Floats, edges: Floats) -> None:
    """Fills `edges`, which are 0 and padded to whole vectors, from the last to the first."""
    intervals, size = kept.shape[0], kept.shape[1]
    for i in range(size):
        edges[0, i, i], edges[intervals, i, size + i] = 1.0, 1.0
    for back in range(1, intervals):
        edge = intervals - back
        for up in range(size):
            k = size - 1 - up
            for j in range(edges.shape[2]):
                edges[edge, k, j] = kept[edge, k, size + j]
            for j in range(size, 2 * size):
                edges[edge, k, j] = 0.0
            inverse = -1.0 / kept[edge, k, k]
            for j in range(0, edges.shape[2], LANES):
                total = edges[edge, k, j : j + LANES]
                for i in range(size):
                    total += kept[edge, k, 2 * size + i] * edges[edge + 1, i, j : j + LANES]
                for i in range(k + 1, size):
                    total += kept[edge, k, i] * edges[edge, i, j : j + LANES]
                edges[edge, k, j : j + LANES] = total * inverse


@nest
def expand(
    stages: Floats, edges: Floats, vector: Floats, scales: Floats, values: Floats, inputs: Floats
) -> float:
    """The values on the whole mesh, times their scales. Gives the largest before scaling."""
    size, total, length = stages.shape[2], stages.shape[3], vector.shape[0]
    for j in range(size, total):
        inputs[j] = vector[length - total + j]
    largest = 0.0
    for edge in range(edges.shape[0]):
        for i in range(size):
            value = 0.0
            for j in range(length):
                value += edges[edge, i, j] * vector[j]
            inputs[i], values[edge * STAGES, i] = value, value * scales[i]
            largest = max(largest, abs(value))
        for s in range(STAGES - 1 if edge < stages.shape[0] else 0):
            for i in range(size):
                value = 0.0
                for j in range(total):
                    value += stages[edge, s, i, j] * inputs[j]
                values[edge * STAGES + 1 + s, i] = value * scales[i]
                largest = max(largest, abs(value))
    return largest


@nest
def contract(
    stages: Floats, edges: Floats, weights: Floats, scales: Floats, row: Floats, inputs: Floats
) -> None:
    """The transpose of `expand`: adds to `row` a weighted sum of the values."""
    size, total, length = stages.shape[2], stages.shape[3], row.shape[0]
    for edge in range(edges.shape[0]):
        for j in range(total):
            inputs[j] = 0.0
        for i in range(size):
            inputs[i] = weights[edge * STAGES, i] * scales[i]
        for s in range(STAGES - 1 if edge < stages.shape[0] else 0):
            for i in range(size):
                weight = weights[edge * STAGES + 1 + s, i] * scales[i]
                if weight != 0.0:
                    for j in range(total):
                        inputs[j] += weight * stages[edge, s, i, j]
        for j in range(size, total):
            row[length - total + j] += inputs[j]
        for i in range(size):
            for j in range(length):
                row[j] += inputs[i] * edges[edge, i, j]


@nest
def normalise_rows(rows: Floats) -> None:
    """Divides each equation by its largest coefficient, which the last column is not."""
    for i in range(rows.shape[0]):
        largest = 0.0
        for j in range(rows.shape[1] - 1):
            largest = max(largest, abs(rows[i, j]))
        for j in range(rows.shape[1] if largest > 0.0 else 0):
            rows[i, j] /= largest
