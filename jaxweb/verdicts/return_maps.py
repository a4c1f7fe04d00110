"""The linear theory of a turn round a cycle, or of a wait at an equilibrium, for many points."""

import numpy as np

from jaxweb.stepping.flow import Floats, Mask


class ReturnMap:
    """It works in units of the noise, in which all the states weigh alike.

    `slowest` is the largest multiplier's size, without a cycle's trivial one, whose distance from 1
    is `trivial_miss`. `spread` is how many times the slowest magnifies an error in the matrix.
    """

    def __init__(self, matrix: Floats, velocity: Floats, unit: Floats, cycling: Mask) -> None:
        self._unit, (count, size) = unit, unit.shape
        matrix, velocity = matrix * unit[:, None] / unit[:, :, None], velocity / unit
        sound = np.isfinite(matrix).all(axis=(1, 2)) & np.isfinite(velocity).all(axis=1)
        matrix[~sound], velocity[~sound] = 0, 0
        self._speed = np.linalg.norm(velocity, axis=1) + 1e-300
        bordered = np.zeros((count, size + 1, size + 1))
        bordered[:, :-1, :-1] = matrix - np.eye(size)
        bordered[:, -1, :-1] = bordered[:, :-1, -1] = velocity / self._speed[:, None]
        self._inverse = np.linalg.pinv(bordered)

        values, vectors = (part.astype(complex) for part in np.linalg.eig(matrix))
        self._right, self._left = vectors, np.linalg.pinv(vectors)
        trivial = (np.arange(size) == np.abs(values - 1).argmin(axis=1)[:, None]) & cycling[:, None]
        self._values, sizes = np.where(trivial, 1, values), np.where(trivial, 0, np.abs(values))
        self.trivial_miss = np.abs(values - self._values).sum(axis=1)
        self.slowest = np.where(sound, sizes.max(axis=1), np.nan)
        sensitivity = np.linalg.norm(self._left[np.arange(count), sizes.argmax(axis=1)], axis=1)
        self.spread = sensitivity * np.linalg.norm(matrix, axis=(1, 2)) / self.slowest

    def correction(self, miss: Floats) -> tuple[Floats, Floats]:
        """Newton's step in the position and in the period."""
        step = -(self._inverse[:, :, :-1] * (miss / self._unit)[:, None]).sum(axis=2)
        return step[:, :-1] * self._unit, step[:, -1] / self._speed

    def after(self, turns: Floats, deviation: Floats) -> Floats:
        modes = (self._left * (deviation / self._unit)[:, None]).sum(axis=2)
        modes *= self._values ** turns[:, None]
        return (self._right * modes[:, None]).sum(axis=2).real * self._unit
