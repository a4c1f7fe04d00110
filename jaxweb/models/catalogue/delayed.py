"""Classic delay equations. The starts, which are also the histories, are ours."""

import jax.numpy as jnp
from jax import Array

from jaxweb.models.declaration import model
from jaxweb.models.definition import Params


@model(
    states=dict(x=0.5),
    params=dict(r=1, tau=2),
    positive=True,
    delays=dict(past="tau"),
    labels=dict(tau="τ"),
    equations="x' = r*x*(1 - delay(x, tau))",
)
def hutchinson(t: Array, x: Array, p: Params) -> Array:
    """Hutchinson's logistic growth with a delay (1948), in units of the carrying capacity."""
    return p.r * x * (1 - p.past)


@model(
    states=dict(x=0.9),
    params=dict(beta=0.2, gamma=0.1, n=10, tau=17),
    positive=True,
    delays=dict(past="tau"),
    transient=2000,
    duration=8000,
    labels=dict(beta="β", gamma="γ", tau="τ"),
    equations="""
        u = delay(x, tau)
        x' = beta*u/(1 + u^n) - gamma*x
    """,
)
def mackey_glass(t: Array, x: Array, p: Params) -> Array:
    """The production of blood cells, by Mackey and Glass (1977)."""
    return p.beta * p.past / (1 + p.past**p.n) - p.gamma * x


@model(
    states=dict(N=0.5, P=0.2),
    params=dict(r=1, K=1, a=1, b=2.5, d=0.3, tau=1),
    positive=True,
    delays=dict(past="tau"),
    labels=dict(tau="τ"),
    equations="""
        N' = r*N*(1 - N/K) - a*N*P
        P' = b*delay(N, tau)*delay(P, tau) - d*P
    """,
)
def delayed_predator(t: Array, state: Array, p: Params) -> Array:
    """A predator whose young take a time to mature, after Wangersky and Cunningham (1957)."""
    prey, predators = state
    growth = p.r * prey * (1 - prey / p.K) - p.a * prey * predators
    return jnp.array([growth, p.b * p.past[0] * p.past[1] - p.d * predators])
