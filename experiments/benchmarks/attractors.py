"""The steps that the search for attractors takes, beside a scan with as many starts."""

import jax.numpy as jnp
import numpy as np

import jaxweb as jw


@jw.model(states={"x": 0.5}, params={"h": 0.0})
def cubic(t, y, p):
    return p.h + y - y**3


@jw.model(
    states={"R": 0.55, "C": 0.35, "P": 0.8},
    params={"K": 0.94},
    positive=True,
    transient=2000,
    duration=5000,
)
def chain(t, y, p):
    R, C, P = y
    f, g = 2.009 * R / (R + 0.16129), 2.876 * C / (C + 0.5)
    return [R * (1 - R / p.K) - 0.4 * C * f, 0.4 * C * (f - 1) - 0.08 * P * g, 0.08 * P * (g - 1)]


@jw.model(states={"x": 0.5, "v": 0.0}, params={"B": 0.2}, forcing_period=2 * np.pi)
def ueda(t, y, p):
    return [y[1], p.B * jnp.cos(t) - 0.08 * y[1] - y[0] ** 3]


CASES = [
    (cubic, {"h": np.linspace(-0.6, 0.6, 25)}, {"x": (-2, 2)}),
    (chain, {"K": np.linspace(0.5, 1.02, 27)}, None),
    (ueda, {"B": np.linspace(0.19, 0.21, 5)}, {"x": (-1.5, 1.5), "v": (-1.5, 1.5)}),
    (jw.load_model("lorenz"), {"rho": np.linspace(20, 28, 9)}, None),
]

if __name__ == "__main__":
    for model, over, box in CASES:
        options = dict(starts=64, box=box, progress=False)
        search, scan = (
            jw.attractors(model, over, shock=False, **options),
            jw.scan(model, over, **options),
        )
        print(f"{model.name:8}{search.steps.sum() / scan.steps.sum():5.2f} of the scan's steps")
