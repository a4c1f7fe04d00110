"""Draws a field over a grid, over a table's points or along one axis."""

from textwrap import TextWrapper
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, TwoSlopeNorm, to_rgba_array
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter

from jaxweb.plots import style
from jaxweb.plots.canvas import Surface
from jaxweb.plots.fields import LEGEND_WIDTH, Categories, Field, Numbers
from jaxweb.scans.measures import VARIABLES
from jaxweb.stepping.status import Status

Legend = list[tuple[str, str]]  # names and colours

_LEGEND_LINES = 26


def has_result(data: xr.Dataset, values: xr.DataArray) -> xr.DataArray:
    """A quantity of the user's may have one where the run ended sooner, as a first time does."""
    own = values.name not in VARIABLES and values.name is not None and values.dtype == float
    return (data.status == Status.OK) | (values.notnull() & own)


def trouble(data: xr.Dataset, like: xr.DataArray) -> Categories:
    """The failed and the unfinished points, which every picture marks alike."""
    status = data.status
    codes = (status == Status.UNFINISHED) + 2 * (status == Status.STOPPED)
    codes = codes.where(~has_result(data, like), -1)
    codes = codes.min([dim for dim in status.dims if dim not in like.dims])
    legend = [
        ("failed", style.FAILED),
        ("unfinished", style.UNFINISHED),
        ("stopped", style.STOPPED),
    ]
    return Categories(codes, "", legend)


def draw_map(figure: Surface, data: xr.Dataset, field: Field, x: str, y: str) -> Axes:
    """`x` and `y` are two dimensions, or two coordinates along one."""
    axes = figure.add_subplot()
    dims = list(dict.fromkeys([*data[y].dims, *data[x].dims]))
    colours, entries = point_colours(data, field, dims)
    if len(dims) == 2:
        across, up = cell_edges(data[x].values), cell_edges(data[y].values)
        if all(np.allclose(np.diff(edges), edges[1] - edges[0], 1e-6, 0) for edges in (across, up)):
            # An image takes half the memory of a mesh.
            extent = (across[0], across[-1], up[0], up[-1])
            axes.imshow(colours, extent=extent, origin="lower", aspect="auto", interpolation="none")
        else:
            axes.pcolormesh(across, up, colours, rasterized=True)
    else:
        size = float(np.clip(20_000 / len(colours), 2, 40))
        axes.scatter(data[x], data[y], size, colours / 255, linewidths=0, rasterized=True)
        axes.set_facecolor("#d9d9d9" if isinstance(field, Numbers) else "white")
    label_axis(axes, "x", data, x)
    label_axis(axes, "y", data, y)
    if isinstance(field, Numbers):
        _colour_bar(figure, axes, field)
        if entries:
            figure.legend(handles=_patches(entries), loc="outside lower center", ncols=len(entries))
    else:
        _legend_beside(axes, entries, field.title)
    return axes


def draw_categories_along(axes: Axes, data: xr.Dataset, field: Categories, x: str) -> None:
    """A strip for one axis, or one for each direction of a sweep."""
    strips = [dim for dim in field.codes.dims if dim != x]
    colours, entries = point_colours(data, field, [*strips, x])
    colours = colours.reshape(-1, data.sizes[x], 4)
    axes.pcolormesh(
        cell_edges(data[x].values), np.arange(len(colours) + 1) - 0.5, colours, rasterized=True
    )
    names = list(map(str, data[strips[0]].values)) if strips else []
    axes.set_yticks(range(len(names)), names)
    label_axis(axes, "x", data, x)
    _legend_beside(axes, entries, field.title)


