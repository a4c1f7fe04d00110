"""Prints the census's table, and fails if a verdict is wrong or too many points are undecided."""

import argparse
import multiprocessing
import sys
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import partial

from census.entries import ENTRIES
from census.survey import TOLERANCES, Survey, survey

MOST_UNDECIDED = 0.005

_REGIMES = ("equilibrium", "periodic", "quasiperiodic", "chaotic", "heteroclinic")
_OUTCOMES = ("undecided", "sensitive", "transient", "wrong")


def report(found: Survey, details: bool) -> bool:
    """Prints a model's row, and tells whether it passes."""
    table = found.table
    counts = [(table.regime == regime).sum() for regime in _REGIMES]
    counts += [(table.outcome == outcome).sum() for outcome in _OUTCOMES]
    cells = [found.name, ENTRIES[found.name].kind, *counts, f"{found.seconds:.1f}"]
    print("|", " | ".join(map(str, cells)), "|", flush=True)
    listed = table[table.outcome.isin(["wrong", "undecided"] if details else ["wrong"])]
    for (outcome, regime, remark), rows in listed.groupby(["outcome", "regime", "remark"]):
        places = ", ".join(f"{row.point} at {row.rtol}" for row in rows.head(6).itertuples())
        print(f"    {len(rows)} {outcome}: {regime}, {remark}; points {places}", flush=True)
    undecided = (table.outcome == "undecided").groupby(table.rtol).mean()
    return bool((undecided < MOST_UNDECIDED).all() and not (table.outcome == "wrong").any())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("models", nargs="*", default=list(ENTRIES), help="by default, all")
    parser.add_argument("--points", type=int, default=2000, help="of each model")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--details", action="store_true", help="list the undecided points too")
    options = parser.parse_args()
    print(f"{options.points:,} points of each model, by default and at rtol {TOLERANCES[1]:g}")
    print("|", " | ".join(["model", "kind", *_REGIMES, *_OUTCOMES, "seconds"]), "|")
    one = partial(survey, count=options.points, seed=options.seed, threads=1)
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        surveys = as_completed(pool.submit(one, name) for name in options.models)
        passed = [report(done.result(), options.details) for done in surveys]
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
