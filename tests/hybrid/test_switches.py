"""Jumps in the right-hand side: crossings, saltation and sliding."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxweb as jw
from jaxweb.models.structure import switches_at_defaults
from jaxweb.models.tracing import trace
from toys import names


@jw.model(states={"x": 3.0, "v": 1.0})
def relay(t, y, p):
    return jnp.array([y[1], -0.2 * y[1] - y[0] + jnp.sign(y[1])])


@jw.model(states={"x": 1.0, "v": 0.0}, params={"mu": 0.12})
def dry_friction(t, y, p):
    return jnp.array([y[1], -y[0] - p.mu * jnp.sign(y[1])])


def test_a_cycle_through_a_switch_is_no_chaos():
    @jw.model(states={"x": 0.1, "v": 1.0, "a": 0.0})
    def jerk(t, y, p):
        return jnp.array([y[1], y[2], -0.6 * y[2] - y[1] + 1.2 * y[0] - 4.5 * jnp.sign(y[0])])

    scan = jw.scan(jerk, exponents="all")
    assert names(scan.regime) == ["periodic"]
    assert scan.period == pytest.approx(16.206, abs=1e-3)
    assert abs(scan.lyapunov[0]) < 1e-5
    assert scan.lyapunov.sum() == pytest.approx(-0.6, abs=1e-5)


@pytest.mark.parametrize("engine", ["cpu", "diffrax", "cuda"])
@pytest.mark.slow
def test_floquet_exponents_include_the_saltation(engine, driver):
    scan = jw.scan(
        relay, measure=["floquet", "lyapunov"], engine=engine, transient=200, duration=300
    )
    assert scan.floquet_status == 0
    assert scan.period == pytest.approx(2 * np.pi / np.sqrt(0.99), rel=1e-7)
    np.testing.assert_allclose(scan.floquet, [0, -0.1], atol=1e-6)
    assert abs(scan.lyapunov.item()) < 1e-6


def test_dry_friction_sticks():
    path = jw.simulate(dry_friction, 30, times=[np.pi, 4 * np.pi, 30])
    np.testing.assert_allclose(path.state, [[-0.76, 0], [0.04, 0], [0.04, 0]], atol=1e-8)
    scan = jw.scan(dry_friction, exponents="all")
    assert names(scan.regime) == ["equilibrium"]
    assert scan.steps < 500
    np.testing.assert_allclose(scan.lyapunov, [0, -np.inf], atol=1e-8)


@given(pull=st.floats(0.3, 3))
@pytest.mark.slow
def test_sliding_ends_when_one_side_lets_go(pull):
    scan = jw.scan(_ramp, params={"a": pull}, measure=[], transient=0, duration=8)
    assert scan.final.item() == pytest.approx(pull / 2 * (8 - 1 / pull) ** 2, rel=1e-6)


_ramp = jw.model(states={"x": 0.01}, params={"a": 1.0})(lambda t, y, p: p.a * t - jnp.sign(y))


def test_chaos_that_comes_from_the_switch_alone():
    @jw.model(states={"x": 1.0, "y": 1.0, "z": 0.5})
    def thermostat(t, s, p):
        x, y, z = s
        return jnp.array([y, -x - y * jnp.sign(z), y**2 - jnp.exp(-(x**2))])

    assert jw.scan(thermostat, measure="lyapunov", duration=5000).lyapunov.item() == pytest.approx(
        0.2, abs=0.06
    )


def test_a_threshold_harvest_holds_a_population_at_the_threshold():
    @jw.model(states={"N": 0.1}, params={"h": 0.8}, positive=True)
    def fishery(t, y, p):
        return y * (1 - y) - jnp.where(y > 0.5, p.h * y, 0) - 0.1 * y * jnp.heaviside(y - 0.5, 1)

    scan = jw.scan(fishery, {"h": [0.8, 0.2]})
    assert names(scan.regime) == ["equilibrium"] * 2
    np.testing.assert_allclose(scan.final[:, 0], [0.5, 0.7], rtol=1e-7)
    np.testing.assert_allclose(scan.lyapunov[:, 0], [-np.inf, -0.7], rtol=1e-6)


def test_sliding_on_two_surfaces_says_so_at_once():
    both = jw.model(states={"x": 1.0, "y": 2.0})(lambda t, y, p: -jnp.sign(y))
    scan = jw.scan(both)
    assert (names(scan.status), scan.steps < 100) == (["sliding"], True)
    assert scan.end_time == pytest.approx(2)


@pytest.mark.parametrize(
    ("rhs", "end", "exact"),
    [
        (lambda t, y, p: jnp.sign(jnp.sin(t)) + 0 * y, 100 * np.pi + 1, 1),
        (lambda t, y, p: 1 + jnp.floor(y), 1 + 1 / 2 + 1 / 3 + 1 / 8, 3.5),
        (lambda t, y, p: 1 + y % 1, 3 * np.log(2) + np.log(1.5), 3.5),
    ],
)
def test_other_ways_to_jump(rhs, end, exact):
    path = jw.simulate(jw.model(states={"x": 0.0})(rhs), end, times=[end])
    assert path.state.item() == pytest.approx(exact, abs=1e-8)


def test_a_kink_is_no_switch():
    @jw.model(states={"x": 0.5, "y": 1.0})
    def kinked(t, s, p):
        x, y = s
        table = jnp.interp(y, jnp.array([0, 1, 2.0]), jnp.array([0, 2, 1.0]))
        pulse = jnp.where(t % 2 < 1, 1.0, 0.0)
        return jnp.array([jnp.where(x > 0, x, 0.1 * x) - table, jnp.sign(x) * x**2 - y + pulse])

    assert switches_at_defaults(kinked, trace(kinked).fingerprint) == ()


def test_searches_and_diffrax_refuse_by_name():
    for attempt in (
        lambda: jw.periodic_orbit(relay),
        lambda: jw.pure.lyapunov(relay, None, 10, engine="diffrax"),
    ):
        with pytest.raises(jw.InputError, match="a switch"):
            attempt()
