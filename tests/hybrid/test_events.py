"""Events, against exact solutions and SciPy."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import jaxweb as jw
from toys import names

fire = jw.Event(when=lambda t, y, p: y[0] - 1, then=lambda t, y, p: y.at[0].set(p.reset))
cell = jw.model(states={"v": 0.0}, params={"I": 2.0, "reset": 0.0}, events=[fire], duration=200)(
    lambda t, y, p: p.I - y
)
bounce = jw.Event(lambda t, y, p: y[0], lambda t, y, p: y.at[1].multiply(-p.e), direction=-1)
ball = jw.model(states={"h": 1.0, "v": 0.0}, params={"e": 0.8}, events=[bounce])(
    lambda t, y, p: jnp.array([y[1], -2.0])
)
cull = jw.Event(every="T", then=lambda t, y, p: y * (1 - p.h))
pulsed = jw.model(states={"N": 0.5}, params={"h": 0.5, "T": 2.0}, positive=True, events=[cull])(
    lambda t, y, p: y * (1 - y)
)


@given(drive=st.floats(1.05, 20), reset=st.floats(-2, 0.9))
def test_a_leaky_integrate_and_fire_cell(drive, reset):
    scan = jw.scan(cell, {"I": [drive, 0.5]}, params={"reset": reset}, transient=50)
    assert names(scan.regime) == ["periodic", "equilibrium"]
    assert scan.period[0] == pytest.approx(np.log((drive - reset) / (drive - 1)), rel=1e-7)
    np.testing.assert_allclose(scan.lyapunov[:, 0], [0, -1], atol=1e-5)


@pytest.mark.parametrize("engine", ["cpu", "diffrax", "cuda"])
@pytest.mark.slow
def test_a_pulsed_logistic_survives_or_dies_out(engine, driver):
    measures = ["floquet", "lyapunov", "statistics", "spikes"]
    scan = jw.scan(pulsed, {"h": [0.5, 0.9]}, measure=measures, engine=engine, duration=200)
    alive, dying = scan.isel(h=0), scan.isel(h=1)
    assert (names(alive.regime), alive.period, alive.spikes) == (["periodic"], 2, 1)
    exponent = -1 - np.log(0.5) / 2
    np.testing.assert_allclose([alive.lyapunov[0], alive.floquet[0]], exponent, rtol=1e-6)
    peak = (0.5 * np.e**2 - 1) / (0.5 * (np.e**2 - 1))
    found = [alive.final, alive.state_max, alive.state_min, alive.state_mean]
    np.testing.assert_allclose(np.ravel(found), [peak, peak, peak / 2, -exponent], rtol=1e-6)
    assert (alive.survives, dying.survives) == (True, False)
    assert names(dying.regime) != ["undecided"]
    assert dying.lyapunov.item() == pytest.approx(1 + np.log(0.1) / 2, rel=1e-6)
    assert dying.growth_rate.item() == pytest.approx(1 + np.log(0.1) / 2, abs=1e-3)


def test_a_release_brings_back_an_absent_species():
    release = jw.Event(every=1, then=lambda t, y, p: y + 2)
    model = jw.model(states={"N": 0.0}, positive=True, events=[release])(lambda t, y, p: -y)
    scan = jw.scan(model, transient=50, duration=50)
    assert (names(scan.regime), scan.survives) == (["periodic"], True)
    assert scan.final.item() == pytest.approx(2 / (np.e - 1), rel=1e-7)
    assert scan.lyapunov.item() == pytest.approx(-1, rel=1e-6)


@pytest.mark.parametrize("e", [0, 0.3, 0.8, 0.98])
def test_a_ball_comes_to_rest_at_its_exact_time(e):
    scan = jw.scan(ball, params={"e": e})
    assert names(scan.status) == ["pile_up"]
    assert scan.end_time == pytest.approx((1 + e) / (1 - e), rel=1e-5)


def test_a_ball_follows_its_parabolas():
    path = jw.simulate(ball, 4, times=[0.5, 1, 1.8, 2.6 + 0.64])
    np.testing.assert_allclose(
        path.state, [[0.75, -1], [0, -2], [0.64, 0], [0.64**2, 0]], atol=1e-9
    )
    scan = jw.scan(ball, params={"e": 1}, transient=0, duration=200)
    assert scan.period == pytest.approx(2, rel=1e-8)


def test_a_graze_within_one_step_is_seen():
    count = jw.Event(lambda t, y, p: y[0] - 0.999, lambda t, y, p: y.at[2].add(1))
    model = jw.model(states={"x": 0.0, "v": 1.0, "n": 0.0}, events=[count])(
        lambda t, y, p: jnp.array([y[1], -y[0], 0])
    )
    assert jw.scan(model, measure=[], transient=0, duration=100 * np.pi).final[2] == 50


def test_a_kick_that_crosses_another_threshold_fires_it():
    def spike(i):
        return jw.Event(lambda t, y, p: y[i] - 1, lambda t, y, p: (y + 0.3).at[i].set(0))

    pair = jw.model(states={"a": 0.9, "b": 0.8}, events=[spike(0), spike(1)])(lambda t, y, p: 2 - y)
    path = jw.simulate(pair, 20)
    assert path.state.max() <= 1 + 1e-9


def _izhikevich(t, y, d=None):
    return [0.04 * y[0] ** 2 + 5 * y[0] + 140 - y[1] - 99, 0.2 * (2 * y[0] - y[1])]


def _from_a_twin(spikes):
    """The slope of the map from one reset to the next, by differences, with no saltation."""

    def peak(t, y):
        return y[0] - 30

    def following(u):
        run = solve_ivp(
            _izhikevich, (0, 1e3), [-56, u], "DOP853", events=peak, rtol=1e-11, atol=1e-11
        )
        return run.y[1, -1] - 16, run.t[-1]

    peak.terminal = True
    u, growth, time = -100.0, [], []
    for _ in range(spikes):
        (after, wait), (beside, _) = following(u), following(u + 1e-6)
        growth.append(np.log(abs(beside - after) / 1e-6))
        time.append(wait)
        u = after
    return sum(growth[20:]) / sum(time[20:])


@pytest.mark.slow
def test_a_chaotic_izhikevich_neuron_against_scipy():
    reset = jw.Event(lambda t, y, p: y[0] - 30, lambda t, y, p: jnp.array([-56, y[1] - 16]))
    neuron = jw.model(states={"v": -56.0, "u": -100.0}, events=[reset])(_izhikevich)
    scan = jw.scan(neuron, duration=20_000)
    assert names(scan.regime) == ["chaotic"]
    assert scan.lyapunov.item() == pytest.approx(_from_a_twin(300), rel=0.1)


def test_spikes_in_a_burst_against_scipy():
    def rhs(t, y, p):
        x, v, z = y
        return [v - x**3 + 3 * x**2 - z + p.I, 1 - 5 * x**2 - v, 0.006 * (4 * (x + 1.6) - z)]

    burster = jw.model(states={"x": -1.0, "y": -5.0, "z": 2.0}, params={"I": 2.2})(rhs)
    scan = jw.scan(burster, {"I": [0, 2.2, 2.7]}, measure="spikes", transient=3000)
    np.testing.assert_array_equal(scan.spikes[:, 0], [0, 3, 4])
    for point in (scan.isel(I=1), scan.isel(I=2)):
        p = jw.Params({"I": point.I.item()})
        turn = solve_ivp(
            lambda t, y, p=p: rhs(t, y, p), (0, point.period.item()), point.final, rtol=1e-8
        )
        assert (np.diff(1.0 * (turn.y[0] > 0.5)) > 0).sum() == point.spikes[0]
    assert jw.scan(burster, prominence=0.9, transient=3000).spikes[0] == 1


@pytest.mark.parametrize(
    ("attempt", "words"),
    [
        (lambda: jw.Event(then=lambda t, y, p: y), "either when= or every="),
        (lambda: jw.Event(every=-1, then=lambda t, y, p: y), "every"),
        (lambda: jw.scan(pulsed, params={"T": 0}), "above 0"),
        (lambda: jw.periodic_orbit(cell), "events"),
        (lambda: jw.equilibria(cell), "events"),
        (lambda: jw.pure.trajectory(cell, None, [1], engine="diffrax"), "events"),
        (lambda: jw.simulate(cell, -1), "backward"),
    ],
)
def test_refusals(attempt, words):
    with pytest.raises(jw.InputError, match=words):
        attempt()


@pytest.mark.parametrize("options", [{"precision": "float32"}, {"solver": "Rodas5P"}])
def test_events_in_single_precision_and_on_the_stiff_solver(options):
    scan = jw.scan(cell, transient=50, **options)
    assert scan.period == pytest.approx(np.log(2), rel=1e-4)
    assert abs(scan.lyapunov) < 1e-4
    scan = jw.scan(pulsed, duration=200, **options)
    assert (scan.period, scan.lyapunov) == (2, pytest.approx(-1 - np.log(0.5) / 2, rel=1e-4))


@pytest.mark.parametrize("engine", ["cpu", "diffrax"])
@pytest.mark.slow
def test_a_condition_may_jump_across_zero(engine):
    """A phase that relaxes to speed 1 halves its distance from that speed once a turn."""

    def halve(t, y, p):
        return y.at[1].set(y[1] / 2)

    turn = jw.Event(lambda t, y, p: jnp.where(jnp.sin(y[0]) > 0, 1.0, -1.0), halve)
    rotor = jw.model(states={"phase": 1.0, "u": 0.5}, angles=["phase"], events=[turn])(
        lambda t, y, p: jnp.array([1 + y[1], -0.1 * y[1]])
    )
    scan = jw.scan(rotor, measure="lyapunov", exponents=2, duration=3000, engine=engine)
    exact = [0, -0.1 - np.log(2) / (2 * np.pi)]
    np.testing.assert_allclose(scan.lyapunov.squeeze(), exact, atol=3e-4)
