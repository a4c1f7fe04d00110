"""The inner loops of collocation and of periodic QR iteration, which are compiled.

Each writes its results to arrays that it is given. `reduction` and `products` explain them.
"""

from math import sqrt

from jaxweb.stepping.flow import Floats
from jaxweb_kernels import nest


@nest
def eliminate_stages(
    jacobian: Floats, widths: Floats, integrals: Floats, stages: Floats, work: Floats, row: Floats
) -> None:
    """Gaussian elimination with partial pivoting. `stages` go from right sides to solutions.

    The right sides are the last columns of `work`. Its rows are passed in whole vectors of 4.
    """
    count, size, rows, columns = stages.shape[1], stages.shape[2], work.shape[0], work.shape[1]
    right = columns - stages.shape[3]
    for interval in range(stages.shape[0]):
        for s in range(count):
            for i in range(size):
                for r in range(count):
                    weight = -widths[interval] * integrals[s, r]
                    for j in range(size):
                        entry = jacobian[1 + interval * count + r, i, j]
                        work[s * size + i, r * size + j] = weight * entry
                work[s * size + i, s * size + i] += 1.0
                for j in range(right, columns):
                    work[s * size + i, j] = stages[interval, s, i, j - right]
        for k in range(rows):
            pivot, largest = k, abs(work[k, k])
            for i in range(k + 1, rows):
                if abs(work[i, k]) > largest:
                    pivot, largest = i, abs(work[i, k])
            inverse = 1.0 / work[pivot, k]
            for j in range(k // 4 * 4, columns):
                row[j] = work[pivot, j] * inverse
            if pivot != k:
                for j in range(k, columns):
                    work[pivot, j] = work[k, j]
            for j in range(k // 4 * 4, columns):
                work[k, j] = row[j]
            for i in range(k + 1, rows):
                factor = work[i, k]
                for j in range((k + 1) // 4 * 4, columns):
                    work[i, j] -= factor * row[j]
        for back in range(rows):
            k = rows - 1 - back
            for j in range(right // 4 * 4, columns):
                row[j] = work[k, j]
            for i in range(k):
                factor = work[i, k]
                for j in range(right // 4 * 4, columns):
                    work[i, j] -= factor * row[j]
        for s in range(count):
            for i in range(size):
                for j in range(right, columns):
                    stages[interval, s, i, j - right] = work[s * size + i, j]


@nest
def eliminate_edges(stages: Floats, kept: Floats, work: Floats, mirror: Floats) -> None:
    """Householder reflections remove the edges of the mesh, one after another.

    The columns of `work` are this edge, the start, the next edge and the sources. Its lower half
    ends as the equations between the two ends. Its upper half is `kept` for each edge.
    """
    last, size, columns = stages.shape[1] - 1, stages.shape[2], work.shape[1]
    for interval in range(stages.shape[0]):
        for i in range(size):
            for j in range(columns):
                work[i, j], work[size + i, j] = work[size + i, j], 0.0
            largest = 1.0
            for j in range(size):
                work[i, j], work[i, 2 * size + j] = work[i, 2 * size + j], 0.0
                largest = max(largest, abs(stages[interval, last, i, j]))
            place = 0
            if interval == 0:
                place = size
            for j in range(size):
                work[size + i, place + j] = stages[interval, last, i, j] / largest
            work[size + i, 2 * size + i] = -1.0 / largest
            for j in range(3 * size, columns):
                work[size + i, j] = stages[interval, last, i, j - 2 * size] / largest
        if interval > 0:
            for k in range(size):
                norm = 0.0
                for i in range(k, 2 * size):
                    norm += work[i, k] * work[i, k]
                norm = sqrt(norm)
                if work[k, k] < 0.0:
                    norm = -norm
                work[k, k] += norm
                for j in range(k + 1, columns):
                    mirror[j] = 0.0
                for i in range(k, 2 * size):
                    part = work[i, k] / (norm * work[k, k])
                    for j in range(k + 1, columns):
                        mirror[j] += part * work[i, j]
                for i in range(k, 2 * size):
                    part = work[i, k]
                    for j in range(k + 1, columns):
                        work[i, j] -= part * mirror[j]
                work[k, k] = -norm
                for j in range(k, columns):
                    kept[interval, k, j] = work[k, j]


@nest
def substitute_back(stages: Floats, kept: Floats, values: Floats) -> None:
    """Fills `values`, which are 0, from the end of the mesh to its start."""
    intervals, count, size, columns = (
        stages.shape[0],
        stages.shape[1],
        stages.shape[2],
        values.shape[2],
    )
    for i in range(size):
        values[0, i, i], values[intervals * count, i, size + i] = 1.0, 1.0
    for back in range(intervals):
        interval = intervals - 1 - back
        edge = interval * count
        if interval > 0:
            for up in range(size):
                k = size - 1 - up
                for j in range(columns):
                    total = 0.0
                    for i in range(size):
                        total += kept[interval, k, 2 * size + i] * values[edge + count, i, j]
                    for i in range(k + 1, size):
                        total += kept[interval, k, i] * values[edge, i, j]
                    if j < size:
                        total += kept[interval, k, size + j]
                    if j > 2 * size - 1:
                        total += kept[interval, k, size + j]
                    values[edge, k, j] = -total / kept[interval, k, k]
        for s in range(count - 1):
            for i in range(size):
                for j in range(2 * size, columns):
                    values[edge + 1 + s, i, j] = stages[interval, s, i, j - size]
                for k in range(size):
                    factor = stages[interval, s, i, k]
                    for j in range(columns):
                        values[edge + 1 + s, i, j] += factor * values[edge, k, j]


@nest
def sweep(factors: Floats, frames: Floats, triangles: Floats) -> None:
    """From the first frame, factors[n] @ frames[n] = frames[n + 1] @ triangles[n]."""
    size = factors.shape[1]
    for n in range(factors.shape[0]):
        for i in range(size):
            for j in range(size):
                triangles[n, i, j], frames[n + 1, i, j] = 0.0, 0.0
            frames[n + 1, i, i] = 1.0
            for k in range(size):
                for j in range(size):
                    triangles[n, i, j] += factors[n, i, k] * frames[n, k, j]
        for k in range(size - 1):
            for i in range(k + 1, size):  # a Givens rotation, scaled against underflow
                largest = max(abs(triangles[n, k, k]), abs(triangles[n, i, k]))
                if largest > 0.0:
                    a, b = triangles[n, k, k] / largest, triangles[n, i, k] / largest
                    cos, sin = a / sqrt(a * a + b * b), b / sqrt(a * a + b * b)
                    for j in range(k, size):
                        a, b = triangles[n, k, j], triangles[n, i, j]
                        triangles[n, k, j], triangles[n, i, j] = (
                            cos * a + sin * b,
                            cos * b - sin * a,
                        )
                    for j in range(size):
                        a, b = frames[n + 1, j, k], frames[n + 1, j, i]
                        frames[n + 1, j, k], frames[n + 1, j, i] = (
                            cos * a + sin * b,
                            cos * b - sin * a,
                        )
                    triangles[n, i, k] = 0.0


@nest
def multiply_block(triangles: Floats, first: int, product: Floats, scales: Floats) -> None:
    """Multiplies `product` by each diagonal block from that row on, and divides it by `scales`."""
    size = product.shape[0]
    for n in range(triangles.shape[0]):
        largest = 1e-300
        for i in range(size):
            for j in range(size):
                total = 0.0
                for k in range(i, size):
                    total += triangles[n, first + i, first + k] * product[k, j]
                product[i, j], largest = total, max(largest, abs(total))
        scales[n] = largest
        for i in range(size):
            for j in range(size):
                product[i, j] /= largest
