"""Writes a GPU thread's step, and keeps in local memory what its registers cannot hold."""

import math
from collections import Counter
from collections.abc import Iterable

from jaxweb_kernels import conversions
from jaxweb_kernels.cuda.driver import BLOCK
from jaxweb_kernels.cuda.registers import Operation, evictions
from jaxweb_kernels.graph import Node
from jaxweb_kernels.instructions import SELDOM, Writer
from jaxweb_kernels.passes.scheduling import allot, ordered
from jaxweb_kernels.program import LogWrite, Program
from jaxweb_kernels.subroutines import Subroutine

FLUSH_FLOAT32 = '"denormal-fp-math-f32"="preserve-sign"'  # as on a CPU; float64 has no such mode

# A thread has 1,020 bytes of registers. A step that needs little more is left to the assembler.
_NEARLY_FITS, _PLANNED_BYTES = 1300, 860
_FEW_READS = 4
# The driver reserves local memory for the most threads that any kernel could have, eight times as
# many as this one can. So a large frame is in a buffer, interleaved among a block's threads.
_LOCAL_BYTES = 4096


class StepWriter(Writer):
    """The `%frame` has a slot for each entry of the carry, for what is hoisted, for what passes to
    and from subroutines, and then for temporaries. If the step `fits`, LLVM turns it to registers.
    """

    def __init__(self, program: Program) -> None:
        super().__init__(1, single=program.single)
        self.program, (self.per_point, hoisted) = program, program.hoisting()
        always, self.occasional = program.schedule()
        self.always = [node for node in always if node.op != "input"]
        nodes = [*self.always, *(node for part in self.occasional.values() for node in part)]
        reads = Counter(arg for node in nodes for arg in _reads(node))
        reads.update(program.outputs())
        # An entry of `fixed` that a step seldom reads stays in its table.
        seldom = (node for node in hoisted if node.op == "input" and reads[node] <= _FEW_READS)
        self.in_table = set(() if program.single else seldom)
        captured = [node for subroutine in program.subroutines for node in subroutine.captured]
        steady = [node for node in captured if not node.varying]
        self._kept = dict.fromkeys(node for node in captured if node.varying and node.op != "input")
        self.hoisted = [*(n for n in hoisted if reads[n] and n not in self.in_table), *steady]

        self.slots = {node: node.detail for node in always if node.op == "input"}
        arguments = (node for each in program.subroutines for node in each.arguments)
        lasting = dict.fromkeys((*self.hoisted, *arguments, *self._kept))
        self.slots |= {node: slot for slot, node in enumerate(lasting, len(program.carry))}
        results = [node for subroutine in program.subroutines for node in subroutine.results]
        first = len(program.carry) + len(lasting)
        self.returned = {node: slot for slot, node in enumerate(results, first)}
        self.frame_size = first + len(results)

        self._carried, self._last_call = self._carry_places(nodes), 0
        operations = list(self._step_operations())
        needed = evictions(operations, math.inf).most + len(program.carry)
        self.fits = needed * self.bits / 8 <= _NEARLY_FITS and not program.subroutines
        self._plan(operations)
        self.stride = BLOCK if self.frame_size * self.bits / 8 > _LOCAL_BYTES else 1

    def _carry_places(self, nodes: list[Node]) -> dict[Node | None, list[int]]:
        """The entries to overwrite after each node: as soon as the old value has been read."""
        number = {node: i for i, node in enumerate(nodes)}
        last_read = {a.detail: number[n] for n in nodes for a in n.args if _is_carried(a)}
        last_read |= {n.detail: len(nodes) for n in self.program.outputs() if _is_carried(n)}
        places: dict[Node | None, list[int]] = {None: []}
        for position, node in enumerate(self.program.carry):
            if not (_is_carried(node) and node.detail == position):
                ready = max(number.get(node, len(nodes)), last_read.get(position, 0))
                place = nodes[ready] if ready < len(self.always) else None
                places.setdefault(place, []).append(position)
        return places

    def _carried_after(self, node: Node | None) -> list[Node]:
        return [self.program.carry[position] for position in self._carried.get(node, ())]

    def _step_operations(self) -> Iterable[Operation]:
        """In the order of `write_step`."""
        for node in self.always:
            yield Operation(_reads(node), node)
            yield from (Operation([new]) for new in self._carried_after(node))
        for when, nodes in self.occasional.items():
            yield Operation([when])
            yield from (Operation(_reads(node), node) for node in nodes)
            for log in (log for log in self.program.logs if log.when is when):
                yield from (Operation([node]) for node in log.nodes)
        yield from (Operation([node]) for node in (self.program.done, *self._carried_after(None)))

    def _plan(self, operations: list[Operation]) -> None:
        registers = math.inf if self.fits else _PLANNED_BYTES * 8 // self.bits
        self._evicted, lives, _ = evictions(operations, registers)
        passing = {node: life for node, life in lives.items() if node not in self._kept}
        self._temporaries = allot(passing, self.frame_size)
        self.frame_size = max([self.frame_size, *(1 + slot for slot in self._temporaries.values())])
        self.slots |= self._temporaries
        self.names, self._clock = {}, 0

    def _next_operation(self) -> None:
        for node in self._evicted.get(self._clock, ()):
            self.names.pop(node, None)
        self._clock += 1

    def _slot(self, slot: int) -> str:
        return self.assign(f"getelementptr {self.float}, ptr %frame, i64 {slot * self.stride}")

    def load(self, slot: int, kind: str) -> str:
        """Only a volatile access stays in memory."""
        return self.assign(f"load {'volatile ' * (not self.fits)}{kind}, ptr {self._slot(slot)}")

    def store(self, typed: str, slot: int) -> None:
        self.write(f"  store {'volatile ' * (not self.fits)}{typed}, ptr {self._slot(slot)}")

    def value(self, node: Node) -> str:
        if not node.is_constant and node not in self.names:
            kept = node in self.slots
            self.names[node] = (
                self.load(self.slots[node], self.vector(node.kind)) if kept else self.fixed(node)
            )
        return super().value(node)

    def compute(self, node: Node) -> None:
        if node.op == "pass":
            self.store(self.typed(node.args[0]), self.slots[node.detail])
        elif node.op == "call":
            number = self.program.subroutines.index(node.detail)
            self._outline()
            self.write(f"  call void @subroutine{number}(ptr %frame)")
            self._last_call = len(self.lines)
        elif node.op == "result":
            self.names[node] = self.load(self.returned[node.detail], self.vector(node.kind))
        else:
            super().compute(node)
        if node in self._temporaries or node in self._kept:
            self.store(self.typed(node), self.slots[node])

    def _outline(self) -> None:
        """No value is in a register at a call, so what lies between two can be a function.

        The assembler's time grows faster than a function's length.
        """
        between = self.lines[self._last_call :]
        if self._last_call and not any(line.endswith(":") for line in between):
            head = f"@part{self._last_call}(ptr %frame, ptr %fixed, i64 %point)"
            first = f"define internal void {head} noinline nounwind {FLUSH_FLOAT32} {{"
            self.definitions[head] = "\n".join([first, *between, "  ret void\n}"])
            self.lines[self._last_call :] = [f"  call void {head}", *[""] * (len(between) - 1)]

    def write_step(self) -> str:
        """Gives the name of whether the point is done."""
        self.names = {}
        for node in self.always:
            self._next_operation()
            self.compute(node)
            for position in self._carried.get(node, ()):
                self._next_operation()
                self.store(self.typed(self.program.carry[position]), position)
        for when, nodes in self.occasional.items():
            self._when(when, nodes)
        self._next_operation()
        done, last = self.lane_bits(self.value(self.program.done)), []
        for node in self._carried_after(None):  # some are old entries, so all are read first
            self._next_operation()
            last.append(self.typed(node))
        for typed, position in zip(last, self._carried[None], strict=True):
            self.store(typed, position)
        return done

    def write_subroutine(self, number: int, subroutine: Subroutine) -> None:
        head = f"define internal void @subroutine{number}(ptr %frame)"
        self.write(f"{head} noinline nounwind {FLUSH_FLOAT32} {{\nentry:")
        body = [node for node in ordered(subroutine.body) if node.op != "argument"]
        self._plan([Operation(node.args, node) for node in body])
        for node in body:
            self._next_operation()
            self.compute(node)
            if node in self.returned:
                self.store(self.typed(node), self.returned[node])
        self.write("  ret void\n}")

    def _when(self, when: Node, nodes: list[Node]) -> None:
        self._next_operation()
        name, met = f"when{when.index}", self.lane_bits(self.value(when))
        self.write(f"  br i1 {met}, label %{name}, label %{name}.end, !prof {SELDOM}\n{name}:")
        outside = dict(self.names)
        for node in nodes:
            self._next_operation()
            self.compute(node)
        for number, log in enumerate(self.program.logs):
            if log.when is when:
                self._log(f"log{number}", log)
        self.write(f"  br label %{name}.end\n{name}.end:")
        self._keep_only(outside)

    def _keep_only(self, names: dict[Node, str]) -> None:
        """After a branch, what it has loaded is gone."""
        self.names = {node: name for node, name in names.items() if self.names.get(node) == name}

    def _log(self, name: str, log: LogWrite) -> None:
        self._next_operation()
        self.write(f"  %{name}.slot = bitcast {self.typed(log.slot)} to {self.float}")
        self.find_log_row(name, "%point", otherwise=f"%{name}.end")
        outside = dict(self.names)
        for position, node in enumerate(log.values):
            parts = [node, *log.lows[position : position + 1]]
            for _ in parts:
                self._next_operation()
            values = [self.value(part) for part in parts if part is node or not part.is_exactly(0)]
            self.write_cell(
                self.cell(f"%{name}", len(log.values), f"%{name}.row", position), values
            )
        self.write(f"  br label %{name}.end\n{name}.end:")
        self._keep_only(outside)

    def last_log(self, rows: int, size: int) -> str:
        first = self.cell(f"%log{len(self.program.logs) - 1}", rows * size, "%point", 0)
        return self.assign(
            f"bitcast i64 {self.assign(f'ptrtoint ptr {first} to i64')} to <1 x i64>"
        )

    def cell(self, table: str, size: int, row: str, position: int) -> str:
        return self.assign(
            f"getelementptr [{size} x double], ptr {table}, i64 {row}, i64 {position}"
        )

    def fixed(self, node: Node) -> str:
        part, position = divmod(node.detail, self.program.sizes.fixed)
        return self.read_cell(self.cell("%fixed", self.program.sizes.fixed, "%point", position))[
            part
        ]

    def read_cell(self, cell: str, raw: str | None = None) -> list[str]:
        """A cell's value, or its high and low parts. Where `raw` holds, it has their bits."""
        if not self.program.single:
            return [self.assign(f"load {self.vector('float')}, ptr {cell}")]
        bits = self.assign(f"load i64, ptr {cell}")
        parts = list(conversions.split(self.assign, bits))
        for i, shift in enumerate((32, 0) if raw else ()):
            half = self.assign(f"trunc i64 {self.assign(f'lshr i64 {bits}, {shift}')} to i32")
            half = self.assign(f"bitcast i32 {half} to float")
            parts[i] = self.assign(f"select i1 {raw}, float {half}, float {parts[i]}")
        return [self.assign(f"bitcast float {part} to <1 x float>") for part in parts]

    def write_cell(self, cell: str, parts: list[str], whole: str | None = None) -> None:
        """Unless `whole` holds, a pair keeps its bits, so that a launch's end rounds nothing."""
        if not self.program.single:
            self.write(f"  store {self.vector('float')} {parts[0]}, ptr {cell}")
            return
        floats = [self.assign(f"bitcast <1 x float> {part} to float") for part in parts]
        bits = conversions.joined(self.assign, floats[0], floats[1] if floats[1:] else None)
        if whole:
            halves = [self.assign(f"bitcast float {part} to i32") for part in floats]
            top, *rest = (self.assign(f"zext i32 {half} to i64") for half in halves)
            raw = self.assign(f"or i64 {self.assign(f'shl i64 {top}, 32')}, {[*rest, 0][0]}")
            bits = self.assign(f"select i1 {whole}, i64 {bits}, i64 {raw}")
        self.write(f"  store i64 {bits}, ptr {cell}")


def _reads(node: Node) -> tuple[Node, ...]:
    """A call and its results pass through the frame."""
    return () if node.op in ("call", "result") else node.args


def _is_carried(node: Node) -> bool:
    return node.op == "input" and node.varying
