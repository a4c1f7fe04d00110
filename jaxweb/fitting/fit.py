"""`fit`: the parameters and initial values with which a model follows time series best."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from jaxweb.arrays import Floats
from jaxweb.bifurcations.arguments import Range
from jaxweb.errors import (
    ConvergenceError,
    ConvergenceWarning,
    InputError,
    brief,
    finite_number,
    unknown_name,
    whole_number,
)
from jaxweb.fitting.observations import Observations, observations_of
from jaxweb.fitting.problem import Problem
from jaxweb.fitting.results import Fit
from jaxweb.fitting.search import Candidate, candidates, first_guesses, usual_segments
from jaxweb.fitting.uncertainty import Uncertainty, uncertainty_of
from jaxweb.gradients.regions import Region
from jaxweb.jax_setup import standard_jax
from jaxweb.models import load_model
from jaxweb.models.entries import real_array
from jaxweb.models.loading import ModelLike
from jaxweb.models.tracing import trace
from jaxweb.models.xpp.quantities import Quantity
from jaxweb.notices import notice, signs_of_life, warn
from jaxweb.scans.derivatives.named import NamedRuns
from jaxweb.scans.inputs.parameters import (
    InitialLike,
    Inputs,
    ParamsLike,
    resolve_inputs,
    varied_names,
)
from jaxweb.scans.inputs.tolerances import Tolerances

_MOST_FITTED, _MOST_NODE_NUMBERS = 200, 3000
_CALENDAR = 10  # lengths of the series: if it begins later than that, its times are dates
_AT_BOUND = 1e-6  # of a range
_POOR = 0.9  # of the data's own spread
_CORRELATED = 0.5  # between one residual and the next, beyond what chance gives


@standard_jax()
@signs_of_life("fit")
def fit(
    model: ModelLike,
    data: object,
    ranges: Mapping[str, Range],
    *,
    params: ParamsLike | None = None,
    initial: InitialLike | None = None,
    observe: Mapping[str, str | Quantity] | None = None,
    ignore: str | Iterable[str] = (),
    residuals: str = "plain",
    weights: Mapping[str, object] | None = None,
    start_time: float | None = None,
    starts: int = 16,
    segments: int | None = None,
    seed: int = 0,
    encoding: str | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    max_step: float | None = None,
    max_steps: int | None = None,
    solver: object = None,
    engine: str = "auto",
) -> Fit:
    """Fit parameters and initial values to time series, by least squares.

    Parameters
    ----------
    model
        A model, a catalogue name or a file.
    data
        A DataFrame, or a CSV or xlsx file. It has a column `time`, and columns that are named after
        states or are formulas of them, such as `R+C`. Cells may be empty, and a time may repeat.
    ranges
        Maps each parameter to fit to its (low, high). A state's name stands for its initial value.
    params, initial
        Overrides of the model's other defaults, as for `scan`.
    observe
        What further columns hold: for each, a formula or a function of (t, y, p).
    ignore
        Columns to leave out.
    residuals
        "plain" for noise of a constant size, or "log" for noise in proportion to the value.
    weights
        For a column, a number or one for each observed time, by which its residuals are
        multiplied. The best weight is one over the standard deviation. Only their ratios matter.
    start_time
        The time of the initial values. By default it is 0, or the first time if the times look
        like years.
    starts, seed
        The search begins from so many seeded points in the ranges.
    segments
        For multiple shooting. By default a segment spans two times; 1 turns it off.
    encoding
        The code page of a file that is not Unicode; by default cp1252.
    rtol, atol, max_step, max_steps, solver, engine
        As for `scan`.

    Returns
    -------
    Fit
        Check that it has `converged`, and that nothing is `unidentifiable`.

    Notes
    -----
    docs/references.md has the sources of the methods.

    Examples
    --------
    >>> decay = jw.model(states={"x": 1.0}, params={"k": 1.0})(lambda t, y, p: -p.k * y)
    >>> data = pd.DataFrame({"time": [1, 2, 3], "x": [0.5, 0.25, 0.125]})
    >>> round(jw.fit(decay, data, {"k": (0, 5)}).params["k"], 6)
    0.693147
    """
    inputs = resolve_inputs(load_model(model), params, initial)
    inputs.model.refuse_noise("fit")
    region = _region(inputs, ranges)
    for name in inputs.start_ties.keys() & region.names:
        raise InputError(f"The start of '{name}' is tied to parameters, so it cannot be fitted.")
    if residuals not in ("plain", "log"):
        raise unknown_name("kind of residuals", residuals, ("plain", "log"))
    if not isinstance(observe or {}, Mapping):
        raise InputError(
            f"observe must map columns to formulas or functions, not {brief(observe)}."
        )
    starts, seed = whole_number("starts", starts, 1, 1024), whole_number("seed", seed, 0, 2**63 - 1)
    tolerances = Tolerances.of(inputs.model, rtol, atol, max_step, max_steps, solver)
    tolerances = replace(tolerances, max_steps=tolerances.max_steps or 10**6)
    ignored = [ignore] if isinstance(ignore, str) else list(ignore)
    series = observations_of(inputs.model, data, observe or {}, ignored, encoding)
    factors = _weights(series, weights or {})
    _check_enough(series, factors, len(region.names), logarithmic=residuals == "log")

    start, shift = _origin(inputs, series.times, start_time)
    inputs.model.check_times("each time since the start", np.append(series.times, start) - shift)
    middle = region.values(np.array([[0.3], [0.7]]))
    rows = inputs.rows(dict(zip(region.names, middle.T, strict=True)), len(middle))
    end = float(series.times[-1] - shift)
    named = NamedRuns.of(inputs, region.names, rows, end, tolerances, engine, solver)
    problem = Problem(named, region, series, factors, residuals == "log", start, shift)
    most = min(
        len(np.unique(np.append(series.times, start))) - 1, _MOST_NODE_NUMBERS // len(rows[1].T)
    )
    if inputs.model.delays:  # a segment would need a whole history to start from
        if segments not in (None, 1):
            inputs.model.refuse_delays("A fit in segments")
        segments = 1
    segments = (
        usual_segments(problem) if segments is None else whole_number("segments", segments, 1, most)
    )
    if not (minima := candidates(problem, first_guesses(problem, starts, seed), segments)):
        raise ConvergenceError(
            "No start gives residuals: the run fails"
            + ", or a column is not above 0" * problem.logarithmic
            + ". Try jaxweb.simulate within the ranges, or narrow them."
        )
    result = _result(minima[0], uncertainty_of(minima[0], minima[1:]))
    _remark_on(result, problem)
    return result


def _region(inputs: Inputs, ranges: object) -> Region:
    model = inputs.model
    if not isinstance(ranges, Mapping) or not ranges:
        raise InputError(f"ranges must map names to (low, high), but is {brief(ranges)}.")
    every = [*model.params, *model.states]
    spread = {
        entry: pair
        for name, pair in ranges.items()
        for entry in varied_names(name, model, inputs.ties, every)
    }
    region = Region.checked(spread, model)
    if len(region.names) > _MOST_FITTED:
        raise InputError(f"At most {_MOST_FITTED} values can be fitted, not {len(region.names)}.")
    for name, low in zip(region.names, region.low, strict=True):
        model.check_start(name, low)
    return region


def _weights(series: Observations, given: object) -> Floats:
    if not hasattr(given, "items"):
        raise InputError(f"weights must map columns to numbers, but is {brief(given)}.")
    weights, names = np.ones(series.values.shape), list(series.columns)
    for name, value in given.items():
        if name not in names:
            raise unknown_name("column to weight", name, names)
        factors, column = real_array(f"The weights of '{name}'", value), names.index(name)
        if factors.shape not in ((), series.times.shape):
            raise InputError(
                f"The weights of '{name}' must be one number, or one for each of the "
                f"{len(series.times)} rows that hold data."
            )
        weights[:, column] = np.where(np.isnan(series.values[:, column]), 0.0, factors)
        if not (np.isfinite(weights) & (weights >= 0)).all():
            raise InputError(f"The weights of '{name}' must be finite, and 0 or more.")
    return weights


def _check_enough(series: Observations, weights: Floats, fitted: int, *, logarithmic: bool) -> None:
    if (count := (np.isfinite(series.values) & (weights > 0)).sum()) <= fitted:
        raise InputError(
            f"There are too few observations: {fitted} fitted values need at least {fitted + 1}, "
            f"and the data have {count}."
        )
    for row, column in np.argwhere(logarithmic & (series.values <= 0))[:1]:
        raise InputError(
            f"Logarithmic residuals need data above 0, but '{list(series.columns)[column]}' is "
            f"{series.values[row, column]:g} at time {series.times[row]:g}."
        )


def _origin(inputs: Inputs, times: Floats, given: float | None) -> tuple[float, float]:
    """The time of the initial values, and by how much the runs' clock is behind the data's."""
    first, last = times[0], times[-1]
    start = 0.0 if given is None else finite_number("start_time", given)
    if given is None and last > first and not 0 <= first <= _CALENDAR * (last - first):
        start = float(first)
        notice(f"the initial values hold at the first time, {first:g}; start_time changes that")
    if not (start <= first and start < last):
        raise InputError(
            f"The data must begin at the start time, {start:g}, or later, and go on past it."
        )
    if not trace(inputs.model).uses_time:
        return start, start
    if start < 0:
        raise InputError(f"A model that depends on time cannot start before 0, at {start:g}.")
    return start, 0.0


def _result(best: Candidate, uncertainty: Uncertainty) -> Fit:
    problem, count = best.shooting.problem, best.shooting.fitted
    region, data, unknown = problem.region, problem.data, uncertainty.unidentifiable
    values, slopes = problem.values(best.unit)
    root = uncertainty.root[:count] * np.where(unknown, np.nan, slopes)[:, None]
    covariance = pd.DataFrame(root @ root.T, region.names, region.names)
    errors = np.where(unknown, np.nan, np.sqrt(np.diag(covariance)))
    fitted = best.shooting.predicted(best.minimum.unknowns[None], data.times).values[0]
    names, at_bound = np.array(region.names), np.abs(best.unit - 0.5) > 0.5 - _AT_BOUND
    return Fit(
        model=problem.named.inputs.model,
        params=dict(zip(region.names, values.tolist(), strict=True)),
        errors=dict(zip(region.names, errors.tolist(), strict=True)),
        covariance=covariance,
        converged=bool(best.minimum.converged) and best.is_closed,
        unidentifiable=tuple(names[unknown].tolist()),
        at_bounds=tuple(names[at_bound & ~unknown].tolist()),
        ranges={name: (float(low), float(high)) for name, low, high in zip(*region, strict=True)},
        data=data.table,
        residuals=data._replace(values=problem.targets - fitted).table,
        logarithmic=problem.logarithmic,
        noise=float(problem.spread * np.sqrt(uncertainty.variance)),
        degrees_of_freedom=uncertainty.freedom,
        curve=_curve(best, uncertainty),
        segments=len(best.shooting.joints) + 1,
        _inputs=problem.named.inputs,
    )


def _curve(best: Candidate, uncertainty: Uncertainty) -> xr.Dataset:
    problem = best.shooting.problem
    count = np.clip(8 * len(problem.data.times), 400, 4000)
    times = problem.named.runs.model.times_between(problem.start, problem.data.times[-1], count)
    values, slopes, *_ = best.shooting.predicted(best.minimum.unknowns[None], times)
    errors = np.linalg.norm(slopes[0] @ uncertainty.root, axis=2)
    reach = stats.t.ppf(0.975, uncertainty.freedom) * errors
    edges = {"fitted": values[0], "low": values[0] - reach, "high": values[0] + reach}
    with np.errstate(over="ignore"):
        edges = {name: np.exp(x) if problem.logarithmic else x for name, x in edges.items()}
    coordinates = {"time": times, "column": list(problem.data.columns)}
    return xr.Dataset({name: (("time", "column"), x) for name, x in edges.items()}, coordinates)


def _remark_on(result: Fit, problem: Problem) -> None:
    if not result.converged:
        warn("The fit has not converged. Try more starts, or other segments.", ConvergenceWarning)
    if result.unidentifiable:
        notice(f"the data do not decide {', '.join(result.unidentifiable)}; hold one fixed")
    if result.at_bounds:
        notice(f"the fit ends on the edge of the range of {', '.join(result.at_bounds)}")
    if result.noise > _POOR * problem.spread:
        notice("the fit is hardly better than the data's mean; try more starts or more segments")
    weighted = (result.residuals * problem.weights).to_numpy().T
    columns = [
        column[observed] for column, observed in zip(weighted, problem.observed.T, strict=True)
    ]
    chance = 2 / np.sqrt(problem.observed.sum())
    lagged, squares = sum(x[1:] @ x[:-1] for x in columns), sum(x @ x for x in columns)
    if lagged > max(_CORRELATED, 1.5 * chance) * squares and result.noise > 1e-5 * problem.spread:
        notice(
            "the residuals run in streaks, so the errors are too small: the model misses something "
            "in the data, or the best fit lies outside the ranges"
        )
