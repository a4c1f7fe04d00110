"""Iterations of a map, with its tangents: in plain floats, or in wide ones for populations."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.models.angles import wrapped
from jaxweb.stepping.coordinates.flow import LN2, Flow
from jaxweb.stepping.coordinates.wide_floats import ABSENT, Wide, widely
from jaxweb.stepping.dynamics.jumps import FLATTENED
from jaxweb.stepping.dynamics.problem import unequal_shares
from jaxweb.stepping.state import Settings
from jaxweb.stepping.tangents import Tangents, initial_frame
from jaxweb.stepping.trees import choose

Function = Callable[[Array, Array], Array]  # of the states with the time appended, and parameters

_CANCELLED = 1e-14  # of a tangent: what is left after the others are taken out of it is rounding
_EXTREME = 1e250  # the squared length that a tangent may reach, and its reciprocal
_DEEPEST_FALL = -1e3  # of an absent species' level, in one iteration


class Iterated(NamedTuple):
    """After so many `iterations`. The tangents have been divided by exp(`factored`)."""

    iterations: Array
    position: Array
    leap: Array  # see `Transition`
    tangents: Tangents
    factored: Array
    removed: Array  # whether each tangent was mapped to 0, and has been given a new direction
    negative: Array


def in_floats(
    flow: Flow,
    position: Array,
    tangents: Tangents,
    time: Array,
    settings: Settings,
    *,
    exponents: int,
    most: Array,
    stride: int,
) -> Iterated:
    """The longest run of 1, 2, 4 and so on up to `stride` iterations that fits and stays finite.

    In between, tangents are kept orthogonal but not normalised, which needs no root or logarithm.
    """
    states, vectors, negative = position, tangents.value, jnp.zeros((), bool)
    for count in range(1, stride + 1):
        point, given = (
            jnp.append(states, time + (count - 1)),
            flow.with_directions(vectors, settings.directions),
        )
        following, vectors = flow.rates_and_turning(point, settings.params, given)
        if flow.sensitivities:
            vectors = vectors.at[-1].add(unequal_shares(len(states)) * following)
        states, negative = (
            wrapped(flow.periods, following),
            negative | (flow.nonnegative & (following < 0)).any(),
        )
        if count == 1:
            vectors, removed = _revived(vectors, exponents)
            best = jnp.ones(()), states, vectors, negative
            leap = following - position
        else:
            vectors = _orthogonal(vectors, exponents)
        if count > 1 and not count & (count - 1):
            squares = (vectors * vectors).sum(axis=1)
            sound = ((squares < _EXTREME) & (squares > 1 / _EXTREME)).all() & ~negative
            sound &= (abs(states) < flow.arithmetic.largest).all() & (most >= count)
            best = choose(sound, (float(count), states, vectors, negative), best)
    moved = tangents._replace(value=best[2])
    return Iterated(*best[:2], leap, moved, jnp.zeros(exponents), removed, best[3])


def _orthogonal(vectors: Array, count: int) -> Array:
    rows = list(vectors)
    for i in range(count - 1):
        dual = rows[i] * (1 / (rows[i] @ rows[i]))
        rows[i + 1 : count] = [row - (row @ dual) * rows[i] for row in rows[i + 1 : count]]
    return jnp.stack(rows) if rows else vectors


def _revived(vectors: Array, count: int) -> tuple[Array, Array]:
    """Orthogonal ones. A superstable point or a singular map takes one to 0, and then its exponent
    is -inf. It goes on in a new direction, since that may have been before the measured time.
    """
    rows, removed, fresh = list(vectors), [], initial_frame(vectors.shape[1], count + 1)
    for i in range(count):
        before = rows[i] @ rows[i]
        for row in rows[:i]:
            rows[i] = rows[i] - (rows[i] @ row) / (row @ row) * row
        removed.append(rows[i] @ rows[i] <= _CANCELLED**2 * before + 1 / _EXTREME)
        rows[i] = jnp.where(removed[i], FLATTENED * fresh[i + 1], rows[i])
    return jnp.stack(rows) if rows else vectors, jnp.array(removed, bool)


def in_wide_floats(
    flow: Flow,
    function: Function,
    position: Array,
    tangents: Tangents,
    time: Array,
    settings: Settings,
    *,
    exponents: int,
) -> Iterated:
    """One iteration. The positive states are logarithms."""
    positive, absent = flow.positive, position == -jnp.inf
    start = Wide.exp(jnp.where(absent | ~positive, 0.0, position))
    start = Wide(
        jnp.where(positive, start.mantissa, position), jnp.where(absent, ABSENT, start.octave)
    )

    def with_tangents(
        states: Array, vectors: Array, time: Array, params: Array, *more: Array
    ) -> tuple[Array, Array]:
        point = jnp.append(states, time)
        given = flow.with_directions(vectors, more[0]) if more else vectors
        following, vectors = flow.derivatives_of(function, point, params, given)
        if flow.sensitivities:
            vectors = jnp.vstack(
                [vectors[:-1], vectors[-1] + unequal_shares(len(states)) * following]
            )
        return following, vectors

    vectors, more = (
        Wide(tangents.value, jnp.rint(tangents.scale)),
        [settings.directions] * bool(flow.varied),
    )
    end, vectors = widely(with_tangents, start, vectors, time, settings.params, *more)
    gone = positive & (end.rank < ABSENT / 4)
    level = jnp.log(abs(end.mantissa)) + LN2 * (end.octave - jnp.where(gone, ABSENT, 0.0))
    states = end.at(0.0)
    following = jnp.where(positive, jnp.where(gone, -jnp.inf, level), wrapped(flow.periods, states))
    leap = jnp.where(
        absent, jnp.where(gone, jnp.maximum(level, _DEEPEST_FALL), 0.0), level - position
    )
    leap = jnp.where(positive, jnp.where(gone & ~absent, 0.0, leap), states - position)

    vectors, removed = _eliminated(vectors, exponents)
    top = jnp.zeros((len(tangents.value), 1))
    if len(top) and not flow.sensitivities:
        top = vectors.rank.max(axis=1, keepdims=True)
    # A scale is never below the state's own, so that a value follows the state when it recovers.
    scale = jnp.maximum(vectors.rank - top, jnp.where(gone, 4 * ABSENT, end.rank))
    scale = jnp.where(positive, scale, 0.0)
    negative = ((end.mantissa < 0) & ~gone & (positive | flow.nonnegative)).any()
    moved, factored = Tangents(vectors.at(top + scale), scale), LN2 * top[:exponents, 0]
    return Iterated(jnp.ones(()), following, leap, moved, factored, removed, negative)


def _eliminated(vectors: Wide, count: int) -> tuple[Wide, Array]:
    """Each with a 0 where an earlier one is largest. A crash of one species can align the tangents
    so closely that only an exact 0 leaves the rest of a later one visible.
    """
    size, removed = vectors.mantissa.shape[1], []
    rows, fresh = [*map(Wide, *vectors)], initial_frame(size, count + 1)
    for i in range(count):
        removed.append((rows[i].rank < ABSENT / 4).all())
        rows[i] = choose(removed[i], Wide.of(FLATTENED * fresh[i + 1]), rows[i])
        sizes = abs(rows[i].at(rows[i].rank.max()))
        is_pivot = (sizes == sizes.max()) & ((sizes == sizes.max()).cumsum() == 1)

        def at_pivot(row: Wide, is_pivot: Array = is_pivot) -> Wide:
            return Wide(*(jnp.where(is_pivot, part, 0.0).sum() for part in row))

        for j in range(i + 1, count):
            taken = rows[i].times(at_pivot(rows[j]).over(at_pivot(rows[i])))
            top = jnp.maximum(rows[j].rank, taken.rank)
            whole = rows[j].at(top)
            rest = whole - taken.at(top)
            rows[j] = Wide(
                jnp.where(is_pivot | (abs(rest) <= _CANCELLED * abs(whole)), 0.0, rest), top
            )
    stacked = jax.tree.map(lambda *parts: jnp.stack(parts), *rows) if rows else vectors
    return stacked, jnp.array(removed, bool).reshape(np.int64(count))
