"""What verdicts cost on the headline map, and how many change in runs ten times as long.

An argument sets the grid's side, 128 by default.
"""

import sys
from functools import partial

from timing import best_times, describe_machine, headline_axes

import jaxweb as jw

FU = jw.load_model("fu")


def cost() -> None:
    scan = partial(jw.scan, FU, headline_axes(64), progress=False)
    runs = {
        "largest exponent": partial(scan, measure="lyapunov"),
        "default measures, same duration": partial(scan, max_time=0),
        "default measures, undecided run on": scan,
    }
    times = {title: seconds for title, (seconds, _) in best_times(runs, rounds=4).items()}
    for title, seconds in times.items():
        ratio = seconds / times["largest exponent"]
        print(f"{title:36}{1e6 * seconds / 64**2:7.0f} µs/point{ratio:6.2f}")


def stability(size: int) -> None:
    usual = jw.scan(FU, headline_axes(size))
    longer = jw.scan(
        FU, headline_axes(size), transient=10 * FU.transient, duration=10 * FU.duration
    )
    decided = usual.regime != jw.Regime.UNDECIDED
    same = decided & (longer.regime == usual.regime)
    print(jw.summarise(usual))
    changes = {
        "regime": decided & ~same,
        "survivors": decided & (longer.survives != usual.survives).any("variable"),
        "period, within a regime": same & (abs(longer.period / usual.period - 1) > 1e-3),
    }
    for title, changed in changes.items():
        print(f"changed {title:26}{float(changed.sum() / decided.sum()):7.2%} of the decided")


if __name__ == "__main__":
    print(describe_machine())
    cost()
    stability(int(sys.argv[1]) if len(sys.argv) > 1 else 128)
