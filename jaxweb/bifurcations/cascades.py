"""`cascade`: one period doubling after another, and where they accumulate."""

from dataclasses import dataclass

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.bifurcations.arguments import Range, range_around
from jaxweb.bifurcations.branches import Branch, follow, listed
from jaxweb.bifurcations.results import Bifurcation, Equilibrium, Orbit
from jaxweb.errors import ConvergenceError, ConvergenceWarning, InputError, brief, whole_number
from jaxweb.jax_setup import standard_jax
from jaxweb.notices import signs_of_life, warn
from jaxweb.tables import Columns, Readable

FEIGENBAUM = 4.669201609


@dataclass(frozen=True, eq=False, repr=False)
class Cascade(Readable):
    """Successive period doublings, with the `branches` that lead to them.

    `ratios` are those of successive gaps, and tend to 4.669. `limit` continues the gaps at that
    ratio, and `error` is how far the last doubling moved that estimate. Both are NaN unless the
    last ratio is from 2 to 10. `stopped` says why there are fewer doublings than were asked for.
    """

    param: str
    bifurcations: list[Bifurcation]
    branches: list[Branch]
    stopped: str

    @property
    def values(self) -> Floats:
        return np.array([doubling.value for doubling in self.bifurcations])

    @property
    def ratios(self) -> Floats:
        gaps = np.diff(self.values)
        return gaps[:-1] / gaps[1:]

    def _estimates(self) -> Floats:
        if self.stopped or not (len(self.ratios) and 2 < self.ratios[-1] < 10):
            return np.full(2, np.nan)
        return self.values[1:] + np.diff(self.values) / (FEIGENBAUM - 1)

    @property
    def limit(self) -> float:
        return float(self._estimates()[-1])

    @property
    def error(self) -> float:
        return float(abs(np.diff(self._estimates())[-1]))

    def _facts(self) -> tuple[str, dict[str, str]]:
        limit = f"{self.param} = {self.limit:.10g} ± {self.error:.1g}"
        return f"Cascade of {self.bifurcations[0].model.name}: {len(self.values)} doublings", {
            "accumulates at": "no estimate" if np.isnan(self.limit) else limit,
            "stopped": self.stopped,
        }

    def _columns(self) -> Columns:
        ratios = ["", "", *(f"{ratio:.5g}" for ratio in self.ratios)][: len(self.values)]
        return {**listed(self.param, self.bifurcations), "ratio": ratios}


@standard_jax()
@signs_of_life("cascade")
def cascade(
    start: Equilibrium | Orbit | Bifurcation, param: str, limits: Range, *, doublings: int = 5
) -> Cascade:
    """Follow an orbit to its nearest period doubling, the doubled orbit to its own, and so on.

    Parameters
    ----------
    start
        An orbit, its first doubling, the Hopf point at which it is born, or a map's fixed point.
    param, limits
        The parameter to vary, and its (low, high), which must hold the start.
    doublings
        How many to find.

    Returns
    -------
    Cascade
        One that stops early is returned as far as it goes, with a `ConvergenceWarning`.

    Examples
    --------
    >>> orbit = jw.periodic_orbit("lorenz", params={"rho": 100.5})
    >>> jw.cascade(orbit, "rho", (99, 100.6), doublings=2).values.round(2).tolist()
    [99.98, 99.63]
    """
    can_double = isinstance(start, Equilibrium | Orbit) and not start._solution.steady
    if not (can_double or getattr(start, "kind", "") in ("period_doubling", "hopf")):
        what = getattr(start, "kind", type(start).__name__)
        raise InputError(
            f"A cascade starts from an Orbit, a Hopf point or a doubling, not {brief(what)}."
        )
    doublings = whole_number("doublings", doublings, 1, 10)
    index, (low, high) = range_around(start._solution, param, limits)
    name = list(start.model.params)[index]
    located = [start] if isinstance(start, Bifurcation) and start.kind == "period_doubling" else []
    branches: list[Branch] = []
    stopped = ""
    while len(located) < doublings and not stopped:
        last = located[-1] if located else start
        here = last.params[name]
        # Each gap is shorter than the last, and a range of its size makes the steps fine enough.
        reach = 10 * abs(here - located[-2].params[name]) if len(located) > 1 else np.inf
        try:
            window = max(low, here - reach), min(high, here + reach)
            branches.append(follow(last, name, window, until=["period_doubling"]))
        except ConvergenceError as error:
            stopped = str(error)
            break
        on_branch = [b for b in branches[-1].bifurcations if b.kind == "period_doubling"]
        # A branch may also end in the doubling of an orbit that is half as long.
        on_branch = [
            b
            for b in on_branch
            if any(s.solution is b._solution for s in branches[-1]._curve_points)
        ]
        if on_branch:
            located.append(min(on_branch, key=lambda b: abs(b.value - here)))
        else:
            stopped = f"The orbit does not double again: its branch ends {branches[-1].ends[1]}."
    if not located:
        reason = stopped.replace(" again", "")
        raise ConvergenceError(
            f"No period doubling was found. {reason}", partial=branches[0] if branches else None
        )
    if stopped:
        message = f"The cascade stops after {len(located)} of {doublings} doublings. {stopped}"
        warn(message, ConvergenceWarning)
    return Cascade(name, located, branches, stopped)
