"""Rewrites a graph into float32 alone, with twice the lanes on a CPU and no float64 on a GPU.

A value keeps the digits that its operands have. Inputs, constants and whole numbers are pairs, and
so are their products and any sum with one of them: that covers the time and every running total. A
narrowed value, an elementary function, and any product with one of those are plain float32.

Each value is made both ways, and only what the outputs need is kept.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from jaxweb_kernels.elementary.trigonometric import without_turns
from jaxweb_kernels.errors import NeedsDouble
from jaxweb_kernels.formats import SINGLE
from jaxweb_kernels.graph import Column, Graph, Node
from jaxweb_kernels.passes import pairs
from jaxweb_kernels.passes.optimise import Rewriter
from jaxweb_kernels.passes.pairs import Pair

_ROUNDINGS = ("floor", "ceil", "trunc", "rint")
_COMPARISONS = ("less", "less_equal", "equal", "not_equal")
_SPARE = 4  # times the nodes, for those that are made and not needed


def in_single(outputs: Sequence[Node], lows: Mapping[Node, int]) -> list[Pair]:
    """`lows` are the inputs that are pairs, with the positions of their low parts."""
    rewriter = _Single(Graph(_SPARE * outputs[0].graph.limit, SINGLE), lows)
    rewriter.run(outputs)
    return [rewriter.pairs[output] for output in outputs]


class _Single(Rewriter):
    """`values` are the cheapest float32 that are right to a few ulps."""

    def __init__(self, graph: Graph, lows: Mapping[Node, int]) -> None:
        super().__init__(graph)
        self.lows = lows
        self.pairs: dict[Node, Pair] = {}
        self._terms: dict[Node, Pair] = {}  # of a sum, which needs no normalised pairs

    def take(self, node: Node, value: Node) -> None:
        self.values[node], self.pairs[node] = value, Pair(value)

    def bound(self, argument: Node, value: Node) -> dict[Node, Node]:
        formal, actual = self.pairs[argument], self.pairs[value]
        if formal.low is None:
            return {formal.high: self.values[value]}
        return {formal.high: actual.high, formal.low: actual.tail}

    def rewrite(self, node: Node) -> None:
        graph, op, args = self.graph, node.op, [self.pairs[arg] for arg in node.args]
        _refuse_what_needs_double(node)
        if node.is_constant and node.kind != "bool":
            self._take_pair(node, self._constant(node.detail))
            return
        if op in ("sin", "cos", "tan") and not args[0].is_rough:
            self.take(node, self.operation(node, [without_turns(args[0].high, args[0].tail)]))
            return
        super().rewrite(node)
        value = self.values[node]
        if op == "input" and node in self.lows:
            self.pairs[node] = Pair(value, graph.input(self.lows[node], varying=node.varying))
        elif op == "argument" and node.kind == "float":
            self.pairs[node] = Pair(value, graph.argument("float"))
        elif op == "lookup":
            with np.errstate(over="ignore", invalid="ignore"):
                low = Column(node.detail.values - node.detail.values.astype(np.float32))
            position = self.values[node.args[0]]
            self.pairs[node] = pairs.normalised(value, graph.lookup(low, position))
        elif op in _ROUNDINGS and (args[0].is_rough or node.kind == "single"):
            self.pairs[node] = pairs.exact(value)
        elif op == "widen":
            self.pairs[node] = args[0]
        elif op != "narrow" and all(arg.kind != "single" for arg in node.args):
            self._with_pairs(node, args)

    def _constant(self, number: float) -> Pair:
        """One that is out of range can only be a limit or a guard, and takes the nearest value."""
        if not _fits(number):
            number = math.copysign(min(max(abs(number), SINGLE.tiny), SINGLE.huge), number)
        high, low = SINGLE.parts(number) if math.isfinite(number) else (number, 0.0)
        return Pair(self.graph.node(high), self.graph.node(low))

    def _take_pair(self, node: Node, pair: Pair) -> None:
        self.values[node], self.pairs[node] = pair.high, pair

    def _with_pairs(self, node: Node, args: list[Pair]) -> None:
        op, numbers = node.op, args[node.op == "select" :]
        rough = [pair.is_rough for pair in numbers]
        if not numbers or (any(rough) and all(n.is_rough or n.high.is_constant for n in numbers)):
            return
        if op == "add":
            a, b = (self._terms.get(arg, self.pairs[arg]) for arg in node.args)
            self.pairs[node], self.values[node] = (
                pairs.total(*args),
                a.high + b.high + (a.tail + b.tail),
            )
        elif op in _COMPARISONS:
            self.take(node, pairs.compare(op, *args))
        elif op == "select":
            self.pairs[node] = pairs.choose(self.values[node.args[0]], *numbers)
        elif op in ("maximum", "minimum"):
            self.pairs[node] = pairs.extreme(op, *args)
        elif not any(rough):
            self._of_pairs_alone(node, args)

    def _of_pairs_alone(self, node: Node, args: list[Pair]) -> None:
        op = node.op
        if op == "negative":
            self.pairs[node], self._terms[node] = -args[0], -self._terms.get(node.args[0], args[0])
        elif op == "multiply":
            high, low = pairs.product(*args)
            self.pairs[node] = pairs.normalised(high, low)
            self._terms[node] = Pair(high, low.equals(low).select(low, 0.0))
        elif op in ("divide", "sqrt", "absolute"):
            rule = {"divide": pairs.quotient, "sqrt": pairs.root, "absolute": pairs.absolute}[op]
            self.pairs[node] = rule(*args)  # type: ignore[operator]
        elif op in _ROUNDINGS:
            self._take_pair(node, pairs.whole(op, *args))
        elif op == "fmod":
            self._take_pair(node, pairs.remainder(*args))


def _fits(number: float) -> bool:
    return not (0 < abs(number) < SINGLE.tiny or SINGLE.huge < abs(number) < math.inf)


def _refuse_what_needs_double(node: Node) -> None:
    if node.kind == "bits":
        raise NeedsDouble("the bits of a float")
    if node.op in ("multiply", "divide"):
        for arg in node.args:
            if arg.is_constant and not _fits(arg.detail):
                raise NeedsDouble(f"a factor of {arg.detail:g}")
