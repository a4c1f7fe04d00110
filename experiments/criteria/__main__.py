"""Prints how many results each criterion changes when it is halved, and when it is doubled."""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import pandas as pd

from criteria import bifurcations, verdicts
from criteria.variation import table


def show(title: str, changed: pd.DataFrame) -> None:
    most = changed.max(axis=1)
    print(f"{title}\n{changed.loc[most[most > 0].sort_values().index[::-1]].astype(int)}")
    print("These change nothing:", ", ".join(most.index[most == 0]))
    print("No case reads these:", ", ".join(most.index[most.isna()]) or "none", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--points", type=int, default=50, help="of each model")
    count = parser.parse_args().points
    pd.set_option("display.max_rows", None)
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        counts = pool.map(bifurcations.changes, bifurcations.CASES)
        facts = sum(map(len, pool.map(bifurcations.facts, bifurcations.CASES)))
        show(f"Of {facts} solutions, bifurcations and ends:", table(bifurcations.criteria, counts))
        counts = pool.map(partial(verdicts.changes, count=count), verdicts.MODELS)
        show(f"Of {count * len(verdicts.MODELS):,} verdicts:", table(verdicts.criteria, counts))


if __name__ == "__main__":
    main()
