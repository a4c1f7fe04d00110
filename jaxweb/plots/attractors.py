"""Pictures of coexisting attractors: along one parameter, and over two."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from jaxweb.errors import InputError, unknown_name
from jaxweb.plots import maps, style
from jaxweb.plots.canvas import Surface
from jaxweb.plots.fields import Categories, of_kind
from jaxweb.plots.selection import view
from jaxweb.verdicts.regimes import Regime

_MOST_LISTED, _MOST_STATES = 12, 3
_OTHERS = "#bdbdbd"
_STACKED = {
    "escape_share": ("escapes", style.FAILED),
    "unresolved_share": ("unresolved", style.UNDECIDED),
}


def draw_attractors(
    figure: Surface,
    found: xr.Dataset,
    kind: str | None,
    at: Mapping[str, object],
    states: list[str],
) -> tuple[Axes, str, list[str]]:
    """The panel for the title, the caption, and the axes that are drawn."""
    if "present" not in found:
        raise InputError("This search for attractors is unfinished. The same call resumes it.")
    data, axes, caption = view(found, at, list(map(str, found.status.dims)), 2)
    if not axes:
        raise InputError("There is nothing to draw along: the result is a single point.")
    own = ["coexistence", "count"] if len(axes) == 2 else ["attractors", "shares", "states"]
    numbers = [str(name) for name, values in data.items() if values.dtype.kind == "f"]
    kind = own[0] if kind in (None, "attractors") else kind
    if kind not in (*own, *numbers):
        raise unknown_name("kind of picture for these attractors", kind, [*own, *numbers])
    described = [_described(data, place) for place in range(data.sizes["attractor"])]
    data = data.assign_coords(described=("attractor", described)).sel(variable=states)
    if len(axes) == 1:
        return _draw_along(figure, data, str(kind), axes[0]), caption, axes
    if kind in numbers:
        if "attractor" in data[kind].dims:
            caption = ", ".join(filter(None, [caption, f"attractor {data.attractor.values[0]}"]))
            data[kind] = data[kind].where(data.present)
        field = of_kind("(derived)")[0](data.rename({kind: "(derived)"}))
    else:
        field = _coexistence(data) if kind == "coexistence" else _counts(data)
    return maps.draw_map(figure, data, field, *axes), caption, axes


def _described(data: xr.Dataset, place: int) -> str:
    """Its label, its regimes, and the species that it lacks."""
    one = data.isel(attractor=place)
    there = one.present.values
    regimes = [Regime(code).name.lower() for code in np.unique(one.regime.values[there]) if code]
    populations = data.attrs.get("positive", "").split()
    alive = one.survives.transpose(..., "variable").values[there].any(axis=0)
    names = data["variable"].values
    lost = [style.state_label(data, n) for n in names[~alive] if n in populations]
    return f"{one.attractor.item()}: {', '.join(regimes)}" + f"; no {', '.join(lost)}" * bool(lost)


def _shown(data: xr.Dataset) -> dict[int, str]:
    """The colour of each attractor that is there, by its place."""
    places = np.flatnonzero(data.present.any(data.status.dims).values).tolist()
    colours = style.distinct_colours(min(len(places), _MOST_LISTED))
    return dict(zip(places, colours + [_OTHERS] * len(places), strict=False))


def _draw_along(figure: Surface, data: xr.Dataset, kind: str, x: str) -> Axes:
    states = list(data["variable"].values[-_MOST_STATES:])
    rows = {"attractors": ["shares", *states], "shares": ["shares"], "states": states}.get(
        kind, [kind]
    )
    panels = figure.subplots(len(rows), 1, sharex=True, squeeze=False)[:, 0]
    figure.set_figheight(2.2 + 1.5 * len(rows))
    colours = _shown(data)
    entries = [(str(data.described.values[place]), colour) for place, colour in colours.items()]
    entries = entries[:_MOST_LISTED] + [("others", _OTHERS)] * (len(entries) > _MOST_LISTED)
    for number, (panel, row) in enumerate(zip(panels, rows, strict=True)):
        if number == 0 and kind in ("attractors", "shares"):
            entries += _draw_shares(panel, data, colours, x)
        elif kind in ("attractors", "states"):
            _draw_ranges(panel, data.sel(variable=row), colours, x)
            panel.set_ylabel(style.state_label(data, row))
        else:
            _draw_values(panel, data, row, colours, x)
    maps.label_axis(panels[-1], "x", data, x)
    handles = [Patch(facecolor=colour, label=name) for name, colour in entries]
    figure.legend(handles=handles, loc="outside lower center", ncols=2)
    figure.align_ylabels()
    return panels[0]  # type: ignore[no-any-return]


def _draw_shares(axes: Axes, data: xr.Dataset, colours: dict[int, str], x: str) -> maps.Legend:
    layers = [(data.share.values[:, place], colour) for place, colour in colours.items()]
    further = {name: entry for name, entry in _STACKED.items() if data[name].any()}
    layers += [(data[name].values, colour) for name, (_, colour) in further.items()]
    edges, below = maps.cell_edges(data[x].values), np.zeros(data.sizes[x])
    for shares, colour in layers:
        axes.stairs(below + shares, edges, baseline=below, fill=True, color=colour, linewidth=0)
        below = below + shares
    axes.set(ylabel="share of the box", ylim=(0, 1), xlim=edges[[0, -1]])
    return list(further.values())


def _draw_ranges(axes: Axes, data: xr.Dataset, colours: dict[int, str], x: str) -> None:
    """The mean as a line, within the range of the attractor."""
    edges = maps.cell_edges(data[x].values).repeat(2)[1:-1]
    for place, colour in colours.items():
        one = data.isel(attractor=place)
        low, high = (one[name].values.repeat(2) for name in ("state_min", "state_max"))
        axes.fill_between(edges, low, high, color=colour, alpha=0.25, linewidth=0)
        axes.plot(one[x], one.state_mean, ".-", color=colour, markersize=3, linewidth=1.2)


def _draw_values(axes: Axes, data: xr.Dataset, name: str, colours: dict[int, str], x: str) -> None:
    values = data[name].isel(variable=0, missing_dims="ignore")
    if "attractor" not in values.dims:
        axes.plot(data[x], values, ".-", color=style.UNDECIDED, markersize=3)
    for place, colour in colours.items() if "attractor" in values.dims else ():
        shown = values.where(data.present & np.isfinite(values)).isel(attractor=place)
        axes.plot(data[x], shown, ".-", color=colour, markersize=3, linewidth=1.2)
    axes.set_ylabel(name.replace("_", " "))


def _coexistence(data: xr.Dataset) -> Categories:
    """The commonest sets of attractors, each with a colour."""
    present = data.present.transpose(*data.status.dims, "attractor").values
    sets, codes, counts = np.unique(
        present.reshape(-1, present.shape[-1]), False, True, True, axis=0
    )
    order = np.argsort(-counts, kind="stable")
    names = [
        str(data.described.values[places[0]])
        if len(places) == 1
        else " + ".join(map(str, data.attractor.values[places]))
        for places in map(np.flatnonzero, sets[order[:_MOST_LISTED]])
    ]
    colours = style.distinct_colours(len(names))
    legend = [
        (name, colour) if name else ("none", style.NOTHING)
        for name, colour in zip(names, colours, strict=True)
    ]
    ranks = np.minimum(np.argsort(order)[codes], len(legend)).reshape(data.status.shape)
    return Categories(
        data.status.copy(data=ranks), "attractors", [*legend, ("other sets", _OTHERS)]
    )


def _counts(data: xr.Dataset) -> Categories:
    counts = data.present.sum("attractor").rename(None)
    colours = [style.NOTHING, *style.distinct_colours(int(counts.max()))]
    return Categories(counts, "attractors", [(str(n), colour) for n, colour in enumerate(colours)])
