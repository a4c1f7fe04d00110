"""Tells whether a stored scan is the one that is asked for, and names the difference if not."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray as xr

from jaxweb.errors import InputError, brief
from jaxweb.scans.inputs.tolerances import FIXED_ATOL
from jaxweb.scans.plans.layout import Layout

_DESCRIPTIVE = (
    "jaxweb_version",
    "format_version",
    "equations",
    "labels",
    "tied",
    "section",
    "set_name",
)
_ONE_KERNEL = ("cpu", "cuda")  # they do the same arithmetic, so either may finish the other's scan


def first_difference(stored: xr.Dataset, layout: Layout, *, strict: bool) -> str | None:
    """Unless `strict`, descriptions and the version of jaxweb may differ."""
    return next(_differences(stored, layout, () if strict else _DESCRIPTIVE), None)


def different_scan(path: Path, difference: str) -> InputError:
    return InputError(
        f"{path} holds a different scan: {difference}. Choose another path, or replace it with "
        "overwrite=True (--overwrite)."
    )


def _differences(stored: xr.Dataset, layout: Layout, ignored: tuple[str, ...]) -> Iterator[str]:
    dims = layout.arrays["status"].dims
    if stored.attrs.get("model") == layout.attrs["model"] and stored.status.dims != dims:
        yield f"it is over ({', '.join(map(str, stored.status.dims))}), not ({', '.join(dims)})"
    had_default = stored.attrs.get("atol") == FIXED_ATOL.get(str(stored.attrs.get("precision")))
    if stored.attrs["format_version"] == 1 and had_default and "atol_scaled" in layout.attrs:
        ignored += ("atol", "atol_scaled")
    for key in {**layout.attrs, **stored.attrs}:
        old, new = stored.attrs.get(key), layout.attrs.get(key)
        if old == new or key in ignored or (key == "engine" and {old, new} <= {*_ONE_KERNEL}):
            continue
        if key in ("early_stop", "average") and old is None:  # from before that option
            continue
        if key in ("params", "initial"):
            old, new = json.loads(old or "{}"), json.loads(new or "{}")
            for name in {**old, **new}:
                if old.get(name) != new.get(name):
                    there, here = (values.get(name, "not fixed") for values in (old, new))
                    yield f"'{name}' is {there} there and {here} here"
        elif key.endswith("_fingerprint"):
            yield f"the {key.removesuffix('_fingerprint')} function has changed"
        else:
            yield f"{key} is {brief(old)} there and {brief(new)} here"
    for name, coordinate in layout.coordinates.items():
        if name not in stored.coords or not np.array_equal(stored[name].values, coordinate.values):
            yield f"the values of '{name}' differ"
