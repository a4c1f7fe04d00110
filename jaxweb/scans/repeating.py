"""The model and the inputs of a finished scan or run, for further work on it."""

import json
from typing import Any
from weakref import WeakValueDictionary

import xarray as xr

from jaxweb.errors import InputError, brief
from jaxweb.models import Model
from jaxweb.models.loading import ModelLike, from_catalogue, load_model
from jaxweb.models.tracing import trace
from jaxweb.scans.inputs import ParamsLike, named_entries

_used: WeakValueDictionary[tuple[str, str], Model] = WeakValueDictionary()


def remember(model: Model, fingerprint: str) -> None:
    """So that work on a result in the same program need not name its model again."""
    _used[model.name, fingerprint] = model


def repeated_inputs(
    scan: xr.Dataset, model: ModelLike | None, params: ParamsLike | None = None
) -> tuple[Model, dict[str, Any], dict[str, float]]:
    """The model, the parameters and the initial values. An axis held at one value counts as set.

    A store is data: it can name a catalogue model, but never a file to run.
    """
    try:
        name, equations, status = str(scan.attrs["model"]), scan.attrs["equations"], scan["status"]
        fixed, tied, initial = (
            dict(json.loads(scan.attrs[k])) for k in ("params", "tied", "initial")
        )
    except (KeyError, ValueError, TypeError):
        raise InputError("This is not a result of scan: it lacks a scan's attributes.") from None
    fingerprint = str(scan.attrs.get("model_fingerprint"))
    loaded = _used.get((name, fingerprint)) or from_catalogue(name)
    loaded = loaded if model is None else load_model(model)
    same = loaded is not None and (
        trace(loaded).fingerprint == fingerprint
        or (bool(equations) and loaded.equations == equations)  # fingerprints vary with JAX
    )
    if loaded is None or (model is None and not same):
        raise InputError(
            f"The scan's model, {brief(name)}, is not in the catalogue. Name its file."
        )
    if not same:
        raise InputError(f"Model '{loaded.name}' is not the {brief(name)} that was scanned.")
    given = named_entries(loaded, "params", params, loaded.params)
    for parameter, tie in tied.items():
        if parameter not in given and tie not in loaded.params:
            raise InputError(
                f"The scan tied {brief(parameter)} by a function. Give it again in params."
            )
    for parameter in given.keys() - tied.keys():
        raise InputError(f"The scan has its own value of '{parameter}', so params cannot set it.")
    held = {str(n): c.item() for n, c in status.coords.items() if c.size == 1}
    fixed |= {n: value for n, value in held.items() if n in loaded.params}
    initial |= {n: value for n, value in held.items() if n in loaded.states}
    return loaded, {**fixed, **tied, **given}, initial
