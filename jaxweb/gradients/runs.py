"""The derivatives of a run over time, with respect to its parameters and its start."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from jaxweb.errors import ConvergenceWarning, IntegrationWarning
from jaxweb.gradients.results import Sensitivity
from jaxweb.models import Model
from jaxweb.models.structure import refuse_jumps, structure_of
from jaxweb.models.tracing import trace
from jaxweb.notices import warn
from jaxweb.scans.inputs.parameters import resolve_inputs, varied_names
from jaxweb.scans.inputs.tangent_model import direction_of, with_tangent
from jaxweb.scans.inputs.tolerances import tolerance_arguments
from jaxweb.scans.simulation import simulate

_TRACE = 1e-60  # of an absent species, whose derivative is that of a tiny introduction
_TRUSTED = 1e-3  # the most that the solver's error may grow to


def run_sensitivity(
    run: xr.Dataset, model: Model, params: dict[str, Any], initial: dict[str, float], wrt: Any
) -> Sensitivity:
    inputs = resolve_inputs(model, params, initial)
    structure = structure_of(
        model, trace(model).fingerprint, *inputs.rows({}, 1), run.attrs["duration"]
    )
    refuse_jumps(model, structure.switches, "The sensitivity of a run")
    names = varied_names(wrt, model, inputs.ties, [*model.params, *model.states])
    varied = [name for name in names if name in model.params]
    tangent, size = with_tangent(inputs, varied), len(model.states)
    values, start = (rows[0] for rows in inputs.rows({}, 1))
    positive, at = model.mask(model.positive), {**inputs.params, **inputs.initial}
    options = tolerance_arguments(run.attrs)
    named = run.attrs["solver"] not in ("PD87", "DOP853", "Dopri8", "Rodas5P")

    def along(
        direction: dict[str, float], seed: np.ndarray, origin: np.ndarray = start
    ) -> tuple[np.ndarray, np.ndarray]:
        """The states, and their tangents as `with_tangent` has them."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", IntegrationWarning)  # its NaNs are explained below
            both = simulate(
                tangent,
                run.attrs["duration"],
                params=dict(zip(model.params, values, strict=True)) | direction,
                initial=np.append(origin, seed),
                times=run.time.values,
                solver=run.attrs["solver"] if named else None,
                **options,
            ).state.values
        return both[:, :size], both[:, size:]

    # Once chaos has amplified the solver's error, the run itself is no longer the true one.
    typical = np.where(
        positive, 1.0, np.maximum(np.abs(start), np.abs(start).max() * 1e-3) + 1e-300
    )
    typical = np.where(positive | start.any(), typical, 1.0)
    states, spread = along({}, typical * np.random.default_rng(0).uniform(0.5, 1, size))
    order = np.argsort(np.abs(run.time.values))
    reach = np.where(positive, 1.0, np.maximum(np.fmax.accumulate(np.abs(states[order])), typical))
    sound = np.empty(len(order), bool)
    sound[order] = np.logical_and.accumulate(
        np.abs(spread[order] / reach).max(axis=1) * options["rtol"] < _TRUSTED
    )

    derivatives = {}
    for name in names:
        origin, unit = start, abs(at[name]) or 1.0
        if name in model.params:
            states, change = along({direction_of(name): unit}, np.zeros(size))
        else:
            seed = np.array([state == name for state in model.states], float)
            if name in model.positive and not at[name]:
                origin, unit = start + _TRACE * seed, 1.0
                seed /= _TRACE
            states, change = along({}, seed * (1.0 if name in model.positive else unit), origin)
        change = change * np.where(positive, states, 1.0) / unit
        derivatives[name] = run.state.copy(data=np.where(sound[:, None], change, np.nan)).rename(
            name
        )
    broken = np.isnan([slope.values for slope in derivatives.values()]).any(axis=(0, 2))
    if (broken & ~np.isnan(run.state.values).any(axis=1)).any():
        first = float(run.time.values[order][np.argmax(np.asarray(broken)[order])])
        warn(
            f"From t = {first:.6g} on, derivatives are NaN: they have grown too large to trust, as "
            "they do in chaos. Ask for the long-run mean instead.",
            ConvergenceWarning,
        )
    return Sensitivity(
        model, "state", run.state, tuple(model.states), {n: at[n] for n in names}, derivatives
    )
