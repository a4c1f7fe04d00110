"""exp and its relatives, from exp(k ln 2 + r) = 2**k (1 + expm1(r)) with |r| <= ln(2) / 2."""

from jaxweb_kernels.elementary.basics import LN2, LN2_TAIL, bounds, clip, is_whole, polynomial
from jaxweb_kernels.graph import Node

# Adding this rounds to an integer and leaves it, with the exponent's bias, in the lowest bits.
_ROUNDER = 1.5 * 2.0**52 + 1023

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
    if low < -708 or high > 709:
        return scaled_exp(x)
    rounded, excess = _reduce(x)
    scale = _power_of_two(rounded)
    return scale.fma(excess, scale)


def scaled_exp(x: Node, tail: Node | float = 0.0, doublings: int = 0) -> Node:
    """exp(x + tail) * 2**doublings over the whole range, for a tiny `tail`."""
    rounded, excess = _reduce(clip(x, -750, 750), tail)
    return _scale(excess, rounded - (_ROUNDER - doublings))


def exp2(x: Node) -> Node:
    low, high = bounds(x)
    if is_whole(x) and low >= -1022 and high <= 1023:
        return _power_of_two(x + _ROUNDER)
    x = clip(x, -1100, 1100)
    whole = x.apply("rint")
    return _scale(_small_expm1((x - whole) * LN2), whole)


def expm1(x: Node) -> Node:
    rounded, excess = _reduce(clip(x, -40, 710))
    half_scale = _power_of_two(rounded - 1)  # the whole scale may overflow before the result does
    return (abs(x) < 2.0**-54).select(x, 2 * half_scale.fma(excess, half_scale - 0.5))


def logistic(x: Node) -> Node:
    return 1 / (1 + exp(-x))


def _reduce(x: Node, tail: Node | float = 0.0) -> tuple[Node, Node]:
    """k + _ROUNDER, and expm1(r)."""
    rounded = x.fma(1 / LN2, _ROUNDER)
    whole = rounded - _ROUNDER
    return rounded, _small_expm1(whole.fma(-LN2_TAIL, whole.fma(-LN2, x) + tail))


def _small_expm1(r: Node) -> Node:
    return polynomial(r, _CURVATURE).fma(r * r, r)


def _power_of_two(rounded: Node) -> Node:
    return rounded.apply("to_bits").apply("bits_left", rounded.graph.bits(52)).apply("from_bits")


def _scale(excess: Node, whole: Node) -> Node:
    """(1 + excess) * 2**whole, in two halves so that overflow and underflow come out right."""
    half = (whole * 0.5).apply("floor")
    first = _power_of_two(half + _ROUNDER)
    return first.fma(excess, first) * _power_of_two(whole - half + _ROUNDER)
