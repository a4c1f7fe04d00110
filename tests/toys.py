"""Small models with known solutions."""

import jax.numpy as jnp
import numpy as np

import jaxweb as jw


@jw.model(states={"x": 0.0}, params={"a": 1.0})
def linear(t, y, p):
    return p.a * y


@jw.model(states={"x": 0.1}, params={"r": 1.0, "K": 2.0}, positive=True)
def logistic(t, y, p):
    return p.r * y * (1 - y / p.K)


def logistic_solution(t, x0=0.1, r=1.0, capacity=2.0):
    return capacity / (1 + (capacity / x0 - 1) * np.exp(-r * t))


@jw.model(states={"x": 0.5, "y": 0.0}, params={"mu": 1.0, "w": 1.0})
def hopf(t, state, p):
    """For mu > 0, the circle of radius sqrt(mu), with exponents 0 and -2 mu."""
    x, y = state
    growth = p.mu - x**2 - y**2
    return [growth * x - p.w * y, growth * y + p.w * x]


@jw.model(states={"x": 0.0}, params={"w": 1.0}, forcing_period=lambda p: 2 * jnp.pi / p.w)
def driven(t, y, p):
    return -y + jnp.cos(p.w * t)


def driven_solution(t, w=1.0):
    return (np.cos(w * t) + w * np.sin(w * t) - np.exp(-t)) / (1 + w**2)


@jw.model(
    states={"x": 1.0},
    params={"square": 0.0, "root": 1.0, "w": 1.0, "harvest": 0.0},
    nonnegative=True,
)
def fragile(t, y, p):
    """Each parameter has its own way to end the run."""
    return p.square * y**2 + jnp.sqrt(p.root) * (1 - y) + 0.1 * jnp.sin(p.w * t) - p.harvest


@jw.model(states={"a": 1, "b": 0, "c": 1, "d": 0}, params={"w": 2**0.5})
def two_clocks(t, state, p):
    a, b, c, d = state
    first, second = 1 - a**2 - b**2, 1 - c**2 - d**2
    return [first * a - b, first * b + a, second * c - p.w * d, second * d + p.w * c]


def names(flags):
    """The meanings of a `status` or `regime`, read as users would: from the CF attributes."""
    meaning = dict(zip(flags.flag_values, flags.flag_meanings.split(), strict=True))
    return [meaning[value] for value in flags.values.ravel()]
