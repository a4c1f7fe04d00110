"""What a model is at its given parameters: which totals it conserves, and whether it is forced.

Either may hold only while some parameter, such as a leak or an amplitude, keeps its value.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from jax.extend.core import Literal
from scipy.linalg import qr

from jaxweb.arrays import Floats
from jaxweb.bifurcations.criteria import criteria
from jaxweb.models.probing import Probe
from jaxweb.scans.inputs.parameters import Inputs
from jaxweb.solutions.system import System
from jaxweb.solutions.totals import Totals

_KEEP_ZERO = (
    "neg",
    "div",
    "broadcast_in_dim",
    "convert_element_type",
    "reshape",
    "squeeze",
    "slice",
)


def _nudged(inputs: Inputs, names: list[str]) -> Floats:
    """A row of all the parameters for each name, in which that one has moved."""
    columns = {
        name: np.where(
            np.equal(names, name), 0.93 * inputs.params[name] or 0.07, inputs.params[name]
        )
        for name in names
    }
    return inputs.rows(columns, len(names))[0]


def amplitudes(inputs: Inputs, probe: Probe) -> list[str] | None:
    """The parameters that switch the forcing on. None if it is on already."""

    def forced(values: Floats) -> bool:
        jaxpr, model = probe.jaxpr.jaxpr, inputs.model
        groups = zip(jaxpr.invars[2:], model.grouped(model.named(values)), strict=True)
        zeros: set[Any] = {var for var, value in groups if not np.any(value)}
        timed = {jaxpr.invars[0]}
        for equation in jaxpr.eqns:
            name, given = equation.primitive.name, equation.invars
            zero = [not np.any(v.val) if isinstance(v, Literal) else v in zeros for v in given]
            if (name in ("mul", "dot_general") and any(zero)) or (name in _KEEP_ZERO and zero[0]):
                zeros.update(equation.outvars)
            elif any(not isinstance(v, Literal) and v in timed for v in given):
                timed.update(equation.outvars)
        return any(not isinstance(v, Literal) and v in timed for v in jaxpr.outvars)

    if forced(inputs.rows({}, 1)[0][0]):
        return None
    names = [name for name, value in inputs.params.items() if not value]
    return [name for name, row in zip(names, _nudged(inputs, names), strict=True) if forced(row)]


def conserved(inputs: Inputs, system: System, probe: Probe) -> tuple[Totals | None, list[str]]:
    """The totals, and the parameters at whose other values one of them is not conserved."""
    model, sizes, random = inputs.model, system.typical, np.random.default_rng(0)
    (values,), (start,) = inputs.rows({}, 1)
    shape = 64 + 4 * system.size, system.size
    states = sizes * 10 ** (
        random.choice([0.3, 1, 3], (shape[0], 1)) * random.uniform(-1, 1, shape)
    )
    signed = ~(system.positive | model.mask(model.nonnegative))
    states[1::2] *= np.where(signed, random.choice([-1, 1], shape), 1)[1::2]
    times = random.uniform(0, model.duration, len(states))

    def rates_at(params: Floats) -> Floats:
        return (probe.derivatives(times, states, params) - model.discrete * states) / sizes

    rates, candidates = rates_at(values), np.flatnonzero(model.periods == 0)
    laws = _null_rows(rates, candidates)
    if not 0 < len(laws) < system.size:
        return None, []
    pivots = sorted(
        qr(np.where(np.abs(laws) > 1e-7, laws, 0), pivoting=True)[2][: len(laws)].tolist()
    )
    scaled = np.linalg.solve(laws[:, pivots], laws)
    weights = np.where(np.abs(scaled) > 1e-9, scaled, 0) * sizes[pivots, None] / sizes
    whole = np.where(
        np.abs(weights - weights.round()) < 1e-6 * np.abs(weights), weights.round(), weights
    )
    weights = whole if _conserves(whole * sizes, rates) else weights
    if not (weights**2 @ (~system.positive | (start > 0))).all():
        return None, []  # a total of absent species, which is 0 on their face

    names, breaking, varies = list(inputs.params), [], False
    for name, row in zip(names, _nudged(inputs, names), strict=True):
        moved = rates_at(row)
        if not _conserves(weights * sizes, moved):
            if len(_null_rows(moved, candidates)) < len(laws):
                breaking.append(name)
            else:
                varies = True
    usable = np.isfinite(rates).all(axis=1)
    speeds = np.median(np.abs(rates * sizes / states)[usable], axis=0)
    # An odd factor, so that the eigenvalue that restores the totals is none of the model's own.
    totals = Totals(weights, pivots, start, sizes, 0.7318 * min(speeds[speeds > 0], default=1.0))
    if varies:
        others = np.delete(_balanced(rates)[0], pivots, axis=1)
        rows = qr(others.T, pivoting=True)[2][: others.shape[1]]
        totals = replace(totals, samples=np.column_stack([times, states])[usable][rows])
    return totals, breaking


def _balanced(rates: Floats) -> tuple[Floats, Floats]:
    """The finite rows, scaled to like sizes, and what each column was divided by."""
    rates = rates[np.isfinite(rates).all(axis=1)]
    columns = np.median(np.abs(rates), axis=0) if len(rates) else np.zeros(rates.shape[1])
    columns = np.where(columns > 0, columns, np.abs(rates).max(axis=0, initial=0) + 1e-300)
    largest = np.abs(rates / columns).max(axis=1, keepdims=True)
    return rates / columns / np.where(largest > 0, largest, 1.0), columns


def _null_rows(rates: Floats, candidates: np.ndarray) -> Floats:
    """Orthonormal weights, of the candidate states alone, under which the rates sum to 0."""
    balanced, columns = _balanced(rates)
    if len(balanced) < 8 + len(candidates) or not len(candidates):
        return np.zeros((0, rates.shape[1]))
    _, singular, right = np.linalg.svd(balanced[:, candidates], full_matrices=False)
    null = right[singular <= criteria.conserved * np.sqrt(len(balanced))]
    laws = np.zeros((len(null), rates.shape[1]))
    scales = np.where(
        columns > 1e-299, columns, np.median(columns[columns > 1e-299] if singular[0] else 1)
    )
    laws[:, candidates] = np.where(np.abs(null) > 1e-11, null, 0) / scales[candidates]
    return np.linalg.qr(laws.T).Q.T if len(laws) else laws


def _conserves(weights: Floats, rates: Floats) -> bool:
    rates = rates[np.isfinite(rates).all(axis=1)]
    rounding = criteria.kept_total * np.abs(rates) @ np.abs(weights.T)
    return bool((np.abs(rates @ weights.T) <= rounding).all())
