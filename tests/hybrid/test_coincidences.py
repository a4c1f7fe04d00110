"""Jumps that come together, close to one another, or beside the end of a step."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxweb as jw
from toys import names


def fires(cell):
    return jw.Event(
        when=lambda t, y, p: y[cell] - 1,
        then=lambda t, y, p: y.at[cell].set(0.0).at[5 - cell].add(p.g * p.a**2),
    )


@jw.model(
    states=dict.fromkeys(("v1", "v2", "E1", "E2", "Q1", "Q2"), 0),
    params={"g": -0.4, "a": 1},
    events=[fires(0), fires(1)],
)
def two_cells(t, y, p):
    """Van Vreeswijk, Abbott and Ermentrout 1994."""
    return jnp.concatenate([1.3 - y[:2] + y[2:4], y[4:] - p.a * y[2:4], -p.a * y[4:]])


def test_cells_that_fire_together_each_have_their_saltation():
    points = pd.DataFrame({"g": [-0.4, 0.4], "a": [1, 4], "v2": [0.001, 0]})
    scan = jw.scan(two_cells, points, exponents=2)
    assert scan.lyapunov[0, 1] == pytest.approx(-0.284216, abs=1e-4)
    assert scan.lyapunov[1, 0] == pytest.approx(0.479395, abs=2e-3)
    assert scan.unstable.values.tolist() == [False, True]
    np.testing.assert_array_equal(scan.final[1, 0], scan.final[1, 1])


def test_switches_that_are_crossed_together_each_have_their_saltation():
    """Two equal relay oscillators that do not touch have each of their exponents twice."""

    def relay(y):
        return [-jnp.sign(y[2]) - y[0], jnp.sign(y[0]) - y[1], jnp.sign(y[1]) - y[2]]

    pair = jw.model(states={"y": np.tile([0.3, -0.2, 0.5], 2)}, transient=50, duration=200)(
        lambda t, y, p: relay(y[:3]) + relay(y[3:])
    )
    scan = jw.scan(pair, exponents=3, measure="lyapunov")
    np.testing.assert_allclose(scan.lyapunov[:2], 0, atol=1e-2)
    assert scan.lyapunov[2] < -0.5


def test_two_events_on_one_surface_share_their_delay():
    """The period is ln 2 whatever w is, so w's exponent is ln(1/2) / ln 2."""
    reset = jw.Event(when=lambda t, y, p: y[0] - 1, then=lambda t, y, p: y.at[0].set(0.0))
    halve = jw.Event(when=lambda t, y, p: 3 * y[0] - 3, then=lambda t, y, p: y.at[1].divide(2))
    cell = jw.model(states={"v": 0, "w": 1}, events=[reset, halve])(lambda t, y, p: [2 - y[0], 1.0])
    np.testing.assert_allclose(jw.scan(cell, exponents=2).lyapunov, [0, -1], atol=1e-3)


@pytest.mark.parametrize("source", ["python", "xppaut"])
@pytest.mark.parametrize("period", [0.3, 0.7, 1.1])
def test_an_event_on_a_remainder_of_time_comes_once_a_period(source, period, tmp_path):
    count = jw.Event(when=lambda t, y, p: t % p.P - 0.1505, then=lambda t, y, p: y + 1)
    model = jw.model(states={"n": 0}, params={"P": 1}, events=[count])(lambda t, y, p: 0 * y)
    if source == "xppaut":
        (model := tmp_path / "a.ode").write_text("par P=1\nn'=0\nglobal 1 mod(t,P)-0.1505 {n=n+1}")
    assert jw.simulate(model, 100 * period, params={"P": period}).state[-1] == 100


def test_a_reset_to_just_short_of_its_surface_is_never_lost():
    again = jw.Event(when=lambda t, y, p: y[0] - 1, then=lambda t, y, p: 0 * y + 1 - p.gap)
    cell = jw.model(states={"v": 0}, params={"gap": 1}, events=[again])(lambda t, y, p: 2 - y)
    scan = jw.scan(cell, {"gap": np.geomspace(1e-14, 1e-5, 10)}, max_steps=100_000)
    assert set(names(scan.status)) <= {"pile_up", "max_steps"}


