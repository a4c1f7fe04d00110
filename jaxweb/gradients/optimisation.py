"""`optimise`: the best value of a user's objective in a box, from many starts at once."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from jax import Array
from scipy.optimize import minimize
from scipy.stats import qmc

from jaxweb.arrays import Floats
from jaxweb.bifurcations.arguments import Range
from jaxweb.bifurcations.results import assignments
from jaxweb.errors import ConvergenceError, InputError, brief, whole_number
from jaxweb.gradients.regions import Region
from jaxweb.jax_setup import standard_jax
from jaxweb.models.tracing import explained
from jaxweb.notices import signs_of_life
from jaxweb.tables import Readable


@dataclass(frozen=True, eq=False, repr=False)
class Optimum(Readable):
    """The best point found. It has `converged` if its gradient, within the bounds, has vanished.

    `starts` has a row for each start: where it ended, and its `(value)`, which is NaN if it failed.
    """

    params: dict[str, float]
    value: float
    converged: bool
    starts: pd.DataFrame

    def _facts(self) -> tuple[str, dict[str, str]]:
        values = self.starts["(value)"]
        failed = f", of which {values.isna().sum()} failed" if values.isna().any() else ""
        title = f"Best value {self.value:.10g}" + ("" if self.converged else ", not converged")
        return title, {"at": assignments(self.params), "starts": f"{len(values)}{failed}"}


@standard_jax()
@signs_of_life("optimise")
def optimise(
    objective: Callable[[dict[str, Array]], Any],
    over: Mapping[str, Range],
    *,
    maximise: bool = False,
    starts: int = 16,
    steps: int = 100,
    optimiser: optax.GradientTransformation | None = None,
    seed: int = 0,
) -> Optimum:
    """Minimise or maximise a JAX function of the parameters, within their (low, high).

    Parameters
    ----------
    objective
        Takes a dictionary of the parameters in `over`, and returns one number. It may call the
        functions of `jaxweb.pure`. Where it is NaN, a start steps back.
    over
        Maps each parameter to its (low, high).
    maximise
        Whether to seek the greatest value, and not the least.
    starts, steps, seed
        So many seeded starts take so many steps, all in one batch. L-BFGS-B polishes the best.
    optimiser
        By default Adam with a falling rate. It works in a box whose sides have the length 1.

    Returns
    -------
    Optimum
        Check that it has `converged`.

    Examples
    --------
    >>> best = jw.optimise(lambda p: p["h"] * (1 - p["h"]), {"h": (0, 1)}, maximise=True)
    >>> round(best.params["h"], 6)
    0.5
    """
    if not callable(objective):
        raise InputError(
            f"The objective must be a function of the parameters, not {brief(objective)}."
        )
    region, sign = Region.checked(over), -1.0 if maximise else 1.0
    starts, steps = whole_number("starts", starts, 1, 10**5), whole_number("steps", steps, 1, 10**6)
    sampler = qmc.LatinHypercube(len(region.names), rng=whole_number("seed", seed, 0, 2**63 - 1))

    def loss(unit: Array) -> Array:
        value = jnp.asarray(
            objective(dict(zip(region.names, region.values(unit), strict=True))), float
        )
        if value.size != 1:
            raise InputError(f"The objective must return one number, not shape {value.shape}.")
        return sign * value.reshape(())

    points = sampler.random(starts)
    with explained("The objective"):
        batch = jax.jit(jax.vmap(jax.value_and_grad(loss))).lower(points).compile()

    def evaluate(units: Floats) -> tuple[Floats, Floats]:
        values, gradients = map(np.asarray, batch(units))
        sound = np.isfinite(values) & np.isfinite(gradients).all(axis=1)
        return np.where(sound, values, np.inf), np.where(sound[:, None], gradients, 0.0)

    optimiser = optimiser or optax.adam(optax.cosine_decay_schedule(0.05, steps), eps=1e-30)
    best, least, steepest = _descend(evaluate, optimiser, points, steps)
    if np.isinf(least).all():
        raise ConvergenceError("The objective or its gradient is NaN at every start.")
    i = int(least.argmin())
    best[i], least[i], slope = _polished(evaluate, best, least[i], i, steepest or 1.0)
    table = region.table(best).assign(
        **{"(value)": np.where(np.isinf(least), np.nan, sign * least)}
    )
    params = dict(zip(region.names, region.values(best[i]).tolist(), strict=True))
    return Optimum(
        params,
        float(sign * least[i]),
        slope < 1e-5,
        table.iloc[least.argsort()].reset_index(drop=True),
    )


Evaluate = Callable[[Floats], tuple[Floats, Floats]]


def _descend(
    evaluate: Evaluate, optimiser: optax.GradientTransformation, points: Floats, steps: int
) -> tuple[Floats, Floats, float]:
    """Each start's best point and value, and a typical size of the first gradients."""
    update, state = jax.jit(jax.vmap(optimiser.update)), jax.vmap(optimiser.init)(points)
    best, least, steepest = points.copy(), np.full(len(points), np.inf), 0.0
    for _ in range(steps):
        values, gradients = evaluate(points)
        if not steepest and np.isfinite(values).any():
            steepest = float(np.median(np.abs(gradients[np.isfinite(values)]).max(axis=1)))
        better = values < least
        best[better], least[better] = points[better], values[better]
        changes, state = update(gradients, state, points)
        ahead = np.clip(points + np.asarray(changes), 0, 1)
        points = np.where(np.isinf(values)[:, None], (points + best) / 2, ahead)
    return best, least, steepest


def _polished(
    evaluate: Evaluate, points: Floats, value: float, i: int, scale: float
) -> tuple[Floats, float, float]:
    """The point, its value, and what is left of its gradient, relative to `scale`."""

    def one(unit: Floats) -> tuple[float, Floats]:
        values, gradients = evaluate(np.tile(unit, (len(points), 1)))  # the shape that is compiled
        return min((values[0] - value) / scale, 1e3), gradients[0] / scale

    options = {"ftol": 0, "gtol": 1e-10, "maxfun": 100}
    minimum = minimize(
        one,
        points[i],
        jac=True,
        method="L-BFGS-B",
        bounds=[(0, 1)] * len(points[i]),
        options=options,
    )
    unit = minimum.x if minimum.fun <= 0 else points[i]
    gain, gradient = one(unit)
    return unit, value + gain * scale, float(np.abs(np.clip(unit - gradient, 0, 1) - unit).max())
