"""Classic systems whose behaviour is well known."""

import math

import jax.numpy as jnp
from jax import Array

from jaxweb.models.declaration import model
from jaxweb.models.definition import Params


@model(
    states=dict(x=1, y=1, z=1),
    params=dict(sigma=10, rho=28, beta=8 / 3),
    transient=100,
    duration=1000,
    labels=dict(sigma="σ", rho="ρ", beta="β"),
    equations="""
        x' = sigma*(y - x)
        y' = x*(rho - z) - y
        z' = x*y - beta*z
    """,
)
def lorenz(t: Array, state: Array, p: Params) -> Array:
    """The Lorenz system. The start is ours."""
    x, y, z = state
    return jnp.array([p.sigma * (y - x), x * (p.rho - z) - y, x * y - p.beta * z])


@model(
    states=dict(x=1, y=1, z=1),
    params=dict(a=0.2, b=0.2, c=5.7),
    equations="""
        x' = -y - z
        y' = x + a*y
        z' = b + z*(x - c)
    """,
)
def rossler(t: Array, state: Array, p: Params) -> Array:
    """The Rössler system. The start is ours."""
    x, y, z = state
    return jnp.array([-y - z, x + p.a * y, p.b + z * (x - p.c)])


@model(
    states=dict(x=3, v=4),
    params=dict(damping=0.05, force=7.5),
    forcing_period=2 * math.pi,
    equations="""
        x' = v
        v' = -damping*v - x^3 + force*sin(t)
    """,
)
def duffing(t: Array, state: Array, p: Params) -> Array:
    """The forced Duffing oscillator. The start is ours, and leads to its chaotic attractor."""
    x, v = state
    return jnp.array([v, -p.damping * v - x**3 + p.force * jnp.sin(t)])


@model(
    states=dict(x=2, v=0),
    params=dict(mu=1),
    labels=dict(mu="μ"),
    equations="""
        x' = v
        v' = mu*(1 - x^2)*v - x
    """,
)
def van_der_pol(t: Array, state: Array, p: Params) -> Array:
    """The van der Pol oscillator, which is stiff for large mu. The start is ours."""
    x, v = state
    return jnp.array([v, p.mu * (1 - x**2) * v - x])


@model(
    states=dict(x=0.8, y=0.2, z=8),
    params=dict(a1=5, b1=3, a2=0.1, b2=2, d1=0.4, d2=0.01),
    positive=True,
    transient=4000,
    duration=16000,
    equations="""
        x' = x*(1 - x) - u*y
        y' = (u - d1)*y - v*z
        z' = (v - d2)*z
        u  = a1*x/(1 + b1*x)
        v  = a2*y/(1 + b2*y)
    """,
)
def hastings_powell(t: Array, state: Array, p: Params) -> Array:
    """The three-level food chain of Hastings and Powell, with its teacup attractor."""
    x, y, z = state
    grazing, hunting = p.a1 * x / (1 + p.b1 * x), p.a2 * y / (1 + p.b2 * y)
    return jnp.array(
        [x * (1 - x) - grazing * y, (grazing - p.d1) * y - hunting * z, (hunting - p.d2) * z]
    )
