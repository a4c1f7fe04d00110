"""Pictures of branches and boundaries: solid where stable, and dashed where not."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke

from jaxweb.bifurcations.branches import Branch
from jaxweb.bifurcations.continuation.records import own_variable
from jaxweb.bifurcations.results import Bifurcation, extremes
from jaxweb.errors import InputError
from jaxweb.plots import style
from jaxweb.plots.canvas import Surface

_MOST_PANELS = 6
_EQUILIBRIA, _ORBITS = "#222222", "#0072b2"

# A marker and a colour for each kind, which stand out on the maps too.
_KINDS = {
    "fold": ("s", "#000000"),
    "transcritical": ("D", "#009e73"),
    "pitchfork": ("^", "#8c510a"),
    "branch_point": ("P", "#8c510a"),
    "hopf": ("o", "#d01c8b"),
    "period_doubling": ("v", "#5d3a9b"),
    "torus": ("h", "#b8860b"),
    "homoclinic": ("X", "#555555"),
    "heteroclinic": ("X", "#0072b2"),
}
# These kinds happen to both equilibria and cycles, whose curves must be told apart.
_OF_CYCLES = {"fold": "#e66101", "transcritical": "#00a5d6", "pitchfork": "#c7a575"}
_SPECIAL = {
    "cusp": ("^", "cusp"),
    "bogdanov_takens": ("s", "Bogdanov-Takens"),
    "generalised_hopf": ("o", "generalised Hopf"),
    "zero_hopf": ("D", "zero-Hopf"),
    "double_hopf": ("8", "double Hopf"),
    "double_zero": ("P", "double zero"),
    "generalised_doubling": ("v", "generalised doubling"),
    "fold_flip": ("d", "fold-flip"),
    "fold_torus": ("<", "fold-torus"),
    "flip_torus": (">", "flip-torus"),
    "double_torus": ("H", "double torus"),
    "resonance_1_1": ("X", "1:1 resonance"),
    "resonance_1_2": ("*", "1:2 resonance"),
    "resonance_1_3": ("h", "1:3 resonance"),
    "resonance_1_4": ("p", "1:4 resonance"),
    "saddle_node": ("X", "saddle-node"),
    "hopf": ("8", "Hopf point of the saddle"),
    "neutral_saddle": (".", "neutral saddle"),
}


def _title(kind: str) -> str:
    return kind.replace("_", " ").replace("hopf", "Hopf")


def _by_stability(
    axes: Axes, x: Any, y: Any, stable: Any, dashed: dict[str, Any], **look: Any
) -> None:
    """`stable` is for each stretch between two points."""
    first = 0
    for solid, stretch in groupby(stable):
        last = first + len(list(stretch))
        style = {} if solid else {"linestyle": (0, (4, 2.5)), **dashed}
        axes.plot(x[first : last + 1], y[first : last + 1], **(look | style))
        first = last


def _stretches(points: xr.Dataset, special: bool = False) -> np.ndarray:
    """A bifurcation's own point is not stable, but the stretch that leads to it may be."""
    stable = own_variable(points, "stable").values
    return stable[:-1] & stable[1:] if special else stable[:-1] | stable[1:]


