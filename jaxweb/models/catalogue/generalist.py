"""Chains and webs under a generalist top predator that reproduces sexually (Ackermann 2018)."""

from functools import partial

import jax.numpy as jnp
from jax import Array

from jaxweb.errors import whole_number
from jaxweb.models.declaration import model
from jaxweb.models.definition import Model, Params

_slow_model = partial(model, positive=True, transient=4000, duration=16000)
_START = dict(x=0.9, y=0.3, z=0.1)
_SPECIALIST = dict(b=0.5, c=1, d=0.3, e=0.15)
_GENERALIST = dict(f=400 / 81, g=200 / 81, h=0.3)


def _specialist_rate(x: Array, y: Array, z: Array, p: Params) -> Array:
    return -p.b + p.c * x / (x + p.d) - z / (y + p.e)


@_slow_model(
    states=_START,
    params=dict(a=0.3) | _SPECIALIST | _GENERALIST,
    equations="""
        x' = x*(1 - x - y/(x + a))
        y' = y*(-b + c*x/(x + d) - z/(y + e))
        z' = z^2*(f - g/(y + h))
    """,
)
def gsp(t: Array, state: Array, p: Params) -> Array:
    """A prey, a specialist predator and a generalist predator (Ackermann 2018).

    z blows up in finite time if f > g/h. Where it dies out, it does so like 1/t.
    """
    x, y, z = state
    rates = [1 - x - y / (x + p.a), _specialist_rate(x, y, z, p), z * (p.f - p.g / (y + p.h))]
    return state * jnp.array(rates)


@_slow_model(
    states=_START,
    params=dict(a1=0.3, a2=3) | _SPECIALIST | _GENERALIST,
    equations="""
        x' = x*(1 - x - y/(x + a1) - z/(x + a2))
        y' = y*(-b + c*x/(x + d) - z/(y + e))
        z' = z^2*(f - g/(y + h))
    """,
)
def gsp_web(t: Array, state: Array, p: Params) -> Array:
    """`gsp` with a generalist that also eats the prey (Ackermann 2018).

    The value of a2 is ours, chosen so that the three species coexist.
    """
    x, y, z = state
    prey = 1 - x - y / (x + p.a1) - z / (x + p.a2)
    return state * jnp.array([prey, _specialist_rate(x, y, z, p), z * (p.f - p.g / (y + p.h))])


_TWO_PREY = dict(a1=0.3, a2=0.5, k=1) | _SPECIALIST
_TWO_PREY_EQUATIONS = """
    x' = x*(1 - x - y/(x + a1))
    y' = y*(-b + c*x/(x + d) - z/(y + e))
    z' = {}
    p' = p*(k - p - z/(p + a2))
"""


def _two_prey(state: Array, p: Params, generalist_rate: Array) -> Array:
    x, y, z, other = state
    prey, other_prey = 1 - x - y / (x + p.a1), p.k - other - z / (other + p.a2)
    return state * jnp.array([prey, _specialist_rate(x, y, z, p), generalist_rate, other_prey])


@_slow_model(
    states=_START | dict(p=0.9),
    params=_TWO_PREY | dict(f=400 / 81, g1=2, g2=1.2, h1=0.3, h2=0.3),
    equations=_TWO_PREY_EQUATIONS.format("z^2*(f - g1/(y + h1) - g2/(p + h2))"),
)
def gsp_two_prey(t: Array, state: Array, p: Params) -> Array:
    """`gsp` with a second prey for the generalist (Ackermann 2018).

    The start of p and the values of a2, k, g1, g2, h1 and h2 are ours, chosen so that the four
    species coexist.
    """
    _, y, z, other = state
    return _two_prey(state, p, z * (p.f - p.g1 / (y + p.h1) - p.g2 / (other + p.h2)))


@_slow_model(
    states=_START | dict(p=0.9),
    params=_TWO_PREY | dict(c2=0.4, d2=0.3, g=200 / 81, h=0.3),
    equations=_TWO_PREY_EQUATIONS.format("z*(c2*p/(p + d2) - g*z/(y + h))"),
)
def gsp_two_prey_leslie(t: Array, state: Array, p: Params) -> Array:
    """`gsp_two_prey` with a generalist of the Leslie-Gower kind (Ackermann 2018).

    The start of p and the values of a2, k, c2 and d2 are ours, chosen so that the four species
    coexist.
    """
    _, y, z, other = state
    return _two_prey(state, p, p.c2 * other / (other + p.d2) - p.g * z / (y + p.h))


def gsp_chain(n: int) -> Model:
    """The chain of a prey, n - 2 specialists and a generalist.

    Parameters
    ----------
    n
        The number of species, from 3 to 30.

    Returns
    -------
    Model
        With its defaults the species coexist up to n = 6.

    Examples
    --------
    >>> len(jw.gsp_chain(5).states)
    5
    """
    n = whole_number("The length of gsp_chain", n, 3, 30)
    params: dict[str, float] = dict(a1=0.3)
    equations = ["x1' = x1*(1 - x1 - x2/(x1 + a1))"]
    for i in range(2, n):
        values = (
            (0.15, 0.5, 1, 0.3) if n == 3 else (1, 0.4, 1, 0.3) if i == 2 else (3, 0.1, 0.5, 0.3)
        )
        params |= {f"{letter}{i}": value for letter, value in zip("abcd", values, strict=True)}
        intake = f"c{i}*x{i - 1}/(x{i - 1} + d{i})"
        equations.append(f"x{i}' = x{i}*(-b{i} + {intake} - x{i + 1}/(x{i} + a{i}))")
    equations.append(f"x{n}' = x{n}^2*(f - g/(x{n - 1} + h))")

    def chain(t: Array, state: Array, p: Params) -> Array:
        """`gsp` with more specialists: load gsp_chain(n) for n species (Ackermann 2018).

        The values for more than three species are ours, chosen so that all coexist up to n = 6.
        """
        x = dict(enumerate(state, start=1))
        rates = [1 - x[1] - x[2] / (x[1] + p.a1)]
        for i in range(2, n):
            intake = p[f"c{i}"] * x[i - 1] / (x[i - 1] + p[f"d{i}"])
            rates.append(intake - p[f"b{i}"] - x[i + 1] / (x[i] + p[f"a{i}"]))
        return state * jnp.array([*rates, x[n] * (p.f - p.g / (x[n - 1] + p.h))])

    starts = [0.9, *[0.3] * (n - 2), 0.1]
    return _slow_model(
        name=f"gsp_chain({n})",
        states={f"x{i}": start for i, start in enumerate(starts, start=1)},
        params=params | _GENERALIST,
        equations="\n".join(equations),
    )(chain)
