"""Complex numbers as pairs of real nodes. They exist only while a jaxpr is lowered."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from jaxweb_kernels.errors import Unsupported
from jaxweb_kernels.graph import Node


class Complex:
    """It has a node's arithmetic, so the rules for arrays serve both."""

    __slots__ = ("imag", "real")
    kind = "complex"

    def __init__(self, real: Node, imag: Node) -> None:
        self.real, self.imag = real, imag

    @property
    def graph(self) -> Any:
        return self.real.graph

    @property
    def is_constant(self) -> bool:
        return self.real.is_constant and self.imag.is_constant

    @property
    def detail(self) -> complex:
        return complex(self.real.detail, self.imag.detail)

    def is_exactly(self, value: float) -> bool:
        return self.is_constant and self.detail == value

    def like(self, value: Any) -> Complex:
        """A node or a number as a complex value of the same graph."""
        if isinstance(value, Node | Complex):
            return as_complex(value)
        return Complex(self.graph.node(value.real), self.graph.node(value.imag))

    def conjugate(self) -> Complex:
        return Complex(self.real, -self.imag)

    def apply(self, op: str, *others: Any) -> Any:
        if op not in _OPERATIONS:
            raise Unsupported(f"the operation '{op}' on complex numbers")
        return _OPERATIONS[op](self, *map(self.like, others))

    def equals(self, other: Any) -> Node:
        return self.real.equals(self.like(other).real) & self.imag.equals(self.like(other).imag)

    def __add__(self, other: Any) -> Complex:
        return Complex(self.real + self.like(other).real, self.imag + self.like(other).imag)

    def __neg__(self) -> Complex:
        return Complex(-self.real, -self.imag)

    def __sub__(self, other: Any) -> Complex:
        return self + -self.like(other)

    def __mul__(self, other: Any) -> Complex:
        (a, b), (c, d) = _parts(self), _parts(self.like(other))
        return Complex(_times(a, c) - _times(b, d), _times(a, d) + _times(b, c))

    def __truediv__(self, other: Any) -> Complex:
        c, d = _parts(self.like(other))
        top = self if d.is_exactly(0) else self * Complex(c, -d)
        bottom = c if d.is_exactly(0) else c * c + d * d
        return Complex(top.real / bottom, top.imag / bottom)

    def __rtruediv__(self, other: Any) -> Complex:
        return self.like(other) / self

    def __abs__(self) -> Node:
        return (self.real * self.real + self.imag * self.imag).apply("sqrt")


def _parts(z: Complex) -> tuple[Node, Node]:
    return z.real, z.imag


def _times(a: Node, b: Node) -> Node:
    """A real number made complex costs no more than it did."""
    return a.graph.node(0.0) if a.is_exactly(0) or b.is_exactly(0) else a * b


def as_complex(value: Node | Complex) -> Complex:
    return value if isinstance(value, Complex) else Complex(value, value.graph.node(0.0))


def where(condition: Node, if_true: Any, if_false: Any) -> Any:
    """`condition.select`, for real and complex values alike."""
    for z in (if_true, if_false):
        if isinstance(z, Complex):
            pairs = zip(_parts(z.like(if_true)), _parts(z.like(if_false)), strict=True)
            return Complex(*(condition.select(a, b) for a, b in pairs))
    return condition.select(if_true, if_false)


def _polar(size: Node, angle: Node) -> Complex:
    return Complex(size * angle.apply("cos"), size * angle.apply("sin"))


def _exp(z: Complex) -> Complex:
    return _polar(z.real.apply("exp"), z.imag)


def _log(z: Complex) -> Complex:
    return Complex(abs(z).apply("log"), z.imag.apply("arctan2", z.real))


def _sinh(z: Complex) -> Complex:
    x, y = _parts(z)
    return Complex(x.apply("sinh") * y.apply("cos"), x.apply("cosh") * y.apply("sin"))


def _cosh(z: Complex) -> Complex:
    x, y = _parts(z)
    return Complex(x.apply("cosh") * y.apply("cos"), x.apply("sinh") * y.apply("sin"))


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "absolute": abs,
    "add": Complex.__add__,
    "cos": lambda z: _cosh(z * 1j),
    "cosh": _cosh,
    "divide": Complex.__truediv__,
    "exp": _exp,
    "log": _log,
    "multiply": Complex.__mul__,
    "negative": Complex.__neg__,
    "not_equal": lambda z, w: ~z.equals(w),
    "power": lambda z, w: where(z.equals(0.0), 0j, _exp(_log(z) * w)),
    "sin": lambda z: _sinh(z * 1j) * -1j,
    "sinh": _sinh,
    "sqrt": lambda z: _polar(abs(z).apply("sqrt"), 0.5 * _log(z).imag),
    "tanh": lambda z: _sinh(z) / _cosh(z),
}
