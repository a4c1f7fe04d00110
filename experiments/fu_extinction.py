"""The risk that environmental noise drives a predator of the `fu` web to extinction.

At D₂ = 0.6 the two predators coexist without noise, over most of the range of ε.
"""

import numpy as np

import jaxweb as jw
from reporting import Report, main

FU = jw.load_model("fu")
SCARCE, YEARS = 1e-6, 500


@jw.model(
    states=FU.states,
    params={**FU.params, "D2": 0.6, "sigma": 0.1},
    positive=True,
    noise={"w": jw.Noise(shape=3)},
    labels={**FU.labels, "sigma": "σ"},
)
def noisy_fu(t, y, p):
    """Each species' growth rate has its own white noise."""
    return FU(t, y, p) + p.sigma * y * p.w


def risk(report: Report) -> None:
    axes = {"eps": report.axis(0, 5, 60), "sigma": report.axis(0, 0.6, 40)}
    loss = jw.FirstTime(lambda t, y, p: y[1:].min() - SCARCE, direction=-1, stop=True)
    scan = jw.scan(
        noisy_fu,
        axes,
        measure=[],
        observe={"loss": loss},
        transient=0,
        duration=YEARS,
        replicates=8 if report.coarse else 200,
        keep="summary",
    )
    report.plot("fu-extinction", scan, "loss", title=f"A predator falls below 10⁻⁶ by t = {YEARS}")
    for sigma in (0, 0.2, 0.6):
        safe = scan.loss_probability.sel(sigma=sigma, method="nearest") < 0.05
        report.find(f"the share of ε with a risk below 5%, σ = {sigma}", float(np.mean(safe)))


PARTS = (risk,)

if __name__ == "__main__":
    main("Extinction in the fu web", *PARTS)
