"""Rewrites a graph into the operations that a processor runs fastest."""

from collections.abc import Sequence

from jaxweb_kernels.elementary import EXPANSIONS
from jaxweb_kernels.graph import Graph, Node, needed_by


def optimise(outputs: Sequence[Node]) -> list[Node]:
    """The same values in a new graph that holds machine operations only.

    Sums of products are fused here, and not by LLVM, so that every target rounds alike and the
    exact arithmetic inside the elementary functions stays as written.
    """
    graph = Graph(outputs[0].graph.limit)
    rewritten: dict[Node, Node] = {}
    for node in needed_by(outputs):
        args = [rewritten[arg] for arg in node.args]
        if node.is_constant:
            result = graph.bits(node.detail) if node.kind == "bits" else graph.node(node.detail)
        elif node.op == "input":
            result = graph.input(node.detail, varying=node.varying)
        elif node.op in EXPANSIONS:
            result = EXPANSIONS[node.op](*map(graph.widen, args))
            result = graph.apply("narrow", result) if node.kind == "single" else result
        elif node.op == "add" and node.varying:
            result = _fused_sum(*args)
        elif node.op == "divide" and args[0].varying and not args[1].varying:
            result = args[0] * (1.0 / args[1])  # the reciprocal is then computed once per point
        else:
            result = graph.rebuild(node, args)
        rewritten[node] = result
    return [graph.widen(rewritten[output]) for output in outputs]


def _fused_sum(left: Node, right: Node) -> Node:
    # The later term goes first: a running sum then waits for one instruction per term.
    for term, other in ((right, left), (left, right)):
        product = term.unsigned
        if product.op == "multiply" and product.varying and product is not other.unsigned:
            a, b = product.args
            return (a if product is term else -a).fma(b, other)
    return left + right
