"""A function's derivatives along several vectors, with the work that they share done once.

Forward differentiation takes every vector through every operation. Here each operation is a vertex
whose edges are its partial derivatives. Eliminating a vertex multiplies its edges out, once for all
vectors, and eliminating all gives the Jacobian. The cheapest stage on the way there is kept.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxweb_kernels.errors import Unsupported
from jaxweb_kernels.graph import Node, needed_by
from jaxweb_kernels.passes.replay import MAX_REPLAYED, Function, as_graph, is_reciprocal, replay

Linearised = Callable[[jax.Array, jax.Array, jax.Array], tuple[jax.Array, jax.Array]]
Edges = dict[Node, dict[Node, Node]]  # from each vertex to those it reads, with their coefficients

# Smooth operations only: at a kink or a select, JAX's own rules must decide.
_PARTIALS: dict[str, Callable[..., list[Any]]] = {
    "add": lambda y, a, b: [1.0, 1.0],
    "negative": lambda y, a: [-1.0],
    "multiply": lambda y, a, b: [b, a],
    "divide": lambda y, a, b: [1.0 / b, -(y * y) if is_reciprocal(y) else -(y * (1.0 / b))],
    "exp": lambda y, a: [y],
    "log": lambda y, a: [1.0 / a],
    "sqrt": lambda y, a: [0.5 / y],
    "sin": lambda y, a: [a.apply("cos")],
    "cos": lambda y, a: [-a.apply("sin")],
}


def linearise(function: Function, size: int, fixed_size: int, count: int) -> Linearised | None:
    """`function`'s value and its derivatives along `count` vectors, or None to leave it to JAX.

    The vectors have no entry for the last of the `size` varying inputs.
    """
    if not count:
        return None
    try:
        varying, outputs = as_graph(function, size, fixed_size)
        if len(needed_by(outputs)) > MAX_REPLAYED:
            return None
        edges = _Elimination(varying[:-1], outputs, count).cheapest()
    except Unsupported:
        return None
    nodes = needed_by([*outputs, *(c for reads in edges.values() for c in reads.values())])

    def linearised(
        point: jax.Array, fixed: jax.Array, vectors: jax.Array
    ) -> tuple[jax.Array, jax.Array]:
        values = replay(nodes, point, fixed)
        tangents = dict(zip(varying, vectors.T, strict=False))
        for vertex, partials in edges.items():
            if reads := sorted(partials, key=lambda read: not _is_unit(partials[read])):
                coefficients = jnp.stack([values[partials[read]] for read in reads])
                tangents[vertex] = coefficients @ jnp.stack([tangents[read] for read in reads])
        turning = [tangents.get(output, jnp.zeros(count)) for output in outputs]
        return jnp.stack([values[output] for output in outputs]), jnp.stack(turning, axis=1)

    return linearised


class _Elimination:
    """Costs are in multiplications for all the vectors together."""

    def __init__(self, seeds: list[Node], outputs: list[Node], count: int) -> None:
        self.count, self.known = count, set(needed_by(outputs))
        self.edges: Edges = {seed: {} for seed in seeds}
        self.readers: dict[Node, dict[Node, None]] = {seed: {} for seed in seeds}
        for node in needed_by(outputs):
            if any(arg in self.edges for arg in node.args):
                if node.op not in _PARTIALS:
                    raise Unsupported(node.op)
                self.edges[node], self.readers[node] = {}, {}
                partials = _PARTIALS[node.op](node, *node.args)
                for arg, partial in zip(node.args, partials, strict=True):
                    if arg in self.edges:
                        self._join(node, arg, node.graph.node(partial))
        self.inner = [node for node in self.edges if node not in {*seeds, *outputs}]

    def _join(self, reader: Node, read: Node, coefficient: Node) -> None:
        reads = self.edges[reader]
        reads[read] = reads[read] + coefficient if read in reads else coefficient
        self.readers[read][reader] = None

    def _applying(self, coefficients: list[Node]) -> float:
        """A sum needs no multiplication to begin with, if one of its coefficients is 1 or -1."""
        return self.count * (len(coefficients) - any(map(_is_unit, coefficients)))

    def _change(self, vertex: Node) -> float:
        reads = self.edges[vertex]
        change = -self._applying(list(reads.values()))
        for reader in self.readers[vertex]:
            before = self.edges[reader]
            outer, after = before[vertex], {n: c for n, c in before.items() if n is not vertex}
            for read, inner in reads.items():
                product = _times(outer, inner)
                fresh = product.varying and not (_is_unit(outer) or _is_unit(inner))
                change += max(fresh and product.unsigned not in self.known, 0.5 * (read in after))
                after[read] = vertex if read in after else product
            change += self._applying(list(after.values())) - self._applying(list(before.values()))
        return change

    def cheapest(self) -> Edges:
        changes = {vertex: self._change(vertex) for vertex in self.inner}
        cost, least, best = 0.0, 0.0, dict(self.edges)
        while changes:
            vertex = min(changes, key=changes.__getitem__)
            cost += changes.pop(vertex)
            reads, readers = self.edges.pop(vertex), self.readers.pop(vertex)
            for read in reads:
                del self.readers[read][vertex]
            for reader in readers:
                self.edges[reader] = dict(self.edges[reader])  # `best` may hold the old one
                outer = self.edges[reader].pop(vertex)
                for read, inner in reads.items():
                    self._join(reader, read, product := _times(outer, inner))
                    self.known.add(product.unsigned)
            changes |= {n: self._change(n) for n in (*reads, *readers) if n in changes}
            if cost <= least:
                least, best = cost, dict(self.edges)
        return best


def _times(a: Node, b: Node) -> Node:
    """With the sign outside, where a multiply-add takes it for nothing."""
    product = a.unsigned * b.unsigned
    return -product if (a.op == "negative") != (b.op == "negative") else product


def _is_unit(node: Node) -> bool:
    return node.is_constant and abs(node.detail) == 1
