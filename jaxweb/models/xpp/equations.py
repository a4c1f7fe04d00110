"""A file's formulas, with every name checked and put in the order in which they can be computed."""

import re
from collections import ChainMap
from collections.abc import Mapping, Sequence
from functools import cache, partial
from graphlib import CycleError, TopologicalSorter
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.errors import InputError, brief, unknown_name
from jaxweb.models.entries import Params
from jaxweb.models.xpp.arrays import FEWEST, Entries
from jaxweb.models.xpp.evaluation import BUILT_IN, Functions, constant, evaluate
from jaxweb.models.xpp.formulas import INDEX, SHIFT, SUM, Formula, Operation, parse_formula
from jaxweb.models.xpp.lines import at_line
from jaxweb.models.xpp.statements import Declaration, Statements, unsupported
from jaxweb.models.xpp.sums import MAX_OPERATIONS, Unroller, too_large

MAX_CALL_DEPTH = 50

_COMPUTED = ("fixed", "derived", "function")
_CONSTANTS = ("parameter", "number", "derived")


class Equations:
    """Formulas see each state of `wrapped` modulo its period."""

    def __init__(self, statements: Statements) -> None:
        self._declared = statements.declared
        self.states, self.params = statements.of_kind("state"), statements.of_kind("parameter")
        self.noise = statements.of_kind("noise")
        self.pasts = statements.of_kind("past")
        self.auxiliary = list(statements.auxiliary.values())
        self.numbers = {"pi": np.pi} | values_of(statements.of_kind("number"))
        self.defaults = values_of(self.params)
        self.wrapped: dict[str, float] = {}
        self.formulas: dict[Declaration, Formula] = {}
        self._uses: dict[Declaration, list[Declaration]] = {}
        computed = statements.of_kind("state", *_COMPUTED).values()
        for declared in (
            *computed,
            *self.auxiliary,
            *statements.of_events,
            *statements.lags.values(),
            *statements.histories.values(),
        ):
            with at_line(declared.line):
                self.formulas[declared] = parse_formula(declared.text)
        self._write_out_sums(statements)
        for declared in self.formulas:
            with at_line(declared.line):
                self._uses[declared] = self._used_by(declared)
        try:
            self._order = list(TopologicalSorter(self._computed_first()).static_order())
        except CycleError as error:
            circle = " -> ".join(declared.name for declared in error.args[1][::-1])
            raise InputError(
                f"line {error.args[1][0].line}: definitions go in a circle, {brief(circle)}"
            ) from None
        self._check_in_order()

    def _write_out_sums(self, statements: Statements) -> None:
        neighbours = cache(self._neighbours)
        self._steady = dict(self.numbers)
        self._at_defaults = {**self.numbers, **self.defaults}
        for key, declared in statements.of_kind("derived", "fixed").items():
            value, steady = self._value(self.formulas[declared].operations)
            if value is not None:
                self._at_defaults[key] = value
                self._steady |= {key: value} if steady else {}
        unroll = Unroller(self._value, neighbours)
        for declared, formula in self.formulas.items():
            if any(symbol in (SUM, SHIFT, INDEX) for symbol, _, _ in formula.operations):
                with at_line(declared.line):
                    operations = unroll(formula.operations, declared.arguments)
                self.formulas[declared] = formula._replace(operations=operations)
        if unroll.bounded_by_parameters:
            statements.remark(
                None,
                "a sum has the terms that the file's parameters give it. A run whose parameters "
                "ask for more ends with the status nan",
            )

    def _value(self, operations: list[Operation]) -> tuple[float | None, bool]:
        """At the file's parameters, if only they and numbers enter; and whether only numbers do."""
        names = {s for s, arity, _ in operations if isinstance(s, str) and not arity}
        calls = [(str(symbol), arity) for symbol, arity, _ in operations if arity]
        if not names <= self._at_defaults.keys() or any(
            BUILT_IN.get(s, (0,))[0] != n or f"{s}(" in self._declared for s, n in calls
        ):
            return None, False
        values = {name: np.float64(self._at_defaults[name]) for name in names}
        return float(evaluate(operations, values, {})), names <= self._steady.keys()

    def _neighbours(self, name: str, known_distance: bool) -> list[str]:
        """XPPAUT keeps the fixed quantities after the states, and constants in a list apart."""
        if (declaration := self._declared.get(name)) is None:
            raise unknown_name("name", name[:60], self._declared)
        declared = self._declared.items()
        if declaration.kind in _CONSTANTS:
            return [key for key, other in declared if other.kind in _CONSTANTS]
        fixed = [key for key, other in declared if other.kind == "fixed"]
        if known_distance:
            return [*self.states, *fixed]
        # All the fixed quantities would often include the one that is being defined.
        stem = re.sub(r"\d+$", "", name)
        return [*self.states] if name in self.states else [k for k in fixed if k.startswith(stem)]

    def _computed_first(self) -> dict[Declaration, list[Declaration]]:
        return {
            declared: [u for u in used if u.kind in _COMPUTED]
            for declared, used in self._uses.items()
        }

    def _used_by(self, declared: Declaration) -> list[Declaration]:
        """A function is listed once for each call."""
        used = []
        for symbol, arity, _ in self.formulas[declared].operations:
            if isinstance(symbol, float) or (not arity and symbol in declared.arguments):
                continue
            other = self._declared.get(symbol + "(" * bool(arity))
            if other is None and not (symbol in BUILT_IN if arity else symbol in ("t", "pi")):
                if not arity and self._declared.get(f"{symbol}(", declared).arguments == ("t",):
                    raise unsupported(f"Volterra equations, as in {symbol}(t)=...,")
                names = [
                    d.name for d in self._declared.values() if bool(d.arguments) == bool(arity)
                ]
                names += [name for name in BUILT_IN if arity and name.isalnum()]
                raise unknown_name("function" if arity else "name", symbol[:60], names)
            wanted = (
                len(other.arguments) * bool(arity) if other else BUILT_IN[symbol][0] if arity else 0
            )
            if wanted not in (arity, -1):
                raise InputError(f"{brief(symbol)} takes {wanted} arguments, not {arity}")
            used += [other] if other else [Declaration("time", "t", "", "")] * (symbol == "t")
        return used

    def _check_in_order(self) -> None:
        """Functions that call functions can multiply the work far beyond the size of the file."""
        cost: dict[Declaration, int] = {}
        depth: dict[Declaration, int] = {}
        total = 0
        self._varying: set[Declaration] = set()
        self._parametric: set[Declaration] = set()
        called = {other for used in self._uses.values() for other in used}
        for declared in self._order:
            calls = [other for other in self._uses[declared] if other.kind == "function"]
            cost[declared] = len(self.formulas[declared].operations) + sum(
                map(cost.__getitem__, calls)
            )
            if declared.table:
                cost[declared] = 4 * cost[declared] + 20  # at up to four nodes
            depth[declared] = 1 + max(map(depth.__getitem__, calls), default=0)
            total += cost[declared] * (declared.kind != "function")
            if any(
                u.kind in ("state", "time", "noise", "past") or u in self._varying
                for u in self._uses[declared]
            ):
                self._varying.add(declared)
            if any(u.kind == "parameter" or u in self._parametric for u in self._uses[declared]):
                self._parametric.add(declared)
            with at_line(declared.line):
                if max(total, cost[declared]) > MAX_OPERATIONS:
                    raise too_large()
                if depth[declared] > MAX_CALL_DEPTH:
                    raise InputError(f"calls are nested deeper than the limit of {MAX_CALL_DEPTH}")
                if declared.kind == "derived" and declared in self._varying:
                    raise InputError(
                        f"the derived parameter {declared.name} depends on a state or on t"
                    )
                if declared.table and declared in self._varying:
                    raise InputError(f"the table {declared.name} depends on a state")
                if declared.arguments == ("t",) and declared not in called and not declared.table:
                    raise unsupported(f"Volterra equations, as in {declared.name}(t)=...,")

    def varies(self, declared: Declaration) -> bool:
        """With the states or the time."""
        return declared in self._varying

    def reads(self, declared: Declaration, *kinds: str) -> bool:
        used = (each for user in (declared, *self._needed([declared])) for each in self._uses[user])
        return any(each.kind in kinds for each in used)

    def reads_parameters(self, declared: Declaration) -> bool:
        return declared in self._parametric

    def one(self, declared: Declaration, t: Array | float, y: Array | Floats, p: Params) -> Any:
        return self.computed([declared], t, y, p)[0]

    def computed(
        self, wanted: list[Declaration], t: Any, y: Any, p: Params, later: Sequence[Any] = ()
    ) -> list[Any]:
        """With `later` states, only the fixed quantities are computed from `y`."""
        now = {key: y[int(declared.text)] for key, declared in self.pasts.items()}
        values = now | self._constants(t, p) | self._seen(y)
        values |= {key: np.float64(v) for key, v in values.items() if isinstance(v, int | float)}
        functions: dict[str, Any] = {}
        for declared in self._needed(wanted):
            if declared.kind == "function":
                functions[declared.name.casefold()] = partial(
                    self._call, declared, values, functions
                )
            else:
                operations = self.formulas[declared].operations
                values[declared.name.casefold()] = evaluate(operations, values, functions)
        values |= self._seen(later) if later else {}
        return [
            evaluate(self.formulas[declared].operations, values, functions) for declared in wanted
        ]

    def rates(self, t: Array | float, y: Array | Floats, p: Params) -> Any:
        """The right-hand side. That of a large model is traced as arrays."""
        wanted = list(self.states.values())
        if len(wanted) < FEWEST or not isinstance(y, jax.Array) or y.ndim > 1:
            return self.computed(wanted, t, y, p)
        values = Entries(self._constants(t, p))
        periods = np.array([self.wrapped.get(key, 0.0) for key in self.states])
        folded = (
            jnp.where(periods > 0, y % np.where(periods > 0, periods, 1.0), y)
            if periods.any()
            else y
        )
        values.add(list(self.states), folded)
        functions: dict[str, Any] = {}
        depth: dict[Declaration, int] = {}
        stages: dict[int, dict[str, list[Operation]]] = {}
        for declared in self._needed(wanted):
            depth[declared] = 1 + max(
                (depth.get(used, 0) for used in self._uses[declared]), default=0
            )
            if declared.kind == "function":
                functions[declared.name.casefold()] = partial(
                    self._call, declared, values, functions
                )
            else:
                stage = stages.setdefault(depth[declared], {})
                stage[declared.name.casefold()] = self.formulas[declared].operations
        rates = {
            f"{key}'": self.formulas[declared].operations for key, declared in self.states.items()
        }
        for formulas in (*(stages[number] for number in sorted(stages)), rates):
            values.compute(formulas, functions)
        return values.gathered(list(rates))

    def _needed(self, wanted: list[Declaration]) -> list[Declaration]:
        """The fixed quantities and functions that these use, each after those that it uses."""
        needed: set[Declaration] = set()
        pending = list(wanted)
        while pending:
            fresh = {
                declared for declared in self._uses[pending.pop()] if declared.kind in _COMPUTED
            } - needed
            needed |= fresh
            pending += fresh
        return [declared for declared in self._order if declared in needed]

    def _constants(self, t: Array | float, p: Params) -> dict[str, object]:
        values = (
            self.numbers
            | {"t": t}
            | {key: p[declared.name] for key, declared in self.params.items()}
            | {key: getattr(p, declared.name, 0.0) for key, declared in self.noise.items()}
            | {
                key: p[x.arguments[0]][int(x.text)]
                for key, x in self.pasts.items()
                if x.arguments[0] in vars(p)
            }
        )
        return {k: np.float64(v) if isinstance(v, int | float) else v for k, v in values.items()}

    def _seen(self, y: Any) -> dict[str, Any]:
        states = dict(zip(self.states, y, strict=True))
        return states | {key: states[key] % period for key, period in self.wrapped.items()}

    def _call(
        self, declared: Declaration, values: Any, functions: Functions, *arguments: Any
    ) -> Any:
        def formula(*given: Any) -> Any:
            local = ChainMap(dict(zip(declared.arguments, given, strict=True)), values)
            return evaluate(self.formulas[declared].operations, local, functions)

        return declared.table.at(arguments[0], formula) if declared.table else formula(*arguments)


def values_of(
    declared: Mapping[str, Declaration], known: Mapping[str, float] | None = None
) -> dict[str, float]:
    values = {}
    for key, declaration in declared.items():
        with at_line(declaration.line):
            values[key] = constant(declaration.text, known)
    return values
