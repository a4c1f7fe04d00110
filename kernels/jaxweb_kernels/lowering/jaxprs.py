"""From a jaxpr to a scalar graph: arrays become arrays of nodes, and most calls are inlined."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal

from jaxweb_kernels import log_reading, random_words
from jaxweb_kernels.errors import TooLarge, Unsupported
from jaxweb_kernels.graph import Graph, Kind, Node
from jaxweb_kernels.lowering import arithmetic, indexing
from jaxweb_kernels.lowering.arrays import (
    ARRAY_RULES,
    REDUCTIONS,
    Nodes,
    dot_general,
    each,
    linked,
    reduction,
)
from jaxweb_kernels.lowering.complexes import as_complex
from jaxweb_kernels.lowering.convolution import CONVOLUTION_RULES
from jaxweb_kernels.lowering.matrices import MATRIX_RULES
from jaxweb_kernels.lowering.sorting import SORTING_RULES
from jaxweb_kernels.lowering.tables import (
    LARGE,
    Table,
    Value,
    as_nodes,
    constant,
    entry,
    known_values,
)
from jaxweb_kernels.subroutines import SHARED, SPARSE, SPARSE_SHARED, Subroutine

MAX_UNROLLED = 1000

_WORTH_A_CALL = 400  # operations, and at least so many for each value that is passed:
_PER_VALUE = 4

CALLS = frozenset(
    {"jit", "pjit", "closed_call", "core_call", "remat2", "custom_jvp_call", "custom_vjp_call"}
)
HIGH_LEVEL = "call_hi_primitive"  # newer JAX keeps searchsorted and the like whole
_RULES: dict[str, Callable[..., Any]] = {
    **CONVOLUTION_RULES,
    **MATRIX_RULES,
    **SORTING_RULES,
    "dot_general": lambda graph, params, *pair: dot_general(
        graph, params, *(each(arithmetic.as_float, x) for x in pair)
    ),
    "dynamic_update_slice": lambda *operands: indexing.dynamic_update_slice(*operands),
    "pad": lambda graph, params, array, fill: indexing.padded(
        array, fill.item(), params["padding_config"]
    ),
}


def inputs(graph: Graph, count: int, *, varying: bool) -> Nodes:
    return np.array([graph.input(i, varying=varying) for i in range(count)], dtype=object)


def lower(
    graph: Graph, jaxpr: ClosedJaxpr, operands: Sequence[Nodes], unknown: Node | None = None
) -> list[Nodes]:
    """The outputs of `jaxpr`, closed or not, as nodes of `graph`.

    If given, `unknown` stands for the results of whatever cannot be lowered.
    """
    return [as_nodes(graph, value) for value in _Lowering(graph, unknown).call(jaxpr, operands)]


class _Lowering:
    def __init__(self, graph: Graph, unknown: Node | None) -> None:
        self.graph, self.unknown, self.skips_zeros = graph, unknown, False
        self.folded: dict[tuple[Any, ...], list[Value]] = {}
        self.shared: dict[tuple[Any, ...], tuple[list[Node], list[Nodes], Subroutine]] = {}

    def call(self, jaxpr: Any, operands: Sequence[Value]) -> list[Value]:
        body = getattr(jaxpr, "jaxpr", jaxpr)
        consts = [constant(self.graph, const) for const in getattr(jaxpr, "consts", ())]
        values = dict(zip([*body.constvars, *body.invars], [*consts, *operands], strict=True))

        def read(atom: Any) -> Value:
            return constant(self.graph, atom.val) if isinstance(atom, Literal) else values[atom]

        for equation in live_equations(body):
            results = self._results(equation, [read(atom) for atom in equation.invars])
            values.update(zip(equation.outvars, results, strict=True))
        return [read(atom) for atom in body.outvars]

    def _results(self, equation: Any, operands: list[Value]) -> list[Value]:
        avals = [variable.aval for variable in equation.outvars]
        large = any(part.size > LARGE for part in (*operands, *avals))
        try:
            if large and (shortcut := self._on_tables(equation, operands)):
                return shortcut
            results = self._equation(equation, operands)
            listed = results if isinstance(results, list) else [results]
            return [_typed(equation, *pair) for pair in zip(avals, listed, strict=True)]
        except TooLarge:
            raise
        except Unsupported:
            if shortcut := self._folded(equation, operands):
                return shortcut
            if self.unknown is None:
                raise
            return [np.full(aval.shape, self.unknown, object) for aval in avals]

    def _folded(self, equation: Any, operands: list[Value]) -> list[Value] | None:
        """JAX's own results for an operation on constants."""
        if equation.effects or "callback" in equation.params:
            return None
        arrays = []
        for operand, atom in zip(operands, equation.invars, strict=True):
            if (values := known_values(operand)) is None:
                return None
            arrays.append(values.astype(atom.aval.dtype, copy=False))
        key = (id(equation), *(array.tobytes() for array in arrays))
        if key not in self.folded:
            with jax.core.eval_context():
                results = equation.primitive.bind(*arrays, **equation.params)
            listed = results if equation.primitive.multiple_results else [results]
            self.folded[key] = [constant(self.graph, result) for result in listed]
        return self.folded[key]

    def _on_tables(self, equation: Any, operands: list[Value]) -> list[Value] | None:
        """The results without a node for every entry, where that can be done."""
        name, aval = equation.primitive.name, equation.outvars[0].aval
        reads_little = name in indexing.READING_RULES and aval.size <= LARGE
        if reads_little or name in (*CALLS, HIGH_LEVEL, "scan", "cond"):
            return None
        if results := self._folded(equation, operands):
            return results
        if not all(isinstance(operand, Table) or operand.size == 1 for operand in operands):
            return None
        first = operands[0]
        if name in ("broadcast_in_dim", "squeeze") and first.size in (1, aval.size):
            return [Table(aval.shape, lambda at: entry(first, at if first.size > 1 else 0))]
        rule = arithmetic.scalar_rule(equation)
        if rule is None or _rounds(equation, aval) or {x.size for x in operands} - {1, aval.size}:
            return None
        return [
            Table(
                aval.shape, lambda at: rule(*(entry(x, at if x.size > 1 else 0) for x in operands))
            )
        ]

    def _equation(self, equation: Any, values: list[Value]) -> Any:
        graph, name, params = self.graph, equation.primitive.name, equation.params
        scalar = arithmetic.scalar_rule(equation)
        if name in CALLS and params.get("name") == SHARED:
            return self._shared(params["jaxpr"], values, captured=0)
        if name in CALLS and params.get("name") in (SPARSE, SPARSE_SHARED):
            return self._sparse(params["jaxpr"], values, params["name"] == SPARSE_SHARED)
        if name in CALLS and params.get("name") == random_words.PHILOX:
            words = [as_nodes(graph, value) for value in values]
            mixed = [
                random_words.lowered(*each) for each in zip(*(x.flat for x in words), strict=True)
            ]
            return np.array(mixed, object).T.reshape(4, *words[0].shape)
        if name in CALLS and params.get("name") == log_reading.RECALL:
            row, rows = (entry(value, 0) for value in values)
            return np.array(log_reading.lowered(row, rows, equation.outvars[0].aval.size), object)
        if name in CALLS and scalar is None:
            return self.call(params["jaxpr" if "jaxpr" in params else "call_jaxpr"], values)
        if name == HIGH_LEVEL:
            return self.call(expanded(equation), values)
        if name == "cond":
            return self._branch(params["branches"], values[0], values[1:])
        if name == "scan":
            return self._unroll(equation, values)
        if name == "custom_linear_solve":
            matvec, vecmat, solve, _ = lengths = params["const_lengths"]
            solve_operands = values[matvec + vecmat :][:solve] + values[sum(lengths) :]
            return self.call(params["jaxprs"].solve, solve_operands)
        if any(variable.aval.size > graph.limit for variable in equation.outvars):
            raise TooLarge(f"an array of {equation.outvars[0].aval.size:,} elements")
        if name in indexing.READING_RULES:
            rest = [as_nodes(graph, value) for value in values[1:]]
            return indexing.READING_RULES[name](graph, params, values[0], *rest)
        operands = [as_nodes(graph, value) for value in values]
        if scalar is not None:
            aval = equation.outvars[0].aval
            skips_zeros = self.skips_zeros or sum(n > 1 for n in aval.shape) > 1
            if name in ("mul", "div") and aval.dtype.kind == "f" and skips_zeros:
                scalar = linked(scalar, 2 if name == "mul" else 1)
            return each(scalar, *operands)
        if name in ARRAY_RULES:
            return ARRAY_RULES[name](params, *operands)
        if name in _RULES:
            return _RULES[name](graph, params, *operands)
        if name in REDUCTIONS:
            return reduction(graph, name, params, *operands)
        if name.startswith("scatter"):
            return indexing.scatter(graph, params, partial(self._combine, params), *operands)
        if name == "iota":
            return constant(graph, np.indices(params["shape"])[params["dimension"]])
        if name == "platform_index":
            return constant(graph, _cpu_branch(params["platforms"]))
        raise Unsupported(f"the operation '{name}'")

    def _sparse(self, jaxpr: ClosedJaxpr, values: list[Value], shared: bool) -> list[Value]:
        """JAX lists what a function captures before its argument."""
        before, self.skips_zeros = self.skips_zeros, True
        results = (
            self._shared(jaxpr, values, len(values) - 1) if shared else self.call(jaxpr, values)
        )
        self.skips_zeros = before
        return results

    def _shared(self, jaxpr: ClosedJaxpr, values: list[Value], captured: int) -> list[Value]:
        """The body is lowered once for the arrays that are `captured` or do not vary.

        A small one is inlined.
        """
        known = [isinstance(value, Table) and value.values is not None for value in values]
        arrays = {i: as_nodes(self.graph, x) for i, x in enumerate(values) if not known[i]}
        if any(node.kind == "complex" for array in arrays.values() for node in array.flat):
            return self.call(jaxpr, values)
        passed = {
            i: x for i, x in arrays.items() if i >= captured and any(n.varying for n in x.flat)
        }
        given = [node for array in passed.values() for node in array.flat]
        steady = [node for i in arrays.keys() - passed.keys() for node in arrays[i].flat]
        key = (id(jaxpr), *passed, *steady)
        if key not in self.shared:
            formals = {i: self._arguments(array) for i, array in passed.items()}
            results = self.call(jaxpr, [formals.get(i, value) for i, value in enumerate(values)])
            outputs = [as_nodes(self.graph, value) for value in results]
            arguments = [node for array in formals.values() for node in array.flat]
            self.shared[key] = arguments, outputs, Subroutine([n for x in outputs for n in x.flat])
        arguments, outputs, subroutine = self.shared[key]
        traffic = len(subroutine.arguments) + len(subroutine.results)
        if len(subroutine.body) < max(_WORTH_A_CALL, _PER_VALUE * traffic):
            return self.call(jaxpr, values)
        returned = iter(subroutine.called(dict(zip(arguments, given, strict=True))))
        return [each(lambda _: next(returned), array) for array in outputs]

    def _arguments(self, array: Nodes) -> Nodes:
        kinds = {node.kind for node in array.flat}
        kind: Kind = "single" if "single" in kinds else kinds.pop()
        return each(lambda _: self.graph.argument(kind), array)

    def _combine(self, params: Any, old: Any, update: Any) -> Any:
        if params["update_jaxpr"] is None:
            return update
        operands = [constant(self.graph, value) for value in params["update_consts"]]
        operands += [np.array(old, object), np.array(update, object)]
        return entry(self.call(params["update_jaxpr"], operands)[0], 0)

    def _branch(
        self, branches: Sequence[object], which: Value, operands: list[Value]
    ) -> list[Value]:
        if (known := known_values(which)) is not None:
            return self.call(branches[int(known)], operands)
        results = [self.call(branch, operands) for branch in branches]
        return [
            each(arithmetic.select_case, which, *(as_nodes(self.graph, x) for x in cases))
            for cases in zip(*results, strict=True)
        ]

    def _unroll(self, equation: JaxprEqn, operands: list[Value]) -> list[Value]:
        body, length = equation.params["jaxpr"], equation.params["length"]
        if not 0 < length <= MAX_UNROLLED:
            raise Unsupported(f"the operation 'scan' with {length:,} rounds")
        # JAX versions name these counts differently, but a scanned array always has an extra axis.
        inner = getattr(body, "jaxpr", body)
        unscanned = _same_rank(equation.invars, inner.invars)
        carried = _same_rank(equation.outvars, inner.outvars)
        fixed, carry = operands[: unscanned - carried], operands[unscanned - carried : unscanned]
        scanned = [as_nodes(self.graph, value) for value in operands[unscanned:]]
        order = slice(None, None, -1 if equation.params["reverse"] else 1)
        rounds = []
        for i in range(length)[order]:
            results = self.call(body, [*fixed, *carry, *(x[i, ...] for x in scanned)])
            carry = results[:carried]
            rounds.append([as_nodes(self.graph, value) for value in results[carried:]])
        return [*carry, *(np.stack(column) for column in zip(*rounds[order], strict=True))]


