"""Sums over replicates, which take the same memory for any number, and what follows from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from jaxweb.arrays import Floats, Values
from jaxweb.intervals import binomial_interval
from jaxweb.scans.measures.measure import OF_EVERY_RUN, PER_STATE, Variable
from jaxweb.stepping.status import Status
from jaxweb.verdicts.regimes import Regime

QUANTILES = np.array([0.025, 0.25, 0.5, 0.75, 0.975])
BLOCK = 256  # replicates that are summed at once, so that no sum depends on the chunks
TAIL = 0.025  # of a 95% interval, on each side

_NO_MEAN = ("end_time", "suggested_duration", "period", "end_state", "log_end_state")


def averaged(variables: Mapping[str, Variable], first_times: Sequence[str]) -> list[str]:
    return [
        name
        for name, variable in variables.items()
        if variable.dtype == "float64"
        and name not in (*_NO_MEAN, *first_times)
        and not (name.endswith("_error") and name.removesuffix("_error") in variables)
        and not {"sample", "time"} & {*variable.dims}
    ]


def summary_variables(
    variables: Mapping[str, Variable], first_times: Sequence[str]
) -> dict[str, Variable]:
    summary = {name: OF_EVERY_RUN[name] for name in ("status", "steps", "stiff")}
    summary["failed"] = Variable("replicates that failed, and are left out", (), "int64", 0)

    def with_ends(name: str, title: str, dims: tuple[str, ...] = ()) -> None:
        summary[name] = Variable(title, dims)
        for end in ("low", "high"):
            summary[f"{name}_{end}"] = Variable(
                f"{end} end of the 95% interval of the {title}", dims
            )

    def with_error(name: str, title: str, dims: tuple[str, ...] = ()) -> None:
        summary[name] = Variable(title, dims)
        summary[f"{name}_error"] = Variable(f"half of the 95% interval of the {title}", dims)

    for name in averaged(variables, first_times):
        with_error(name, f"mean {variables[name].long_name}", variables[name].dims)
    for name in first_times:
        with_ends(f"{name}_probability", f"probability of {name}")
        with_ends(f"{name}_mean", f"mean time to {name}")
        with_error(f"{name}_restricted_mean", f"mean time before {name} within the run")
    if "regime" in variables:
        summary["regime"] = variables["regime"]._replace(long_name="commonest regime")
        summary["regime_share"] = Variable("share of the replicates in that regime")
        summary["survives"] = variables["survives"]._replace(
            long_name="survives in most replicates"
        )
        with_ends("survival_probability", "probability of survival", PER_STATE)
    for name in (name for name, variable in variables.items() if "time" in variable.dims):
        series = variables[name]
        summary[name] = Variable(f"quantile of the {series.long_name}", ("quantile", *series.dims))
    return summary


@dataclass
class Moments:
    """Of the values that are not NaN, along axis 1. Blocks are joined as by Chan and others."""

    count: Floats
    mean: Floats
    squares: Floats

    @classmethod
    def of(cls, values: Floats) -> "Moments":
        known = ~np.isnan(values)
        count = known.sum(axis=1) * 1.0
        mean = _summed(np.where(known, values, 0.0)) / np.maximum(count, 1)
        return cls(count, mean, _summed(np.where(known, values - mean[:, None], 0.0) ** 2))

    def __add__(self, other: "Moments") -> "Moments":
        count, gap = self.count + other.count, other.mean - self.mean
        share = other.count / np.maximum(count, 1)
        mean = np.where(np.isfinite(gap), self.mean + share * gap, self.mean + other.mean)
        return Moments(count, mean, self.squares + other.squares + self.count * share * gap**2)

    @property
    def standard_error(self) -> Floats:
        return np.sqrt(self.squares / (self.count - 1) / self.count)

    @property
    def error(self) -> Floats:
        from scipy.special import stdtrit

        return np.asarray(stdtrit(self.count - 1, 1 - TAIL) * self.standard_error)


def _summed(values: Floats) -> Floats:
    """In the order of the replicates, whatever the array's shape."""
    return np.cumsum(values, axis=1)[:, -1]


