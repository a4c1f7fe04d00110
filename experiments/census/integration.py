"""The judge's integrator, which shares no code with jaxweb.

It is Dormand and Prince's method of order 8 with SciPy's coefficients, compiled by numba, or
SciPy's LSODA for a stiff model. Positive states are followed by their logarithms, their *levels*.
"""

from collections import namedtuple
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from scipy.integrate import DOP853, odeint

from census.entries import FUNCTIONS, Entry, rebound

Floats = np.typing.NDArray[np.float64]

TOLERANCE = 1e-9

_A, _B, _C = map(np.ascontiguousarray, (DOP853.A, DOP853.B, DOP853.C))
_E5, _E3 = DOP853.E5[:-1].copy(), DOP853.E3[:-1].copy()
_FLOOR = -300.0  # the model sees no rarer species
_STIFF_SAMPLES = 400
_compiled = njit(error_model="numpy")
_NUMPY = {name: getattr(np, name) for name in FUNCTIONS} | {
    "where": _compiled(lambda test, yes, no: yes if test else no)
}


class Stretch(NamedTuple):
    """The levels at its end, and their extremes on the way."""

    end: Floats
    low: Floats
    high: Floats


class Integrator:
    def __init__(self, entry: Entry) -> None:
        self.entry = entry
        params = self.params = namedtuple("params", entry.params)  # type: ignore[misc]
        rhs, logs = _compiled(rebound(entry.rhs, _NUMPY)), entry.positive
        height = _compiled(rebound(entry.threshold or (lambda t, y, p: -1.0), _NUMPY))
        threshold = _compiled(lambda t, y, p: height(t, y, params(*p)))
        reset = _compiled(rebound(entry.reset or entry.rhs, _NUMPY))

        @_compiled
        def rates(t: float, levels: Floats, p: Any, states: Floats, out: Floats) -> Floats:
            for i in range(len(levels)):
                states[i] = np.exp(min(max(levels[i], _FLOOR), 50.0)) if logs else levels[i]
            for i, rate in enumerate(rhs(t, states, params(*p))):
                out[i] = rate / states[i] if logs else rate
            return out

        @_compiled
        def after_reset(t: float, levels: Floats, p: Any) -> Floats:
            seen = np.maximum(levels, _FLOOR)
            landed = np.array(reset(t, np.exp(seen) if logs else levels, params(*p)))
            return np.log(landed) + (levels - seen) if logs else landed

        self._rates, self._reset = rates, after_reset
        self._explicit = _explicit(rates, threshold, after_reset, logs)

    def period(self, p: Any) -> float:
        forcing = self.entry.forcing
        return float(getattr(p, forcing) if isinstance(forcing, str) else forcing or np.inf)

    def run(
        self, levels: Floats, begin: float, end: float, p: Any, tol: float = TOLERANCE
    ) -> Stretch:
        """A regular reset at `end` is still to come, and one at `begin` happens."""
        if self.entry.kind == "stiff":
            times, room = np.linspace(begin, end, _STIFF_SAMPLES), np.empty((2, len(levels)))
            options = {"rtol": tol, "atol": tol, "mxstep": 10**7, "tfirst": True}
            path = odeint(self._rates, levels, times, (tuple(p), *room), **options)
            return Stretch(path[-1], path.min(axis=0), path.max(axis=0))
        pulsed = bool(self.entry.reset and not self.entry.threshold)
        period = self.period(p) / (8 if self.entry.threshold else 1)  # short steps see a graze
        return Stretch(*self._explicit(levels, begin, end, tuple(p), tol, period, pulsed))


def _explicit(rates: Any, threshold: Any, reset: Any, logs: bool) -> Callable[..., Any]:
    @_compiled
    def step(t: float, y: Floats, h: float, p: Any, work: Floats, out: Floats) -> float:
        """The error, relative to the states' sizes."""
        error, stage = 0.0, work[12]
        for s in range(12):
            for i in range(len(y)):
                total = 0.0
                for j in range(s):
                    total += _A[s, j] * work[j, i]
                stage[i] = y[i] + h * total
            rates(t + _C[s] * h, stage, p, work[13], work[s])
        for i in range(len(y)):
            change = fifth = third = 0.0
            for j in range(12):
                change += _B[j] * work[j, i]
                fifth, third = fifth + _E5[j] * work[j, i], third + _E3[j] * work[j, i]
            out[i] = y[i] + h * change
            miss = h * fifth**2 / np.sqrt(fifth**2 + 0.01 * third**2 + 1e-300)
            own = miss / (1.0 if logs else 1e-3 + min(abs(y[i]), 10.0))
            error = max(error, np.inf if own != own or (logs and abs(h * change) > 5) else own)
        return error

    @_compiled
    def located(t: float, y: Floats, size: float, p: Any, work: Floats, new: Floats) -> float:
        """The step that ends on the threshold, by the Illinois method."""
        a, b, at_a, at_b = 0.0, size, threshold(t, y, p), threshold(t + size, new, p)
        for _ in range(60):
            c = (a * at_b - b * at_a) / (at_b - at_a)
            step(t, y, c, p, work, new)
            at_c = threshold(t + c, new, p)
            a, at_a = (b, at_b) if at_c * at_b < 0 else (a, at_a / 2)
            b, at_b = c, at_c
            if abs(at_c) < 1e-11:
                break
        return b

    @_compiled
    def run(
        y: Floats, t: float, end: float, p: Any, tol: float, period: float, pulsed: bool
    ) -> Any:
        y, low, high, new = y.copy(), y.copy(), y.copy(), y.copy()
        work, h, pulse = np.empty((14, len(y))), 1e-3, max(np.ceil(t / period - 1e-9), 1.0)
        while t < end:
            target = pulse * period if pulsed and pulse < end / period - 1e-9 else end
            size = min(h, period / 8, target - t)
            if size <= 0:
                y, pulse = reset(t, y, p), pulse + 1
                low, high = np.minimum(low, y), np.maximum(high, y)
            else:
                error = step(t, y, size, p, work, new) / tol
                fires = threshold(t + size, new, p) > 0
                if size == h or error > 1:
                    h = size * min(max(0.8 / (error + 1e-30) ** (1 / 8), 0.2), 4.0)
                if error > 1 and size > 1e-14 * end:
                    continue
                if not fires and _grazes(threshold, t, y, new, size, p, work):
                    h = size / 2
                    continue
                if fires:
                    size = located(t, y, size, p, work, new)
                t = target if size == target - t else t + size
                for i in range(len(y)):
                    y[i], low[i], high[i] = new[i], min(low[i], new[i]), max(high[i], new[i])
                if fires:
                    y = reset(t, y, p)
                    low, high = np.minimum(low, y), np.maximum(high, y)
        return y, low, high

    return run


@_compiled
def _grazes(
    threshold: Any, t: float, y: Floats, new: Floats, h: float, p: Any, work: Floats
) -> Any:
    """Whether the threshold may have been crossed twice within the step."""
    before, after = threshold(t, y, p), threshold(t + h, new, p)
    if h < 1e-6:
        return False
    ahead, behind = threshold(t, y + h * work[0], p), threshold(t, new - h * work[11], p)
    return ahead > before and behind > after and max(2 * ahead - before, 2 * behind - after) > 0
