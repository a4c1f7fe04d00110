"""`audit`: reruns a sample of a finished scan, longer and finer, and counts what changes."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from jaxweb.arrays import Floats
from jaxweb.errors import InputError, whole_number
from jaxweb.files import PathLike
from jaxweb.jax_setup import standard_jax
from jaxweb.models.loading import ModelLike
from jaxweb.notices import collected_notices, progress_bar
from jaxweb.scans.audit_sample import Sample, Share, stratified_sample
from jaxweb.scans.inputs.parameters import ParamsLike
from jaxweb.scans.inputs.paths import noise_arguments
from jaxweb.scans.inputs.provenance import repeated_inputs
from jaxweb.scans.inputs.tolerances import FINER, TIGHTEST, tolerance_arguments
from jaxweb.scans.scan import scan as run_scan
from jaxweb.scans.storage.formats import is_unfinished
from jaxweb.scans.storage.reading import open_scan
from jaxweb.stepping.status import Status
from jaxweb.tables import Columns, Readable
from jaxweb.verdicts.regimes import Regime

LONGER = 10

_MOST_POINTS, _AT_ONCE, _LISTED = 100_000, 64, 12
_SAME_PERIOD = 1e-2


@dataclass(frozen=True, repr=False)
class Audit(Readable):
    """What a longer and finer run changes. Each share is estimated for the whole scan.

    `changed` is the share of the decided points whose status, regime, period or survivors change.
    `outside` is the share of points with an exponent that moves by more than the two runs' error
    bounds together. Each is a (`share`, `low`, `high`) with a 95% interval, or None if the scan
    has no such result. `table` has a row for each point that was rerun.
    """

    model: str
    points: int
    changed: Share | None
    outside: Share | None
    table: pd.DataFrame
    finer: str = f"at 1/{FINER} of the tolerance"

    def _facts(self) -> tuple[str, dict[str, str]]:
        table, undecided = self.table, self.table.verdict == "undecided"
        decided = (undecided & (table.rerun != "undecided")).sum()
        return f"Audit of {self.model}", {
            "rerun": f"{len(table):,} of {self.points:,} points, {table.border.sum():,} of them on "
            f"borders; {LONGER} times as long, {self.finer}",
            "verdicts changed": str(self.changed or ""),
            "exponents outside bounds": str(self.outside or ""),
            "undecided": f"{undecided.sum()} in the sample, and the rerun decides {decided}"
            if undecided.any()
            else "",
        }

    def _columns(self) -> Columns:
        flagged = self.table[self.table.changed | self.table.outside].head(_LISTED)
        hidden = ["border", "changed", "outside"]
        return {str(name): c.tolist() for name, c in flagged.drop(columns=hidden).items()}


class _Outcome(NamedTuple):
    """Of each sampled point."""

    verdict: NDArray[Any]
    period: NDArray[Any]
    survives: NDArray[Any]
    lyapunov: NDArray[Any]
    error: NDArray[Any]


@standard_jax()
def audit(
    scan: xr.Dataset | PathLike,
    model: ModelLike | None = None,
    points: int = 256,
    *,
    params: ParamsLike | None = None,
    seed: int = 0,
    threads: int | None = None,
    progress: bool | None = None,
) -> Audit:
    """Check a finished scan before its numbers are published.

    A seeded sample, half of it from the borders between regimes, is run again ten times as long
    as each point ran, at a hundredth of the tolerance, in float64 and without early stopping.
    Under noise, the first replicate is run again at a quarter of the step.

    Parameters
    ----------
    scan
        A result of `scan`, or the path of its store.
    model
        Needed only if it is a Python model that this program has not scanned.
    points
        The size of the sample. A smaller scan is rerun whole.
    params
        The functions that tied parameters in the scan, since a store holds no code.
    seed, threads, progress
        The seed of the sample; and as for `scan`.

    Returns
    -------
    Audit
        The shares of the verdicts and of the exponents that change.

    Examples
    --------
    >>> scan = jw.scan("lorenz", {"rho": [0.5, 10]})
    >>> float(jw.audit(scan).changed.share)
    0.0
    """
    result = scan if isinstance(scan, xr.Dataset) else open_scan(scan)
    count = whole_number("points", points, 2, _MOST_POINTS)
    loaded, fixed, initial = repeated_inputs(result, model, params)
    _check(result)
    result = result.isel(replicate=0, drop=True) if "replicate" in result.dims else result
    sample = stratified_sample(result, count, whole_number("seed", seed, 0, 2**63))
    rows = _rows(result, sample)
    known = [*loaded.params, *loaded.states]
    varied = [str(n) for n, c in result.status.coords.items() if n in known and c.size > 1]
    columns = {name: rows[name].values for name in varied}
    given: dict[str, Any] = {
        "params": {name: value for name, value in fixed.items() if name not in columns},
        "initial": {name: value for name, value in initial.items() if name not in columns},
        "threads": threads,
    }
    # A point that was undecided at first ran on, and its rerun is at least as much longer.
    first_run = result.attrs["transient"] + result.attrs["duration"]
    ends = rows.end_time.values if "end_time" in rows else np.zeros(rows.status.size)
    lengths = 3 ** (np.ceil(3 * np.log(np.fmax(ends / first_run, 1)) / np.log(3) - 1e-6) / 3)
    parts, done = [], 0
    with (
        progress_bar(f"audit of {loaded.name}", len(lengths), progress) as show,
        collected_notices(),
    ):
        for length in np.unique(lengths):
            alike = np.flatnonzero(lengths == length)
            for part in np.array_split(alike, -(-len(alike) // _AT_ONCE)):
                table = pd.DataFrame(columns).iloc[part] if columns else None
                options = _stricter(result.attrs, length)
                rerun = run_scan(loaded, points=table, progress=False, **given, **options)
                parts.append((part, _outcome(rerun if columns else rerun.expand_dims("point"))))
                show(done := done + len(part))
    order = np.argsort(np.concatenate([part for part, _ in parts]))
    outcomes = zip(*(outcome for _, outcome in parts), strict=True)
    after = _Outcome(*(np.concatenate(values)[order] for values in outcomes))
    return _compared(result, sample, columns, _outcome(rows), after)


def _check(scan: xr.Dataset) -> None:
    if "regime" not in scan and "lyapunov" not in scan:
        raise InputError("An audit checks verdicts and exponents, and this scan measured neither.")
    if "sweep" in scan.attrs:
        raise InputError(
            "In a sweep each run starts where the last ended, so a sample cannot be rerun. Repeat "
            "the sweep with a longer duration."
        )
    if is_unfinished(scan):
        raise InputError("The scan is unfinished. The command that began it finishes it.")


def _rows(scan: xr.Dataset, sample: Sample) -> xr.Dataset:
    wanted = ("status", "end_time", "regime", "period", "survives", "lyapunov", "lyapunov_error")
    part = scan[[name for name in wanted if name in scan]]
    if not scan.status.dims:
        return part.expand_dims("sampled point")
    indices = [xr.DataArray(index, dims="sampled point") for index in sample.indices.T]
    return part.isel(dict(zip(scan.status.dims, indices, strict=True))).load()


def _stricter(attrs: dict[Any, Any], length: float) -> dict[str, Any]:
    options, factor = tolerance_arguments(attrs), LONGER * length
    factor = round(factor) if attrs.get("discrete") else factor
    if "rtol" in attrs:
        options["rtol"] = max(attrs["rtol"] / FINER, min(attrs["rtol"], TIGHTEST))
        options["max_steps"] = min(int(2 * LONGER * options.get("max_steps", 5e7 * length)), 10**15)
    options |= noise_arguments(attrs)
    if "step" in options:
        options["max_step"] = attrs.get("max_step", attrs["step"]) / 4
    if "atol" in options:
        options["atol"] /= FINER
    measures = [name for name in ("lyapunov", "regime") if name in attrs["measure"].split()]
    return options | {
        "measure": measures,
        "exponents": attrs["exponents"] or 1,
        "transient": factor * attrs["transient"],
        "duration": factor * attrs["duration"],
        "max_time": LONGER * attrs.get("max_time", 0),
        "early_stop": False,
        "average": attrs.get("average", "plain"),
        "solver": attrs["solver"],
    }


def _outcome(rows: xr.Dataset) -> _Outcome:
    (dim,), count = rows.status.dims, rows.status.size

    def column(name: str, fill: object) -> Floats:
        if name not in rows:
            return np.full((count, 1), fill)
        return rows[name].transpose(dim, ...).values.reshape(count, -1)

    verdict = [
        (Status(status) if status or regime < 0 else Regime(regime)).name.lower()
        for status, regime in zip(rows.status.values, column("regime", -1)[:, 0], strict=True)
    ]
    numbers = column("lyapunov", np.nan), column("lyapunov_error", np.nan)
    return _Outcome(
        np.array(verdict), column("period", np.nan)[:, 0], column("survives", 0), *numbers
    )


def _compared(
    scan: xr.Dataset, sample: Sample, columns: dict[str, Any], before: _Outcome, after: _Outcome
) -> Audit:
    decided = ~np.isin(before.verdict, ["undecided", "max_steps"])
    changed = (before.verdict != after.verdict) | (before.survives != after.survives).any(axis=1)
    changed = decided & (changed | (np.abs(after.period / before.period - 1) > _SAME_PERIOD))
    moved = np.abs(after.lyapunov - before.lyapunov)
    outside, measured = (moved > before.error + after.error).any(axis=1), ~np.isnan(moved[:, 0])
    compared = {"verdict": before.verdict, "rerun": after.verdict}
    if "period" in scan:
        compared |= {"period": before.period, "rerun_period": after.period}
    if "lyapunov" in scan:
        compared |= {"lyapunov": before.lyapunov[:, 0], "lyapunov_error": before.error[:, 0]}
        compared |= {"rerun_lyapunov": after.lyapunov[:, 0]}
    compared |= {"border": sample.border, "changed": changed, "outside": outside}
    place = {f"{name}_" if name in compared else name: values for name, values in columns.items()}
    return Audit(
        model=str(scan.attrs["model"]),
        points=scan.status.size,
        changed=sample.share(changed, decided) if "regime" in scan else None,
        outside=sample.share(outside, measured),
        table=pd.DataFrame(place | compared),
        finer="at 1/4 of the step"
        if "step" in scan.attrs
        else "as a map"
        if "discrete" in scan.attrs
        else Audit.finer,
    )
