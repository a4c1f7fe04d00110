"""First crossings, runs that end there, and starts and times that depend on parameters."""

import json

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxweb as jw
import toys
from jaxweb.cli.app import run
from toys import names

pytestmark = pytest.mark.xdist_group("first times")


@jw.model(states={"x": 1.0, "y": 0.0}, params={"a": 0.5, "level": 0.0})
def circle(t, y, p):
    return p.a * jnp.array([-y[1], y[0]])


@given(level=st.floats(0.01, 0.9999) | st.sampled_from([0.999999, 1.000001]))
def test_each_direction_and_a_graze(level):
    observe = {"up": jw.FirstTime("y-level", 1), "down": jw.FirstTime("y-level", -1)}
    scan = jw.scan(
        circle, params={"level": level}, observe=observe, measure=[], transient=5, duration=9
    )
    rise = np.arcsin(level) if level < 1 else np.inf
    exact = np.array([rise, np.pi - rise if level < 1 else np.inf])
    np.testing.assert_allclose(
        [scan.up / 2, scan.down / 2], exact, atol=1e-8 / abs(1 - level) ** 0.5
    )
    assert scan.up_state[1] == pytest.approx(level if level < 1 else np.nan, nan_ok=True)


@jw.model(states={"x": 0.5, "y": 1.0}, params={"d": 0.01}, positive=True)
def fading(t, y, p):
    return y * jnp.array([1 - y[0], -p.d])


def test_early_stopping_skips_no_crossing():
    rates = np.geomspace(0.004, 0.1, 24)
    observe = {
        "rare": jw.FirstTime("y-1e-9", -1),
        "deep": jw.FirstTime("ln(y)+60"),
        "ratio": jw.FirstTime("x/y-1e40"),
        "never": jw.FirstTime("x-2"),
    }
    scan = jw.scan(fading, {"d": rates}, observe=observe)
    for name, depth in (("rare", np.log(1e9)), ("deep", 60), ("ratio", np.log(1e40))):
        np.testing.assert_allclose(
            scan[name], np.where(depth / rates < 2500, depth / rates, np.inf), 1e-7
        )
    assert np.isinf(scan.never).all()
    assert set(names(scan.regime)) == {"equilibrium"}


def test_early_stopping_still_works():
    options = dict(over={"mu": [1.0, 2.0]}, observe={"far": jw.FirstTime("x-3"), "r": "x^2+y^2"})
    early, whole = (jw.scan(toys.hopf, early_stop=each, **options) for each in (True, False))
    assert np.isinf(early.far).all()
    assert (early.steps < whole.steps / 2).all()


def test_a_stop_and_a_failure_keep_their_crossings():
    square = jw.model(states={"x": 1.0}, params={"k": 1.0, "top": 10.0})(lambda t, y, p: p.k * y**2)
    observe = {
        "high": jw.FirstTime("x-top", 1, stop=True),
        "twice": jw.FirstTime("x-2"),
        "size": "x",
    }
    points = pd.DataFrame({"k": [1, -1, 1, 1], "top": [10, 10, -1, 1.5]})
    scan = jw.scan(square, points=points, observe=observe)
    assert names(scan.status) == ["stopped", "ok", "blow_up", "stopped"]
    np.testing.assert_allclose(scan.high, [0.9, np.inf, np.nan, 1 / 3], 1e-7)
    np.testing.assert_allclose(scan.twice, [0.5, np.inf, 0.5, np.nan], 1e-7)
    np.testing.assert_allclose([scan.end_time[0], scan.final[0, 0]], [0.9, 10], 1e-7)
    assert np.isfinite(scan.size_mean).values.tolist() == [False, True, False, False]


