"""Classic maps. The starts are ours, unless a model says otherwise."""

import jax.numpy as jnp
from jax import Array

from jaxweb.models.declaration import model
from jaxweb.models.definition import Params


@model(states=dict(x=0.3), params=dict(r=3.9), discrete=True, equations="x(t+1) = r*x*(1 - x)")
def logistic(t: Array, x: Array, p: Params) -> Array:
    """The logistic map of May (1976)."""
    return p.r * x * (1 - x)


@model(
    states=dict(x=0, y=0),
    params=dict(a=1.4, b=0.3),
    discrete=True,
    equations="""
        x(t+1) = 1 - a*x^2 + y
        y(t+1) = b*x
    """,
)
def henon(t: Array, state: Array, p: Params) -> Array:
    """Hénon's map (1976)."""
    x, y = state
    return jnp.array([1 - p.a * x * x + y, p.b * x])


@model(
    states=dict(x=0.3),
    params=dict(r=3),
    positive=True,
    discrete=True,
    equations="x(t+1) = x*exp(r*(1 - x))",
)
def ricker(t: Array, x: Array, p: Params) -> Array:
    """Ricker's stock and recruitment (1954), in units of the equilibrium."""
    return x * jnp.exp(p.r * (1 - x))


@model(
    states=dict(L=250, P=5, A=100),
    params=dict(b=6.598, c_el=0.01209, c_ea=0.01155, c_pa=0.35, mu_l=0.2055, mu_a=0.96),
    positive=True,
    discrete=True,
    equations="""
        L(t+1) = b*A*exp(-c_el*L - c_ea*A)
        P(t+1) = (1 - mu_l)*L
        A(t+1) = P*exp(-c_pa*A) + (1 - mu_a)*A
    """,
)
def flour_beetle(t: Array, state: Array, p: Params) -> Array:
    """Larvae, pupae and adults that eat eggs and pupae, with the start of the experiment of
    Costantino, Desharnais, Cushing and Dennis (1997). An iteration is two weeks.
    """
    larvae, pupae, adults = state
    recruits = p.b * adults * jnp.exp(-p.c_el * larvae - p.c_ea * adults)
    emerging = pupae * jnp.exp(-p.c_pa * adults)
    return jnp.array([recruits, (1 - p.mu_l) * larvae, emerging + (1 - p.mu_a) * adults])


@model(
    states=dict(H=0.5, P=0.2),
    params=dict(r=2, a=3),
    positive=True,
    discrete=True,
    equations="""
        H(t+1) = H*exp(r*(1 - H) - a*P)
        P(t+1) = H*(1 - exp(-a*P))
    """,
)
def host_parasitoid(t: Array, state: Array, p: Params) -> Array:
    """Nicholson and Bailey's host and parasitoid, with the limited host of Beddington, Free and
    Lawton (1975), in units of the host's carrying capacity.
    """
    hosts, parasitoids = state
    escaping = jnp.exp(-p.a * parasitoids)
    return jnp.array([hosts * jnp.exp(p.r * (1 - hosts)) * escaping, hosts * (1 - escaping)])
