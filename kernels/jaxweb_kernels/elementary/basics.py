"""Pieces that the elementary functions share."""

import math
from collections.abc import Sequence

from jaxweb_kernels.graph import Node

INF = math.inf
LN2, _LN2_TAIL = 0.6931471805599453, 2.3190468138462996e-17


def polynomial(x: Node, coefficients: Sequence[float], in_single: int | None = None) -> Node:
    """Ascending coefficients, of which float32 needs only so many.

    They are taken in pairs, to halve the latency of Horner's rule.
    """
    coefficients = coefficients[: x.graph.format.pick(None, in_single)]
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


def ln2(x: Node) -> tuple[float, float]:
    """As a sum of two numbers in the format of `x`."""
    return x.graph.format.parts(LN2, _LN2_TAIL)


def clip(x: Node, low: float, high: float) -> Node:
    """It takes the place of a wider clip that made `x`."""
    least, most = bounds(x)
    if x.op == "minimum" and x.args[1].is_constant and most > high:
        x = x.args[0]
        if x.op == "maximum" and x.args[1].is_constant and least < low:
            x = x.args[0]
    x = x if least >= low else x.apply("maximum", low)
    return x if most <= high else x.apply("minimum", high)


def bounds(x: Node, depth: int = 8) -> tuple[float, float]:
    """An interval that holds `x` unless it is NaN, as far as clipping shows."""
    if x.is_constant:
        return x.detail, x.detail
    if not depth:
        return -INF, INF
    if x.op in ("maximum", "minimum"):
        pick = max if x.op == "maximum" else min
        (low_a, high_a), (low_b, high_b) = (bounds(arg, depth - 1) for arg in x.args)
        return pick(low_a, low_b), pick(high_a, high_b)
    if x.op == "negative":
        low, high = bounds(x.args[0], depth - 1)
        return -high, -low
    if x.op == "select":
        lows, highs = zip(*(bounds(arg, depth - 1) for arg in x.args[1:]), strict=True)
        return min(lows), max(highs)
    return -INF, INF


def is_whole(x: Node, depth: int = 8) -> bool:
    """Whether its last few operations show that `x` is a whole number, unless it is NaN."""
    if x.is_constant:
        return float(x.detail).is_integer()
    if depth and x.op in ("add", "negative", "maximum", "minimum", "select"):
        return all(is_whole(arg, depth - 1) for arg in x.args if arg.kind != "bool")
    return x.op in ("rint", "floor", "ceil", "trunc")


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
