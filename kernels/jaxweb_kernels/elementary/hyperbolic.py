"""The hyperbolic functions and their inverses, in forms that cancel nothing near zero."""

import math

from jaxweb_kernels.elementary.basics import LN2, with_sign
from jaxweb_kernels.elementary.exponential import expm1, scaled_exp
from jaxweb_kernels.elementary.logarithm import log1p
from jaxweb_kernels.graph import Node


def sinh(x: Node) -> Node:
    size = abs(x)
    excess = expm1(size)
    moderate = 0.5 * (excess + excess / (excess + 1))
    return with_sign((size > 40).select(scaled_exp(size, doublings=-1), moderate), x)


def cosh(x: Node) -> Node:
    half = scaled_exp(abs(x), doublings=-1)
    return half + 0.25 / half


def tanh(x: Node) -> Node:
    excess = expm1(2 * abs(x).apply("minimum", 20.0))
    return with_sign(excess / (excess + 2), x)


def arcsinh(x: Node) -> Node:
    size = abs(x)
    moderate = size + size * size / (size.fma(size, 1.0).apply("sqrt") + 1)
    return with_sign(_log_of_double(size, moderate), x)


def arccosh(x: Node) -> Node:
    above = x - 1
    moderate = above + above.fma(above, 2 * above).apply("sqrt")
    return (x < 1).select(math.nan, _log_of_double(x, moderate))


def arctanh(x: Node) -> Node:
    size = abs(x)
    return (size > 1).select(math.nan, with_sign(0.5 * log1p(2 * size / (1 - size)), x))


def _log_of_double(size: Node, moderate: Node) -> Node:
    """log(2 size) for a huge size, and log1p(moderate) otherwise."""
    huge = size > size.graph.format.pick(1e150, 1e18)  # whose square is still finite
    return log1p(huge.select(size, moderate)) + huge.select(LN2, 0.0)
