"""`branch`: an equilibrium or an orbit, followed along one parameter."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import xarray as xr

from jaxweb.bifurcations.arguments import FORCES, Range, range_around
from jaxweb.bifurcations.continuation import records
from jaxweb.bifurcations.continuation.arclength import (
    MAX_POINTS,
    RANGE_LENGTH,
    Continuation,
    Stepping,
    Walk,
    joined,
)
from jaxweb.bifurcations.continuation.branch_switching import departures
from jaxweb.bifurcations.continuation.curve_points import CurvePoint
from jaxweb.bifurcations.continuation.detection import BranchWatcher, landing
from jaxweb.bifurcations.continuation.endings import End
from jaxweb.bifurcations.continuation.location import locate
from jaxweb.bifurcations.criteria import criteria
from jaxweb.bifurcations.results import Bifurcation, Equilibrium, Orbit, described
from jaxweb.errors import ConvergenceError, InputError, brief, finite_number
from jaxweb.jax_setup import standard_jax
from jaxweb.notices import signs_of_life
from jaxweb.solutions.cycles import one_turn, resting_orbit
from jaxweb.solutions.newton import linearise, solve
from jaxweb.solutions.problems import Problem
from jaxweb.solutions.solution import Change
from jaxweb.tables import Columns, Readable


@dataclass(frozen=True, eq=False, repr=False)
class Branch(Readable):
    """A curve of equilibria or of periodic orbits.

    Attributes
    ----------
    points
        Along the dimension `point`: the parameter, `state`, `stable` and `eigenvalues`. Orbits have
        `period`, `multipliers`, `exponents`, `state_min`, `state_mean` and `state_max`. On a face
        there is `invasion_rate`.
    bifurcations
        In their order along the branch. One at which it was started is `origin` instead.
    ends
        Where and why it stops, at its first point and at its last.
    complete
        False if the curve goes on past an end, but could not be followed there.
    """

    param: str
    points: xr.Dataset
    bifurcations: list[Bifurcation]
    ends: tuple[str, str]
    complete: bool
    origin: Bifurcation | None
    _curve_points: list[CurvePoint]

    def at(self, value: float) -> list[Equilibrium | Orbit]:
        """Each solution on the branch at which the parameter has this value."""
        value = finite_number(f"The value of '{self.param}'", value)
        (index,) = self._curve_points[0].problem.varied
        gaps = [curve_point.solution.scalars[index] - value for curve_point in self._curve_points]
        solutions = [
            s.solution for s, gap in zip(self._curve_points, gaps, strict=True) if gap == 0
        ]
        solutions = list(dict.fromkeys(solutions))  # a closed loop has its start twice
        for (before, after), (low, high) in zip(
            pairwise(self._curve_points), pairwise(gaps), strict=True
        ):
            if low * high < 0:
                after = _on_mesh_of(before, after)
                near = locate(
                    before, after, lambda s: s.solution.scalars[index] - value, roughly=True
                )
                solutions.append(
                    solve(Problem(), near.curve_point.solution.with_scalar(index, value))
                )
        return [described(solution) for solution in solutions]

    def _facts(self) -> tuple[str, dict[str, str]]:
        attrs, values = self.points.attrs, self.points[self.param].values
        what = "equilibria" if attrs["solution"] == "equilibrium" else "orbits"
        without = f" without {', '.join(attrs['absent'].split())}" if attrs["absent"] else ""
        title = (
            f"Branch of {what} of {attrs['model']}{without}: {len(values)} points, "
            f"{self.param} from {values.min():.7g} to {values.max():.7g}"
        )
        none = "" if self.bifurcations else "none"
        return title, {"begins": self.ends[0], "ends": self.ends[1], "bifurcations": none}

    def _columns(self) -> Columns:
        return listed(self.param, self.bifurcations)


def listed(param: str, bifurcations: list[Bifurcation]) -> Columns:
    return {
        "bifurcation": [b.kind for b in bifurcations],
        f"{param} ": [f"{b.value:.10g}" for b in bifurcations],
        "period": ["" if b.period is None else f"{b.period:.10g}" for b in bifurcations],
        "remark": [b.remark for b in bifurcations],
    }


def _on_mesh_of(before: CurvePoint, after: CurvePoint) -> CurvePoint:
    old, mesh = after.solution, before.solution.mesh
    if old.mesh is mesh:
        return after
    tangent = Change(old.mesh.evaluate(after.tangent.profile, mesh.times), after.tangent.scalars)
    return CurvePoint(after.problem, old.on(mesh), tangent)


@standard_jax()
@signs_of_life("branch")
def branch(
    start: Equilibrium | Orbit | Bifurcation,
    param: str,
    limits: Range,
    *,
    max_points: int = MAX_POINTS,
    step: Range | None = None,
    max_period: float | None = None,
) -> Branch:
    """Follow an equilibrium or an orbit both ways, round folds, and locate its bifurcations.

    Parameters
    ----------
    start
        From a bifurcation, the branch is the one that is born there: the cycle of a Hopf point,
        the doubled cycle, the community with the invader, or the other branch of a crossing.
    param, limits
        The parameter to vary, and its (low, high), which must hold the start.
    max_points
        The most steps in each direction.
    step
        The (shortest, longest) step, in the units of the parameter. A change of the solution counts
        towards a step too. By default the longest is a fiftieth of the range.
    max_period
        A branch of cycles ends where its period rises to this.

    Returns
    -------
    Branch
        One that cannot be followed further is returned as far as it goes, with a
        `ConvergenceWarning`. If it cannot be started, a `ConvergenceError` says why.

    Notes
    -----
    docs/references.md has the sources of the methods.

    Examples
    --------
    >>> rest = jw.equilibria("lorenz")[-1]
    >>> [(b.kind, round(b.value, 6)) for b in jw.branch(rest, "rho", (20, 30)).bifurcations]
    [('hopf', 24.736842)]
    """
    return follow(start, param, limits, Stepping.checked(max_points, step, max_period))


def follow(
    start: Equilibrium | Orbit | Bifurcation,
    param: str,
    limits: Range,
    stepping: Stepping = Stepping(),  # noqa: B008
    until: Collection[str] = (),
    pace: float = 1.0,
) -> Branch:
    """`until` has the kinds of bifurcation at which to stop, and `pace` lengthens the steps."""
    if not isinstance(start, Equilibrium | Orbit | Bifurcation):
        advice = " Pick one from the list." if isinstance(start, list) else ""
        raise InputError(
            f"A branch starts from an Equilibrium, an Orbit or a Bifurcation, not "
            f"{brief(type(start).__name__)}.{advice}"
        )
    start = _as_orbit_if_forced(start, param)
    index, (low, high) = range_around(start._solution, param, limits)
    problem = Problem(varied={index: pace * (high - low) / RANGE_LENGTH})
    continuation = Continuation({index: (low, high)}, BranchWatcher(), stepping, until)
    origin = start if isinstance(start, Bifurcation) and start.kind != "fold" else None
    walks = (
        _from_origin(origin, problem, continuation)
        if origin
        else continuation.both_ways(_first(start, problem))
    )
    curve_points, events = joined(*walks)
    ends = [walk.end for walk in walks]
    if len(curve_points) == 1 and (failed := [end for end in ends if end.kind == "failed"]):
        raise ConvergenceError(f"The branch cannot be started, as {failed[0].reason}.")
    first, last = map(landing, (curve_points[0], curve_points[-1]), ends)
    bifurcations = [b for b in (first, *(b for _, b in events), last) if b is not None]
    points = records.dataset(
        curve_points, {"stable": [s.spectrum.stable for s in curve_points]}, {}
    )
    reasons = records.explained_ends(curve_points, ends, "branch")
    complete = all(end.kind != "failed" for end in ends)
    return Branch(
        points.varied,
        points,
        bifurcations,
        (reasons[0], reasons[1]),
        complete,
        origin,
        curve_points,
    )


def _as_orbit_if_forced(
    start: Equilibrium | Orbit | Bifurcation, param: str
) -> Equilibrium | Orbit | Bifurcation:
    """Along the amplitude of a forcing, an equilibrium goes on as an orbit."""
    rest, system = start._solution, start._solution.system
    name = system.model.resolve(param, system.model.params)
    if not (isinstance(start, Equilibrium) and system.held.get(name) == FORCES):
        return start
    if system.model.forcing_period is None:
        raise InputError(f"'{name}' switches a forcing on, so the model needs a forcing_period.")
    forced = system.changed(unforced=False)
    forced.held = {name: reason for name, reason in system.held.items() if reason != FORCES}
    return described(resting_orbit(forced, rest.positions[0], rest.constants[:-1]))


def _first(start: Equilibrium | Orbit | Bifurcation, problem: Problem) -> CurvePoint:
    """Heading up the parameter."""
    solution = start._solution if start._solution.steady else one_turn(start._solution)
    singular = np.linalg.svd(
        linearise(problem, solution, balance=False).matrix[:, :-1], compute_uv=False
    )
    curve_point = CurvePoint.at(problem, solution)
    spectrum = curve_point.spectrum
    neutral = np.abs(spectrum.inner).min(initial=np.inf) <= criteria.neutral * spectrum.noise
    if getattr(start, "samples", None) is not None or (
        neutral and singular[-1] <= criteria.singular * max(singular[0], 1e-3)
    ):
        raise ConvergenceError(
            "The start is a singular point: it is one of a family, or several branches meet in "
            "it. Start at a slightly different parameter value."
        )
    return curve_point.reversed() if curve_point.slopes[0] < 0 else curve_point


def _from_origin(
    origin: Bifurcation, problem: Problem, continuation: Continuation
) -> tuple[Walk, Walk]:
    *others, first = departures(origin, problem)
    forward = continuation.walk(first)
    if not others or forward.end.kind == "closed":
        reason = f"it is born at a {origin.kind} point"
        return Walk([first], end=forward.end if others else End(reason, "origin")), forward
    backward = continuation.walk(others[0])
    backward.curve_points.insert(0, first)
    backward.events = [(i + 1, event) for i, event in backward.events]
    return backward, forward
