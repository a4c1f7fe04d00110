"""Writes a segment's instructions, with the loads and stores that tie it to its frame."""

from jaxweb_kernels.cpu.frames import Frame, Segment
from jaxweb_kernels.cpu.segments import is_free
from jaxweb_kernels.graph import Node
from jaxweb_kernels.instructions import Writer
from jaxweb_kernels.program import Program

# A value in memory that has gone unread for so many operations is loaded again. LLVM would copy it
# to the stack instead, which only a volatile load prevents.
_HELD_FOR = 16


class FrameWriter(Writer):
    """`base` is the frame at work, and `names` holds what is in registers within one segment.

    Constants are whole vectors in a `%table`, so that they can be operands.
    """

    def __init__(self, program: Program, width: int) -> None:
        super().__init__(width)
        self.program, self.frame = program, Frame(program)
        self.base, self.clock = "", 0
        self.last_used: dict[Node, int] = {}
        self.constants: dict[str, int] = {}

    def slot(self, array: str, position: int) -> str:
        return self.assign(f"getelementptr {self.vector('float')}, ptr {array}, i64 {position}")

    def value(self, node: Node) -> str:
        if node.is_constant and (node.kind != "float" or node.detail == 0):
            return super().value(node)
        stale = self.clock - self.last_used.get(node, self.clock) > _HELD_FOR
        if node not in self.names or (stale and (is_free(node) or node in self.frame.slots)):
            self.names[node] = self._fetch(node)
        self.last_used[node] = self.clock
        return self.names[node]

    def _fetch(self, node: Node) -> str:
        if node.is_constant:
            entry = f"{self.vector('float')} {super().value(node)}"
            slot = self.slot("%table", self.constants.setdefault(entry, len(self.constants)))
        elif node.op == "negative":
            return self.assign(f"fneg {self.typed(node.args[0])}")
        else:
            slot = self.slot(self.base, self.frame.slots[node])
        if node.kind != "bool":
            return self.assign(f"load volatile {self.vector(node.kind)}, ptr {slot}")
        signs = self.assign(f"load {self.vector('bits')}, ptr {slot}")
        return self.assign(f"icmp slt {self.vector('bits')} {signs}, zeroinitializer")

    def store(self, node: Node, array: str, position: int) -> None:
        stored, bits = self.typed(node), self.vector("bits")
        if node.kind == "bool":
            stored = f"{bits} {self.assign(f'sext {stored} to {bits}')}"
        self.write(f"  store {stored}, ptr {self.slot(array, position)}")

    def run(self, segment: Segment) -> None:
        for node in segment.nodes:
            self.compute(node)
            self.clock += 1
            self.last_used[node] = self.clock
            if node in self.frame.slots:
                self.store(node, self.base, self.frame.slots[node])
        carry = self.program.carry
        for position in segment.carried:
            if carry[position].op in ("input", "negative"):
                self.value(carry[position])  # before it is overwritten
        for position in segment.carried:
            self.store(carry[position], self.base, position)
