"""A file's formulas, with every name checked and put in the order in which they can be computed."""

from collections import ChainMap
from collections.abc import Mapping
from functools import partial
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from jaxweb.errors import InputError, brief, unknown_name
from jaxweb.models.entries import Params
from jaxweb.models.xpp.evaluation import BUILT_IN, Functions, constant, evaluate
from jaxweb.models.xpp.formulas import Formula, parse_formula
from jaxweb.models.xpp.lines import at_line
from jaxweb.models.xpp.statements import Declaration, Statements, unsupported

MAX_OPERATIONS = 200_000
MAX_CALL_DEPTH = 50

_COMPUTED = ("fixed", "derived", "function")


class Equations:
    def __init__(self, statements: Statements) -> None:
        self._declared = statements.declared
        self.states, self.params = statements.of_kind("state"), statements.of_kind("parameter")
        self.auxiliary = list(statements.auxiliary.values())
        self.numbers = {"pi": np.pi} | values_of(statements.of_kind("number"))
        self.formulas: dict[Declaration, Formula] = {}
        self._uses: dict[Declaration, list[Declaration]] = {}
        for own in (*statements.of_kind("state", *_COMPUTED).values(), *self.auxiliary):
            with at_line(own.line):
                self.formulas[own] = parse_formula(own.text)
                self._uses[own] = self._used_by(own)
        try:
            self._order = list(TopologicalSorter(self._computed_first()).static_order())
        except CycleError as error:
            circle = " -> ".join(own.name for own in error.args[1][::-1])
            raise InputError(
                f"line {error.args[1][0].line}: definitions go in a circle, {brief(circle)}"
            ) from None
        self._check_in_order()

    def _computed_first(self) -> dict[Declaration, list[Declaration]]:
        return {own: [u for u in used if u.kind in _COMPUTED] for own, used in self._uses.items()}

    def _used_by(self, own: Declaration) -> list[Declaration]:
        """A function is listed once for each call."""
        used = []
        for symbol, arity in self.formulas[own].operations:
            if isinstance(symbol, float) or (not arity and symbol in own.arguments):
                continue
            other = self._declared.get(symbol + "(" * bool(arity))
            if other is None and not (symbol in BUILT_IN if arity else symbol in ("t", "pi")):
                if not arity and self._declared.get(f"{symbol}(", own).arguments == ("t",):
                    raise unsupported(f"Volterra equations, as in {symbol}(t)=...,")
                names = [
                    d.name for d in self._declared.values() if bool(d.arguments) == bool(arity)
                ]
                names += [name for name in BUILT_IN if arity and name.isalnum()]
                raise unknown_name("function" if arity else "name", symbol[:60], names)
            wanted = len(other.arguments) if other else BUILT_IN[symbol][0] if arity else 0
            if arity != wanted:
                raise InputError(f"{brief(symbol)} takes {wanted} arguments, not {arity}")
            used += [other] if other else [Declaration("time", "t", 0, "")] * (symbol == "t")
        return used

    def _check_in_order(self) -> None:
        """Functions that call functions can multiply the work far beyond the size of the file."""
        cost: dict[Declaration, int] = {}
        depth: dict[Declaration, int] = {}
        varying, total = set(), 0
        called = {other for used in self._uses.values() for other in used}
        for own in self._order:
            calls = [other for other in self._uses[own] if other.kind == "function"]
            cost[own] = len(self.formulas[own].operations) + sum(map(cost.__getitem__, calls))
            depth[own] = 1 + max(map(depth.__getitem__, calls), default=0)
            total += cost[own] * (own.kind != "function")
            if any(u.kind in ("state", "time") or u in varying for u in self._uses[own]):
                varying.add(own)
            with at_line(own.line):
                if max(total, cost[own]) > MAX_OPERATIONS:
                    raise InputError(f"the model passes the limit of {MAX_OPERATIONS:,} operations")
                if depth[own] > MAX_CALL_DEPTH:
                    raise InputError(f"calls are nested deeper than the limit of {MAX_CALL_DEPTH}")
                if own.kind == "derived" and own in varying:
                    raise InputError(f"the derived parameter {own.name} depends on a state or on t")
                if own.arguments == ("t",) and own not in called:
                    raise unsupported(f"Volterra equations, as in {own.name}(t)=...,")

    def computed(self, wanted: list[Declaration], t: Any, y: Any, p: Params) -> list[Any]:
        needed: set[Declaration] = set()
        pending = list(wanted)
        while pending:
            fresh = {own for own in self._uses[pending.pop()] if own.kind in _COMPUTED} - needed
            needed |= fresh
            pending += fresh
        values: dict[str, Any] = {name: np.float64(value) for name, value in self.numbers.items()}
        values |= {"t": t, **dict(zip(self.states, y, strict=True))}
        values |= {key: p[own.name] for key, own in self.params.items()}
        values |= {key: np.float64(v) for key, v in values.items() if isinstance(v, int | float)}
        functions: dict[str, Any] = {}
        for own in filter(needed.__contains__, self._order):
            if own.kind == "function":
                functions[own.name.casefold()] = partial(self._call, own, values, functions)
            else:
                values[own.name.casefold()] = evaluate(self.formulas[own], values, functions)
        return [evaluate(self.formulas[own], values, functions) for own in wanted]

    def _call(
        self, own: Declaration, values: dict[str, Any], functions: Functions, *arguments: Any
    ) -> Any:
        local = ChainMap(dict(zip(own.arguments, arguments, strict=True)), values)
        return evaluate(self.formulas[own], local, functions)


def values_of(
    declared: Mapping[str, Declaration], known: Mapping[str, float] | None = None
) -> dict[str, float]:
    values = {}
    for key, own in declared.items():
        with at_line(own.line):
            values[key] = constant(own.text, known)
    return values
