"""The equations of a homoclinic orbit: a long orbit whose ends lie on a saddle's eigenspaces."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm, schur

from jaxweb.errors import ConvergenceError
from jaxweb.solutions.derivatives import Columns
from jaxweb.solutions.mesh import Mesh
from jaxweb.solutions.newton import converge
from jaxweb.solutions.problems import Condition, Problem
from jaxweb.solutions.solution import Solution
from jaxweb.stepping.flow import Floats


class Saddle(NamedTuple):
    """Matrices are in units of `sizes`. `normals` has rows for the start and rows for the end.

    An orbit leaves with no part along the first, and returns with none along the second.
    """

    solution: Solution
    sizes: Floats
    jacobian: Floats
    normals: tuple[Floats, Floats]

    @classmethod
    def at(cls, solution: Solution, sizes: Floats) -> "Saddle":
        ratio = solution.sizes / sizes
        jacobian = solution.flow[1][0] * ratio[:, None] / ratio
        normals = []
        for side in ("lhp", "rhp"):
            _, basis, count = schur(jacobian.T, sort=side)
            normals.append(basis[:, :count].T)
        if not all(map(len, normals)) or sum(map(len, normals)) < len(jacobian):
            raise ConvergenceError("the equilibrium is not a saddle there")
        return cls(solution, sizes, jacobian, (normals[0], normals[1]))

    def offsets(self, path: Floats) -> Floats:
        return (path - self.solution.path[0]) / self.sizes

    def projector(self, end: int) -> Floats:
        return self.normals[end].T @ self.normals[end]


def saddle_of(orbit: Solution) -> Saddle:
    """From the end at which the orbit is slower."""
    speeds = np.abs(orbit.flow[0][[0, -1]][:, orbit.present] / orbit.sizes).max(axis=1)
    position = orbit.positions[[0, -1][speeds.argmin()]]
    guess = Solution.of(orbit.system, position, np.append(orbit.constants[:-1], 0.0))
    return Saddle.at(converge(Problem(), guess, patient=True), orbit.sizes)


class Homoclinic(Problem):
    """The duration is fixed, and the nearer end keeps its distance from the saddle."""

    def columns(self, solution: Solution) -> Columns:
        return tuple(self.varied)

    def gauges(self, solution: Solution) -> list[Condition]:
        return []

    def closure(self, solution: Solution) -> list[Condition]:
        saddle, ends = saddle_of(solution), solution.path[[0, -1]]
        offsets = saddle.offsets(ends)
        nearer = int(np.linalg.norm(offsets, axis=1).argmin())
        radial = offsets[nearer] / np.linalg.norm(offsets[nearer])

        def residuals(moved: Saddle) -> Floats:
            at = moved.offsets(ends)
            parts = [saddle.normals[end] @ moved.projector(end) @ at[end] for end in (0, 1)]
            return np.append(np.concatenate(parts), radial @ (at[nearer] - offsets[nearer]))

        values = residuals(saddle)
        by_scalars = np.zeros((len(values), len(solution.scalars)))
        # Eigenspaces come from LAPACK, so their slopes are central differences.
        for index, scale in self.varied.items():
            step, sides = 1e-5 * scale, []
            for value in solution.scalars[index] + np.array([step, -step]):
                moved = converge(Problem(), saddle.solution.with_scalar(index, value))
                sides.append(residuals(Saddle.at(moved, saddle.sizes)))
            by_scalars[:, index] = (sides[0] - sides[1]) / (2 * step)
        rows = [(end, normal) for end in (0, 1) for normal in saddle.normals[end]]
        conditions = []
        for (end, normal), scalars, value in zip(
            [*rows, (nearer, radial)], by_scalars, values, strict=True
        ):
            profile = np.zeros_like(solution.profile)
            profile[-end, 0] = normal / saddle.sizes
            conditions.append(Condition(profile, scalars, float(value)))
        return conditions


def prolonged(orbit: Solution, saddle: Saddle, end: int, time: float) -> Solution:
    """A guess with more of the saddle's linear flow added before the start or after the end."""
    old, sign = orbit.period, 1 if end else -1
    inside = np.linalg.svd(saddle.normals[end]).Vh[len(saddle.normals[end]) :]
    linear = inside @ saddle.jacobian @ inside.T
    count = int(np.clip(time * np.abs(np.linalg.eigvals(saddle.jacobian)).max(), 2, 200))
    extra = Mesh(np.linspace(0, 1, count + 1))
    elapsed = time * (extra.times if end else 1 - extra.times)
    first = inside @ saddle.offsets(orbit.path[-end])
    tail = expm(sign * elapsed[:, None, None] * linear) @ first @ inside
    tail = (saddle.solution.path[0] + tail * saddle.sizes)[:, None]
    if end:
        edges = np.append(old * orbit.mesh.edges, old + time * extra.edges[1:])
        profile = np.concatenate([orbit.profile, tail[1:]])
    else:
        edges = np.append(time * extra.edges[:-1], time + old * orbit.mesh.edges)
        profile = np.concatenate([tail[:-1], orbit.profile])
    return replace(orbit, mesh=Mesh(edges / edges[-1]), profile=profile).stretched(1 + time / old)
