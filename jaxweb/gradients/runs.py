"""The derivatives of a run over time, with respect to its parameters and its start."""

from typing import Any

import numpy as np
import xarray as xr

from jaxweb.errors import ConvergenceWarning
from jaxweb.gradients.results import Sensitivity
from jaxweb.models import Model
from jaxweb.notices import warn
from jaxweb.scans.derivatives.named import NamedRuns
from jaxweb.scans.inputs.parameters import resolve_inputs, varied_names
from jaxweb.scans.inputs.tolerances import Tolerances, tolerance_arguments

_TRUSTED = 1e-3  # the most that the solver's error may grow to


def run_sensitivity(
    run: xr.Dataset, model: Model, params: dict[str, Any], initial: dict[str, float], wrt: object
) -> Sensitivity:
    inputs, duration = resolve_inputs(model, params, initial), run.attrs["duration"]
    names = varied_names(wrt, model, inputs.ties, [*model.params, *model.states])
    limits: dict[str, Any] = dict.fromkeys(("atol", "max_step", "max_steps")) | tolerance_arguments(
        run.attrs
    )
    named = run.attrs["solver"] not in ("PD87", "DOP853", "Dopri8", "Rodas5P")
    solver, at = run.attrs["solver"] if named else None, {**inputs.params, **inputs.initial}
    rows = inputs.rows({}, 1)
    runs = NamedRuns.of(
        inputs, names, rows, duration, Tolerances.of(inputs.model, **limits), solver=solver
    )
    solution = runs.from_states(*rows, np.abs(run.time.values)[None])
    # Once chaos has amplified the solver's error, the run itself is no longer the true one.
    changes = np.where(solution.error[0, :, None, None] < _TRUSTED, solution.changes[0], np.nan)
    changes *= runs.runs.per_position(solution.position[0])[:, None]
    derivatives = {
        name: run.state.copy(data=changes[:, i]).rename(name) for i, name in enumerate(names)
    }
    order = np.argsort(np.abs(run.time.values))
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
