"""Picks the picture for an equilibrium, an orbit, a branch, a boundary, a fit or a sensitivity."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxweb.bifurcations.arguments import Box, refuse_maps, setting_of
from jaxweb.bifurcations.branches import Branch
from jaxweb.bifurcations.cascades import Cascade
from jaxweb.bifurcations.connections import ConnectionBifurcation, Loop
from jaxweb.bifurcations.equilibrium_search import search
from jaxweb.bifurcations.results import Bifurcation, Equilibrium, Orbit, Path
from jaxweb.errors import InputError, brief, unknown_name
from jaxweb.fitting.results import Fit
from jaxweb.gradients.results import Sensitivity
from jaxweb.jax_setup import standard_jax
from jaxweb.models import Model
from jaxweb.models.loading import ModelLike
from jaxweb.notices import signs_of_life
from jaxweb.plots import diagrams, fits, sensitivities, trajectories
from jaxweb.plots.canvas import Surface, canvas
from jaxweb.plots.portraits import Plane, draw_portrait
from jaxweb.scans.inputs.parameters import ParamsLike

Variables = str | Sequence[str] | None


@standard_jax()
@signs_of_life("phase_portrait")
def phase_portrait(
    model: ModelLike,
    *,
    params: ParamsLike | None = None,
    box: Box | None = None,
    variable: Variables = None,
    out: str | os.PathLike[str] | None = None,
    title: str | None = None,
    dpi: int | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw the flow of a planar model, with its nullclines and equilibria.

    Parameters
    ----------
    model
        A model, a catalogue name or a file.
    params
        Overrides of the model's defaults, as for `scan`.
    box
        The window: maps each state to its (low, high).
    variable
        In a larger model, the two states to draw. The other species are then absent.
    out, title, dpi, ax
        As for `plot`.

    Returns
    -------
    matplotlib.figure.Figure
        It can be changed further, and a notebook shows it.

    Examples
    --------
    >>> figure = jw.phase_portrait("van_der_pol", out="portrait.png", dpi=50)
    """
    setting = setting_of(model, params, None, at_rest=True)
    loaded = setting.system.model
    refuse_maps(loaded, "A phase portrait")
    plane = Plane.of(setting.system, np.append(setting.params, 0.0), _states(loaded, variable))
    with canvas(out, dpi, ax=ax) as figure:
        axes = draw_portrait(figure, plane, search(setting, box), box)
        axes.set_title(loaded.name if title is None else title)
    return figure.figure


def _states(model: Model, variable: Variables) -> list[str]:
    wanted = [variable] if isinstance(variable, str) else variable or model.states
    return list(dict.fromkeys(model.resolve(name, model.states) for name in wanted))


def _chosen(kind: str | None, *kinds: str) -> str:
    if kind not in (None, *kinds):
        raise unknown_name("kind of picture for this result", kind, kinds)
    return kind or kinds[0]


def draw_solution(
    figure: Surface, result: object, kind: str | None, variable: Variables
) -> tuple[Axes | None, str]:
    """The axes that take the title, or None for the whole figure, and the title."""
    named = [variable] if isinstance(variable, str) else list(variable or ()) or None
    if isinstance(result, Fit):
        return fits.draw_fit(figure, result, kind, named)
    if isinstance(result, Sensitivity):
        _chosen(kind, "tornado")
        return None, sensitivities.draw_tornado(figure, result, named)
    if isinstance(result, xr.Dataset) and "total_order" in result:
        _chosen(kind, "tornado")
        return None, sensitivities.draw_indices(figure, result, named)
    if isinstance(result, Bifurcation):
        result = result.orbit if isinstance(result, ConnectionBifurcation) else result.solution
    if isinstance(result, Path):
        return _draw_orbit(figure, result, kind, _states(result.model, variable))
    items: Any = result.branches if isinstance(result, Cascade) else result
    items = list(items) if isinstance(items, list | tuple) else [items]
    if not items:
        raise InputError("There is nothing to draw: the list is empty.")
    first = items[0]
    if all(isinstance(item, Branch) for item in items):
        model = first._curve_points[0].solution.system.model
        kind = _chosen(kind, "states", "period")
        return diagrams.draw_branches(figure, items, _states(model, variable), kind), model.name
    if all(isinstance(item, Equilibrium) for item in items):
        _chosen(kind, "portrait")
        solution = first._solution
        plane = Plane.of(solution.system, solution.constants, _states(first.model, variable))
        return draw_portrait(figure, plane, items, None), first._place()
    if isinstance(first, xr.Dataset) and "kind" in first.attrs:
        _chosen(kind, "boundary")
        return diagrams.draw_boundaries(figure, items, None, first.varied.split()), first.model
    raise InputError(f"plot cannot draw {brief(type(first).__name__)}. It takes jaxweb's results.")


def _draw_orbit(
    figure: Surface, orbit: Path, kind: str | None, names: list[str]
) -> tuple[Axes, str]:
    present = [name for name in names if name not in orbit.absent] or names
    kinds = ["phase", "series"][:: 1 if len(present) > 1 else -1]
    kind = _chosen(kind, *kinds, *["multipliers"] * isinstance(orbit, Orbit))
    title = f"{orbit._place()}: {orbit.kind if isinstance(orbit, Loop) else 'periodic'} orbit"
    if isinstance(orbit, Orbit):
        title = f"{orbit._place()}: {'' if orbit.stable else 'un'}stable, period {orbit.period:.7g}"
        if kind == "multipliers":
            return _draw_multipliers(figure, orbit.multipliers), title
    if kind == "series":
        return trajectories.draw_series(figure, orbit.trajectory(), names), title
    return trajectories.draw_phase_portrait(figure, orbit.trajectory(), present, closed=True), title


def _draw_multipliers(figure: Surface, multipliers: np.ndarray) -> Axes:
    """One that is far outside the unit circle is drawn at the edge, with its size."""
    axes, circle = figure.add_subplot(aspect="equal"), np.exp(2j * np.pi * np.linspace(0, 1, 200))
    axes.plot(circle.real, circle.imag, color="#999999", linewidth=0.8)
    for value in multipliers:
        shown = min(abs(value), 2.0) * np.exp(1j * np.angle(value))
        axes.plot(
            shown.real, shown.imag, "o", color="#d55e00" if abs(value) > 1 + 1e-8 else "#0072b2"
        )
        if abs(value) > 2:
            axes.annotate(
                f"{abs(value):.3g}",
                (shown.real, shown.imag),
                (0, 7),
                textcoords="offset points",
                ha="center",
            )
    axes.set(xlabel="real part of the multiplier", ylabel="imaginary part")
    axes.margins(0.1)
    return axes
