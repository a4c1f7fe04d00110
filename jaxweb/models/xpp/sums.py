"""Writes out a formula's sums, and finds what each shift refers to."""

import math
from collections.abc import Callable

from jaxweb.errors import InputError, brief
from jaxweb.models.xpp.formulas import INDEX, SHIFT, SUM, Operation

MAX_OPERATIONS = 200_000

Operations = list[Operation]


def too_large() -> InputError:
    return InputError(f"the model passes the limit of {MAX_OPERATIONS:,} operations")


class Unroller:
    """It keeps one count of operations for all of a file's formulas.

    `value` gives a formula's value at the file's parameters, or None if states or time enter it,
    and whether it is the same at all parameters. `neighbours` lists the names among which a shift
    from a name moves, either by a known or by a computed distance.
    """

    def __init__(
        self,
        value: Callable[[Operations], tuple[float | None, bool]],
        neighbours: Callable[[str, bool], list[str]],
    ) -> None:
        self._known, self._neighbours, self._left = value, neighbours, MAX_OPERATIONS
        self.bounded_by_parameters = False

    def __call__(self, operations: Operations, arguments: tuple[str, ...]) -> Operations:
        """`arguments` are those of the function whose formula this is."""
        self._arguments = arguments
        return self._written_out(operations, None)

    def _value(self, operations: Operations) -> tuple[float | None, bool]:
        local = any(symbol in self._arguments and not arity for symbol, arity, _ in operations)
        return (None, False) if local else self._known(operations)

    def _written_out(self, operations: Operations, index: float | None) -> Operations:
        stack: list[Operations] = []
        for operation in operations:
            operands = stack[len(stack) - operation.arity :]
            del stack[len(stack) - operation.arity :]
            if operation.symbol == SUM:
                if index is not None:
                    raise InputError("a sum cannot hold another, since there is only one i'")
                stack.append(self._sum(operands[0], operands[1], list(operation.body)))
            elif operation.symbol == SHIFT:
                stack.append(self._shift(*operands))
            elif operation.symbol == INDEX:
                if index is None:
                    raise InputError("i' means nothing outside a sum")
                stack.append([Operation(index)])
            else:
                stack.append(operands[0] if operands else [])
                for more in (*operands[1:], [operation]):
                    stack[-1] += more
        return stack[0]

    def _spend(self, count: int) -> None:
        self._left -= count
        if self._left < 0:
            raise too_large()

    def _sum(self, low: Operations, high: Operations, body: Operations) -> Operations:
        (first, low_fixed), (last, high_fixed) = self._value(low), self._value(high)
        if first is None or last is None or not math.isfinite(last - first):
            raise InputError("a sum's limits must follow from numbers and parameters")
        indices = range(int(first), int(last) + 1)
        fixed = low_fixed and high_fixed
        self.bounded_by_parameters |= not fixed
        each = len(body) + 1 + (0 if fixed else len(low) + len(high) + 2)
        self._spend(max(indices.stop - indices.start, 0) * each)
        total = [Operation(0.0)]
        for index in map(float, indices):
            total += self._written_out(body, index)
            if not fixed:
                total += [Operation(index), *low, *high, Operation("if within", 4)]
            total.append(Operation("+", 2))
        if not fixed:
            ends = Operation(float(indices.start)), Operation(float(indices.stop - 1))
            total += [*ends, *low, *high, Operation("if covered", 5)]
        return total

    def _shift(self, start: Operations, distance: Operations) -> Operations:
        if len(start) > 1 or isinstance(name := start[0].symbol, float):
            raise InputError("shift takes a name first, as in shift(u0,3)")
        steps, fixed = self._value(distance)
        names = self._neighbours(name, fixed)
        if steps is None or not fixed:
            self._spend(len(names))
            place = [*distance, Operation(float(names.index(name)))]
            return [*place, *map(Operation, names), Operation("pick from", len(names) + 2)]
        if not math.isfinite(steps) or not 0 <= (at := names.index(name) + int(steps)) < len(names):
            raise InputError(f"shift({brief(name)[1:-1]},{steps:g}) lies beyond the declared names")
        return [Operation(names[at])]
