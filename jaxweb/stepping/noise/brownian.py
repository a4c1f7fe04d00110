"""One Brownian path for every step size: a virtual Brownian tree over base intervals.

Each base interval has its own increment and space-time Lévy area. A shorter step takes a half of
it, a half of that and so on, each drawn given the whole (Jelinčič, Foster and Kidger 2024). So runs
with other steps see the same path. A block edge within a piece *cuts* it in the same way.

A call of the step draws once. One that only halves a piece takes no time.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.stepping.noise.draws import Address, PathSettings, Purpose, normals
from jaxweb.stepping.trees import choose

DEEPEST = 2.0**-30  # of a base interval, as a node's number must fit in a word
_ROUNDING = 2.0**-49
_BEFORE_A_CUT = 2.0**19  # in an address, so that the two sides of a cut differ


class Piece(NamedTuple):
    """`area` is the mean of the path's Brownian bridge over the piece. A length of 0 means none."""

    begin: Array
    length: Array
    address: Address
    increment: Array
    area: Array

    @classmethod
    def none(cls, points: int, sources: int) -> "Piece":
        one, each = np.zeros(points), np.zeros((points, sources))
        return cls._make([one, one, Address(one, one, one), each, each])


class Tree(NamedTuple):
    """The piece that holds the present time, and the one after it, as far as they are known.

    `finest` is the length of the last whole piece that a step went into.
    """

    held: Piece
    spare: Piece
    finest: Array

    @classmethod
    def start(cls, points: int, sources: int) -> "Tree":
        none = Piece.none(points, sources)
        return cls._make([none, none, np.full(points, np.inf)])

    def passed(self) -> "Tree":
        """After a step over the held piece."""
        return Tree(self.spare, self.spare._replace(length=jnp.zeros(())), self.entered())

    def entered(self) -> Array:
        """`finest`, once a step has gone into the held piece."""
        return jnp.where(self.held.address.cuts > 0, self.finest, self.held.length)

    def interrupted(self, time: Array) -> "Tree":
        """After a part of it. Its rest must then be `redrawn`, as the path has been looked into."""
        held = self.held
        address = held.address._replace(cuts=held.address.cuts + 1)
        rest = held._replace(begin=time, length=held.begin + held.length - time, address=address)
        return Tree(rest, self.spare, self.entered())


def rounding(time: Array, path: PathSettings) -> Array:
    return _ROUNDING * (abs(time) + path.base_step)


def refined(
    tree: Tree, path: PathSettings, time: Array, longest: Array, edge: Array, redrawn: Array | bool
) -> tuple[Tree, Array]:
    """The tree after one draw, and whether its held piece can now be stepped over."""
    held, slack = tree.held, rounding(time, path)

    def needs(piece: Piece) -> tuple[Array, Array]:
        """To be halved, and where to be cut."""
        behind = piece.begin < time - slack
        too_long = (piece.length > longest) | (behind & (piece.length > tree.finest))
        cut = jnp.where(behind, time, edge)
        inside = behind | (edge < piece.begin + piece.length - slack)
        return too_long & (piece.address.cuts == 0), jnp.where(inside, cut, jnp.inf)

    halved, cut = needs(held)
    is_new = held.length <= 0
    interval = jnp.floor((time + slack) / path.base_step)
    address = choose(is_new, Address(interval), held.address)
    # A cut and a halving of one piece use the same numbers, so a near cut has a near path.
    drawn = normals(path, address, Purpose.PATH, 2 * len(held.increment))
    first, second = drawn[::2], drawn[1::2]

    begin, length = choose(is_new, (interval * path.base_step, path.base_step), held[:2])
    root = jnp.sqrt(length)
    address = address._replace(
        node=jnp.where(is_new, 1.0, address.node), cuts=address.cuts + redrawn
    )
    whole = Piece(begin, length, address, root * first, root / math.sqrt(12) * second)
    share = jnp.where(halved, 0.5, (cut - held.begin) / held.length)
    left, right = _parted(held, share, halved, first, second)
    splits, skips = halved | (cut < jnp.inf), right.begin <= time + slack
    parted = choose(skips, (right, right._replace(length=jnp.zeros(()))), (left, right))
    kept = choose(splits, parted, (held, tree.spare))
    finest = jnp.where(splits & ~(halved | is_new), tree.entered(), tree.finest)
    held, spare = choose(is_new | redrawn, (whole, tree.spare), kept)
    halved, cut = needs(held)
    return Tree(held, spare, finest), ~halved & (cut == jnp.inf)


def _parted(
    piece: Piece, share: Array, halved: Array, first: Array, second: Array
) -> tuple[Piece, Piece]:
    rest = 1 - share
    spread, cubes = jnp.sqrt(share * rest * piece.length), share**3 + rest**3
    scale = spread / jnp.sqrt(cubes)
    increment = share * (piece.increment + 6 * rest * piece.area) + scale * cubes * first
    common, own = piece.area - scale / 2 * first, scale / math.sqrt(12) * second
    interval, node, cuts = piece.address
    left, right = (
        Address(
            interval, jnp.where(halved, 2 * node + i, node), jnp.where(halved, 0.0, cuts + more)
        )
        for i, more in enumerate((_BEFORE_A_CUT, 1))
    )
    length = share * piece.length
    return (
        Piece(piece.begin, length, left, increment, share**2 * common + rest * own),
        Piece(
            piece.begin + length,
            piece.length - length,
            right,
            piece.increment - increment,
            rest**2 * common - share * own,
        ),
    )
