"""The units of states and of time change no verdict, survivor or equilibrium."""

from functools import cache

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import jaxweb as jw
from jaxweb.models.catalogue import CATALOGUE
from toys import names

pytestmark = pytest.mark.slow


def in_units(model, units, pace=1.0):
    """The states times `units`, and time times `pace`. Both are parameters, to compile once."""
    factors = {f"unit{i}": float(unit) for i, unit in enumerate(units)}

    def rhs(t, y, p):
        own = jnp.array([p[name] for name in factors])
        return model(t / p.pace, y / own, p) * own / p.pace

    period = model.forcing_period
    return jw.model(
        states=dict(zip(model.states, np.multiply([*model.states.values()], units), strict=True)),
        params={**model.params, **factors, "pace": pace},
        positive=model.positive,
        nonnegative=model.nonnegative,
        forcing_period=period and (lambda p: p.pace * (period(p) if callable(period) else period)),
        transient=model.transient * pace,
        duration=model.duration * pace,
    )(rhs)


@cache
def as_published(name):
    model = CATALOGUE[name]
    return jw.scan(in_units(model, np.ones(len(model.states))))


@pytest.mark.parametrize("name", CATALOGUE)
@settings(max_examples=4, phases=[Phase.generate])
@given(data=st.data())
def test_a_verdict_holds_in_any_units(name, data):
    model, usual = CATALOGUE[name], as_published(name)
    count = len(model.states)
    units = data.draw(st.lists(st.sampled_from([1e12, 1e-12, 1.0]), min_size=count, max_size=count))
    pace = data.draw(st.sampled_from([1e-6, 1e6, 1.0]))
    scan = jw.scan(in_units(model, units, pace))
    for variable in ("status", "regime", "survives", "unstable"):
        np.testing.assert_array_equal(scan[variable], usual[variable], variable)
    np.testing.assert_allclose(scan.period / pace, usual.period, rtol=1e-4)


@pytest.mark.parametrize("name", ["lorenz", "hastings_powell", "gsp"])
@pytest.mark.parametrize("units", [[1e12, 1, 1e-12], [1e-12, 1e-12, 1e12]])
def test_equilibria_hold_in_any_units(name, units):
    model = CATALOGUE[name]
    usual, found = jw.equilibria(model), jw.equilibria(in_units(model, units, units[0] ** 0.5))
    np.testing.assert_allclose(
        [e.state / units for e in found], [e.state for e in usual], atol=1e-8
    )
    assert [e.kind for e in found] == [e.kind for e in usual]


@jw.model(states={"x": 1.0, "v": 0.0}, params={"s": 1.0})
def van_der_pol(t, y, p):
    return [y[1], (1 - (y[0] / p.s) ** 2) * y[1] - y[0]]


@pytest.mark.parametrize("size", [1e-9, 1e15])
def test_an_oscillator_of_any_size_has_its_period(size):
    scan = jw.scan(van_der_pol, params={"s": size}, initial=[size, 0])
    assert (names(scan.regime), scan.survives.all()) == (["periodic"], True)
    assert scan.period == pytest.approx(6.663287, abs=1e-6)


def test_a_given_atol_is_absolute():
    small = dict(params={"s": 1e-9}, initial=[1e-9, 0], measure="final")
    loose, tight = (jw.scan(van_der_pol, atol=atol, **small) for atol in (1e-10, 1e-20))
    assert loose.steps < tight.steps / 2
    assert (loose.atol, "atol_scaled" in loose.attrs) == (1e-10, False)


@pytest.mark.parametrize("box", [None, {"N": (0, 1e19), "S": (0, 1e17)}])
def test_a_laser_in_si_units_has_its_equilibrium(box):
    @jw.model(states={"N": 0, "S": 1})
    def laser(t, y, p):
        n, s = y
        gain = 3e-6 * (n - 1.2e18) * s / (1 + 3.4e-17 * s)
        pump = 0.05 / (1.602e-19 * 9e-11)
        return [pump - gain - n / 3e-9, 0.44 * gain - s / 1e-12 + 1.76e-4 * n / 3e-9]

    (lasing,) = [e for e in jw.equilibria(laser, box=box) if (e.state > 0).all()]
    np.testing.assert_allclose(lasing.state, [1.98929e18, 1.23422e15], rtol=1e-5)


def test_states_that_start_at_zero_need_no_size():
    @jw.model(states={f"x{i}": float(i == 0) for i in range(16)})
    def chain(t, y, p):
        return jnp.append(0, y[:-1]) - y

    poisson = np.exp(-5) * 5.0 ** np.arange(16) / np.cumprod([1, *range(1, 16)])
    np.testing.assert_allclose(jw.simulate(chain, 5, times=[5]).state[0], poisson, rtol=1e-7)

    @jw.model(states={"clock": 0, "jump": 0, "kink": 0})
    def switched_on(t, y, p):
        late = y[0] - 700
        return [1, jnp.where(late > 0, 1.0, 0.0), jnp.maximum(late, 0)]

    np.testing.assert_allclose(
        jw.simulate(switched_on, 710, times=[710]).state[0], [710, 10, 50], rtol=1e-7
    )


@pytest.mark.parametrize(
    ("rhs", "regime"),
    [
        (lambda t, y, p: [1e-3 - y[0], y[0] - y[1]], "equilibrium"),
        (lambda t, y, p: y * (1 - y), "equilibrium"),
        (lambda t, y, p: [y[1] - y[0] ** 3 + y[0], 0.1 - y[0] - y[1] * 0.5], "periodic"),
    ],
)
def test_a_start_far_above_the_attractor_loses_no_state(rhs, regime):
    scan = jw.scan(jw.model(states={"x": 1e13, "y": 1e13})(rhs))
    assert (names(scan.regime), scan.survives.all()) == ([regime], True)


def test_a_speed_that_comes_to_rest_needs_no_longer_run():
    spring = jw.model(states={"x": 0, "v": 0})(lambda t, y, p: [y[1], 0.3 - y[0] - 0.7 * y[1]])
    scan = jw.scan(spring, early_stop=False)
    assert (scan.end_time, scan.survives.values.tolist()) == (2500, [True, False])


def test_constants_beyond_float32_are_computed_in_float64(capsys):
    model = jw.model(states={"x": 1.0})(lambda t, y, p: 2 - jnp.tanh(y * 1e-45) * 1e45)
    scan = jw.scan(model, precision="float32")
    assert (scan.precision, scan.final.item()) == ("float64", pytest.approx(2))
    assert "computing in float64" in capsys.readouterr().err
