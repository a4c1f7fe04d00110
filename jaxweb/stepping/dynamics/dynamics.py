"""What a kind of dynamics is given in a step, and what it must offer."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.stepping.coordinates.flow import Flow
from jaxweb.stepping.history.rows import Ring
from jaxweb.stepping.noise.crossings import Diffusion
from jaxweb.stepping.state import DynamicsState, Settings, State
from jaxweb.stepping.status import Status
from jaxweb.stepping.tangents import Normalisation, Tangents

SLACK = 1e-6  # a map's time may be rounded by so much
_FAR = 100.0


def whole_time(time: Array) -> Array:
    """How many times a map has been applied."""
    return jnp.floor(time + SLACK)


def fault_of(flow: Flow, position: Array, tangents: Tangents, negative: Array) -> Array:
    """The status after a step that cannot be tried again."""
    largest = flow.arithmetic.largest
    sizes = jnp.where(flow.positive, position - math.log(largest), abs(position) - largest)
    faults = {
        Status.NAN: ~((position == position).all() & (abs(tangents.value) < jnp.inf).all()),
        Status.BLOW_UP: (sizes > 0).any(),
        Status.NEGATIVE: negative,
    }
    status = jnp.asarray(float(Status.UNFINISHED))
    for fault, holds in faults.items():
        status = jnp.where(holds, float(fault), status)
    return status


def stalled(flow: Flow, state: State, settings: Settings) -> Array:
    """The status of a run that needs ever shorter steps. Far beyond its start, it has blown up."""
    far = (abs(flow.states(state.position)) > _FAR * settings.scales.sizes).any()
    return jnp.where(far, float(Status.BLOW_UP), float(Status.STEP_TOO_SMALL))


class Path(NamedTuple):
    """How some quantities move within a step.

    At the fraction s of the step they have changed by the sum of curve[j] * s**(j + 1). The curve
    has no rows unless it was asked for.
    """

    change: Array
    curve: Array
    rising: Array  # at the end

    @classmethod
    def held(cls, change: Array) -> "Path":
        """At an even pace."""
        return cls(change, change[None], change > 0)

    def columns(self, part: slice) -> "Path":
        return Path(self.change[part], self.curve[:, part], self.rising[part])


class Jump(NamedTuple):
    """A transition that takes no time, as a reset does."""

    happens: Array
    leap: Array  # the change in the position; for a species that stays absent, in its level
    just_happened: Array  # whether this step starts where a jump ended


class Transition(NamedTuple):
    """One trial step. Its `time` and `position` are those of its end, and valid if `accepted`.

    A map's position stays as it is within a step, and makes a `leap` at the end. That counts an
    angle's whole turns, and for an absent species it is the growth that the species would have had.
    A step with noise has a `leap` too, and a `diffusion` for what may lie between its ends.
    """

    accepted: Array
    status: Array
    time: Array
    position: Array
    tangents: Tangents  # to go on with, whether or not it is accepted
    state: DynamicsState  # likewise
    rates: Array  # of the position, at the start
    offset: Path  # of the position: see `coordinates.flow`
    integrals: Mapping[str, Path]
    inflow_jumps: Array  # the states that an inflow takes to `position` at once, in place of a step
    jump: Jump | None = None  # None where the dynamics never jumps
    leap: Array | None = None
    factored: Array | None = None  # the logarithms of factors that were taken out of the tangents
    diffusion: Diffusion | None = None
    history: tuple[Array, Array] | None = None  # the number and the values of the ring's next row


class Request(NamedTuple):
    """What the observers need of a step: integrals of these functions of (states, rates, section
    weights), and whether they look between its ends.
    """

    integrands: Mapping[str, Callable[[Array, Array, Array], Array]]
    dense: bool
    recall: Callable[[Array], Array]  # gives a row of the ring, if the dynamics has one


class Dynamics(Protocol):
    @property
    def flow(self) -> Flow:
        """The model, and the coordinates of its position."""

    @property
    def jumps(self) -> bool:
        """Whether its transitions have a `jump`."""

    @property
    def factors_tangents(self) -> bool:
        """Whether its transitions have `factored`."""

    @property
    def ring(self) -> Ring | None:
        """That holds its history. With one, the dynamics itself keeps the tangents orthonormal."""

    def start(self, position: Floats, settings: Settings, peak: Floats | None) -> DynamicsState:
        """On the host, for many points. `peak` has the states' greatest sizes in an earlier run."""

    def advance(
        self, state: State, normalisation: Normalisation, settings: Settings, request: Request
    ) -> Transition:
        """Tries one step, which ends at block edge `state.edge` at the latest.

        It is pure JAX for one point, with no branches. Past the last edge it gives `Status.OK`.
        """
