"""`diagram`: several branches, and those that are born on them."""

from collections.abc import Sequence

import numpy as np

from jaxweb.bifurcations.arguments import Range
from jaxweb.bifurcations.branches import Branch, follow
from jaxweb.bifurcations.continuation.arclength import MAX_POINTS, Stepping
from jaxweb.bifurcations.criteria import criteria
from jaxweb.bifurcations.results import Bifurcation, Equilibrium, Found, Orbit
from jaxweb.errors import ConvergenceError, ConvergenceWarning, whole_number
from jaxweb.jax_setup import standard_jax
from jaxweb.notices import signs_of_life, warn

MAX_BRANCHES = 100

_SPAWNING = ("hopf", "period_doubling", "transcritical", "pitchfork")


@standard_jax()
@signs_of_life("diagram")
def diagram(
    starts: Equilibrium | Orbit | Sequence[Equilibrium | Orbit],
    param: str,
    limits: Range,
    *,
    switch: int = 1,
    max_points: int = MAX_POINTS,
    step: Range | None = None,
    max_period: float | None = None,
) -> list[Branch]:
    """The branch through each start, and those that are born on them.

    Parameters
    ----------
    starts
        Equilibria or orbits.
    param, limits
        The parameter to vary, and its (low, high), which must hold the starts.
    switch
        How many generations of new branches to follow.
    max_points, step, max_period
        As for `branch`.

    Returns
    -------
    list of Branch
        No branch is followed twice. One that cannot be started gives a `ConvergenceWarning`.

    Examples
    --------
    >>> origin = jw.equilibria("lorenz", params={"rho": 0.5})
    >>> len(jw.diagram(origin, "rho", (0, 5)))  # the origin, and the pair from its pitchfork
    2
    """
    switch = whole_number("switch", switch, 0, 10)
    stepping = Stepping.checked(max_points, step, max_period)
    waiting: list[Equilibrium | Orbit | Bifurcation]
    waiting = list(starts) if isinstance(starts, list | tuple) else [starts]  # type: ignore[list-item]
    branches: list[Branch] = []
    failures = []
    for _ in range(switch + 1):
        known = len(branches)
        for start in waiting:
            if len(branches) == MAX_BRANCHES:
                failures.append(f"The diagram stops at its limit of {MAX_BRANCHES} branches.")
                break
            try:
                if not _is_covered(start, branches):
                    branches.append(follow(start, param, limits, stepping))
            except ConvergenceError as error:
                failures.append(str(error))
        waiting = [b for new in branches[known:] for b in new.bifurcations if b.kind in _SPAWNING]
    if failures and not branches:
        raise ConvergenceError(failures[0])
    for failure in dict.fromkeys(failures):
        warn(f"A branch is missing. {failure}", ConvergenceWarning)
    return branches


def alike(first: Found, second: Found) -> bool:
    a, b = first._solution, second._solution
    if a.is_equilibrium != b.is_equilibrium or (a.present != b.present).any():
        return False
    gap = (a.mesh.mean(a.path) - b.mesh.mean(b.path)) / a.sizes
    near = (np.abs(gap) <= criteria.same_solution).all()
    return bool(near and np.allclose(a.constants, b.constants, 1e-6, 1e-8))


def _is_covered(start: Equilibrium | Orbit | Bifurcation, branches: list[Branch]) -> bool:
    """A bifurcation has been switched at if it is on two branches, or at the end of its own."""
    if not isinstance(start, Bifurcation):
        return any(
            alike(start, other)
            for known in branches
            if known._curve_points[0].solution.is_equilibrium == start._solution.is_equilibrium
            and (known._curve_points[0].solution.present == start._solution.present).all()
            for other in known.at(start.params[known.param])
        )
    meetings = 0
    for known in branches:
        for other in filter(None, (known.origin, *known.bifurcations)):
            if alike(start, other) and other.invader == start.invader:
                if not any(
                    curve_point.solution is other._solution for curve_point in known._curve_points
                ):
                    return True
                meetings += 1
    return meetings > 1
