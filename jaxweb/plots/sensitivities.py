"""Tornado plots of derivatives and of Sobol indices, and derivatives over time."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from jaxweb.errors import unknown_name
from jaxweb.gradients.results import Sensitivity
from jaxweb.plots import style
from jaxweb.plots.canvas import Surface

_MOST_BARS, _MOST_PANELS, _MOST_LINES = 25, 4, 6
_UP, _DOWN = "#d55e00", "#0072b2"


def _panels(figure: Surface, count: int, bars: int) -> list[Axes]:
    figure.set_size_inches(max(6.0, 2.6 * count + 1), max(2.6, 0.27 * bars + 1.5))
    return list(figure.subplots(1, count, sharey=True, squeeze=False)[0])


def draw_tornado(figure: Surface, sensitivity: Sensitivity, components: list[str] | None) -> str:
    """Elasticities, or for rates the effect of a relative change. Returns the title."""
    if np.ndim(sensitivity.value) == 2:
        return _draw_over_time(figure, sensitivity, components)
    table = (
        sensitivity.ranked(components[0])
        if components and len(components) == 1
        else sensitivity.ranked()
    )
    order = list(dict.fromkeys(table.parameter))[:_MOST_BARS]
    wanted: Any = components or sensitivity.components or [None]
    parts = [sensitivity.ranked(c).set_index("parameter").loc[order] for c in wanted]
    parts = [part for part in parts if components or part.effect.abs().max() > 1e-12] or parts
    parts = parts[:_MOST_PANELS]
    for panel, part in zip(_panels(figure, len(parts), len(order)), parts, strict=True):
        relative = not sensitivity.is_rate and part.elasticity.notna().any()
        lengths = (part.elasticity if relative else part.effect).to_numpy()
        with np.errstate(all="ignore"):
            errors = np.abs(part.error * lengths / part.derivative) if sensitivity.errors else None
        panel.barh(
            range(len(order)), lengths, 0.7, xerr=errors, color=np.where(lengths > 0, _UP, _DOWN)
        )
        for row in np.flatnonzero(part.derivative.isna()):
            panel.annotate(" no derivative", (0, row), va="center", fontsize=8)
        panel.axvline(0, color="black", linewidth=0.6)
        panel.set_yticks(range(len(order)), [sensitivity.model.label(name) for name in order])
        panel.set_ylim(len(order) - 0.4, -0.6)
        panel.set_xlabel("elasticity" if relative else "parameter × derivative", fontsize=10)
        panel.set_title(
            sensitivity.model.label(part.component.iloc[0]) if sensitivity.components else ""
        )
    return f"{sensitivity.model.name}: sensitivity of the {sensitivity.description}"


def _draw_over_time(figure: Surface, sensitivity: Sensitivity, components: list[str] | None) -> str:
    names = [sensitivity.component(name) for name in components or sensitivity.components][
        :_MOST_PANELS
    ]
    effects = {
        name: (sensitivity.at[name] * slopes).sel(variable=names).sortby("time")
        for name, slopes in sensitivity.items()
    }
    sizes = np.abs(sensitivity.value.sel(variable=names)).max("time").clip(min=1e-300)
    strongest = sorted(
        effects, key=lambda name: -float(np.abs(effects[name] / sizes).fillna(0).max())
    )
    figure.set_figheight(max(3.5, 1.6 * len(names) + 1.2))
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    for panel, state in zip(panels, names, strict=True):
        for name, colour in zip(
            strongest[:_MOST_LINES], style.distinct_colours(_MOST_LINES), strict=False
        ):
            line, start = (
                effects[name].sel(variable=state),
                "initial " * (name in sensitivity.model.states),
            )
            panel.plot(
                line.time,
                line,
                color=colour,
                linewidth=1,
                label=f" {start}{sensitivity.model.label(name)}",
            )
        panel.set_ylabel(sensitivity.model.label(state))
    panels[-1].set_xlabel("time")
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=_MOST_LINES
    )
    return f"{sensitivity.model.name}: parameter × derivative, for the strongest"


def draw_indices(figure: Surface, indices: xr.Dataset, states: list[str] | None) -> str:
    for name in states or ():
        if name not in indices.coords.get("variable", ()):
            raise unknown_name(
                "state", name, map(str, np.ravel(indices.coords.get("variable", ())))
            )
    indices = indices.sel(variable=states) if states else indices
    others = [dim for dim in indices.total_order.dims if dim != "parameter"]
    strongest = (-indices.total_order.fillna(0).max(others)).argsort().values[:_MOST_BARS]
    indices = indices.isel(parameter=strongest)
    places = list(np.ndindex(*(indices.sizes[dim] for dim in others)))[:_MOST_PANELS]
    rows = np.arange(len(strongest))
    for panel, place in zip(_panels(figure, len(places), 2 * len(rows)), places, strict=True):
        part = indices.isel(dict(zip(others, place, strict=True)))
        for shift, order, colour in ((-0.2, "total", _DOWN), (0.2, "first", "#a6d8f5")):
            value, low, high = (part[f"{order}_order{end}"].values for end in ("", "_low", "_high"))
            errors = np.maximum([value - low, high - value], 0)
            panel.barh(
                rows + shift,
                value,
                0.38,
                xerr=errors,
                color=colour,
                label=f"{order} order",
                error_kw={"linewidth": 0.8},
            )
        panel.set_yticks(rows, part.label.values)
        panel.set_ylim(len(rows) - 0.4, -0.6)
        panel.set_xlabel("share of the variance", fontsize=10)
        panel.set_title(", ".join(str(part[dim].item()) for dim in others))
    figure.legend(*panel.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return f"{indices.model}: Sobol indices of {indices.quantity}, with 95% intervals"