def test_a_reset_reaches_or_crosses_the_surface():
    fire = jw.Event(lambda t, y, p: y[0] - 1, lambda t, y, p: 0 * y)
    cell = jw.model(states={"v": 0.6}, events=[fire])(lambda t, y, p: 2 - y)
    observe = {"spike": jw.FirstTime("v-1", 1), "fall": jw.FirstTime("v-0.3", -1), "volts": "v"}
    scan = jw.scan(cell, observe=observe, transient=5, duration=50)
    np.testing.assert_allclose([scan.spike, scan.fall], np.log(1.4), 1e-7)
    exact = [0, 2 - 1 / np.log(2), 1]
    np.testing.assert_allclose([scan.volts_min, scan.volts_mean, scan.volts_max], exact, atol=1e-7)


def test_an_event_ends_a_run(tmp_path):
    (tmp_path / "a.ode").write_text("x'=k-x\npar k=2\nglobal 1 x-1 {arret=1}\n")
    scan = jw.scan(tmp_path / "a.ode", {"k": [0.5, 2.0]})
    assert names(scan.status) == ["ok", "stopped"]
    np.testing.assert_allclose([scan.end_time[1], scan.final[1, 0]], [np.log(2), 1], 1e-7)
    ends = jw.Event(lambda t, y, p: y[0] - 1, stop=True)
    single = jw.simulate(jw.model(states={"x": 0.0}, events=[ends])(lambda t, y, p: 2 - y), 5)
    assert (single.status, single.end_time) == (jw.Status.STOPPED, pytest.approx(np.log(2)))


@jw.model(states={"x": 1.0}, params={"k": 1.0, "K": 3.0})
def decay(t, y, p):
    return -p.k * y


def test_starts_and_times_that_follow_the_parameters(tmp_path):
    over = {"k": [1e-3, 1.0, 50.0], "K": [2.0, 5.0]}
    times = dict(transient=lambda p: 1 / p.k, duration=lambda p: 2 / p.k, measure="lyapunov")
    scan = jw.scan(decay, over, initial={"x": "K"}, out=tmp_path / "a.zarr", **times)
    np.testing.assert_allclose(scan.final[..., 0], np.exp(-3) * np.array([[2, 5]] * 3), 1e-7)
    np.testing.assert_allclose(scan.end_time[:, 0], 3 / scan.k)
    with pytest.raises(jw.InputError, match="tied function has changed"):
        jw.scan(decay, over, initial={"x": lambda p: 2 * p.K}, out=tmp_path / "a.zarr", **times)
    with pytest.raises(jw.InputError, match="from a function of the parameters"):
        jw.audit(scan)
    with pytest.raises(jw.InputError, match="duration must be finite"):
        jw.scan(decay, {"k": [0.0, 1.0]}, duration=lambda p: 1 / p.k)
    assert (
        jw.audit(jw.scan(decay, over, initial={"x": "K"}, duration=20, transient=5)).changed.share
        == 0
    )


@pytest.mark.slow
def test_derivatives_pass_through_a_tied_start():
    single = jw.simulate(decay, 1, initial={"x": "K"}, times=[1.0])
    assert jw.sensitivity(single)["K"].item() == pytest.approx(np.exp(-1))
    data = pd.DataFrame({"time": [1, 2, 3], "x": 4 * np.exp([-1, -2, -3])})
    best = jw.fit(decay, data, {"K": (0, 9)}, initial={"x": lambda p: p.K**2})
    assert best.params["K"] == pytest.approx(2)


@pytest.mark.slow
def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.ode").write_text("P'=-k*P\npar k=1,top=2\naux twice=2*P\n")
    line = "scan a.ode --over k=0,1 --initial P=top --first-time collapse=P<0.01 --stop-at collapse"
    assert not run(f"{line} --observe twice --observe more=max(P,3) --json --out a.zarr".split())
    scan = json.loads(capsys.readouterr().out)["data_vars"]
    assert scan["collapse"]["data"] == [None, pytest.approx(np.log(200))]
    assert (scan["twice_mean"]["data"][0], scan["more_max"]["data"][0]) == (4, 3)
    assert run(f"{line} --first-time both=P<1&P>0".split()) == 2
