"""`nearest`: the smallest relative change of the parameters that reaches a bifurcation.

optax follows the gradient of the critical eigenvalue to the bifurcation, or if that fails, a branch
along one parameter leads there. The point then slides along the boundary, and Newton's method makes
the change parallel to the boundary's normal.
"""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import optax

from jaxweb.arrays import Floats
from jaxweb.bifurcations.arguments import Range
from jaxweb.bifurcations.branches import follow
from jaxweb.bifurcations.continuation import defining_systems
from jaxweb.bifurcations.continuation.normal_forms import lyapunov_coefficient
from jaxweb.bifurcations.results import Bifurcation, Equilibrium, Orbit, described
from jaxweb.errors import ConvergenceError, ConvergenceWarning, InputError, brief, unknown_name
from jaxweb.gradients.changes import Changes
from jaxweb.gradients.margins import margin_of
from jaxweb.jax_setup import standard_jax
from jaxweb.notices import signs_of_life
from jaxweb.solutions.cycles import one_turn, swing
from jaxweb.solutions.newton import solve
from jaxweb.solutions.problems import Problem
from jaxweb.solutions.responses import response
from jaxweb.solutions.solution import FREQUENCY, Solution
from jaxweb.tables import Columns as TableColumns
from jaxweb.tables import Readable

_KINDS = {
    True: ("hopf", "fold", "invasion"),
    False: ("period_doubling", "torus", "fold", "invasion"),
}
_STRIDE = 0.05
_REACH = 10.0  # scales, to which a branch is followed


@dataclass(frozen=True, eq=False, repr=False)
class Nearest(Readable):
    """The nearest point of a boundary, among those that descent from the start leads to.

    Attributes
    ----------
    params
        Every parameter there.
    distance
        The length of `change`, which holds each varied parameter's change over its scale.
    normal
        The boundary's unit normal in the same units, pointing away from the start. It is parallel
        to `change`, except in the parameters that are `at_bounds`.
    """

    bifurcation: Bifurcation
    distance: float
    change: dict[str, float]
    normal: dict[str, float]
    at_bounds: tuple[str, ...]

    @property
    def params(self) -> dict[str, float]:
        return self.bifurcation.params

    def _facts(self) -> tuple[str, dict[str, str]]:
        bifurcation = self.bifurcation
        title = f"Nearest {bifurcation.kind} point of {bifurcation.model.name}"
        title += f": distance {self.distance:.7g}"
        return title, {"remark": bifurcation.remark, "at bounds": ", ".join(self.at_bounds)}

    def _columns(self) -> TableColumns:
        names = sorted(self.change, key=lambda name: -abs(self.change[name]))
        return {
            "parameter": names,
            "value": [f"{self.params[name]:.10g}" for name in names],
            "change": [f"{self.change[name]:+.3%}" for name in names],
            "normal": [f"{self.normal[name] + 0.0:.4f}" for name in names],
        }


@standard_jax()
@signs_of_life("nearest")
def nearest(
    start: Equilibrium | Orbit,
    kind: str,
    over: Mapping[str, Range | None] | Iterable[str] | None = None,
    *,
    invader: str | None = None,
    scales: Mapping[str, float] | None = None,
) -> Nearest:
    """The smallest change of the parameters at which an equilibrium or an orbit bifurcates.

    Parameters
    ----------
    start
        The equilibrium or the orbit, at the parameters from which distances are measured.
    kind
        hopf, fold, period_doubling, torus, or invasion: where the invasion rate of an absent
        species is 0.
    over
        The parameters to vary, or a mapping from them to their (low, high). By default, all that
        are not 0 or tied. One without bounds keeps its sign.
    invader
        For an invasion, which of the absent species.
    scales
        What counts as a change of 1 in a parameter. By default its value; if that is 0, the width
        of its bounds.

    Returns
    -------
    Nearest
        The search is local, so another part of the boundary may be nearer.

    Examples
    --------
    >>> rest = jw.equilibria("lorenz", params={"rho": 20})[-1]
    >>> round(jw.nearest(rest, "hopf", ["rho"]).params["rho"], 6)
    24.736842
    """
    if not isinstance(start, Equilibrium | Orbit):
        raise InputError(
            f"nearest starts from an Equilibrium or an Orbit, not {brief(type(start).__name__)}."
        )
    solution = start._solution if start._solution.steady else one_turn(start._solution)
    kind = "invasion" if kind == "transcritical" else kind
    if kind not in _KINDS[solution.steady]:
        raise unknown_name(
            f"kind for an {type(start).__name__.lower()}:", kind, _KINDS[solution.steady]
        )
    search = _Search(Changes.checked(solution, over, scales), kind, _invaders(start, kind, invader))
    try:
        try:
            first = search.descended(solution)
        except ConvergenceError:
            if (reached := search.along_branches(solution)) is None:
                raise
            first = reached
        return search.result(search.slid(first))
    except ConvergenceError as error:
        raise ConvergenceError(f"No {kind} point was found: {error}.") from None


