"""The host's work, and the bytes that come back, for each point of a default scan on a GPU.

The real launch code runs on the tests' stand-in driver. The time inside the stand-in is left out,
also from the sizing of launches: it stands for the GPU's and the driver's, which are not known.
The host's time has three parts. Its cores finish each batch's slowest points, and it makes the
launches, whose number depends on those points and not on the batch's size. The rest is the work
that each point costs, which two sizes of scan tell from a batch's.
"""

import gc
import sys
import time
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import pytest
from timing import describe_machine, headline_axes

import jaxweb as jw
from jaxweb_kernels import CpuKernel, CudaKernel

sys.path.append(str(Path(__file__).parents[2] / "tests"))
from stand_in import Driver


class Costs(NamedTuple):
    """In seconds, but for the `bytes` that came back and the number of `launches`."""

    finishing: float
    launching: float
    rest: float
    bytes: int
    launches: int


def costs(driver: Driver, side: int) -> Costs:
    driver.device_seconds, driver.copied_back, spent = 0.0, 0, Counter()
    driver.launches.clear()

    def timed(function, name):
        def call(*arguments, **options):
            began = time.perf_counter() - driver.device_seconds
            result = function(*arguments, **options)
            spent[name] += time.perf_counter() - driver.device_seconds - began
            return result

        return call

    gc.collect()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(CpuKernel, "_on_threads", timed(CpuKernel._on_threads, "finishing"))
        patch.setattr(CudaKernel, "_launches", timed(CudaKernel._launches, "launching"))
        scan = timed(jw.scan, "all")
        scan("fu", headline_axes(side), engine="cuda", chunk_size=side**2, progress=False)
    parts = spent["finishing"], spent["launching"]
    return Costs(*parts, spent["all"] - sum(parts), driver.copied_back, driver.launches.total())


if __name__ == "__main__":
    print(describe_machine())
    small, large = 48, int(sys.argv[1]) if len(sys.argv) > 1 else 160
    with pytest.MonkeyPatch.context() as patch:
        stand_in = Driver(patch)
        patch.setattr("jaxweb_kernels.cuda.kernel._LAUNCH_SECONDS", float("inf"))
        costs(stand_in, small)  # compiles
        before, after = costs(stand_in, small), costs(stand_in, large)
    each = Costs._make((b - a) / (large**2 - small**2) for a, b in zip(before, after, strict=True))
    print(f"{1e6 * each.rest:.1f} µs of host work and {each.bytes:.0f} bytes back for each point")
    for side, whole in ((small, before), (large, after)):
        print(
            f"{side**2:,} points: {whole.finishing:.2f} s to finish the slowest, "
            f"{whole.launching:.2f} s for {whole.launches} launches, and {whole.rest:.2f} s besides"
        )
