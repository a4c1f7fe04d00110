"""Pictures of one run: its time series and its phase portrait."""

import json
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxweb.errors import InputError
from jaxweb.models.angles import wrapped
from jaxweb.plots import style
from jaxweb.plots.canvas import Surface

_DEEP = -25.0  # a logarithm below this is invisible on a linear scale, and gets its own panel
_MOST_PANELS = 6
_ITERATES: dict[str, Any] = {"marker": ".", "markersize": 2.5, "linewidth": 0.3}


def with_wrapped_angles(run: xr.Dataset) -> xr.Dataset:
    """A line is broken where an angle wraps, by leaving out the sample that follows."""
    if not (angles := json.loads(run.attrs.get("angles", "{}"))):
        return run
    if "discrete" in run.attrs:  # its angles are wrapped, and its points are not joined
        return run
    run = run.sortby("time")
    periods = np.array([angles.get(name, 0.0) for name in run["variable"].values])
    states = wrapped(periods, run.state.values)
    leaps = np.abs(np.diff(states, axis=0, prepend=states[:1])) > periods / 2
    return run.assign(state=run.state.copy(data=np.where(leaps & (periods > 0), np.nan, states)))


def draw_series(figure: Surface, run: xr.Dataset, names: list[str]) -> Axes:
    """A panel for each state, or one if they are many, and the logarithms if any is deep."""
    run = run.sortby("time")
    logs = run.log_state.sel(variable=names).values if "log_state" in run else np.zeros(0)
    deep = bool((logs[np.isfinite(logs)] < _DEEP).any())
    separate = len(names) <= _MOST_PANELS
    count = len(names) if separate else 1
    figure.set_figheight(max(3.5, 1.3 * (count + deep) + 0.8))
    panels = figure.subplots(count + deep, sharex=True, squeeze=False)[:, 0]
    for i, (name, colour) in enumerate(zip(names, style.distinct_colours(len(names)), strict=True)):
        one, title = run.sel(variable=name), style.state_label(run, name)
        panel = panels[i if separate else 0]
        line = _ITERATES if "discrete" in run.attrs else {"linewidth": 0.9}
        panel.plot(one.time, one.state, color=colour, label=f" {title}", **line)
        panel.set_ylabel(title if separate else "state")
        if deep:
            panels[-1].plot(one.time, one.log_state, color=colour, linewidth=0.9)
            panels[-1].set_ylabel("ln density")
    if not separate:
        panels[0].legend(loc="upper left", bbox_to_anchor=(1.01, 1), ncols=-(-len(names) // 12))
    panels[-1].set_xlabel("time")
    panels[-1].margins(x=0)
    for panel in panels:
        panel.margins(x=0)
        if run.status:
            panel.axvline(float(run.end_time), color=style.FAILED, linewidth=1)
    figure.align_ylabels()
    return panels[0]


def draw_phase_portrait(
    figure: Surface, run: xr.Dataset, names: list[str], *, closed: bool = False
) -> Axes:
    """The first two or three states against each other, with the early part of the run pale.

    A map's states are not joined, and a single one is drawn against its next value.
    """
    is_map, labels = "discrete" in run.attrs, [style.state_label(run, name) for name in names[:3]]
    if len(names) < 2 and not is_map:
        raise InputError("A phase portrait needs at least two states.")
    order = np.argsort(np.abs(run.time.values))
    path = run.state.sel(variable=names[:3]).isel(time=order).values
    if len(names) < 2:
        follows = np.diff(run.time.values[order]) == 1
        path, labels = np.hstack([path[:-1], path[1:]])[follows], [*labels, f"next {labels[0]}"]
    axes = figure.add_subplot(projection="3d" if len(labels) == 3 else None)
    early, line = len(path) // 4, dict[str, Any](linewidth=1.1 if closed else 0.6)
    if is_map:
        line = {"linestyle": "", "marker": ".", "markersize": 10 if closed else 2}
    if closed:
        axes.plot(*path.T, color="#0b4f82", **line)
    else:
        axes.plot(*path[: early + 1].T, color="#b8cfe0", label="first quarter", **line)
        axes.plot(*path[early:].T, color="#0b4f82", label="the rest", **line)
    axes.plot(*path[:1].T, "o", color="#d55e00", markersize=4, label="start")
    axes.set(**{f"{which}label": label for which, label in zip("xyz", labels, strict=False)})
    if len(labels) == 3:
        axes.set_box_aspect(None, zoom=0.9)  # type: ignore[call-arg]
    figure.legend(loc="outside lower center", ncols=3)
    return axes