def _invaders(start: Equilibrium | Orbit, kind: str, invader: str | None) -> tuple[int, ...]:
    if kind != "invasion":
        return ()
    names = start.absent if invader is None else [start.model.resolve(invader, start.model.states)]
    if len(names) != 1 or names[0] not in start.absent:
        absent = ", ".join(start.absent) or "none"
        raise InputError(f"An invasion needs one absent species as invader. Absent: {absent}.")
    return (list(start.model.states).index(names[0]),)


@dataclass
class _Search:
    space: Changes
    kind: str
    invaders: tuple[int, ...]
    pivot: int = 0  # the coordinate that is solved for, to stay on the boundary

    def descended(self, solution: Solution) -> Solution:
        """A first point of the boundary, by Polyak's steps on the size of the margin."""
        space, optimiser = self.space, optax.polyak_sgd(max_learning_rate=1e300)
        place = space.place(solution)
        state = optimiser.init(place)
        for _ in range(400):
            margin, gradient = margin_of(solution, space, self.kind, self.invaders)
            gradient = np.sign(margin) * gradient if margin else gradient
            blocked = np.where(
                gradient > 0, place <= space.low + 1e-12, place >= space.high - 1e-12
            )
            gradient = np.where(blocked, 0.0, gradient)
            if not np.linalg.norm(gradient) > 1e-9 * abs(margin):
                raise ConvergenceError("no change within the bounds brings it nearer")
            step, state = optimiser.update(gradient, state, place, value=abs(margin))
            length = float(np.linalg.norm(step))
            if length < 1e-3:
                self.pivot = int(np.abs(gradient).argmax())
                return self._on_boundary(
                    defining_systems.extended(solution, self._problem().kind), patient=True
                )
            stride = min(0.7 * length, _STRIDE * (1 + np.linalg.norm(place)))
            solution = self._carried(solution, np.asarray(step) * stride / length)
            place = space.place(solution)
        raise ConvergenceError("the descent did not reach one")

    def along_branches(self, solution: Solution) -> Solution | None:
        """The nearest such bifurcation on the branch along each parameter, folds and all."""
        space, crossings = self.space, []
        kind = "transcritical" if self.invaders else self.kind
        invader = next((list(solution.system.model.states)[i] for i in self.invaders), None)
        ends = space.origin + space.scales * np.clip([space.low, space.high], -_REACH, _REACH)
        for pivot, name in enumerate(space.names):
            with warnings.catch_warnings(), suppress(ConvergenceError):
                warnings.simplefilter("ignore", ConvergenceWarning)
                until = [] if invader else [kind]
                met = follow(described(solution), name, ends[:, pivot], until=until).bifurcations
                crossings += [
                    (pivot, b._solution)
                    for b in met
                    if (b.kind, b.invader, b._solution.steady) == (kind, invader, solution.steady)
                ]
        for pivot, point in sorted(crossings, key=lambda x: np.linalg.norm(space.place(x[1]))):
            self.pivot = pivot
            with suppress(ConvergenceError):
                guess = defining_systems.extended(point, self._problem().kind)
                return self._on_boundary(guess, patient=True)
        return None

    def _carried(self, solution: Solution, step: Floats) -> Solution:
        space = self.space
        for halving in range(12):
            aim = optax.projections.projection_box(
                space.place(solution) + step / 2**halving, space.low, space.high
            )
            try:
                carried = solve(Problem(), space.moved(solution, np.asarray(aim)))
            except ConvergenceError:
                continue
            if not carried.has_phase or swing(carried) > 0.3 * swing(solution):
                return carried
        raise ConvergenceError(
            "the solution is lost on the way, at a fold or as a species dies out"
        )

    def _problem(self) -> Problem:
        varied = {self.space.indices[self.pivot]: self.space.scales[self.pivot]}
        return Problem(defining_systems.EQUATIONS.get(self.kind, "invasion"), varied, self.invaders)

    def _on_boundary(self, guess: Solution, *, patient: bool = False) -> Solution:
        converged = solve(self._problem(), guess, patient=patient)
        if self._problem().kind == "pair" and converged.scalars[FREQUENCY] <= 0:
            raise ConvergenceError("the boundary ends where its frequency falls to 0")
        return converged

    def _normal(self, solution: Solution) -> Floats:
        space, normal = self.space, np.ones(len(self.space.indices))
        others = np.arange(len(normal)) != self.pivot
        if others.any():
            moved = tuple(np.array(space.indices)[others].tolist())
            slopes = response(self._problem(), solution, moved).constants[space.indices[self.pivot]]
            normal[others] = -slopes * space.scales[others] / space.scales[self.pivot]
        return normal / np.linalg.norm(normal)

    def _offset_along(self, solution: Solution) -> Floats:
        """From a point of the boundary to the foot on its tangent plane. It is 0 at the answer."""
        place = self.space.place(solution)
        return self.space.foot(place, self._normal(solution)) - place

    def slid(self, solution: Solution) -> Solution:
        space = self.space
        for _ in range(200):
            place, normal = space.place(solution), self._normal(solution)
            foot = space.foot(place, normal)
            if (length := np.linalg.norm(foot - place)) < 1e-11:
                return solution
            weights = np.abs(normal) * ((foot > space.low) & (foot < space.high))
            if weights[self.pivot] < 0.3 * weights.max():
                self.pivot = int(weights.argmax())
            step = self._newton(solution, foot - place) if length < 1e-3 else foot - place
            for halving in range(12):
                fraction = min(1.0, 4 * _STRIDE / length) / 2**halving
                try:
                    moved = self._on_boundary(space.moved(solution, place + fraction * step))
                    nearer = (
                        np.linalg.norm(space.place(moved))
                        < np.linalg.norm(place) - 0.1 * fraction * length**2
                    )
                    if (
                        nearer
                        or np.linalg.norm(self._offset_along(moved)) < (1 - 0.2 * fraction) * length
                    ):
                        break
                except ConvergenceError:
                    continue
            else:
                if length < 1e-8:
                    return solution
                raise ConvergenceError("the boundary ends before its nearest point")
            solution = moved
        raise ConvergenceError("the search along the boundary did not converge")

    def _newton(self, solution: Solution, offset: Floats) -> Floats:
        """The step that makes the offset 0. The boundary's curvature comes from differences."""
        place, others = (
            self.space.place(solution),
            np.delete(np.eye(len(offset)), self.pivot, axis=0),
        )
        nearby = (self._on_boundary(self.space.moved(solution, place + 1e-6 * e)) for e in others)
        slopes = np.reshape(
            [(self._offset_along(near) - offset) / 1e-6 for near in nearby], others.shape
        )
        return np.linalg.lstsq(slopes.T, -offset)[0] @ others

    def result(self, solution: Solution) -> Nearest:
        space, point = self.space, solution.with_vectors()
        place, normal = space.place(solution), self._normal(solution)
        normal *= np.sign(normal @ place) or 1
        details: dict[str, Any] = {}
        if self.invaders:
            details["invader"] = list(point.system.model.states)[self.invaders[0]]
        if self.kind in ("hopf", "torus"):
            details["frequency"] = float(np.sqrt(solution.scalars[FREQUENCY])) / point.period
        if self.kind == "hopf":
            details["lyapunov_coefficient"] = lyapunov_coefficient(point, details["frequency"])
        kind = "transcritical" if self.invaders else self.kind
        held = (place < space.low + 1e-9) | (place > space.high - 1e-9)
        return Nearest(
            Bifurcation(point, kind, space.names[self.pivot], **details),
            float(np.linalg.norm(place)),
            dict(zip(space.names, place.tolist(), strict=True)),
            dict(zip(space.names, normal.tolist(), strict=True)),
            tuple(np.array(space.names)[held].tolist()),
        )
