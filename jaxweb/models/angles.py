"""States that lie on a circle."""

import math
from typing import Any
from weakref import WeakSet

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.errors import InputError
from jaxweb.models.definition import Model
from jaxweb.models.probing import probe_of
from jaxweb.notices import notice

_USUAL_PERIODS = {2 * math.pi: "", 1.0: "1", 360.0: "360"}
_told: WeakSet[Any] = WeakSet()


def wrapped(periods: Floats, states: Any) -> Any:
    """With each angle within half a period of 0, in NumPy or JAX. Other states have period 0."""
    if not periods.any():
        return states
    xp, each = states.__array_namespace__(), np.where(periods > 0, periods, 1.0)
    return xp.where(periods > 0, states - each * xp.round(states / each), states)


def _both_sides(
    model: Model, fingerprint: str, params: Floats, states: Floats, shift: np.ndarray
) -> Floats:
    """The model at some trial states, and at the same states shifted so."""
    random, rows = np.random.default_rng(0), np.linspace(0, len(states) - 1, 16).astype(int)
    states = (states[rows] + 0.1 * (states[rows] == 0)) * random.uniform(
        0.5, 1.5, states[rows].shape
    )
    both = np.stack([states, states + shift]) + random.random((16, 1)) * shift
    return probe_of(model, fingerprint).derivatives(random.random(16), both, params[rows])


def _change_by(
    model: Model, fingerprint: str, params: Floats, states: Floats, shift: np.ndarray
) -> float:
    """The largest relative change in a derivative, or in a map's next state but for whole turns."""
    here, there = _both_sides(model, fingerprint, params, states, shift)
    sizes = np.fmax.reduce(np.abs(here), axis=0, initial=1e-300)
    change = wrapped(np.maximum(model.periods, shift) * model.discrete, there - here)
    return float(np.fmax.reduce(np.abs(change) / sizes, axis=None, initial=0))


def reduced_angles(
    model: Model, fingerprint: str, params: Floats, starts: Floats
) -> tuple[int, ...]:
    """The angles of a map that take no notice of a whole turn, as after a remainder."""

    def is_reduced(i: int) -> bool:
        shift = model.periods * (np.arange(len(model.states)) == i)
        here, there = _both_sides(model, fingerprint, params, starts, shift)[..., i]
        return bool(np.median(np.abs(there - here)) < model.periods[i] / 2)

    return tuple(filter(is_reduced, np.flatnonzero(model.periods).tolist()))


def check_angles(model: Model, fingerprint: str, params: Floats, starts: Floats) -> None:
    for name, period in model.angles.items():
        if _change_by(model, fingerprint, params, starts, period * model.mask([name])) > 1e-3:
            raise InputError(
                f"Model '{model.name}' does not repeat when the angle '{name}' grows by "
                f"{period:.6g}. Give its period, as angles={{'{name}': period}}."
            )


def suggest_angles(
    model: Model, fingerprint: str, params: Floats, starts: Floats, ends: Floats
) -> None:
    """From undecided runs: the states that have gone far, though the model repeats in them."""
    if model in _told or not len(params):
        return
    periods: dict[str, float] = {}
    travel = np.abs(ends - starts).max(axis=0)
    for i, name in enumerate(model.states):
        for period in _USUAL_PERIODS:
            if name not in (*model.angles, *model.positive, *periods) and travel[i] > 3 * period:
                shifts = (share * period * model.mask([name]) for share in (1, 0.37))
                whole, part = (_change_by(model, fingerprint, params, starts, s) for s in shifts)
                if whole < 1e-9 < part:
                    periods[name] = period
    if periods:
        _told.add(model)
        flags = ",".join(
            n + f"={_USUAL_PERIODS[p]}" * bool(_USUAL_PERIODS[p]) for n, p in periods.items()
        )
        argument = list(periods) if "=" not in flags else periods
        notice(
            f"in {model.name}, {', '.join(periods)} keeps turning, and the model repeats in it. "
            f"With angles={argument} (--angles {flags}) such runs get a verdict."
        )
