"""`plot`: picks the picture that suits a result, draws it and saves it."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxweb.errors import InputError, unknown_name
from jaxweb.files import PICTURE_SUFFIXES, checked_file
from jaxweb.plots import curves as lines
from jaxweb.plots import ensembles, fields, maps, style, trajectories
from jaxweb.plots.attractors import draw_attractors
from jaxweb.plots.canvas import Surface, canvas
from jaxweb.plots.selection import view
from jaxweb.scans.measures import MEASURES
from jaxweb.scans.replicates.summaries import over_replicates
from jaxweb.scans.storage.reading import open_scan
from jaxweb.stepping.status import Status

_DERIVED = "(derived)"
_INNER = re.compile(r"variable|attractor|exponent|sample|mode|parameter|rank|quantity|.*_entry\d*")
_OF_RUNS = {"series": trajectories.draw_series, "phase": trajectories.draw_phase_portrait}


def plot(
    result: Any,
    kind: str | None = None,
    *,
    out: str | os.PathLike[str] | None = None,
    at: Mapping[str, Any] | None = None,
    variable: str | Sequence[str] | None = None,
    title: str | None = None,
    dpi: int | None = None,
    curves: xr.Dataset | Sequence[xr.Dataset] | None = None,
    ax: Axes | Sequence[Axes] | None = None,
) -> Figure:
    """Draw a scan or its store, a run, a fit, an orbit, sensitivities, equilibria or curves.

    Parameters
    ----------
    result
        What to draw: any result of jaxweb's, a list of them, or the path of a store. A DataArray
        that is derived from a scan is drawn under its own name.
    kind
        For a scan: lyapunov, skeleton, regime, survivors, period, loops, spikes, rotation,
        tongues, orbit, basins, attractors, or the name of any variable. For a run: series or phase.
        For an orbit, also multipliers. For branches: states or period. For a fit: fit or residuals.
        For attractors: shares, states, coexistence, count, or a variable's name. By default, what
        suits it.
    out
        A .png, .pdf or .svg file to write.
    at
        Values at which to hold axes; the nearest point is taken. A map shows the first two free
        axes, and holds any others at their first value. `{"exponent": 1}` picks λ₂.
    variable
        The state to show, or for a run the states.
    title
        In place of the model's name.
    dpi
        Of the file. By default 300, and 150 for a result of under 1,000 points or times.
    curves
        Results of `boundary` to draw over a map.
    ax
        Matplotlib axes to draw in: one for each panel of the picture.

    Returns
    -------
    matplotlib.figure.Figure
        It can be changed further, and a notebook shows it.

    Examples
    --------
    >>> figure = jw.plot(jw.simulate("lorenz", 50), "phase", out="butterfly.png", dpi=50)
    """
    if out is not None:
        checked_file(out, PICTURE_SUFFIXES)
    result = open_scan(result) if isinstance(result, str | os.PathLike) else result
    if isinstance(result, xr.DataArray):
        result, kind = _as_scan(result, kind), _DERIVED
    sampled = isinstance(result, xr.Dataset) and not {"kind", "confidence"} & result.attrs.keys()
    if sampled and "status" not in result:
        raise InputError("plot needs a result of scan or simulate, with its status.")
    if curves is not None and (not sampled or "time" in result.dims):
        raise InputError("curves can only be drawn over the map of a scan.")
    large = sampled and result.status.size * result.sizes.get("time", 1) >= 1000
    with canvas(
        out, dpi, 300 if large else 150 if sampled and curves is None else 200, ax
    ) as figure:
        axes: Axes | None
        if sampled:
            axes, caption = _draw_sampled(figure, result, kind, at or {}, variable, curves)
        else:
            from jaxweb.plots.solutions import draw_solution  # not needed for scans

            axes, caption = draw_solution(figure, result, kind, variable)
        (figure.suptitle if axes is None else axes.set_title)(caption if title is None else title)
    return figure.figure


def _as_scan(values: xr.DataArray, kind: str | None) -> xr.Dataset:
    """Arithmetic keeps attributes, which then describe something else."""
    if kind is not None:
        raise InputError(f"A DataArray is drawn as it is, so it takes no kind such as {kind!r}.")
    if values.dtype.kind not in "biuf":
        raise InputError(f"A DataArray needs real numbers to be drawn, not {values.dtype}.")
    flags = {n: x for n, x in values.attrs.items() if "flag" in n and values.dtype == np.int8}
    shown = values.drop_attrs(deep=False).assign_attrs(
        long_name=str(values.name or "value"), **flags
    )
    shown = shown.assign_coords(
        {d: np.arange(n) for d, n in shown.sizes.items() if d not in shown.coords}
    )
    outer = {d: n for d, n in shown.sizes.items() if not _INNER.fullmatch(str(d))}
    status = xr.Variable(list(outer), np.zeros(list(outer.values()), np.int8))
    return xr.Dataset({_DERIVED: shown, "status": status})


def _draw_sampled(
    figure: Surface,
    result: xr.Dataset,
    kind: str | None,
    at: Mapping[str, object],
    variable: str | Sequence[str] | None,
    boundaries: object,
) -> tuple[Axes, str]:
    names = _states(result, variable)
    if result.status.sizes.get("replicate", 1) > 1 and "replicate" not in at:
        result = over_replicates(result)
    if "quantile" in result.dims:
        if kind not in (None, "series"):
            raise InputError('Replicates are drawn as series. Choose one with at={"replicate": 0}.')
        result, _, held = view(result, at, list(map(str, result.status.dims)), 0)
        return ensembles.draw_bands(figure, result, names), _titled(result, held)
    if result.attrs.get("result") == "attractors":
        axes, caption, plane = draw_attractors(figure, result, kind, at, names)
        _draw_boundaries(figure, boundaries, axes, plane)
        return axes, _titled(result, caption)
    if "state" in result:
        result, free, held = view(result, at, list(map(str, result.status.dims)), 1)
        if free and kind not in (None, "series"):
            raise InputError("Many runs are drawn as series. For another kind, choose one with at.")
    if "state" in result and free:
        axes, caption = ensembles.draw_ensemble(figure, result, free[0], names), held
    elif "state" in result:
        if (kind := kind or "series") not in _OF_RUNS:
            raise unknown_name("kind of picture for a run", kind, _OF_RUNS)
        axes = _OF_RUNS[kind](figure, trajectories.with_wrapped_angles(result), names)
        status = Status(int(result.status))
        caption = f"stopped, as {status.explanation}" if status else held
    else:
        chosen = result if variable is None else result.sel(variable=names)
        axes, caption = _draw_scan(figure, chosen, kind or default_kind(result), at, boundaries)
    return axes, _titled(result, caption)


def _titled(result: xr.Dataset, caption: str) -> str:
    return ": ".join(filter(None, [str(result.attrs.get("model", "")), caption]))


def default_kind(scan: xr.Dataset) -> str:
    free = [dim for dim in scan.status.dims if scan.sizes[dim] > 1 and dim != "direction"]
    if "attractor" in scan and free:
        systems = [dim for dim in scan.attractor_count.dims if dim in free]
        return "attractors" if systems and "start" in scan.dims else "basins"
    if "lyapunov" not in scan and (own := scan.attrs.get("observed", "").split()):
        titles = own[0], f"{own[0]}_probability", f"{own[0]}_mean"
        for name in (name for name in titles if name in scan):
            return name
    if len(free) <= 1 and any(name in scan for name in lines.SAMPLED):
        return "orbit"
    return next(name for name in ("lyapunov", "regime", "state_mean", "final") if name in scan)


def _states(result: xr.Dataset, variable: str | Sequence[str] | None) -> list[str]:
    known = [str(name) for name in np.ravel(result.coords.get("variable", []))]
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
    figure: Surface, scan: xr.Dataset, kind: str, at: Mapping[str, Any], boundaries: Any
) -> tuple[Axes, str]:
    if kind == "orbit" or kind in lines.SAMPLED:
        _no_boundaries(boundaries)
        return _draw_orbits(figure, scan, kind, at)
    if kind not in scan and f"{kind}_probability" in scan:
        kind = f"{kind}_probability"
    if kind not in fields.FIELDS and kind not in scan.data_vars:
        _refuse(kind, scan)
    make, needed = fields.of_kind(kind)
    if needed not in scan:
        _refuse(needed, scan)
    dims = [str(dim) for dim in scan[needed].dims if dim in scan.status.dims]
    if kind == "basins":  # the initial values come first
        dims.sort(key=lambda dim: dim in scan.attractor_count.dims)
    grid = [dim for dim in dims if dim != "direction"]
    data, axes, caption = view(scan, at, grid, 2)
    if not axes:
        raise InputError("There is nothing to draw along: the result is a single point.")
    along = {str(n): c for n, c in data.coords.items() if c.dims == (axes[0],) and n != axes[0]}
    columns = [name for name, column in along.items() if column.dtype.kind == "f"]
    if len(axes) == 2 or len(columns) >= 2:
        data, _, caption = view(
            scan, {"direction": "up", **at} if "direction" in dims else at, grid, 2
        )
        plane = axes if len(axes) == 2 else columns[:2]
        panel = maps.draw_map(figure, data, make(data), *plane)
        _draw_boundaries(figure, boundaries, panel, plane)
        return panel, caption
    _no_boundaries(boundaries)
    x = columns[0] if columns else axes[0]
    data = data.swap_dims({axes[0]: x}).sortby(x)
    field, panel = make(data), figure.add_subplot()
    figure.set_figheight(4.2 if isinstance(field, fields.Numbers) else 2.4)
    if kind == "lyapunov":
        lines.draw_exponents(panel, data, x, data.sizes["exponent"])
    elif isinstance(field, fields.Numbers):
        lines.draw_curve(panel, data, field, x)
    else:
        maps.draw_categories_along(panel, data, field, x)
    return panel, caption


def _draw_boundaries(figure: Surface, boundaries: Any, panel: Axes, plane: list[str]) -> None:
    if boundaries is None or len(plane) < 2:
        _no_boundaries(boundaries)
        return
    from jaxweb.plots.diagrams import draw_boundaries

    listed = boundaries if isinstance(boundaries, list | tuple) else [boundaries]
    draw_boundaries(figure, listed, panel, plane)


def _no_boundaries(boundaries: object) -> None:
    if boundaries is not None:
        raise InputError("curves need a map over two parameters, and this picture is not one.")


def _draw_orbits(
    figure: Surface, scan: xr.Dataset, kind: str, at: Mapping[str, object]
) -> tuple[Axes, str]:
    source = (
        next((name for name in lines.SAMPLED if name in scan), "maxima")
        if kind == "orbit"
        else kind
    )
    if kind == "orbit" and source not in scan and "discrete" in scan.attrs:
        source = "stroboscopic"
    if source not in scan:
        _refuse(source, scan)
    grid = [str(dim) for dim in scan.status.dims if dim != "direction"]
    grid.sort(key=lambda dim: dim != scan.attrs.get("sweep"))
    data, axes, caption = view(scan, at, grid, 1)
    if axes and data.sizes[axes[0]] > 1:
        return lines.draw_orbit_diagram(figure, data, axes[0], source), caption
    return lines.draw_section(figure, data, source), caption


def _refuse(name: str, scan: xr.Dataset) -> None:
    for kind in MEASURES:
        if name in kind.variables:
            raise InputError(f"This scan has no '{name}'. Scan again with the measure {kind.name}.")
    raise unknown_name(
        "kind of picture", name, dict.fromkeys([*fields.FIELDS, "orbit", *map(str, scan)])
    )
