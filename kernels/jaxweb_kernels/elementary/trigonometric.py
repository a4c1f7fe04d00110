"""The trigonometric functions and their inverses, by Taylor series on a reduced range."""

import math

from jaxweb_kernels.elementary.basics import INF, polynomial, sign_bit, with_sign
from jaxweb_kernels.formats import DOUBLE
from jaxweb_kernels.graph import Node

_HALF_PI_PARTS = (1.5707963267948966, 6.123233995736766e-17, -1.4973849048591698e-33)
_SINGLE_HALF_PI_PARTS = (1.5707963705062866, -4.371138828673793e-08, -1.7151245100058819e-15)
_FAR = 2.0**30  # beyond this, three parts of pi / 2 leave too few digits
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(1, 9))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(1, 9))
_ARCTANGENT = tuple((-1) ** k / (2 * k + 1) for k in range(1, 21))


def sin(x: Node) -> Node:
    return x.equals(0.0).select(x, _sine_in_quadrant(*_reduce(x)))


def cos(x: Node) -> Node:
    quadrant, angle = _reduce(x)
    return _sine_in_quadrant(quadrant + 1, angle)


def tan(x: Node) -> Node:
    quadrant, angle = _reduce(x)
    sine, cosine = _sine_and_cosine(angle)
    odd = _modulo(quadrant, 2) > 0
    return x.equals(0.0).select(x, odd.select(-cosine, sine) / odd.select(sine, cosine))


def arctan2(y: Node, x: Node) -> Node:
    steep = abs(y) > abs(x)
    small, large = steep.select(abs(x), abs(y)), steep.select(abs(y), abs(x))
    shrink = (large > x.graph.format.huge / 8).select(0.25, 1.0)  # keeps their sum finite
    past_eighth = small > large * math.tan(math.pi / 8)
    ratio = past_eighth.select((small - large) * shrink, small) / past_eighth.select(
        small.fma(shrink, large * shrink), large
    )
    both_infinite = small.equals(INF)
    ratio = (both_infinite | large.equals(0.0)).select(0.0, ratio)
    square = ratio * ratio
    angle = (ratio * square).fma(polynomial(square, _ARCTANGENT, 9), ratio)
    angle = (past_eighth | both_infinite).select(_plus_right_angles(angle, 0.5), angle)
    angle = steep.select(_plus_right_angles(-angle, 1), angle)
    angle = sign_bit(x).select(_plus_right_angles(-angle, 2), angle)
    return (x.is_nan() | y.is_nan()).select(math.nan, with_sign(angle, y))


def arctan(x: Node) -> Node:
    return arctan2(x, x.graph.node(1.0))


def arcsin(x: Node) -> Node:
    return arctan2(x, (-x).fma(x, 1.0).apply("sqrt"))


def arccos(x: Node) -> Node:
    return arctan2((-x).fma(x, 1.0).apply("sqrt"), x)


def _plus_right_angles(angle: Node, count: float) -> Node:
    high, low, _ = _half_pi(angle)
    return (angle + count * low) + count * high


def _half_pi(x: Node) -> tuple[float, float, float]:
    return x.graph.format.pick(_HALF_PI_PARTS, _SINGLE_HALF_PI_PARTS)


def without_turns(x: Node, tail: Node) -> Node:
    """A pair of float32 less its whole turns, for up to 2**40 of them."""
    turns, parts = (x * (0.5 / math.pi)).apply("rint"), _half_pi(x)
    return turns.fma(-4 * parts[2], turns.fma(-4 * parts[1], turns.fma(-4 * parts[0], x) + tail))


def _reduce(x: Node) -> tuple[Node, Node]:
    """q and r with x = q pi / 2 + r, up to whole turns, and |r| <= pi / 4."""
    quadrant = (x * (2 / math.pi)).apply("rint")
    angle = x
    for part in _half_pi(x):
        angle = quadrant.fma(-part, angle)
    if x.graph.format is not DOUBLE:  # so far out, a float32 is rounded by a quadrant or more
        return quadrant, (abs(x) < 2.0**23).select(angle, math.nan)
    far = (abs(x) > _FAR) & (abs(x) < INF)
    return (
        far.select(x.graph.rare("far_quadrant", far, x), quadrant),
        far.select(x.graph.rare("far_angle", far, x), angle),
    )


def _sine_and_cosine(angle: Node) -> tuple[Node, Node]:
    square = angle * angle
    sine = (angle * square).fma(polynomial(square, _SINE, 4), angle)
    return sine, square.fma(polynomial(square, _COSINE, 5), 1.0)


def _sine_in_quadrant(quadrant: Node, angle: Node) -> Node:
    sine, cosine = _sine_and_cosine(angle)
    value = (_modulo(quadrant, 2) > 0).select(cosine, sine)
    return (_modulo(quadrant, 4) >= 2).select(-value, value)


def _modulo(whole: Node, base: int) -> Node:
    return (whole * (1 / base)).apply("floor").fma(-base, whole)