def draw_branches(figure: Surface, branches: Sequence[Branch], names: list[str], kind: str) -> Axes:
    """A panel for each state, with the least and greatest values of orbits; or their periods."""
    if len({(b.param, b.points.model) for b in branches}) > 1:
        raise InputError("Branches in one picture must share their model and their parameter.")
    if kind == "period":
        branches, names = [b for b in branches if b.points.solution == "orbit"], ["period"]
        if not branches:
            raise InputError("Only a branch of orbits has a period.")
    names, example, param = names[:_MOST_PANELS], branches[0].points, branches[0].param
    figure.set_figheight(max(4.4, 1.9 * len(names) + 1.2))
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    legend: dict[str, Line2D] = {}
    for panel, name in zip(panels, names, strict=True):
        for branch in branches:
            points, steady = branch.points, branch.points.solution == "equilibrium"
            shown = ["state"] if steady else ["state_min", "state_max"]
            curves = (
                [own_variable(points, "period")]
                if kind == "period"
                else [own_variable(points, v).sel(variable=name) for v in shown]
            )
            colour, stable = _EQUILIBRIA if steady else _ORBITS, _stretches(points)
            for curve in curves:
                _by_stability(
                    panel,
                    points[param].values,
                    curve.values,
                    stable,
                    {"linewidth": 0.9},
                    color=colour,
                    linewidth=1.6,
                )
            for solid in sorted(set(stable), reverse=True):
                label = (
                    f"{'stable' if solid else 'unstable'} {'equilibria' if steady else 'orbits'}"
                )
                legend[label] = Line2D([], [], color=colour, linestyle="-" if solid else "--")
        for bifurcation in (
            b for branch in branches for b in (branch.origin, *branch.bifurcations) if b
        ):
            marker, colour = _KINDS[bifurcation.kind]
            heights = _heights(bifurcation, name, kind)
            (legend[_title(bifurcation.kind)],) = panel.plot(
                [bifurcation.value] * len(heights),
                heights,
                marker,
                color=colour,
                markersize=6,
                markeredgecolor="white",
                markeredgewidth=0.6,
                zorder=3,
            )
        panel.set_ylabel("period" if kind == "period" else style.state_label(example, name))
    panels[-1].set_xlabel(example[param].long_name)
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=4)
    figure.align_ylabels()
    return panels[0]


def _heights(bifurcation: Bifurcation, name: str, kind: str) -> list[float]:
    if kind == "period":
        return (
            [bifurcation.period]
            if bifurcation.period
            else [2 * np.pi / bifurcation.frequency]
            if bifurcation.frequency
            else []
        )
    index = list(bifurcation.model.states).index(name)
    return (
        list(extremes(bifurcation._solution)[:, index])
        if bifurcation.period
        else [bifurcation.state[index]]
    )


def draw_boundaries(
    figure: Surface, curves: Sequence[xr.Dataset], over: Axes | None, plane: Sequence[str]
) -> Axes:
    """On their own, or `over` a map whose axes are `plane`."""
    axes = over or figure.add_subplot()
    limits = axes.get_xlim(), axes.get_ylim()
    halo = [withStroke(linewidth=2.8, foreground="white")] if over else []
    legend: dict[str, Line2D] = {}
    for curve in curves:
        if not isinstance(curve, xr.Dataset) or "kind" not in curve.attrs:
            raise InputError("curves must be results of boundary.")
        if set(curve.varied.split()) != set(plane):
            raise InputError(
                f"A curve over {' and '.join(curve.varied.split())} cannot be drawn on a picture "
                f"over {' and '.join(plane) or 'no plane'}."
            )
        x, y = (curve[name].values for name in plane)
        colour, title = _KINDS[curve.kind][1], _title(curve.kind)
        if curve.kind in _OF_CYCLES and curve.solution != "equilibrium":
            colour, title = _OF_CYCLES[curve.kind], f"{title} of cycles"
        stable = _stretches(curve, special=True) | (curve.kind == "heteroclinic")
        faint = {"linewidth": 0.9, "path_effects": []}
        _by_stability(axes, x, y, stable, faint, color=colour, linewidth=1.4, path_effects=halo)
        legend[title] = Line2D([], [], color=colour)
        for i, special in enumerate(own_variable(curve, "special").values):
            if special:
                marker, label = _SPECIAL[special]
                (legend[label],) = axes.plot(
                    x[i], y[i], marker, color="white", markeredgecolor="black", zorder=4
                )
    if not all(_stretches(c, special=True).all() or c.kind == "heteroclinic" for c in curves):
        legend["of an unstable solution"] = Line2D(
            [], [], color="#777777", linestyle="--", linewidth=0.9
        )
    if over:
        axes.set(xlim=limits[0], ylim=limits[1])
    else:
        axes.set(xlabel=curves[0][plane[0]].long_name, ylabel=curves[0][plane[1]].long_name)
    handles, labels = list(legend.values()), list(legend)
    for earlier in figure.legends[:]:  # there is room for one legend below a picture
        handles += earlier.legend_handles  # type: ignore[arg-type]
        labels += [text.get_text() for text in earlier.texts]
        earlier.remove()
    if handles:
        figure.legend(handles, labels, loc="outside lower center", ncols=4)
    return axes
