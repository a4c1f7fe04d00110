"""Decides which of a long computation's values wait in a GPU thread's local memory.

Left to itself, the assembler spills far more than it must, and takes minutes over a large model.
This is Belady's rule: when the registers are full, the value that is needed latest leaves them.
"""

import heapq
from collections import defaultdict, deque
from collections.abc import Sequence
from typing import NamedTuple

from jaxweb_kernels.graph import Node


class Operation(NamedTuple):
    reads: Sequence[Node]
    makes: Node | None = None


class Evictions(NamedTuple):
    """`before` each numbered operation, these values leave the registers.

    Those that were made here have `lives`: the operations that make them and that last read them.
    `most` values are in registers at once.
    """

    before: dict[int, list[Node]]
    lives: dict[Node, tuple[int, int]]
    most: int


def evictions(operations: Sequence[Operation], registers: float) -> Evictions:
    uses: dict[Node, deque[int]] = defaultdict(deque)
    for number, operation in enumerate(operations):
        for node in dict.fromkeys(operation.reads):
            uses[node].append(number)
    before: dict[int, list[Node]] = defaultdict(list)
    made, lives, most = dict[Node, int](), {}, 0
    held: dict[Node, int] = {}  # with the next use
    latest: list[tuple[int, int, Node]] = []
    for number, (reads, makes) in enumerate(operations):
        # A subroutine may use every register.
        room = 0 if makes and makes.op == "call" else registers - len(reads)
        while len(held) > room:
            use, _, node = heapq.heappop(latest)
            if held.get(node) == -use:
                del held[node]
                before[number].append(node)
                if node in made:
                    lives[node] = made[node], uses[node][-1]
        for node in dict.fromkeys(reads):
            uses[node].popleft()
        if makes:
            made[makes] = number
        for node in (*reads, *([makes] if makes else ())):
            if uses[node] and not node.is_constant:
                held[node] = uses[node][0]
                heapq.heappush(latest, (-held[node], node.index, node))
            else:
                held.pop(node, None)
        most = max(most, len(held))
    return Evictions(before, lives, most)
