"""The step alone, in plain JAX, on problems whose every step is known."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxweb as jw
import toys
from jaxweb.engines.integrator import take
from jaxweb.models.structure import ModelStructure
from jaxweb.stepping.coordinates.flow import Arithmetic, Flow
from jaxweb.stepping.dynamics.dynamics import Path, Transition
from jaxweb.stepping.dynamics.kinds import dynamics_of
from jaxweb.stepping.methods.explicit import EXPLICIT_METHODS
from jaxweb.stepping.methods.stiffness import Choice
from jaxweb.stepping.observer import Observer
from jaxweb.stepping.state import BLOCKS, GrowthLog, changed
from jaxweb.stepping.step import Stepper

RATE, BEGIN, END = -0.7, 2.0, 10.0


@dataclass(frozen=True)
class Clock(Observer):
    """Sums the measured time, and the integral of the state over it."""

    name = "clock"

    def start(self, position):
        return np.zeros((len(position), 2))

    def integrands(self, flow, states, rates, weights):
        return states

    def update(self, memory, step):
        gained = jnp.append(step.size, step.transition.integrals[self.name].change)
        return memory + jnp.where(step.counts, gained, 0.0), {}


LINEAR = dynamics_of(toys.linear, ModelStructure(), Arithmetic(), EXPLICIT_METHODS["PD87"], 1)
STEPPER = Stepper(LINEAR, 1, (Clock(),))
STEP = jax.jit(STEPPER.step)


def begun(stepper=STEPPER, start=3.0, **changes):
    settings = stepper.plain_settings(np.array([[RATE]]), np.array([END]))
    settings = changed(settings, begin=np.array([BEGIN]), since=np.array([BEGIN]))
    state, settings = take((stepper.start(np.array([[start]]), settings), settings), 0)
    tight = {"rtol": 1e-11, "atol": 0.0, "peak_share": 1e-14, "pause_at": np.inf}
    tight |= {"pause_after": np.inf} | changes
    return state, changed(settings, **{name: np.float64(x) for name, x in tight.items()})


def with_step_size(state, size):
    proposal = state.dynamics.proposal._replace(size=np.float64(size))
    return state._replace(dynamics=state.dynamics._replace(proposal=proposal))


def until_done(state, settings, step=STEP):
    rows, done = {}, False
    while not done:
        state, done, logs = step(state, settings)
        if logs["growth"].when:
            rows[int(logs["growth"].row)] = logs["growth"].values
    return state, rows


def test_an_accepted_step_moves_the_state_and_its_tangent():
    state, settings = begun()
    first, done, _ = STEP(with_step_size(state, 0.125), settings)
    assert (first.time, first.steps, done) == (0.125, 1, False)
    assert first.position == pytest.approx(3 * np.exp(RATE * 0.125), rel=1e-13)
    assert STEP(first, settings)[0].growth.total == pytest.approx(RATE * 0.125, rel=1e-12)


def test_a_rejected_step_only_shortens_the_next():
    state, settings = begun()
    after = STEP(with_step_size(state, 1.9), settings)[0]
    assert (after.time, after.position, after.steps, after.growth.pending) == (0, 3, 1, 0)
    assert abs(after.tangents.value) == 1
    assert after.dynamics.step_size < 1


def test_the_growth_is_logged_at_each_block_edge():
    end, rows = until_done(*begun())
    assert (end.status, end.time) == (jw.Status.OK, END)
    log, edges = GrowthLog.of(np.array([*rows.values()])), np.linspace(BEGIN, END, BLOCKS + 1)
    assert list(rows) == list(range(BLOCKS + 1))
    np.testing.assert_allclose(log.total[:, 0], RATE * edges, rtol=1e-9)
    np.testing.assert_allclose(log.area[1:, 0], np.diff(RATE * edges**2 / 2), rtol=1e-9)
    assert end.growth.weighted[0] / end.growth.window == pytest.approx(RATE, rel=1e-9)


def test_an_observer_sees_the_measured_time_once():
    end, _ = until_done(*begun())
    integral = 3 * (np.exp(RATE * END) - np.exp(RATE * BEGIN)) / RATE
    np.testing.assert_allclose(end.memories["clock"], [END - BEGIN, integral], rtol=1e-9)


@pytest.mark.parametrize("pause", [{"pause_at": 5}, {"pause_after": 4.2}])
def test_a_pause_changes_no_step(pause):
    (state, settings), whole = begun(), until_done(*begun())[0]
    paused, _ = until_done(state, begun(**pause)[1])
    assert paused.status == jw.Status.UNFINISHED
    assert paused.steps == 5 if "pause_at" in pause else 4.2 < paused.time <= 4.5
    assert jax.tree.all(jax.tree.map(np.array_equal, until_done(paused, settings)[0], whole))


class Stateless(NamedTuple):
    choice: Choice


@dataclass(frozen=True)
class LogisticMap:
    """A further kind of dynamics, which knows nothing of solvers."""

    flow: Flow
    jumps, factors_tangents, ring = False, False, None

    def start(self, position, settings, peak):
        return Stateless(Choice.of(np.zeros(len(position))))

    def advance(self, state, normalisation, settings, request):
        x, going = state.position, state.edge <= BLOCKS
        following, slope = jax.jvp(lambda x: 3.2 * x * (1 - x), (x,), (state.tangents.value[0],))
        return Transition(
            accepted=going,
            status=jnp.where(going, float(jw.Status.UNFINISHED), float(jw.Status.OK)),
            time=state.time + 1,
            position=following,
            tangents=state.tangents._replace(value=slope[None]),
            state=state.dynamics,
            rates=following - x,
            offset=Path(following - x, jnp.zeros((0, 1)), following > x),
            integrals={},
            inflow_jumps=jnp.zeros(1, bool),
        )


def test_a_map_fits_the_same_step():
    stepper = Stepper(LogisticMap(LINEAR.flow), 1)
    state, settings = begun(stepper, 0.3, begin=64, since=64, end=96)
    _, rows = until_done(state, settings, jax.jit(stepper.step))
    multiplier = 4 + 2 * 3.2 - 3.2**2  # of the cycle of period 2
    assert (rows[BLOCKS][0] - rows[0][0]) / 32 == pytest.approx(np.log(multiplier) / 2, rel=1e-9)
