"""For `make gpu-check`: the GPU tests, and the yardstick beside vmapped diffrax on this GPU.

It writes one Markdown report to the file that its argument names. A part that fails is reported,
and the others still run.
"""

import subprocess
import sys
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path

import jax
import numpy as np
import peers
from jobs import JOBS, Job, by_jaxweb, errors
from timing import COMPARED_AT, best_times, describe_machine, time_at

import jaxweb_kernels as kernels

ROOT = Path(__file__).parents[2]
POINTS = 2**18  # enough to fill a large GPU a few times
TOLERANCES = 10.0 ** -np.arange(5, 12)


def output_of(*command: str) -> str:
    done = subprocess.run(
        [sys.executable, "-m", *command], cwd=ROOT, capture_output=True, text=True
    )
    lines = (done.stdout + done.stderr).splitlines()[-60:]
    return "\n".join([*lines, f"exit status {done.returncode}"])


def enlarged(job: Job, points: int) -> Job:
    side = round(points ** (1 / len(job.axes)))
    return job._replace(axes={n: np.linspace(x[0], x[-1], side) for n, x in job.axes.items()})


def compared(job: Job) -> str:
    """Errors are against the CPU kernel at its tightest, on a smaller grid of the same range."""
    few, diffrax = enlarged(job, min(len(job.points), 1024)), peers.with_diffrax(job)
    truth, count = by_jaxweb(few, 1e-14, engine="cpu"), len(job.points)
    batches = {
        size: partial(diffrax, 1e-7, size) for size in {max(count // k, 1) for k in (1, 4, 16)}
    }
    batch = min((timed := best_times(batches, rounds=2)), key=lambda size: timed[size][0])
    tools = {
        "jaxweb": [partial(by_jaxweb, own, engine="cuda") for own in (job, few)],
        "diffrax": [partial(diffrax, batch=batch), partial(peers.with_diffrax(few), batch=64)],
    }
    micros = {}
    for name, (whole, sample) in tools.items():
        timed = best_times({tol: partial(whole, tol) for tol in TOLERANCES}, rounds=2)
        rows = [[1e6 * timed[tol][0] / count, *errors(sample(tol), truth)] for tol in TOLERANCES]
        micros[name] = time_at(np.array(rows), 1, COMPARED_AT)
    runs = {
        precision: partial(by_jaxweb, job, 1e-6, engine="cuda", precision=precision)
        for precision in ("float64", "float32")
    }
    (double, _), (single, _) = best_times(runs, rounds=2).values()
    return (
        f"{count:,} points at an error of {COMPARED_AT:g}: jaxweb takes {micros['jaxweb']:.2f} µs "
        f"each\ndiffrax, on JAX's {jax.default_backend()}, takes "
        f"{micros['diffrax'] / micros['jaxweb']:.1f} times as long\n"
        f"at rtol 1e-6, float32 is {double / single:.1f} times as fast as float64"
    )


def report(parts: dict[str, Callable[[], str]]) -> str:
    sections = [f"# jaxweb on a GPU\n\n{describe_machine()}"]
    for title, part in parts.items():
        print(f"{title} ...", flush=True)
        try:
            text = part()
        except Exception:
            text = f"FAILED\n{traceback.format_exc()}"
        for folder, name in ((ROOT, "."), (Path.home(), "~")):
            text = text.replace(str(folder), name)
        sections.append(f"## {title}\n\n````\n{text.strip()}\n````")
    return "\n\n".join(sections) + "\n"


def main(out: str) -> None:
    try:
        kernels.gpus()
    except kernels.GpuError as fault:
        raise SystemExit(f"There is no GPU to check, as {fault}.") from None
    parts = {
        "jaxweb doctor": partial(output_of, "jaxweb", "doctor"),
        "The GPU tests": partial(output_of, "pytest", "-q", "-m", "gpu", "--tb=short"),
        **{title: partial(compared, enlarged(job, POINTS)) for title, job in JOBS.items()},
    }
    Path(out).write_text(report(parts), encoding="utf-8")
    print(f"Wrote {out}, which can be pasted into a bug tracker.")


if __name__ == "__main__":
    main(sys.argv[1])
