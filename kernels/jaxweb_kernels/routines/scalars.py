"""A routine's elementwise operations, which round as those of a step do."""

from collections.abc import Callable
from functools import cache, reduce
from typing import Any

from jaxweb_kernels.graph import Graph, needed_by
from jaxweb_kernels.instructions import Writer
from jaxweb_kernels.lowering.arithmetic import ELEMENTWISE
from jaxweb_kernels.passes.optimise import optimise
from jaxweb_kernels.routines.assembly import Assembly, literal, type_of

_INSTRUCTIONS = {
    "double": {
        **{name: f"f{name}" for name in ("add", "sub", "mul", "div")},
        **{name: f"fcmp o{name}" for name in ("lt", "le", "gt", "ge", "eq")},
        "ne": "fcmp une",
    },
    "i64": {
        **{name: name for name in ("add", "sub", "mul", "and", "or")},
        **{name: f"icmp s{name}" for name in ("lt", "le", "gt", "ge")},
        **{"eq": "icmp eq", "ne": "icmp ne", "div": "sdiv", "rem": "srem"},
    },
    "i1": {"and": "and", "or": "or", "min": "and", "max": "or", "eq": "icmp eq", "ne": "xor"},
}
_INTRINSICS = {"abs": "fabs", "floor": "floor", "ceil": "ceil", "sqrt": "sqrt", "round": "rint"}
_CALLED = ("exp", "exp2", "expm1", "log", "log1p", "sin", "cos")
_CONVERSIONS = {("i1", "double"): "uitofp", ("i1", "i64"): "zext", ("i64", "double"): "sitofp"}


def select(code: Assembly, type: str, condition: str, if_true: str, if_false: str) -> str:
    return code.assign(f"select i1 {condition}, {type} {if_true}, {type} {if_false}")


def binary(code: Assembly, name: str, type: str, a: str, b: str) -> str:
    if name in _INSTRUCTIONS[type]:
        return code.assign(f"{_INSTRUCTIONS[type][name]} {type} {a}, {b}")
    winner = select(code, type, binary(code, {"max": "gt", "min": "lt"}[name], type, a, b), a, b)
    return (
        winner if type == "i64" else select(code, type, binary(code, "ne", type, a, a), a, winner)
    )


def scalar_rule(code: Assembly, equation: Any) -> Callable[..., str] | None:
    """From the names of the operands to that of the result, if the operation is elementwise."""
    name, params = equation.primitive.name, equation.params
    type = type_of(equation.invars[-1].aval.dtype) if equation.invars else "double"
    if name in _INSTRUCTIONS[type] or name in ("max", "min"):
        return lambda a, b: binary(code, name, type, a, b)
    if name == "select_n":
        return lambda condition, no, yes: select(code, type, condition, yes, no)
    if name == "convert_element_type":
        return lambda x: _converted(code, x, type, type_of(params["new_dtype"]))
    if name == "not":
        return lambda x: code.assign(f"xor i1 {x}, true")
    if name == "neg":
        return lambda x: code.assign(f"fneg double {x}" if type == "double" else f"sub i64 0, {x}")
    if name == "sign" and type == "i64":
        return lambda x: binary(code, "min", type, binary(code, "max", type, x, "-1"), "1")
    if name == "clamp":
        return lambda low, x, high: binary(
            code, "min", type, binary(code, "max", type, low, x), high
        )
    if name in ("square", "integer_pow") and (power := params.get("y", 2)) > 0:
        return lambda x: reduce(lambda a, b: binary(code, "mul", type, a, b), [x] * power)
    if name == "is_finite":
        infinity = literal(float("inf"), type)
        return lambda x: binary(code, "lt", type, _intrinsic(code, "fabs", x), infinity)
    if name in _INTRINSICS and type == "double":
        return lambda x: _intrinsic(code, _INTRINSICS[name], x)
    if name in _CALLED:
        code.definitions |= _elementary(name)
        return lambda x: code.assign(f"call double @elementary.{name}(double {x})")
    return None


def _intrinsic(code: Assembly, name: str, x: str) -> str:
    code.definitions[f"llvm.{name}"] = f"declare double @llvm.{name}.f64(double)"
    return code.assign(f"call double @llvm.{name}.f64(double {x})")


def _converted(code: Assembly, x: str, source: str, target: str) -> str:
    if source == target:
        return x
    if target == "i1":
        return binary(code, "ne", source, x, literal(0, source))
    if (source, target) in _CONVERSIONS:
        return code.assign(f"{_CONVERSIONS[source, target]} {source} {x} to {target}")
    fits = binary(code, "lt", source, _intrinsic(code, "fabs", x), literal(2.0**62, source))
    return code.assign(f"fptosi double {select(code, source, fits, x, '0.0')} to i64")


@cache
def _elementary(name: str) -> dict[str, str]:
    (result,) = optimise([ELEMENTWISE[name](Graph().input(0, varying=True))])
    writer = Writer(1)
    for node in needed_by([result]):
        if node.op == "input":
            writer.names[node] = writer.assign("bitcast double %x to <1 x double>")
        elif not node.is_constant:
            writer.compute(node)
    writer.write(f"ret double {writer.assign(f'bitcast {writer.typed(result)} to double')}")
    head = f"define internal double @elementary.{name}(double %x) noinline {{\nentry:"
    return writer.definitions | {f"elementary.{name}": "\n".join([head, *writer.lines, "}"])}
