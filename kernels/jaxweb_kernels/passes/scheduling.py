"""The order in which a step's operations run, and the memory that values share."""

import heapq
from collections import defaultdict
from collections.abc import Sequence

from jaxweb_kernels.graph import Node

# Up to so many, the order in which they were made is best: arrays are short, and each array
# operation gives the processor several independent ones.
_FEW = 6000


def ordered(nodes: Sequence[Node]) -> list[Node]:
    """These nodes, each after those of them that it reads.

    Many are taken depth first, so that a value is used while it is still in a register. A tile of
    a matrix product stays together, and so does each call with its arguments and results.
    """
    calls = [node for node in nodes if node.op == "call"]
    if len(nodes) <= _FEW and not calls:
        return list(nodes)
    waiting, order = set(nodes), []
    groups: dict[int | Node, list[Node]] = defaultdict(list)
    for node in nodes:
        if node.op == "result":
            groups[node.args[0]].append(node)
        elif node.tile:
            groups[node.tile].append(node)
    read = {arg for node in nodes for arg in node.args}
    opened: set[int] = set()
    for root in (*calls, *(node for node in nodes if node not in read)):
        stack = [(root, False)]
        while stack:
            node, ready = stack.pop()
            if node not in waiting:
                continue
            if ready:
                together = [node, *groups.get(node, ())]
                order += together
                waiting.difference_update(together)
            elif node.tile and node.tile not in opened:
                opened.add(node.tile)
                members = groups[node.tile][::-1]
                stack += [(member, True) for member in members]
                stack += [(a, False) for m in members for a in m.args if a.tile != node.tile]
            else:
                stack.append((node, True))
                stack += [(arg, False) for arg in node.args[::-1]]
    return order


def allot(lives: dict[Node, tuple[int, int]], first_slot: int) -> dict[Node, int]:
    """A slot for each value, from the part that makes it through the last that reads it."""
    slots: dict[Node, int] = {}
    held: list[tuple[int, int]] = []
    vacant: list[int] = []
    for node, (made, last_read) in sorted(lives.items(), key=lambda item: item[1][0]):
        while held and held[0][0] < made:
            vacant.append(heapq.heappop(held)[1])
        slots[node] = vacant.pop() if vacant else first_slot + len(held)
        heapq.heappush(held, (last_read, slots[node]))
    return slots
