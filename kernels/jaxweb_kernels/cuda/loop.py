"""The GPU kernel's IR: each thread steps one point in registers, and takes another when done.

Points wait in the ring `queue`, of which the first `offered` entries may be taken. One that is done
joins the ring `paused`. A launch ends after `steps` steps. Each thread then writes its point back
and notes it in `held`, so the next launch goes on from there. The arrays are laid out as for the
CPU kernel.

There is one flat loop, which a warp leaves together by a vote. With a loop of steps inside a loop
of points, a finished thread would wait for its whole warp before it took another point.
"""

from collections import Counter

from jaxweb_kernels import conversions
from jaxweb_kernels.graph import Node
from jaxweb_kernels.instructions import SELDOM, Writer
from jaxweb_kernels.passes.scheduling import ordered
from jaxweb_kernels.program import LogWrite, Program
from jaxweb_kernels.subroutines import Subroutine

# The entries of `control` count the points taken, paused, queued, ended, and sent elsewhere.
COUNTERS = 5
NEXT, PAUSED, QUEUED, ENDED, LEFT = range(COUNTERS)
EMPTY_HANDED = -1  # what `held` starts as
_RETIRED = -2  # no point was left to take

_FEW_READS = 4
_FLUSH_FLOAT32 = '"denormal-fp-math-f32"="preserve-sign"'  # as on a CPU; float64 has no such mode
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


def render(program: Program) -> str:
    """The module that defines `run`. A block must be a whole number of warps."""
    return _Loop(program).module()


