"""Models whose bifurcations are known exactly."""

import jax.numpy as jnp

import jaxweb as jw


@jw.model(states={"x": 1.0}, params={"a": 0.0, "b": 1.0})
def cusp(t, y, p):
    """Folds where 27 a² = 4 b³."""
    return p.a + p.b * y - y**3


@jw.model(states={"x": -0.5, "y": 0.0}, params={"a": -0.1, "b": -1.0})
def takens(t, state, p):
    """Folds where 4 a = b², and Hopf points where a = 0 > b."""
    x, y = state
    return [y, p.a + p.b * x + x**2 - x * y]


@jw.model(states={"x": 0.5, "y": 0.0}, params={"a": -0.1, "b": 1.0, "w": 2.0})
def bautin(t, state, p):
    """Cycles where a + b r² - r⁴ = 0, which fold where b² = -4 a."""
    x, y = state
    growth = p.a + p.b * (x**2 + y**2) - (x**2 + y**2) ** 2
    return [growth * x - p.w * y, growth * y + p.w * x]


@jw.model(states={"x": 0.5, "y": 0.0}, params={"a": -0.1, "b": 0.0})
def fish(t, state, p):
    """The curve of energy a - b² is invariant. At energy 0 it is a loop out to x = 3/2."""
    x, y = state
    energy = y**2 / 2 - x**2 / 2 + x**3 / 3
    return [y, x - x**2 + y * (p.a - p.b**2 - energy)]


@jw.model(
    states={"x": 1.0, "y": 0.0, "u": 0.0, "v": 0.0, "z": 0.0},
    params={"a": -0.5, "b": 0.5, "twist": 0.0, "w": 0.3, "c": -1.0, "square": 0.0},
)
def ring(t, state, p):
    """The unit circle, with the period 2 pi.

    Without twist, (u, v) has the exponents a - b² ± i w. With w = 1/2, it has the multipliers
    -exp(2 pi (a - b² ± twist)). z has the exponent c - b².
    """
    x, y, u, v, z = state
    radial, across = 1 - x**2 - y**2, p.a - p.b**2 - u**2 - v**2
    return [
        radial * x - y,
        radial * y + x,
        (across + p.twist * x) * u + (p.twist * y - p.w) * v,
        (across - p.twist * x) * v + (p.twist * y + p.w) * u,
        (p.c - p.b**2 + 0.3 * x) * z + p.square * z**2 - z**3,
    ]


def circle(**params):
    return jw.periodic_orbit(ring, params=params, period=6.3)


@jw.model(states={"prey": 0.5, "predator": 0.3}, params={"K": 2.0, "d": 0.4}, positive=True)
def rosenzweig(t, y, p):
    """With prey* = d / (1 - d), the predator invades at K = prey*, and cycles at 1 + 2 prey*."""
    prey, predator = y
    eaten = prey * predator / (1 + prey)
    return jnp.array([prey * (1 - prey / p.K) - eaten, eaten - p.d * predator])


@jw.model(states={"x": 0.8, "y": 0.2, "z": 8.0}, params={"K": 1.0, "r": 1.0}, positive=True)
def chain(t, state, p):
    x, y, z = state
    f, g = 5 * x / (1 + 3 * x), 0.1 * y / (1 + 2 * y)
    return [p.r * x * (1 - x / p.K) - f * y, f * y - g * z - 0.4 * y, g * z - 0.01 * z]


def interior(model, **params):
    return next(e for e in jw.equilibria(model, params=params) if not e.absent)


def only(branch, kind):
    (found,) = (b for b in branch.bifurcations if b.kind == kind)
    return found
