"""`mean_sensitivity`: derivatives of long-run means, also on a chaotic attractor.

There a tangent grows without bound, so the slope is fitted to an ensemble of runs at nearby values.
Runs at the same value measure the noise, and show whether a smooth curve fits at all.
"""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from jaxweb.arrays import Floats
from jaxweb.bifurcations.arguments import Setting, setting_of
from jaxweb.bifurcations.orbits import settled
from jaxweb.bifurcations.results import described
from jaxweb.errors import ConvergenceError, ConvergenceWarning, positive_number, whole_number
from jaxweb.gradients.exact import exact
from jaxweb.gradients.results import Sensitivity
from jaxweb.jax_setup import standard_jax
from jaxweb.models.loading import ModelLike, load_model
from jaxweb.notices import signs_of_life, warn
from jaxweb.scans.attractors import settle
from jaxweb.scans.inputs.parameters import InitialLike, ParamsLike, varied_names
from jaxweb.scans.scan import scan
from jaxweb.stepping.coordinates.flow import to_states
from jaxweb.verdicts.regimes import Regime

_LEVELS = np.linspace(-1, 1, 17)
_DEGREE = 3
_NARROWINGS = 3
_SIGNIFICANCE = 1e-3


class _Fit(NamedTuple):
    mean: Floats
    slope: Floats
    error: Floats
    smooth: bool
    mean_error: Floats | float = 0.0


@standard_jax()
@signs_of_life("mean_sensitivity")
def mean_sensitivity(
    model: ModelLike,
    *,
    params: ParamsLike | None = None,
    initial: InitialLike | None = None,
    wrt: str | Iterable[str] | None = None,
    spread: float = 0.02,
    runs: int = 8,
    duration: float | None = None,
    seed: int = 0,
) -> Sensitivity:
    """The derivative of each state's long-run mean, on the attractor that `initial` settles on.

    It is exact on an equilibrium or a cycle. Otherwise it is estimated, with `errors`. Where the
    mean is rough, as among periodic windows, it is NaN and `notes` says why.

    Parameters
    ----------
    model
        A model, a catalogue name or a file.
    params, initial
        Overrides of the model's defaults, as for `scan`.
    wrt
        The parameters to differentiate by. By default all that are not tied.
    spread
        How far each parameter is moved, relative to its value, or to 1 if that is 0. It is narrowed
        twice, by 4, while the response is not smooth.
    runs, duration, seed
        Runs at each of 17 values, how long each is measured, and the seed of their starts.

    Returns
    -------
    Sensitivity
        Maps each parameter to an array with an entry for each state.

    Examples
    --------
    >>> slopes = jw.mean_sensitivity("lorenz", params={"rho": 10}, wrt="rho")
    >>> round(float(slopes["rho"][2]), 6)  # z settles at rho - 1
    1.0
    """
    model = load_model(model)
    model.refuse_noise("mean_sensitivity")
    model.refuse_delays("mean_sensitivity")
    setting = setting_of(model, params, initial)
    loaded = setting.system.model
    names = varied_names(wrt, loaded, setting.system.tied, loaded.params)
    spread, runs = positive_number("spread", spread), whole_number("runs", runs, 4, 10**5)
    duration = loaded.duration if duration is None else positive_number("duration", duration)
    random = np.random.default_rng(whole_number("seed", seed, 0, 2**63 - 1))
    (fate,) = settle(setting.inputs, setting.params[None], setting.position[None])
    if fate.status:
        raise ConvergenceError(f"There is no long-run mean, as {fate.status.explanation}.")
    if fate.regime == Regime.HETEROCLINIC:
        raise ConvergenceError(
            "There is no long-run mean: on a heteroclinic cycle it never settles."
        )
    if fate.regime in (Regime.EQUILIBRIUM, Regime.PERIODIC):
        return exact(described(settled(setting.system, setting.params, fate)), "mean", names)

    # A forced run must start at a whole number of periods, as the user's did.
    start = to_states(
        setting.system.positive, setting.position if setting.system.forced else fate.position
    )
    at = {name: setting.inputs.params[name] for name in names}
    fits: dict[str, _Fit] = {}
    notes: dict[str, str] = {}
    for name in names:
        for narrowing in range(_NARROWINGS):
            width = spread / 4**narrowing * (abs(at[name]) or 1.0)
            fit, reason = _fitted(setting, name, width, runs, duration, start, random)
            if fit.smooth:
                break
            notes.setdefault(name, reason)
        fits[name] = (
            fit if fit.smooth else fit._replace(slope=fit.slope * np.nan, error=fit.error * np.nan)
        )
        if fit.smooth:
            notes.pop(name, None)
    if notes:
        message = (
            f"The mean has no derivative by {', '.join(notes)} here: {next(iter(notes.values()))}."
        )
        warn(message, ConvergenceWarning)
    value = np.mean([fit.mean for fit in fits.values()] or [start * np.nan], axis=0)
    result = Sensitivity(
        loaded, "mean", value, tuple(loaded.states), at, {n: f.slope for n, f in fits.items()}
    )
    return replace(
        result,
        errors={name: fit.error for name, fit in fits.items()},
        notes=notes,
        value_error=next((fit.mean_error for fit in fits.values()), 0.0),
    )


