"""The curve points of a branch or a boundary, as a Dataset."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from jaxweb.bifurcations.continuation.curve_points import CurvePoint
from jaxweb.bifurcations.continuation.endings import End
from jaxweb.bifurcations.results import assignments, attributes, extremes, floquet
from jaxweb.errors import ConvergenceWarning
from jaxweb.notices import warn
from jaxweb.solutions.spectra import descending

_EACH = ("point", "variable")


def varied_names(curve_point: CurvePoint) -> tuple[str, ...]:
    names = list(curve_point.solution.system.model.params)
    return tuple(names[index] for index in curve_point.problem.varied)


def dataset(
    curve_points: Sequence[CurvePoint], details: dict[str, Any], attrs: dict[str, Any]
) -> xr.Dataset:
    """`details` holds further values for each point. A name that a parameter has gets a final _."""
    first, names = curve_points[0].solution, varied_names(curve_points[0])
    solutions, model = [curve_point.solution for curve_point in curve_points], first.system.model
    variables: dict[str, Any] = {"state": (_EACH, [solution.states[0] for solution in solutions])}
    if not first.is_equilibrium:
        ranges = np.array([extremes(solution) for solution in solutions])
        variables |= {
            "state_min": (_EACH, ranges[:, 0]),
            "state_mean": (_EACH, [s.mesh.mean(s.states) for s in solutions]),
            "state_max": (_EACH, ranges[:, 1]),
        }
    if curve_points[0].problem.kind != "connection":
        variables |= _linear(curve_points)
    variables |= {name: (_EACH[: np.ndim(values)], values) for name, values in details.items()}
    variables = {name + "_" * (name in names): value for name, value in variables.items()}
    along = {
        name: ("point", [s.scalars[index] for s in solutions], {"long_name": model.label(name)})
        for name, index in zip(names, curve_points[0].problem.varied, strict=True)
    }
    attrs = {**attributes(first, names), "varied": " ".join(names), **attrs}
    attrs["solution"] = "equilibrium" if first.is_equilibrium else "orbit"
    attrs["absent"] = " ".join(np.array([*model.states])[~first.present])
    return xr.Dataset({**along, **variables}, {"variable": list(model.states)}, attrs)


def own_variable(points: xr.Dataset, name: str) -> xr.DataArray:
    return points[name + "_" * (name in points.varied.split())]


def _linear(curve_points: Sequence[CurvePoint]) -> dict[str, object]:
    first, spectra = (
        curve_points[0].solution,
        [curve_point.spectrum for curve_point in curve_points],
    )
    periods = np.array([curve_point.solution.period for curve_point in curve_points])
    variables: dict[str, Any] = {}
    if first.steady:
        values = [spectrum.whole[descending(spectrum.whole)] for spectrum in spectra]
        variables["eigenvalues"] = ("point", "mode"), values
    else:
        multipliers, exponents = zip(*map(floquet, spectra, periods), strict=True)
        if first.is_equilibrium:
            variables["eigenvalues"] = ("point", "mode"), list(multipliers)
        else:
            variables["period"] = "point", periods
        variables["multipliers"] = ("point", "mode"), list(multipliers)
        variables["exponents"] = ("point", "mode"), list(exponents)
    if not first.present.all():
        rates = np.full((len(curve_points), first.system.size), np.nan)
        rates[:, ~first.present] = [spectrum.invasion_rates for spectrum in spectra] / periods[
            :, None
        ]
        variables["invasion_rate"] = _EACH, rates
    return variables


def explained_ends(curve_points: Sequence[CurvePoint], ends: Sequence[End], what: str) -> list[str]:
    """Where and why a curve stops at each end. Warns of an end that is not a natural one."""
    texts = []
    for curve_point, end in zip((curve_points[0], curve_points[-1]), ends, strict=True):
        values = curve_point.solution.scalars[list(curve_point.problem.varied)]
        place = assignments(dict(zip(varied_names(curve_point), values, strict=True)))
        texts.append(f"at {place}: {end.reason}")
        if end.kind == "failed":
            message = f"The {what} stops {texts[-1]}. The part up to there is kept."
            warn(message, ConvergenceWarning)
    return texts