class Tally:
    """Of some points. `add` takes their runs by (point, replicate), a block at a time.

    A probability is that of a crossing `by` this time, or by default within the run.
    """

    def __init__(
        self, variables: Mapping[str, Variable], first_times: Sequence[str], by: float = np.inf
    ) -> None:
        self._averaged, self._first_times, self._by = (
            averaged(variables, first_times),
            first_times,
            by,
        )
        self._moments: dict[str, Moments] = {}
        self._sums: Values = {}

    @np.errstate(all="ignore")
    def add(self, runs: Values, lengths: Floats) -> None:
        """Each point's runs were to last for its length."""
        status = runs["status"]
        sound = np.isin(status, [Status.OK, Status.STOPPED])
        sums = {name: runs[name].astype(float) for name in ("steps", "stiff")}
        sums["statuses"] = status[..., None] == np.arange(len(Status))
        means = {name: runs[name] for name in self._averaged}
        means |= {f"{n}_error": runs[f"{n}_error"] for n in self._averaged if f"{n}_error" in runs}
        if "regime" in runs:
            ended = status == Status.OK
            sums["regimes"] = ended[..., None] & (
                runs["regime"][..., None] == np.arange(len(Regime))
            )
            sums["survivals"] = runs["survives"] & ended[..., None]
        for name in self._first_times:
            crossed, half = sound & (runs[name] < np.inf), lengths[:, None] / 2
            time = np.where(crossed, runs[name], np.minimum(runs["end_time"], 2 * half))
            late = np.maximum(time - half, 0.0)
            parts = np.stack([time, ~crossed, late, crossed & (late > 0), np.ones_like(time)], -1)
            parts = np.where(sound[..., None], parts, 0.0)
            sums[f"{name} products"] = parts[..., None] * parts[..., None, :]
            sums[f"{name} crossings"] = crossed & (time <= self._by)
            means[f"{name}_restricted_mean"] = np.where(sound, time, np.nan)
        for name, values in sums.items():
            self._sums[name] = self._sums.get(name, 0.0) + _summed(1.0 * values)
        for name, block in ((name, Moments.of(values)) for name, values in means.items()):
            self._moments[name] = self._moments[name] + block if name in self._moments else block

    @np.errstate(all="ignore")
    def summary(self) -> Values:
        sums, counts = self._sums, self._sums["statuses"]
        failures = np.where(np.isin(np.arange(len(Status)), [Status.OK, Status.STOPPED]), 0, counts)
        values = {name: sums[name] for name in ("steps", "stiff")}
        values |= {"status": failures.argmax(axis=1), "failed": failures.sum(axis=1)}
        for name in (*self._averaged, *(f"{name}_restricted_mean" for name in self._first_times)):
            moments = self._moments[name]
            values[name] = np.where(moments.count > 0, moments.mean, np.nan)
            values[f"{name}_error"] = moments.error
            if own := self._moments.get(f"{name}_error"):  # equal runs are no better than one
                alike = moments.squares <= (1e-14 * moments.mean) ** 2 * moments.count
                values[f"{name}_error"] = np.where(alike & (own.count > 0), own.mean, moments.error)
        for name in self._first_times:
            sound = counts.sum(axis=1) - values["failed"]
            values |= _probability(f"{name}_probability", sums[f"{name} crossings"], sound)
            values |= _mean_time(f"{name}_mean", sums[f"{name} products"])
        if "regimes" in sums:
            ended = counts[:, Status.OK]
            values["regime"] = sums["regimes"].argmax(axis=1)
            values["regime_share"] = sums["regimes"].max(axis=1) / ended
            values |= _probability("survival_probability", sums["survivals"], ended[:, None])
            values["survives"] = values["survival_probability"] > 0.5
        return values


def _probability(name: str, hits: Floats, tries: Floats) -> Values:
    low, high = binomial_interval(hits, tries, TAIL)
    return {name: hits / tries, f"{name}_low": low, f"{name}_high": high}


def _mean_time(name: str, products: Floats) -> Values:
    """A run that has not crossed would go on at the rate of crossing of the run's second half.

    That is right once the runs have forgotten their start. The interval is the delta method's.
    """
    time, waiting, late_time, late_crossings, runs = products[:, -1].T
    further = np.where(waiting > 0, late_time / late_crossings, 0.0)
    mean, share = (
        (time + waiting * further) / runs,
        np.where(waiting > 0, waiting / late_crossings, 0),
    )
    slopes = np.stack([np.ones_like(mean), further, share, -share * further, -mean], axis=1)
    variance = np.maximum(np.einsum("pi,pij,pj->p", slopes, products, slopes), 0)
    error = Moments(runs, mean, variance).error / mean
    # With no late crossing, the rate is only known to be low.
    least = (time + waiting * late_time / -np.log(TAIL)) / runs
    low = np.where(mean < np.inf, mean * np.exp(-error), least)
    return {
        name: mean,
        f"{name}_low": low,
        f"{name}_high": np.where(mean < np.inf, mean * np.exp(error), mean),
    }


def quantiles(series: Floats) -> Floats:
    """From (point, replicate, ...) to (point, quantile, ...). Runs that have ended are left out."""
    ordered, count = np.sort(series, axis=1), (~np.isnan(series)).sum(axis=1, keepdims=True)
    shares = QUANTILES.reshape(-1, *[1] * (series.ndim - 2))
    return np.take_along_axis(ordered, np.rint(shares * np.maximum(count - 1, 0)).astype(int), 1)
