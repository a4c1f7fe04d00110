"""What verdicts cost, what early stopping saves, and how many change in runs ten times as long.

An argument sets the grid's side, 96 by default.
"""

import sys
from functools import partial

import numpy as np
from timing import best_times, describe_machine, headline_axes

import jaxweb as jw

FU = jw.load_model("fu")


def cost(size: int) -> None:
    scan = partial(jw.scan, FU, headline_axes(size), progress=False)
    runs = {
        "largest exponent": partial(scan, measure="lyapunov"),
        "default measures, same duration": partial(scan, max_time=0, early_stop=False),
        "undecided points run on": partial(scan, early_stop=False),
        "and settled points stop early": scan,
    }
    timed = best_times(runs, rounds=2)
    for title, (seconds, result) in timed.items():
        print(f"{title:36}{1e6 * seconds / size**2:7.0f} µs/point{result.steps.mean():8.0f} steps")
    whole, early = (result for _, result in list(timed.values())[2:])
    decided, stopped = whole.regime != jw.Regime.UNDECIDED, whole.steps != early.steps
    changed = (whole.regime != early.regime) | (whole.survives != early.survives).any("variable")
    unsettled = whole.regime.isin([jw.Regime.CHAOTIC, jw.Regime.UNDECIDED])
    print(
        f"{stopped.mean():.0%} of the points stop early; "
        f"{int((changed & decided).sum())} verdicts change, "
        f"and {int((changed & ~decided).sum())} undecided points get one. Chaotic and undecided "
        f"points take {whole.steps.where(unsettled).sum() / whole.steps.sum():.0%} of all steps."
    )


def settled_map() -> None:
    """A part of the map that has no chaos."""
    axes = {"eps": np.linspace(0, 1.5, 64), "D2": np.linspace(0.3, 1.2, 64)}
    runs = {early: partial(jw.scan, FU, axes, early_stop=early) for early in (True, False)}
    timed = best_times(runs, rounds=3)
    print(f"Without chaos, early stopping is {timed[False][0] / timed[True][0]:.1f} times as fast")


def stability(size: int) -> None:
    usual = jw.scan(FU, headline_axes(size))
    longer = jw.scan(
        FU, headline_axes(size), transient=10 * FU.transient, duration=10 * FU.duration
    )
    decided = usual.regime != jw.Regime.UNDECIDED
    same = decided & (longer.regime == usual.regime)
    print(jw.summarise(usual))
    for average in ("weighted", "plain"):
        alone = jw.scan(FU, headline_axes(size), measure="lyapunov", average=average)
        on_cycles = abs(alone.lyapunov).where(usual.regime == jw.Regime.PERIODIC)
        print(f"median size of the {average} exponent on cycles: {float(on_cycles.median()):.1e}")
    changes = {
        "regime": decided & ~same,
        "survivors": decided & (longer.survives != usual.survives).any("variable"),
        "period, within a regime": same & (abs(longer.period / usual.period - 1) > 1e-3),
    }
    for title, changed in changes.items():
        print(f"changed {title:26}{float(changed.sum() / decided.sum()):7.2%} of the decided")


if __name__ == "__main__":
    print(describe_machine())
    side = int(sys.argv[1]) if len(sys.argv) > 1 else 96
    cost(side)
    settled_map()
    stability(side)
