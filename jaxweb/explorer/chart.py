"""The map itself: its picture, its legend and what hovering shows."""

from html import escape

import numpy as np
import xarray as xr
from bokeh.models import BoxSelectTool, CustomJSHover, Div, HoverTool, PlainText, Range1d
from bokeh.plotting import figure
from matplotlib.colors import to_hex

from jaxweb.explorer.atlas import Atlas, field_of
from jaxweb.plots import fields, style
from jaxweb.plots.maps import Legend, cell_edges, has_result, point_colours

_PIXELS = 1024  # along an unevenly spaced axis


class Chart:
    def __init__(self, atlas: Atlas) -> None:
        self._axes = x, y = atlas.axes
        self._logarithmic = [atlas.is_logarithmic(axis) for axis in atlas.axes]
        scales = ["log" if log else "linear" for log in self._logarithmic]
        self.figure = figure(
            width=620,
            height=560,
            x_range=Range1d(),
            y_range=Range1d(),
            x_axis_type=scales[0],
            y_axis_type=scales[1],
            tools=[BoxSelectTool(renderers=[])],
            toolbar_location=None,
            name="map",
        )
        self.figure.xaxis.axis_label = PlainText(style.label(atlas.map, x))
        self.figure.yaxis.axis_label = PlainText(style.label(atlas.map, y))
        self._image = self.figure.image_rgba(image=[], x=[], y=[], dw=[], dh=[], name="picture")
        self.marker = self.figure.scatter([], [], size=11, color="white", line_color="black")
        self._worded = CustomJSHover(
            args={"names": []}, code="return names.length ? names[value] : value.toPrecision(5)"
        )
        self._hover = HoverTool(renderers=[self._image], formatters={"@value": self._worded})
        self.figure.add_tools(self._hover)
        self.legend = Div(width=620, disable_math=True)

    def show(self, data: xr.Dataset, kind: str, place: dict[str, object]) -> None:
        x, y = self._axes
        field = field_of(data, kind, place)
        colours, legend = point_colours(data, field, [y, x])
        # The colours round a small exponent to 0, but hovering gives the number itself.
        exact = data[kind].sel(place) if kind == "lyapunov" else field[0]
        values = exact.astype(float).where(has_result(data, exact)).transpose(y, x).values
        names = [name for name, _ in field.legend] if isinstance(field, fields.Categories) else []
        if names:
            values = np.where(np.isnan(values), len(names), values)
        (across, columns), (up, rows) = map(
            _pixels, (data[x].values, data[y].values), self._logarithmic
        )
        picked = np.ix_(rows, columns)
        self._worded.args = {"names": [*names, "failed or unfinished"] if names else []}
        self._image.data_source.data = {
            "image": [np.ascontiguousarray(colours[picked]).view(np.uint32)[..., 0]],
            "value": [values[picked].astype(np.float32)],
            "x": [across[0]],
            "y": [up[0]],
            "dw": [across[1] - across[0]],
            "dh": [up[1] - up[0]],
        }
        self.figure.x_range.update(start=across[0], end=across[1])
        self.figure.y_range.update(start=up[0], end=up[1])
        self._hover.tooltips = [
            (style.label(data, x), "$x{0[.]000000}"),
            (style.label(data, y), "$y{0[.]000000}"),
            (field.title, "@value{custom}"),
        ]
        self.legend.text = _legend(field, legend)


def _pixels(centres: np.ndarray, logarithmic: bool) -> tuple[tuple[float, float], np.ndarray]:
    """The ends of an axis, and the cell that each of its evenly spaced pixels shows."""
    scale, unscale = (np.log, np.exp) if logarithmic else (np.asarray, np.asarray)
    edges = cell_edges(scale(centres))
    even = np.allclose(np.diff(edges), edges[1] - edges[0], 1e-3, 0)
    middles = np.linspace(edges[0], edges[-1], 2 * (len(centres) if even else _PIXELS) + 1)[1::2]
    cells = (np.searchsorted(edges, middles) - 1).clip(0, len(centres) - 1)
    return (float(unscale(edges[0])), float(unscale(edges[-1]))), cells


def _legend(field: fields.Field, entries: Legend) -> str:
    def swatch(background: str, width: int) -> str:
        look = f"display:inline-block;width:{width}px;height:12px;border:1px solid #777"
        return f'<span style="{look};background:{background}"></span>'

    parts = [f"<b>{escape(field.title)}</b>"]
    if isinstance(field, fields.Numbers):
        stops = ",".join(map(to_hex, field.colours(np.linspace(0, 1, 17))))
        bar = swatch(f"linear-gradient(to right,{stops})", 200)
        parts.append(f"{field.norm.vmin:.3g} {bar} {field.norm.vmax:.3g}")
    parts += [f"{swatch(colour, 12)}&nbsp;{escape(name)}" for name, colour in entries]
    return " &emsp; ".join(parts)
