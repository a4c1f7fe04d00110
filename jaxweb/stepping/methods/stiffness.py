"""Decides, step by step, whether a point should use the explicit or the stiff solver.

A point keeps a `credit` in favour of the stiff solver, in units of explicit steps. It earns some
when the fastest decay, and not accuracy, limits an explicit step (Hairer and Wanner, section IV.2).
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.stepping.flow import Floats

_HELD_DOWN = 2.0  # step times rate, from which stability may be what limits an explicit step
_STABLE = 5.0  # and beyond which such a step is unstable
_FEWEST = 0.3  # explicit steps in place of one stiff step, as they have the higher order
_STIFF_COST = 1.5  # of a step, in explicit steps
_PATIENCE, _TRIAL, _MOST_CREDIT = 32.0, 256.0, 8192.0


class Choice(NamedTuple):
    """`returns` counts the changes back. Each doubles the evidence that a change needs."""

    stiff: Any
    credit: Any
    returns: Any

    @classmethod
    def first(cls, zeros: Floats) -> "Choice":
        return cls(zeros, zeros, zeros)

    @classmethod
    def held(cls, stiff: Floats) -> "Choice":
        """For a short run on these solvers."""
        return cls(stiff, _TRIAL * stiff, 0 * stiff)

    @property
    def ever_stiff(self) -> Any:
        return np.asarray(self.stiff + self.returns > 0)


def after_explicit(last: Choice, fastest: tuple[Array, Array], worthwhile: Array) -> Choice:
    """`fastest` is the squared product of the step and the fastest rate, as a fraction."""
    held = fastest[0] > _HELD_DOWN**2 * fastest[1]
    credit = jnp.maximum(last.credit + jnp.where(held & worthwhile, 1.0, -1.0), 0.0)
    changes = credit > _PATIENCE * jnp.exp2(jnp.minimum(jnp.maximum(jnp.rint(last.returns), 0), 40))
    return Choice(changes.astype(float), jnp.where(changes, _TRIAL, credit), last.returns)


def after_stiff(
    last: Choice, fastest: tuple[Array, Array], accepted: Array, stuck: Array
) -> Choice:
    """The credit carries a relaxation oscillation through its jumps, which are not stiff."""
    replaced = jnp.maximum(jnp.sqrt(fastest[0] / fastest[1]) / _STABLE, _FEWEST)
    credit = last.credit + jnp.where(accepted, replaced, 0.0) - _STIFF_COST
    credit = jnp.minimum(credit, _MOST_CREDIT * (1 + last.returns))
    returns = ~(credit > 0) | stuck
    return Choice(1.0 - returns, jnp.where(returns, 0.0, credit), last.returns + returns)
