"""Webs in which the top predator also eats its prey's food."""

import jax.numpy as jnp
from jax import Array

from jaxweb.models.declaration import model
from jaxweb.models.definition import Params


@model(
    states=dict(x=0.5, y=0.5, z=0.5),
    params=dict(alpha=2.5, beta=0.2, gamma=0.25, gamma_bar=1, delta=1, d1=0.2, d2=0.24),
    positive=True,
    transient=2000,
    duration=8000,
    labels=dict(alpha="α", beta="β", gamma="γ", delta="δ", d1="d₁", d2="d₂"),
    equations="""
        x' = x*(1 - x - y - gamma_bar*z)
        y' = y*(-d1 + alpha*x - beta*z)
        z' = z*(-d2 + gamma*x + delta*y)
    """,
)
def omnivory(t: Array, state: Array, p: Params) -> Array:
    """A Lotka-Volterra web with an omnivore (Hsu, Ruan and Yang 2014).

    The value of gamma_bar and the start are ours.
    """
    x, y, z = state
    return state * jnp.array(
        [
            1 - x - y - p.gamma_bar * z,
            -p.d1 + p.alpha * x - p.beta * z,
            -p.d2 + p.gamma * x + p.delta * y,
        ]
    )


@model(
    states=dict(N1=2, N2=1, N3=0.5),
    params=dict(B=5, D1=1, D2=1.2, a11=0.4, a12=1, a13=5, a21=1, a23=1, a31=0.1, a32=1),
    positive=True,
    equations="""
        N1' = N1*(B - a11*N1 - a12*N2 - a13*N3)
        N2' = N2*(-D1 + a21*N1 - a23*N3)
        N3' = N3*(-D2 + a31*N1 + a32*N2)
    """,
)
def omnivory_dimensional(t: Array, state: Array, p: Params) -> Array:
    """The omnivory web before rescaling, with beta = 1/a13 (Tanabe and Namba 2005).

    The source runs a13 from 0 to 20. Its default and the start are ours.
    """
    n1, n2, n3 = state
    return state * jnp.array(
        [
            p.B - p.a11 * n1 - p.a12 * n2 - p.a13 * n3,
            -p.D1 + p.a21 * n1 - p.a23 * n3,
            -p.D2 + p.a31 * n1 + p.a32 * n2,
        ]
    )


_INTRAGUILD = dict(gamma1=1, gamma2=1, a1=1, a2=0.5, beta=0.5, d1=0.2)
_INTRAGUILD_PREY = """
    x' = x*(1 - x - y - z)
    y' = gamma1*y*(x - a1*y*z/(y^2 + beta^2) - d1)
"""


def _intraguild(state: Array, p: Params, predator_alone: Array) -> Array:
    x, y, z = state
    attack = y / (y**2 + p.beta**2)
    return state * jnp.array(
        [
            1 - x - y - z,
            p.gamma1 * (x - p.a1 * attack * z - p.d1),
            p.gamma2 * (x + p.a2 * attack * y + predator_alone),
        ]
    )


@model(
    states=dict(x=0.5, y=0.3, z=0.2),
    params=_INTRAGUILD | dict(d2=0.55),
    positive=True,
    equations=_INTRAGUILD_PREY + "    z' = gamma2*z*(x + a2*y^2/(y^2 + beta^2) - d2)",
)
def intraguild(t: Array, state: Array, p: Params) -> Array:
    """Intraguild predation by a specialist, with a type III response (Kang and Wedekin 2013).

    All values are ours, chosen so that the three species coexist.
    """
    return _intraguild(state, p, -p.d2)


@model(
    states=dict(x=0.5, y=0.3, z=0.2),
    params=_INTRAGUILD | dict(a3=0.1, a4=3),
    positive=True,
    equations=_INTRAGUILD_PREY + "    z' = gamma2*z*(x + a2*y^2/(y^2 + beta^2) + a3 - a4*z)",
)
def intraguild_generalist(t: Array, state: Array, p: Params) -> Array:
    """Intraguild predation by a generalist, which has other food (Kang and Wedekin 2013).

    All values are ours, chosen so that the three species coexist.
    """
    return _intraguild(state, p, p.a3 - p.a4 * state[2])
