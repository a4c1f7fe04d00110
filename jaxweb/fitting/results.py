"""The result of a fit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from jaxweb.errors import InputError, whole_number
from jaxweb.models import Model
from jaxweb.scans.inputs.parameters import Inputs
from jaxweb.tables import Columns, Readable

_ROUNDS = 1000  # of draws, most of which may fall outside the ranges


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Readable):
    """The least-squares fit of a model to time series.

    Attributes
    ----------
    params, errors
        Each fitted parameter or initial value, and its standard error. The error of one that is
        `unidentifiable` is NaN, as are its entries of the `covariance`.
    converged
        Whether the search ended at a minimum.
    unidentifiable
        The names that the data cannot tell apart, or do not decide at all.
    at_bounds
        The names that ended on an end of their range, where an error is only a rough guide.
    data, residuals
        Tables by time. A residual is the datum less the model, or the difference of their
        logarithms if the fit is `logarithmic`. It is not weighted.
    noise, degrees_of_freedom
        The estimated standard deviation of a weighted residual.
    curve
        The `fitted` columns at close times, with the `low` and `high` edges of their 95% band.
    segments
        The number of pieces in which the best run was made. It is above 1 only where one run
        cannot follow the data, as in chaos.
    """

    model: Model
    params: dict[str, float]
    errors: dict[str, float]
    covariance: pd.DataFrame
    converged: bool
    unidentifiable: tuple[str, ...]
    at_bounds: tuple[str, ...]
    ranges: dict[str, tuple[float, float]]
    data: pd.DataFrame
    residuals: pd.DataFrame
    logarithmic: bool
    noise: float
    degrees_of_freedom: int
    curve: xr.Dataset
    segments: int
    _inputs: Inputs

    @property
    def table(self) -> pd.DataFrame:
        """A row for each fitted name, with its 95% interval."""
        values, errors = (np.array([*each.values()]) for each in (self.params, self.errors))
        reach = stats.t.ppf(0.975, self.degrees_of_freedom) * errors
        columns = {"value": values, "error": errors, "low": values - reach, "high": values + reach}
        return pd.DataFrame({"name": list(self.params), **columns})

    def draws(self, count: int = 1000, seed: int = 0) -> pd.DataFrame:
        """Likely values, as `points` for `scan`.

        They follow Student's distribution with the fit's covariance, within the ranges. Values
        that the fit was given, or that are tied, have columns too.
        """
        count = whole_number("count", count, 1, 10**7)
        if self.unidentifiable:
            raise InputError(
                f"The data do not decide {', '.join(self.unidentifiable)}, so there is nothing to "
                "draw from. Hold one of them fixed, and fit again."
            )
        random = np.random.default_rng(whole_number("seed", seed, 0, 2**63 - 1))
        best, errors = (np.array([*each.values()]) for each in (self.params, self.errors))
        units, (low, high) = (
            np.where(errors > 0, errors, 1.0),
            np.transpose([*self.ranges.values()]),
        )
        correlation, kept = (
            self.covariance.to_numpy() / units / units[:, None],
            np.zeros((0, len(best))),
        )
        for _ in range(_ROUNDS):
            normal = random.multivariate_normal(0 * best, correlation, count, method="eigh")
            scale = random.chisquare(self.degrees_of_freedom, (count, 1)) / self.degrees_of_freedom
            drawn = best + units * normal / np.sqrt(scale)
            if (
                len(kept := np.vstack([kept, drawn[((drawn >= low) & (drawn <= high)).all(1)]]))
                >= count
            ):
                return self._completed(pd.DataFrame(kept[:count], columns=list(self.params)))
        raise InputError("Nearly all draws fall outside the ranges. Widen them, and fit again.")

    def _completed(self, drawn: pd.DataFrame) -> pd.DataFrame:
        rows = self._inputs.rows({name: drawn[name].to_numpy() for name in drawn}, len(drawn))
        defaults = pd.Series({**self.model.params, **self.model.states})
        every = pd.DataFrame(np.hstack(rows), columns=defaults.index)
        return every[list(dict.fromkeys([*drawn, *every.columns[(every != defaults).any()]]))]

    def _facts(self) -> tuple[str, dict[str, str]]:
        title = f"Fit of {self.model.name}" + ("" if self.converged else ", not converged")
        return title, {
            "observations": f"{self.residuals.count().sum()}, of {', '.join(self.data)}",
            "noise": f"{self.noise:.4g}" + " in the logarithm" * self.logarithmic,
            "unidentifiable": ", ".join(self.unidentifiable),
            "at bounds": ", ".join(self.at_bounds),
        }

    def _columns(self) -> Columns:
        errors = [f"{error:.3g}" if error >= 0 else "unknown" for error in self.errors.values()]
        return {"name": list(self.params), "value": list(self.params.values()), "error": errors}
