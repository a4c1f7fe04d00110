"""`boundaries`: the exact curves along the borders of a map."""

import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxweb.arrays import Floats
from jaxweb.bifurcations.arguments import Range, Setting, setting_of
from jaxweb.bifurcations.boundaries import Traced, is_known, passes_through, traced
from jaxweb.bifurcations.branches import follow
from jaxweb.bifurcations.codimension_two import folds_beside, meeting_curves
from jaxweb.bifurcations.connections import from_long_cycle
from jaxweb.bifurcations.continuation.arclength import Stepping
from jaxweb.bifurcations.continuation.records import own_variable
from jaxweb.bifurcations.criteria import criteria
from jaxweb.bifurcations.orbits import settled
from jaxweb.bifurcations.results import Bifurcation, described
from jaxweb.errors import ConvergenceError, ConvergenceWarning, InputError, whole_number
from jaxweb.files import PathLike
from jaxweb.jax_setup import standard_jax
from jaxweb.models.loading import ModelLike
from jaxweb.notices import notice, signs_of_life, warn
from jaxweb.scans.attractors import Fate, settle
from jaxweb.scans.inputs.parameters import ParamsLike
from jaxweb.scans.inputs.provenance import repeated_inputs
from jaxweb.scans.storage.reading import open_scan
from jaxweb.verdicts.regimes import Regime

_COARSE = 64  # points along each axis at which the borders are sought
_TRIES = 3  # for each pair of behaviours, without finding a curve
_ANY_KIND = ("fold", "transcritical", "pitchfork", "hopf", "period_doubling", "torus")

Cell = tuple[int, int]


class Behaviour(NamedTuple):
    regime: Regime
    absent: tuple[bool, ...]
    loops: int
    status: Any


@standard_jax()
@signs_of_life("boundaries")
def boundaries(
    scan: xr.Dataset | PathLike,
    model: ModelLike | None = None,
    *,
    params: ParamsLike | None = None,
    max_curves: int = 12,
    max_loops: int = 4,
) -> list[xr.Dataset]:
    """Trace the bifurcations that separate the regimes of a two-parameter scan.

    Wherever an equilibrium or a cycle borders on another behaviour, it is followed across the
    border, and the bifurcation that it meets is traced over the whole map. Long borders of simple
    attractors go first, and a doubling brings the folds at the other end of its window. Then come
    the curves that meet these in points of codimension two.

    Parameters
    ----------
    scan
        A result of `scan` over two parameters, or the path of its store.
    model
        The scan's model, unless it is in the catalogue. A store never names code to run.
    params
        Only for a scan whose parameters were tied by functions: those functions again.
    max_curves, max_loops
        The most curves, and the most loops of a cycle that is followed.

    Returns
    -------
    list of xarray.Dataset
        As from `boundary`. `plot(scan, curves=...)` draws them over the map.

    Examples
    --------
    >>> scan = jw.scan("lorenz", {"rho": np.linspace(0.5, 3, 8), "sigma": np.linspace(5, 10, 8)})
    >>> [curve.kind for curve in jw.boundaries(scan)]
    ['pitchfork']
    """
    scan = scan if isinstance(scan, xr.Dataset) else open_scan(scan)
    max_curves = whole_number("max_curves", max_curves, 1, 1000)
    max_loops = whole_number("max_loops", max_loops, 1, 64)
    loaded, given, initial = repeated_inputs(scan, model, params)
    free = [str(dim) for dim in scan.status.dims if scan.sizes[dim] > 1]
    if len(free) != 2 or not set(free) <= loaded.params.keys():
        raise InputError(
            f"Boundaries need a map over two parameters, but this scan is over "
            f"{', '.join(free) or 'nothing'}. Select a plane of it first."
        )
    survey = _Survey.of(setting_of(loaded, given, initial), scan, free)
    traced_curves: list[Traced] = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        for start in _starts(survey, max_loops, traced_curves):
            if any(passes_through(known.curve, start) for known in traced_curves):
                continue
            if len(traced_curves) == max_curves:
                notice(f"stopped at {max_curves} curves; raise max_curves for the others")
                break
            with suppress(ConvergenceError):
                new = traced(start, survey.limits, survey.stepping)
                traced_curves += [] if is_known(new, start, traced_curves) else [new]
    curves = [known.curve for known in traced_curves]
    for curve in (curve for curve in curves if not curve.complete):
        message = f"A {curve.kind} curve is incomplete. It stops {curve.begins}; and {curve.ends}."
        warn(message, ConvergenceWarning)
    return curves


