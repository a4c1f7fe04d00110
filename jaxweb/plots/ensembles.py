"""The picture of many runs: their time series over one another."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

from jaxweb.plots import style
from jaxweb.plots.canvas import Surface

_MOST_RUNS, _MOST_PANELS = 200, 6


def draw_ensemble(figure: Surface, runs: xr.Dataset, along: str, names: list[str]) -> Axes:
    """A panel for each of the first states. The colour tells the runs apart."""
    runs = runs.isel({along: slice(None, None, -(-runs.sizes[along] // _MOST_RUNS))}).sortby("time")
    names, values = names[:_MOST_PANELS], runs[along].values
    values = values if values.dtype.kind in "iuf" else np.arange(len(values))
    colours = ScalarMappable(Normalize(values.min(), values.max()), "viridis")
    figure.set_figheight(max(3.5, 1.5 * len(names) + 0.8))
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for panel, name in zip(panels, names, strict=True):
        panel.set_prop_cycle(color=colours.to_rgba(values))
        series = runs.state.sel(variable=name).transpose("time", along)
        panel.plot(runs.time, series, linewidth=0.9 if len(values) < 20 else 0.5)
        panel.set_ylabel(style.state_label(runs, name))
        panel.margins(x=0)
    panels[-1].set_xlabel("time")
    figure.colorbar(colours, ax=list(panels), pad=0.02, aspect=28, label=style.label(runs, along))
    figure.align_ylabels()
    return panels[0]


def draw_bands(figure: Surface, summary: xr.Dataset, names: list[str]) -> Axes:
    """The median of the replicates, within the bands that hold half of them and 95%."""
    summary, names = summary.sortby("time"), names[:_MOST_PANELS]
    figure.set_figheight(max(3.5, 1.5 * len(names) + 0.8))
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for panel, name, colour in zip(panels, names, style.distinct_colours(len(names)), strict=True):
        levels = summary.state.sel(variable=name).transpose("quantile", "time").values
        for i, (title, alpha) in enumerate((("95%", 0.18), ("50%", 0.35))):
            band = summary.time, levels[i], levels[-1 - i]
            panel.fill_between(*band, color=colour, alpha=alpha, linewidth=0, label=title)
        panel.plot(summary.time, levels[2], color=colour, linewidth=1.2, label="median")
        panel.set_ylabel(style.state_label(summary, name))
        panel.margins(x=0)
    panels[-1].set_xlabel("time")
    panels[0].legend(loc="upper left", bbox_to_anchor=(1, 1), title="of the runs")
    figure.align_ylabels()
    return panels[0]
