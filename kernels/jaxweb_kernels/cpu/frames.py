"""The CPU kernel's plan: its segments in order, and the frame in which a vector of points lives."""

from collections.abc import Sequence
from typing import NamedTuple

from jaxweb_kernels.cpu.segments import cut, sources
from jaxweb_kernels.graph import Node
from jaxweb_kernels.passes.scheduling import allot, ordered
from jaxweb_kernels.program import Program
from jaxweb_kernels.subroutines import Subroutine


class Segment(NamedTuple):
    """At its end it overwrites the `carried` entries of the carry, and then `calls` a subroutine.

    In a subroutine's body, it leaves the results that it `returns`.
    """

    nodes: list[Node]
    carried: list[int]
    calls: Subroutine | None = None
    returns: Sequence[Node] = ()


def _segments(nodes: Sequence[Node]) -> list[Segment]:
    segments, first = [], 0
    for last in [i for i, node in enumerate(nodes) if node.op == "call"]:
        segments += _segments(nodes[first:last])
        segments[-1], first = segments[-1]._replace(calls=nodes[last].detail), last + 1
    return segments + [Segment(part, []) for part in cut(nodes[first:])]


class Frame:
    """A frame is an array of vectors: the carry, `fixed`, what is hoisted, and then temporaries.

    `hoist` runs when a point enters. Every step runs `step`, then the `occasional` segments of each
    condition that holds, and then `ending`.
    """

    def __init__(self, program: Program) -> None:
        per_point, hoisted = program.hoisting()
        always, occasional = program.schedule()
        self.hoist = _segments(per_point)
        self.step = _segments(always)
        self.occasional = {when: _segments(nodes) for when, nodes in occasional.items()}
        self.ending = Segment([], [])

        order = [*self.hoist, *self.step]
        readers: list[tuple[int, list[Node]]] = []
        for when, segments in self.occasional.items():
            order += [Segment([], []), *segments, Segment([], [])]  # the test, and the writing
            logged = [n for log in program.logs if log.when is when for n in log.nodes]
            readers.append((len(order) - 1, [when, *logged]))
        order.append(self.ending)
        made = {node: i for i, segment in enumerate(order) for node in segment.nodes}
        readers += [(i, list(node.args)) for node, i in made.items() if node.op != "result"]
        readers += [(i + 1, each.calls.captured) for i, each in enumerate(order) if each.calls]
        readers.append((len(order) - 1, [program.done]))
        last_read: dict[Node, int] = {}

        def note(i: int, nodes: list[Node]) -> None:
            last_read.update({n: max(i, last_read.get(n, i)) for n in sources(nodes)})

        for reader in readers:
            note(*reader)
        # An entry is overwritten as soon as its old value has had its last reader.
        note(len(order) - 1, [node for node in sources(program.carry) if node not in made])
        old = {n.detail: i for n, i in last_read.items() if n.op == "input" and n.varying}
        steps = range(len(self.hoist), len(self.hoist) + len(self.step))
        for position, node in enumerate(program.carry):
            ready = [made.get(source, len(order)) for source in sources([node])]
            i = max(steps[0], old.get(position, 0), *ready)
            i = i if i in steps else len(order) - 1
            order[i].carried.append(position)
            note(i, [node])

        carried, first_free = len(program.carry), len(program.carry) + program.fixed_size
        self.last_log, first_free = (
            first_free,
            first_free + program.recalls,
        )  # a slot for its address
        inputs = (n for n in (*last_read, *sources(hoisted)) if n.op == "input")
        self.slots = {n: n.detail + carried * (not n.varying) for n in inputs}
        lasting = [node for node in dict.fromkeys(sources(hoisted)) if node.op != "input"]
        self.slots |= {node: first_free + i for i, node in enumerate(lasting)}
        lives = {n: (i, last_read[n]) for n, i in made.items() if last_read.get(n, i) > i}
        passing = {node: life for node, life in lives.items() if node not in self.slots}
        self.slots |= allot(passing, first_free + len(lasting))
        self.size = max([first_free, *(slot + 1 for slot in self.slots.values())])
        self.returned: dict[Node, int] = {}
        self.bodies = {subroutine: self._body(subroutine) for subroutine in program.subroutines}
        self.slots |= {node: self.slots[node.detail] for node in made if node.op == "pass"}

    def _body(self, subroutine: Subroutine) -> list[Segment]:
        """Its arguments, its results and its temporaries get slots of their own."""
        for slots, nodes in (self.slots, subroutine.arguments), (self.returned, subroutine.results):
            slots |= {node: slot for slot, node in enumerate(nodes, self.size)}
            self.size += len(nodes)
        parts = cut(ordered(subroutine.body))
        made = {node: i for i, nodes in enumerate(parts) for node in nodes}
        last_read = {arg: i for node, i in made.items() for arg in sources(node.args)}
        lives = {n: (i, last_read[n]) for n, i in made.items() if last_read.get(n, i) > i}
        temporaries = allot(lives, self.size)
        self.slots |= temporaries
        self.size = max([self.size, *(slot + 1 for slot in temporaries.values())])
        returns: list[list[Node]] = [[] for _ in parts]
        for node in subroutine.results:
            returns[made.get(node.unsigned, 0)].append(node)
        return [
            Segment(nodes, [], None, results) for nodes, results in zip(parts, returns, strict=True)
        ]
