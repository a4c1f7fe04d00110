"""The host's work, and the bytes that come back, for each point of a default scan on a GPU.

The real launch code runs on the tests' stand-in driver. The time inside the stand-in is left out,
also from the sizing of launches: it stands for the GPU's and the driver's, which are not known.
Two sizes of scan are compared, to tell a point's cost from a batch's.
"""

import gc
import sys
import time
from pathlib import Path

import pytest
from timing import describe_machine, headline_axes

import jaxweb as jw

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from stand_in import Driver


def costs(driver: Driver, side: int) -> tuple[float, int, int]:
    driver.device_seconds, driver.copied_back = 0.0, 0
    driver.launches.clear()
    gc.collect()
    began = time.perf_counter()
    jw.scan("fu", headline_axes(side), engine="cuda", chunk_size=side**2, progress=False)
    seconds = time.perf_counter() - began - driver.device_seconds
    return seconds, driver.copied_back, driver.launches.total()


if __name__ == "__main__":
    print(describe_machine())
    small, large = 96, int(sys.argv[1]) if len(sys.argv) > 1 else 192
    with pytest.MonkeyPatch.context() as patch:
        stand_in = Driver(patch)
        patch.setattr("jaxweb_kernels.cuda.kernel._LAUNCH_SECONDS", float("inf"))
        costs(stand_in, large)  # compiles all that any of its points needs
        before, after = costs(stand_in, small), costs(stand_in, large)
    seconds, copied, _ = (
        (b - a) / (large**2 - small**2) for a, b in zip(before, after, strict=True)
    )
    print(f"{1e6 * seconds:.1f} µs of host work and {copied:.0f} bytes back for each further point")
    for side, (seconds, copied, launches) in ((small, before), (large, after)):
        print(f"{side**2:,} points: {seconds:.3f} s, {copied / 1e6:.1f} MB, {launches} launches")
