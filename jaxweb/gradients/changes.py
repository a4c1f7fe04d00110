"""The space in which distances to a bifurcation are measured."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from jaxweb.arrays import Floats
from jaxweb.bifurcations.arguments import range_around
from jaxweb.errors import ConvergenceError, InputError, positive_number
from jaxweb.scans.inputs.parameters import named_entries, varied_names
from jaxweb.solutions.derivatives import Columns
from jaxweb.solutions.solution import Change, Solution

_FARTHEST = 100.0  # times its value, where a parameter has no bounds


@dataclass(frozen=True)
class Changes:
    """Its coordinates are the changes of the varied parameters over their scales."""

    names: list[str]
    indices: Columns
    origin: Floats
    scales: Floats
    low: Floats
    high: Floats

    @classmethod
    def checked(cls, solution: Solution, over: object, scales: object) -> "Changes":
        system, model = solution.system, solution.system.model
        names = varied_names(over, model, system.tied, model.params)
        values = system.params(solution.constants)
        limits = (
            named_entries(model, "over", over, model.params) if isinstance(over, Mapping) else {}
        )
        units = named_entries(model, "scales", scales, model.params)
        names = [name for name in names if over is not None or values[name] or name in units]
        names = [name for name in names if over is not None or name not in system.held]
        if not names:
            raise InputError("There is no parameter to vary. Name some in over.")
        rows = []
        for name in names:
            value, bounded = values[name], limits.get(name) is not None
            if not (value or bounded or name in units):
                raise InputError(
                    f"'{name}' is 0, so a relative change needs its bounds or its scale."
                )
            ends = sorted((value / _FARTHEST, value * _FARTHEST)) if value else (-np.inf, np.inf)
            low, high = range_around(solution, name, limits[name])[1] if bounded else ends
            unit = positive_number(
                f"The scale of '{name}'", units.get(name, abs(value) or high - low)
            )
            rows.append((value, unit, (low - value) / unit, (high - value) / unit))
        return cls(names, tuple(map(system.index, names)), *np.transpose(rows))

    def place(self, solution: Solution) -> Floats:
        return (solution.scalars[list(self.indices)] - self.origin) / self.scales

    def moved(self, solution: Solution, place: Floats) -> Solution:
        scalars = np.zeros_like(solution.scalars)
        scalars[list(self.indices)] = (place - self.place(solution)) * self.scales
        return solution.moved(Change(0 * solution.profile, scalars))

    def foot(self, place: Floats, normal: Floats) -> Floats:
        """The nearest point, within the bounds, of the plane through `place` with this normal."""

        def height(length: float) -> float:
            return float(normal @ (np.clip(length * normal, self.low, self.high) - place))

        if height(-1e6) > 0 or height(1e6) < 0:
            raise ConvergenceError("the boundary lies outside the bounds")
        return np.clip(brentq(height, -1e6, 1e6, xtol=1e-16) * normal, self.low, self.high)
