"""The CPU kernel's IR: a loop that steps a few vectors of points, and refills each finished lane.

Every thread runs the same function, with the `ARGUMENTS`, and takes points from one shared counter.
`carry` and `fixed` hold a row per point, and a log is (point, row, value). `scratch` has a frame
for each vector of `lanes`. Once the points run out, the live lanes close up into fewer vectors.

If there is a `review`, it sees each point that is done, and may send it on. A point's logs are in
the row that `slots` gives. If the run `recycles`, a point that ends leaves that row to the lane's
next, so that few rows are ever touched.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count

from jaxweb_kernels.cpu.copies import copies
from jaxweb_kernels.cpu.frame_writer import FrameWriter
from jaxweb_kernels.cpu.frames import Segment
from jaxweb_kernels.graph import Node
from jaxweb_kernels.instructions import SELDOM
from jaxweb_kernels.program import LogWrite, Program
from jaxweb_kernels.routines.review import Next

ARGUMENTS = {
    **dict.fromkeys(("carry", "fixed", "control", "logs", "log_rows", "slots", "scratch"), "ptr"),
    **dict.fromkeys(("points", "lanes", "recycles"), "i64"),
    **dict.fromkeys(("review", "tables", "workspace"), "ptr"),
}
ENDED = -1  # the slot of a point that has ended

# The entries of `control`. The last counts the steps of whole vectors, idle lanes and all.
NEXT_POINT, FINISHED, STOP, VECTOR_STEPS = range(4)
MOST_LANES = 63  # a set of lanes is the bits of an integer
_MOST_SEGMENTS = 100  # in one function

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


def render(program: Program, width: int, architecture: str) -> tuple[str, int]:
    """The module that defines `run`, and the number of vectors in a frame."""
    loop = _Loop(program, width)
    return loop.module(architecture), loop.frame.size


class _Loop(FrameWriter):
    def __init__(self, program: Program, width: int) -> None:
        super().__init__(program, width)
        self.frame_type = f"[{self.frame.size} x {self.vector('float')}]"
        self.parts: dict[str, tuple[int, list[Segment]]] = {}
        self.outlined: list[tuple[str, list[Segment]]] = []

    def module(self, architecture: str) -> str:
        declarations, flush, restore = _FLUSH_MODES[architecture]
        self._entry(flush)
        self._refill()
        self._step()
        self.write(f"""exit:
  %tally = getelementptr i64, ptr %control, i64 {VECTOR_STEPS}
  %own_steps = load i64, ptr %vector_steps
  %tallied = atomicrmw add ptr %tally, i64 %own_steps monotonic
{restore}
  ret void
}}""")
        while self.outlined:
            self._function(*self.outlined.pop())
        helpers = self.constant_table(), copies(self.width, single=self.program.single)
        return "\n".join([declarations, *helpers, *self.definitions.values(), *self.lines])

    def _function(self, name: str, segments: list[Segment]) -> None:
        head = f"define internal void @{name}(ptr %scratch, ptr %scratch_end, ptr %table)"
        self.write(f"{head} noinline nounwind STACK_PROBES {{\nentry:")
        self._each_for_all(segments)
        self.write("  ret void\n}")

    def _call(self, segments: list[Segment], first: str, end: str) -> None:
        """Of a function that runs these segments on the frames from `first` to before `end`."""
        name = f"part{id(segments)}"
        if name not in self.parts:
            self.parts[name] = len(self.parts), segments
            self.outlined.append((f"part{self.parts[name][0]}", segments))
        self.write(f"  call void @part{self.parts[name][0]}(ptr {first}, ptr {end}, ptr %table)")

    def _entry(self, flush: str) -> None:
        logged = max((len(log.nodes) for log in self.program.logs), default=1)
        for name in ("ctlz", "cttz"):
            self.definitions[name] = f"declare i64 @llvm.{name}.i64(i64, i1)"
        arguments = ", ".join(f"{type} %{name}" for name, type in ARGUMENTS.items())
        self.write(f"""define void @run({arguments}) nounwind STACK_PROBES {{
entry:
  %logged = alloca [{logged} x {self.vector("float")}], align 64
  %lane_point = alloca [{MOST_LANES} x i64]
  %live = alloca i64
  %ended = alloca i64
  %vector_steps = alloca i64
  store i64 %lanes, ptr %live
  store i64 0, ptr %vector_steps
  %beyond = shl i64 1, %lanes
  %every_lane = sub i64 %beyond, 1
  %finished = getelementptr i64, ptr %control, i64 {FINISHED}
  %stop = getelementptr i64, ptr %control, i64 {STOP}
  %table = call ptr asm "", "=r,0"(ptr @constants)
{flush}
  br label %refill""")

    def _lane(self, lane: str, slot: int = 0) -> str:
        """Where a lane's entry of a slot is."""
        vector = self.assign(f"udiv i64 {lane}, {self.width}")
        within = self.assign(f"urem i64 {lane}, {self.width}")
        layout = f"[{self.frame.size} x [{self.width} x {self.float}]]"
        return self.assign(
            f"getelementptr {layout}, ptr %scratch, i64 {vector}, i64 {slot}, i64 {within}"
        )

    def _copy(
        self, table: str, row: str, in_lane: str, size: int, paired: Sequence[int], *, out: bool
    ) -> None:
        """In float32, the low parts of the `paired` entries follow the `size` high ones."""
        lows, slots = "null", dict(zip(paired, count(size), strict=False))
        if self.program.single:
            lows = f"@lows{len(self.lines)}"
            entries = ", ".join(f"i64 {slots.get(i, 0)}" for i in range(size))
            self.definitions[lows] = f"{lows} = internal constant [{size} x i64] [{entries}]"
        in_table = self.assign(f"getelementptr [{size} x double], ptr {table}, i64 {row}")
        name, to, source = ("to_row", in_table, in_lane) if out else ("to_lane", in_lane, in_table)
        self.write(f"  call void @{name}(ptr {to}, ptr {source}, i64 {size}, ptr {lows})")

    def _refill(self) -> None:
        """From the highest lane down, so that the last live lane is never a finished one."""
        program, (carried, fixed, _) = self.program, self.program.sizes
        self.write("""refill:
  %todo = phi i64 [%every_lane, %entry], [%done, %check], [%rest, %refill.next]
  %holds = phi i1 [false, %entry], [true, %check], [%holds, %refill.next]
  %leading = call i64 @llvm.ctlz.i64(i64 %todo, i1 true)
  %lane = sub i64 63, %leading
  %bit = shl i64 1, %lane
  %rest = xor i64 %todo, %bit
  %where = getelementptr i64, ptr %lane_point, i64 %lane""")
        in_lane = self._lane("%lane")
        self.write("""  br i1 %holds, label %retire, label %take
retire:
  %retiring = load i64, ptr %where""")
        self._copy("%carry", "%retiring", in_lane, carried, program.paired, out=True)
        self.write(f"""  %reviewed = icmp ne ptr %review, null
  br i1 %reviewed, label %examine, label %leave
examine:
  %slot_at = getelementptr i64, ptr %slots, i64 %retiring
  %slot = load i64, ptr %slot_at
  %next = call i64 %review(ptr %tables, i64 %retiring, i64 %slot, ptr %workspace)
  switch i64 %next, label %leave [i64 {Next.STEP:d}, label %admit i64 {Next.END:d}, label %end]
end:
  store i64 {ENDED}, ptr %slot_at
  br label %leave
leave:
  %freed = phi i64 [{ENDED}, %retire], [{ENDED}, %examine], [%slot, %end]
  %counted = atomicrmw add ptr %finished, i64 1 monotonic
  br label %take
take:
  %spare = phi i64 [{ENDED}, %refill], [%freed, %leave]
  %taken = atomicrmw add ptr %control, i64 1 monotonic
  %exists = icmp slt i64 %taken, %points
  br i1 %exists, label %place, label %close_up
place:
  %has_spare = icmp ne i64 %spare, {ENDED}
  %may_reuse = icmp ne i64 %recycles, 0
  %reuses = and i1 %has_spare, %may_reuse
  %given_slot = select i1 %reuses, i64 %spare, i64 %taken
  %given_at = getelementptr i64, ptr %slots, i64 %taken
  store i64 %given_slot, ptr %given_at
  br label %admit
admit:
  %admitted = phi i64 [%retiring, %examine], [%taken, %place]
  store i64 %admitted, ptr %where""")
        self._copy("%carry", "%admitted", in_lane, carried, program.paired, out=False)
        after = self._lane("%lane", len(program.carry))
        self._copy("%fixed", "%admitted", after, fixed, range(fixed), out=False)
        if program.recalls:
            self._point_to_last_log()
        self.write("""  br label %refill.next
close_up:
  %were_live = load i64, ptr %live
  %last = sub i64 %were_live, 1
  store i64 %last, ptr %live
  %last_where = getelementptr i64, ptr %lane_point, i64 %last
  %last_point = load i64, ptr %last_where
  store i64 %last_point, ptr %where""")
        ends, slots = (
            f"ptr {in_lane}, ptr {self._lane('%last')}",
            len(program.carry) + program.fixed_size + program.recalls,
        )
        self.write(f"""  call void @between_lanes({ends}, i64 {slots}, ptr null)
  br label %refill.next
refill.next:
  %more = icmp ne i64 %rest, 0
  br i1 %more, label %refill, label %refilled
refilled:
  %count = load i64, ptr %live
  %past = shl i64 1, %count
  %active = sub i64 %past, 1
  %padded = add i64 %count, {self.width - 1}
  %vectors = udiv i64 %padded, {self.width}
  %scratch_end = getelementptr {self.frame_type}, ptr %scratch, i64 %vectors
  %any = icmp ne i64 %count, 0
  br i1 %any, label %hoist, label %exit
hoist:""")
        self._each_for_all(self.frame.hoist)

    def _point_to_last_log(self) -> None:
        number, row = len(self.program.logs) - 1, f"[{len(self.program.logs[-1].values)} x double]"
        table, rows, slot = (
            self.assign(
                f"load {kind}, ptr {self.assign(f'getelementptr i64, ptr {array}, i64 {i}')}"
            )
            for kind, array, i in (
                ("ptr", "%logs", number),
                ("i64", "%log_rows", number),
                ("i64", "%slots", "%admitted"),
            )
        )
        first = self.assign(
            f"getelementptr {row}, ptr {table}, i64 {self.assign(f'mul i64 {slot}, {rows}')}"
        )
        self.write(f"  store ptr {first}, ptr {self._lane('%lane', self.frame.last_log)}")

    @contextmanager
    def _each_vector(self) -> Iterator[str]:
        """A loop over the frames. It yields the number of the first lane of each.

        The empty assembly keeps LLVM from turning the pointer into a base and an index.
        """
        name = f"loop{len(self.lines)}"
        self.base, self.names = f"%{name}.frame", {}
        self.write(f"""  br label %{name}.begin
{name}.begin:
  br label %{name}
{name}:
  %{name}.frame = phi ptr [%scratch, %{name}.begin], [%{name}.following, %{name}.next]
  %{name}.lane = phi i64 [0, %{name}.begin], [%{name}.later, %{name}.next]""")
        yield f"%{name}.lane"
        self.write(f"""  br label %{name}.next
{name}.next:
  %{name}.later = add i64 %{name}.lane, {self.width}
  %{name}.moved = getelementptr {self.frame_type}, ptr %{name}.frame, i64 1
  %{name}.following = call ptr asm "", "=r,0"(ptr %{name}.moved)
  %{name}.more = icmp ne ptr %{name}.following, %scratch_end
  br i1 %{name}.more, label %{name}, label %{name}.end
{name}.end:""")

    def _each_for_all(self, segments: list[Segment]) -> None:
        if len(segments) > _MOST_SEGMENTS:  # LLVM's time grows faster than a function's length
            for first in range(0, len(segments), _MOST_SEGMENTS):
                self._call(segments[first : first + _MOST_SEGMENTS], "%scratch", "%scratch_end")
            return
        for segment in segments:
            if segment.nodes or segment.carried or segment.returns:
                with self._each_vector():
                    self.run(segment)
            if segment.calls:
                self._call(self.frame.bodies[segment.calls], "%scratch", "%scratch_end")

    def _lanes_where(self, condition: Node, first_lane: str) -> str:
        bits = self.assign(f"zext i{self.width} {self.lane_bits(self.value(condition))} to i64")
        return self.assign(f"and i64 {self.assign(f'shl i64 {bits}, {first_lane}')}, %active")

    def _add_to(self, total: str, operation: str, term: str) -> None:
        changed = self.assign(f"{operation} i64 {self.assign(f'load i64, ptr {total}')}, {term}")
        self.write(f"  store i64 {changed}, ptr {total}")

    def _step(self) -> None:
        self.write("  br label %step\nstep:\n  store i64 0, ptr %ended")
        self._add_to("%vector_steps", "add", "%vectors")
        self._each_for_all(self.frame.step)
        for when, segments in self.frame.occasional.items():
            with self._each_vector() as first_lane:
                self._when(when, segments, first_lane)
        with self._each_vector() as first_lane:
            self._add_to("%ended", "or", self._lanes_where(self.program.done, first_lane))
            self.run(self.frame.ending)
        self.write(f"""  %order = load atomic i64, ptr %stop monotonic, align 8
  %stopped = icmp ne i64 %order, 0
  br i1 %stopped, label %exit, label %check, !prof {SELDOM}
check:
  %done = load i64, ptr %ended
  %any_done = icmp ne i64 %done, 0
  br i1 %any_done, label %refill, label %step, !prof {SELDOM}""")

    def _when(self, when: Node, segments: list[Segment], first_lane: str) -> None:
        """Skip a condition's logs, and the work that only they need, unless a lane meets it."""
        name, lanes = f"when{when.index}", self._lanes_where(when, first_lane)
        self.write(f"""  %{name}.any = icmp ne i64 {lanes}, 0
  br i1 %{name}.any, label %{name}, label %{name}.end, !prof {SELDOM}
{name}:""")
        for segment in segments:
            self.names = {}
            self.run(segment)
            if segment.calls:
                end = self.assign(f"getelementptr {self.frame_type}, ptr {self.base}, i64 1")
                self._call(self.frame.bodies[segment.calls], self.base, end)
        for number, log in enumerate(self.program.logs):
            if log.when is when:
                self.names = {}
                self._log(number, log, lanes)
        self.write(f"  br label %{name}.end\n{name}.end:")

    def _log(self, number: int, log: LogWrite, lanes: str) -> None:
        name = f"log{number}"
        self.write(f"  br label %{name}.begin\n{name}.begin:")
        for position, node in enumerate(log.nodes):
            self.store(node, "%logged", position)
        self.write(f"""  %{name}.table_at = getelementptr ptr, ptr %logs, i64 {number}
  %{name}.table = load ptr, ptr %{name}.table_at
  %{name}.rows_at = getelementptr i64, ptr %log_rows, i64 {number}
  %{name}.rows = load i64, ptr %{name}.rows_at
  br label %{name}
{name}:
  %{name}.todo = phi i64 [{lanes}, %{name}.begin], [%{name}.rest, %{name}.next]
  %{name}.lane = call i64 @llvm.cttz.i64(i64 %{name}.todo, i1 true)
  %{name}.bit = shl i64 1, %{name}.lane
  %{name}.rest = xor i64 %{name}.todo, %{name}.bit
  %{name}.where = getelementptr i64, ptr %lane_point, i64 %{name}.lane
  %{name}.held = load i64, ptr %{name}.where
  %{name}.point_at = getelementptr i64, ptr %slots, i64 %{name}.held
  %{name}.point = load i64, ptr %{name}.point_at
  %{name}.within = urem i64 %{name}.lane, {self.width}
  %{name}.slot_at = getelementptr {self.float}, ptr %logged, i64 %{name}.within
  %{name}.slot = load {self.float}, ptr %{name}.slot_at""")
        self.find_log_row(name, f"%{name}.point", otherwise=f"%{name}.next")
        values = self.slot(f"%{name}.slot_at", 1)
        size = len(log.values)
        self._copy(f"%{name}.table", f"%{name}.row", values, size, range(size), out=True)
        self.write(f"""  br label %{name}.next
{name}.next:
  %{name}.more = icmp ne i64 %{name}.rest, 0
  br i1 %{name}.more, label %{name}, label %{name}.end
{name}.end:""")
