"""A homoclinic or heteroclinic orbit: a long orbit whose ends lie on saddles' eigenspaces.

These are Beyn's projection boundary conditions. The duration is fixed, and the phase condition is
that of a cycle. The saddles are unknowns too, so the equations stay regular where one folds.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import schur

from jaxweb.arrays import Floats
from jaxweb.errors import ConvergenceError
from jaxweb.solutions.derivatives import Columns
from jaxweb.solutions.problems import Problem
from jaxweb.solutions.solution import FREQUENCY, Solution
from jaxweb.solutions.spectra import spectrum


class Saddle(NamedTuple):
    """Its first `unstable` eigenvalues count as unstable, whatever their sign has become.

    The Jacobian is in units of `sizes`.
    """

    solution: Solution
    sizes: Floats
    unstable: int

    @classmethod
    def at(cls, solution: Solution) -> "Saddle":
        stability = spectrum(solution)
        unstable, stable = (
            (sign * stability.inner.real > stability.noise).sum() for sign in (1, -1)
        )
        if not (unstable and stable and unstable + stable == len(stability.inner)):
            raise ConvergenceError("the equilibrium is not a saddle there")
        return cls(solution, solution.sizes, int(unstable))

    @property
    def jacobian(self) -> Floats:
        ratio = self.solution.sizes / self.sizes
        return self.solution.flow[1][0] * ratio[:, None] / ratio

    @property
    def leading(self) -> tuple[complex, complex]:
        """The unstable and the stable eigenvalue that are nearest to the imaginary axis."""
        leaving, arriving = spectrum(self.solution).inner[self.unstable - 1 : self.unstable + 1]
        return leaving, arriving

    @property
    def saddle_index(self) -> float:
        """The contraction over the expansion, or the spiral's rate over the real direction's."""
        leaving, arriving = self.leading
        rates = np.abs([arriving.real, leaving.real])
        with np.errstate(divide="ignore"):
            return float(np.divide(*rates[:: -1 if leaving.imag and not arriving.imag else 1]))

    def normals(self, end: int) -> Floats:
        """An orbit starts (0) or ends (1) with no part along these rows."""
        jacobian = self.jacobian
        if not np.isfinite(jacobian).all():
            raise ConvergenceError("the model or its derivative gave NaN or infinity")
        divide = np.sort(np.linalg.eigvals(jacobian).real)[::-1][self.unstable - 1 :][:2].mean()
        _, basis, count = schur(
            jacobian.T - divide * np.eye(len(jacobian)), sort=("lhp", "rhp")[end]
        )
        if count != (len(jacobian) - self.unstable, self.unstable)[end]:
            raise ConvergenceError("the saddle's stable and unstable directions meet")
        return basis[:, :count].T

    def offsets(self, path: Floats) -> Floats:
        change = path - self.solution.path[0]
        return (change - self.solution.whole_turns(change)) / self.sizes


def with_saddles(orbit: Solution, *saddles: Solution) -> Solution:
    """One saddle for a homoclinic orbit, and two for a heteroclinic one."""
    places = [saddle.path[0] for saddle in saddles]
    return replace(orbit, scalars=np.concatenate([orbit.constants, *places, np.zeros(-FREQUENCY)]))


def _places(orbit: Solution) -> np.ndarray:
    """Each saddle's indices among the scalars."""
    indices = np.arange(len(orbit.constants), len(orbit.scalars) + FREQUENCY)
    return indices.reshape(-1, len(orbit.sizes))


@dataclass(frozen=True, eq=False)
class Connection(Problem):
    """Each saddle has so many `unstable` directions."""

    kind: str = "connection"
    unstable: int = 1

    @classmethod
    def of(cls, orbit: Solution, varied: dict[int, float]) -> "Connection":
        return cls(varied=varied, unstable=Saddle.at(cls().saddles(orbit)[0].solution).unstable)

    def saddles(self, orbit: Solution) -> tuple[Saddle, Saddle]:
        """The one that it leaves, and the one that it reaches."""
        rests = [orbit.at_rest(orbit.scalars[place]) for place in _places(orbit)]
        saddles = [Saddle(rest, orbit.sizes, self.unstable) for rest in rests]
        return saddles[0], saddles[-1]

    def columns(self, solution: Solution) -> Columns:
        return tuple(self.varied)

    def unknowns(self, solution: Solution) -> dict[int, float]:
        sizes = solution.sizes
        return self.varied | {
            i: s for row in _places(solution) for i, s in zip(row, sizes, strict=True)
        }

    def closure(self, solution: Solution, unknowns: dict[int, float]) -> Floats:
        """The eigenspaces' own slopes are left out: they count only times the ends' distance."""
        size, varied, sizes = len(solution.sizes), len(self.varied), solution.sizes
        saddles, count = self.saddles(solution), len(_places(solution))
        first = 2 * size + varied
        blocks = []
        for end, saddle in enumerate(saddles):
            saddle_columns = first + min(end, count - 1) * size + np.arange(size)
            normals = saddle.normals(end)
            rows = np.zeros((len(normals), 2 * size + len(unknowns) + 1))
            rows[:, end * size : (end + 1) * size], rows[:, saddle_columns] = normals, -normals
            rows[:, -1] = normals @ saddle.offsets(solution.path[-end])
            blocks.append(rows)
            if end < count:
                rest = saddle.solution
                where = np.zeros(1), rest.positions, rest.constants, tuple(self.varied)
                field, slopes = (x[0, rest.present] for x in rest.system.linear(*where))
                rows = np.zeros((size, rows.shape[1]))
                rows[:, saddle_columns] = slopes[:, :-varied][:, rest.present] * sizes
                rows[:, 2 * size : first] = slopes[:, -varied:] * [*self.varied.values()]
                rows[:, -1] = field
                blocks.append(rows)
        return np.vstack(blocks)
