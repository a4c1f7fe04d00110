"""Pieces that the elementary functions share."""

import math
from collections.abc import Sequence

from jaxweb_kernels.graph import Node

INF = math.inf
LN2, LN2_TAIL = 0.6931471805599453, 2.3190468138462996e-17


def polynomial(x: Node, coefficients: Sequence[float]) -> Node:
    """Ascending coefficients, taken in pairs to halve the latency of Horner's rule."""
    pairs = [
        x.fma(coefficients[i + 1], coefficients[i])
        if i + 1 < len(coefficients)
        else x.graph.node(coefficients[i])
        for i in range(0, len(coefficients), 2)
    ]
    total = pairs.pop()
    while pairs:
        total = total.fma(x * x, pairs.pop())
    return total


def clip(x: Node, low: float, high: float) -> Node:
    return x.apply("maximum", low).apply("minimum", high)


def bounds(x: Node) -> tuple[float, float]:
    """An interval that holds `x` unless it is NaN, as far as clipping shows."""
    if x.is_constant:
        return x.detail, x.detail
    if x.op in ("maximum", "minimum"):
        pick = max if x.op == "maximum" else min
        (low_a, high_a), (low_b, high_b) = map(bounds, x.args)
        return pick(low_a, low_b), pick(high_a, high_b)
    return -INF, INF


def with_sign(size: Node, sign: Node) -> Node:
    return size.apply("copysign", sign)


def sign_bit(x: Node) -> Node:
    return x.graph.apply("copysign", 1.0, x) < 0


def exact_product(a: Node, b: Node | float) -> tuple[Node, Node]:
    """The rounded product and what rounding lost."""
    product = a * b
    return product, a.fma(b, -product)


def exact_sum(large: Node, small: Node) -> tuple[Node, Node]:
    """The rounded sum and what rounding lost, given that `large` is the larger or zero."""
    total = large + small
    return total, (large - total) + small
