"""How a stored scan's time grows with its points, and falls with Dask workers."""

import tempfile
from functools import partial
from typing import Any

from distributed import Client, LocalCluster
from timing import best_times, describe_machine, headline_axes

import jaxweb as jw


def stored_scan(size: int, **settings: Any) -> None:
    with tempfile.TemporaryDirectory() as folder:
        brief = dict(measure="lyapunov", transient=0, duration=500, progress=False)
        jw.scan("fu", headline_axes(size), out=f"{folder}/map.zarr", **brief | settings)


def by_points() -> None:
    stored_scan(8)  # compiles
    runs = {size: partial(stored_scan, size) for size in (316, 1000)}
    micros = {size: 1e6 * timed[0] / size**2 for size, timed in best_times(runs, rounds=2).items()}
    for size, each in micros.items():
        print(f"{size**2:>10,} points{each:8.1f} µs/point{each / micros[316]:6.2f}")


def by_workers() -> None:
    local = dict(threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with (
        LocalCluster(n_workers=1, **local) as small,
        LocalCluster(n_workers=2, **local) as large,
        Client(small) as one,
        Client(large) as two,
    ):
        runs = {n: partial(stored_scan, 384, client=c) for n, c in [(1, one), (2, two)]}
        seconds = {count: timed[0] for count, timed in best_times(runs, rounds=3).items()}
    for count, time in seconds.items():
        print(f"{count} single-threaded Dask workers{time:7.1f} s{seconds[1] / time:6.2f}")


if __name__ == "__main__":
    print(describe_machine())
    by_points()
    by_workers()
