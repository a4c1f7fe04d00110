"""The sensitivity of an equilibrium, an orbit or a bifurcation, by implicit differentiation."""

from typing import Any

import numpy as np

from jaxweb.bifurcations.results import Bifurcation, Equilibrium, Orbit
from jaxweb.errors import ConvergenceError, ConvergenceWarning, InputError
from jaxweb.gradients import implicit
from jaxweb.gradients.results import Sensitivity
from jaxweb.notices import warn
from jaxweb.scans.inputs.parameters import varied_names


def exact(found: Equilibrium | Orbit | Bifurcation, quantity: str, wrt: Any) -> Sensitivity:
    model, system = found.model, found._solution.system
    names = varied_names(wrt, model, system.tied, model.params)
    value, components = _value(found, quantity)
    moved = tuple(system.index(name, even_held=True) for name in names)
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
        warn(message, ConvergenceWarning)
    at = {name: value for name, value in found.params.items() if name in each}
    subject = _named(found) if quantity == "location" else ""
    return Sensitivity(model, quantity, value, components, at, each, notes=notes, subject=subject)


def _named(found: Any) -> str:
    kind = "Hopf" if found.kind == "hopf" else found.kind.replace("_", " ")
    return f"{kind} bifurcation in {found.model.label(found.param)}"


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
