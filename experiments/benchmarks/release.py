"""Today's default scans beside those of the last release: two maps, the census and a small scan.

It needs the git history. The two versions run in processes of their own, and take turns. An
argument sets the number of points for each model of the census, 1,000 by default.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

RELEASE, ROOT = "5435cf2", Path(__file__).resolve().parents[2]
MAPS = {"headline grid": (96, 1), "two exponents": (96, 2)}


def serve(count: int) -> None:
    """Times each scan that is named on the input, once it is compiled."""
    from timing import headline_axes

    import jaxweb as jw
    from census import autonomous, driven  # noqa: F401  they fill ENTRIES
    from census.entries import ENTRIES

    print(json.dumps([*MAPS, *ENTRIES]), flush=True)
    for name in map(str.strip, sys.stdin):
        if name in MAPS:
            scan = partial(jw.scan, "fu", headline_axes(MAPS[name][0]), exponents=MAPS[name][1])
        else:
            points, measures = ENTRIES[name].points(count, seed=0), ["lyapunov", "regime"]
            scan = partial(jw.scan, ENTRIES[name].model(), points=points, measure=measures)
        scan()
        began = time.perf_counter()
        steps = scan().steps.mean().item()
        print(json.dumps([time.perf_counter() - began, steps]), flush=True)


def variables(source: Path) -> dict[str, str]:
    folders = source, source / "kernels", ROOT / "experiments"
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}


def small_scan(source: Path) -> float:
    """The seconds of a whole command, with a store and a picture."""
    command = ["scan", "fu", "--over", "eps=0:5:16", "--over", "D2=0.2:1.2:16", "--out", "map.zarr"]
    with tempfile.TemporaryDirectory() as folder:
        began, options = time.perf_counter(), {"cwd": folder, "env": variables(source)}
        subprocess.run([sys.executable, "-m", "jaxweb", *command], capture_output=True, **options)
        return time.perf_counter() - began


def compare(sources: list[Path], count: str) -> None:
    command, pipe = [sys.executable, __file__, "serve", count], subprocess.PIPE
    options = {"stdin": pipe, "stdout": pipe, "stderr": subprocess.DEVNULL, "text": True}
    servers = [subprocess.Popen(command, env=variables(each), **options) for each in sources]
    names, ratios = [json.loads(server.stdout.readline()) for server in servers][-1], {}
    for name in names:
        timed = []
        for server in servers:
            print(name, file=server.stdin, flush=True)
            timed.append(json.loads(server.stdout.readline()))
        (old, old_steps), (new, steps) = timed
        ratios[name] = old / new
        times = f"{old:6.2f} s, today {new:6.2f} s{old / new:6.2f}"
        print(f"{name:22}{times}; steps {old_steps:6.0f}, today {steps:6.0f}", flush=True)
    for server in servers:
        server.communicate()
    print(f"median of the census {statistics.median(ratios[n] for n in names[len(MAPS) :]):.2f}")
    old, new = map(min, zip(*([*map(small_scan, sources)] for _ in range(4)), strict=True))
    print(f"a repeated 16 x 16 scan: {old:.2f} s, today {new:.2f} s{old / new:6.2f}")


if __name__ == "__main__":
    if sys.argv[1:2] == ["serve"]:
        serve(int(sys.argv[2]))
    else:
        with tempfile.TemporaryDirectory() as folder:
            archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
            subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
            compare([Path(folder), ROOT], *sys.argv[1:] or ["1000"])
