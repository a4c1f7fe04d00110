"""The GPU kernel's IR: each thread steps one point in registers, and takes another when done.

Points wait in the ring `queue`, of which the first `offered` entries may be taken. One that is done
joins the ring `paused`. A launch ends after `steps` steps. Each thread then writes its point back
and notes it in `held`, so the next launch goes on from there. The arrays are laid out as for the
CPU kernel.

There is one flat loop, which a warp leaves together by a vote. With a loop of steps inside a loop
of points, a finished thread would wait for its whole warp before it took another point.
"""

from jaxweb_kernels.cuda.step_writer import FLUSH_FLOAT32, StepWriter
from jaxweb_kernels.instructions import SELDOM
from jaxweb_kernels.program import Program

# The entries of `control` count the points taken, paused, queued, ended, and sent elsewhere.
COUNTERS = 5
NEXT, PAUSED, QUEUED, ENDED, LEFT = range(COUNTERS)
EMPTY_HANDED = -1  # what `held` starts as
_RETIRED = -2  # no point was left to take

_REGISTERS = ("tid", "ntid", "ctaid")
THREAD_NUMBER = "\n".join(
    [
        *(f"  %{name} = call i32 @llvm.nvvm.read.ptx.sreg.{name}.x()" for name in _REGISTERS),
        "  %block_start = mul i32 %ctaid, %ntid",
        "  %thread32 = add i32 %block_start, %tid",
        "  %thread = zext i32 %thread32 to i64",
    ]
)


def declarations() -> str:
    registers = (f"declare i32 @llvm.nvvm.read.ptx.sreg.{name}.x()" for name in _REGISTERS)
    return "\n".join([*registers, "declare i1 @llvm.nvvm.vote.any.sync(i32, i1)"])


def render(program: Program) -> tuple[str, int]:
    """The module that defines `run`, and the bytes of `frames` that each thread needs."""
    loop = _Loop(program)
    return loop.module(), (loop.stride > 1) * loop.frame_size * loop.bits // 8


class _Loop(StepWriter):
    def module(self) -> str:
        self._entry()
        self._admit()
        self.write("step:")
        self._leave(self.write_step())
        for number, subroutine in enumerate(self.program.subroutines):
            self.write_subroutine(number, subroutine)
        text = "\n".join([declarations(), *self.definitions.values(), *self.lines])
        return text.replace("FRAME_SIZE", str(self.frame_size))

    def _entry(self) -> None:
        logs = "".join(f", ptr %log{i}, i64 %log{i}.rows" for i in range(len(self.program.logs)))
        self.write(
            "define ptx_kernel void @run(ptr %carry, ptr %fixed, i64 %points, ptr %control, "
            f"ptr %queue, ptr %paused, i64 %offered, ptr %held, i64 %steps, ptr %frames{logs}) "
            f"nounwind {FLUSH_FLOAT32} {{\nentry:"
        )
        frame = f"alloca [FRAME_SIZE x {self.float}], align 8"
        if self.stride > 1:
            layout = f"[FRAME_SIZE x [{self.stride} x {self.float}]]"
            frame = f"getelementptr {layout}, ptr %frames, i32 %ctaid, i32 0, i32 %tid"
        self.write(f"""{THREAD_NUMBER}
  %frame = {frame}
  %held_at = getelementptr i64, ptr %held, i64 %thread
  %resumed = load i64, ptr %held_at
  %finished = getelementptr i64, ptr %control, i64 {PAUSED}
  br label %loop
loop:
  %left = phi i64 [%steps, %entry], [%fewer, %next]
  %before = phi i64 [%resumed, %entry], [%after, %next]
  %empty = icmp eq i64 %before, {EMPTY_HANDED}
  br i1 %empty, label %take, label %holding, !prof {SELDOM}
take:
  %taken = atomicrmw add ptr %control, i64 1 monotonic
  %exists = icmp slt i64 %taken, %offered
  br i1 %exists, label %fetch, label %holding
fetch:
  %turn = urem i64 %taken, %points
  %turn_at = getelementptr i64, ptr %queue, i64 %turn
  %fetched = load i64, ptr %turn_at
  br label %holding
holding:
  %point = phi i64 [%before, %loop], [{_RETIRED}, %take], [%fetched, %fetch]
  %live = icmp sge i64 %point, 0
  %first = icmp eq i64 %left, %steps
  %unloaded = or i1 %first, %empty
  %loads = and i1 %unloaded, %live
  br i1 %loads, label %admit, label %ready, !prof {SELDOM}""")

    def _carry_slots(self) -> list[list[int]]:
        """Of each entry: its own, and in float32 that of any low part."""
        size = self.program.sizes.carry
        lows = {entry: [slot] for slot, entry in enumerate(self.program.paired, size)}
        return [[position, *lows.get(position, ())] for position in range(size)]

    def _admit(self) -> None:
        self.write("admit:")
        size, resumes = self.program.sizes.carry, self.assign("xor i1 %empty, true")
        for slots in self._carry_slots():
            parts = self.read_cell(self.cell("%carry", size, "%point", slots[0]), resumes)
            for part, slot in zip(parts, slots, strict=False):
                self.store(f"{self.vector('float')} {part}", slot)
        for node in self.per_point:
            if node.op == "input":
                self.names[node] = self.fixed(node)
            else:
                self.compute(node)
            if node in self.slots:
                self.store(self.typed(node), self.slots[node])
        self.write("  br label %ready\nready:\n  br i1 %live, label %step, label %next")

    def _leave(self, done: str) -> None:
        self.write(f"""  br label %stepped
stepped:
  %last = icmp eq i64 %left, 1
  %puts = or i1 {done}, %last
  br i1 %puts, label %put, label %next, !prof {SELDOM}
put:""")
        for slots in self._carry_slots():
            parts = [self.load(slot, self.vector("float")) for slot in slots]
            self.write_cell(
                self.cell("%carry", self.program.sizes.carry, "%point", slots[0]), parts, done
            )
        self.write(f"""  br i1 {done}, label %count, label %next
count:
  %counted = atomicrmw add ptr %finished, i64 1 monotonic
  %place = urem i64 %counted, %points
  %place_at = getelementptr i64, ptr %paused, i64 %place
  store i64 %point, ptr %place_at
  br label %next
next:
  %after = phi i64 [%point, %ready], [%point, %stepped], [%point, %put], [{EMPTY_HANDED}, %count]
  %busy = icmp ne i64 %after, {_RETIRED}
  %warp_busy = call i1 @llvm.nvvm.vote.any.sync(i32 -1, i1 %busy)
  %fewer = sub i64 %left, 1
  %allowed = icmp sgt i64 %fewer, 0
  %again = and i1 %allowed, %warp_busy
  br i1 %again, label %loop, label %exit
exit:
  %kept = select i1 %busy, i64 %after, i64 {EMPTY_HANDED}
  store i64 %kept, ptr %held_at
  ret void
}}""")
