"""The CPU kernel's IR: a loop that steps a vector of points, and refills each finished lane.

Every thread runs the same function, and takes points from one shared counter:

    void run(double *carry, double *fixed, int64 points, int64 control[3],
             double **logs, int64 *log_rows)

`carry` and `fixed` hold a row per point, and a log is (point, row, value).
"""

from jaxweb_kernels.graph import Node
from jaxweb_kernels.instructions import SELDOM, Writer
from jaxweb_kernels.program import LogWrite, Program

NEXT_POINT, FINISHED, STOP = range(3)  # the entries of `control`

# Subnormal numbers are a hundred times slower on many processors, and one lane would slow all.
# Each pair of snippets makes the thread flush them to zero, and puts its mode back.
_FLUSH_MODES = {
    "x86_64": (
        "declare void @llvm.x86.sse.stmxcsr(ptr)\ndeclare void @llvm.x86.sse.ldmxcsr(ptr)",
        """  %mode = alloca i32
  call void @llvm.x86.sse.stmxcsr(ptr %mode)
  %old_mode = load i32, ptr %mode
  %new_mode = or i32 %old_mode, 32832
  store i32 %new_mode, ptr %mode
  call void @llvm.x86.sse.ldmxcsr(ptr %mode)""",
        "  store i32 %old_mode, ptr %mode\n  call void @llvm.x86.sse.ldmxcsr(ptr %mode)",
    ),
    "aarch64": (
        "declare i64 @llvm.aarch64.get.fpcr()\ndeclare void @llvm.aarch64.set.fpcr(i64)",
        """  %old_mode = call i64 @llvm.aarch64.get.fpcr()
  %new_mode = or i64 %old_mode, 16777216
  call void @llvm.aarch64.set.fpcr(i64 %new_mode)""",
        "  call void @llvm.aarch64.set.fpcr(i64 %old_mode)",
    ),
}

# Copies between a point's row and one lane of an array of vectors.
_COPY = """define internal void @copy(ptr %to, i64 %to_stride, ptr %from, i64 %from_stride,
                           i64 %count) noinline {
entry:
  br label %test
test:
  %i = phi i64 [0, %entry], [%next, %move]
  %more = icmp ult i64 %i, %count
  br i1 %more, label %move, label %exit
move:
  %from_offset = mul i64 %i, %from_stride
  %source = getelementptr double, ptr %from, i64 %from_offset
  %to_offset = mul i64 %i, %to_stride
  %target = getelementptr double, ptr %to, i64 %to_offset
  %value = load double, ptr %source
  store double %value, ptr %target
  %next = add i64 %i, 1
  br label %test
exit:
  ret void
}"""


def render(program: Program, width: int, architecture: str) -> str:
    """The module that defines `run`."""
    return _Loop(program, width).module(architecture)


