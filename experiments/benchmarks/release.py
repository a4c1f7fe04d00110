"""Today's code beside the last release: two maps, and a small scan from cold.

It needs the git history. Each run is a process of its own, and the two take turns.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import describe_machine

RELEASE, ROOT = "5435cf2", Path(__file__).resolve().parents[2]
SCAN = """
import time, numpy as np, jaxweb as jw
def scan(side, **options):
    began = time.perf_counter()
    jw.scan("fu", {"eps": np.linspace(0, 5, side), "D2": np.linspace(0.2, 1.2, side)}, **options)
    print(time.perf_counter() - began)
"""


def run(source: Path, calls: str) -> tuple[float, float]:
    """The seconds of the whole process, and of its last scan."""
    path = os.pathsep.join([str(source), str(source / "kernels")])
    variables, began = os.environ | {"PYTHONPATH": path, "JAXWEB_CACHE": "off"}, time.perf_counter()
    printed = subprocess.check_output(
        [sys.executable, "-c", SCAN + calls], cwd=source, env=variables
    )
    return time.perf_counter() - began, float(printed.split()[-1])


if __name__ == "__main__":
    print(describe_machine())
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        for title, calls, which in (
            ("96 x 96, once compiled", "scan(96); scan(96)", 1),
            ("140 x 140, two exponents", "scan(140, exponents=2)", 1),
            ("16 x 16, a whole process", "scan(16)", 0),
        ):
            rounds = [[run(own, calls)[which] for own in (Path(folder), ROOT)] for _ in range(3)]
            old, new = map(min, zip(*rounds, strict=True))
            print(f"{title:26}{RELEASE} {old:5.2f} s, today {new:5.2f} s{old / new:6.2f}")
