"""`sensitivity`: the derivatives of a result with respect to every parameter."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from jaxweb.bifurcations.results import Bifurcation, Equilibrium, Orbit
from jaxweb.errors import ConvergenceError, ConvergenceWarning, InputError, brief, unknown_name
from jaxweb.gradients import implicit
from jaxweb.gradients.results import Sensitivity
from jaxweb.gradients.runs import run_sensitivity
from jaxweb.models.loading import ModelLike
from jaxweb.scans.inputs import ParamsLike, varied_names
from jaxweb.scans.repeating import repeated_inputs

_QUANTITIES: dict[type, tuple[str, ...]] = {
    Equilibrium: ("state", "eigenvalues", "invasion_rates", "mean"),
    Orbit: ("period", "exponents", "multipliers", "mean", "invasion_rates", "state"),
    Bifurcation: ("location",),
    xr.Dataset: ("state", "mean"),
}


def sensitivity(
    result: Equilibrium | Orbit | Bifurcation | xr.Dataset,
    quantity: str | None = None,
    *,
    wrt: str | Iterable[str] | None = None,
    model: ModelLike | None = None,
    params: ParamsLike | None = None,
) -> Sensitivity:
    """The exact derivative of a quantity with respect to each parameter that is not tied.

    Parameters
    ----------
    quantity
        For an equilibrium: state, eigenvalues or invasion_rates. For an orbit: period, exponents,
        multipliers, mean or invasion_rates. For a bifurcation: location. For a result of
        `simulate`: state, over time and also with respect to the start, or the long-run mean, as
        from `mean_sensitivity`. By default the first.
    wrt
        Only these parameters.
    model, params
        For a run that another program made: its model, and the functions that tied its parameters.

    A derivative that does not exist is NaN, with a `ConvergenceWarning`.
    """
    known = next((names for kind, names in _QUANTITIES.items() if isinstance(result, kind)), ())
    if not known or (isinstance(result, xr.Dataset) and "time" not in result.dims):
        raise InputError(
            "sensitivity needs an Equilibrium, an Orbit, a Bifurcation or a result of simulate, "
            f"not {brief(type(result).__name__)}. For a scan, use its measure sensitivity."
        )
    quantity = {None: known[0], "invasion": "invasion_rates"}.get(quantity, quantity)  # type: ignore[arg-type]
    if quantity not in known:
        raise unknown_name("quantity for this result", quantity, known)
    if not isinstance(result, xr.Dataset):
        return exact(result, quantity, wrt)
    loaded, given, initial = repeated_inputs(result, model, params)
    if quantity == "state":
        return run_sensitivity(result, loaded, given, initial, wrt)
    from jaxweb.gradients.attractors import mean_sensitivity  # which builds on `exact`

    return mean_sensitivity(loaded, params=given, initial=initial, wrt=wrt)


def exact(found: Equilibrium | Orbit | Bifurcation, quantity: str, wrt: Any) -> Sensitivity:
    model, system = found.model, found._solution.system
    names = varied_names(wrt, model, system.tied, model.params)
    value, components = _value(found, quantity)
    moved = tuple(map(system.index, names))
    try:
        if getattr(found, "samples", None) is not None or _is_multiple(found):
            raise ConvergenceError("it is not a simple root")
        rule = getattr(implicit, quantity)
        derivatives: Any = (
            implicit.each_that_exists(rule, found, moved, np.shape(value)) if moved else []
        )
    except ConvergenceError as error:
        raise ConvergenceError(
            f"There is no derivative here, as {str(error).rstrip('.')}. That happens at a "
            "bifurcation, and in a family of solutions."
        ) from None
    derivatives = np.where(np.abs(derivatives) < 1e-100, 0, derivatives)  # the trace of the absent
    each = dict(zip(names, np.moveaxis(derivatives, -1, 0), strict=True))
    reason = "the model has no slope in it, or a value is repeated or lost as it changes"
    notes = {name: reason for name, own in each.items() if np.isnan(own).any()}
    if notes:
        message = f"Some derivatives by {', '.join(notes)} do not exist, and are NaN."
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    at = {name: value for name, value in found.params.items() if name in each}
    return Sensitivity(model, quantity, value, components, at, each, notes=notes)


def _is_multiple(found: object) -> bool:
    """Within its face. An absent species with an invasion rate of 0 does no harm."""
    if not isinstance(found, Equilibrium) or found.multiplicity == 1:
        return False
    neutral = sum(abs(rate) < 1e-9 for rate in found.invasion_rates.values())
    return bool((found.eigenvalues == 0).sum() > neutral)


def _value(found: Any, quantity: str) -> tuple[Any, tuple[str, ...]]:
    if quantity == "invasion_rates":
        if not found.absent:
            raise InputError("No species is absent here, so there is no invasion rate.")
        return np.array([*found.invasion_rates.values()]), found.absent
    if quantity in ("period", "location"):
        return found.period if quantity == "period" else found.value, ()
    if quantity == "state" and found._solution.has_phase:
        raise InputError(
            "The state of an orbit is an arbitrary point on it, so it has no derivative. Ask for "
            "its mean."
        )
    if quantity in ("state", "mean"):
        return getattr(found, quantity, found.state), tuple(found.model.states)
    values = getattr(found, quantity)
    return values, tuple(f"{quantity[:-1]} {i + 1}" for i in range(len(values)))
