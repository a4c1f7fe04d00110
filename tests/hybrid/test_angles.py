"""Angles: verdicts, rotation, basins, sections and rotating orbits."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import jaxweb as jw
from arnold_tongues import junction as forced_phase
from jaxweb.cli.app import run
from toys import names

DRIVE = 3 * np.pi


def _pendulum(t, y, p):
    return jnp.array([y[1], -p.damping * y[1] - jnp.sin(y[0]) + p.F * jnp.cos(2 * t / 3)])


SWING = dict(states={"theta": 0.2, "w": 0.0}, params={"F": 1.35, "damping": 0.5})
pendulum = jw.model(**SWING, angles=["theta"], forcing_period=DRIVE)(_pendulum)


@jw.model(states={"phi": 0.0}, params={"w": 1.5}, angles="phi")
def adler(t, y, p):
    return p.w - jnp.sin(y)


@jw.model(states={"phi": 0.0, "v": 0.0}, params={"I": 0.1}, angles=["phi"])
def junction(t, y, p):
    return jnp.array([y[1], p.I - 0.3 * y[1] - jnp.sin(y[0])])


def test_a_driven_pendulum_rotates_in_step_with_its_drive():
    scan = jw.scan(pendulum, {"F": [1.35, 1.45]})
    assert names(scan.regime) == ["periodic"] * 2
    np.testing.assert_allclose(scan.period, [DRIVE, 2 * DRIVE])
    np.testing.assert_allclose(abs(scan.rotation[:, 0]), 1 / DRIVE)
    assert np.isnan(scan.rotation[:, 1]).all()
    assert (abs(scan.final[:, 0]) <= np.pi).all()


@given(w=st.floats(1.02, 5), sign=st.sampled_from([-1, 1]))
def test_adlers_equation_has_its_exact_beat(w, sign):
    scan = jw.scan(adler, {"w": [sign * w, 1 / w]})
    assert names(scan.regime) == ["periodic", "equilibrium"]
    beat = np.sqrt(w * w - 1) / (2 * np.pi)
    np.testing.assert_allclose(scan.rotation[:, 0], [sign * beat, 0], rtol=1e-6)
    assert scan.period[0] == pytest.approx(1 / beat, rel=1e-6)
    assert scan.lyapunov[1].item() == pytest.approx(-np.sqrt(1 - w**-2), rel=1e-5)


def test_a_forced_phase_locks_only_within_its_tongue():
    @jw.model(states={"x": 0.1}, params={"w": 1.0}, angles={"x": 1}, forcing_period=1)
    def phase(t, y, p):
        return p.w - 0.2 * jnp.sin(2 * jnp.pi * (y - t))

    speeds = np.array([0.85, 1.1, 1.37, 0.61])
    scan = jw.scan(phase, {"w": speeds}, transient=50, duration=400)
    assert names(scan.regime) == ["periodic"] * 2 + ["quasiperiodic"] * 2
    slip = np.sign(speeds - 1) * np.sqrt(np.maximum((speeds - 1) ** 2 - 0.04, 0))
    np.testing.assert_allclose(scan.rotation[:, 0], 1 + slip, atol=1e-6)


@pytest.mark.slow
def test_two_phases_make_a_torus():
    @jw.model(states={"a": 0.0, "b": 1.0}, params={"K": 0.1}, angles=["a", "b"])
    def pair(t, y, p):
        pull = p.K * jnp.sin(y[1] - y[0])
        return jnp.array([1 + pull, 1.45 - pull])

    assert names(jw.scan(pair, {"K": [0.1, 0.3]}).regime) == ["quasiperiodic", "periodic"]


def test_starts_that_end_whole_turns_apart_share_a_basin():
    scan = jw.scan(junction, starts=32, box={"phi": (-np.pi, np.pi), "v": (-4, 4)})
    assert scan.attractor_count == 1
    np.testing.assert_allclose(scan.landmark[:, 0], np.arcsin(0.1), atol=1e-6)
    found = jw.equilibria(junction)
    np.testing.assert_allclose([e.state[0] for e in found], [0.1001674, np.pi - 0.1001674], 1e-6)


@pytest.mark.slow
def test_a_phase_that_only_counts_time():
    @jw.model(states={"x": 1.0, "v": 0.0, "phi": 0.0}, params={"F": 0.35}, angles=["phi"])
    def duffing(t, y, p):
        return jnp.array([y[1], y[0] - y[0] ** 3 - 0.1 * y[1] + p.F * jnp.cos(y[2]), 1.4])

    scan = jw.scan(duffing, {"F": [0.35, 0.02]}, section={"phi": 1.0}, samples=8)
    assert names(scan.regime) == ["chaotic", "periodic"]
    assert scan.lyapunov[0].item() == pytest.approx(0.13, abs=0.03)
    assert scan.period[1] == pytest.approx(2 * np.pi / 1.4)
    np.testing.assert_allclose(np.diff(scan.section_time), 2 * np.pi / 1.4, rtol=1e-7)
    np.testing.assert_allclose(scan.section[..., 2], 1, atol=1e-7)


@pytest.mark.slow
def test_rotating_orbits():
    orbit = jw.periodic_orbit(adler)
    assert orbit.period == pytest.approx(2 * np.pi / np.sqrt(1.25), rel=1e-9)
    orbit = jw.periodic_orbit(pendulum)
    p = jw.Params(pendulum.params)
    turn = solve_ivp(lambda t, y: _pendulum(t, y, p), (0, DRIVE), orbit.state, rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(abs(turn.y[:, -1] - orbit.state), [2 * np.pi, 0], atol=1e-5)
    assert abs(np.prod(orbit.multipliers)) == pytest.approx(np.exp(-0.5 * DRIVE), rel=1e-6)
    running = jw.periodic_orbit(junction, params={"I": 1.2})
    assert jw.branch(running, "I", (1.1, 1.5)).complete


@pytest.mark.slow
def test_angles_are_suggested_and_checked(tmp_path, capsys):
    jw.scan(jw.model(**SWING, forcing_period=DRIVE)(_pendulum), max_time=0)
    assert "--angles theta" in capsys.readouterr().err
    with pytest.raises(jw.InputError, match="does not repeat"):
        jw.scan(jw.load_model(pendulum, angles={"theta": 1}))
    (path := tmp_path / "adler.ode").write_text("phi'=w-sin(phi)\npar w=2")
    store = tmp_path / "a.zarr"
    assert not run(["scan", str(path), "--angles", "phi", "--over", "w=0:2:8", "--out", str(store)])
    assert jw.audit(store).changed.share == 0
    assert jw.plot(store, "tongues").axes


def test_every_point_inside_a_tongue_is_locked():
    """Some of these cycles graze the first section, where a step can miss a pair of returns."""
    junction = jw.model(
        states={"phase": 0.0}, params={"A": 1.0}, angles=["phase"], forcing_period=2 * np.pi
    )(lambda t, y, p: 1.3 + p.A * jnp.cos(t) - jnp.sin(y))
    scan = jw.scan(junction, {"A": np.linspace(0.5, 3, 400)}, transient=200, duration=1000)
    assert (scan.regime == jw.Regime.PERIODIC).all()
    np.testing.assert_allclose(scan.rotation, 1 / (2 * np.pi), rtol=1e-12)


def test_a_forced_phase_locks_only_at_whole_ratios():
    """This is a Riccati equation in tan(θ / 2), so it has no fractional tongues."""
    drive, amplitude = np.linspace(0, 4, 120)[[8, 17, 19, 47, 82, 95]], np.linspace(0, 8, 80)[1:]
    scan = jw.scan(forced_phase, {"drive": drive, "amplitude": amplitude}, max_time=3600)
    slipping = (scan.regime == jw.Regime.PERIODIC) & (scan.period > 7)
    assert not slipping.any()
    assert not (scan.suggested_duration > 1e5).any()