class _Loop(Writer):
    """Values that outlive a step are in allocas, which LLVM turns into registers."""

    def __init__(self, program: Program) -> None:
        super().__init__(1, single=program.single)
        self.program = program
        self.per_point, hoisted = program.hoisting()
        # Registers are short, so an entry of `fixed` that a step seldom reads stays in memory.
        self.always, self.occasional = program.schedule()
        reads = Counter(arg for node in self.always if node.op != "call" for arg in node.args)
        elsewhere = {
            *program.outputs(),
            *(a for ns in self.occasional.values() for n in ns if n.op != "call" for a in n.args),
        }
        self.in_memory = (
            {
                node
                for node in hoisted
                if node.op == "input" and reads[node] <= _FEW_READS and node not in elsewhere
            }
            if not program.single
            else set()
        )
        # Subroutines share an array in local memory with the step.
        shared = (
            n
            for subroutine in program.subroutines
            for n in (*subroutine.arguments, *subroutine.steady, *subroutine.results)
        )
        self.places = {node: i for i, node in enumerate(dict.fromkeys(shared))}
        stepped = reads.keys() | elsewhere
        self.in_memory &= stepped
        self.hoisted = [n for n in hoisted if n in stepped and n not in self.in_memory]

    def module(self) -> str:
        self._entry()
        self._admit()
        self._step()
        self._leave()
        for number, subroutine in enumerate(self.program.subroutines):
            self._subroutine(number, subroutine)
        return "\n".join([declarations(), *self.definitions.values(), *self.lines])

    def _entry(self) -> None:
        logs = "".join(f", ptr %log{i}, i64 %log{i}.rows" for i in range(len(self.program.logs)))
        self.write(
            "define ptx_kernel void @run(ptr %carry, ptr %fixed, i64 %points, ptr %control, "
            f"ptr %queue, ptr %paused, i64 %offered, ptr %held, i64 %steps{logs}) "
            f"nounwind {_FLUSH_FLOAT32} {{\nentry:"
        )
        for position in range(len(self.program.carry)):
            self.write(f"  %carry{position} = alloca {self.vector('float')}")
        for position, node in enumerate(self.hoisted):
            self.write(f"  %hoisted{position} = alloca {self.vector(node.kind)}")
        if self.places:
            self.write(f"  %shared = alloca [{len(self.places)} x {self.vector('float')}]")
        self.write(f"""{THREAD_NUMBER}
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

    def _cell(self, table: str, size: int, row: str, position: int) -> str:
        return self.assign(
            f"getelementptr [{size} x double], ptr {table}, i64 {row}, i64 {position}"
        )

    def _load(self, address: str) -> str:
        return self.assign(f"load {self.vector('float')}, ptr {address}")

    def _read(self, cell: str, raw: str | None = None) -> list[str]:
        """A cell's value, or its high and low parts. Where `raw` holds, it has their bits."""
        if not self.program.single:
            return [self._load(cell)]
        bits = self.assign(f"load i64, ptr {cell}")
        parts = list(conversions.split(self.assign, bits))
        for i, shift in enumerate((32, 0) if raw else ()):
            half = self.assign(f"trunc i64 {self.assign(f'lshr i64 {bits}, {shift}')} to i32")
            half = self.assign(f"bitcast i32 {half} to float")
            parts[i] = self.assign(f"select i1 {raw}, float {half}, float {parts[i]}")
        return [self.assign(f"bitcast float {part} to <1 x float>") for part in parts]

    def _write(self, cell: str, high: Node, low: Node | None, whole: str | None) -> None:
        """Unless `whole` holds, a pair keeps its bits, so that a launch's end rounds nothing."""
        if not self.program.single:
            self.write(f"  store {self.typed(high)}, ptr {cell}")
            return
        parts = [n for n in (high, low) if n and not (n is low and n.is_exactly(0))]
        floats = [self.assign(f"bitcast {self.typed(part)} to float") for part in parts]
        bits = conversions.joined(self.assign, floats[0], floats[1] if floats[1:] else None)
        if whole:
            halves = [self.assign(f"bitcast float {part} to i32") for part in floats]
            top, *rest = (self.assign(f"zext i32 {half} to i64") for half in halves)
            raw = self.assign(f"or i64 {self.assign(f'shl i64 {top}, 32')}, {[*rest, 0][0]}")
            bits = self.assign(f"select i1 {whole}, i64 {bits}, i64 {raw}")
        self.write(f"  store i64 {bits}, ptr {cell}")

    def _load_fixed(self, node: Node) -> None:
        part, position = divmod(node.detail, self.program.sizes.fixed)
        cell = self._cell("%fixed", self.program.sizes.fixed, "%point", position)
        self.names[node] = self._read(cell)[part]

    def _place(self, node: Node) -> str:
        return self.assign(f"getelementptr {self.float}, ptr %shared, i64 {self.places[node]}")

    def _share(self, node: Node, as_node: Node) -> None:
        self.write(f"  store {self.typed(node)}, ptr {self._place(as_node)}")

    def _shared(self, node: Node) -> str:
        return self.assign(f"load {self.vector(node.kind)}, ptr {self._place(node)}")

    def compute(self, node: Node) -> None:
        if node.op == "pass":
            self._share(node.args[0], node.detail)
        elif node.op == "call":
            number = self.program.subroutines.index(node.detail)
            self.write(f"  call void @subroutine{number}(ptr %shared)")
        elif node.op == "result":
            self.names[node] = self._shared(node.detail)
        else:
            super().compute(node)

    def _subroutine(self, number: int, subroutine: Subroutine) -> None:
        head = f"define internal void @subroutine{number}(ptr %shared)"
        self.write(f"{head} noinline nounwind {_FLUSH_FLOAT32} {{\nentry:")
        self.names = {}
        for node in ordered(subroutine.body):
            for arg in node.args:
                if arg not in self.names and arg in self.places:
                    self.names[arg] = self._shared(arg)
            if node.op != "argument":
                self.compute(node)
        for node in subroutine.results:
            self._share(node, node)
        self.write("  ret void\n}")

    def _admit(self) -> None:
        program, floats = self.program, self.vector("float")
        self.write("admit:")
        size, resumes = program.sizes.carry, self.assign("xor i1 %empty, true")
        lows = {entry: place for place, entry in enumerate(program.paired, size)}
        for position in range(size):
            parts = self._read(self._cell("%carry", size, "%point", position), resumes)
            for part, place in zip(parts, (position, lows.get(position)), strict=False):
                if place is not None:
                    self.write(f"  store {floats} {part}, ptr %carry{place}")
        for node in self.per_point:
            if node.op == "input":
                self._load_fixed(node)
            else:
                self.compute(node)
            if node in self.places:
                self._share(node, node)
        for position, node in enumerate(self.hoisted):
            self.write(f"  store {self.typed(node)}, ptr %hoisted{position}")
        self.write("  br label %ready\nready:\n  br i1 %live, label %step, label %next")

    def _step(self) -> None:
        self.write("step:")
        for position, node in enumerate(self.hoisted):
            self.names[node] = self.assign(f"load {self.vector(node.kind)}, ptr %hoisted{position}")
        for node in self.always:
            if node.op == "input":
                self.names[node] = self._load(f"%carry{node.detail}")
            else:
                for arg in node.args:
                    if arg in self.in_memory and node.op != "call":
                        self._load_fixed(arg)
                self.compute(node)
        for position, node in enumerate(self.program.carry):
            self.write(f"  store {self.typed(node)}, ptr %carry{position}")
        for when, nodes in self.occasional.items():
            self._when(when, nodes)

    def _when(self, when: Node, nodes: list[Node]) -> None:
        name, met = f"when{when.index}", self.lane_bits(self.value(when))
        self.write(f"  br i1 {met}, label %{name}, label %{name}.end, !prof {SELDOM}\n{name}:")
        for node in nodes:
            self.compute(node)
        for number, log in enumerate(self.program.logs):
            if log.when is when:
                self._log(f"log{number}", log)
        self.write(f"  br label %{name}.end\n{name}.end:")

    def _log(self, name: str, log: LogWrite) -> None:
        self.write(f"""  %{name}.slot = bitcast {self.typed(log.slot)} to {self.float}""")
        self.find_log_row(name, "%point", otherwise=f"%{name}.end")
        self._store_row(log.values, dict(enumerate(log.lows)), f"%{name}", f"%{name}.row")
        self.write(f"  br label %{name}.end\n{name}.end:")

    def _store_row(
        self,
        values: list[Node],
        lows: dict[int, Node],
        table: str,
        row: str,
        whole: str | None = None,
    ) -> None:
        for position, node in enumerate(values):
            cell = self._cell(table, len(values), row, position)
            self._write(cell, node, lows.get(position), whole)

    def _leave(self) -> None:
        done = self.lane_bits(self.value(self.program.done))
        self.write(f"""  br label %stepped
stepped:
  %last = icmp eq i64 %left, 1
  %puts = or i1 {done}, %last
  br i1 %puts, label %put, label %next, !prof {SELDOM}
put:""")
        carry, size = self.program.carry, self.program.sizes.carry
        lows = dict(zip(self.program.paired, carry[size:], strict=True))
        self._store_row(carry[:size], lows, "%carry", "%point", done)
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
