"""`sobol_indices`: the share of a measure's variance that each parameter accounts for."""

import re
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import stats

from jaxweb.arrays import Floats
from jaxweb.bifurcations.arguments import Range
from jaxweb.errors import ConvergenceError, InputError, brief, unknown_name, whole_number
from jaxweb.gradients.regions import Region
from jaxweb.jax_setup import standard_jax
from jaxweb.models.loading import ModelLike, load_model
from jaxweb.models.tracing import explained
from jaxweb.notices import collected_notices, signs_of_life
from jaxweb.scans.measures import VARIABLES
from jaxweb.scans.measures.observing import observed_measures
from jaxweb.scans.scan import scan
from jaxweb.verdicts.regimes import Regime

MAX_RUNS = 10**7
_CONFIDENCE = 0.95

Quantity = str | Callable[[xr.Dataset], xr.DataArray]


@standard_jax()
@signs_of_life("sobol_indices")
def sobol_indices(
    model: ModelLike,
    over: Mapping[str, Range],
    quantity: Quantity = "lyapunov",
    *,
    n: int = 1024,
    seed: int = 0,
    **options: Any,
) -> xr.Dataset:
    """First-order and total Sobol indices, for parameters or starts that are uniform in ranges.

    Parameters
    ----------
    model
        A model, a catalogue name or a file.
    over
        Maps each parameter or state to its (low, high).
    quantity
        A variable of `scan`, such as lyapunov, state_mean or survives; a regime, such as chaotic,
        which counts as 1 or 0; or a function that takes the scan and returns a DataArray. The
        scan takes the measures that it reads.
    n
        A power of 2. There are n × (parameters + 2) runs.
    seed
        Of the sample and of the bootstrap.
    **options
        Passed on to `scan`. With `observe`, the quantity may be one of its variables.

    Returns
    -------
    xarray.Dataset
        `first_order` and `total_order` along `parameter`, each with the `_low` and `_high` ends of
        a 95% bootstrap interval, and the quantity's `mean` and `variance`. The indices of something
        that does not vary are NaN.

    Examples
    --------
    >>> ranges = {"rho": (5, 10), "sigma": (8, 12)}
    >>> indices = jw.sobol_indices("lorenz", ranges, "final", n=64, initial=[3, 3, 6])
    >>> indices.total_order.sel(variable="z").values.round(1).tolist()  # z = rho - 1
    [1.0, 0.0]
    """
    model = load_model(model)
    region = Region.checked(over, model)
    n = whole_number("n", n, 8, MAX_RUNS // (len(region.names) + 2))
    if n & (n - 1):
        raise InputError(f"n must be a power of 2, such as {2 ** n.bit_length()}, not {n}.")
    random = np.random.default_rng(whole_number("seed", seed, 0, 2**63 - 1))
    if "out" in options:
        raise InputError("sobol_indices runs several scans, so it takes no out.")
    own = [
        name
        for each in observed_measures(model, options.get("observe") or {})
        for name in each.variables
    ]
    read, measure = _reader(quantity, own)
    options = {"measure": measure, "progress": False, **options}
    if callable(quantity):
        centre = region.table(np.full((2, len(region.names)), 0.5))
        options["measure"] = _measures_for(quantity, partial(scan, model, centre), options)
    outputs: list[xr.DataArray] = []

    def evaluate(units: Floats) -> Floats:
        result = scan(model, region.table(units.T), **options)
        values = read(result)
        if not isinstance(values, xr.DataArray) or "point" not in values.dims:
            raise InputError("The quantity must be a DataArray along point, as the scan's are.")
        # What is observed is NaN where it is unknown, and a first time outlasts a failure.
        known = (result.status == 0) | bool(own and values.dtype == float)
        outputs.append(values.astype(float).where(known).transpose(..., "point"))
        missing = (~np.isfinite(outputs[-1].values)).reshape(-1, units.shape[1]).any(axis=0)
        if missing.any():
            raise ConvergenceError(
                f"The quantity has no value at {missing.mean():.1%} of the points, and leaving "
                "them out would bias the indices. Narrow the ranges, or pass a function that fills "
                "it in."
            )
        return _twice(outputs[-1].values.reshape(-1, units.shape[1]))

    count = len(region.names)
    stats.sobol_indices(func=evaluate, n=n, dists=[stats.uniform()] * count, rng=random)
    return (
        _indices(outputs, region.names, random)
        .assign_attrs(
            model=model.name,
            quantity=quantity if isinstance(quantity, str) else "the quantity",
            n=n,
            confidence=_CONFIDENCE,
        )
        .assign_coords(label=("parameter", [model.label(name) for name in region.names]))
    )


def _measures_for(
    quantity: Callable[[xr.Dataset], Any], trial: Callable[..., xr.Dataset], options: dict[str, Any]
) -> list[str]:
    """With those whose variables the function reads. It is tried on two points before the rest."""
    with collected_notices():
        result = trial(**options)
    measures = result.attrs["measure"].split()
    try:
        with explained("The quantity"):
            quantity(result)
    except InputError as error:
        quoted = re.findall(r"'(\w+)'", str(error))
        lacking = [name for name in quoted if name in VARIABLES and name not in result]
        if not lacking or lacking[0] in (options["measure"] or ()):
            raise
        return _measures_for(quantity, trial, options | {"measure": [*measures, lacking[0]]})
    return list(measures)


def _reader(
    quantity: Quantity, observed: list[str]
) -> tuple[Callable[[xr.Dataset], xr.DataArray], str | None]:
    if callable(quantity):
        return quantity, None
    if quantity in observed:
        return lambda result: result[quantity], None
    regimes = [regime.name.lower() for regime in Regime]
    if quantity in regimes:
        return lambda result: result.regime == Regime[quantity.upper()], "regime"
    name = {"mean": "state_mean", "min": "state_min", "max": "state_max"}.get(quantity, quantity)
    if name not in VARIABLES:
        raise unknown_name("quantity", quantity, [*observed, *regimes, *VARIABLES])
    if VARIABLES[name].flags:
        raise InputError(
            f"{brief(name)} is a category, not a number. Name a regime, such as chaotic."
        )
    return lambda result: result[name], name


def _twice(outputs: Floats) -> Floats:
    """A single output is repeated, since SciPy fails on one output of one parameter."""
    return np.repeat(outputs, 1 + (outputs.shape[-2] == 1), axis=-2)


def _indices(
    outputs: list[xr.DataArray], names: list[str], random: np.random.Generator
) -> xr.Dataset:
    """From the runs on the samples A and B, and on A with one column from B.

    SciPy's own bootstrap takes no seed, so its estimator is resampled here.
    """
    a, b, flat = (output.values.reshape(-1, output.sizes["point"]) for output in outputs)
    mixed = np.moveaxis(flat.reshape(len(a), a.shape[1], len(names)), -1, 0)
    both = np.hstack([a, b])
    constant = both.std(axis=1) <= 1e-12 * np.abs(both).max(axis=1)

    def estimate(rows: np.ndarray) -> Floats:
        parts = {"f_A": a[:, rows], "f_B": b[:, rows], "f_AB": mixed[..., rows]}
        parts = {name: _twice(values) for name, values in parts.items()}
        with np.errstate(all="ignore"):
            sobol = stats.sobol_indices(func=parts, n=len(rows))
        indices = np.reshape([sobol.first_order, sobol.total_order], (2, -1, len(names)))[
            :, : len(a)
        ]
        return np.where(constant[:, None], np.nan, indices)

    rows = np.arange(a.shape[1])
    resampled = [estimate(random.choice(rows, len(rows))) for _ in range(999)]
    ends = np.quantile(resampled, [(1 - _CONFIDENCE) / 2, (1 + _CONFIDENCE) / 2], axis=0)
    like = outputs[0].isel(point=0, drop=True)
    variables: dict[str, Any] = {
        f"{order}_order{suffix}": ((*like.dims, "parameter"), values[i].reshape(*like.shape, -1))
        for i, order in enumerate(("first", "total"))
        for suffix, values in (("", estimate(rows)), ("_low", ends[0]), ("_high", ends[1]))
    }
    for name, values in (("mean", both.mean(axis=1)), ("variance", both.var(axis=1))):
        variables[name] = like.dims, values.reshape(like.shape)
    result = xr.Dataset(variables, {**like.coords, "parameter": names})
    return result.squeeze("exponent", drop=True) if result.sizes.get("exponent") == 1 else result
