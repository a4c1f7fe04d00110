"""Weighted Birkhoff averages, against exact values."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxweb as jw
import toys

BRIEF = dict(transient=100, duration=1000)


@jw.model(states={"x": 1.0, "v": 0.0}, params={"mu": 1.0})
def van_der_pol(t, y, p):
    return [y[1], p.mu * (1 - y[0] ** 2) * y[1] - y[0]]


@given(mu=st.floats(0.5, 3))
def test_the_exponent_of_a_cycle_converges_to_zero(mu):
    scan = jw.scan(van_der_pol, params={"mu": mu}, measure="lyapunov", **BRIEF)
    assert abs(scan.lyapunov.item()) <= scan.lyapunov_error.item() < 1e-4


@pytest.mark.parametrize(("rtol", "median"), [(None, 1e-7), (1e-11, 3e-9)])
def test_what_is_left_of_it_falls_with_the_tolerance(rtol, median):
    over = {"mu": np.linspace(0.5, 3, 200)}
    scan = jw.scan(van_der_pol, over, measure="lyapunov", rtol=rtol, **BRIEF)
    assert abs(scan.lyapunov).median() < median


def test_the_plain_mean_keeps_its_offset_and_says_so():
    over = {"mu": np.linspace(1, 3, 9)}
    scan = jw.scan(van_der_pol, over, measure="lyapunov", average="plain", **BRIEF)
    assert scan.average == "plain"
    assert abs(scan.lyapunov).median() > 1e-4
    assert (abs(scan.lyapunov) <= scan.lyapunov_error).all()


@given(r=st.floats(0.5, 2), d=st.floats(0.5, 2))
def test_the_means_of_lotka_and_volterra(r, d):
    model = jw.model(states={"x": 1.5, "y": 0.4}, params={"r": 1, "d": 1}, positive=True)(
        lambda t, y, p: [y[0] * (p.r - y[1]), y[1] * (y[0] - p.d)]
    )
    scan = jw.scan(model, params={"r": r, "d": d}, measure="statistics", transient=0, duration=1000)
    assert (abs(scan.state_mean - [d, r]) <= scan.state_mean_error).all()
    assert (scan.state_mean_error < 1e-4).all()


def test_chaos_keeps_the_plain_mean():
    weighted, plain = (
        jw.scan("lorenz", measure="lyapunov", average=way, **BRIEF) for way in ("weighted", "plain")
    )
    assert weighted.lyapunov.item() == plain.lyapunov.item() == pytest.approx(0.9056, abs=0.06)


def test_a_torus_is_proved_without_the_longest_run():
    scan = jw.scan(toys.two_clocks, exponents=2)
    assert toys.names(scan.regime) == ["quasiperiodic"]
    assert scan.end_time < scan.max_time / 4


def test_an_unknown_average_is_refused():
    with pytest.raises(jw.InputError, match="plain"):
        jw.scan(van_der_pol, average="plane")
