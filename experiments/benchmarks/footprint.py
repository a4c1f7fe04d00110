"""The start-up time of the command line, and its peak memory as a stored scan grows."""

import os
import statistics
import subprocess
import sys
import tempfile
import time

from timing import describe_machine


def run(arguments: str, **variables: str) -> tuple[float, float]:
    """Seconds and peak megabytes of a command, in its largest process, from an empty folder."""
    command, quiet = [sys.executable, "-m", "jaxweb", *arguments.split()], subprocess.DEVNULL
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        process = subprocess.Popen(
            command, cwd=folder, env=os.environ | variables, stdout=quiet, stderr=quiet
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
    if status:
        raise SystemExit(f"jaxweb {arguments} failed")
    return seconds, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)


def headline(size: int) -> str:
    return f"scan fu --over eps=0:5:{size} --over D2=0.2:1.2:{size}"


def main() -> None:
    print(describe_machine())
    starts = {
        "--help": "--help",
        "16 x 16 scan, exponent": f"{headline(16)} --measure lyapunov",
        "16 x 16 scan, default measures": headline(16),
        "the same, with store and picture": f"{headline(16)} --out map.zarr",
    }
    for title, arguments in starts.items():
        cold, warm = (
            statistics.median(run(arguments, **cache)[0] for _ in range(3))
            for cache in ({"JAXWEB_CACHE": "off"}, {})
        )
        print(f"{title:36}{cold:6.2f} s, and {warm:.2f} s with the kernel cached")
    brief = "--transient 0 --duration 1 --max-time 0 --out map.zarr"
    for measure, sizes in (("lyapunov", (3163,)), ("lyapunov,regime", (100, 316, 1000))):
        for size in sizes:
            _, megabytes = run(f"{headline(size)} --measure {measure} {brief}")
            print(f"{size**2:>10,} points, {measure:18}{megabytes:6.0f} MB")


if __name__ == "__main__":
    main()
