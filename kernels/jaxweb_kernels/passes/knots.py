"""Finds where a function of time changes its formula: the knots of a table, a pulse, a ramp.

A comparison, a rounding or an extreme of values that are piecewise linear in time, and that depend
on no state, changes its piece at a time that can be solved for. A binary search compares the time
with the knots on both sides of it, so tables need no rule of their own.
"""

import math
from collections.abc import Callable
from functools import reduce

import jax
import numpy as np

from jaxweb_kernels.errors import Unsupported
from jaxweb_kernels.graph import Graph, Node, needed_by
from jaxweb_kernels.lowering.jaxprs import inputs, lower
from jaxweb_kernels.passes.replay import Function, replay

_ROUNDINGS = {"floor": 0.0, "ceil": 0.0, "trunc": 0.0, "rint": 0.5}
_LARGEST_FUNCTION = 1_500_000


def time_to_knot(function: Function, size: int, fixed_size: int) -> Function | None:
    """The time until `function` next changes piece, or None if it has no knots.

    The time is the last of the `size` varying inputs.
    """
    shapes = [jax.ShapeDtypeStruct((length,), np.float64) for length in (size, fixed_size)]
    graph = Graph(_LARGEST_FUNCTION)
    varying = inputs(graph, size, varying=True)
    operands = [varying, inputs(graph, fixed_size, varying=False)]
    try:
        lower(graph, jax.make_jaxpr(function)(*shapes), operands, graph.input(size, varying=True))
        gaps = _gaps(graph, varying[-1])
    except Unsupported:
        return None
    if not gaps:
        return None
    never = graph.node(math.inf)
    nearest = reduce(lambda best, gap: ((gap >= 0) & (gap < best)).select(gap, best), gaps, never)
    nodes = needed_by([nearest])
    return lambda point, fixed: replay(nodes, point, fixed)[nearest]


def _gaps(graph: Graph, time: Node) -> list[Node]:
    zero = graph.node(0.0)
    gaps: list[Node] = []
    slopes = {time: graph.node(1.0)}
    for node in graph.nodes():
        if not node.varying:
            slopes[node] = zero
        elif node.args and all(arg in slopes for arg in node.args):
            of_args = [slopes[arg] for arg in node.args]
            if all(slope is zero for slope in of_args):
                slopes[node] = zero
            elif (slope := _slope(node, of_args, gaps.append)) is not None:
                slopes[node] = slope
    return list(dict.fromkeys(gaps))


def _slope(node: Node, slopes: list[Node], note: Callable[[Node], None]) -> Node | None:
    """None where the node is not piecewise linear. Each gap to a change of piece is `note`."""
    op, args, zero = node.op, node.args, node.graph.node(0.0)
    steady = [slope is zero for slope in slopes]
    if op == "add":
        return slopes[0] + slopes[1]
    if op == "negative":
        return -slopes[0]
    if op == "multiply" and any(steady):
        return args[0] * slopes[1] if steady[0] else slopes[0] * args[1]
    if op == "divide" and steady[1]:
        return slopes[0] / args[1]
    if op == "select":
        return args[0].select(slopes[1], slopes[2])
    if op in ("equal", "not_equal"):
        return zero
    if op in ("less", "less_equal", "maximum", "minimum"):
        note((args[1] - args[0]) / (slopes[0] - slopes[1]))
        if op.startswith("less"):
            return zero
        return (args[0] < args[1]).select(*(slopes if op == "minimum" else slopes[::-1]))
    if op == "absolute":
        note(-args[0] / slopes[0])
        return (args[0] < 0).select(-slopes[0], slopes[0])
    if op in _ROUNDINGS:
        note(_gap_to_whole(args[0] + _ROUNDINGS[op], slopes[0]))
        return zero
    if op == "fmod" and steady[1]:
        note(_gap_to_whole(args[0] / args[1], slopes[0] / args[1]))
        return slopes[0]
    return None


def _gap_to_whole(value: Node, slope: Node) -> Node:
    return (value.apply("floor") + (slope > 0).select(1.0, 0.0) - value) / slope
