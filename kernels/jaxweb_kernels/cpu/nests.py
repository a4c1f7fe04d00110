"""Compiles loop nests that are written in plain Python, once for arrays of every size.

Linear algebra on many tiny matrices, each of which needs the last, spends its time in NumPy's
overhead, and JAX would compile it again for each mesh. A nest takes float64 arrays in C order that
do not overlap, and whole numbers. It may use `for` over `range`, `if`, arithmetic, `abs`, `max`,
`sqrt`, entries of arrays and `a.shape[k]`. Indices are not checked, and must not be negative.
"""

import ast
import ctypes
import inspect
from collections.abc import Callable
from functools import cache, wraps
from typing import Any

import llvmlite.binding as llvm
import numpy as np
from llvmlite import ir

from jaxweb_kernels.cpu.code import MachineCode
from jaxweb_kernels.errors import Unsupported
from jaxweb_kernels.processor import COMPILING, Processor, host

_WHOLE, _REAL = ir.IntType(64), ir.DoubleType()
_OPERATORS = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div", ast.FloorDiv: "udiv"}
_COMPARISONS = {ast.Lt: "<", ast.Gt: ">", ast.Eq: "==", ast.NotEq: "!="}


def nest(function: Callable[..., None]) -> Callable[..., None]:
    """It is compiled at its first call. The function itself stays as `__wrapped__`."""

    @cache
    def compiled(ranks: tuple[int, ...]) -> tuple[MachineCode, Callable[..., None]]:
        processor = _processor()
        code = MachineCode(lambda: (_optimised(function, ranks, processor), None), processor, None)
        types = [
            t
            for rank in ranks
            for t in [ctypes.c_void_p] * (rank > 0) + [ctypes.c_int64] * (rank or 1)
        ]
        return code, ctypes.CFUNCTYPE(None, *types)(code.address("nest"))

    @wraps(function)
    def call(*arguments: Any) -> None:
        ranks, values = [], []
        for argument in arguments:
            if isinstance(argument, np.ndarray):
                if argument.dtype != np.float64 or not argument.flags.c_contiguous:
                    raise TypeError("a nest takes float64 arrays in C order")
                values += [argument.ctypes.data, *argument.shape]
            else:
                values.append(argument)
            ranks.append(getattr(argument, "ndim", 0))
        compiled(tuple(ranks))[1](*values)

    return call


def _processor() -> Processor:
    try:
        return host()
    except Unsupported:
        return Processor(llvm.get_process_triple(), "", "", 1)


def _optimised(function: Callable[..., None], ranks: tuple[int, ...], processor: Processor) -> str:
    (tree,) = ast.parse(inspect.getsource(function)).body
    assert isinstance(tree, ast.FunctionDef)
    source = str(_Translation(tree, ranks).module)
    with COMPILING:
        machine, module = processor.machine(), processor.module(source)
        module.data_layout = str(machine.target_data)
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_unrolling = tuning.loop_interleaving = False  # the loops are short
        passes = llvm.create_pass_builder(machine, tuning)
        passes.getModulePassManager().run(module, passes)
        return str(module)


class _Translation:
    """Variables live on the stack, from where LLVM moves them to registers."""

    def __init__(self, tree: ast.FunctionDef, ranks: tuple[int, ...]) -> None:
        self.module = ir.Module()
        types = [
            t for rank in ranks for t in [_REAL.as_pointer()] * (rank > 0) + [_WHOLE] * (rank or 1)
        ]
        function = ir.Function(self.module, ir.FunctionType(ir.VoidType(), types), "nest")
        self.code = ir.IRBuilder(function.append_basic_block())
        self.arrays: dict[str, list[Any]] = {}
        self.variables: dict[str, Any] = {}
        given = iter(function.args)
        for argument, rank in zip(tree.args.args, ranks, strict=True):
            if rank:
                self.arrays[argument.arg] = [next(given) for _ in range(1 + rank)]
                self.arrays[argument.arg][0].add_attribute("noalias")
            else:
                self.store(ast.Name(argument.arg), next(given))
        self.block(tree.body[ast.get_docstring(tree) is not None :])
        self.code.ret_void()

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
                    self.loop(target, [self.value(limit) for limit in limits], body)
                case _:
                    raise Unsupported(ast.unparse(statement))

    def loop(self, target: ast.expr, limits: list[Any], body: list[ast.stmt]) -> None:
        start, stop = limits if len(limits) == 2 else (_WHOLE(0), *limits)
        head, inside, after = (self.code.append_basic_block() for _ in range(3))
        self.store(target, start)
        self.code.branch(head)
        self.code.position_at_end(head)
        self.code.cbranch(self.code.icmp_signed("<", self.value(target), stop), inside, after)
        self.code.position_at_end(inside)
        self.block([*body, ast.AugAssign(target, ast.Add(), ast.Constant(1))])  # type: ignore[arg-type]
        self.code.branch(head)
        self.code.position_at_end(after)

    def store(self, target: ast.expr, value: Any) -> None:
        if isinstance(target, ast.Name) and target.id not in self.variables:
            with self.code.goto_entry_block():
                self.variables[target.id] = self.code.alloca(value.type)
        self.code.store(value, self.address(target))

    def address(self, place: ast.expr) -> Any:
        match place:
            case ast.Name(name):
                return self.variables[name]
            case ast.Subscript(ast.Name(name), index):
                pointer, *shape = self.arrays[name]
                offset = _WHOLE(0)
                for entry, extent in zip(getattr(index, "elts", [index]), shape, strict=True):
                    offset = self.code.mul(offset, extent, flags=["nsw"])
                    offset = self.code.add(offset, self.value(entry), flags=["nsw"])
                return self.code.gep(pointer, [offset], inbounds=True)
        raise Unsupported(ast.unparse(place))

    def value(self, node: ast.expr) -> Any:
        match node:
            case ast.Constant(number):
                return (_WHOLE if isinstance(number, int) else _REAL)(number)
            case ast.Subscript(ast.Attribute(ast.Name(name), "shape"), ast.Constant(int(axis))):
                return self.arrays[name][1 + axis]
            case ast.UnaryOp(ast.USub(), operand):
                return self.code.fneg(self.value(operand))
            case ast.BinOp(left, operator, right):
                a, b, name = self.value(left), self.value(right), _OPERATORS[type(operator)]
                if a.type == _WHOLE:
                    return getattr(self.code, name)(a, b, flags=["nsw"] * (name != "udiv"))
                return getattr(self.code, f"f{name}")(a, b, flags=["contract"])
            case ast.Compare(left, [comparison], [right]):
                a, b = self.value(left), self.value(right)
                compare = self.code.icmp_signed if a.type == _WHOLE else self.code.fcmp_ordered
                return compare(_COMPARISONS[type(comparison)], a, b)
            case ast.Call(ast.Name("max"), [left, right]):
                a, b = self.value(left), self.value(right)
                return self.code.select(self.code.fcmp_ordered(">", b, a), b, a)
            case ast.Call(ast.Name("abs" | "sqrt" as name), [operand]):
                intrinsic = self.module.declare_intrinsic(
                    f"llvm.{name.replace('abs', 'fabs')}", [_REAL]
                )
                return self.code.call(intrinsic, [self.value(operand)])
        return self.code.load(self.address(node))
