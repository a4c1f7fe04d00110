"""`homoclinic` and `heteroclinic`: where an orbit leads from a saddle back to it, or to another."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.bifurcations.arguments import Range, checked_range, refuse_maps
from jaxweb.bifurcations.branches import Branch, follow
from jaxweb.bifurcations.connection_search import connected, shortest_connection
from jaxweb.bifurcations.continuation.connection_equations import Connection, Saddle, with_saddles
from jaxweb.bifurcations.continuation.curve_points import CurvePoint
from jaxweb.bifurcations.continuation.long_periods import approached
from jaxweb.bifurcations.criteria import criteria
from jaxweb.bifurcations.results import Bifurcation, Equilibrium, Orbit, Path, equilibrium_of
from jaxweb.errors import ConvergenceError, InputError, brief
from jaxweb.jax_setup import standard_jax
from jaxweb.notices import signs_of_life
from jaxweb.solutions.newton import converge
from jaxweb.solutions.problems import Problem
from jaxweb.solutions.solution import Solution
from jaxweb.solutions.system import System
from jaxweb.stepping.coordinates.flow import to_position


@dataclass(frozen=True, eq=False, repr=False)
class Loop(Path):
    """A connecting orbit, from a millionth of its size after a saddle to as much before one."""

    kind: str = "homoclinic"

    @property
    def duration(self) -> float:
        return self._solution.period

    def _facts(self) -> tuple[str, dict[str, str]]:
        return f"{self.kind.capitalize()} orbit of {self._place()}", {
            "duration": f"{self.duration:.4g}",
            "minimum": self._by_state(self.minimum),
            "maximum": self._by_state(self.maximum),
        }


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConnectionBifurcation(Bifurcation):
    """A `Bifurcation` with an `orbit`. Its `state` and `solution` are the saddle that it leaves."""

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
        return Loop(self._solution, self.kind)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HomoclinicBifurcation(ConnectionBifurcation):
    """`saddle_index` is the leading contraction over the leading expansion.

    For a saddle-focus it is that of the spiral over that of the real direction, and below 1 means
    Shilnikov chaos.
    """

    saddle_index: float

    @property
    def remark(self) -> str:
        return f"to a {self._saddle.kind} with saddle index {self.saddle_index:.7g}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HeteroclinicBifurcation(ConnectionBifurcation):
    """Its orbit leads from `solution` to `target`."""

    target: Equilibrium

    @property
    def remark(self) -> str:
        return f"to the {self.target.kind} {self._by_state(self.target.state)}"


@standard_jax()
@signs_of_life("homoclinic")
def homoclinic(
    equilibrium: Equilibrium | Orbit | Branch, param: str | None = None, limits: Range | None = None
) -> HomoclinicBifurcation:
    """Find an orbit that leaves a saddle or saddle-focus and returns to it.

    Parameters
    ----------
    equilibrium
        An equilibrium is followed through the range, round its folds if need be, and runs from
        its saddles are searched for the shortest loop. An orbit is followed until its period grows
        without bound. Of a branch of cycles, the long cycle at its end is taken.
    param, limits
        The parameter to vary, and its (low, high). A branch needs neither.

    Returns
    -------
    Bifurcation
        It also has `orbit` and `saddle_index`. `boundary` traces it in two parameters.

    Raises
    ------
    ConvergenceError
        If none is found.

    Examples
    --------
    >>> origin = jw.equilibria("lorenz")[1]
    >>> round(jw.homoclinic(origin, "rho", (10, 16)).value, 6)
    13.926557
    """
    if not isinstance(equilibrium, Equilibrium | Orbit | Branch):
        raise InputError(
            "homoclinic needs an Equilibrium, an Orbit or a Branch of orbits, not "
            f"{brief(type(equilibrium).__name__)}."
        )
    if isinstance(equilibrium, Branch):
        return _at_end_of(equilibrium, param, limits)
    index, name, (low, high) = _checked(equilibrium, param, limits)
    if isinstance(equilibrium, Orbit):
        return _at_end_of(
            follow(equilibrium, name, _holding(equilibrium, name, low, high)), name, limits
        )
    reasons = []
    for family in _families(equilibrium, name, low, high):
        try:
            orbit = shortest_connection(
                lambda value, family=family: [Saddle.at(family.at(value))],  # type: ignore[misc]
                index,
                family.span,
                lambda orbit: True,
            )
            return _homoclinic(orbit, name)
        except ConvergenceError as error:
            reasons.append(str(error))
    reason = min(reasons, key=lambda text: "no saddle" in text, default="there is no saddle")
    if "no saddle" in reason:
        raise ConvergenceError(
            f"The equilibrium is no saddle within its face for {name} from {low:g} to {high:g}."
        )
    raise ConvergenceError(
        f"No homoclinic orbit was found for {name} from {low:g} to {high:g}: {reason}. "
        "A narrower range is searched more finely, or start from a cycle near it."
    )


@standard_jax()
@signs_of_life("heteroclinic")
def heteroclinic(
    source: Equilibrium, target: Equilibrium, param: str, limits: Range
) -> HeteroclinicBifurcation:
    """Find where an orbit leads from one saddle to another, as in a travelling front.

    Parameters
    ----------
    source, target
        Equilibria at the same parameters. They may lack different species. Both must have the
        same number of unstable directions, since only then is the orbit a bifurcation.
    param, limits
        The parameter to vary, and its (low, high).

    Returns
    -------
    Bifurcation
        It also has `orbit` and `target`. `boundary` traces it in two parameters.

    Raises
    ------
    ConvergenceError
        If none is found.

    Examples
    --------
    >>> @jw.model(states={"u": 0.5, "v": 0.0}, params={"c": 0.0, "a": 0.25})
    ... def front(t, y, p):
    ...     return [y[1], p.c * y[1] - y[0] * (1 - y[0]) * (y[0] - p.a)]
    >>> empty, _, full = jw.equilibria(front)
    >>> round(jw.heteroclinic(empty, full, "c", (0, 1)).value, 6)  # (1 - 2a) / √2
    0.353553
    """
    for end in (source, target):
        if not isinstance(end, Equilibrium):
            raise InputError(f"heteroclinic needs two Equilibria, not {brief(type(end).__name__)}.")
    if source.model.name != target.model.name or source.params != target.params:
        raise InputError("The two equilibria must be of the same model, at the same parameters.")
    if np.array_equal(source.state, target.state):
        raise InputError("The source is the target. Use homoclinic for an orbit that returns.")
    index, name, (low, high) = _checked(source, param, limits)
    families = [
        next(iter(_families(end, name, low, high, alone=True)), None) for end in (source, target)
    ]
    reason = "the two equilibria do not both exist there"
    if families[0] and families[1]:
        spans = np.array([families[0].span, families[1].span])
        span = spans[:, 0].max(), spans[:, 1].min()
        for system in _spaces(source, target) if span[0] <= span[1] else ():
            signed = source._solution.system.positive & ~system.positive
            try:
                orbit = shortest_connection(
                    _pair(system, families[0], families[1]),
                    index,
                    span,
                    lambda orbit, signed=signed: bool(  # type: ignore[misc]
                        (orbit.states[:, signed] > -1e-7 * system.typical[signed]).all()  # noqa: B023
                    ),
                )
            except ConvergenceError as error:
                reason = str(error).replace(
                    "there is no saddle within its face",
                    "they are not saddles with equally many unstable directions. An orbit to one "
                    "with fewer exists over a whole range, and simulate shows it",
                )
                continue
            ends = [equilibrium_of(f.at(orbit.scalars[index])) for f in families if f]
            return HeteroclinicBifurcation(
                orbit, "heteroclinic", name, _saddle=ends[0], target=ends[1]
            )
    raise ConvergenceError(
        f"No heteroclinic orbit was found for {name} from {low:g} to {high:g}: {reason}."
    )


def _checked(
    start: Equilibrium | Orbit, param: str | None, limits: Range | None
) -> tuple[int, str, Range]:
    if param is None:
        raise InputError("Name the parameter to vary, and its (low, high).")
    refuse_maps(start.model, "The search for a connecting orbit")
    index = start._solution.system.index(param)
    name = list(start.model.params)[index]
    return index, name, checked_range(name, limits)


def _holding(start: Equilibrium | Orbit, name: str, low: float, high: float) -> Range:
    return min(low, start.params[name]), max(high, start.params[name])


class _Family(NamedTuple):
    """Equilibria on a part of a branch that has no fold, and the `span` of it that is searched."""

    known: list[Solution]
    parameter: int
    span: Range

    def at(self, value: float) -> Solution:
        gaps = [abs(solution.scalars[self.parameter] - value) for solution in self.known]
        return converge(Problem(), self.known[np.argmin(gaps)].with_scalar(self.parameter, value))


def _families(
    start: Equilibrium, name: str, low: float, high: float, alone: bool = False
) -> list[_Family]:
    """The part that holds the start comes first, or `alone`."""
    curve_points = follow(start, name, _holding(start, name, low, high))._curve_points
    (index,) = curve_points[0].problem.varied
    here = next(i for i, point in enumerate(curve_points) if point.solution is start._solution)
    parts = np.cumsum(np.append(0, np.diff([point.slopes[0] > 0 for point in curve_points])))
    families = []
    for part in [parts[here]] if alone else sorted(set(parts), key=lambda p: abs(p - parts[here])):
        points = [curve_points[i] for i in np.flatnonzero(parts == part)]
        # Newton's method is singular at the fold itself.
        known = [p.solution for p in points if abs(p.slopes[0]) > criteria.flat_slope] or [
            points[0].solution
        ]
        values = [solution.scalars[index] for solution in known]
        span = max(low, min(values)), min(high, max(values))
        if span[0] < span[1]:
            families.append(_Family(known, index, span))
    return families


def _spaces(source: Equilibrium, target: Equilibrium) -> list[System]:
    """Where the orbit may lie. A species that it has and an end lacks cannot be a logarithm."""
    system, model = source._solution.system, source.model
    lacking, both = {*source.absent, *target.absent}, {*source.absent} & {*target.absent}
    invaders = {name for name in both if source.invasion_rates[name] > 0}
    spaces = []
    for left_out in dict.fromkeys([frozenset(both - invaders), frozenset(both)]):
        positive = tuple(name for name in model.positive if name in left_out or name not in lacking)
        spaces.append(system.changed(model=replace(model, positive=positive)))
    return spaces


def _pair(system: System, *families: _Family) -> Callable[[float], list[Saddle]]:
    def saddles_at(value: float) -> list[Saddle]:
        rests = [family.at(value) for family in families]
        positions = [to_position(system.positive, rest.states[0]) for rest in rests]
        saddles = [Saddle.at(Solution.of(system, x, rests[0].constants)) for x in positions]
        if saddles[0].unstable != saddles[1].unstable:
            raise ConvergenceError("the saddles differ")
        return saddles

    return saddles_at


def _homoclinic(orbit: Solution, name: str) -> HomoclinicBifurcation:
    saddle = Saddle.at(Connection().saddles(orbit)[0].solution)
    return HomoclinicBifurcation(
        orbit,
        "homoclinic",
        name,
        saddle_index=saddle.saddle_index,
        _saddle=equilibrium_of(saddle.solution),
    )


def _at_end_of(branch: Branch, param: str | None, limits: Range | None) -> HomoclinicBifurcation:
    ends = branch._curve_points[0], branch._curve_points[-1]
    if ends[0].solution.steady or ends[0].solution.system.forced:
        raise InputError("homoclinic needs a Branch of cycles of an unforced model.")
    model = ends[0].solution.system.model
    if param is not None and model.resolve(param, model.params) != branch.param:
        raise InputError(f"This branch is along '{branch.param}', not '{param}'.")
    low, high = (-np.inf, np.inf) if limits is None else checked_range(branch.param, limits)
    reasons = []
    for end in sorted(ends, key=lambda end: -end.solution.period):
        try:
            loop = from_long_cycle(end)
            if low <= loop.value <= high:
                return loop
            reasons.append(f"the one at {branch.param} = {loop.value:.7g} is outside the range")
        except ConvergenceError as error:
            reasons.append(str(error))
    raise ConvergenceError(
        f"No homoclinic orbit was found: {reasons[0]}. The branch begins {branch.ends[0]}, and "
        f"ends {branch.ends[1]}.",
        partial=branch,
    )


def from_long_cycle(end: CurvePoint) -> HomoclinicBifurcation:
    """The cycle is cut open where it is nearest to its saddle."""
    cycle, limit = end.solution, approached(end, near=0.05)
    if limit is None:
        raise ConvergenceError("its cycles come near no saddle")
    if not limit.is_saddle:
        raise ConvergenceError("a saddle-node is born on the cycle instead")
    if (limit.solution.present != cycle.present).any():
        raise ConvergenceError("its saddle lacks a species, so the limit is a heteroclinic cycle")
    saddle = Saddle.at(limit.solution)
    cut = cycle.mesh.times[np.linalg.norm(saddle.offsets(cycle.path), axis=1).argmin()]
    guess = with_saddles(cycle.repeated(2).part(cut / 2, (cut + 1) / 2), saddle.solution)
    (index,) = end.problem.varied
    orbit = connected(Connection.of(guess, end.problem.varied), guess)
    return _homoclinic(orbit, list(cycle.system.model.params)[index])