def _starts(
    survey: "_Survey", max_loops: int, traced_curves: list[Traced]
) -> Iterator[Bifurcation]:
    """Bifurcations to trace. The caller adds their curves to `traced_curves` as it goes."""
    borders = survey.borders(max_loops)
    tries = dict.fromkeys(borders, _TRIES)
    while borders := {
        pair: cells for pair, cells in borders.items() if len(cells) > 1 and tries[pair]
    }:
        pair = max(borders, key=lambda pair: len(borders[pair]) / max(pair[0].loops, 1) ** 2)
        inside, outside = borders[pair].pop(len(borders[pair]) * (2, 3, 1)[tries[pair] % 3] // 4)
        known = len(traced_curves)
        with suppress(ConvergenceError):
            yield survey.bifurcation(inside, outside)
        tries[pair] -= len(traced_curves) == known
        for each in traced_curves[known:]:
            yield from folds_beside(each, survey.limits)
        for curve, _ in traced_curves[known:]:
            for cells in borders.values():
                cells[:] = [c for c in cells if not survey.explains(curve, c)]
    for each in traced_curves:  # which grows
        yield from meeting_curves(each, survey.limits)


@dataclass(frozen=True)
class _Survey:
    """The map, run again on a coarse grid. A store may lack regimes, and has no settled states."""

    setting: Setting
    axes: dict[str, Floats]
    params: Floats
    fates: list[Fate]

    @classmethod
    def of(cls, setting: Setting, scan: xr.Dataset, free: list[str]) -> "_Survey":
        axes = {}
        for name in free:
            values = np.unique(scan[name].values)
            axes[name] = values[
                np.unique(np.linspace(0, len(values) - 1, _COARSE).round().astype(int))
            ]
        grid = np.meshgrid(*axes.values(), indexing="ij")
        columns = {name: values.ravel() for name, values in zip(free, grid, strict=True)}
        params, _ = setting.inputs.rows(columns, grid[0].size)
        starts = np.tile(setting.position, (len(params), 1))
        lengths = scan.attrs["transient"], scan.attrs["duration"]
        return cls(setting, axes, params, settle(setting.inputs, params, starts, lengths))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    @property
    def limits(self) -> dict[str, Range]:
        return {name: (values[0], values[-1]) for name, values in self.axes.items()}

    @property
    def stepping(self) -> Stepping:
        """Steps of up to a twentieth of the map, which are as fine as its cells."""
        widest = max(high - low for low, high in self.limits.values())
        return Stepping(400, (1e-8 * widest, widest / 20))

    def _row(self, cell: Cell) -> int:
        return cell[0] * self.shape[1] + cell[1]

    def _neighbours(self) -> Iterator[tuple[Cell, Cell]]:
        """An undecided cell, as is common just at a bifurcation, is looked past."""
        for i, j in np.ndindex(self.shape):
            for di, dj in ((1, 0), (-1, 0), (0, 1), (0, -1)):
                for k in (1, 2):
                    other = i + k * di, j + k * dj
                    inside = all(0 <= x < n for x, n in zip(other, self.shape, strict=True))
                    if inside and self.fates[self._row(other)].regime != Regime.UNDECIDED:
                        yield (i, j), other
                        break

    def borders(self, max_loops: int) -> dict[tuple[Behaviour, Behaviour], list[tuple[Cell, Cell]]]:
        """Pairs of cells by their behaviours. The first has a solution that can be followed."""
        by_behaviour: dict[tuple[Behaviour, Behaviour], list[tuple[Cell, Cell]]] = {}
        for cells in self._neighbours():
            here, there = (self.fates[self._row(cell)] for cell in cells)
            pair = _behaviour(here), _behaviour(there)
            simple = here.regime == Regime.EQUILIBRIUM or (
                here.regime == Regime.PERIODIC
                and here.loops <= max_loops
                and not self.setting.system.delay_terms
            )
            if simple and not here.status and (pair[0] != pair[1] or _jumps(here, there)):
                by_behaviour.setdefault(pair, []).append(cells)
        # A cycle gains a loop, with no bifurcation, when a shoulder becomes a peak.
        return {
            pair: kept
            for pair, cells in by_behaviour.items()
            if (
                kept := [
                    c
                    for c in cells
                    if pair[0][:2] != pair[1][:2] or _jumps(*(self.fates[self._row(x)] for x in c))
                ]
            )
        }

    def explains(self, curve: xr.Dataset, cells: tuple[Cell, Cell]) -> bool:
        """Whether it lies ahead of the first cell, and concerns what that has.

        A narrow window has a curve on each side, and neither explains the other's border.
        """
        points = np.column_stack([self._cells(name, curve[name].values) for name in self.axes])
        heading = np.subtract(cells[1], cells[0])
        axis, sign = int(not heading[0]), np.sign(heading.sum())
        ahead, aside = (points - cells[0]).T[[axis, 1 - axis]]
        passing = np.flatnonzero((aside[:-1] * aside[1:] <= 0) & (aside[:-1] != aside[1:]))
        share = aside[passing] / (aside[passing] - aside[passing + 1])
        gaps = sign * (ahead[passing] + share * (ahead[passing + 1] - ahead[passing]))
        reach = abs(heading.sum()) + criteria.beyond_border
        passing = passing[(gaps > -criteria.behind_border) & (gaps < reach)]
        near, fates = bool(len(passing)), [self.fates[self._row(cell)] for cell in cells]
        if near and curve.solution == "equilibrium":
            return any(fate.regime == Regime.EQUILIBRIUM for fate in fates)
        if not near or "period" not in curve or fates[0].regime != Regime.PERIODIC:
            return near
        ratios = fates[0].period / own_variable(curve, "period").values[passing]
        turns = (1, 2) if curve.kind == "period_doubling" else (1,)
        return bool((np.abs(np.log(ratios[:, None] / turns)) < criteria.same_period).any())

    def _cells(self, name: str, values: Any) -> Any:
        return np.interp(values, self.axes[name], np.arange(len(self.axes[name])))

    def bifurcation(self, inside: Cell, outside: Cell) -> Bifurcation:
        """The first that one cell's attractor meets on its way to the other, or a bit beyond."""
        axis = int(inside[0] == outside[0])
        name, values = list(self.axes.items())[axis]
        beyond = np.clip(
            outside[axis] + 3 * np.sign(outside[axis] - inside[axis]), 0, len(values) - 1
        )
        here, there = values[inside[axis]], values[beyond]
        row = self._row(inside)
        start = described(settled(self.setting.system, self.params[row], self.fates[row]))
        span = min(here, there), max(here, there)
        branch = follow(start, name, span, Stepping(100), _ANY_KIND, pace=5)
        if branch.bifurcations:
            return min(branch.bifurcations, key=lambda b: abs(b.value - here))
        for end, point in zip(branch.ends, (0, -1), strict=True):
            if "homoclinic" in end:
                return from_long_cycle(branch._curve_points[point])
        raise ConvergenceError("the attractor carries on past this border")


def _behaviour(fate: Fate) -> Behaviour:
    return Behaviour(fate.regime, tuple(np.isneginf(fate.position)), fate.loops, fate.status)


def _jumps(here: Fate, there: Fate) -> bool:
    """Whether two cycles, or two equilibria, differ too much to be one."""
    if here.regime == Regime.PERIODIC:
        return bool(abs(np.log(here.period / there.period)) > criteria.period_jump)
    present = ~np.isneginf(here.position)
    first, second = here.position[present], there.position[present]
    return bool((np.abs(first - second) > 0.5 + 0.3 * np.maximum(abs(first), abs(second))).any())
