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


def plain(value: Any) -> Any:
    """A complex number becomes [real part, imaginary part]."""
    if isinstance(value, xr.Dataset):
        return plain(value.to_dict(data="list"))
    if isinstance(value, Model):
        return value.name
    if isinstance(value, xr.DataArray | pd.DataFrame):
        return plain(value.values if isinstance(value, xr.DataArray) else value.to_dict("list"))
    if dataclasses.is_dataclass(value):
        names = [f.name for f in dataclasses.fields(value) if not f.name.startswith("_")]
        names += [name for name in _DERIVED if hasattr(value, name)]
        return {name: plain(getattr(value, name)) for name in names}
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return [value.real, value.imag] if isinstance(value, complex) else value


def flat_table(data: xr.Dataset, along: str) -> pd.DataFrame:
    """A row for each place along a dimension, and a column for each real number there."""
    columns: dict[str, Any] = {along: data[along].values} if along in data.coords else {}
    for name, array in data.data_vars.items():
        if along not in array.dims:
            continue
        other = [dim for dim in array.dims if dim != along]
        parts = {str(name): array.values}
        if other:
            labels = data[other[0]].values if other[0] in data.coords else 1 + data[other[0]].values
            rows = array.transpose(other[0], along).values
            parts = {f"{name}_{label}": row for label, row in zip(labels, rows, strict=True)}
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
