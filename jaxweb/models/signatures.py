"""Describes a user's function without JAX, whose traces change from version to version.

A signature holds a hash of the source of the function and of the user's functions that it calls,
the constants that they read, and two sums of its values at fixed trial points.
"""

import hashlib
import inspect
import json
from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.errors import brief
from jaxweb.models.definition import Model, source_of
from jaxweb.models.probing import probe_of
from jaxweb.models.tracing import is_library, trace

_TRIALS, _DEEPEST, _MOST_NAMED = 64, 12, 200
_ROUNDING = 1e-9  # in the sums of values, which differ between machines


def signature(*functions: Any, text: str = "", values: Floats | None = None, **facts: Any) -> str:
    """As JSON."""
    reader = _Reader([text], {})
    for function in functions:
        reader.read(getattr(function, "__name__", "function"), function, 0)
    named, rest = dict(list(reader.constants.items())[:_MOST_NAMED]), [*reader.constants.values()]
    code = _hashed([*reader.sources, *rest[_MOST_NAMED:]])
    return json.dumps({"code": code, "constants": named, "values": _sums(values), **facts})


def model_signature(model: Model, fingerprint: str) -> str:
    """The trial points follow from the model's size alone, as its defaults may be edited."""
    if model.as_written:
        own = json.loads(model_signature(model.driven, trace(model.driven).fingerprint))
        others = [
            *(each.time for each in model.noise.values()),
            *model.delays.values(),
            model.history,
        ]
        others = others * (model.language != "ode")  # whose equations say it all
        rest = json.loads(signature(*others, text=f"{own['code']} {model.calculus}"))
        constants = own["constants"] | rest["constants"]
        return json.dumps(own | {"code": rest["code"], "constants": constants})
    random = np.random.default_rng(0)
    states, params = (
        random.uniform(0.1, 1, (_TRIALS, len(names))) for names in (model.states, model.params)
    )
    times = 1000 * random.random(_TRIALS)
    values = probe_of(model, fingerprint).derivatives(times, states, params)
    facts: dict[str, Any] = {"values": values, "equations_say_all": _equations_say_all(model)}
    if model.language == "ode":
        return signature(text=model.equations, **facts)
    events = [part for event in model.events for part in (event.when, event.then, event.every)]
    directions = str([event.direction + 10 * event.stop for event in model.events])
    return signature(model.rhs, *events, text=directions + "map" * model.discrete, **facts)


def difference(stored: Any, current: Any) -> str | None:
    """In words, how two signatures differ. Nothing is known of one that is missing."""
    try:
        old, new = json.loads(stored), json.loads(current)
        for name, here in new["constants"].items():
            if (there := old["constants"].get(name, here)) != here:
                return f"its {name} was {brief(there)[1:-1]} and is {brief(here)[1:-1]}"
        if (old["code"], old["constants"].keys()) != (new["code"], new["constants"].keys()):
            return "its code differs"
        same = np.allclose(old["values"], new["values"], _ROUNDING, _ROUNDING)
    except (TypeError, ValueError, KeyError, AttributeError):
        return "its trace differs, as it may also under another version of JAX"
    return None if same else "its values differ"


def _equations_say_all(model: Model) -> bool:
    """Whether they are the model's whole source, and name nothing else of the user's."""
    if model.language == "ode" or str(getattr(model.rhs, "__module__", "")).startswith("jaxweb."):
        return True
    reader = _Reader([], {})
    reader.read("function", model.rhs, 0)
    return reader.sources == [model.equations] and not (reader.constants or model.events)


def _hashed(texts: list[str]) -> str:
    return hashlib.sha256("\n".join(texts).encode(errors="replace")).hexdigest()[:16]


def _sums(values: Floats | None) -> list[float]:
    """Of (trial, quantity). Each quantity counts alike, whatever its units."""
    if values is None or not values.size:
        return []
    values, random = np.where(np.isfinite(values), values, 0.0), np.random.default_rng(0)
    sizes = np.abs(values).mean(axis=0)
    sizes = np.where(sizes > 0, sizes, 1.0)
    shares = random.uniform(1, 2, values.shape) * values / sizes
    return [float(shares.sum()), float(random.uniform(1, 2, len(sizes)) @ np.log(sizes))]


