"""jaxweb against diffrax, heyoka and gradsolve: work-precision diagrams, and ratios at equal error.

Errors are against heyoka at machine precision. Compilation is not timed. Arguments pick the jobs
whose titles contain them; with none, all run, and the diagram goes to work-precision.png.
"""

import os
import sys
from collections.abc import Callable
from functools import partial

from timing import COMPARED_AT, CORES, best_times, describe_machine, time_at

# diffrax is fastest with a device for each core and no run-time error checks. JAX reads these once.
os.environ["XLA_FLAGS"] = f"--xla_force_host_platform_device_count={CORES}"
os.environ["EQX_ON_ERROR"] = "nan"

import numpy as np
import peers
from jobs import JOBS, Job, Result, by_jaxweb, errors
from matplotlib.figure import Figure

TOLERANCES = 10.0 ** -np.arange(4, 13)

Curve = np.ndarray  # a row for each tolerance: µs per point, and the two errors


def tuned(name: str, solve: peers.Solver, batches: list[int]) -> Callable[[float], Result]:
    trials = best_times({batch: partial(solve, 1e-7, batch) for batch in batches}, rounds=2)
    batch = min(trials, key=lambda batch: trials[batch][0])
    print(f"  {name} is fastest in batches of {batch}, out of {batches}")
    return lambda tolerance: solve(tolerance, batch)


def curves_of(job: Job) -> dict[str, Curve]:
    tools = {
        "jaxweb": partial(by_jaxweb, job),
        "heyoka": tuned("heyoka", peers.with_heyoka(job), [4, 8, 16]),
        "diffrax": tuned("diffrax", peers.with_diffrax(job), [64, 128, 256]),
    }
    if not job.exponents:
        tools["gradsolve"] = tuned("gradsolve", peers.with_gradsolve(job), [CORES, 8 * CORES])
    truth = tools["heyoka"](1e-16)
    runs = {(name, tol): partial(tools[name], tol) for tol in TOLERANCES for name in tools}
    timed = best_times(runs, rounds=3, patience=2.0)
    return {
        name: np.array(
            [
                [1e6 * seconds / len(job.points), *errors(found, truth)]
                for seconds, found in (timed[name, tolerance] for tolerance in TOLERANCES)
            ]
        )
        for name in tools
    }


def main() -> None:
    print(describe_machine())
    figure = Figure(figsize=(9, 6.5), layout="constrained")
    for (title, job), axes in zip(JOBS.items(), figure.subplots(2, 2).flat, strict=True):
        if not all(word in title for word in sys.argv[1:]):
            continue
        print(title)
        curves = curves_of(job)
        ours = time_at(curves["jaxweb"], 1, COMPARED_AT)
        exponent_error = curves["jaxweb"][np.abs(curves["jaxweb"][:, 0] - ours).argmin(), 2]
        for name, curve in curves.items():
            axes.loglog(curve[:, 1], curve[:, 0], "o-", label=name)
            micros = time_at(curve, 1, COMPARED_AT)
            line = f"  {name:8}{micros:8.1f} µs/point{micros / ours:6.1f} times jaxweb's time"
            if job.exponents:
                theirs, own = (time_at(c, 2, exponent_error) for c in (curve, curves["jaxweb"]))
                line += f"; {theirs / own:.1f} at an exponent error of {exponent_error:.0e}"
            print(line, flush=True)
        axes.set(title=title, xlabel="median error of the final state", ylabel="µs per point")
        axes.grid(alpha=0.3)
    if not sys.argv[1:]:
        figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)
        figure.savefig("work-precision.png", dpi=100)


if __name__ == "__main__":
    main()
