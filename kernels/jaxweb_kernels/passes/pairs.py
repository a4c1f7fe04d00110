"""Compensated arithmetic: a number as the sum of two floats (Dekker 1971; Kahan 1965)."""

import math
from typing import NamedTuple

from jaxweb_kernels.elementary.basics import exact_product
from jaxweb_kernels.graph import Node


class Pair(NamedTuple):
    """The `low` part is None for a number that is known only to the digits of its `high` part."""

    high: Node
    low: Node | None = None

    @property
    def tail(self) -> Node:
        return self.high.graph.node(0.0) if self.low is None else self.low

    @property
    def is_rough(self) -> bool:
        return self.low is None

    def __neg__(self) -> "Pair":
        return Pair(-self.high, self.low and -self.low)


def exact(high: Node) -> Pair:
    return Pair(high, high.graph.node(0.0))


def _number(low: Node) -> Node:
    """Beside an infinity, the low part would be NaN."""
    return low.equals(low).select(low, 0.0)


def normalised(high: Node, low: Node) -> Pair:
    """With a high part that is the nearest float. Only such pairs can be compared."""
    if low.is_exactly(0):
        return exact(high)
    low = _number(low)
    total = high + low
    return Pair(total, _number(low - (total - high)))


def total(a: Pair, b: Pair) -> Pair:
    if a.is_rough:
        a, b = b, a
    if b.is_rough:  # Kahan's sum loses nothing that b had
        term = b.high + a.tail
        high = a.high + term
        return Pair(high, _number(term - (high - a.high)))
    high = a.high + b.high
    part = high - a.high
    return normalised(high, (a.high - (high - part)) + (b.high - part) + (a.tail + b.tail))


def product(a: Pair, b: Pair) -> tuple[Node, Node]:
    """Its parts, which are not normalised."""
    high, low = exact_product(a.high, b.high)
    for first, second in ((a, b), (b, a)):
        low = low if first.tail.is_exactly(0) else first.tail.fma(second.high, low)
    return high, low


def quotient(a: Pair, b: Pair) -> Pair:
    high = a.high / b.high
    rest = (-high).fma(b.tail, (-high).fma(b.high, a.high) + a.tail)
    return normalised(high, rest / b.high)


def root(a: Pair) -> Pair:
    high = a.high.apply("sqrt")
    return normalised(high, ((-high).fma(high, a.high) + a.tail) / (2 * high))


def choose(condition: Node, a: Pair, b: Pair) -> Pair:
    rough = a.is_rough and b.is_rough
    return Pair(
        condition.select(a.high, b.high), None if rough else condition.select(a.tail, b.tail)
    )


def compare(op: str, a: Pair, b: Pair) -> Node:
    """A normalised pair has its high part's sign."""
    plain = any(x.high.is_constant and abs(x.high.detail) in (0, math.inf) for x in (a, b))
    if plain or a.tail is b.tail:
        return a.high.apply(op, b.high)
    if op == "not_equal":
        return ~compare("equal", a, b)
    tied = a.high.equals(b.high) & a.tail.apply(op, b.tail)
    return tied if op == "equal" else (a.high < b.high) | tied


def extreme(op: str, a: Pair, b: Pair) -> Pair:
    first = compare("less", *((b, a) if op == "maximum" else (a, b)))
    return Pair(a.high.apply(op, b.high), choose(first, a, b).low)


def absolute(a: Pair) -> Pair:
    return Pair(abs(a.high), (a.high < 0).select(-a.tail, a.tail))


def whole(op: str, a: Pair) -> Pair:
    """For floor, ceil, trunc and rint. The low part counts where the high one is on a border."""
    if op == "trunc":
        return choose(a.high < 0, whole("ceil", a), whole("floor", a))
    high = a.high.apply(op)
    if op == "rint":
        return normalised(high, (a.high - high + a.tail).apply(op))
    return normalised(high, high.equals(a.high).select(a.tail.apply(op), 0.0))


def remainder(a: Pair, b: Pair) -> Pair:
    rest = total(a, -normalised(*product(whole("trunc", quotient(a, b)), b)))
    return choose(abs(a.high) < abs(b.high), a, rest)