def expanded(equation: Any) -> Any:
    """The jaxpr that a high-level primitive stands for."""
    shapes = [jax.ShapeDtypeStruct(a.aval.shape, a.aval.dtype) for a in equation.invars]
    return jax.make_jaxpr(partial(equation.primitive.to_lojax, **equation.params))(*shapes)


def live_equations(body: Jaxpr) -> list[Any]:
    needed = {atom for atom in body.outvars if not isinstance(atom, Literal)}
    live = []
    for equation in reversed(body.eqns):
        if equation.effects or needed.intersection(equation.outvars):
            live.append(equation)
            needed.update(atom for atom in equation.invars if not isinstance(atom, Literal))
    return live[::-1]


def _rounds(equation: Any, aval: Any) -> bool:
    """Whether it casts a double to fewer bits. Other work on float32 data is done in float64."""
    if equation.primitive.name != "convert_element_type":
        return False
    doubles, whole = (np.float64, np.complex128), getattr(aval.dtype, "kind", "?") in "biu"
    return equation.invars[0].aval.dtype in doubles and not whole and aval.dtype not in doubles


def _typed(equation: JaxprEqn, aval: Any, result: Any) -> Value:
    if isinstance(result, Table):
        return result
    result = np.asarray(result, dtype=object)
    if _rounds(equation, aval) and not all(node.is_constant for node in result.flat):
        raise Unsupported(f"rounding to {aval.dtype}")
    return each(as_complex, result) if getattr(aval.dtype, "kind", "?") == "c" else result


def _cpu_branch(platforms: Sequence[Sequence[str] | None]) -> int:
    """A branch for no platform in particular comes last, if it is listed at all."""
    fitting = (i for i, names in enumerate(platforms) if names is None or "cpu" in names)
    return next(fitting, len(platforms))


def _same_rank(outer: Sequence[Any], inner: Sequence[Any]) -> int:
    return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outer, inner, strict=True))
