"""The model and the inputs of a finished scan or run, for further work on it."""

import json
from collections.abc import Mapping
from contextlib import suppress
from typing import Any
from weakref import WeakValueDictionary

import xarray as xr

from jaxweb.errors import InputError, brief
from jaxweb.models import Model, signatures
from jaxweb.models.loading import ModelLike, from_catalogue, load_model
from jaxweb.models.tracing import trace
from jaxweb.scans.inputs.parameters import ParamsLike, named_entries

_used: WeakValueDictionary[tuple[str, str], Model] = WeakValueDictionary()


def remember(model: Model, fingerprint: str) -> None:
    """So that work on a result in the same program need not name its model again."""
    _used[model.name, fingerprint] = model


def identity(model: Model, fingerprint: str) -> dict[str, Any]:
    """The attributes by which a result's model is known again."""
    return {
        "model_fingerprint": fingerprint,
        "model_signature": signatures.model_signature(model, fingerprint),
        "equations": model.equations,
    }


def change_of(what: str, stored: Mapping[Any, Any], current: Mapping[str, object]) -> str | None:
    """How the model, the section or the ties have changed, from two sets of attributes.

    Another version of JAX gives another fingerprint, and then the signatures decide. Results from
    before format version 4 have none, and are known by their equations where those say all.
    """
    if stored.get(f"{what}_fingerprint") == current.get(f"{what}_fingerprint"):
        return None
    old, new = (attrs.get(f"{what}_signature") for attrs in (stored, current))
    same_text = current.get("equations") and stored.get("equations") == current["equations"]
    if old is None and what == "model" and same_text and json.loads(str(new))["equations_say_all"]:
        return None
    return signatures.difference(old, new)


def refuse_attractors(result: xr.Dataset) -> None:
    if getattr(result, "attrs", {}).get("result") == "attractors":
        raise InputError("This needs a result of scan, and was given one of attractors.")


def repeated_inputs(
    scan: xr.Dataset, model: ModelLike | None, params: ParamsLike | None = None
) -> tuple[Model, dict[str, Any], dict[str, Any]]:
    """The model, the parameters and the initial values. An axis held at one value counts as set.

    A store is data: it can name a catalogue model or hold .ode equations, but never code to run.
    """
    refuse_attractors(scan)
    try:
        name, equations, status = str(scan.attrs["model"]), scan.attrs["equations"], scan["status"]
        fixed, tied, initial = (
            dict(json.loads(scan.attrs[k])) for k in ("params", "tied", "initial")
        )
    except (KeyError, ValueError, TypeError):
        raise InputError("This is not a result of scan: it lacks a scan's attributes.") from None
    fingerprint = str(scan.attrs.get("model_fingerprint"))
    loaded = _used.get((name, fingerprint)) or from_catalogue(name)
    positive = str(scan.attrs.get("positive", "")).split()
    set_name = scan.attrs.get("set_name")
    if isinstance(model, Model):
        loaded = model
    elif model is not None:
        loaded = load_model(model, positive=False, set_name=set_name)
    elif scan.attrs.get("language") == "ode":
        from jaxweb.models.xpp import parse_ode

        if not loaded or loaded.language != "ode":
            loaded = parse_ode(str(equations), name, set_name)
    change = loaded and change_of("model", scan.attrs, identity(loaded, trace(loaded).fingerprint))
    if loaded is None or (change and model is None and loaded.equations != equations):
        raise InputError(
            f"The scan's model, {brief(name)}, is not in the catalogue. Name its file."
        )
    if change:
        raise InputError(
            f"Model '{loaded.name}' is not the {brief(name)} that was scanned: {change}."
        )
    angles = json.loads(scan.attrs.get("angles", "{}"))
    if list(loaded.positive) != positive or loaded.angles != angles:
        loaded = loaded.marked(positive, angles=angles)
    if loaded.forcing_period is None:
        loaded = loaded.marked(forcing_period=_forcing_period(scan))
    given = named_entries(loaded, "params", params, loaded.params)
    initial |= {state: tied.pop(state) for state in list(tied) if state in loaded.states}
    by_functions = [
        state for state, x in initial.items() if isinstance(x, str) and x not in loaded.params
    ]
    for what in [*by_functions, *json.loads(scan.attrs.get("tied_times", "{}"))]:
        raise InputError(
            f"The scan took {brief(what)} from a function of the parameters, and cannot be "
            "repeated from its result. Call scan again with that function."
        )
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


def _forcing_period(scan: xr.Dataset) -> float | str | None:
    """One that was given beside the model's file: a number, or the name of a scanned parameter."""
    low, _, high = str(scan.attrs.get("forcing_period")).partition(" to ")
    with suppress(ValueError):
        ends = float(low), float(high or low)
        spans = {str(n): (c.min(), c.max()) for n, c in scan.coords.items() if c.dtype == float}
        return next((name for name in spans if spans[name] == ends), None) if high else ends[0]
    return None
