"""From a jaxpr to the body of a routine, with its branches and loops."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from jax.extend.core import Literal

from jaxweb_kernels.errors import Unsupported
from jaxweb_kernels.lowering.jaxprs import CALLS, HIGH_LEVEL, expanded, live_equations
from jaxweb_kernels.routines.arrays import ARRAY_RULES, stretched
from jaxweb_kernels.routines.assembly import Array, Assembly, filled, type_of
from jaxweb_kernels.routines.scalars import scalar_rule


def translate(code: Assembly, jaxpr: Any, operands: Sequence[Array]) -> list[Array]:
    """An array is computed where it is read, unless it is read twice."""
    body = getattr(jaxpr, "jaxpr", jaxpr)
    equations, values = live_equations(body), {}
    atoms = [*body.outvars, *(atom for equation in equations for atom in equation.invars)]
    uses = Counter(atom for atom in atoms if not isinstance(atom, Literal))

    def keep(variables: Sequence[Any], arrays: Sequence[Array]) -> None:
        for variable, array in zip(variables, arrays, strict=True):
            values[variable] = code.evaluated(array) if uses[variable] > 1 else array

    def read(atom: Any) -> Array:
        if isinstance(atom, Literal):
            return code.constant(atom.aval.dtype.type(atom.val))  # type: ignore[attr-defined]
        return values[atom]

    keep(body.constvars, [code.constant(value) for value in getattr(jaxpr, "consts", ())])
    keep(body.invars, operands)
    for equation in equations:
        keep(equation.outvars, _results(code, equation, [read(atom) for atom in equation.invars]))
    return [read(atom) for atom in body.outvars]


def _results(code: Assembly, equation: Any, operands: list[Array]) -> list[Array]:
    name, params, aval = equation.primitive.name, equation.params, equation.outvars[0].aval
    if name in CALLS:
        return translate(code, params["jaxpr" if "jaxpr" in params else "call_jaxpr"], operands)
    if name == HIGH_LEVEL:
        return translate(code, expanded(equation), operands)
    if name == "cond":
        return _branch(code, params["branches"], operands[0], operands[1:])
    if name == "while":
        return _loop(code, params, [code.evaluated(operand) for operand in operands])
    if name in ARRAY_RULES:
        arrays = ARRAY_RULES[name](code, params, aval.shape, *operands)
        return arrays if isinstance(arrays, list) else [arrays]
    if not (rule := scalar_rule(code, equation)):
        raise Unsupported(f"the operation '{name}' in a routine")
    parts = [stretched(code, operand, aval.shape) for operand in operands]
    result = Array(
        aval.shape, type_of(aval.dtype), lambda i: rule(*(x.at(i) for x in parts)), False
    )
    return [code.evaluated(result) if result.size == 1 else result]


def _handle(code: Assembly, array: Array) -> str:
    """What passes between blocks: a scalar's value, or an array's address."""
    if array.size == 1:
        return array.at((0,) * len(array.shape))
    return array.pointer or str(code.copied(array).pointer)


def _branch(code: Assembly, branches: Any, which: Array, operands: list[Array]) -> list[Array]:
    """The branches share their scratch space."""
    *labels, after = (code.label() for _ in range(len(branches) + 1))
    cases = " ".join(f"i64 {i}, label %{label}" for i, label in enumerate(labels[1:], 1))
    code.lines.append(f"switch i64 {which.at(())}, label %{labels[0]} [{cases}]")
    first, ends, incoming = code.used, [], []
    for label, branch in zip(labels, branches, strict=True):
        code.begin(label)
        code.used = first
        results = translate(code, branch, operands)
        handles = [_handle(code, result) for result in results]
        incoming.append([(handle, code.block) for handle in handles])
        ends.append(code.used)
        code.jump(after)
    code.begin(after)
    code.used, joined = max(ends), []
    for result, sources in zip(results, zip(*incoming, strict=True), strict=True):
        scalar = result.size == 1
        name = sources[0][0]
        if any(handle != name for handle, _ in sources):
            ways = ", ".join(f"[{handle}, %{block}]" for handle, block in sources)
            name = code.assign(f"phi {result.type if scalar else 'ptr'} {ways}")
        joined.append((filled if scalar else code.in_memory)(result.shape, result.type, name))
    return joined


def _loop(code: Assembly, params: Any, operands: list[Array]) -> list[Array]:
    tested, used = params["cond_nconsts"], params["cond_nconsts"] + params["body_nconsts"]
    carried = [code.copied(operand) for operand in operands[used:]]
    head, body, after = (code.label() for _ in range(3))
    code.jump(head)
    code.begin(head)
    (more,) = translate(code, params["cond_jaxpr"], [*operands[:tested], *carried])
    code.lines.append(f"br i1 {more.at(())}, label %{body}, label %{after}")
    code.begin(body)
    following = translate(code, params["body_jaxpr"], [*operands[tested:used], *carried])
    overwrite(code, carried, following)
    code.jump(head)
    code.begin(after)
    return carried


def overwrite(code: Assembly, targets: Sequence[Array], values: Sequence[Array]) -> None:
    """All at once, since the new values may read the old."""
    pairs = zip(targets, values, strict=True)
    changed = [(old, code.copied(new)) for old, new in pairs if new.pointer != old.pointer]
    for target, value in changed:
        code.store(value, str(target.pointer))
