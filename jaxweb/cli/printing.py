"""Results on stdout, as a table or as JSON."""

import json
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from jaxweb.tables import table

if TYPE_CHECKING:
    import xarray as xr


def print_table(columns: Mapping[str, Sequence[Any]], *, left: bool = False) -> None:
    print(table(columns, left=left))


def print_json(value: object) -> None:
    print(json.dumps(_strict(value)))


def _strict(value: object) -> Any:
    """JSON has no NaN and no infinity, so they become null."""
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_dictionary(result: "xr.Dataset") -> dict[str, object]:
    """The form that `xarray.Dataset.from_dict` reads."""
    return dict(result.to_dict(data="list"))


def point_columns(scan: "xr.Dataset") -> dict[str, list[object]]:
    """A row for each point, with the measures that fit in a table."""
    status = scan.status

    def flat(array: "xr.DataArray") -> list[Any]:
        values = array.broadcast_like(status).transpose(*status.dims).values.ravel().tolist()
        meanings = array.attrs.get("flag_meanings", "").split()
        return [meanings[value] for value in values] if meanings else values

    places = dict.fromkeys([*status.dims, *status.coords])
    columns = {str(name): flat(scan[name]) for name in places}
    for name in (
        "status",
        "regime",
        "period",
        "loops",
        "attractor",
        "kaplan_yorke",
        "sali",
        "floquet_status",
        "sensitivity_status",
    ):
        if name in scan:
            columns[name] = flat(scan[name])
    own = tuple(scan.attrs.get("observed", "").split())
    for name in map(str, scan.data_vars):
        array = scan[name]
        if array.dims == status.dims and any(name == n or name.startswith(f"{n}_") for n in own):
            columns[name] = flat(array)
    for i in range(scan.sizes.get("exponent", 0)):
        for name, title in (("lyapunov", "lyapunov"), ("lyapunov_error", "error")):
            columns[f"{title}_{i + 1}"] = flat(scan[name].isel(exponent=i, drop=True))
    for i in range(scan.sizes.get("mode", 0)):
        columns[f"floquet_{i + 1}"] = flat(scan.floquet.isel(mode=i, drop=True))
    states = list(scan["variable"].values)
    for name in scan["parameter"].values if "mean_derivative" in scan else ():
        for state in states:
            derivative = scan.mean_derivative.sel(parameter=name, variable=state, drop=True)
            columns[f"d({state})/d({name})"] = flat(derivative)
    if "survives" in scan:
        alive = zip(*(flat(scan.survives.sel(variable=s, drop=True)) for s in states), strict=True)
        columns["survives"] = [
            ",".join(s for s, a in zip(states, row, strict=True) if a) or "-" for row in alive
        ]
    shown = [name for name in ("state_min", "state_mean", "state_max") if name in scan]
    for name in shown or ([] if "lyapunov" in scan or "regime" in scan else ["final"]):
        for state in states:
            columns[f"{name.removeprefix('state_')}_{state}"] = flat(
                scan[name].sel(variable=state, drop=True)
            )
    return columns
