"""Recognises an orbit that escapes while its steps shrink, long before its budget is spent."""

import numpy as np
from numpy.typing import NDArray

from jaxweb.stepping.flow import Mask, to_states
from jaxweb.stepping.state import Settings, State

_FAR = 1e4  # times a state's first size
_CHANGE = 1.25  # between two checks, of a state's size and of the mean step


class EscapeWatch:
    """Each check comes after twice as many steps as the one before."""

    def __init__(self, positive: Mask, state: State) -> None:
        self._positive = positive
        self._time, self._steps = state.time.copy(), state.steps.copy()
        self._sizes, self._mean_step = self._sizes_of(state), np.zeros(len(state.time))

    def _sizes_of(self, state: State) -> NDArray[np.float64]:
        sizes = to_states(self._positive, state.position)
        sizes[:, ~self._positive] = state.peak
        return sizes

    def check(self, rows: NDArray[np.intp], state: State, settings: Settings, budget: int) -> Mask:
        """Which of these points have escaped."""
        sizes = self._sizes_of(state)
        far = sizes > np.maximum(_FAR * settings.scales.sizes, _CHANGE * self._sizes[rows])
        mean_step = (state.time - self._time[rows]) / (state.steps - self._steps[rows])
        out_of_reach = settings.end - state.time > budget * mean_step
        suspect = far.any(axis=1) & out_of_reach
        escaped = suspect & (self._mean_step[rows] > _CHANGE * mean_step)
        self._time[rows], self._steps[rows], self._sizes[rows] = state.time, state.steps, sizes
        self._mean_step[rows] = np.where(far.any(axis=1), mean_step, 0.0)
        return escaped
