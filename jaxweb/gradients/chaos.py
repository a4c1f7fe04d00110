"""`find_chaos`: a chaotic point in a box of many parameters, confirmed by a long run.

The exact gradient of a chaotic run's exponent is useless. So optax follows a smoothed one, from
the ranks of a cloud of runs, while half of each round goes on sampling the whole box.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import optax
import xarray as xr
from scipy.stats import qmc, rankdata

from jaxweb.arrays import Floats
from jaxweb.bifurcations.arguments import Range
from jaxweb.bifurcations.results import assignments
from jaxweb.errors import ConvergenceError, whole_number
from jaxweb.gradients.regions import Region
from jaxweb.jax_setup import standard_jax
from jaxweb.models.loading import ModelLike, load_model
from jaxweb.notices import signs_of_life
from jaxweb.scans.inputs.parameters import InitialLike, ParamsLike, resolve_inputs
from jaxweb.scans.scan import scan
from jaxweb.tables import Readable
from jaxweb.verdicts.regimes import Regime

_CLOUD = 128
_CANDIDATES = 8
_LONGER = 20


@dataclass(frozen=True, eq=False, repr=False)
class Chaos(Readable):
    """`lyapunov` and its `error` bound are those of the long run, which measured for `duration`."""

    params: dict[str, float]
    lyapunov: float
    error: float
    duration: float
    tried: int

    def _facts(self) -> tuple[str, dict[str, str]]:
        return f"Chaos, with a Lyapunov exponent of {self.lyapunov:.4g} ± {self.error:.2g}", {
            "at": ", ".join(f"{name} = {value!r}" for name, value in self.params.items()),
            "confirmed": f"by a run of {self.duration:g}, after trying {self.tried:,} points",
        }


@standard_jax()
@signs_of_life("find_chaos")
def find_chaos(
    model: ModelLike,
    over: Mapping[str, Range],
    *,
    params: ParamsLike | None = None,
    initial: InitialLike | None = None,
    rounds: int = 20,
    seed: int = 0,
) -> Chaos:
    """Search a box, starting from the model's parameters, for a point whose run is chaotic.

    Parameters
    ----------
    model
        A model, a catalogue name or a file.
    over
        Maps each parameter of the box to its (low, high).
    params, initial
        Overrides of the model's defaults, as for `scan`.
    rounds, seed
        The most rounds, each of 256 points, and the seed of their draws.

    Returns
    -------
    Chaos
        A find counts only if a run 20 times as long is chaotic too, with an exponent above twice
        its error bound.

    Raises
    ------
    ConvergenceError
        If none is found, which is no proof that there is none.

    Examples
    --------
    >>> found = jw.find_chaos("lorenz", {"rho": (1, 40)}, params={"rho": 5})
    >>> found.params["rho"] > 24
    True
    """
    model = load_model(model)
    model.refuse_noise("find_chaos")
    region, inputs = Region.checked(over, model), resolve_inputs(model, params, initial)
    rounds = whole_number("rounds", rounds, 1, 10**4)
    random = np.random.default_rng(whole_number("seed", seed, 0, 2**63 - 1))
    fixed = {n: v for n, v in (inputs.params | inputs.ties).items() if n not in region.names}  # type: ignore[operator]
    run = partial(
        scan, model, params=fixed, initial=inputs.initial | inputs.start_ties, progress=False
    )
    known = {**model.params, **inputs.params, **inputs.initial}
    centre = np.clip(
        ([known[name] for name in region.names] - region.low) / (region.high - region.low), 0, 1
    )
    sampler, optimiser = qmc.Sobol(len(centre), rng=random), optax.adam(0.1, b1=0.5)
    state, best = optimiser.init(centre), (-np.inf, centre)
    for done in range(1, rounds + 1):
        offsets = random.normal(size=(_CLOUD, len(centre)))
        cloud = np.clip(centre + 0.25 * 0.9**done * offsets, 0, 1)
        units = np.vstack([cloud, sampler.random(_CLOUD)])
        trial = run(region.table(units), max_time=3 * (model.transient + model.duration))
        promise = _promise(trial)
        likely = [i for i in np.argsort(-promise)[:_CANDIDATES] if promise[i] >= 10]
        if likely:
            table, duration = region.table(units[likely]), _LONGER * model.duration
            long = run(table, transient=_LONGER * model.transient, duration=duration, max_time=0)
            rate, error = long.lyapunov.values[:, 0], long.lyapunov_error.values[:, 0]
            confirmed = (long.regime.values == Regime.CHAOTIC) & (rate > 2 * error)
            if confirmed.any():
                i = np.where(confirmed, rate, -np.inf).argmax()
                chaotic_params = {name: float(table[name].iloc[i]) for name in region.names}
                return Chaos(
                    chaotic_params, float(rate[i]), float(error[i]), duration, done * len(units)
                )
            promise[likely] = np.minimum(promise[likely], 5)  # a chaotic transient is near chaos
        ranks = rankdata(promise[:_CLOUD]) / _CLOUD - 0.5
        change, state = optimiser.update(-ranks @ offsets / _CLOUD, state)
        centre = np.clip(centre + np.asarray(change), 0, 1)
        if promise.max() > best[0]:
            best = promise.max(), units[promise.argmax()]
            centre = best[1] if promise.argmax() >= _CLOUD else centre
    place = assignments(dict(zip(region.names, region.values(best[1]), strict=True)))
    raise ConvergenceError(
        f"No chaos was confirmed at {rounds * 2 * _CLOUD:,} points. The most complex behaviour was "
        f"at {place}. Try more rounds, or another box."
    )


def _promise(trial: xr.Dataset) -> Floats:
    """Higher for what is nearer to chaos: more survivors, more loops, weaker damping."""
    regime, rate = trial.regime.values, np.nan_to_num(trial.lyapunov.values[:, 0])
    weak = np.tanh(rate * trial.attrs["duration"] / 100)
    irregular = np.isin(regime, [Regime.QUASIPERIODIC, Regime.UNDECIDED])
    promise = np.select(
        [
            regime == Regime.CHAOTIC,
            irregular & (rate * trial.attrs["duration"] > 10),
            irregular,
            regime == Regime.PERIODIC,
        ],
        [12 + weak, 10 + weak, 2.0, 1 + np.log2(trial.loops.values.clip(1, 16))],
        0.5 * weak,
    )
    promise = promise + trial.survives.values.mean(axis=1)
    return np.where(trial.status.values == 0, promise, -2.0)
