"""`sensitivity`: the derivatives of a result with respect to every parameter."""

from collections.abc import Iterable

import xarray as xr

from jaxweb.bifurcations.results import Bifurcation, Equilibrium, Orbit
from jaxweb.errors import InputError, brief, unknown_name
from jaxweb.gradients.attractors import mean_sensitivity
from jaxweb.gradients.exact import exact
from jaxweb.gradients.results import Sensitivity
from jaxweb.gradients.runs import run_sensitivity
from jaxweb.jax_setup import standard_jax
from jaxweb.models.loading import ModelLike
from jaxweb.notices import signs_of_life
from jaxweb.scans.inputs.parameters import ParamsLike
from jaxweb.scans.inputs.provenance import repeated_inputs

_QUANTITIES: dict[type, tuple[str, ...]] = {
    Equilibrium: ("state", "eigenvalues", "invasion_rates", "mean"),
    Orbit: ("period", "exponents", "multipliers", "mean", "invasion_rates", "state"),
    Bifurcation: ("location",),
    xr.Dataset: ("state", "mean"),
}


@standard_jax()
@signs_of_life("sensitivity")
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
    result
        An equilibrium, an orbit, a bifurcation or a result of `simulate`.
    quantity
        For an equilibrium: state, eigenvalues or invasion_rates. For an orbit: period, exponents,
        multipliers, mean or invasion_rates. For a bifurcation: location. For a result of
        `simulate`: state, over time and also with respect to the start, or the long-run mean, as
        from `mean_sensitivity`. By default the first.
    wrt
        Only these parameters.
    model, params
        For a run that another program made: its model, and the functions that tied its parameters.

    Returns
    -------
    Sensitivity
        Maps each parameter to its derivative. One that does not exist is NaN, with a
        `ConvergenceWarning`.

    Examples
    --------
    >>> rest = jw.equilibria("lorenz")[-1]
    >>> round(float(jw.sensitivity(rest, "state")["rho"][2]), 6)  # z = rho - 1
    1.0
    """
    known = next((names for kind, names in _QUANTITIES.items() if isinstance(result, kind)), ())
    if not known or (isinstance(result, xr.Dataset) and "time" not in result.dims):
        raise InputError(
            "sensitivity needs an Equilibrium, an Orbit, a Bifurcation or a result of simulate, "
            f"not {brief(type(result).__name__)}. For a scan, use its measure sensitivity."
        )
    if isinstance(result, xr.Dataset) and "status" in result and result.status.ndim:
        raise InputError("sensitivity needs one run of simulate, and not a run for each point.")
    quantity = {None: known[0], "invasion": "invasion_rates"}.get(quantity, quantity)  # type: ignore[arg-type]
    if quantity not in known:
        raise unknown_name("quantity for this result", quantity, known)
    if not isinstance(result, xr.Dataset):
        return exact(result, quantity, wrt)
    loaded, given, initial = repeated_inputs(result, model, params)
    loaded.refuse_noise("sensitivity")
    if quantity == "state":
        return run_sensitivity(result, loaded, given, initial, wrt)
    return mean_sensitivity(loaded, params=given, initial=initial, wrt=wrt)
