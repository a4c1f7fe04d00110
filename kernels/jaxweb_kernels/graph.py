"""A graph of scalar operations: the form between a jaxpr and machine code.

Equal expressions are one node, and operations on constants are done on the spot. Numbers of
every dtype are floats of the graph's format here; float64 holds integers exactly up to 2**53. Only
the marks of `precision` make a value "single".
"""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from functools import cached_property
from typing import Any, Literal, TypeGuard

import numpy as np
from numpy.typing import NDArray

from jaxweb_kernels.errors import TooLarge
from jaxweb_kernels.formats import DOUBLE, Format

Kind = Literal["float", "single", "bool", "bits"]

MAX_NODES = 150_000  # by default. So many take about 20 seconds to compile.

_PREDICATES = frozenset(
    {"less", "less_equal", "equal", "not_equal", "logical_and", "logical_or", "logical_not"}
)
_BIT_OPS = frozenset(
    {"to_bits", "bits_add", "bits_and", "bits_left", "bits_multiply", "bits_right", "bits_xor"}
)
_COMMUTATIVE = frozenset({"add", "multiply", "equal", "not_equal", "logical_and", "logical_or"})


class Column:
    """Constants that a `lookup` node reads from memory."""

    def __init__(self, values: NDArray[Any]) -> None:
        self.values = np.asarray(values, dtype=np.float64)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.values.tobytes()).hexdigest()[:24]


class Node:
    """One scalar value. An `op` that NumPy also has means what it means in NumPy.

    `detail` is a constant's value, an input's position, a lookup's column or a rare-case routine.
    `varying` is false for a value that stays the same over all steps of a point. Nodes with the
    same `tile` above 0 are a block of a matrix product, and were made in a good order.
    """

    __slots__ = ("args", "detail", "graph", "index", "is_constant", "kind", "op", "tile", "varying")

    def __init__(
        self, graph: Graph, op: str, args: tuple[Node, ...], kind: Kind, detail: Any = None
    ) -> None:
        self.graph, self.op, self.args, self.kind, self.detail = graph, op, args, kind, detail
        self.varying: bool = True in [arg.varying for arg in args]
        self.is_constant: bool = op == "constant"
        self.index: int = len(graph._nodes)
        self.tile: int = graph.tile if op in ("add", "fma", "multiply") else 0

    @property
    def unsigned(self) -> Node:
        """Without a leading minus, which a multiply-add takes for nothing."""
        return self.args[0] if self.op == "negative" else self

    def is_exactly(self, value: float) -> bool:
        return self.is_constant and self.detail == value

    def apply(self, op: str, *others: Operand) -> Node:
        return self.graph.apply(op, self, *others)

    def select(self, if_true: Operand, if_false: Operand) -> Node:
        return self.apply("select", if_true, if_false)

    def fma(self, factor: Operand, addend: Operand) -> Node:
        """`self * factor + addend`, rounded once."""
        return self.apply("fma", factor, addend)

    def equals(self, other: Operand) -> Node:
        return self.apply("equal", other)

    def is_nan(self) -> Node:
        return self.apply("not_equal", self)

    def __add__(self, other: Operand) -> Node:
        return other + self if _is_complex(other) else self.apply("add", other)

    def __sub__(self, other: Operand) -> Node:
        return self + -(other if _is_complex(other) else self.graph.node(other))

    def __rsub__(self, other: float) -> Node:
        return -self + other

    def __mul__(self, other: Operand) -> Node:
        return other * self if _is_complex(other) else self.apply("multiply", other)

    def __truediv__(self, other: Operand) -> Node:
        return self.apply("divide", other)

    def __rtruediv__(self, other: float) -> Node:
        return self.graph.apply("divide", other, self)

    def __neg__(self) -> Node:
        return self.apply("negative")

    def __abs__(self) -> Node:
        return self.apply("absolute")

    def __lt__(self, other: Operand) -> Node:
        return self.apply("less", other)

    def __le__(self, other: Operand) -> Node:
        return self.apply("less_equal", other)

    def __gt__(self, other: Operand) -> Node:
        return self.graph.apply("less", other, self)

    def __ge__(self, other: Operand) -> Node:
        return self.graph.apply("less_equal", other, self)

    def __and__(self, other: Node) -> Node:
        return self.apply("logical_and", other)

    def __or__(self, other: Node) -> Node:
        return self.apply("logical_or", other)

    def __invert__(self) -> Node:
        return self.apply("logical_not")

    __radd__ = __add__
    __rmul__ = __mul__


Operand = Node | float


def _is_complex(value: object) -> TypeGuard[Any]:
    return getattr(value, "kind", None) == "complex"