def _legend_beside(axes: Axes, entries: Legend, title: str) -> None:
    """Long entries are wrapped, and cut if need be, so that the map keeps its room."""
    lines = max(_LEGEND_LINES // max(len(entries), 1), 1)
    wrap = TextWrapper(LEGEND_WIDTH, max_lines=lines, placeholder=" …")
    axes.legend(
        handles=_patches([("\n ".join(wrap.wrap(name)), colour) for name, colour in entries]),
        title=title,
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        alignment="left",
    )


def label_axis(axes: Axes, which: str, data: xr.Dataset, name: str) -> None:
    axes.set(**{f"{which}label": style.label(data, name)})
    axis = getattr(axes, f"{which}axis")
    if style.is_logarithmic(data[name].values):
        axes.set(**{f"{which}scale": "log"})
        plain_log_ticks(axis, *np.sort(data[name].values)[[0, -1]])
    elif data[name].dtype.kind == "i":
        axis.set_major_locator(MaxNLocator(integer=True))


def plain_log_ticks(axis: Any, low: float, high: float) -> None:
    """Matplotlib's own are written as mathematics, which these pictures do not parse."""
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(_plain))
    axis.set_minor_formatter(NullFormatter())


def _plain(value: float, _: object = None) -> str:
    return f"{value:.6g}".replace("-", "−")


def point_colours(data: xr.Dataset, field: Field, dims: list[object]) -> tuple[np.ndarray, Legend]:
    """Each point's colour as four bytes, and legend entries for the categories that show."""
    like = field[0].transpose(*dims)
    layers = [field.under if isinstance(field, Numbers) else field, trouble(data, like)]
    legend: Legend = []
    codes = np.full(like.shape, -1)
    for layer in filter(None, layers):
        layer_codes = layer.codes.transpose(*dims).values
        codes = np.where(layer_codes < 0, codes, layer_codes + len(legend))
        legend += layer.legend
    colours = (
        (255 * to_rgba_array([colour for _, colour in legend])).round().astype(np.uint8)[codes]
    )
    if isinstance(field, Numbers):
        scaled = field.colours(field.norm(np.ma.masked_invalid(like.values)), bytes=True)
        colours = np.where(codes[..., None] < 0, scaled, colours)
    return colours, [legend[code] for code in np.unique(codes) if code >= 0]


def _patches(legend: Legend) -> list[Patch]:
    return [
        Patch(facecolor=c, edgecolor="#555555", linewidth=0.4, label=f" {name}")
        for name, c in legend
    ]


def cell_edges(centres: np.ndarray) -> np.ndarray:
    if centres.dtype.kind not in "iuf":
        centres = np.arange(len(centres))
    if style.is_logarithmic(centres):
        return np.exp(_halfway(np.log(centres)))
    return _halfway(centres)


def _halfway(centres: np.ndarray) -> np.ndarray:
    if len(centres) == 1:
        return centres[0] + np.array([-0.5, 0.5])
    padded = np.concatenate(
        [[2 * centres[0] - centres[1]], centres, [2 * centres[-1] - centres[-2]]]
    )
    return (padded[1:] + padded[:-1]) / 2


def _colour_bar(figure: Surface, axes: Axes, field: Numbers) -> None:
    low, high = float(field.norm.vmin or 0), float(field.norm.vmax or 0)
    finite = field.values.where(np.isfinite(field.values))
    beyond = bool((finite < low).any()), bool((finite > high).any())
    extend = {(False, False): "neither", (True, False): "min", (False, True): "max"}.get(
        beyond, "both"
    )
    bar = figure.colorbar(
        ScalarMappable(field.norm, field.colours), ax=axes, extend=extend, pad=0.02, aspect=28
    )
    bar.set_label(field.title, fontsize=11)
    if isinstance(field.norm, TwoSlopeNorm):
        ticks = np.union1d(
            *(
                MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(*ends)
                for ends in ((low, 0), (0, high))
            )
        )
        ticks = ticks[(ticks >= low) & (ticks <= high)]
        bar.set_ticks(list(ticks), labels=[_plain(tick + 0.0) for tick in ticks])
    elif isinstance(field.norm, LogNorm):
        plain_log_ticks(bar.ax.yaxis, low, high)
