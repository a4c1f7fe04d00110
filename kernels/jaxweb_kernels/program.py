"""A traced step, ready for any target."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import NDArray

from jaxweb_kernels.formats import SINGLE
from jaxweb_kernels.graph import MAX_NODES, Graph, Node, needed_by
from jaxweb_kernels.lowering.jaxprs import inputs, lower
from jaxweb_kernels.passes.optimise import optimise
from jaxweb_kernels.passes.scheduling import ordered
from jaxweb_kernels.passes.single import in_single
from jaxweb_kernels.subroutines import Subroutine, subroutines_in, with_bodies

Floats = NDArray[np.float64]
LogRows = Sequence[int | Floats]

# step(carry, fixed) -> (carry, done, [(when, slot, values), ...])
Step = Callable[
    [jax.Array, jax.Array],
    tuple[jax.Array, jax.Array, Sequence[tuple[jax.Array, jax.Array, jax.Array]]],
]


class LogWrite(NamedTuple):
    """Where `when` holds, `values` go to row `slot` of the point's log, if it has such a row."""

    when: Node
    slot: Node
    values: list[Node]
    lows: Sequence[Node] = ()  # in float32, the values' low parts

    @property
    def nodes(self) -> list[Node]:
        return [self.slot, *self.values, *self.lows]


class Sizes(NamedTuple):
    """The lengths of a point's rows."""

    carry: int
    fixed: int
    logs: list[int]

    def check(self, carry: Floats, fixed: Floats, logs: Sequence[Floats] | None = None) -> None:
        if logs is not None and [log.shape[2] for log in logs] != self.logs:
            raise ValueError(f"logs with rows of {self.logs} expected")
        if (carry.shape, fixed.shape) != ((len(carry), self.carry), (len(carry), self.fixed)):
            raise ValueError(f"rows of {self[:2]} expected, not {carry.shape} and {fixed.shape}")

    def arrays(
        self, carry: Floats, fixed: Floats, log_rows: LogRows
    ) -> tuple[Floats, Floats, list[Floats]]:
        """What machine code works on: a copy of `carry`, `fixed`, and the logs."""
        carry = np.array(carry, dtype=np.float64, order="C")
        fixed = np.ascontiguousarray(fixed, dtype=np.float64)
        self.check(carry, fixed)
        return carry, fixed, first_logs(len(carry), log_rows, self.logs)


def first_logs(points: int, log_rows: LogRows, sizes: Sequence[int]) -> list[Floats]:
    """Each has so many rows of NaN, or is an array that an earlier run has written to."""
    return [
        np.ascontiguousarray(rows)
        if isinstance(rows, np.ndarray)
        else np.full((points, rows, size), np.nan)
        for rows, size in zip(log_rows, sizes, strict=True)
    ]


@dataclass(frozen=True)
class Program:
    """One step of one point, as machine operations on scalars.

    A point is two float64 vectors: `carry`, which each step replaces until `done`, and `fixed`.
    In float32 each is followed by low parts: of the entries in `paired`, and of all that are fixed.
    """

    carry: list[Node]
    done: Node
    logs: list[LogWrite]
    fixed_size: int
    paired: Sequence[int] = ()

    @property
    def single(self) -> bool:
        return self.done.graph.format is SINGLE

    @property
    def sizes(self) -> Sizes:
        rows = len(self.carry) - len(self.paired), self.fixed_size // (1 + self.single)
        return Sizes(*rows, [len(log.values) for log in self.logs])

    @cached_property
    def recalls(self) -> bool:
        """Whether it reads its last log."""
        return any(node.op == "recall" for node in needed_by(self.outputs()))

    @cached_property
    def subroutines(self) -> list[Subroutine]:
        return subroutines_in(needed_by(self.outputs()))

    @cached_property
    def operations(self) -> int:
        """In a step, with a subroutine's at each call."""
        always = self.schedule()[0]
        return len(always) + sum(len(node.detail.body) for node in always if node.op == "call")

    @cached_property
    def length(self) -> int:
        """The operations that are written out."""
        return len(with_bodies(self.outputs()))

    def outputs(self) -> list[Node]:
        logged = [node for log in self.logs for node in (log.when, *log.nodes)]
        return [*self.carry, self.done, *logged]

    def hoisting(self) -> tuple[list[Node], list[Node]]:
        """The nodes that depend on `fixed` alone, and those of them that a step reads."""
        nodes = [node for node in needed_by(self.outputs()) if not node.is_constant]
        read = {*self.outputs(), *(arg for node in nodes if node.varying for arg in node.args)}
        per_point = [node for node in nodes if not node.varying]
        return per_point, [node for node in per_point if node in read]

    def schedule(self) -> tuple[list[Node], dict[Node, list[Node]]]:
        """The varying nodes of every step, and by condition those that only its logs need."""
        conditions = dict.fromkeys(log.when for log in self.logs)
        logged = {
            when: needed_by(n for log in self.logs if log.when is when for n in log.nodes)
            for when in conditions
        }
        uses = Counter(node for nodes in logged.values() for node in nodes)
        # Inputs are read before the step overwrites them.
        shared = [node for node, count in uses.items() if count > 1 or node.op == "input"]
        always = needed_by([*self.carry, self.done, *conditions, *shared])
        done = set(always)
        # A later call would overwrite them.
        always += [
            node
            for node in uses
            if node.op == "result" and node.args[0] in done and node not in done
        ]
        done.update(always)
        occasional = {
            when: ordered([node for node in nodes if node.varying and node not in done])
            for when, nodes in logged.items()
        }
        return ordered([node for node in always if node.varying]), occasional


def trace(
    step: Step, carry_size: int, fixed_size: int, limit: int = MAX_NODES, single: bool = False
) -> Program:
    """Trace and optimise `step`, in float32 if `single`, or raise `Unsupported`."""
    shapes = [jax.ShapeDtypeStruct((size,), np.float64) for size in (carry_size, fixed_size)]
    graph = Graph(limit)
    old, fixed = inputs(graph, carry_size, varying=True), inputs(graph, fixed_size, varying=False)
    arrays = lower(graph, jax.make_jaxpr(step)(*shapes), [old, fixed])
    outputs = [node for array in arrays for node in array.flat]

    def shaped(nodes: Iterable[Node]) -> list[list[Node]]:
        remaining = iter(nodes)
        return [[next(remaining) for _ in array.flat] for array in arrays]

    paired: list[int] = []
    lows: list[list[Node]] = [[] for _ in arrays]
    if single:
        paired = [i for i, node in enumerate(arrays[0]) if node.kind != "single"]
        places = {old[i]: place for place, i in enumerate(paired, carry_size)}
        pairs = in_single(outputs, places | {n: i for i, n in enumerate(fixed, fixed_size)})
        highs, lows = shaped(pair.high for pair in pairs), shaped(pair.tail for pair in pairs)
    else:
        highs = shaped(optimise(outputs))
    logs = [
        LogWrite(highs[i][0], highs[i + 1][0], highs[i + 2], lows[i + 2])
        for i in range(2, len(arrays), 3)
    ]
    carry = highs[0] + [lows[0][i] for i in paired]
    return Program(carry, highs[1][0], logs, fixed_size * (1 + single), paired)
