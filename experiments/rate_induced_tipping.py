"""Rate-induced tipping: a state that is stable at every moment is lost if it moves too fast."""

import jax.numpy as jnp
import numpy as np
import xarray as xr

import jaxweb as jw
from reporting import Report, main

TIPS = {"tipping": jw.FirstTime(lambda t, y, p: y[0] + p.rate * t - 10, direction=1, stop=True)}


@jw.model(states={"x": -1.0}, params={"rate": 1.0, "lag": -1.0})
def drifting(t, y, p):
    """Ashwin, Wieczorek, Vitolo and Cox 2012. In the moving frame, u' = u² - 1 + rate."""
    return (y + p.rate * t) ** 2 - 1


def tipping_times(over: dict[str, np.ndarray], duration: object) -> xr.Dataset:
    times = {"transient": 0, "duration": duration}
    return jw.scan(drifting, over, initial={"x": "lag"}, observe=TIPS, measure=[], **times)


def critical_rate(report: Report) -> None:
    """The passage takes about π / sqrt(rate - 1), so each run is given twice that."""
    rates = 1 + np.append(-np.geomspace(1e-2, 1e-6, 5), np.geomspace(1e-6, 1, 7))
    scan = tipping_times({"rate": rates}, lambda p: 2 * jnp.pi / jnp.sqrt(abs(p.rate - 1)))
    tips = np.isfinite(scan.tipping.values)
    report.compare("the greatest rate that is followed", 1, rates[~tips].max(), within=2e-6)
    report.compare("the least rate that tips", 1, rates[tips].min(), within=2e-6)
    exact = np.arctan(10) + np.arctan(1)
    report.compare("the time of tipping at rate 2", exact, scan.tipping.values[-1], within=1e-7)


def tipping_map(report: Report) -> None:
    axes = {"rate": report.axis(0, 2, 240), "lag": report.axis(-2, 1.5, 160)}
    report.plot("rate-induced-tipping", tipping_times(axes, 30), "tipping")


PARTS = critical_rate, tipping_map

if __name__ == "__main__":
    main("Rate-induced tipping", *PARTS)
