"""Maps: the state is held from each whole time to the next, where the map is applied.

Time itself runs on evenly, so that a block edge or the end of a check may fall anywhere.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.stepping.coordinates.flow import Flow, to_states
from jaxweb.stepping.dynamics import iteration
from jaxweb.stepping.dynamics.dynamics import SLACK, Path, Request, Transition, fault_of, whole_time
from jaxweb.stepping.dynamics.iteration import Function, Iterated
from jaxweb.stepping.dynamics.sde_model import NoisyModel
from jaxweb.stepping.methods.stiffness import Choice
from jaxweb.stepping.noise.draws import Address, PathSettings, Purpose, normals
from jaxweb.stepping.state import BLOCKS, Settings, State
from jaxweb.stepping.status import Status
from jaxweb.stepping.tangents import Normalisation
from jaxweb.stepping.trees import choose

_LONGEST_STRIDE, _STRIDE_NUMBERS = 16, 128  # iterations in a step, and states and tangents in all
_COLLAPSE_GROWTH = 20.0  # of a tangent, in the logarithm, while the run repeats exactly
_SHORTEST_WATCH, _WATCHED_SHARE = 32, 1 / 8


class Repeat(NamedTuple):
    """Brent's search for an exact cycle: a past position, and the first tangent's growth since.

    It is `excused` if the run began on a subspace that it cannot leave, or on that cycle itself.
    """

    position: Array
    until: Array
    growth: Array
    excused: Array


class MapState(NamedTuple):
    """A `DynamicsState`."""

    peak: Array
    choice: Choice
    removed: Array  # when each tangent was last mapped to 0
    repeat: Repeat
    colours: Array  # the values of any coloured noise

    @property
    def step_size(self) -> Array:
        return 1 + 0 * self.repeat.until

    @property
    def knot(self) -> Array:
        return np.inf + self.repeat.until

    def removed_tangents(self, since: Array) -> Array:
        return self.removed >= since


@dataclass(frozen=True, eq=False)
class Map:
    """A `Dynamics`. The flow's `rates` give the next states, as the model's own `function` does."""

    flow: Flow
    function: Function
    exponents: int
    noisy: NoisyModel | None = None
    jumps, factors_tangents, ring = False, True, None

    def start(self, position: Floats, settings: Settings, peak: Floats | None) -> MapState:
        flow, zeros = self.flow, np.zeros(len(position))
        states = to_states(flow.positive, position)
        peak = np.abs(states) if peak is None else peak
        ordered = np.sort(np.abs(np.pad(states, ((0, 0), (1, 0)))), axis=1)
        symmetric = (np.diff(ordered, axis=1) == 0).any(axis=1) & (np.exp(position) > 0).all(axis=1)
        excused = symmetric | np.isneginf(position).any(axis=1)
        repeat = Repeat._make([position, zeros - 1, zeros, 1.0 * excused])
        never = np.full((len(zeros), self.exponents), -np.inf)
        colours = self.noisy.first_colours(settings) if self.noisy else never[:, :0]
        return MapState._make([peak[:, ~flow.positive], Choice.of(zeros), never, repeat, colours])

    def advance(
        self, state: State, normalisation: Normalisation, settings: Settings, request: Request
    ) -> Transition:
        before, flow = state.dynamics, self.flow
        assert isinstance(before, MapState)
        target, now = settings.edge_time(state.edge), whole_time(state.time)
        due, finished = whole_time(target) - now, state.edge > BLOCKS
        driven, colours = self._with_noise(before, now, settings)
        end = self._iterated(state, now, due, driven, request)
        iterates = (due >= 1) & ~finished
        repeat, collapsed = _watched(before.repeat, end, now, normalisation.log_growth, iterates)
        status = fault_of(flow, end.position, end.tangents, end.negative)
        collapsed &= (status == Status.UNFINISHED) & (self.noisy is None)
        status = jnp.where(collapsed, float(Status.COLLAPSED), status)
        status = jnp.where(iterates, status, float(Status.UNFINISHED))
        status = jnp.where(finished, float(Status.OK), status)
        iterates &= status == Status.UNFINISHED
        time = jnp.where(
            iterates & (now + end.iterations < target - SLACK), now + end.iterations, target
        )
        position, tangents = choose(
            iterates, (end.position, end.tangents), (state.position, state.tangents)
        )
        plain = np.flatnonzero(~flow.positive)
        after = before._replace(
            peak=jnp.maximum(before.peak, abs(position[plain])),
            removed=jnp.where(iterates & end.removed, now, before.removed),
            repeat=before.repeat if self.noisy else repeat,
            colours=jnp.where(iterates, colours, before.colours),
        )
        states, zeros = flow.states(state.position), jnp.zeros(len(position))
        integrals = {
            name: Path.held((time - state.time) * integrand(states, zeros, settings.scales.weights))
            for name, integrand in request.integrands.items()
        }
        fed = np.isin(np.arange(len(position)), flow.structure.fed)
        return Transition(
            accepted=status == Status.UNFINISHED,
            status=status,
            time=time,
            position=position,
            tangents=tangents,
            state=after,
            rates=zeros,
            offset=Path.held(zeros),
            integrals=integrals,
            inflow_jumps=fed & (state.position == -jnp.inf) & (position > -jnp.inf),
            leap=jnp.where(iterates, self._turned(end.leap), 0.0),
            factored=jnp.where(iterates, end.factored, 0.0),
        )

    def _iterated(
        self, state: State, now: Array, due: Array, settings: Settings, request: Request
    ) -> Iterated:
        """An observer sees each iteration. With none, several share a step's other work."""
        flow, at = self.flow, (state.position, state.tangents, now, settings)
        if flow.positive.any():
            return iteration.in_wide_floats(flow, self.function, *at, exponents=self.exponents)
        room = max(_STRIDE_NUMBERS // (state.position.size + state.tangents.value.size), 1)
        stride = (
            1
            if request.integrands or self.noisy
            else min(2 ** int(math.log2(room)), _LONGEST_STRIDE)
        )
        return iteration.in_floats(flow, *at, exponents=self.exponents, most=due, stride=stride)

    def _turned(self, leap: Array) -> Array:
        """An angle that the model itself reduces to one turn is taken to move forward."""
        if not (reduced := np.isin(np.arange(len(leap)), self.flow.structure.reduced)).any():
            return leap
        periods = np.where(reduced, self.flow.periods, 1.0)
        return jnp.where(reduced, leap - periods * jnp.floor(leap / periods + 1e-9), leap)

    def _with_noise(
        self, before: MapState, now: Array, settings: Settings
    ) -> tuple[Settings, Array]:
        """This iteration's noise among the parameters, and the next one's colours."""
        if (noisy := self.noisy) is None:
            return settings, before.colours
        drawn = normals(PathSettings(*settings.path), Address(now), Purpose.PATH, noisy.sources)
        inputs = noisy.inputs(settings.params, before.colours, drawn[: noisy.whites])
        kept = jnp.exp(-1 / noisy.correlation_times(settings.params))
        colours = kept * before.colours + jnp.sqrt(1 - kept**2) * drawn[noisy.whites :]
        return settings._replace(params=inputs), colours


def _watched(
    last: Repeat, end: Iterated, now: Array, log_growth: Array, iterates: Array
) -> tuple[Repeat, Array]:
    """With whether the run has landed exactly on a cycle that repels, as only rounding makes it.

    The first watch is of the start itself, and is marked by a negative `until`.
    """
    if not len(log_growth):
        return last, jnp.zeros((), bool)
    first, growth = last.until < 0, last.growth + log_growth[0]
    until = jnp.where(last.until == -1, -(now + _SHORTEST_WATCH), last.until)
    repeats = iterates & (end.position == last.position).all()
    excused = jnp.where(repeats & first, 1.0, last.excused)
    later = now + jnp.maximum(_SHORTEST_WATCH, _WATCHED_SHARE * now)
    renews = iterates & (now >= abs(until)) & ~(repeats & (growth > 0))
    kept, renewed = (last.position, until, growth), (end.position, later, 0.0)
    collapsed = repeats & (growth > _COLLAPSE_GROWTH) & (excused == 0)
    return Repeat._make([*choose(renews, renewed, kept), excused]), collapsed
