"""A scan in a few lines: the share of each regime, the failures and the most chaotic point."""

import json
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from jaxweb.scans.inputs.grids import chunk_shape, regions
from jaxweb.scans.inputs.provenance import refuse_attractors
from jaxweb.stepping.status import Status
from jaxweb.texts import printable
from jaxweb.verdicts.regimes import Regime
from jaxweb.verdicts.undecided import UndecidedReason

UNSTABLE_ADVICE = "on a set that repels nearby runs; nudge the start to find the attractor"

_READ_AT_ONCE = 500_000
_NAMED = 12  # coordinates of a point


@dataclass(frozen=True)
class Summary:
    """Counts of points. `regimes` leaves out the failed ones, and is empty if not measured.

    `largest` is the greatest exponent among the chaotic points, or among all if regimes were not
    measured, with its error and where it is. `undecided` counts the reasons, and
    `suggested_duration` is enough for the points whose run was too short. Under noise, `step_bias`
    has each quantity's mean excess over a rerun at half the step, with its standard error.
    """

    points: int
    regimes: dict[str, int]
    failures: dict[str, int]
    stiff: int
    largest: dict[str, Any] | None
    unstable: int = 0
    undecided: dict[str, int] = field(default_factory=dict)
    suggested_duration: float | None = None
    step_bias: dict[str, list[float]] = field(default_factory=dict)

    def __str__(self) -> str:
        lines = [f"{self.points:,} point{'s' * (self.points != 1)}"]
        counts = [(name, count, "") for name, count in self.regimes.items()]
        counts += [(f"  {name}", n, self._advice(name)) for name, n in self.undecided.items()]
        counts += [("unstable", self.unstable, UNSTABLE_ADVICE)] if self.unstable else []
        counts += [(name, n, Status[name.upper()].explanation) for name, n in self.failures.items()]
        counts += [("stiff", self.stiff, "used the stiff solver")] if self.stiff else []
        for name, count, remark in counts:
            lines.append(f"  {name:<15}{count / self.points:7.1%}{count:>12,}  {remark}".rstrip())
        if not self.failures.keys() - {"stopped"}:
            lines.append("No failures.")
        if self.largest:
            title = "Most chaotic" if self.regimes else "Largest exponent"
            place = ", ".join(
                f"{name}={value:.6g}" if isinstance(value, float) else f"{name}={value}"
                for name, value in list(self.largest["at"].items())[:_NAMED]
            )
            size = f"{self.largest['lyapunov']:.4g} ± {self.largest['error']:.2g}"
            lines.append(f"{title}: λ = {size}" + (f" at {printable(place)}" if place else ""))
        for name, (change, error) in list(self.step_bias.items())[:_NAMED]:
            lines.append(
                f"Bias of {printable(name)} against half the step: {change:.2g} ± {error:.1g}"
            )
        return "\n".join(lines)

    def _advice(self, reason: str) -> str:
        known = UndecidedReason[reason.upper()]
        if known == UndecidedReason.TOO_SHORT and self.suggested_duration:
            return f"{known.advice} to about {float(f'{self.suggested_duration:.1g}'):g}"
        return known.advice


def summarise(scan: xr.Dataset) -> Summary:
    """Sum up a result of `scan`, reading a stored one piece by piece.

    Parameters
    ----------
    scan
        A result of `scan` or of `open_scan`.

    Returns
    -------
    Summary
        Printed, it counts the regimes and the points that failed, are unstable or are undecided,
        and says what to change.

    Examples
    --------
    >>> "chaotic" in str(jw.summarise(jw.scan("lorenz", {"rho": [10, 28]})))
    True
    """
    refuse_attractors(scan)
    dims, shape = scan.status.dims, scan.status.shape
    statuses, regimes = np.zeros(len(Status), int), np.zeros(len(Regime), int)
    stiff, largest, unstable, reasons, needed = 0, None, 0, np.zeros(len(UndecidedReason), int), 0.0
    for region in regions(shape, chunk_shape(shape, _READ_AT_ONCE)):
        part = scan.isel(dict(zip(dims, region, strict=True)))
        status = part.status.values
        eligible = status == Status.OK
        statuses += np.bincount(status.ravel(), minlength=len(Status))
        stiff += int(part.stiff.values.sum())
        if "undecided_reason" in part:  # stores of version 1 have none
            unstable += int(part.unstable.values.sum())
            reasons += np.bincount(
                part.undecided_reason.values[eligible], minlength=len(UndecidedReason)
            )
            needed = np.fmax.reduce(part.suggested_duration.values, axis=None, initial=needed)
        if "regime" in part:
            regimes += np.bincount(part.regime.values[eligible], minlength=len(Regime))
            eligible &= part.regime.values == Regime.CHAOTIC
        if "lyapunov" in part and eligible.any():
            exponents = np.where(eligible, part.lyapunov.isel(exponent=0).values, -np.inf)
            if largest is None or exponents.max() > largest["lyapunov"]:
                index = np.unravel_index(exponents.argmax(), exponents.shape)
                point = part.isel({**dict(zip(dims, index, strict=True)), "exponent": 0})
                place = {
                    str(n): c.item() for n, c in point.status.coords.items() if n != "exponent"
                }
                order = [*(d for d in dims if d in place), *place]
                largest = {
                    "lyapunov": float(point.lyapunov),
                    "error": float(point.lyapunov_error),
                    "at": {name: place[str(name)] for name in order},
                }
    listed = [*list(Regime)[1:], Regime.UNDECIDED]
    return Summary(
        points=int(statuses.sum()),
        regimes={regime.name.lower(): int(regimes[regime]) for regime in listed if regimes[regime]},
        failures={
            s.name.lower(): int(statuses[s]) for s in Status if s != Status.OK and statuses[s]
        },
        stiff=stiff,
        largest=largest,
        unstable=unstable,
        undecided={
            d.name.lower(): int(reasons[d])
            for d in UndecidedReason
            if d != UndecidedReason.NONE and reasons[d]
        },
        suggested_duration=float(needed) or None,
        step_bias=json.loads(scan.attrs.get("step_bias", "{}")),
    )
