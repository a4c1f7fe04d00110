"""Newton's method from many starts at once, and what rounding leaves of a residual."""

import numpy as np

from jaxweb.arrays import Floats, Mask
from jaxweb.bifurcations.criteria import criteria
from jaxweb.solutions.system import FLOOR, System

_ITERATIONS = 100
_JITTER = 4 * np.finfo(float).eps


def newton(system: System, constants: Floats, starts: Floats) -> tuple[Floats, Floats]:
    """The best position that each start reached on its face, and its scaled residual there.

    At a multiple root the steps never settle, so the last iterate need not be the best.
    """
    positive, typical = system.positive, system.typical
    best, least = starts.copy(), np.full(len(starts), np.inf)
    rows, positions = np.arange(len(starts)), starts
    constants = np.broadcast_to(constants, (len(starts), constants.shape[-1]))
    for _ in range(_ITERATIONS):
        field, jacobian = system.linear(np.zeros(len(rows)), positions, constants[rows])
        with np.errstate(all="ignore"):
            absent = np.isneginf(positions)
            sizes = np.where(positive, 1.0, np.maximum(np.abs(positions), typical))
            jacobian = np.where(absent[..., None], np.eye(system.size), jacobian * sizes[:, None])
            largest = np.abs(jacobian).max(axis=2)
            largest = np.where(largest > 0, largest, 1.0)
            field, jacobian = np.where(absent, 0, field) / largest, jacobian / largest[..., None]
            sound = np.isfinite(field).all(axis=1) & np.isfinite(jacobian).all(axis=(1, 2))
            residual = np.where(sound, np.abs(field).max(axis=1), np.inf)
            better = residual < least[rows]
            best[rows[better]], least[rows[better]] = positions[better], residual[better]

            step = np.zeros_like(field)
            step[sound] = _steps(jacobian[sound], field[sound])
            length = np.abs(step).max(axis=1)
            step /= np.maximum(length / 10, 1)[:, None]
            # The step is taken in the densities, in which growth rates are nearer to linear.
            change = np.where(positive, np.log(np.maximum(1 + step, 0.05)), step * sizes)
            positions = positions + change
            relative = np.where(positive, positions - np.log(typical), np.log1p(sizes / typical))
        lost = (~absent & ((relative < -90) | (relative > 40))).any(axis=1)
        settled = sound & (length < 1e-13)
        best[rows[settled]] = positions[settled]
        least[rows[lost]] = np.inf
        going = sound & ~lost & ~settled
        rows, positions = rows[going], positions[going]
        if not len(rows):
            break
    return best, least


def _steps(jacobian: Floats, field: Floats) -> Floats:
    regular = np.abs(np.linalg.det(jacobian)) > 1e-11
    steps = np.empty((*field.shape, 1))
    steps[regular] = np.linalg.solve(jacobian[regular], field[regular, :, None])
    steps[~regular] = np.linalg.pinv(jacobian[~regular], 1e-13) @ field[~regular, :, None]
    return -steps[..., 0]


class Plain:
    """The field in the model's own states, at rows of them."""

    def __init__(self, system: System, constants: Floats) -> None:
        self.system, self.constants = system, constants

    def floored(self, states: Floats) -> Floats:
        """As in a run, the model never sees a positive state at exactly 0."""
        return np.where(self.system.positive & (states == 0), FLOOR, states)

    def linear(self, states: Floats, constants: Floats | None = None) -> tuple[Floats, Floats]:
        constants = self.constants if constants is None else constants
        return self.system.linear(
            np.zeros(len(states)), self.floored(states), constants, plain=True
        )

    def sizes(self, states: Floats) -> Floats:
        return np.maximum(np.abs(states), self.system.typical)

    def noise(self, states: Floats) -> Floats:
        """How far the field can be from 0 through the rounding of states, parameters and terms."""
        random, field = np.random.default_rng(0), self.linear(states)[0]
        noise = np.zeros_like(field)
        for _ in range(8):
            near = [
                x * (1 + _JITTER * random.normal(size=x.shape)) for x in (states, self.constants)
            ]
            with np.errstate(invalid="ignore"):
                noise = np.fmax(noise, np.abs(self.linear(*near)[0] - field))
        return criteria.residual * noise

    def is_root(self, states: Floats) -> Mask:
        within = np.abs(self.linear(states)[0]) <= self.noise(states) + 1e-100
        return np.asarray((within | (self.system.positive & (states == 0))).all(axis=1))

    def terms(self, states: Floats) -> Floats:
        """The size of the terms of each equation, also where they vanish at these very states."""
        noise = self.noise(states + 0.05 * self.sizes(states))
        return np.where(noise > 0, noise / (criteria.residual * _JITTER), 1.0)

    def projected(self, states: Floats, iterations: int = 12) -> Floats:
        """The nearest roots, by Levenberg-Marquardt steps, which do not slide along a line."""
        sizes, terms = self.sizes(states), self.terms(states)
        for _ in range(iterations):
            field, jacobian = map(np.nan_to_num, self.linear(states))
            with np.errstate(all="ignore"):
                scaled = np.nan_to_num(jacobian * sizes[:, None] / terms[..., None])
                left, singular, right = np.linalg.svd(scaled)
                parts = ((field / terms)[:, None] @ left)[:, 0]
                damping = (parts**2).sum(axis=1, keepdims=True) + 1e-22
                weights = np.nan_to_num(parts * singular / (singular**2 + damping))
            states = states - (weights[:, None] @ right)[:, 0] * sizes
        return states