class _Loop(Writer):
    def __init__(self, program: Program, width: int) -> None:
        super().__init__(width)
        self.program = program
        self.lanes = f"i{width}"
        self.per_point, self.hoisted = program.hoisting()

    def module(self, architecture: str) -> str:
        declarations, flush, restore = _FLUSH_MODES[architecture]
        self._entry(flush)
        self._refill()
        self._hoist()
        self._step()
        self.write(f"exit:\n{restore}\n  ret void\n}}")
        return "\n".join([declarations, _COPY, *self.definitions.values(), *self.lines])

    def _entry(self, flush: str) -> None:
        program, floats, lanes = self.program, self.vector("float"), self.lanes
        self.write(
            "define void @run(ptr %carry, ptr %fixed, i64 %points, ptr %control, ptr %logs, "
            'ptr %log_rows) nounwind "probe-stack"="inline-asm" {\nentry:'
        )
        sizes = {
            "carry": len(program.carry),
            "fixed": program.fixed_size,
            "hoisted": len(self.hoisted),
            "logged": 1 + max((len(log.values) for log in program.logs), default=0),
        }
        for name, size in sizes.items():
            self.write(f"  %lane_{name} = alloca [{size} x {floats}], align 64")
        self.definitions["cttz"] = f"declare {lanes} @llvm.cttz.{lanes}({lanes}, i1)"
        self.write(f"""  %lane_point = alloca [{self.width} x i64]
  %live = alloca {lanes}
  store {lanes} 0, ptr %live
  %finished = getelementptr i64, ptr %control, i64 {FINISHED}
  %stop = getelementptr i64, ptr %control, i64 {STOP}
{flush}
  br label %refill""")

    def _next_lane(self, label: str, incoming: str) -> None:
        """Open a loop over the set bits of a mask, which names its lane and that lane's point."""
        lanes = self.lanes
        self.write(f"""{label}:
  %{label}.todo = phi {lanes} {incoming}, [%{label}.rest, %{label}.next]
  %{label}.low = call {lanes} @llvm.cttz.{lanes}({lanes} %{label}.todo, i1 true)
  %{label}.bit = shl {lanes} 1, %{label}.low
  %{label}.rest = xor {lanes} %{label}.todo, %{label}.bit
  %{label}.lane = zext {lanes} %{label}.low to i64
  %{label}.where = getelementptr i64, ptr %lane_point, i64 %{label}.lane
  %{label}.point = load i64, ptr %{label}.where""")

    def _end_lanes(self, label: str, after: str) -> None:
        self.write(f"""  br label %{label}.next
{label}.next:
  %{label}.more = icmp ne {self.lanes} %{label}.rest, 0
  br i1 %{label}.more, label %{label}, label %{after}""")

    def _copy(self, table: str, row: str, vectors: str, lane: str, size: int, *, out: bool) -> None:
        in_table = self.assign(f"getelementptr [{size} x double], ptr {table}, i64 {row}")
        in_lane = self.assign(f"getelementptr double, ptr {vectors}, i64 {lane}")
        ends = [f"ptr {in_table}, i64 1", f"ptr {in_lane}, i64 {self.width}"]
        self.write(f"  call void @copy({', '.join(ends if out else ends[::-1])}, i64 {size})")

    def _refill(self) -> None:
        lanes, carried, lane = self.lanes, len(self.program.carry), "%refill.lane"
        self._next_lane("refill", "[-1, %entry], [%done, %check]")
        self.write(f"""  %was_live = load {lanes}, ptr %live
  %held = and {lanes} %was_live, %refill.bit
  %others = xor {lanes} %was_live, %held
  store {lanes} %others, ptr %live
  %holds = icmp ne {lanes} %held, 0
  br i1 %holds, label %retire, label %take
retire:""")
        self._copy("%carry", "%refill.point", "%lane_carry", lane, carried, out=True)
        self.write(f"""  %counted = atomicrmw add ptr %finished, i64 1 monotonic
  br label %take
take:
  %taken = atomicrmw add ptr %control, i64 1 monotonic
  %exists = icmp slt i64 %taken, %points
  br i1 %exists, label %admit, label %refill.next
admit:
  store i64 %taken, ptr %refill.where
  %now_live = or {lanes} %others, %refill.bit
  store {lanes} %now_live, ptr %live""")
        self._copy("%carry", "%taken", "%lane_carry", lane, carried, out=False)
        self._copy("%fixed", "%taken", "%lane_fixed", lane, self.program.fixed_size, out=False)
        self._end_lanes("refill", "refilled")
        self.write(f"""refilled:
  %active = load {lanes}, ptr %live
  %any = icmp ne {lanes} %active, 0
  br i1 %any, label %hoist, label %exit""")

    def _slot(self, array: str, position: int) -> str:
        return self.assign(
            f"getelementptr {self.vector('float')}, ptr %lane_{array}, i64 {position}"
        )

    def _load(self, node: Node, array: str, position: int) -> None:
        slot = self._slot(array, position)
        self.names[node] = self.assign(f"load {self.vector(node.kind)}, ptr {slot}")

    def _store(self, node: Node, array: str, position: int) -> None:
        self.write(f"  store {self.typed(node)}, ptr {self._slot(array, position)}")

    def _compute_all(self, nodes: list[Node], inputs: str) -> None:
        for node in nodes:
            if node.op == "input":
                self._load(node, inputs, node.detail)
            else:
                self.compute(node)

    def _hoist(self) -> None:
        """Compute what depends on `fixed` alone. Idle lanes compute on stale data, unseen."""
        self.write("hoist:")
        self._compute_all(self.per_point, "fixed")
        for position, node in enumerate(self.hoisted):
            self._store(node, "hoisted", position)
        self.write("  br label %step")

    def _step(self) -> None:
        self.write("step:")
        for position, node in enumerate(self.hoisted):
            self._load(node, "hoisted", position)
        always, occasional = self.program.schedule()
        self._compute_all(always, "carry")
        for position, node in enumerate(self.program.carry):
            self._store(node, "carry", position)
        for when, nodes in occasional.items():
            self._when(when, nodes)
        done = self.lane_bits(self.value(self.program.done))
        self.write(f"""  %order = load atomic i64, ptr %stop monotonic, align 8
  %stopped = icmp ne i64 %order, 0
  br i1 %stopped, label %exit, label %check, !prof {SELDOM}
check:
  %done = and {self.lanes} {done}, %active
  %any_done = icmp ne {self.lanes} %done, 0
  br i1 %any_done, label %refill, label %step, !prof {SELDOM}""")

    def _when(self, when: Node, nodes: list[Node]) -> None:
        """Skip a condition's logs, and the work that only they need, unless a lane meets it."""
        name, lanes = f"when{when.index}", self.lanes
        self.write(f"""  %{name}.lanes = and {lanes} {self.lane_bits(self.value(when))}, %active
  %{name}.any = icmp ne {lanes} %{name}.lanes, 0
  br i1 %{name}.any, label %{name}, label %{name}.end, !prof {SELDOM}
{name}:""")
        self._compute_all(nodes, "carry")
        for number, log in enumerate(self.program.logs):
            if log.when is when:
                self._log(number, log, f"%{name}.lanes")
        self.write(f"  br label %{name}.end\n{name}.end:")

    def _log(self, number: int, log: LogWrite, mask: str) -> None:
        name = f"log{number}"
        self.write(f"  br label %{name}.begin\n{name}.begin:")
        for position, node in enumerate([log.slot, *log.values]):
            self._store(node, "logged", position)
        values = self._slot("logged", 1)
        self.write(f"""  %{name}.table_at = getelementptr ptr, ptr %logs, i64 {number}
  %{name}.table = load ptr, ptr %{name}.table_at
  %{name}.rows_at = getelementptr i64, ptr %log_rows, i64 {number}
  %{name}.rows = load i64, ptr %{name}.rows_at
  br label %{name}""")
        self._next_lane(name, f"[{mask}, %{name}.begin]")
        self.write(f"""  %{name}.slot_at = getelementptr double, ptr %lane_logged, i64 %{name}.lane
  %{name}.slot = load double, ptr %{name}.slot_at""")
        self.find_log_row(name, f"%{name}.point", otherwise=f"%{name}.next")
        self._copy(
            f"%{name}.table", f"%{name}.row", values, f"%{name}.lane", len(log.values), out=True
        )
        self._end_lanes(name, f"{name}.end")
        self.write(f"{name}.end:")
