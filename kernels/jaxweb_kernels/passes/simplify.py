"""Algebra on a function before it is differentiated, where each saving counts many times.

Every value is put in the form coefficient * factors. A factor common to all terms of a sum moves
out of it, so `(a x - b x y) / x` loses its division; equal divisors share one reciprocal; and the
factors that depend on `fixed` alone are multiplied first, so that they can be hoisted.

The divisions that remain stay exact, as an estimated reciprocal with two Newton steps is slower.
"""

import operator
from collections.abc import Sequence
from functools import reduce
from itertools import compress, zip_longest
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxweb_kernels.errors import Unsupported
from jaxweb_kernels.graph import Graph, Node, needed_by
from jaxweb_kernels.passes.replay import MAX_REPLAYED, Function, as_graph, is_reciprocal, replay

_MAX_FACTORS = 8  # longer products are kept whole, so that repeated squaring stays cheap


class _Product(NamedTuple):
    coefficient: float
    factors: tuple[Node, ...]


def simplify(function: Function, nonzero: Sequence[bool], fixed_size: int) -> Function:
    """An equal function of (varying, fixed) with less work in it, or `function` itself.

    `nonzero` marks the entries of `varying` that are always finite and not zero. Only they are
    cancelled, so a 0 / 0 elsewhere is still NaN.
    """
    try:
        varying, results = as_graph(function, len(nonzero), fixed_size)
        outputs = _Algebra(varying[0].graph, set(compress(varying, nonzero))).rewrite(results)
    except Unsupported:
        return function  # the compiler reports it, should the operation survive differentiation
    nodes = needed_by(outputs)
    if len(nodes) > MAX_REPLAYED:
        return function

    def simplified(varying: jax.Array, fixed: jax.Array) -> jax.Array:
        values = replay(nodes, varying, fixed)
        return jnp.stack([values[output] for output in outputs])

    return simplified


class _Algebra:
    def __init__(self, graph: Graph, cancellable: set[Node]) -> None:
        self.graph = graph
        self.cancellable = cancellable

    def rewrite(self, outputs: list[Node]) -> list[Node]:
        forms: dict[Node, _Product] = {}
        for node in needed_by(outputs):
            form = self._form(node, [forms[arg] for arg in node.args])
            forms[node] = form if len(form.factors) <= _MAX_FACTORS else _whole(self._build(form))
        return [self._build(forms[output]) for output in outputs]

    def _form(self, node: Node, args: list[_Product]) -> _Product:
        if node.is_constant and node.kind == "float" and 1e-30 < abs(node.detail) < 1e30:
            return _Product(node.detail, ())
        if not node.varying or node.op == "input":
            return _whole(node)
        if node.op == "negative":
            return _Product(-args[0].coefficient, args[0].factors)
        if node.op == "multiply":
            a, b = args
            return _Product(a.coefficient * b.coefficient, a.factors + b.factors)
        if node.op == "divide":
            return self._quotient(*args)
        if node.op == "add":
            return self._sum(*args)
        return _whole(self.graph.rebuild(node, map(self._build, args)))

    def _quotient(self, top: _Product, bottom: _Product) -> _Product:
        factors = list(top.factors)
        for factor in bottom.factors:
            if factor in self.cancellable and factor in factors:
                factors.remove(factor)
            else:
                factors.append(1.0 / factor)
        return _Product(top.coefficient / bottom.coefficient, tuple(factors))

    def _sum(self, a: _Product, b: _Product) -> _Product:
        common, left, right = [], list(a.factors), list(b.factors)
        for factor in a.factors:
            if factor in self.cancellable and factor in right:
                common.append(factor)
                left.remove(factor)
                right.remove(factor)
        terms = _Product(a.coefficient, tuple(left)), _Product(b.coefficient, tuple(right))
        return _Product(1.0, (*common, self._build(terms[0]) + self._build(terms[1])))

    def _build(self, product: _Product) -> Node:
        if product.coefficient == 1 and len(product.factors) == 1:
            return product.factors[0]
        steady = [factor for factor in product.factors if not factor.varying]
        above = [f for f in product.factors if f.varying and not is_reciprocal(f)]
        below = [f for f in product.factors if f.varying and is_reciprocal(f)]
        # Alternating keeps a ratio of tiny numbers from underflowing on the way.
        moving = [f for pair in zip_longest(below, above) for f in pair if f is not None]
        start = self.graph.node(abs(product.coefficient))
        size = reduce(operator.mul, [*steady, *moving], start)
        return -size if product.coefficient < 0 else size


def _whole(node: Node) -> _Product:
    return _Product(1.0, (node,))
