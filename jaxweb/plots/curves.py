"""Pictures along one axis: a measure's curve, and the orbit diagram above its exponent."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxweb.plots import style
from jaxweb.plots.canvas import Surface
from jaxweb.plots.fields import Numbers, exponent_name, first_of_each
from jaxweb.plots.maps import label_axis, trouble
from jaxweb.verdicts.regimes import Regime

SAMPLED = {
    "maxima": "maxima of {}",
    "section": "{} on the section",
    "stroboscopic": "{}, stroboscopic",
}


def _directions(data: xr.Dataset) -> list[tuple[xr.Dataset, str]]:
    if "direction" not in data.dims:
        return [(data, "")]
    return [(data.sel(direction=name), f"sweep {name}") for name in data.direction.values]


def draw_curve(axes: Axes, data: xr.Dataset, field: Numbers, x: str) -> None:
    parts = _directions(
        data.assign(
            _shown=field.values.drop_vars(
                ["variable", "exponent", "sample", "rank"], errors="ignore"
            )
        )
    )
    for i, (part, name) in enumerate(parts):
        dots = _dots(part.sizes[x], i, len(parts))
        axes.plot(part[x], part["_shown"], label=name, **dots)
    axes.set_ylabel(field.title)
    _finish(axes, data, x, field.values)


def draw_exponents(axes: Axes, data: xr.Dataset, x: str, count: int) -> None:
    """Each exponent in the band of its error."""
    series = [(part, name, i) for part, name in _directions(data) for i in range(count)]
    axes.axhline(0, color="#888888", linewidth=0.6)
    for (part, name, i), colour in zip(series, style.distinct_colours(len(series)), strict=True):
        value, error = part.lyapunov.isel(exponent=i), part.lyapunov_error.isel(exponent=i)
        title = f"{exponent_name(data, i)} {name}".strip() if count > 1 else name
        marker = "o" if len(value) <= 30 else ""
        axes.plot(
            part[x], value, color=colour, linewidth=0.8, marker=marker, markersize=3, label=title
        )
        axes.fill_between(
            part[x], value - error, value + error, color=colour, alpha=0.25, linewidth=0
        )
    axes.set_ylabel(exponent_name(data) if count == 1 else "Lyapunov exponents")
    _finish(axes, data, x)


def draw_orbit_diagram(figure: Surface, data: xr.Dataset, x: str, source: str) -> Axes:
    """Samples of the first state in `data`. An equilibrium, which has none, shows its value."""
    if "lyapunov" in data:
        top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
        draw_exponents(bottom, data, x, 1)
        if legend := bottom.get_legend():
            legend.remove()
    else:
        top = figure.add_subplot()
    parts = _directions(data)
    for i, (part, name) in enumerate(parts):
        samples = part[source].isel(variable=0).transpose(x, "sample").values.copy()
        if "regime" in part and source == "maxima":
            resting = part.regime.values == Regime.EQUILIBRIUM
            rest = "end_state" if "end_state" in part else "final"  # older stores lack it
            samples[resting] = np.nan
            samples[resting, 0] = first_of_each(part, rest).values[resting]
        along = np.broadcast_to(part[x].values[:, None], samples.shape)
        dots = _dots(np.isfinite(samples).sum(), i, len(parts))
        top.plot(along.ravel(), samples.ravel(), label=name, rasterized=True, **dots)
    top.set_ylabel(SAMPLED[source].format(style.state_label(data, data["variable"].values[0])))
    _finish(top, data, x)
    top.label_outer()
    return top


def draw_section(figure: Surface, data: xr.Dataset, source: str) -> Axes:
    """One point's samples: two states that vary against each other, or else a return map."""
    samples = data[source].transpose("variable", ..., "sample")
    samples = samples.stack(_all=[dim for dim in samples.dims if dim != "variable"])
    names = [style.state_label(data, name) for name in data["variable"].values]
    spread = (samples.max("_all") - samples.min("_all")) / (abs(samples).max("_all") + 1e-3)
    varied = np.flatnonzero(spread.values > 1e-6)
    axes = figure.add_subplot()
    if source != "maxima" and len(varied) >= 2:
        across, up = samples.values[varied[:2]]
        axes.set(xlabel=names[varied[0]], ylabel=names[varied[1]])
    else:
        shown = varied[0] if len(varied) else 0
        across, up = samples.values[shown, :-1], samples.values[shown, 1:]
        axes.set(xlabel=SAMPLED[source].format(names[shown]), ylabel="the next")
    dots = _dots(np.isfinite(across).sum(), 0, 1)
    axes.plot(across, up, rasterized=True, **dots)
    return axes


def _dots(count: int, direction: int, directions: int) -> dict[str, Any]:
    """The style of so many dots. A sweep's way down is drawn smaller, so that both ways show."""
    size = float(np.clip(70 / np.sqrt(max(count, 1)), 0.8, 4.5))
    if directions > 1:
        size = max(size, 1.6) * (1.4, 0.6)[direction]
    colour = style.distinct_colours(2)[direction] if directions > 1 else "black"
    return {
        "linestyle": "",
        "marker": "o",
        "markersize": size,
        "markeredgewidth": 0,
        "color": colour,
    }


def _finish(axes: Axes, data: xr.Dataset, x: str, shown: xr.DataArray | None = None) -> None:
    label_axis(axes, "x", data, x)
    axes.margins(x=0.01)
    codes, _, legend = trouble(
        data, data[x].rename(None) if shown is None or shown.ndim > 1 else shown
    )
    for code, (name, colour) in enumerate(legend):
        if len(places := data[x].values[codes.values == code]):
            foot = axes.get_xaxis_transform()
            axes.plot(
                places, np.full(len(places), 0.02), "|", color=colour, transform=foot, label=name
            )
    if axes.get_legend_handles_labels()[0]:
        for handle in axes.legend(loc="best").legend_handles:
            handle.set(markersize=6)  # type: ignore[union-attr]