class Graph:
    """Makes nodes, each after its arguments, and never the same one twice."""

    def __init__(self, limit: int = MAX_NODES, format: Format = DOUBLE) -> None:
        self.limit, self.format, self.tile = limit, format, 0
        self._nodes: dict[tuple[Any, ...], Node] = {}

    def __len__(self) -> int:
        return len(self._nodes)

    def nodes(self) -> list[Node]:
        return list(self._nodes.values())

    def input(self, position: int, *, varying: bool) -> Node:
        node = self._intern(("input", position, varying), "input", (), "float", position)
        node.varying = varying
        return node

    def argument(self, kind: Kind) -> Node:
        return self.special("argument", len(self), (), kind, None)

    def special(self, op: str, site: int, args: tuple[Node, ...], kind: Kind, detail: Any) -> Node:
        """A part of a subroutine or of a call, of which each `site` has one for each `detail`."""
        node = self._intern((op, site, id(detail)), op, args, kind, detail)
        node.varying = True
        return node

    def node(self, value: Operand | np.generic) -> Node:
        """`value` itself, or the constant that it stands for."""
        if isinstance(value, Node):
            return value
        if isinstance(value, bool | np.bool_):
            return self._intern(("bool", bool(value)), "constant", (), "bool", bool(value))
        number = self.format.rounded(float(value))  # type: ignore[arg-type]
        return self._intern(("float", number.hex()), "constant", (), "float", number)

    def narrow(self, value: Node) -> Node:
        if value.kind != "float" or value.is_constant:
            return value
        if value.op == "widen":
            return value.args[0]
        return self._intern(("narrow", value.index), "narrow", (value,), "single")

    def widen(self, value: Node) -> Node:
        if value.kind != "single":
            return value
        return self._intern(("widen", value.index), "widen", (value,), "float")

    def bits(self, pattern: int) -> Node:
        return self._intern(("bits", pattern), "constant", (), "bits", pattern)

    def lookup(self, column: Column, position: Node) -> Node:
        """An entry of the column. A position out of range, or NaN, reads one of its ends."""
        position = self.widen(position)
        key = ("lookup", column.digest, position.index)
        return self._intern(key, "lookup", (position,), "float", column)

    def of_log(self, op: str, arg: Node, detail: Any) -> Node:
        """A "row_address" in the last log, of that shape, or the "recall" of a row's column."""
        node = self._intern(
            (op, arg.index, detail), op, (arg,), "float" if op == "recall" else "bits", detail
        )
        node.varying = True
        return node

    def rebuild(self, node: Node, args: Iterable[Node]) -> Node:
        """The operation of `node`, which may be of another graph, on these arguments."""
        if node.op == "lookup":
            return self.lookup(node.detail, *args)
        if node.op in ("row_address", "recall"):
            return self.of_log(node.op, *args, detail=node.detail)  # type: ignore[misc]
        return self.apply(node.op, *args)

    def rare(self, routine: str, needed: Node, *args: Node) -> Node:
        """A slow routine's result, which is valid only where `needed` holds."""
        key = (routine, needed.index, *(arg.index for arg in args))
        return self._intern(key, "rare", (needed, *args), "float", routine)

    def apply(self, op: str, *operands: Operand) -> Node:
        args = tuple([x if type(x) is Node else self.node(x) for x in operands])
        if op in ("narrow", "widen"):
            return getattr(self, op)(*args)
        if single := "single" in [arg.kind for arg in args]:
            args = tuple(map(self.narrow, args))
        constant = [arg.is_constant for arg in args]
        if False not in constant and isinstance(getattr(np, op, None), np.ufunc):
            with np.errstate(all="ignore"):
                return self.node(getattr(np, op)(*(arg.detail for arg in args)))
        if (True in constant or op not in _COMMUTATIVE) and (known := _identity(op, args)):
            return known
        # Only the key is sorted: symmetric equations must keep symmetric rounding.
        indices = [arg.index for arg in args]
        key = (op, *(sorted(indices) if op in _COMMUTATIVE else indices))
        return self._nodes.get(key) or self._intern(key, op, args, _kind(op, args, single))

    def _intern(
        self, key: tuple[Any, ...], op: str, args: tuple[Node, ...], kind: Kind, detail: Any = None
    ) -> Node:
        if (node := self._nodes.get(key)) is None:
            if len(self._nodes) >= self.limit:
                raise TooLarge(f"a step of more than {self.limit:,} scalar operations")
            node = self._nodes[key] = Node(self, op, args, kind, detail)
        return node


def _kind(op: str, args: tuple[Node, ...], single: bool) -> Kind:
    if op == "select" and args[1].kind != "float":
        return args[1].kind
    if op in _PREDICATES:
        return "bool"
    if op in _BIT_OPS:
        return "bits"
    return "single" if single else "float"


def _identity(op: str, args: tuple[Node, ...]) -> Node | None:
    """The result where no work is needed. `0 * x` is not among these, since x may be NaN."""
    if op == "select":
        condition, if_true, if_false = args
        if condition.is_constant:
            return if_true if condition.detail else if_false
        return if_true if if_true is if_false else None
    if op in ("negative", "logical_not") and args[0].op == op:
        return args[0].args[0]
    if op == "divide" and args[1].is_exactly(1):
        return args[0]
    if op in _COMMUTATIVE:
        for known, other in (args, args[::-1]):
            if not known.is_constant:
                continue
            if (op, known.detail) in (("add", 0), ("multiply", 1)):
                return other
            if (op, known.detail) == ("multiply", -1):
                return -other
            if op in ("logical_and", "logical_or"):
                return other if known.detail == (op == "logical_and") else known
    return None


def needed_by(outputs: Iterable[Node]) -> list[Node]:
    """The outputs and all that they depend on, each after its arguments."""
    pending = list(outputs)
    seen = set(pending)
    while pending:
        for arg in pending.pop().args:
            if arg not in seen:
                seen.add(arg)
                pending.append(arg)
    return sorted(seen, key=lambda node: node.index)
