"""The sensitivity of an equilibrium, an orbit or a bifurcation, by implicit differentiation."""

from typing import Any

import numpy as np

from jaxweb.bifurcations.results import Bifurcation, Equilibrium, Orbit
from jaxweb.errors import ConvergenceError, ConvergenceWarning, InputError
from jaxweb.gradients import implicit
from jaxweb.gradients.results import Sensitivity
from jaxweb.notices import warn
from jaxweb.scans.inputs.parameters import varied_names


def exact(solved: Equilibrium | Orbit | Bifurcation, quantity: str, wrt: Any) -> Sensitivity:
    model, system = solved.model, solved._solution.system
    names = varied_names(wrt, model, system.tied, model.params)
    value, components = _value(solved, quantity)
    moved = tuple(system.index(name, even_held=True) for name in names)
    try:
        if getattr(solved, "samples", None) is not None or _is_multiple(solved):
            raise ConvergenceError("it is not a simple root")
        rule = getattr(implicit, quantity)
        derivatives: Any = (
            implicit.each_that_exists(rule, solved, moved, np.shape(value)) if moved else []
        )
    except ConvergenceError as error:
        raise ConvergenceError(
            f"There is no derivative here, as {str(error).rstrip('.')}. That happens at a "
            "bifurcation, and in a family of solutions."
        ) from None
    derivatives = np.where(np.abs(derivatives) < 1e-100, 0, derivatives)  # the trace of the absent
    each = dict(zip(names, np.moveaxis(derivatives, -1, 0), strict=True))
    reason = "the model has no slope in it, or a value is repeated or lost as it changes"
    notes = {name: reason for name, slopes in each.items() if np.isnan(slopes).any()}
    if notes:
        message = f"Some derivatives by {', '.join(notes)} do not exist, and are NaN."
        warn(message, ConvergenceWarning)
    at = {name: value for name, value in solved.params.items() if name in each}
    subject = _named(solved) if quantity == "location" else ""
    return Sensitivity(model, quantity, value, components, at, each, notes=notes, subject=subject)


def _named(subject: Any) -> str:
    kind = "Hopf" if subject.kind == "hopf" else subject.kind.replace("_", " ")
    return f"{kind} bifurcation in {subject.model.label(subject.param)}"


def _is_multiple(subject: object) -> bool:
    """Within its face. An absent species with an invasion rate of 0 does no harm."""
    if not isinstance(subject, Equilibrium) or subject.multiplicity == 1:
        return False
    neutral = sum(abs(rate) < 1e-9 for rate in subject.invasion_rates.values())
    return bool((subject.eigenvalues == 0).sum() > neutral)


def _value(subject: Any, quantity: str) -> tuple[Any, tuple[str, ...]]:
    if quantity == "invasion_rates":
        if not subject.absent:
            raise InputError("No species is absent here, so there is no invasion rate.")
        return np.array([*subject.invasion_rates.values()]), subject.absent
    if quantity in ("period", "location"):
        return subject.period if quantity == "period" else subject.value, ()
    if quantity == "state" and subject._solution.has_phase:
        raise InputError(
            "The state of an orbit is an arbitrary point on it, so it has no derivative. Ask for "
            "its mean."
        )
    if quantity in ("state", "mean"):
        return getattr(subject, quantity, subject.state), tuple(subject.model.states)
    values = getattr(subject, quantity)
    return values, tuple(f"{quantity[:-1]} {i + 1}" for i in range(len(values)))
