"""Finds a model by its catalogue name or in a user's file."""

import codecs
import hashlib
import linecache
import os
import re
import sys
import types
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from importlib.util import decode_source
from pathlib import Path
from typing import Any

from jaxweb.errors import InputError, brief, unknown_name
from jaxweb.jax_setup import standard_jax, use_float64
from jaxweb.models.catalogue import CATALOGUE, FAMILIES
from jaxweb.models.definition import Model
from jaxweb.models.tracing import explained
from jaxweb.notices import notice
from jaxweb.texts import decode

ModelLike = Model | str | os.PathLike[str]

_XPPAUT = (".ode", ".dis", ".dif")


@standard_jax()
def load_model(
    source: ModelLike,
    *,
    positive: bool | str | Iterable[str] | None = None,
    forcing_period: float | str | None = None,
    angles: str | Iterable[str] | Mapping[str, float] | None = None,
    set_name: str | None = None,
) -> Model:
    """The model with a catalogue name, or in a file.

    Parameters
    ----------
    source
        A catalogue name, "web.ode", "web.py" or "web.py:name". Loading a Python file runs it, as
        importing it would. An XPPAUT file is only read.
    positive, forcing_period, angles
        Those of `model`, for a file that does not state them.
    set_name
        The `set` block of an XPPAUT file whose values replace the file's own.

    Returns
    -------
    Model
        A model that is given is returned, with any of these changes.

    Notes
    -----
    docs/references.md has the sources of the catalogue's models.

    Examples
    --------
    >>> list(jw.load_model("lorenz").params)
    ['sigma', 'rho', 'beta']
    """
    use_float64()
    if set_name is not None and not str(source).lower().endswith(_XPPAUT):
        raise InputError("set_name picks a set block of an XPPAUT file, whose name ends in .ode.")
    if isinstance(source, Model):
        return source.marked(positive, forcing_period, angles)
    loaded = _found(source, set_name).marked(positive, forcing_period, angles)
    if loaded.language == "ode" and positive is None:
        _suggest_positive(loaded)
    return loaded


def _suggest_positive(model: Model) -> None:
    from jaxweb.models.xpp import invariant_faces

    if names := invariant_faces(model):
        every = len(names) == len(model.states)
        notice(
            f"in {model.name}, {'every state' if every else 'each of ' + ', '.join(names)} stays "
            f"at 0 once there. For populations, --positive{'' if every else ' ' + ','.join(names)}"
            " (positive= of load_model) keeps tiny densities exact and tells which survive."
        )


def _found(source: object, set_name: str | None) -> Model:
    if not isinstance(source, str | os.PathLike):
        advice = " Decorate the function with @jaxweb.model(...)." if callable(source) else ""
        raise InputError(f"Expected a model, a name or a file, not {brief(source)}.{advice}")
    text = os.fspath(source)
    if known := from_catalogue(text):
        return known
    if file := re.fullmatch(r"(.*\.py)(?::(.*))?", text, re.IGNORECASE | re.DOTALL):
        return _from_file(Path(file[1]).expanduser(), file[2])
    if text.lower().endswith(_XPPAUT):
        from jaxweb.models.xpp import read_ode  # other models need not wait for the parser

        return read_ode(Path(text).expanduser(), set_name)
    if os.path.isfile(text):
        raise InputError(f"Cannot read a model from {text!r}: a model file ends in .py or .ode.")
    raise unknown_name("model", text, CATALOGUE)


def from_catalogue(name: str) -> Model | None:
    if (sized := re.fullmatch(r"(\w+)\((\d{1,9})\)", name)) and sized[1] in FAMILIES:
        return FAMILIES[sized[1]](int(sized[2]))
    return CATALOGUE.get(name)


def load_function(path: str, name: str) -> Callable[..., Any]:
    """A function from a user's file, such as a section."""
    functions = {k: v for k, v in vars(_run(Path(path).expanduser())).items() if callable(v)}
    if name not in functions:
        raise unknown_name(f"function in {path}:", name, functions)
    return functions[name]


def _from_file(path: Path, wanted: str | None) -> Model:
    namespace = vars(_run(path))
    models = {name: value for name, value in namespace.items() if isinstance(value, Model)}
    if wanted is not None:
        models = {**{model.name: model for model in models.values()}, **models}
        if wanted not in models:
            raise unknown_name(f"model in {path.name}:", wanted, models)
        return models[wanted]
    defined = {
        name: model for name, model in models.items() if model not in CATALOGUE.values()
    } or models
    if not defined:
        raise InputError(f"{path} defines no model. Decorate a function with @jaxweb.model(...).")
    if len(set(defined.values())) > 1:
        raise InputError(
            f"{path} defines several models ({', '.join(defined)}). "
            f"Name one, as in {path}:{min(defined)}."
        )
    return next(iter(defined.values()))


def _run(path: Path) -> types.ModuleType:
    try:
        content = path.read_bytes()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"Cannot read the model file {str(path)!r}: {reason}.") from None
    module = types.ModuleType(
        "jaxweb_model_" + hashlib.sha256(bytes(path.resolve())).hexdigest()[:12]
    )
    module.__file__ = str(path)
    sys.modules[module.__name__] = module  # dataclasses look their module up
    folder = str(path.resolve().parent)
    sys.path.insert(0, folder)  # as for a script, so that it can import the files beside it
    try:
        with explained(f"The model file {path.name}"):
            text = _source(content, path.name)
            linecache.cache[str(path)] = (len(text), None, text.splitlines(True), str(path))
            exec(compile(text, str(path), "exec"), vars(module))
    finally:
        sys.path.remove(folder)
    return module


def _source(content: bytes, name: str) -> str:
    """Python's rules first, then the encodings that Windows editors save in."""
    if not content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        with suppress(SyntaxError, UnicodeDecodeError):
            return decode_source(content)
    return decode(content, name).text
