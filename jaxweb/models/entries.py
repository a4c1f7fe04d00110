"""Vectors and matrices among a model's states and parameters. Each entry has a name, as A[0,1]."""

import math
import re
import unicodedata
from collections.abc import Iterable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxweb.errors import InputError, brief, finite_number, unknown_name

MAX_ENTRIES = 100_000

Shapes = Mapping[str, tuple[int, ...]]

_ENTRY = re.compile(r"([\w ]+)\[(\d{1,9}(?:,\d{1,9})*)\]")


class _UnknownParameter(InputError, AttributeError):
    """Also an AttributeError, which `hasattr` and `copy` expect."""


@jax.tree_util.register_pytree_node_class
class Params:
    """The `p` of a right-hand side. A parameter is `p.name` or `p["name"]`.

    It may be given an array whole or entry by entry, and gives it either way.
    """

    def __init__(self, values: Mapping[str, object]) -> None:
        self.__dict__.update({plain(name): value for name, value in values.items()})

    def __getattr__(self, name: str) -> Any:
        known = vars(self)
        if (entry := _ENTRY.fullmatch(name)) and entry[1] in known:
            return known[entry[1]][_index(entry)]
        if entries := [other for other in known if other.startswith(f"{name}[")]:
            shape = tuple(
                np.max([_index(_ENTRY.fullmatch(other)) for other in entries], axis=0) + 1
            )
            return stacked([known[other] for other in entry_names(name, shape)], shape)
        raise _UnknownParameter(str(unknown_name("parameter", name, wholes(known))))

    def __getitem__(self, name: str) -> Any:
        if not isinstance(name, str):
            raise InputError("Parameters are read by name, as p.name, and cannot be unpacked.")
        return getattr(self, plain(name))

    def tree_flatten(self) -> tuple[tuple[object, ...], tuple[str, ...]]:
        return tuple(vars(self).values()), tuple(vars(self))

    @classmethod
    def tree_unflatten(cls, names: tuple[str, ...], values: Iterable[object]) -> "Params":
        return cls(dict(zip(names, values, strict=True)))


def plain(name: str) -> str:
    """A name as Python reads it in source code, where D₂ would be D2."""
    name = unicodedata.normalize("NFKC", name)
    head, bracket, index = name.partition("[")
    return head + bracket + index.replace(" ", "")


def _index(entry: Any) -> tuple[int, ...]:
    return tuple(map(int, entry[2].split(",")))


def entry_names(name: str, shape: tuple[int, ...]) -> list[str]:
    if not shape:
        return [name]
    return [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(shape)]


def wholes(names: Iterable[str]) -> list[str]:
    """The names, with each array's in place of its entries."""
    return list(dict.fromkeys(name.partition("[")[0] for name in names))


def stacked(entries: Any, shape: tuple[int, ...]) -> Any:
    """An array from its entries in C order. An entry's own axes, as over points, come last."""
    if isinstance(entries, list | tuple):
        traced = any(isinstance(entry, jax.Array) for entry in entries)
        xp: Any = jnp if traced else np
        entries = xp.stack(xp.broadcast_arrays(*entries))
    return entries.reshape(*shape, *entries.shape[1:])


def flattened_values(kind: str, given: Mapping[str, Any]) -> tuple[dict[str, float], Shapes]:
    """Each entry's value, and the shapes of the arrays."""
    values: dict[str, float] = {}
    shapes = {}
    for name, value in given.items():
        if isinstance(value, list | tuple) or getattr(value, "ndim", 0) > 0:
            array = real_array(f"The {kind} '{name}'", value)
            if not 0 < array.size <= MAX_ENTRIES:
                raise InputError(
                    f"The {kind} '{name}' has {array.size:,} entries, not 1 to {MAX_ENTRIES:,}."
                )
            shapes[name] = array.shape
            values |= dict(zip(entry_names(name, array.shape), array.ravel().tolist(), strict=True))
        else:
            values[name] = value
    return {n: finite_number(f"The {kind} '{n}'", value) for n, value in values.items()}, shapes


def real_array(what: str, given: object) -> Any:
    try:
        if (array := np.asarray(given)).dtype.kind not in "biuf":
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(f"{what} must be an array of real numbers, not {brief(given)}.") from None
    return array.astype(float, copy=False)


def spread(name: str, shape: tuple[int, ...], given: Any, *, leading: int = 0) -> dict[str, Any]:
    """An array's entries from one of its shape, or from a number for all.

    With a `leading` axis, it is a stack of such arrays, and each entry gets a column.
    """
    traced = isinstance(given, jax.core.Tracer)
    if isinstance(given, str) or callable(given):
        raise InputError(
            f"'{name}' is an array. Tie its entries, such as {entry_names(name, shape)[0]}."
        )
    array = given if traced else real_array(f"'{name}'", given)
    names = entry_names(name, shape)
    if not leading and not array.ndim:
        return dict.fromkeys(names, array[()])
    if array.shape[leading:] != shape:
        wanted = f"(points, {', '.join(map(str, shape))})" if leading else shape
        raise InputError(f"'{name}' needs the shape {wanted}, not {array.shape}.")
    columns = array.reshape(*array.shape[:leading], math.prod(shape)).T
    return dict(zip(names, columns, strict=True))
