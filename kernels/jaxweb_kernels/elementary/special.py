"""The error function, its inverse, and the logarithm of the gamma function with its derivative."""

import math

from jaxweb_kernels.elementary.basics import INF, exact_product, polynomial, with_sign
from jaxweb_kernels.elementary.exponential import exp, scaled_exp
from jaxweb_kernels.elementary.logarithm import log
from jaxweb_kernels.elementary.trigonometric import sin, tan
from jaxweb_kernels.graph import Node

# Chebyshev fits: erf(x) / x in x**2 up to 1, and (1 + 2 x) exp(x**2) erfc(x) in (x - 4) / (x + 4)
# for x from 0 to 28, which is Shepherd and Laframboise's change of variable.
_NEAR = (
    1.1283791670955126, -0.3761263890318375, 0.11283791670954879, -0.026866170645076792,
    0.0052239776248180145, -0.000854832698083379, 0.0001205533111164271, -1.4925595266831182e-05,
    1.6461000484121368e-06, -1.6350312701054695e-07, 1.4659775274047436e-08,
    -1.1372848856791674e-09, 5.957176147748911e-11,
)  # fmt: skip
_TAIL = (
    1.2329951186255526, -0.1396211168405629, 0.01537965210262074, 0.06809705425473732,
    -0.10103906603635213, 0.09373283499679412, -0.06633036581152939, 0.03716751556249286,
    -0.016197734059115006, 0.005031969755895426, -0.00075777334141333, -0.00019925550755614952,
    0.000150622243948303, -2.4403169244974074e-05, -1.1224789135154701e-05, 5.7178872846321855e-06,
    3.0135049944875397e-07, -8.351619688696847e-07, 6.270727157198311e-08, 1.1534943745754157e-07,
    -7.71541861441783e-09, -1.3670989863347383e-08, -1.8206098680308682e-09,
)  # fmt: skip

# Stirling's series has all its digits from 10 on, where the recurrence moves every argument.
_SHIFT = 10
_BERNOULLI = (1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6, -3617 / 510)


def _near(x: Node) -> Node:
    return x * polynomial(x * x, _NEAR)


def _tail(size: Node) -> Node:
    size = size.apply("minimum", 28.0)
    square, lost = exact_product(size, size)
    return polynomial((size - 4) / (size + 4), _TAIL) / (2 * size + 1) * scaled_exp(-square, -lost)


def erf(x: Node) -> Node:
    return (abs(x) < 1).select(_near(x), with_sign(1 - _tail(abs(x)), x))


def erfc(x: Node) -> Node:
    tail = _tail(abs(x))
    return (x < 0).select(2 - tail, tail)


def erf_inv(y: Node) -> Node:
    """Halley's method, from Winitzki's approximation, which is good to 0.2%."""
    size = abs(y)
    depth = -log((1 - size) * (1 + size))
    middle = 2 / (math.pi * 0.147) - 0.5 * depth
    guess = (middle.fma(middle, depth * (1 / 0.147)).apply("sqrt") - middle).apply("sqrt")
    x = (size < 0.01).select(size * (math.sqrt(math.pi) / 2), guess)
    for _ in range(3):
        miss = (x < 1).select(_near(x) - size, (1 - size) - _tail(x))
        x = x - miss / x.fma(miss, exp(-(x * x)) * (2 / math.sqrt(math.pi)))
    return with_sign(size.equals(1.0).select(INF, x), y)


def _reflected(x: Node) -> tuple[Node, Node, Node]:
    """An argument above 0, whether it is 1 - x, and pi x less whole half turns."""
    return (x > 0).select(x, 1 - x), x <= 0, (x - x.apply("rint")) * math.pi


def lgamma(x: Node) -> Node:
    z, negative, angle = _reflected(x)
    small, product = z < _SHIFT, z
    for k in range(1, _SHIFT):
        product = product * (z + k)
    z = small.select(z + _SHIFT, z)
    terms = [b / (2 * k * (2 * k - 1)) for k, b in enumerate(_BERNOULLI, start=1)]
    series = polynomial(1 / (z * z), terms) / z + 0.5 * math.log(2 * math.pi)
    value = (z - 0.5).fma(log(z), series - z) - log(small.select(product, 1.0))
    value = negative.select(log(math.pi / abs(sin(angle))) - value, value)
    return (abs(x).equals(INF)).select(INF, value)


def digamma(x: Node) -> Node:
    z, negative, angle = _reflected(x)
    passed = sum((1 / (z + k) for k in range(1, _SHIFT)), 1 / z)
    z = z + _SHIFT
    terms = [b / (2 * k) for k, b in enumerate(_BERNOULLI, start=1)]
    value = log(z) - 0.5 / z - polynomial(1 / (z * z), terms) / (z * z) - passed
    reflected = angle.equals(0.0).select(math.nan, value - math.pi / tan(angle))
    return negative.select(reflected, value)
