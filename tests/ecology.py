"""Small published models that several tests share."""

import jax.numpy as jnp

import jaxweb as jw


@jw.model(
    states={"x": 0.3, "y": 0.3},
    params={"eps": 0.2, "b": 0.2},
    positive=True,
    forcing_period=1,
    transient=200,
    duration=400,
)
def seasons(t, state, p):
    """Rinaldi, Muratori and Kuznetsov 1993."""
    x, y = state
    f = 4 * jnp.pi * x / (p.b * (1 + p.eps * jnp.sin(2 * jnp.pi * t)) + x)
    return [2 * jnp.pi * x * (1 - x) - f * y, f * y - 2 * jnp.pi * y]


@jw.model(
    states={"R": 0.55, "C": 0.35, "P": 0.8},
    params={"K": 0.94, "yp": 2.876},
    positive=True,
    transient=2000,
    duration=5000,
)
def chain(t, state, p):
    """McCann and Yodzis 1994."""
    r, c, top = state
    f, g = 2.009 * r / (r + 0.16129), p.yp * c / (c + 0.5)
    return [
        r * (1 - r / p.K) - 0.4 * c * f,
        0.4 * c * (f - 1) - 0.08 * top * g,
        0.08 * top * (g - 1),
    ]
