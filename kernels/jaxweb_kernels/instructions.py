"""Spells graph nodes as LLVM IR over vectors of any width. A GPU thread is width 1."""

import struct

import numpy as np

from jaxweb_kernels.elementary.rare import ROUTINES
from jaxweb_kernels.graph import Kind, Node

_BINARY = {
    "add": "fadd",
    "bits_add": "add",
    "bits_and": "and",
    "bits_left": "shl",
    "bits_multiply": "mul",
    "bits_right": "lshr",
    "bits_xor": "xor",
    "divide": "fdiv",
    "equal": "fcmp oeq",
    "less": "fcmp olt",
    "less_equal": "fcmp ole",
    "logical_and": "and",
    "logical_or": "or",
    "multiply": "fmul",
    "not_equal": "fcmp une",
}
_INTRINSICS = {
    "absolute": "fabs",
    "ceil": "ceil",
    "copysign": "copysign",
    "floor": "floor",
    "fma": "fma",
    "rint": "rint",
    "sqrt": "sqrt",
    "trunc": "trunc",
}


class Writer:
    """Collects the body of one function, and the definitions that the body calls."""

    def __init__(self, width: int, *, single: bool = False) -> None:
        self.width, self.bits = width, 32 if single else 64
        self.float = "float" if single else "double"
        self.elements = {"float": self.float, "bool": "i1", "bits": f"i{self.bits}"}
        self.lines: list[str] = []
        self.definitions: dict[str, str] = {}
        self.names: dict[Node, str] = {}

    def vector(self, kind: Kind) -> str:
        return f"<{self.width} x {self.elements[kind]}>"

    def write(self, text: str) -> None:
        self.lines.append(text)

    def assign(self, instruction: str) -> str:
        name = f"%v{len(self.lines)}"
        self.lines.append(f"  {name} = {instruction}")
        return name

    def value(self, node: Node) -> str:
        if not node.is_constant:
            return self.names[node]
        return f"splat ({self.scalar(node)})"

    def scalar(self, constant: Node) -> str:
        if constant.kind == "float":
            return f"{self.float} 0x{struct.pack('>d', constant.detail).hex()}"
        return f"{self.elements[constant.kind]} {int(constant.detail)}"

    def typed(self, node: Node) -> str:
        return f"{self.vector(node.kind)} {self.value(node)}"

    def lane_bits(self, mask: str) -> str:
        """A boolean vector as an integer, with a bit per lane."""
        return self.assign(f"bitcast {self.vector('bool')} {mask} to i{self.width}")

    def find_log_row(self, name: str, point: str, *, otherwise: str) -> None:
        """Set %name.row from the scalars %name.slot and %name.rows, or branch if there is none."""
        self.write(f"""  %{name}.limit = sitofp i64 %{name}.rows to {self.float}
  %{name}.above = fcmp oge {self.float} %{name}.slot, 0.0
  %{name}.below = fcmp olt {self.float} %{name}.slot, %{name}.limit
  %{name}.fits = and i1 %{name}.above, %{name}.below
  br i1 %{name}.fits, label %{name}.write, label {otherwise}
{name}.write:
  %{name}.first = mul i64 {point}, %{name}.rows
  %{name}.offset = fptosi {self.float} %{name}.slot to i64
  %{name}.row = add i64 %{name}.first, %{name}.offset""")

    def compute(self, node: Node) -> None:
        """Write the instructions for `node`, whose arguments have names already."""
        self.names[node] = self.assign(self._instruction(node))

    def _instruction(self, node: Node) -> str:
        op, args = node.op, node.args
        if op in _BINARY:
            return f"{_BINARY[op]} {self.typed(args[0])}, {self.value(args[1])}"
        if op in _INTRINSICS:
            return self._intrinsic(_INTRINSICS[op], args)
        if op in ("maximum", "minimum"):
            return self._extreme("ogt" if op == "maximum" else "olt", *args)
        if op in ("to_bits", "from_bits"):
            return f"bitcast {self.typed(args[0])} to {self.vector(node.kind)}"
        if op == "negative":
            return f"fneg {self.typed(args[0])}"
        if op == "logical_not":
            return f"xor {self.typed(args[0])}, splat (i1 1)"
        if op == "lookup":
            return self._lookup(node)
        if op == "row_address":
            return self._row_address(node)
        if op == "recall":
            return self._gathered(self.typed(args[0]), "inttoptr i64 {} to ptr", node.detail)
        if op == "rare":
            return self._rare(node)
        assert op == "select", op
        return f"select {', '.join(map(self.typed, args))}"

    def _intrinsic(self, name: str, args: tuple[Node, ...]) -> str:
        floats = self.vector("float")
        function = f"{floats} @llvm.{name}.v{self.width}f{self.bits}"
        self.definitions[function] = f"declare {function}({', '.join([floats] * len(args))})"
        return f"call {function}({', '.join(map(self.typed, args))})"

    def _extreme(self, comparison: str, first: Node, second: Node) -> str:
        """The winner of the comparison, or NaN if either is. Against a number, one instruction."""
        if second.is_constant:
            first, second = second, first
        mask = self.vector("bool")
        wins = self.assign(f"fcmp {comparison} {self.typed(first)}, {self.value(second)}")
        winner = f"select {mask} {wins}, {self.typed(first)}, {self.typed(second)}"
        if first.is_constant and first.detail == first.detail:
            return winner
        is_nan = self.assign(f"fcmp uno {self.typed(first)}, zeroinitializer")
        other = self.assign(winner)
        return f"select {mask} {is_nan}, {self.typed(first)}, {self.vector(first.kind)} {other}"

    def _lookup(self, node: Node) -> str:
        """Idle lanes hold any number, so the position is clamped before memory is read."""
        values, floats = node.detail.values, self.vector("float")
        table = f"@column.{node.detail.digest}"
        if table not in self.definitions:
            integer, size = self.elements["bits"], self.bits // 8
            with np.errstate(over="ignore"):
                patterns = values.astype(f"f{size}").view(f"i{size}").tolist()
            entries = ", ".join(f"{integer} {bits}" for bits in patterns)
            self.definitions[table] = (
                f"{table} = internal constant [{len(values)} x {integer}] [{entries}], align 8"
            )
        whole, position = f"<{self.width} x i32>", self._clamped(node.args[0], len(values))
        positions = self.assign(f"fptosi {floats} {position} to {whole}")
        return self._gathered(
            f"{whole} {positions}", f"getelementptr {self.float}, ptr {table}, i32 {{}}"
        )

    def _clamped(self, node: Node, count: int) -> str:
        floats, position = self.vector("float"), self.value(node)
        for comparison, end in (("ogt", 0), ("olt", count - 1)):
            limit = f"splat ({self.float} {end}.0)"
            inside = self.assign(f"fcmp {comparison} {floats} {position}, {limit}")
            position = self.assign(
                f"select {self.vector('bool')} {inside}, {floats} {position}, {floats} {limit}"
            )
        return position

    def _gathered(self, places: str, to_address: str, column: int = 0) -> str:
        floats, instruction = self.vector("float"), ""
        for lane in range(self.width):
            gathered = self.assign(instruction) if lane else "poison"
            address = self.assign(
                to_address.format(self.assign(f"extractelement {places}, i32 {lane}"))
            )
            if column:
                address = self.assign(f"getelementptr {self.float}, ptr {address}, i64 {column}")
            value = self.assign(f"load {self.float}, ptr {address}")
            instruction = f"insertelement {floats} {gathered}, {self.float} {value}, i32 {lane}"
        return instruction

    def last_log(self, rows: int, size: int) -> str:
        """The address of each lane's part of it."""
        raise NotImplementedError

    def _row_address(self, node: Node) -> str:
        (rows, size), bits, whole = node.detail, self.vector("bits"), f"<{self.width} x i32>"
        row = self.assign(
            f"fptosi {self.vector('float')} {self._clamped(node.args[0], rows)} to {whole}"
        )
        offset = self.assign(
            f"mul {bits} {self.assign(f'zext {whole} {row} to {bits}')}, splat (i64 {8 * size})"
        )
        return f"add {bits} {self.last_log(rows, size)}, {offset}"

    def _rare(self, node: Node) -> str:
        """A branch, seldom taken, to a function that serves the lanes that need it."""
        routine, floats, label = node.detail, self.vector("float"), f"rare{len(self.lines)}"
        if routine not in self.definitions:
            self.definitions[routine] = self._over_lanes(routine, len(node.args) - 1)
        lanes = self.lane_bits(self.value(node.args[0]))
        operands = ", ".join([f"i{self.width} {lanes}", *map(self.typed, node.args[1:])])
        self.write(f"  br label %{label}.test\n{label}.test:")
        needed = self.assign(f"icmp ne i{self.width} {lanes}, 0")
        self.write(
            f"  br i1 {needed}, label %{label}, label %{label}.end, !prof {SELDOM}\n{label}:"
        )
        result = self.assign(f"call {floats} @{routine}.lanes({operands})")
        self.write(f"  br label %{label}.end\n{label}.end:")
        return f"phi {floats} [{result}, %{label}], [zeroinitializer, %{label}.test]"

    def _over_lanes(self, routine: str, arity: int) -> str:
        floats, lanes, slots = self.vector("float"), f"i{self.width}", range(arity)
        formals = ", ".join(f"{floats} %in{i}" for i in slots)
        reads = "\n".join(f"  %x{i} = extractelement {floats} %in{i}, i32 %lane" for i in slots)
        return f"""{ROUTINES[routine]()}
define internal {floats} @{routine}.lanes({lanes} %lanes, {formals}) noinline {{
entry:
  %mask = bitcast {lanes} %lanes to {self.vector("bool")}
  br label %test
test:
  %lane = phi i32 [0, %entry], [%next_lane, %next]
  %before = phi {floats} [zeroinitializer, %entry], [%after, %next]
  %needed = extractelement {self.vector("bool")} %mask, i32 %lane
  br i1 %needed, label %serve, label %next
serve:
{reads}
  %result = call double @{routine}({", ".join(f"double %x{i}" for i in slots)})
  %served = insertelement {floats} %before, double %result, i32 %lane
  br label %next
next:
  %after = phi {floats} [%before, %test], [%served, %serve]
  %next_lane = add i32 %lane, 1
  %more = icmp ult i32 %next_lane, {self.width}
  br i1 %more, label %test, label %exit
exit:
  ret {floats} %after
}}"""


SELDOM = '!{!"branch_weights", i32 1, i32 1000}'
