"""Checks the arguments that the searches share."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.bifurcations.special_values import amplitudes, conserved
from jaxweb.errors import InputError, brief, finite_number
from jaxweb.models import Model, load_model
from jaxweb.models.loading import ModelLike
from jaxweb.models.probing import probe_of
from jaxweb.models.structure import refuse_jumps, structure_of, with_plain_inflows
from jaxweb.models.tracing import trace
from jaxweb.notices import notice
from jaxweb.scans.inputs.parameters import InitialLike, Inputs, ParamsLike, resolve_inputs
from jaxweb.scans.inputs.scales import first_sizes
from jaxweb.solutions.solution import Solution
from jaxweb.solutions.system import System
from jaxweb.stepping.coordinates.flow import to_position

MAX_STATES = 100

FORCES = "it switches the forcing on. Start from the rest state as an orbit, with periodic_orbit"
_LEAKS = "a total is conserved only at this value of it. Start at a slightly different value"

Range = tuple[float, float]
Box = Mapping[str, Range]


class Setting(NamedTuple):
    """A model at one point of its parameters, and the position that its runs start from."""

    inputs: Inputs
    system: System
    params: Floats
    position: Floats


def setting_of(
    model: ModelLike,
    params: ParamsLike | None,
    initial: InitialLike | None,
    *,
    troughs: bool = False,
    at_rest: bool = False,
) -> Setting:
    """A state with an inflow stays a logarithm only for an orbit's `troughs`: it may rest at 0.

    For solutions `at_rest`, a forcing of amplitude 0 counts as none.
    """
    model = load_model(model)
    if model.noise:
        notice(f"working on model '{model.name}' without its noise")
        model = model.without_noise()
    if troughs:
        model.refuse_delays("A search for cycles")
    if len(model.states) > MAX_STATES:
        raise InputError(
            f"Model '{model.name}' has {len(model.states)} states. Equilibria and orbits are "
            f"computed for at most {MAX_STATES}."
        )
    inputs = resolve_inputs(model, params, initial)
    values, start = inputs.rows({}, 1)
    for name, value in zip(model.params, values[0], strict=True):
        finite_number(f"The parameter '{name}'", value)
    structure = structure_of(model, trace(model).fingerprint, values, start, model.duration)
    refuse_jumps(model, (), "A search for equilibria, orbits or their sensitivities")
    if not troughs:
        inputs = replace(inputs, model=with_plain_inflows(model, structure))
    system = inputs.system(structure.fed if troughs else ())
    system.switches = structure.switches
    with np.errstate(all="ignore"):
        probe, end = probe_of(model, trace(model).fingerprint), np.array([model.duration])
        system.resize(
            first_sizes(probe.derivatives, values, start, end, np.ones(system.size, bool))[0]
        )
    if at_rest and system.timed and (names := amplitudes(inputs, probe)) is not None:
        system = system.changed(unforced=True)
        system.held = dict.fromkeys(names, FORCES)
    totals, names = conserved(inputs, system, probe)
    if totals:
        model.refuse_delays("A search with conserved totals")
        system = system.changed(totals=totals)
        system.held |= dict.fromkeys(names, _LEAKS)
    if system.timed and not 0 < inputs.forcing_periods(values)[0] < np.inf:
        raise InputError(
            f"Model '{model.name}' depends on t, so it has no equilibria, and its orbits need a "
            "forcing_period above 0."
        )
    return Setting(inputs, system, values[0], to_position(system.positive, start[0]))


def refuse_maps(model: Model, what: str) -> None:
    model.refuse_delays(what)
    if model.discrete:
        raise InputError(f"{what} is for flows, and model '{model.name}' is a map.")


def checked_range(name: str, given: Any, *, or_single: bool = False) -> Range:
    try:
        low, high = given
    except (TypeError, ValueError):
        raise InputError(
            f"The range of '{name}' must be (low, high), not {brief(given)}."
        ) from None
    low, high = (finite_number(f"Each end of the range of '{name}'", end) for end in (low, high))
    if low > high or (low == high and not or_single):
        raise InputError(f"The range of '{name}' must rise, but is from {low:g} to {high:g}.")
    return low, high


def range_around(solution: Solution, spelling: str, given: object) -> tuple[int, Range]:
    """A parameter's index, and a range that holds the solution's value of it."""
    index = solution.system.index(spelling)
    name, value = list(solution.system.model.params)[index], solution.scalars[index]
    low, high = checked_range(name, given)
    if not low - 1e-9 * (high - low) <= value <= high + 1e-9 * (high - low):
        raise InputError(
            f"The start has {name} = {value:.9g}, outside the range from {low:g} to {high:g}. "
            "Widen the range, or start within it."
        )
    return index, (low, high)
