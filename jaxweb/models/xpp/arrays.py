"""Computes formulas of one form together, as arrays.

A line like x[1..1000]'=a-x[j] has been written out. Traced one by one, its copies would cost the
compilers time and memory that grow far faster than their number.
"""

from collections import ChainMap
from collections.abc import Iterator, Mapping, MutableMapping, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.models.xpp.evaluation import Functions, evaluate
from jaxweb.models.xpp.formulas import Operation

FEWEST = 16  # formulas that are worth an array


class Entries(Mapping[str, Any]):
    """Values by name, of which some are entries of arrays and are taken out only if asked for."""

    def __init__(self, singles: MutableMapping[str, object]) -> None:
        self._singles = singles
        self._places: dict[str, tuple[Array, int]] = {}

    def __getitem__(self, name: str) -> Any:
        if name not in self._singles:
            array, place = self._places[name]
            self._singles[name] = array[place]
        return self._singles[name]

    def __iter__(self) -> Iterator[str]:
        return iter({**self._singles, **self._places})

    def __len__(self) -> int:
        return len(self._singles.keys() | self._places.keys())

    def add(self, names: Sequence[str], array: Array) -> None:
        self._places |= {name: (array, place) for place, name in enumerate(names)}

    def gathered(self, names: Sequence[str]) -> Array:
        parts: list[Array] = []
        starts: dict[Any, int] = {}
        places, length = [], 0
        for name in names:
            array, place = self._places.get(name, (None, 0))
            if (source := name if array is None else id(array)) not in starts:
                parts.append(jnp.reshape(self[name], 1) if array is None else array)
                starts[source], length = length, length + len(parts[-1])
            places.append(starts[source] + place)
        return jnp.concatenate(parts)[np.array(places)]

    def compute(self, formulas: Mapping[str, list[Operation]], functions: Functions) -> None:
        """Adds the values of these formulas, none of which reads another."""
        groups: dict[tuple[Any, ...], list[str]] = {}
        for name, operations in formulas.items():
            groups.setdefault(_form(operations), []).append(name)
        for names in groups.values():
            if len(names) < FEWEST:
                self._singles.update({n: evaluate(formulas[n], self, functions) for n in names})
            else:
                result = self._together([formulas[name] for name in names], functions)
                self.add(names, jnp.broadcast_to(result, len(names)))

    def _together(self, formulas: list[list[Operation]], functions: Functions) -> Any:
        """Where the formulas differ, their numbers or names make an array."""
        operations, arrays = [], {}
        for place, column in enumerate(zip(*formulas, strict=True)):
            symbols: list[Any] = [operation.symbol for operation in column]
            if len(set(symbols)) == 1:
                operations.append(column[0])
            else:
                numbers = isinstance(symbols[0], float)
                arrays[f"#{place}"] = np.array(symbols) if numbers else self.gathered(symbols)
                operations.append(Operation(f"#{place}"))
        return evaluate(operations, ChainMap(arrays, self), functions)  # type: ignore[arg-type]


def _form(operations: list[Operation]) -> tuple[Any, ...]:
    """Without its names and numbers, but for an exponent: a whole one is a product."""
    following = [*(operation.symbol for operation in operations[1:]), ""]
    return tuple(
        (symbol, arity) if arity or (after == "^" and isinstance(symbol, float)) else type(symbol)
        for (symbol, arity, _), after in zip(operations, following, strict=True)
    )
