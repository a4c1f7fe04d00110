"""A planar phase portrait: the flow, the nullclines and the equilibria."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from jaxweb.arrays import Floats
from jaxweb.bifurcations.arguments import Box
from jaxweb.bifurcations.equilibria.roots import Plain
from jaxweb.bifurcations.equilibrium_search import bounds
from jaxweb.bifurcations.results import Equilibrium
from jaxweb.errors import InputError
from jaxweb.plots.canvas import Surface
from jaxweb.solutions.system import System

_GRID = 300
_NULLCLINES = ("#0072b2", "#d55e00")


@dataclass(frozen=True)
class Plane:
    """Two states of a model. Any others are absent species, so that the flow stays in it."""

    plain: Plain
    axes: list[int]

    @classmethod
    def of(cls, system: System, constants: Floats, names: Sequence[str]) -> "Plane":
        states = list(system.model.states)
        axes = [states.index(name) for name in names]
        if len(axes) != 2:
            raise InputError(
                f"A phase portrait shows two states. Give two of {', '.join(states)} as variable."
            )
        for other in (s for s in states if s not in (*names, *system.model.positive)):
            raise InputError(
                f"The flow leaves the plane of {' and '.join(names)}, since '{other}' is not a "
                "positive state that could be absent. Draw a run's phase picture instead."
            )
        return cls(Plain(system, constants), axes)

    def holds(self, states: Floats) -> bool:
        return not np.delete(states, self.axes).any()

    def field(self, x: Floats, y: Floats) -> Floats:
        states = np.zeros((x.size, self.plain.system.size))
        states[:, self.axes] = np.column_stack([x.ravel(), y.ravel()])
        return self.plain.linear(states)[0][:, self.axes].T.reshape(2, *x.shape)


def draw_portrait(
    figure: Surface, plane: Plane, equilibria: Sequence[Equilibrium], box: Box | None
) -> Axes:
    model, axes = plane.plain.system.model, figure.add_subplot()
    equilibria = [e for e in equilibria if plane.holds(e.state)]
    low, high = _window(plane, equilibria, box)
    margin = 0.03 * (high - low)
    x, y = np.meshgrid(*map(np.linspace, low, high, [_GRID] * 2))
    flow = np.ma.masked_invalid(plane.field(x, y))
    axes.streamplot(
        x, y, flow[0], flow[1], color="#b5b5b5", linewidth=0.6, density=1.2, arrowsize=0.8
    )
    legend = {}
    labels = [model.label(list(model.states)[i]) for i in plane.axes]
    for k, (colour, label) in enumerate(zip(_NULLCLINES, labels, strict=True)):
        _nullcline(axes, plane, k, x, y, flow[k], colour)
        legend[f" {label}' = 0"] = Line2D([], [], color=colour)
    for e in equilibria:
        fill = "black" if e.stable else "#999999" if (e.eigenvalues.real == 0).any() else "white"
        name = "stable" if e.stable else "not hyperbolic" if fill != "white" else "unstable"
        if e.samples is not None:
            on = [states[plane.axes] for states in e.samples if plane.holds(states)]
            axes.plot(*np.transpose(on), ".", color="black", markersize=3)
        place = e.state[plane.axes]
        if ((place >= low - margin) & (place <= high + margin)).all():
            (legend[name],) = axes.plot(*place, "o", color=fill, markeredgecolor="black", zorder=4)
            side = -1 if place[0] > 0.15 * low[0] + 0.85 * high[0] else 1
            axes.annotate(
                e.kind,
                (place[0], place[1]),
                (6 * side, 6),
                textcoords="offset points",
                fontsize=8,
                ha="left" if side > 0 else "right",
            )
    (left, bottom), (right, top) = low - margin, high + margin
    axes.set(xlim=(left, right), ylim=(bottom, top), xlabel=labels[0], ylabel=labels[1])
    figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=5)
    return axes


def _window(
    plane: Plane, equilibria: Sequence[Equilibrium], box: Box | None
) -> tuple[Floats, Floats]:
    """The box, or else the equilibria and the origin with room around them."""
    system = plane.plain.system
    low, high = (ends[plane.axes] for ends in bounds(system, box))
    points = np.array([np.zeros(system.size), *(e.state for e in equilibria)])[:, plane.axes]
    spread = np.ptp(points, axis=0)
    room = np.where(spread > 0, 0.35 * spread, 2 * system.typical[plane.axes])
    low = np.where(np.isfinite(low), low, points.min(axis=0) - room)
    high = np.where(np.isfinite(high), high, points.max(axis=0) + room)
    return low, np.where(high > low, high, low + room)


def _nullcline(
    axes: Axes, plane: Plane, k: int, x: Floats, y: Floats, rate: Floats, colour: str
) -> None:
    """An invariant axis is drawn apart, as the sign of the rate need not change across it."""
    coordinate = (x, y)[k]
    on_axis = plane.field(x * (k != 0), y * (k != 1))[k]
    if (
        coordinate.min() <= 0 <= coordinate.max()
        and (np.abs(np.nan_to_num(on_axis)) < 1e-100).all()
    ):
        ends = [(0, 0), (y.min(), y.max())] if k == 0 else [(x.min(), x.max()), (0, 0)]
        axes.plot(*ends, color=colour, linewidth=1.4)
        rate = np.ma.masked_where(coordinate == 0, rate) * np.sign(coordinate)
    if np.ma.count(rate) and rate.min() < 0 < rate.max():
        axes.contour(x, y, rate, [0], colors=colour, linewidths=1.4)
