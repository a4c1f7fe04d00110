"""Real powers, cube roots and remainders, with the special cases of C99."""

import math

from jaxweb_kernels.elementary.basics import INF, exact_product, sign_bit, with_sign
from jaxweb_kernels.elementary.exponential import exp, scaled_exp
from jaxweb_kernels.elementary.logarithm import log, or_special, precise_log
from jaxweb_kernels.formats import DOUBLE
from jaxweb_kernels.graph import Node
from jaxweb_kernels.lowering.arithmetic import integer_power


def power(x: Node, y: Node) -> Node:
    if y.is_constant and y.detail in (-1, 0, 1, 2, 3, 4):
        return integer_power(x, int(y.detail))
    size = abs(x)
    logarithm, logarithm_tail = precise_log(size)
    product, product_tail = exact_product(or_special(size, logarithm), y)
    tail = (abs(product) < 750).select(logarithm_tail.fma(y, product_tail), 0.0)
    result = size.equals(1.0).select(1.0, scaled_exp(product, tail))
    whole = y.apply("floor").equals(y)
    odd = whole & ~(y * 0.5).apply("floor").equals(y * 0.5)
    result = (odd & sign_bit(x)).select(-result, result)
    result = (~whole & (x < 0) & (x > -INF)).select(math.nan, result)
    return y.equals(0.0).select(1.0, result)


def cbrt(x: Node) -> Node:
    size = abs(x)
    guess = exp(log(size) * (1 / 3))
    root = (size / (guess * guess) - guess).fma(1 / 3, guess)
    return ((size > 0) & (size < INF)).select(with_sign(root, x), x)


def fmod(x: Node, y: Node) -> Node:
    size, divisor = abs(x), abs(y)
    quotient = (size / divisor).apply("floor")
    # The rounded quotient can be one too large.
    quotient = ((-quotient).fma(divisor, size) < 0).select(quotient - 1, quotient)
    rest = (-quotient).fma(divisor, size)
    defined = (size < INF) & (divisor > 0)
    far = defined & (quotient > 2.0**x.graph.format.fraction)
    if x.graph.format is DOUBLE:
        rest = far.select(x.graph.rare("long_remainder", far, size, divisor), rest)
    else:
        defined &= ~far  # the dividend's own rounding is larger than the divisor
    return defined.select((size < divisor).select(x, with_sign(rest, x)), math.nan)
