"""Conserved totals, forcing that starts from 0, rotations, and orbits from runs."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import jaxweb as jw
from normal_forms import only


def sirs(positive):
    @jw.model(
        states={"S": 0.99, "I": 0.01, "R": 0.0},
        params={"beta": 0.5, "gamma": 0.2, "deaths": 0.0},
        positive=positive,
    )
    def model(t, y, p):
        s, i, r = y
        infected = p.beta * s * i
        return [0.05 * r - infected, infected - (p.gamma + p.deaths) * i, p.gamma * i - 0.05 * r]

    return model


@jw.model(
    states={"N": 2.0, "P": 0.5, "Z": 0.25}, params={"g": 1.0, "quota": 2.0}, positive=["P", "Z"]
)
def closed(t, y, p):
    """It conserves N + P + quota Z."""
    nutrient, algae, grazers = y
    uptake, grazed = nutrient * algae / (1 + nutrient), p.g * algae * grazers / (0.5 + algae)
    return [
        0.1 * algae + 0.2 * p.quota * grazers - uptake,
        uptake - grazed - 0.1 * algae,
        grazed / p.quota - 0.2 * grazers,
    ]


@pytest.mark.parametrize("positive", [False, ["I"]])
def test_an_epidemic_keeps_its_population(positive):
    endemic, free = jw.equilibria(sirs(positive))
    np.testing.assert_allclose(
        [endemic.state, free.state], [[0.4, 0.12, 0.48], [1, 0, 0]], atol=1e-12
    )
    assert (endemic.stable, endemic.kind, free.stable) == (True, "focus", False)
    assert endemic.totals == {"S + I + R": pytest.approx(1)}
    np.testing.assert_allclose(
        np.sort(np.append(np.roots([1, 0.11, 0.015]), 0)), np.sort(endemic.eigenvalues)
    )
    branch = jw.branch(endemic, "beta", (0.1, 1))
    assert only(branch, "transcritical").value == pytest.approx(0.2)
    np.testing.assert_allclose(branch.points.state.sum("variable"), 1)
    with pytest.warns(jw.ConvergenceWarning, match="deaths"):
        slopes = jw.sensitivity(endemic, "state")
    np.testing.assert_allclose(slopes["beta"], [-0.8, 0.16, 0.64])
    rates = jw.sensitivity(endemic, "eigenvalues", wrt="beta")["beta"]
    assert (rates[0], rates.sum()) == (0, pytest.approx(-0.2))
    with pytest.raises(jw.InputError, match="conserved only at this value"):
        jw.branch(endemic, "deaths", (0, 1))


@settings(max_examples=4)
@given(st.floats(-0.3, 7))
def test_any_total(power):
    total = 10**power
    endemic = jw.equilibria(sirs(False), initial=[total, 0, 0])[0]
    np.testing.assert_allclose(endemic.state, [0.4, (total - 0.4) / 5, (total - 0.4) * 0.8], 1e-8)


@pytest.mark.slow
def test_a_cycle_of_a_closed_web_is_stable_at_its_total():
    orbit = jw.periodic_orbit(closed)
    assert orbit.stable
    assert orbit.totals == {"N + P + 2 Z": pytest.approx(3)} or orbit.totals == {
        "0.5 N + 0.5 P + Z": pytest.approx(1.5)
    }
    np.testing.assert_allclose(orbit.multipliers[:2], 1, atol=1e-8)

    def with_trace(t, y):
        nutrient, algae, grazers = y[:3]
        trace = -algae / (1 + nutrient) ** 2 + nutrient / (1 + nutrient) - 0.3
        trace += algae / (0.5 + algae) / 2 - 0.5 * grazers / (0.5 + algae) ** 2
        return [*closed.rhs(t, y[:3], closed.named([1.0, 2.0])), trace]

    end = solve_ivp(with_trace, (0, orbit.period), [*orbit.state, 0], rtol=1e-11, atol=1e-14).y[
        :, -1
    ]
    np.testing.assert_allclose(end, [*orbit.state, np.log(orbit.multipliers[2].real)], 1e-6)
    (other,) = jw.branch(orbit, "quota", (1.5, 2.1)).at(1.6)
    assert other.state @ [1, 1, 1.6] == pytest.approx(2.5 + 0.25 * 1.6)
    near = [jw.periodic_orbit(closed, params={"quota": 2 + h}).period for h in (1e-4, -1e-4)]
    slope = jw.sensitivity(orbit, "period")["quota"]
    assert slope == pytest.approx((near[0] - near[1]) / 2e-4, rel=1e-5)


def test_a_forced_model_starts_from_amplitude_0():
    @jw.model(states={"x": 1.0, "v": 0.0}, params={"f": 0.0, "c": 0.5}, forcing_period=np.pi)
    def spring(t, y, p):
        return [y[1], 1 - y[0] - p.c * y[1] + p.f * jnp.cos(2 * t)]

    (rest,), orbit = jw.equilibria(spring), jw.periodic_orbit(spring)
    np.testing.assert_allclose(rest.eigenvalues.real, -0.25)
    np.testing.assert_allclose([orbit.period, *orbit.exponents], [np.pi, -0.25, -0.25])
    for start in (rest, orbit):
        points = jw.branch(start, "f", (0, 1)).points
        np.testing.assert_allclose(points.state_max[:, 0], 1 + points.f / np.sqrt(10), 1e-8)
    assert only(jw.branch(rest, "c", (-1, 1)), "hopf").value == pytest.approx(0, abs=1e-10)
    with pytest.raises(jw.InputError, match="depends on t"):
        jw.equilibria(spring, params={"f": 0.1})


@pytest.mark.slow
def test_a_rotating_pendulum_ends_in_a_loop_round_the_cylinder():
    @jw.model(states={"theta": 0.0, "w": 2.0}, params={"torque": 1.2, "c": 0.05}, angles=["theta"])
    def pendulum(t, y, p):
        return [y[1], p.torque - p.c * y[1] - jnp.sin(y[0])]

    turning = jw.branch(jw.periodic_orbit(pendulum, params={"torque": 0.2}), "torque", (0, 0.3))
    assert turning.complete
    assert jw.homoclinic(turning).value == pytest.approx(4 * 0.05 / np.pi, rel=1e-3)  # Melnikov


def test_an_orbit_starts_from_a_run():
    known = jw.periodic_orbit("lorenz", params={"rho": 280})
    for duration in (0.1, 20):
        run = jw.simulate("lorenz", duration, params={"rho": 280})
        assert jw.periodic_orbit(run).period == pytest.approx(known.period, rel=1e-9)
    assert jw.periodic_orbit("lorenz", initial=run).params["rho"] == 280
    found = jw.nearest(known, "period_doubling", {"rho": (200, 300)})
    assert found.params["rho"] == pytest.approx(229.4067, abs=1e-4)
