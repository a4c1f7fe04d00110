"""What float32 gains in speed and costs in accuracy on the headline grid."""

from functools import partial
from unittest import mock

import numpy as np
from timing import best_times, describe_machine, headline_axes

import jaxweb as jw
from jaxweb_kernels import CpuKernel

scan = partial(jw.scan, "fu", headline_axes(64), progress=False)
brief = partial(scan, measure="lyapunov", transient=0, duration=500)


def main() -> None:
    print(describe_machine())
    exact, longer = brief(rtol=1e-13), scan(transient=4000, duration=12000)
    for precision in ("float64", "float32", "mixed"):
        run, verdicts = brief(precision=precision), scan(precision=precision)
        decided = (verdicts.regime != jw.Regime.UNDECIDED) & (longer.regime != jw.Regime.UNDECIDED)
        figures = {
            "steps to t = 500": run.steps.mean(),
            "median error of ln(state)": abs(run.log_final - exact.log_final)
            .max("variable")
            .median(),
            "median error of the exponent": abs(run.lyapunov - exact.lyapunov).median(),
            "% undecided": 100 * (verdicts.regime == jw.Regime.UNDECIDED).mean(),
            "% unlike long float64 runs": 100
            * (verdicts.regime != longer.regime).where(decided).mean(),
        }
        print(precision, *(f"  {title:32}{float(x):.4g}" for title, x in figures.items()), sep="\n")


def at_one_tolerance() -> None:
    precisions = "float64", "float32"
    for title, measure in (("the exponent alone", "lyapunov"), ("default measures", None)):
        runs = {own: partial(scan, measure=measure, precision=own, rtol=1e-6) for own in precisions}
        (double, wide), (single, narrow) = best_times(runs, rounds=5).values()
        print(f"{title}, at rtol 1e-6: float32 is {double / single:.2f} times as fast")
    decided = (wide.regime != jw.Regime.UNDECIDED) & (narrow.regime != jw.Regime.UNDECIDED)
    differs = wide.regime != narrow.regime
    both = (differs & decided).mean()
    print(f"regimes differ at {differs.mean():.2%}; where both decide, at {both:.2%}")


def along_eps() -> None:
    over = {"eps": np.linspace(0, 5, 1024)}
    runs = {
        precision: partial(jw.scan, "fu", over, rtol=1e-6, precision=precision, progress=False)
        for precision in ("float64", "float32")
    }
    for precision, (seconds, result) in best_times(runs, rounds=4).items():
        print(f"along eps in {precision}: {seconds:.2f} s, {result.steps.mean():.0f} steps")


def share_of_float64() -> None:
    """Of the operations in the steps of a mixed scan, from the steps that each kernel has made."""
    operations, run = {True: 0, False: 0}, CpuKernel.run_reviewed

    def counted(kernel, reviewer, given, **options):
        before = kernel.lane_steps
        outcome = run(kernel, reviewer, given, **options)
        operations[kernel.program.single] += (
            kernel.lane_steps - before
        ) * kernel.program.operations
        return outcome

    with mock.patch.object(CpuKernel, "run_reviewed", counted):
        jw.scan("fu", headline_axes(128), precision="mixed", progress=False)
    print(
        f"mixed: {operations[False] / sum(operations.values()):.1%} of the operations are float64"
    )


if __name__ == "__main__":
    main()
    at_one_tolerance()
    along_eps()
    share_of_float64()
