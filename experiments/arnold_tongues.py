"""Arnold tongues of a phase oscillator under periodic forcing, as in a Josephson junction."""

import jax.numpy as jnp
import numpy as np
from scipy.special import jv

import jaxweb as jw
from reporting import Report, main


@jw.model(
    states={"phase": 0.0},
    params={"drive": 1.0, "amplitude": 1.0, "coupling": 1.0},
    angles=["phase"],
    forcing_period=2 * np.pi,
    transient=200,
    duration=1000,
)
def junction(t, y, p):
    return p.drive + p.amplitude * jnp.cos(t) - p.coupling * jnp.sin(y)


def tongues(report: Report) -> None:
    axes = {"drive": report.axis(0, 4, 240), "amplitude": report.axis(0, 8, 160)}
    report.plot("arnold-tongues", jw.scan(junction, axes), "tongues")


def widths(report: Report) -> None:
    """With weak coupling, tongue n has the half-width coupling × |Jₙ(amplitude)|."""
    for n in (1, 2):
        offsets = report.axis(0, 0.04, 81, coarse=21)
        weak = {"coupling": 0.05, "amplitude": 2.5}
        scan = jw.scan(junction, {"drive": n + offsets}, params=weak)
        locked = np.isclose(2 * np.pi * scan.rotation.values[:, 0], n, rtol=1e-9, atol=0)
        found, exact = offsets[locked].max(), 0.05 * abs(jv(n, 2.5))
        report.compare(f"the half-width of tongue {n}", exact, found, within=offsets[1] + 1e-3)


PARTS = tongues, widths

if __name__ == "__main__":
    main("Arnold tongues", *PARTS)
