"""Scans one model at random points, and has every verdict judged."""

import time
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import jaxweb as jw
from census import autonomous, driven  # noqa: F401  they fill ENTRIES
from census.entries import ENTRIES
from census.integration import Integrator
from census.judging import Claim, Judge

TOLERANCES = (None, 1e-10)


class Survey(NamedTuple):
    """`table` has a row for each point at each tolerance. The `seconds` are jaxweb's."""

    name: str
    table: pd.DataFrame
    seconds: float


def survey(name: str, count: int, seed: int = 0, threads: int | None = None) -> Survey:
    entry = ENTRIES[name]
    model, points, began = entry.model(), entry.points(count, seed), time.perf_counter()
    options = {"measure": ["lyapunov", "regime"], "threads": threads, "progress": False}
    scans = [jw.scan(model, points=points, rtol=rtol, **options) for rtol in TOLERANCES]
    seconds, integrator, rows = time.perf_counter() - began, Integrator(entry), []
    for number, both in enumerate(zip(*map(claims, scans), strict=True)):
        point = points.iloc[number]
        judge = Judge(
            integrator,
            integrator.params(*point[list(entry.params)].tolist()),
            point[list(entry.starts)].to_numpy(),
        )
        outcome = "", ""
        for rtol, (claim, doubt) in zip(TOLERANCES, both, strict=True):
            if doubt:
                outcome = "undecided", doubt
            elif not (outcome[0] == "right" and _agree(both[0][0], claim)):
                outcome = judge.outcome(claim)
            rows.append((number, str(rtol or "default"), claim.regime, claim.period, *outcome))
    columns = ["point", "rtol", "regime", "period", "outcome", "remark"]
    return Survey(name, pd.DataFrame(rows, columns=columns), seconds)


def claims(scan: xr.Dataset) -> list[tuple[Claim, str]]:
    """With the reason for each point that has failed or is undecided."""
    levels = "log_end_state" if "log_end_state" in scan else "end_state"
    names = "period", "survives", "end_time", levels, "unstable"
    regimes = [jw.Regime(code).name.lower() for code in scan.regime.values]
    reasons = scan.undecided_reason.attrs["flag_meanings"].split()
    doubts = [
        jw.Status(status).name.lower() if status else reasons[reason] * bool(reason)
        for status, reason in zip(scan.status.values, scan.undecided_reason.values, strict=True)
    ]
    made = map(Claim, regimes, *(scan[name].values for name in names))
    return list(zip(made, doubts, strict=True))


def _agree(judged: Claim, claim: Claim) -> bool:
    """Then one judgement serves for both."""
    same = judged.regime == claim.regime and (judged.survives == claim.survives).all()
    if claim.regime == "equilibrium":
        kept = claim.survives
        return bool(same and np.allclose(judged.levels[kept], claim.levels[kept], 1e-5, 1e-6))
    return bool(same and not abs(judged.period / claim.period - 1) > 1e-7)
