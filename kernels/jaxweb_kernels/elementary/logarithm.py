"""log and log1p, from log(2**k m) = k ln 2 + 2 artanh(s), where s = (m - 1) / (m + 1)."""

import math

from jaxweb_kernels.elementary.basics import (
    INF,
    exact_product,
    exact_sum,
    ln2,
    polynomial,
)
from jaxweb_kernels.graph import Node

_SERIES = tuple(2 / (2 * k + 3) for k in range(12))  # (2 artanh(s) - 2 s) / s**3, in s**2
_TWO_THIRDS_TAIL = 3.700743415417188e-17


def log(x: Node) -> Node:
    whole, mantissa = _split(x)
    f = mantissa - 1
    s = f / (mantissa + 1)
    square = s * s
    fraction = s.fma(square.fma(polynomial(square, _SERIES[:10], 4), -f), f)
    high, low = ln2(x)
    return or_special(x, whole.fma(high, whole.fma(low, fraction)))


def log1p(x: Node) -> Node:
    rounded = x + 1
    lost = (x - (rounded - 1)) / rounded
    corrected = log(rounded) + ((rounded > 0) & (rounded < INF)).select(lost, 0.0)
    return x.equals(0.0).select(x, corrected)


def precise_log(x: Node) -> tuple[Node, Node]:
    """log(x) for finite x > 0 as a sum of two floats, with a dozen more bits than one has."""
    whole, mantissa = _split(x)
    f = mantissa - 1
    divisor, divisor_tail = exact_sum(x.graph.node(2.0), f)
    s = f / divisor
    s_tail = (-s).fma(divisor_tail, (-s).fma(divisor, f)) / divisor
    square, square_tail = exact_product(s, s)
    cube, cube_tail = exact_product(square, s)
    (high, low), thirds = ln2(x), x.graph.format.parts(_SERIES[0], _TWO_THIRDS_TAIL)
    cubic, cubic_tail = exact_product(cube, thirds[0])
    rest = square.fma(polynomial(square, _SERIES[1:], 4), thirds[1])
    tail = cube.fma(rest, square_tail.fma(s, cube_tail).fma(_SERIES[0], cubic_tail))
    tail = (2 * s_tail).fma(square.fma(square, square) + 1, tail)
    fraction, fraction_tail = exact_sum(2 * s, cubic)
    octaves, octaves_tail = exact_product(whole, high)
    total, total_tail = exact_sum(octaves, fraction)
    return exact_sum(total, whole.fma(low, octaves_tail) + total_tail + fraction_tail + tail)


def or_special(x: Node, ordinary: Node) -> Node:
    """`ordinary` for finite x > 0, and what log(x) is elsewhere."""
    tiny = x.graph.format.tiny  # a GPU keeps the subnormal numbers that a CPU kernel reads as 0
    return (x >= tiny).select((x < INF).select(ordinary, x), (x > -tiny).select(-INF, math.nan))


def _split(x: Node) -> tuple[Node, Node]:
    """k and m, with m between 1 / sqrt(2) and sqrt(2)."""
    bits, form = x.graph.bits, x.graph.format
    root_half, whole = form.pattern(math.sqrt(0.5)), 2.0**form.fraction
    shifted = x.apply("to_bits").apply("bits_add", bits(form.pattern(1.0) - root_half))
    exponent = shifted.apply("bits_right", bits(form.fraction))
    exponent = exponent.apply("bits_add", bits(form.pattern(whole)))
    mantissa = shifted.apply("bits_and", bits(int(whole) - 1)).apply("bits_add", bits(root_half))
    return exponent.apply("from_bits") - (whole + form.bias), mantissa.apply("from_bits")
