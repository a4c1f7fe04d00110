"""What a trajectory carries from step to step, and what stays fixed. Every value is a float64.

In a step each field is one point's JAX array. On the host it is a NumPy array, points first.
"""

from typing import Any, NamedTuple, Protocol, Self, TypeVar

import jax.numpy as jnp
from jax import Array

from jaxweb.stepping.methods.stiffness import Choice
from jaxweb.stepping.tangents import Tangents

BLOCKS = 16  # the measured time is cut into this many equal parts, and steps land on their edges

Record = TypeVar("Record", bound=NamedTuple)


class Scales(NamedTuple):
    """Each state's first size and its weight in the section, and which groups are closed."""

    sizes: Array
    weights: Array
    closed: Array


class Settings(NamedTuple):
    """What stays the same throughout a run. Measures cover the time from `begin` to `end`.

    A state's absolute tolerance is `atol` plus the share `peak_share` of its peak so far.
    """

    begin: Array
    end: Array
    since: Array  # where the window of the weighted averages begins
    rtol: Array
    atol: Array
    peak_share: Array
    max_step: Array
    pause_at: Array  # a number of steps, after which the run stops and can be resumed
    pause_after: Array  # a time, likewise. A pause changes no step.
    budget: Array  # of steps
    switch_steps: Array  # a point changes solver only with so many steps ahead; inf for never
    forcing_period: Array  # NaN without one
    scales: Scales
    edges: Array  # the block edges one by one, or none if they are evenly spaced
    directions: Array  # each sensitivity's change in the flow's varied parameters
    path: Array  # the `PathSettings` of a run with noise, or a history to resume: see `Ring`
    params: Array  # last, so that the monitor need not know their number

    def edge_time(self, edge: Array) -> Array:
        if self.edges.size:
            time = self.edges[0]
            for number in range(1, BLOCKS + 1):
                time = jnp.where(edge >= number, self.edges[number], time)
            return time
        block = (self.end - self.begin) / BLOCKS
        return jnp.where(edge < BLOCKS, self.begin + edge * block, self.end)


class Growth(NamedTuple):
    """Each tangent's summed log growth, and the time integral of that sum over this block."""

    total: Array
    area: Array
    weighted: Array  # the growth under each of `averages.weights`
    window: Array  # the time under the first of them
    pending: Array  # the time since the tangents were last normalised
    factored: Array  # the growth in that time which they do not show, if the dynamics has any


class GrowthLog(NamedTuple):
    """The log "growth": at each block edge, the tangents' growth and its area in the last block."""

    total: Array
    area: Array

    @classmethod
    def of(cls, rows: Array) -> Self:
        return cls(*jnp.split(rows, 2, axis=-1))

    def rows(self) -> Array:
        return jnp.concatenate(self, axis=-1)

    def joined_to(self, earlier: Self) -> "GrowthLog":
        """For one block in place of two."""
        return GrowthLog(self.total, earlier.area + self.area)


class DynamicsState(Protocol):
    """A pytree that one kind of dynamics keeps to itself. This is all that others may ask of it."""

    @property
    def peak(self) -> Array:
        """The greatest size so far of each state that is not positive."""

    @property
    def step_size(self) -> Array:
        """Of the next step."""

    @property
    def knot(self) -> Array:
        """The next time at which the model changes its formula, or inf."""

    @property
    def choice(self) -> Choice:
        """Between the explicit and the stiff solver."""

    def removed_tangents(self, since: Array) -> Array | None:
        """Which tangents have been mapped to 0 since this time. None if no tangent can be."""


class State(NamedTuple):
    status: Array
    time: Array
    position: Array
    steps: Array
    edge: Array  # the next block edge to reach
    tangents: Tangents
    growth: Growth
    memories: dict[str, Any]  # each observer's own pytree, by its name
    dynamics: DynamicsState


def changed(record: Record, **fields: object) -> Record:
    """As `_replace`, where a number or a NumPy array may stand for a JAX array."""
    return record._replace(**fields)
