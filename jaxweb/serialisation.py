"""Equilibria, orbits and curves as JSON values and as tables."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxweb.models import Model

# Properties that say more about a result than its fields do.
_DERIVED = (
    "params",
    "state",
    "value",
    "period",
    "mean",
    "minimum",
    "maximum",
    "limit",
    "error",
    "ratios",
    "elasticities",
)


def plain(value: object, parts: tuple[str, ...] = ()) -> Any:
    """A complex number becomes [real part, imaginary part], or a mapping from `parts` to those."""
    if isinstance(value, xr.Dataset):
        return plain(value.to_dict(data="list"), parts)
    if isinstance(value, Model):
        return value.name
    if isinstance(value, xr.DataArray | pd.DataFrame):
        values = value.values if isinstance(value, xr.DataArray) else value.to_dict("list")
        return plain(values, parts)
    if dataclasses.is_dataclass(value):
        names = [f.name for f in dataclasses.fields(value) if not f.name.startswith("_")]
        names += [name for name in _DERIVED if hasattr(value, name)]
        return {name: plain(getattr(value, name), parts) for name in names}
    if isinstance(value, Mapping):
        return {key: plain(item, parts) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist(), parts)
    if isinstance(value, list | tuple):
        return [plain(item, parts) for item in value]
    if isinstance(value, complex):
        pair = [value.real, value.imag]
        return dict(zip(parts, pair, strict=True)) if parts else pair
    return value


def flat_table(data: xr.Dataset, along: str) -> pd.DataFrame:
    """A row for each place along a dimension, and a column for each real number there."""
    columns: dict[str, Any] = {along: data[along].values} if along in data.coords else {}
    for name, array in data.data_vars.items():
        if along not in array.dims:
            continue
        other = [dim for dim in array.dims if dim != along]
        rows, parts = array.transpose(*other, along).values, {}
        for index in np.ndindex(rows.shape[:-1]):
            places = zip(other, index, strict=True)
            labels = [data[dim].values[i] if dim in data.coords else 1 + i for dim, i in places]
            parts["_".join(map(str, [name, *labels]))] = rows[index]
        for title, values in parts.items():
            split = {f"{title}_re": values.real, f"{title}_im": values.imag}
            columns |= split if np.iscomplexobj(values) else {title: values}
    return pd.DataFrame(columns)


def curves_table(curves: Sequence[xr.Dataset]) -> pd.DataFrame:
    tables = []
    for number, curve in enumerate(curves):
        table = flat_table(curve, "point")
        for name, value in (
            ("(kind)", curve.attrs.get("kind", curve.solution)),
            ("(curve)", number),
        ):
            table.insert(0, name, value)
        tables.append(table)
    return pd.concat(tables) if tables else pd.DataFrame(columns=["(curve)", "(kind)"])