class _Reader:
    """Follows the names that a function reads into the user's functions, modules and objects."""

    def __init__(self, sources: list[str], constants: dict[str, str]) -> None:
        self.sources, self.constants = sources, constants
        self._seen: dict[int, Any] = {}

    def read(self, name: str, value: object, depth: int, attributes: tuple[str, ...] = ()) -> None:
        if value is None or isinstance(value, str | bytes):
            return self._note(name, _hashed([repr(value)]))
        if hasattr(value, "dtype") or isinstance(value, int | float | complex):
            with suppress(TypeError, ValueError):
                return self._note(name, _number(np.asarray(value)))
        if id(value) in self._seen or depth > _DEEPEST:
            return None
        self._seen[id(value)] = value
        for part_name, part, names in self._parts(name, value, attributes):
            self.read(part_name, part, depth + 1, names)
        return None

    def _note(self, name: str, text: str) -> None:
        while self.constants.setdefault(name, text) != text:
            name += "'"

    def _parts(
        self, name: str, value: object, attributes: tuple[str, ...]
    ) -> list[tuple[Any, ...]]:
        if isinstance(value, FunctionType) and not is_library(value.__code__.co_filename):
            self.sources.append(source_of(value) or value.__code__.co_code.hex())
            return _read_by(value)
        if isinstance(value, Mapping | list | tuple):
            pairs = value.items() if isinstance(value, Mapping) else enumerate(value)
            return [(f"{name}[{key!r}]", part, ()) for key, part in pairs]
        if isinstance(value, partial):
            return [(name, (value.func, value.args, value.keywords), ())]
        if isinstance(value, Model):
            return [(name, (value.rhs, value.equations, dict(value.params)), ())]
        if isinstance(value, ModuleType):
            users = not is_library(getattr(value, "__file__", None) or "<frozen")
            read = [key for key in attributes if users and key in vars(value)]
            return [(f"{name}.{key}", vars(value)[key], attributes) for key in read]
        if callable(value) and is_library(
            _file_of(value)
        ):  # a decorator may hide a user's function
            inner = (getattr(value, key, None) for key in ("__wrapped__", "__func__", "__self__"))
            return [(name, part, attributes) for part in inner if part is not None]
        members = {
            **vars(value if isinstance(value, type) else type(value)),
            **getattr(value, "__dict__", {}),
        }
        return [
            (f"{name}.{key}", part, attributes)
            for key, part in members.items()
            if key == "__call__" or not key.startswith("__")
        ]


def _file_of(value: object) -> str:
    """Of a callable's class or function, where it has source."""
    with suppress(TypeError, OSError):
        return inspect.getfile(value if inspect.isclass(value) else type(value))
    return "<frozen"


def _read_by(function: FunctionType) -> list[tuple[Any, ...]]:
    names, known = tuple(_names(function.__code__)), function.__globals__
    parts = [(name, known[name], names) for name in names if name in known]
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # it is empty
            parts.append((name, cell.cell_contents, names))
    defaults = [*(function.__defaults__ or ()), *(function.__kwdefaults__ or {}).values()]
    return parts + [("default", value, names) for value in defaults]


def _names(code: CodeType) -> list[str]:
    inner = [
        name
        for constant in code.co_consts
        if isinstance(constant, CodeType)
        for name in _names(constant)
    ]
    return sorted({*code.co_names, *inner})


def _number(array: Any) -> str:
    """To 13 digits, since the last ones of a computed constant differ between machines."""
    weights = 1 + np.modf(np.sqrt(2.0) * np.arange(array.size))[0]
    with np.errstate(all="ignore"):
        total = complex((weights * array.ravel()).sum())
    text = f"{total.real:.13g}" + f"{total.imag:+.13g}i" * bool(total.imag)
    return f"an array of {array.size} with the weighted sum {text}" if array.ndim else text
