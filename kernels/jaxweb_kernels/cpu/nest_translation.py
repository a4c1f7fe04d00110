"""From the Python of a loop nest to LLVM's IR.

A nest may use `for` over a rising `range`, `if`, arithmetic, `abs`, `min`, `max`, `sqrt`, entries
of arrays, `a.shape[k]`, the numbers and plain functions of its module, and a last `return` of a
float. A variable keeps the type of its first value.

A slice as the last index, `a[i, j : j + LANES]`, is a vector. So is `a[i, :]`, if the last axis has
`LANES` entries. Vectors are values, never views. Indices are not checked, and must not be negative.
"""

import ast
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import ir

from jaxweb_kernels.errors import Unsupported

LANES = 8

Kind = tuple[Any, int, bool]  # the type of the entries, the rank, and whether it is in C order

_WHOLE, _REAL = ir.IntType(64), ir.DoubleType()
_VECTOR, _ADDRESS = ir.VectorType(_REAL, LANES), ir.IntType(8).as_pointer()
_TYPES = {int: _WHOLE, float: _REAL}
_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div"}
_DIVISIONS = {ast.FloorDiv: "udiv", ast.Mod: "urem"}
_COMPARISONS = {ast.Lt: "<", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
# In NumPy's C interface, an array has its data, rank and shape after Python's own header.
_DATA, _SHAPE = object.__basicsize__, object.__basicsize__ + 16


class _Array(NamedTuple):
    data: Any
    shape: list[Any]


def translated(function: Callable[..., Any], kinds: tuple[Kind, ...]) -> str:
    """The function `nest`, which takes the arrays as Python objects, since that costs least."""
    module = ir.Module()
    types = [_ADDRESS if rank else _TYPES[entry] for entry, rank, _ in kinds]
    outer = ir.Function(module, ir.FunctionType(_REAL, types), "nest")
    code = ir.IRBuilder(outer.append_basic_block())

    def read(address: Any, offset: int, kind: Any) -> Any:
        return code.load(code.bitcast(code.gep(address, [_WHOLE(offset)]), kind.as_pointer()))

    def opened(array: Any, entry: type, rank: int) -> _Array:
        shape = read(array, _SHAPE, _ADDRESS)
        extents = [read(shape, 8 * axis, _WHOLE) for axis in range(rank)]
        return _Array(read(array, _DATA, _TYPES[entry].as_pointer()), extents)

    arguments = [
        opened(argument, entry, rank) if rank else argument
        for argument, (entry, rank, _) in zip(outer.args, kinds, strict=True)
    ]
    code.ret(_call(code, function, arguments))
    return str(module)


def _call(code: ir.IRBuilder, function: Callable[..., Any], arguments: list[Any]) -> Any:
    """Each call has a function of its own, which tells LLVM that its arrays do not overlap."""
    flat = [x for a in arguments for x in ([a.data, *a.shape] if isinstance(a, _Array) else [a])]
    signature = ir.FunctionType(_REAL, [x.type for x in flat])
    callee = ir.Function(code.module, signature, code.module.get_unique_name("loops"))
    callee.linkage = "internal"
    (tree,) = ast.parse(inspect.getsource(function)).body
    assert isinstance(tree, ast.FunctionDef)
    body, given = _Body(callee, function.__globals__), iter(callee.args)
    for parameter, argument in zip(tree.args.args, arguments, strict=True):
        if isinstance(argument, _Array):
            body.arrays[parameter.arg] = _Array(next(given), [next(given) for _ in argument.shape])
            body.arrays[parameter.arg].data.add_attribute("noalias")
        else:
            body.store(ast.Name(parameter.arg), next(given))
    body.block(tree.body[ast.get_docstring(tree) is not None :])
    if not body.code.block.is_terminated:
        body.code.ret(_REAL(0))
    return code.call(callee, flat)


class _Body:
    """Variables live on the stack, from where LLVM moves them to registers."""

    def __init__(self, function: ir.Function, known: dict[str, Any]) -> None:
        self.code, self.known = ir.IRBuilder(function.append_basic_block()), known
        self.arrays: dict[str, _Array] = {}
        self.variables: dict[str, Any] = {}

    def block(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            match statement:
                case ast.Assign([ast.Tuple(targets)], ast.Tuple(values)):
                    for target, value in zip(targets, [*map(self.value, values)], strict=True):
                        self.store(target, value)
                case ast.Assign([target], value):
                    self.store(target, self.value(value))
                case ast.AugAssign(target, operator, value):
                    self.store(target, self.value(ast.BinOp(target, operator, value)))
                case ast.If(test, body, []):
                    with self.code.if_then(self.value(test)):
                        self.block(body)
                case ast.For(target, ast.Call(ast.Name("range"), limits), body):
                    self.loop(target, limits, body)
                case ast.Expr(ast.Call() as call):
                    self.value(call)
                case ast.Return(ast.expr() as value):
                    self.code.ret(self.value(value))
                case _:
                    raise Unsupported(ast.unparse(statement))

    def loop(self, target: Any, limits: list[ast.expr], body: list[ast.stmt]) -> None:
        start, stop = map(self.value, [ast.Constant(0), *limits[:2]][-2:])
        stride = limits[2] if len(limits) == 3 else ast.Constant(1)
        head, inside, after = (self.code.append_basic_block() for _ in range(3))
        self.store(target, start)
        self.code.branch(head)
        self.code.position_at_end(head)
        self.code.cbranch(self.code.icmp_signed("<", self.value(target), stop), inside, after)
        self.code.position_at_end(inside)
        self.block([*body, ast.AugAssign(target, ast.Add(), stride)])
        self.code.branch(head)
        self.code.position_at_end(after)

    def store(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Name) and target.id not in self.variables:
            with self.code.goto_entry_block():
                self.variables[target.id] = self.code.alloca(value.type)
        address = self.address(target)
        self.code.store(self.widened(value, address.type.pointee), address, align=8)

    def widened(self, value: Any, kind: Any) -> Any:
        """A whole number as a float, and a float as a vector, if that is the kind."""
        if value.type == _WHOLE and kind != _WHOLE:
            value = self.code.sitofp(value, _REAL)
        if value.type == _REAL and kind == _VECTOR:
            first = self.code.insert_element(_VECTOR(None), value, _WHOLE(0))
            zeros = ir.VectorType(ir.IntType(32), LANES)(None)
            value = self.code.shuffle_vector(first, first, zeros)
        return value

    def alike(self, *nodes: ast.expr) -> list[Any]:
        values = [*map(self.value, nodes)]
        kind = max((value.type for value in values), key=[_WHOLE, _REAL, _VECTOR].index)
        return [self.widened(value, kind) for value in values]

    def address(self, place: ast.expr) -> Any:
        match place:
            case ast.Name(name):
                return self.variables[name]
            case ast.Subscript(ast.Name(name), index):
                (data, shape), offset = self.arrays[name], _WHOLE(0)
                for entry, extent in zip(getattr(index, "elts", [index]), shape, strict=True):
                    first = getattr(entry, "lower", entry)
                    offset = self.code.mul(
                        offset, extent if first else _WHOLE(LANES), flags=["nsw"]
                    )
                    if first:
                        offset = self.code.add(offset, self.value(first), flags=["nsw"])
                address = self.code.gep(data, [offset], inbounds=True)
                sliced = isinstance(entry, ast.Slice)
                return self.code.bitcast(address, _VECTOR.as_pointer()) if sliced else address
        raise Unsupported(ast.unparse(place))

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(number):
                return _TYPES[type(number)](number)
            case ast.Name(name) if name in self.arrays:
                return self.arrays[name]
            case ast.Name(name) if name not in self.variables:
                return self.value(ast.Constant(self.known[name]))
            case ast.Subscript(ast.Attribute(ast.Name(name), "shape"), ast.Constant(int(axis))):
                return self.arrays[name].shape[axis]
            case ast.UnaryOp(ast.USub(), operand):
                return self.code.fneg(self.value(operand))
            case ast.BinOp(left, operator, right):
                return self.arithmetic(type(operator), *self.alike(left, right))
            case ast.Compare(left, [comparison], [right]):
                return self.compared(_COMPARISONS[type(comparison)], *self.alike(left, right))
            case ast.IfExp(test, first, second):  # both are evaluated
                return self.code.select(self.value(test), *self.alike(first, second))
            case ast.Call(ast.Name("min" | "max" as name), [left, right]):
                a, b = self.alike(left, right)
                return self.code.select(self.compared("<" if name == "min" else ">", b, a), b, a)
            case ast.Call(ast.Name("abs" | "sqrt" as name), [operand]):
                intrinsic = f"llvm.{name.replace('abs', 'fabs')}"
                function = self.code.module.declare_intrinsic(intrinsic, [_REAL])
                return self.code.call(function, [self.value(operand)])
            case ast.Call(ast.Name(name), arguments):
                return _call(self.code, self.known[name], [*map(self.value, arguments)])
        return self.code.load(self.address(node), align=8)

    def arithmetic(self, operator: Any, a: Any, b: Any) -> Any:
        if a.type != _WHOLE:
            return getattr(self.code, f"f{_OPERATORS[operator]}")(a, b, flags=["contract"])
        if operator in _DIVISIONS:
            return getattr(self.code, _DIVISIONS[operator])(a, b)
        return getattr(self.code, _OPERATORS[operator])(a, b, flags=["nsw"])

    def compared(self, comparison: str, a: Any, b: Any) -> Any:
        compare = self.code.icmp_signed if a.type == _WHOLE else self.code.fcmp_ordered
        return compare(comparison, a, b)
