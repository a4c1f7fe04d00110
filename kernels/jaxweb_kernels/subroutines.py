"""Functions that a kernel holds once, however often a step calls them.

A subroutine's body is part of the graph, and begins at `argument` nodes. A `call` reads one `pass`
for each argument, and the values that the body has *captured*: those that no argument affects. Its
`result` nodes stand for the body's results.

Only large models use one. It compiles faster, but slows a small model's step by up to a fifth.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import jax

from jaxweb_kernels.graph import Node, needed_by

# The names of such calls in a jaxpr.
SHARED, SPARSE, SPARSE_SHARED = "_kernel_shared", "_kernel_sparse", "_kernel_sparse_shared"


def _named(function: Callable[..., Any], name: str) -> Callable[..., Any]:
    def call(*arguments: Any) -> Any:
        return function(*arguments)

    call.__name__ = name
    return jax.jit(call)


def shared(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit`, and a hint that a large body need not be written out at each call."""
    return _named(function, SHARED)


def sparse(function: Callable[..., Any], *, repeated: bool = False) -> Callable[..., Any]:
    """`jax.jit` for linear algebra on one array, in which a product with an exact 0 is 0.

    If `repeated` it is shared too. Only that array is then passed, so it cannot be differentiated.
    """
    return _named(function, SPARSE_SHARED if repeated else SPARSE)


class Subroutine:
    def __init__(self, outputs: Sequence[Node]) -> None:
        nodes = needed_by(outputs)
        self.outputs = list(outputs)
        self._sites: dict[tuple[Node, ...], int] = {}
        inner: dict[Node, None] = {}
        for node in nodes:
            if node.op == "argument" or any(arg in inner for arg in node.args):
                inner[node] = None
        self.body = list(inner)
        self.arguments = [node for node in inner if node.op == "argument"]
        self.results = [n for n in dict.fromkeys(outputs) if n in inner and n.op != "argument"]
        read = dict.fromkeys(arg for node in inner for arg in node.args)
        self.captured = [node for node in read if not (node in inner or node.is_constant)]

    def called(self, actual: Mapping[Node, Node]) -> list[Node]:
        """The outputs, where each argument has this value."""
        replaced = dict(actual)
        if self.results:
            graph, given = (
                self.results[0].graph,
                [actual[inner] for inner in self.arguments],
            )
            site = self._sites.setdefault(tuple(given), len(graph))
            passes = [
                graph.special("pass", site, (value,), inner.kind, inner)
                for inner, value in zip(self.arguments, given, strict=True)
            ]
            call = graph.special("call", site, (*passes, *self.captured), "bool", self)
            replaced |= {
                inner: graph.special("result", site, (call,), inner.kind, inner)
                for inner in self.results
            }
        return [replaced.get(node, node) for node in self.outputs]


def subroutines_in(nodes: Iterable[Node]) -> list[Subroutine]:
    return list(dict.fromkeys(node.detail for node in nodes if node.op == "call"))


def with_bodies(outputs: Sequence[Node]) -> list[Node]:
    """As `needed_by`, with the bodies of the subroutines that are called."""
    called = subroutines_in(needed_by(outputs))
    return needed_by([*outputs, *(node for subroutine in called for node in subroutine.results)])
