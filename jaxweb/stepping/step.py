"""One step of one trajectory, with its tangents and observers.

`start` works on NumPy arrays of many points. `step` is pure JAX for one point, has no branches,
and is repeated by an engine until it says that it is done.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxweb.arrays import Floats
from jaxweb.errors import InputError
from jaxweb.models.tracing import explained
from jaxweb.stepping import averages
from jaxweb.stepping.coordinates.flow import Flow
from jaxweb.stepping.dynamics.dynamics import Dynamics, Request
from jaxweb.stepping.history.rows import LOG
from jaxweb.stepping.noise.draws import PathSettings
from jaxweb.stepping.observer import Log, Logs, Observer, StepRecord, tangent_count
from jaxweb.stepping.state import BLOCKS, Growth, GrowthLog, Scales, Settings, State
from jaxweb.stepping.status import Status
from jaxweb.stepping.tangents import initial_tangents, renormalise
from jaxweb.stepping.trees import choose


@dataclass(frozen=True, eq=False)
class Stepper:
    dynamics: Dynamics
    exponents: int
    observers: tuple[Observer, ...] = ()

    @property
    def flow(self) -> Flow:
        return self.dynamics.flow

    def log_rows(self) -> dict[str, int]:
        rows = {"growth": BLOCKS + 1}
        for observer in self.observers:
            rows |= observer.log_rows()
        return rows | ({LOG: ring.rows} if (ring := self.dynamics.ring) else {})

    def plain_settings(self, params: Floats, end: Floats) -> Settings:
        """Loose ones in the model's own units, to try the step with."""
        ones, each = np.ones(len(end)), np.ones((len(end), len(self.flow.positive)))
        scales = Scales._make([each, each, np.ones((len(end), len(self.flow.structure.closed)))])
        tolerances, never = (1e-5 * ones, 1e-7 * ones, 1e-9 * ones), np.inf * ones
        times, limits = (0 * ones, end, 0 * ones), (end, never, end, never, never)
        edges = end[:, None] * np.linspace(
            0, 1, (BLOCKS + 1) * any(o.timed for o in self.observers)
        )
        directions = np.ones((len(end), max(self.flow.sensitivities - 1, 0), len(self.flow.varied)))
        path = np.ones((len(end), len(PathSettings._fields) * bool(self.flow.structure.noise)))
        path = np.zeros((len(end), ring.path_size)) if (ring := self.dynamics.ring) else path
        arrays = scales, edges, directions, path, params
        return Settings._make([*times, *tolerances, *limits, np.nan * ones, *arrays])

    def start(
        self,
        position: Floats,
        settings: Settings,
        time: Floats | float = 0.0,
        peak: Floats | None = None,
    ) -> State:
        """`peak` has the states' greatest sizes in a run that this one continues."""
        zeros, sums = np.zeros(len(position)), np.zeros((len(position), self.exponents))
        vectors = tangent_count(self.exponents, self.observers) + self.flow.sensitivities
        weighted = np.stack([sums] * averages.WEIGHTS, axis=1)
        factored = sums[:, : self.exponents * self.dynamics.factors_tangents]
        return State._make(
            [
                *(zeros + Status.UNFINISHED, zeros + time, position, zeros, zeros),
                initial_tangents(self.flow.positive, position, vectors),
                Growth._make([sums, sums, weighted, zeros, zeros, factored]),
                {
                    o.name: (o.start if peak is None else o.continued)(position)
                    for o in self.observers
                },
                self.dynamics.start(position, settings, peak),
            ]
        )

    def step(
        self, state: State, settings: Settings, recall: Callable[[Array], Array] = jnp.asarray
    ) -> tuple[State, Array, Logs]:
        """The next state, whether the run has ended or pauses, and what goes to its logs.

        At the end of a run, a last call only renormalises. `recall` reads a row of the history.
        """
        tangents, normalisation = renormalise(
            state.tangents,
            self.flow,
            state.position,
            self.exponents,
            apart=bool(self.dynamics.ring),
        )
        if state.growth.factored.size:
            log_growth = normalisation.log_growth + state.growth.factored
            normalisation = normalisation._replace(log_growth=log_growth)
        growth = self._grown(state, normalisation.log_growth, settings)
        at_edge = self._has_reached_edge(state, settings)
        logs = {"growth": Log(at_edge, state.edge, GrowthLog(growth.total, growth.area).rows())}
        state = state._replace(tangents=tangents, growth=growth, edge=state.edge + at_edge)

        limited = self._limited(state, settings)
        transition = self.dynamics.advance(state, normalisation, limited, self._request(recall))

        record, memories = self._resolved(
            StepRecord(self.flow, settings, state, at_edge, transition)
        )
        for observer in self.observers:
            memories[observer.name], written = _updated(observer, memories[observer.name], record)
            logs |= written

        if transition.history:
            logs[LOG] = Log(record.transition.accepted, *transition.history)

        following = self._stopped(self._after(record)._replace(memories=memories))
        due = (following.steps >= settings.pause_at) | (following.time > settings.pause_after)
        pauses = due & (following.time < settings.end)  # at its end it has a last call to make
        pauses |= following.dynamics.choice.stiff != state.dynamics.choice.stiff
        return following, (following.status != Status.UNFINISHED) | pauses, logs

    def _limited(self, state: State, settings: Settings) -> Settings:
        for observer in (each for each in self.observers if each.limits_steps):
            longest = observer.step_limit(state.memories[observer.name])
            settings = settings._replace(max_step=jnp.minimum(settings.max_step, longest))
        return settings

    def _resolved(self, record: StepRecord) -> tuple[StepRecord, dict[str, object]]:
        """The step, rejected if it is too long for an observer, and the observers' new limits."""
        state, transition, memories = record.start, record.transition, dict(record.start.memories)
        too_long = []
        for observer in (each for each in self.observers if each.limits_steps):
            memories[observer.name], refused = observer.judge_step(memories[observer.name], record)
            too_long.append(refused)
        if not too_long:
            return record, memories
        rejected = jnp.stack(too_long).any()
        kept = choose(
            rejected, (state.tangents, state.dynamics), (transition.tangents, transition.state)
        )
        transition = transition._replace(
            accepted=transition.accepted & ~rejected, tangents=kept[0], state=kept[1]
        )
        if transition.factored is not None:
            transition = transition._replace(factored=jnp.where(rejected, 0.0, transition.factored))
        return record._replace(transition=transition), memories

    def _stopped(self, state: State) -> State:
        for observer in self.observers:
            if (ends := observer.ends_run(state.memories[observer.name])) is not False:
                state = state._replace(status=jnp.where(ends, float(Status.STOPPED), state.status))
        return state

    def _request(self, recall: Callable[[Array], Array]) -> Request:
        integrands = {each.name: partial(each.integrands, self.flow) for each in self.observers}
        return Request(integrands, any(observer.dense for observer in self.observers), recall)

    def _grown(self, state: State, log_growth: Array, settings: Settings) -> Growth:
        """With the growth of the last step, which is known once the tangents are renormalised."""
        growth, arithmetic = state.growth, self.flow.arithmetic
        total = growth.total + log_growth
        middle = arithmetic.to_stage_precision(total) - log_growth / 2
        weights = averages.weights(state.time, -growth.pending / 2, settings, arithmetic)
        return growth._replace(
            total=total,
            area=growth.area + middle * growth.pending,
            weighted=growth.weighted + weights[:, None] * log_growth,
            window=growth.window + weights[0] * growth.pending * bool(self.exponents),
        )

    def _has_reached_edge(self, state: State, settings: Settings) -> Array:
        """XLA may compute an edge's time twice: with and without a fused multiply-add."""
        rounded, tick = self.flow.arithmetic.to_stage_precision, self.flow.arithmetic.tick
        rounding = jnp.where(state.edge < BLOCKS, 2 * tick * rounded(state.time), 0.0)
        edge = jnp.rint(state.edge)  # float32 keeps all the digits of a product with a whole number
        return rounded(settings.edge_time(edge) - state.time) <= rounding

    def _after(self, record: StepRecord) -> State:
        """In float32 only the time, the position and the running totals keep twice the digits."""
        state, transition, narrow = record.start, record.transition, self.flow.arithmetic.narrow
        moves = transition.accepted | transition.inflow_jumps
        factored = state.growth.factored if transition.factored is None else transition.factored
        return state._replace(
            status=narrow(transition.status),
            time=jnp.where(transition.accepted, transition.time, state.time),
            position=jnp.where(moves, transition.position, state.position),
            steps=state.steps + (state.edge <= BLOCKS),
            edge=narrow(state.edge),
            tangents=jax.tree.map(narrow, transition.tangents),
            growth=state.growth._replace(
                area=jnp.where(record.at_edge, 0.0, state.growth.area),
                factored=factored,
                pending=narrow(jnp.where(transition.accepted, record.size, 0.0)),
            ),
            dynamics=transition.state,
        )


def _updated(observer: Observer, memory: object, record: StepRecord) -> tuple[object, Logs]:
    """An observer may be a user's own, whose mistakes need explaining."""
    with explained(f"The update of the measure {observer.name}"):
        following, logs = observer.update(memory, record)
    before, after = (jax.tree.map(np.shape, each) for each in (memory, following))
    if before != after:
        raise InputError(
            f"The memory of the measure {observer.name} has the shape {before} for each point, but "
            f"its update gives {after}."
        )
    return following, logs