def test_no_step_is_stretched_across_a_pulse_for_ever():
    """One period in a thousand puts a pulse just before the end of a block."""
    cull = jw.Event(every="T", then=lambda t, y, p: 0.9 * y)
    slow = jw.model(states={"N": 0.5}, params={"T": 1}, positive=True, events=[cull])(
        lambda t, y, p: 0.1 * y * (1 - y)
    )
    periods = [2.883023506841747, *np.random.default_rng(0).uniform(2, 30, 3000)]
    assert set(names(jw.scan(slow, {"T": periods}, max_steps=50_000).status)) == {"ok"}


@pytest.mark.slow
def test_pulses_keep_the_tangents_of_a_species_in_deep_troughs():
    """Shulgin, Stone and Agur 1998. Written in logarithms, the model needs no scaled tangents."""
    pulse = jw.Event(every=4.0142, then=lambda t, y, p: y.at[0].multiply(0.4212))
    plain = jw.model(states={"S": 0.0759, "I": 9e-4}, positive=True, events=[pulse])(
        lambda t, y, p: [0.02 * (1 - y[0]) - 1800 * y[0] * y[1], (1800 * y[0] - 100.02) * y[1]]
    )
    pulse = jw.Event(every=4.0142, then=lambda t, y, p: y.at[0].multiply(0.4212))
    logarithmic = jw.model(states={"S": 0.0759, "I": np.log(9e-4)}, events=[pulse])(
        lambda t, y, p: [0.02 * (1 - y[0]) - 1800 * y[0] * jnp.exp(y[1]), 1800 * y[0] - 100.02]
    )
    first = jw.scan(plain, measure="lyapunov", duration=100_000)
    second = jw.scan(logarithmic, measure="lyapunov", duration=100_000, max_step=0.02)
    assert first.lyapunov.item() == pytest.approx(second.lyapunov.item(), abs=0.005)


@jw.model(states={"N": 0.9}, params={"e": 0.0, "usual": 0.0}, positive=True)
def fishery(t, y, p):
    return y * (1 - y) - jnp.where(y > 0.4, p.e, p.usual) * y


@pytest.mark.parametrize("usual", [0, 0.1])
@pytest.mark.parametrize("others", [2, 2000])
def test_a_switch_at_one_point_is_found_whatever_the_others_are(usual, others):
    efforts = np.insert(np.full(others, float(usual)), others // 2 + 1, 0.8)
    scan = jw.scan(fishery, {"e": efforts}, params={"usual": usual})
    np.testing.assert_allclose(scan.final[:, 0], np.where(efforts == 0.8, 0.4, 1 - usual), 1e-7)


@jw.model(states={"x": 0.8, "y": 0.2, "z": 8.0}, params={"inflow": 0, "take": 0}, positive=True)
def teacup(t, s, p):
    x, y, z = s
    first, second = 5 * x * y / (1 + 3 * x), 0.1 * y * z / (1 + 2 * y)
    harvest = jnp.where(z > 9, p.take * z, 0.0)
    return [x * (1 - x) - first, first - second - 0.4 * y + p.inflow, second - 0.01 * z - harvest]


@pytest.mark.parametrize(
    ("model", "rows"),
    [
        ("lorenz", {"rho": [28, 0, 28, -3], "sigma": [10, 10, 0, 10]}),
        (teacup, {"inflow": [0, 1e-5, 0, 1e-5], "take": [0, 0, 1e-4, 1e-4]}),
    ],
)
@pytest.mark.slow
def test_a_point_has_the_same_bits_alone_and_in_any_company(model, rows):
    together = jw.scan(model, pd.DataFrame(rows))
    for number, row in pd.DataFrame(rows).iterrows():
        alone = jw.scan(model, params=row.to_dict())
        for name in ("final", "lyapunov", "regime", "steps"):
            np.testing.assert_array_equal(together[name][number], alone[name])


def test_no_shallow_crossing_is_stepped_over():
    """x = sin t passes a level just below 1 once in each turn."""
    count = jw.Event(when=lambda t, y, p: y[0] - 1 + p.depth, then=lambda t, y, p: y.at[2].add(1))
    wheel = jw.model(states={"x": 0, "v": 1, "n": 0}, params={"depth": 0.1}, events=[count])(
        lambda t, y, p: [y[1], -y[0], 0.0]
    )
    over = {"depth": np.geomspace(1e-5, 1e-2, 20)}
    scan = jw.scan(wheel, over, measure=[], transient=0, duration=200 * np.pi)
    np.testing.assert_array_equal(scan.final[:, 2], 100)