def _fitted(
    setting: Setting,
    name: str,
    width: float,
    runs: int,
    duration: float,
    start: Floats,
    random: np.random.Generator,
) -> tuple[_Fit, str]:
    """A cubic through the ensemble's means, and what to say if it is not smooth."""
    inputs, model = setting.inputs, setting.system.model
    starts = start * (1 + 1e-3 * random.normal(size=(len(_LEVELS) * runs, len(start))))
    points = pd.DataFrame(starts, columns=list(model.states))
    points[name] = np.repeat(inputs.params[name] + width * _LEVELS, runs)
    fixed = {key: value for key, value in (inputs.params | inputs.ties).items() if key != name}  # type: ignore[operator]
    ensemble = scan(
        model,
        points,
        params=fixed,
        measure=("statistics", "regime"),
        duration=duration,
        max_time=0,
        progress=False,
    )
    means = ensemble.state_mean.values.reshape(len(_LEVELS), runs, -1)
    levels, centre = means.mean(axis=1), means[len(_LEVELS) // 2].mean(axis=0)
    if ensemble.status.any():
        return _Fit(centre, centre, centre, False), f"runs within {width:.2g} of it fail"
    basis = np.vander(_LEVELS, _DEGREE + 1, increasing=True)
    inverse = np.linalg.pinv(basis)
    coefficients, spare = inverse @ levels, len(_LEVELS) - _DEGREE - 1
    misfit = ((levels - basis @ coefficients) ** 2).sum(axis=0) / spare
    noise = means.var(axis=1, ddof=1).mean(axis=0) / runs + (1e-7 * np.abs(centre)) ** 2 + 1e-200
    chance = stats.f.sf(misfit / noise, spare, len(_LEVELS) * (runs - 1))
    error = 2 * np.sqrt(np.maximum(misfit, noise)) * np.linalg.norm(inverse[1]) / width
    regular = np.isin(ensemble.regime, [Regime.EQUILIBRIUM, Regime.PERIODIC]).mean()
    smooth = bool((chance > _SIGNIFICANCE / len(chance)).all() and regular < 0.02)
    trend = np.polyfit(_LEVELS * width, levels, 1)[0]
    reason = f"it is rough within {width:.2g} of this value"
    reason += f", where {regular:.0%} of the runs are not chaotic" if regular else ""
    reason += f"; its trend there is {', '.join(f'{slope:.2g}' for slope in trend)}"
    return _Fit(centre, coefficients[1] / width, error, smooth, 2 * np.sqrt(noise)), reason
