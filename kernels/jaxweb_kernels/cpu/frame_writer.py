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

    Constants are in a `%table`: whole vectors, so that they can be operands, but for those of a
    matrix, which would crowd the cache.
    """

    def __init__(self, program: Program, width: int) -> None:
        super().__init__(width, single=program.single)
        self.program, self.frame = program, Frame(program)
        self.base, self.clock = "", 0
        self.last_used: dict[Node, int] = {}
        self.constants: dict[tuple[Node, bool], int] = {}
        self.entries: list[str] = []
        self.in_tile = False

    def constant_table(self) -> str:
        entries = f"[{len(self.entries)} x {self.float}] [{', '.join(self.entries)}]"
        return f"@constants = internal constant {entries}, align 64"

    def _constant(self, node: Node) -> str:
        copies, floats = 1 if self.in_tile else self.width, self.vector("float")
        if (node, self.in_tile) not in self.constants:
            self.entries += [self.scalar(node)] * (-len(self.entries) % copies)
            self.constants[node, self.in_tile] = len(self.entries)
            self.entries += [self.scalar(node)] * copies
        position = self.constants[node, self.in_tile]
        address = self.assign(f"getelementptr {self.float}, ptr %table, i64 {position}")
        if not self.in_tile:
            return self.assign(f"load volatile {floats}, ptr {address}")
        one = self.assign(f"load <1 x {self.float}>, ptr {address}")
        return self.assign(
            f"shufflevector <1 x {self.float}> {one}, <1 x {self.float}> poison, "
            f"<{self.width} x i32> zeroinitializer"
        )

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
            return self._constant(node)
        if node.op == "negative":
            return self.assign(f"fneg {self.typed(node.args[0])}")
        return self._load(node, self.frame.slots[node])

    def _load(self, node: Node, position: int) -> str:
        slot = self.slot(self.base, position)
        if node.kind != "bool":
            return self.assign(f"load volatile {self.vector(node.kind)}, ptr {slot}")
        signs = self.assign(f"load {self.vector('bits')}, ptr {slot}")
        return self.assign(f"icmp slt {self.vector('bits')} {signs}, zeroinitializer")

    def last_log(self, rows: int, size: int) -> str:
        return self.assign(
            f"load {self.vector('bits')}, ptr {self.slot(self.base, self.frame.last_log)}"
        )

    def store(self, node: Node, array: str, position: int) -> None:
        stored, bits = self.typed(node), self.vector("bits")
        if node.kind == "bool":
            stored = f"{bits} {self.assign(f'sext {stored} to {bits}')}"
        self.write(f"  store {stored}, ptr {self.slot(array, position)}")

    def run(self, segment: Segment) -> None:
        for node in segment.nodes:
            self.in_tile = node.tile > 0
            if node.op == "pass":
                self.names[node] = self.value(node.args[0])
            elif node.op == "result":
                self.names[node] = self._load(node, self.frame.returned[node.detail])
            else:
                self.compute(node)
            self.clock += 1
            self.last_used[node] = self.clock
            if node in self.frame.slots:
                self.store(node, self.base, self.frame.slots[node])
        for node in segment.returns:
            self.store(node, self.base, self.frame.returned[node])
        carry = self.program.carry
        for position in segment.carried:
            if carry[position].op in ("input", "negative"):
                self.value(carry[position])  # before it is overwritten
        for position in segment.carried:
            self.store(carry[position], self.base, position)
