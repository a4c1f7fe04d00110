"""Decides, step by step, whether a point should use the explicit or the stiff solver.

A point keeps a `credit` in favour of the stiff solver, in units of explicit steps. It earns some
when the fastest decay, and not accuracy, limits an explicit step (Hairer and Wanner, section IV.2).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats

_HELD_DOWN = 2.0  # step times rate, from which stability may be what limits an explicit step
_STABLE = 5.0  # and beyond which such a step is unstable
_FEWEST = 0.3  # explicit steps in place of one stiff step, as they have the higher order
_STIFF_COST = 1.5  # of a step, in explicit steps, for up to ten states
_PATIENCE, _TRIAL, _MOST_CREDIT = 32.0, 256.0, 256.0  # the last in units of the patience


class Choice(NamedTuple):
    """A point is stiff while its credit is above 0. Otherwise the credit falls to -`patience`,
    which grows fourfold at each change back.
    """

    credit: Array
    patience: Array

    @classmethod
    def of(cls, stiff: Floats) -> "Choice":
        """For runs that begin on the stiff solver where this is 1."""
        return cls._make([np.where(stiff > 0, _TRIAL, -_PATIENCE), np.full(len(stiff), _PATIENCE)])

    @property
    def stiff(self) -> Array:
        return self.credit > 0

    @property
    def ever_stiff(self) -> Array:
        return self.stiff | (self.patience > _PATIENCE)


def after_explicit(last: Choice, fastest: tuple[Array, Array], worthwhile: Array) -> Choice:
    """`fastest` is the squared product of the step and the fastest rate, as a fraction."""
    at_limit = fastest[0] > _HELD_DOWN**2 * fastest[1]
    credit = jnp.maximum(last.credit + jnp.where(at_limit & worthwhile, 1.0, -1.0), -last.patience)
    return last._replace(credit=jnp.where(credit > 0, _TRIAL, credit))


def after_stiff(
    last: Choice, fastest: tuple[Array, Array], states: int, accepted: Array, stuck: Array
) -> Choice:
    """The credit carries a relaxation oscillation through its jumps, which are not stiff."""
    replaced = jnp.maximum(jnp.sqrt(fastest[0] / fastest[1]) / _STABLE, _FEWEST)
    credit = last.credit + jnp.where(accepted, replaced, 0.0) - _STIFF_COST * max(states / 10, 1)
    credit = jnp.minimum(credit, _MOST_CREDIT * last.patience)
    stays = (credit > 0) & ~stuck
    patience = jnp.where(stays, last.patience, 4 * last.patience)
    return Choice(jnp.where(stays, credit, -patience), patience)
