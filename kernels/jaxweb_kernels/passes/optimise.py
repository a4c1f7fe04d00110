"""Rewrites a graph into the operations that a processor runs fastest."""

from collections.abc import Sequence

from jaxweb_kernels.elementary import EXPANSIONS
from jaxweb_kernels.graph import Graph, Node
from jaxweb_kernels.subroutines import Subroutine, with_bodies


def optimise(outputs: Sequence[Node]) -> list[Node]:
    """The same values in a new graph that holds machine operations only.

    Sums of products are fused here, and not by LLVM, so that every target rounds alike and the
    exact arithmetic inside the elementary functions stays as written.
    """
    rewriter = Rewriter(Graph(outputs[0].graph.limit))
    rewriter.run(outputs)
    return [rewriter.values[output] for output in outputs]


class Rewriter:
    """`values` maps each node of the old graph to one of the new."""

    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.values: dict[Node, Node] = {}
        self._subroutines: dict[Subroutine, Subroutine] = {}

    def run(self, outputs: Sequence[Node]) -> None:
        results: dict[Node, dict[Node, Node]] = {}
        for node in with_bodies(outputs):
            if node.op == "call":
                results[node] = self._call(node)
            elif node.op == "result":
                self.take(node, results[node.args[0]][node.detail])
            elif node.op != "pass":
                self.graph.tile = node.tile
                self.rewrite(node)

    def take(self, node: Node, value: Node) -> None:
        self.values[node] = value

    def rewrite(self, node: Node) -> None:
        graph = self.graph
        if node.is_constant:
            value = graph.bits(node.detail) if node.kind == "bits" else graph.node(node.detail)
        elif node.op == "input":
            value = graph.input(node.detail, varying=node.varying)
        elif node.op == "argument":
            value = graph.argument("bool" if node.kind == "bool" else "float")
        else:
            value = self.operation(node, [self.values[arg] for arg in node.args])
        self.take(node, value)

    def operation(self, node: Node, args: list[Node]) -> Node:
        if node.op in EXPANSIONS:
            return EXPANSIONS[node.op](*args)
        if node.op in ("narrow", "widen"):
            return args[0]
        if node.op == "add" and node.varying:
            return _fused_sum(*args)
        if node.op == "divide" and args[0].varying and not args[1].varying:
            return args[0] * (1.0 / args[1])  # the reciprocal is then computed once per point
        return self.graph.rebuild(node, args)

    def bound(self, argument: Node, value: Node) -> dict[Node, Node]:
        return {self.values[argument]: self.values[value]}

    def _call(self, call: Node) -> dict[Node, Node]:
        old = call.detail
        actual: dict[Node, Node] = {}
        if old not in self._subroutines:
            self._subroutines[old] = Subroutine([self.values[node] for node in old.results])
        for passed in call.args[: len(old.arguments)]:
            actual |= self.bound(passed.detail, passed.args[0])
        return dict(zip(old.results, self._subroutines[old].called(actual), strict=True))


def _fused_sum(left: Node, right: Node) -> Node:
    # The later term goes first: a running sum then waits for one instruction per term.
    for term, other in ((right, left), (left, right)):
        product = term.unsigned
        if product.op == "multiply" and product.varying and product is not other.unsigned:
            a, b = product.args
            return (a if product is term else -a).fma(b, other)
    return left + right
