"""Factorisations and triangular solves of small matrices, written out entry by entry."""

from collections.abc import Callable
from typing import Any

import numpy as np

from jaxweb_kernels.graph import Graph, Node
from jaxweb_kernels.lowering.arrays import Nodes, Params, each
from jaxweb_kernels.lowering.complexes import Complex, where


def _batched(function: Callable[..., list[Any]], *matrices: Nodes) -> list[Nodes]:
    batch = matrices[0].shape[:-2]
    results = [function(*(matrix[at] for matrix in matrices)) for at in np.ndindex(batch)]
    stacks = [np.array(parts, dtype=object) for parts in zip(*results, strict=True)]
    return [stack.reshape(batch + stack.shape[1:]) for stack in stacks]


def _less_product(total: Any, a: Any, b: Any) -> Any:
    return total if a.is_exactly(0) or b.is_exactly(0) else total - a * b


def _conjugate(value: Any) -> Any:
    return value.conjugate() if isinstance(value, Complex) else value


def _size(value: Any) -> Node:
    """LAPACK's measure of a pivot."""
    return abs(value.real) + abs(value.imag) if isinstance(value, Complex) else abs(value)


def lu(graph: Graph, params: Params, matrices: Nodes) -> list[Nodes]:
    """Gaussian elimination with partial pivoting: the factors, the pivots and the permutation."""

    def factorise(matrix: Nodes) -> list[Any]:
        height, width = matrix.shape
        rows = [[*row, graph.node(float(i))] for i, row in enumerate(matrix)]
        pivots = []
        for k in range(min(height, width)):
            pivot, largest = graph.node(float(k)), _size(rows[k][k])
            below = [i for i in range(k + 1, height) if not rows[i][k].is_exactly(0)]
            for i in below:
                wins = _size(rows[i][k]) > largest
                pivot, largest = wins.select(i, pivot), wins.select(_size(rows[i][k]), largest)
            pivots.append(pivot)
            top = rows[k]
            for i in below:
                chosen, row = pivot.equals(i), rows[i]
                rows[k] = [where(chosen, a, b) for a, b in zip(row, rows[k], strict=True)]
                rows[i] = [where(chosen, a, b) for a, b in zip(top, row, strict=True)]
            inverse = where(largest.equals(0.0), 1.0, 1.0 / rows[k][k])  # a singular matrix goes on
            for i in below:
                rows[i][k] *= inverse
                for j in range(k + 1, width):
                    rows[i][j] = _less_product(rows[i][j], rows[i][k], rows[k][j])
        return [[row[:-1] for row in rows], pivots, [row[-1] for row in rows]]

    return _batched(factorise, matrices)


def triangular_solve(graph: Graph, params: Params, matrices: Nodes, sides: Nodes) -> Nodes:
    left = params["left_side"]
    flipped = params["transpose_a"] == left  # x a = b is the same as a' x' = b'

    def substitute(matrix: Nodes, side: Nodes) -> list[Any]:
        matrix = each(_conjugate, matrix) if params["conjugate_a"] else matrix
        matrix, solution = matrix.T if flipped else matrix, np.array(side if left else side.T)
        order = range(len(matrix))[:: 1 if params["lower"] != flipped else -1]
        for done, i in enumerate(order):
            for j in order[:done]:
                solution[i] = each(_less_product, solution[i], matrix[i, j : j + 1], solution[j])
            if not params["unit_diagonal"]:
                solution[i] = [value * (1.0 / matrix[i, i]) for value in solution[i]]
        return [solution if left else solution.T]

    return _batched(substitute, matrices, sides)[0]


def cholesky(graph: Graph, params: Params, matrices: Nodes) -> Nodes:
    def factorise(matrix: Nodes) -> list[Any]:
        lower = np.full(matrix.shape, graph.node(0.0), object)
        for i, j in zip(*np.tril_indices(len(matrix)), strict=True):
            rest = matrix[i, j]
            for k in range(j):
                rest = _less_product(rest, lower[i, k], _conjugate(lower[j, k]))
            lower[i, j] = rest.apply("sqrt") if i == j else rest / lower[j, j]
        return [lower]

    return _batched(factorise, matrices)[0]


MATRIX_RULES: dict[str, Callable[..., Any]] = {
    "cholesky": cholesky,
    "lu": lu,
    "triangular_solve": triangular_solve,
}
