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


def on_workers(count: int) -> float:
    """A cluster runs alone, since an idle one would take time from the same cores."""
    local = dict(threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")
    with LocalCluster(n_workers=count, **local) as cluster, Client(cluster) as client:
        stored_scan(64, client=client)  # compiles
        return best_times({0: partial(stored_scan, 384, client=client)}, rounds=1)[0][0]


def by_workers() -> None:
    rounds = [[on_workers(1), on_workers(2)] for _ in range(2)]
    one, two = map(min, zip(*rounds, strict=True))
    print(f"single-threaded Dask workers: 1 takes {one:.1f} s, 2 take {two:.1f} s{one / two:6.2f}")


if __name__ == "__main__":
    print(describe_machine())
    by_points()
    by_workers()
