"""Tells whether a stored scan is the one that is asked for, and names the difference if not."""

import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import xarray as xr

from jaxweb.errors import InputError, brief
from jaxweb.scans.inputs.grids import same_values
from jaxweb.scans.inputs.provenance import change_of
from jaxweb.scans.inputs.tolerances import FIXED_ATOL
from jaxweb.scans.plans.layout import Layout

_DESCRIPTIVE: tuple[str, ...] = (
    "jaxweb_version",
    "format_version",
    "equations",
    "labels",
    "tied",
    "section",
    "observe",
    "tied_times",
    "set_name",
)
_ONE_KERNEL = ("cpu", "cuda")  # they do the same arithmetic, so either may finish the other's scan


def first_difference(stored: xr.Dataset, layout: Layout, *, strict: bool) -> str | None:
    """Unless `strict`, descriptions and the version of jaxweb may differ."""
    axes = {str(name): coordinate.values for name, coordinate in stored.coords.items()}
    return next(differences(stored.attrs, stored.status.sizes, axes, layout, strict=strict), None)


def different_scan(path: Path, difference: str) -> InputError:
    return InputError(
        f"{path} holds a different scan: {difference}. Choose another path, or replace it with "
        "overwrite=True (--overwrite)."
    )


def differences(
    attrs: Mapping[Any, Any],
    sizes: Mapping[Any, int],
    axes: Mapping[str, object],
    layout: Layout,
    *,
    strict: bool,
) -> Iterator[str]:
    """From a stored scan's attributes, dimensions and coordinates."""
    dims, ignored = layout.arrays["status"].dims, () if strict else _DESCRIPTIVE
    if attrs.get("model") == layout.attrs["model"] and tuple(sizes) != dims:
        yield f"it is over ({', '.join(map(str, sizes))}), not ({', '.join(dims)})"
    had_default = attrs.get("atol") == FIXED_ATOL.get(str(attrs.get("precision")))
    if attrs["format_version"] == 1 and had_default and "atol_scaled" in layout.attrs:
        ignored += ("atol", "atol_scaled")
    for key in {**layout.attrs, **attrs}:
        old, new = attrs.get(key), layout.attrs.get(key)
        if (
            old == new
            or key in (*ignored, "step_bias")
            or (key == "engine" and {old, new} <= {*_ONE_KERNEL})
        ):
            continue
        if key in ("early_stop", "average") and old is None:  # from before that option
            continue
        if key == "early_stop" and attrs["format_version"] < 4:  # which found fewer switches
            continue
        if key in ("params", "initial"):
            old, new = json.loads(old or "{}"), json.loads(new or "{}")
            for name in {**old, **new}:
                if old.get(name) != new.get(name):
                    there, here = (values.get(name, "not fixed") for values in (old, new))
                    yield f"'{name}' is {there} there and {here} here"
        elif key.endswith("_fingerprint"):
            if change := change_of(what := key.removesuffix("_fingerprint"), attrs, layout.attrs):
                yield f"the {what.replace('observe', 'observed')} function has changed: {change}"
        elif not key.endswith("_signature"):
            yield f"{key} is {brief(old)} there and {brief(new)} here"
    for name, coordinate in layout.coordinates.items():
        there, length = axes.get(name), sizes.get(coordinate.dim, len(coordinate.values))
        if length != len(coordinate.values) or not same_values(there, coordinate.values):
            yield f"the values of '{name}' differ"
