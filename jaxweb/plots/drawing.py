"""`plot`: picks the picture that suits a result, draws it and saves it."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxweb.errors import InputError, unknown_name, whole_number
from jaxweb.files import PICTURE_SUFFIXES, checked_file, writing
from jaxweb.plots import curves, fields, maps, style, trajectories
from jaxweb.plots.selection import view
from jaxweb.scans.reading import open_scan
from jaxweb.scans.variables import MEASURES
from jaxweb.stepping.status import Status

_OF_RUNS = {"series": trajectories.draw_series, "phase": trajectories.draw_phase_portrait}


def plot(
    result: xr.Dataset | str | os.PathLike[str],
    kind: str | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    at: Mapping[str, Any] | None = None,
    variable: str | Sequence[str] | None = None,
    title: str | None = None,
    dpi: int | None = None,
) -> Figure:
    """Draw a result of `scan` or `simulate`, or a stored scan.

    Parameters
    ----------
    kind
        For a scan: lyapunov, regime, survivors, period, loops, orbit, basins, attractors, or the
        name of any variable. For a run: series or phase. By default, what suits the result.
    out
        A .png, .pdf or .svg file to write.
    at
        Values at which to hold axes; the nearest point is taken. A map shows the first two free
        axes, and holds any others at their first value. `{"exponent": 1}` picks λ₂.
    variable
        The state to show, or for a run the states.
    dpi
        Of the file. By default 300, and 150 for a result of under 1,000 points or times.
    """
    path = None if out is None else checked_file(out, PICTURE_SUFFIXES)
    result = result if isinstance(result, xr.Dataset) else open_scan(result)
    if "status" not in result:
        raise InputError("plot needs a result of scan or simulate, with its status.")
    names = _states(result, variable)
    small = result.status.size * result.sizes.get("time", 1) < 1000
    dpi = (150 if small else 300) if dpi is None else whole_number("dpi", dpi, 20, 1200)
    with matplotlib.rc_context(style.RC):
        figure = Figure(figsize=(7.2, 5.6), layout="constrained")
        if "state" in result:
            if (kind := kind or "series") not in _OF_RUNS:
                raise unknown_name("kind of picture for a run", kind, _OF_RUNS)
            axes = _OF_RUNS[kind](figure, result, names)
            status = Status(int(result.status))
            caption = f"stopped, as {status.explanation}" if status else ""
        else:
            chosen = result if variable is None else result.sel(variable=names)
            axes, caption = _draw_scan(figure, chosen, kind or default_kind(result), at or {})
        model = str(result.attrs.get("model", ""))
        axes.set_title(": ".join(filter(None, [model, caption])) if title is None else title)
        if path:
            with writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                # A third of the time goes to compression, and more of it gains little.
                quick: Any = {"pil_kwargs": {"compress_level": 3}} if path.suffix == ".png" else {}
                figure.savefig(path, dpi=dpi, **quick)
        else:
            figure.draw_without_rendering()  # makes the tick labels while the style applies
    return figure


def default_kind(scan: xr.Dataset) -> str:
    free = [dim for dim in scan.status.dims if scan.sizes[dim] > 1 and dim != "direction"]
    if "attractor" in scan and free:
        systems = [dim for dim in scan.attractor_count.dims if dim in free]
        return "attractors" if systems and "start" in scan.dims else "basins"
    if len(free) <= 1 and any(name in scan for name in curves.SAMPLED):
        return "orbit"
    return next(name for name in ("lyapunov", "regime", "state_mean", "final") if name in scan)


def _states(result: xr.Dataset, variable: str | Sequence[str] | None) -> list[str]:
    known = [str(name) for name in result["variable"].values.ravel()]
    spellings = {
        **{style.state_label(result, name): name for name in known},
        **{n: n for n in known},
    }
    wanted = [variable] if isinstance(variable, str) else list(variable or known)
    for name in wanted:
        if name not in spellings:
            raise unknown_name("state", name, known)
    return list(dict.fromkeys(spellings[name] for name in wanted))


def _draw_scan(
    figure: Figure, scan: xr.Dataset, kind: str, at: Mapping[str, Any]
) -> tuple[Axes, str]:
    if kind == "orbit" or kind in curves.SAMPLED:
        return _draw_orbits(figure, scan, kind, at)
    if kind not in fields.FIELDS and kind not in scan.data_vars:
        _refuse(kind, scan)
    make, needed = fields.FIELDS.get(kind, (fields.variable(kind), kind))
    if needed not in scan:
        _refuse(needed, scan)
    dims = [str(dim) for dim in scan[needed].dims if dim in scan.status.dims]
    if kind == "basins":  # the initial values come first
        dims.sort(key=lambda dim: dim in scan.attractor_count.dims)
    grid = [dim for dim in dims if dim != "direction"]
    data, axes, caption = view(scan, at, grid, 2)
    if not axes:
        raise InputError("There is nothing to draw along: the result is a single point.")
    columns = [str(n) for n, c in data.coords.items() if c.dims == (axes[0],) and n != axes[0]]
    if len(axes) == 2 or len(columns) >= 2:
        data, _, caption = view(
            scan, {"direction": "up", **at} if "direction" in dims else at, grid, 2
        )
        return maps.draw_map(
            figure, data, make(data), *(axes if len(axes) == 2 else columns[:2])
        ), caption
    x = columns[0] if columns else axes[0]
    data = data.swap_dims({axes[0]: x}).sortby(x)
    field, panel = make(data), figure.add_subplot()
    figure.set_figheight(4.2 if isinstance(field, fields.Numbers) else 2.4)
    if kind == "lyapunov":
        curves.draw_exponents(panel, data, x, data.sizes["exponent"])
    elif isinstance(field, fields.Numbers):
        curves.draw_curve(panel, data, field, x)
    else:
        maps.draw_categories_along(panel, data, field, x)
    return panel, caption


def _draw_orbits(
    figure: Figure, scan: xr.Dataset, kind: str, at: Mapping[str, Any]
) -> tuple[Axes, str]:
    source = (
        next((name for name in curves.SAMPLED if name in scan), "maxima")
        if kind == "orbit"
        else kind
    )
    if source not in scan:
        _refuse(source, scan)
    grid = [str(dim) for dim in scan.status.dims if dim != "direction"]
    grid.sort(key=lambda dim: dim != scan.attrs.get("sweep"))
    data, axes, caption = view(scan, at, grid, 1)
    if axes and data.sizes[axes[0]] > 1:
        return curves.draw_orbit_diagram(figure, data, axes[0], source), caption
    return curves.draw_section(figure, data, source), caption


def _refuse(name: str, scan: xr.Dataset) -> None:
    for measure, variables in MEASURES.items():
        if name in variables:
            raise InputError(f"This scan has no '{name}'. Scan again with the measure {measure}.")
    raise unknown_name(
        "kind of picture", name, dict.fromkeys([*fields.FIELDS, "orbit", *map(str, scan)])
    )
