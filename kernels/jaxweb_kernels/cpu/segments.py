"""Cuts a long computation into short segments, and finds memory for what passes between them.

A step is one chain of dependent operations, far longer than a processor can look ahead. The CPU
kernel repeats each segment for a few independent vectors of points, whose work then overlaps.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby

from jaxweb_kernels.graph import Node

_LENGTH = 70  # operations, about as many as a processor's scheduler holds
_TILE_LENGTH = 500  # as many as stay in the cache of decoded instructions


def is_free(node: Node) -> bool:
    """It is folded into whatever reads it, and so belongs to no segment."""
    return node.op in ("constant", "input", "argument", "negative")


def sources(nodes: Iterable[Node]) -> Iterator[Node]:
    """What must be in memory or in a register for these to be read."""
    return (node.unsigned for node in nodes if not node.unsigned.is_constant)


def cut(nodes: Sequence[Node]) -> list[list[Node]]:
    """Each segment ends where it leaves the fewest of its values to later ones."""
    nodes = [node for node in nodes if not is_free(node)]
    last_read = {arg: i for i, node in enumerate(nodes) for arg in sources(node.args)}
    segments, first = [], 0
    while len(nodes) - first > 1.4 * _LENGTH:
        if nodes[first].tile:  # its sums are independent already
            _, tile = next(groupby(nodes[first : first + _TILE_LENGTH], lambda node: node.tile))
            if (length := len(list(tile))) >= _LENGTH:
                segments.append(nodes[first : first + length])
                first += length
                continue
        longest = int(1.4 * _LENGTH)
        ends = sorted(last_read.get(node, len(nodes)) for node in nodes[first : first + longest])
        length = min(
            range(int(0.6 * _LENGTH), longest), key=lambda n: 1 - bisect_left(ends, first + n) / n
        )
        segments.append(nodes[first : first + length])
        first += length
    return [*segments, nodes[first:]]
