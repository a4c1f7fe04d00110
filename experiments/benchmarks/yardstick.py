"""jaxweb against vmapped diffrax and heyoka, at equal accuracy.

The job is the largest exponent of `fu` on a 64 x 64 headline grid, from t = 0 to 500. Errors are
medians over the grid, against heyoka at machine precision. Compilation is not timed.
"""

import os
from collections.abc import Callable
from functools import partial

from timing import CORES, best_times, describe_machine, headline_axes

# diffrax is fastest with a device for each core and no run-time error checks. JAX reads these once.
os.environ["XLA_FLAGS"] = f"--xla_force_host_platform_device_count={CORES}"
os.environ["EQX_ON_ERROR"] = "nan"
os.environ["JAX_ENABLE_X64"] = "1"

import numpy as np
import peers

import jaxweb as jw

Result = tuple[np.ndarray, np.ndarray]

AXES = headline_axes(64)
POINTS = np.array(np.meshgrid(*AXES.values(), indexing="ij")).reshape(2, -1).T
COMPARED_AT = 2e-7  # the error of the final log state
TOLERANCES = {
    "jaxweb": (3e-8, 1e-8, 3e-9),
    "heyoka": (1e-6, 1e-7, 1e-8),
    "diffrax": (3e-7, 1e-7, 1e-8),
}


def by_jaxweb(tolerance: float) -> Result:
    scan = jw.scan(
        "fu",
        AXES,
        measure=("lyapunov",),
        transient=0,
        duration=peers.DURATION,
        rtol=tolerance,
        progress=False,
    )
    return scan.lyapunov.values.ravel(), scan.log_final.values.reshape(-1, 3)


def tuned(
    name: str, solve: Callable[..., np.ndarray], batches: list[int]
) -> Callable[[float], Result]:
    """The peer with its fastest batch size."""
    trials = {batch: partial(solve, POINTS, TOLERANCES[name][0], batch) for batch in batches}
    seconds = {batch: timed[0] for batch, timed in best_times(trials, rounds=2).items()}
    batch = min(seconds, key=seconds.__getitem__)
    print(f"{name} is fastest in batches of {batch}, out of {batches}")
    return lambda tolerance: peers.exponent_and_logs(solve(POINTS, tolerance, batch))


def main() -> None:
    print(describe_machine())
    tools = {
        "jaxweb": by_jaxweb,
        "heyoka": tuned("heyoka", peers.by_heyoka, [4, 8, 16]),
        "diffrax": tuned(
            "diffrax",
            peers.by_diffrax,
            [b for b in (128, 256, 512) if not len(POINTS) % (b * CORES)],
        ),
    }
    true_exponents, true_logs = tools["heyoka"](1e-16)
    runs = {(name, tol): partial(tools[name], tol) for name in tools for tol in TOLERANCES[name]}
    curves: dict[str, list[tuple[float, float]]] = {name: [] for name in tools}
    print(f"\n{'':8}{'tolerance':>10}{'µs/point':>10}{'state error':>13}{'exponent error':>16}")
    for (name, tolerance), (seconds, (exponents, logs)) in best_times(runs, rounds=6).items():
        micros = 1e6 * seconds / len(POINTS)
        state_error = np.median(np.abs(logs - true_logs).max(axis=1))
        exponent_error = np.median(np.abs(exponents - true_exponents))
        curves[name].append((state_error, micros))
        print(f"{name:8}{tolerance:10.0e}{micros:10.0f}{state_error:13.1e}{exponent_error:16.1e}")

    print(
        f"\nAt a state error of {COMPARED_AT:g}, from a line through each tool's runs in log-log:"
    )
    lines = {name: np.polyfit(*np.log(curve).T, 1) for name, curve in curves.items()}
    times = {name: np.exp(np.polyval(line, np.log(COMPARED_AT))) for name, line in lines.items()}
    for name, micros in times.items():
        print(f"{name:8}{micros:10.0f} µs/point{micros / times['jaxweb']:8.1f} times jaxweb's time")


if __name__ == "__main__":
    main()
