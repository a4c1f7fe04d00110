"""LLVM IR for scalars, loops and arrays in memory."""

import math
import struct
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

Shape = tuple[int, ...]
Whole = int | str  # an index: known, or the name of an i64
Index = tuple[Whole, ...]

_TYPES = {"f": "double", "b": "i1", "i": "i64", "u": "i64"}


@dataclass(frozen=True)
class Array:
    """`at` writes the instructions that give one entry, and names it. So operations fuse.

    An array that lies in memory in C order, 8 bytes to an entry, has a `pointer`. It is `cheap` if
    reading an entry twice repeats no arithmetic.
    """

    shape: Shape
    type: str
    at: Callable[[Index], str]
    cheap: bool = True
    pointer: str | None = None

    @property
    def size(self) -> int:
        return math.prod(self.shape)


def type_of(dtype: Any) -> str:
    return _TYPES[np.dtype(dtype).kind]


def literal(value: Any, type: str) -> str:
    return f"0x{struct.pack('>d', float(value)).hex()}" if type == "double" else str(int(value))


def filled(shape: Shape, type: str, name: str) -> Array:
    return Array(shape, type, lambda index: name)


class Assembly:
    """The body of one function. Arrays are placed in `%scratch`, which needs `most` entries."""

    def __init__(self) -> None:
        self.lines, self.block = ["entry:"], "entry"
        self.definitions = {"copy_array": _COPY}
        self.used = self.most = 0

    def assign(self, instruction: str) -> str:
        name = f"%r{len(self.lines)}"
        self.lines.append(f"{name} = {instruction}")
        return name

    def label(self) -> str:
        self.lines.append("")
        return f"b{len(self.lines)}"

    def begin(self, label: str) -> None:
        self.lines.append(f"{label}:")
        self.block = label

    def jump(self, label: str) -> None:
        self.lines.append(f"br label %{label}")

    def add(self, a: Whole, b: Whole) -> Whole:
        if isinstance(a, int) and isinstance(b, int):
            return a + b
        return a if b == 0 else b if a == 0 else self.assign(f"add i64 {a}, {b}")

    def times(self, a: Whole, b: int) -> Whole:
        return a * b if isinstance(a, int) else a if b == 1 else self.assign(f"mul i64 {a}, {b}")

    def clamp(self, a: Whole, highest: int) -> Whole:
        for test, end in (("slt", 0), ("sgt", highest)):
            beyond = self.assign(f"icmp {test} i64 {a}, {end}")
            a = self.assign(f"select i1 {beyond}, i64 {end}, i64 {a}")
        return a

    def flat(self, index: Index, shape: Shape) -> Whole:
        total: Whole = 0
        for entry, extent in zip(index, shape, strict=True):
            total = self.add(self.times(total, extent), entry)
        return total

    def offset(self, pointer: str, by: Whole) -> str:
        return self.assign(f"getelementptr double, ptr {pointer}, i64 {by}") if by else pointer

    @contextmanager
    def repeated(self, types: Sequence[str], values: list[str]) -> Iterator[None]:
        """The head of a loop. `values` become its variables; the body sets their next values."""
        before, head, first = self.block, self.label(), values[:]
        self.jump(head)
        self.begin(head)
        place = len(self.lines)
        names = values[:] = [self.assign("") for _ in values]
        yield
        for i, (type, name, start) in enumerate(zip(types, names, first, strict=True)):
            incoming = f"[{start}, %{before}], [{values[i]}, %{self.block}]"
            self.lines[place + i] = f"{name} = phi {type} {incoming}"
        values[:] = [head, *names]

    def fold(
        self,
        shape: Shape,
        types: Sequence[str],
        values: Sequence[str],
        body: Callable[[Index, Sequence[str]], Sequence[str]],
    ) -> Sequence[str]:
        """Loops over a shape, in C order, that carry `values` through `body`."""
        if not shape:
            return body((), values)
        if 0 in shape:
            return values

        def inner(i: Whole, carried: Sequence[str]) -> Sequence[str]:
            return self.fold(
                shape[1:], types, carried, lambda rest, running: body((i, *rest), running)
            )

        if shape[0] == 1:
            return inner(0, values)
        variables = ["0", *values]
        with self.repeated(["i64", *types], variables):
            last = inner(variables[0], variables[1:])
            variables[:] = following, *_ = [self.assign(f"add i64 {variables[0]}, 1"), *last]
        more, after = self.assign(f"icmp ne i64 {following}, {shape[0]}"), self.label()
        self.lines.append(f"br i1 {more}, label %{variables[0]}, label %{after}")
        self.begin(after)
        return last

    def allocate(self, size: int) -> str:
        pointer = self.offset("%scratch", self.used)
        self.used += size
        self.most = max(self.most, self.used)
        return pointer

    def in_memory(self, shape: Shape, type: str, pointer: str) -> Array:
        def at(index: Index) -> str:
            return self.assign(f"load {type}, ptr {self.offset(pointer, self.flat(index, shape))}")

        return Array(shape, type, at, pointer=pointer)

    def store(
        self, array: Array, pointer: str, place: Callable[[Index], Whole] | None = None
    ) -> None:
        """`place` gives each entry's offset, which is by default that of C order."""
        if array.pointer and not place and array.size > 1:
            ends = f"ptr {pointer}, ptr {array.pointer}"
            self.lines.append(f"call void @copy_array({ends}, i64 {array.size})")
            return

        def put(index: Index, nothing: Sequence[str]) -> Sequence[str]:
            value = array.at(index)
            address = self.offset(pointer, place(index) if place else self.flat(index, array.shape))
            self.lines.append(f"store {array.type} {value}, ptr {address}")
            return nothing

        self.fold(array.shape, (), (), put)

    def copied(self, array: Array) -> Array:
        pointer = self.allocate(array.size)
        self.store(array, pointer)
        return self.in_memory(array.shape, array.type, pointer)

    def evaluated(self, array: Array) -> Array:
        """The same values, computed here and once."""
        if array.size == 1:
            return filled(array.shape, array.type, array.at((0,) * len(array.shape)))
        return array if array.cheap else self.copied(array)

    def constant(self, value: Any) -> Array:
        values = np.asarray(value)
        type = type_of(values.dtype)
        words = values.astype(float if type == "double" else np.int64).ravel().view(np.int64)
        if not len(words) or (words == words[0]).all():
            return filled(values.shape, type, literal(values.flat[0] if len(words) else 0, type))
        entries = f"[{len(words)} x i64] [{', '.join(f'i64 {word}' for word in words)}]"
        name = f"@table{len(self.definitions)}"
        definition = self.definitions.setdefault(entries, f"{name} = internal constant {entries}")
        return self.in_memory(values.shape, type, definition.partition(" ")[0])


# Four entries at a time, and then the rest: no pass of LLVM vectorises a routine.
_COPY = """define internal void @copy_array(ptr %to, ptr %from, i64 %count) noinline {
entry:
  br label %test
test:
  %i = phi i64 [0, %entry], [%after_four, %four], [%after_one, %one]
  %source = getelementptr double, ptr %from, i64 %i
  %target = getelementptr double, ptr %to, i64 %i
  %after_four = add i64 %i, 4
  %fits = icmp ule i64 %after_four, %count
  br i1 %fits, label %four, label %rest
four:
  %values = load <4 x double>, ptr %source, align 8
  store <4 x double> %values, ptr %target, align 8
  br label %test
rest:
  %more = icmp ult i64 %i, %count
  br i1 %more, label %one, label %exit
one:
  %value = load double, ptr %source
  store double %value, ptr %target
  %after_one = add i64 %i, 1
  br label %test
exit:
  ret void
}"""
