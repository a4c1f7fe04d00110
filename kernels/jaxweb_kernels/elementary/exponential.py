"""exp and its relatives, from exp(k ln 2 + r) = 2**k (1 + expm1(r)) with |r| <= ln(2) / 2."""

from jaxweb_kernels.elementary.basics import INF, LN2, bounds, clip, is_whole, ln2, polynomial
from jaxweb_kernels.graph import Node

# A minimax fit of (expm1(r) - r) / r**2.
_CURVATURE = (
    0.5000000000000001,
    0.16666666666666669,
    0.04166666666662413,
    0.008333333333330062,
    0.0013888888917213717,
    0.00019841269863053618,
    2.4801521295954376e-05,
    2.7557268459997064e-06,
    2.7620088445409746e-07,
    2.510038549551032e-08,
)


def exp(x: Node) -> Node:
    low, high = bounds(x)
    if max(-low, high) < 0.3467:
        return 1 + _small_expm1(x)
    if max(-low, high) > x.graph.format.pick(708, 87):
        return scaled_exp(x)
    rounded, excess = _reduce(x)
    scale = _power_of_two(rounded)
    return scale.fma(excess, scale)


def scaled_exp(x: Node, tail: Node | float = 0.0, doublings: int = 0) -> Node:
    """exp(x + tail) * 2**doublings over the whole range, for a tiny `tail`."""
    reach = x.graph.format.pick(750, 110)
    rounded, excess = _reduce(clip(x, -reach, reach), tail)
    return _scale(excess, rounded - (_rounder(x) - doublings))


def exp2(x: Node) -> Node:
    bias = x.graph.format.bias
    if is_whole(x) and max(map(abs, bounds(x))) < INF:
        # The exponents just beyond the normal numbers are those of 0 and of infinity.
        return _power_of_two(clip(x, -bias, bias + 1) + _rounder(x))
    x = clip(x, -bias - 60, bias + 60)
    whole = x.apply("rint")
    return _scale(_small_expm1((x - whole) * LN2), whole)


def expm1(x: Node) -> Node:
    rounded, excess = _reduce(clip(x, -40, x.graph.format.pick(710, 89)))
    half_scale = _power_of_two(rounded - 1)  # the whole scale may overflow before the result does
    return (abs(x) < 2.0**-54).select(x, 2 * half_scale.fma(excess, half_scale - 0.5))


def logistic(x: Node) -> Node:
    return 1 / (1 + exp(-x))


def _rounder(x: Node) -> float:
    """Adding this rounds to an integer, which is left in the last bits with the exponent's bias."""
    return 1.5 * 2.0**x.graph.format.fraction + x.graph.format.bias


def _reduce(x: Node, tail: Node | float = 0.0) -> tuple[Node, Node]:
    """k plus the rounder, and expm1(r)."""
    rounded, (high, low) = x.fma(1 / LN2, _rounder(x)), ln2(x)
    whole = rounded - _rounder(x)
    return rounded, _small_expm1(whole.fma(-low, whole.fma(-high, x) + tail))


def _small_expm1(r: Node) -> Node:
    return polynomial(r, _CURVATURE, 6).fma(r * r, r)


def _power_of_two(rounded: Node) -> Node:
    places = rounded.graph.bits(rounded.graph.format.fraction)
    return rounded.apply("to_bits").apply("bits_left", places).apply("from_bits")


def _scale(excess: Node, whole: Node) -> Node:
    """(1 + excess) * 2**whole, in two halves so that overflow and underflow come out right."""
    half = (whole * 0.5).apply("floor")
    first = _power_of_two(half + _rounder(whole))
    return first.fma(excess, first) * _power_of_two(whole - half + _rounder(whole))
