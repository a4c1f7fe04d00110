"""`homoclinic`: the parameter value at which a saddle's unstable manifold returns to it.

Runs along the saddle's smaller manifold give near returns. From the best of them, a boundary-value
problem moves the parameter while the orbit is made longer, until both ends are at the saddle.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxweb.bifurcations.arguments import Range, checked_range
from jaxweb.bifurcations.branches import follow
from jaxweb.bifurcations.continuation.homoclinic_equations import (
    Homoclinic,
    Saddle,
    prolonged,
    saddle_of,
)
from jaxweb.bifurcations.results import Bifurcation, Equilibrium, Path, equilibrium_of
from jaxweb.errors import ConvergenceError, InputError, brief
from jaxweb.solutions.cycles import fitted, trajectory
from jaxweb.solutions.newton import converge, solve
from jaxweb.solutions.problems import Problem
from jaxweb.solutions.solution import Solution
from jaxweb.stepping.flow import Floats

_SAMPLES = 25  # parameter values
_TRIES = 8
_NEAR = 1e-6  # the ends' distance from the saddle; the error in the parameter is below its square
_STEPS = 1200


@dataclass(frozen=True, eq=False, repr=False)
class Loop(Path):
    """A homoclinic orbit, from a millionth of its size after the saddle to as much before it."""

    @property
    def duration(self) -> float:
        return self._solution.period

    def _facts(self) -> tuple[str, dict[str, str]]:
        return f"Homoclinic orbit of {self._place()}", {
            "duration": f"{self.duration:.4g}",
            "minimum": self._by_state(self.minimum),
            "maximum": self._by_state(self.maximum),
        }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HomoclinicBifurcation(Bifurcation):
    """A `Bifurcation` of the kind homoclinic. Its `state` and `solution` are the saddle.

    `saddle_index` is the leading contraction over the leading expansion. For a saddle-focus it is
    that of the spiral over that of the real direction, and below 1 means Shilnikov chaos.
    """

    saddle_index: float
    _saddle: Equilibrium

    @property
    def state(self) -> Floats:
        return self._saddle.state

    @property
    def period(self) -> None:
        return None

    @property
    def solution(self) -> Equilibrium:
        return self._saddle

    @property
    def orbit(self) -> Loop:
        return Loop(self._solution)

    @property
    def remark(self) -> str:
        return f"to a {self._saddle.kind} with saddle index {self.saddle_index:.7g}"


class _Return(NamedTuple):
    """A run that came back within `miss`, relative to how far it had gone."""

    miss: float
    length: float
    guess: Solution


def homoclinic(equilibrium: Equilibrium, param: str, limits: Range) -> HomoclinicBifurcation:
    """Find an orbit that leaves a saddle or saddle-focus and returns to it, within a range.

    The equilibrium is followed through the range. Of several orbits found, the shortest is
    returned. If none is found, a `ConvergenceError` says so; a narrower range is searched more
    finely.
    """
    if not isinstance(equilibrium, Equilibrium):
        raise InputError(
            f"homoclinic needs an Equilibrium, not {brief(type(equilibrium).__name__)}."
        )
    index = equilibrium._solution.system.index(param)
    name = list(equilibrium.model.params)[index]
    low, high = checked_range(name, limits)
    saddles = _saddles(equilibrium, name, index, low, high)
    if not saddles:
        raise ConvergenceError(
            f"The equilibrium is no saddle within its face for {name} from {low:g} to {high:g}."
        )
    problem = Homoclinic("homoclinic", {index: max(high - low, 1e-2 * abs(low))})
    returns = sorted((r for saddle in saddles for r in _returns(saddle)), key=lambda r: r.miss)
    found: list[tuple[float, Solution]] = []
    shortest = sorted(returns[: 6 * _TRIES], key=lambda r: r.length)
    for tried in dict.fromkeys(
        [*returns[: _TRIES // 2], *shortest[: _TRIES // 2], *returns[:_TRIES]]
    ):
        if not any(length < 1.2 * tried.length for length, _ in found):
            with suppress(ConvergenceError):
                orbit = _connected(problem, tried.guess)
                if low <= orbit.scalars[index] <= high:
                    found.append((min(tried.length, _length(orbit.path / orbit.sizes)), orbit))
    if not found:
        how = "no run from the saddle comes back" if not returns else "no near return closes"
        raise ConvergenceError(
            f"No homoclinic orbit was found for {name} from {low:g} to {high:g}: {how}. "
            "A narrower range is searched more finely."
        )
    orbit = min(found, key=lambda pair: pair[0])[1]
    saddle = saddle_of(orbit)
    leaving, arriving = _leading(saddle)
    ratio = -arriving.real / leaving.real
    return HomoclinicBifurcation(
        orbit,
        "homoclinic",
        name,
        saddle_index=1 / ratio if leaving.imag and not arriving.imag else ratio,
        _saddle=equilibrium_of(saddle.solution),
    )


def _saddles(start: Equilibrium, name: str, index: int, low: float, high: float) -> list[Saddle]:
    """The equilibrium across the range, on the part of its branch that has no fold."""
    value = start._solution.scalars[index]
    curve_points = follow(start, name, (min(low, value), max(high, value)))._curve_points
    here = next(
        i for i, curve_point in enumerate(curve_points) if curve_point.solution is start._solution
    )
    parts = np.cumsum(
        np.append(0, np.diff([curve_point.slopes[0] > 0 for curve_point in curve_points]))
    )
    known = [s.solution for s, part in zip(curve_points, parts, strict=True) if part == parts[here]]
    values = np.array([solution.scalars[index] for solution in known])
    saddles = []
    for wanted in np.linspace(max(low, values.min()), min(high, values.max()), _SAMPLES):
        with suppress(ConvergenceError):
            guess = known[np.abs(values - wanted).argmin()].with_scalar(index, wanted)
            if low <= wanted <= high:
                saddles.append(Saddle.at(converge(Problem(), guess), guess.sizes))
    return saddles


def _leading(saddle: Saddle) -> tuple[complex, complex]:
    """The unstable and the stable eigenvalue that are nearest to the imaginary axis."""
    values = np.sort(np.linalg.eigvals(saddle.jacobian).astype(complex))
    return values[values.real > 0][0], values[values.real < 0][-1]


def _length(offsets: Floats) -> float:
    return float(np.linalg.norm(np.diff(offsets, axis=0), axis=1).sum())


def _returns(saddle: Saddle) -> Iterator[_Return]:
    backward = len(saddle.normals[0]) < len(saddle.normals[1])
    leaving, arriving = _leading(saddle)[:: -1 if backward else 1]
    vector = np.linalg.svd(saddle.jacobian - leaving * np.eye(len(saddle.sizes))).Vh[-1].conj()
    vector = vector / vector[np.abs(vector).argmax()]
    duration = 40 / abs(leaving.real) + 20 / abs(arriving.real)
    solution, sign = saddle.solution, -1 if backward else 1
    for phase in np.linspace(0, 2 * np.pi, 8 if leaving.imag else 2, endpoint=False):
        start = solution.path + 1e-4 * (vector * np.exp(1j * phase)).real * saddle.sizes
        times, path = trajectory(
            solution.system,
            solution.with_absent(start)[0],
            solution.constants,
            (0.0, sign * duration),
            most_steps=_STEPS,
            until=lambda path: bool(np.abs(saddle.offsets(path)).max() > 1e3),
        )
        distance = np.linalg.norm(saddle.offsets(path), axis=1)
        miss = distance / np.maximum.accumulate(distance)
        dips = 1 + np.flatnonzero(
            (miss[1:-1] < miss[:-2]) & (miss[1:-1] <= miss[2:]) & (miss[1:-1] < 0.8)
        )
        for last in dips[miss[dips] <= np.minimum.accumulate(miss[dips])][:4]:
            span, part = abs(times[last]), slice(last, None, -1) if backward else slice(last + 1)
            guess = fitted(solution, times[part] / span + backward, path[part]).stretched(span)
            yield _Return(float(miss[last]), _length(path[part] / guess.sizes), guess)


def _connected(problem: Homoclinic, guess: Solution) -> Solution:
    orbit, folds = solve(problem, guess, patient=True), 0.5
    for _ in range(80):
        saddle = saddle_of(orbit)
        distances = np.linalg.norm(saddle.offsets(orbit.path), axis=1)
        gaps = distances[[0, -1]] / distances.max()
        if distances.max() < 1e-3:
            raise ConvergenceError("the orbit shrinks into the saddle")
        if gaps.max() < _NEAR:
            return orbit
        end = int(gaps.argmax())
        time = min(folds, np.log(2 * gaps.max() / _NEAR)) / abs(_leading(saddle)[end].real)
        try:
            longer = solve(problem, prolonged(orbit, saddle, end, time))
            orbit, folds = longer, 2 * folds
        except ConvergenceError:
            if (folds := folds / 3) < 0.01:
                raise
    raise ConvergenceError("the ends do not approach the saddle")
