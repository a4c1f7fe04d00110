"""What float32 costs in accuracy on a 64 x 64 headline grid, with each one's default tolerance."""

from functools import partial

from timing import describe_machine, headline_axes

import jaxweb as jw

scan = partial(jw.scan, "fu", headline_axes(64), progress=False)
brief = partial(scan, measure="lyapunov", transient=0, duration=500)


def main() -> None:
    print(describe_machine())
    exact, longer = brief(rtol=1e-13), scan(transient=4000, duration=12000)
    for precision in ("float64", "float32"):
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


if __name__ == "__main__":
    main()
