"""Canards, homoclinic and heteroclinic orbits. The figures are AUTO-07p's, or exact."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxweb as jw
from normal_forms import chain, fish, interior, only, takens


@jw.model(states={"x": 1.2, "y": -0.6}, params={"a": 0.7})
def fitzhugh(t, state, p):
    x, y = state
    return [3 * (x - x**3 / 3 + y), -(x - p.a + 0.8 * y) / 3]


@jw.model(states={"A": 1.0, "Z": 1.0}, params={"K": 6.0, "F": 0.115}, positive=["Z"])
def plankton(t, state, p):
    algae, grazers = state
    grazed = 0.4 * algae * grazers / (0.6 + algae)
    return [
        0.5 * algae * (1 - algae / p.K) - grazed + 0.01 * p.K,
        0.6 * grazed - 0.15 * grazers - p.F * grazers**2 / (grazers**2 + 0.25),
    ]


@jw.model(states={"x": 0.0, "y": 0.0, "z": 0.0}, params={"nu": -0.9})
def circuit(t, state, p):
    x, y, z = state
    c = 0.933578 * (y - x) ** 3
    return [(-(0.5 + p.nu) * x + 0.5 * y - 0.328578 * x**3 + c) / 0.6, 0.5 * x + 0.1 * y - z - c, y]


def saddle_of(model, **params):
    found = jw.equilibria(model, params=params, box={"A": (0, 20)})
    return next(e for e in found if e.kind == "saddle" and not e.absent)


def test_a_canard_is_passed():
    hopf = only(jw.branch(jw.equilibria(fitzhugh)[0], "a", (0, 1)), "hopf")
    cycles = jw.branch(hopf, "a", (0, 1))
    assert only(cycles, "fold").period == pytest.approx(16.6268, abs=1e-4)
    assert cycles.complete
    assert cycles.points.a[-1] == 0
    assert cycles.points.period[-1] == pytest.approx(9.53833, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("highest", [-0.4, -0.42, -0.46])
def test_every_turn_is_a_fold_and_every_bifurcation_has_its_multiplier(highest):
    origin = min(jw.equilibria(circuit), key=lambda e: np.abs(e.state).max())
    hopf = only(jw.branch(origin, "nu", (-0.9, -0.4)), "hopf")
    cycles = jw.branch(hopf, "nu", (-0.9, highest), max_period=120)
    folds = [b for b in cycles.bifurcations if b.kind == "fold"]
    (first,) = (b for b in folds if abs(b.period - 49.357) < 1e-3)
    assert first.value == pytest.approx(-0.796909, abs=1e-6)
    steps = np.diff(cycles.points.nu)
    clear = np.flatnonzero(np.abs(steps) > 1e-9)
    # The branch may end so soon after its last fold that no clear step shows the turn.
    passed = [b for b in folds if b.period < cycles.points.period[clear[-1] + 1]]
    assert (np.diff(np.sign(steps[clear])) != 0).sum() == len(passed)
    for found in cycles.bifurcations:
        aim = -1 if found.kind == "period_doubling" else 1
        assert np.sort(np.abs(found.solution.multipliers - aim))[int(aim > 0)] < 1e-2


@pytest.mark.parametrize("longest", [0.004, 0.01, 0.03])
def test_a_doubled_cycle_does_not_jump_to_two_turns_of_its_parent(longest):
    start = dict(initial=[0.805327, 0.06460292, 9.656063], period=228.4644)
    doubled = jw.periodic_orbit(chain, params={"K": 0.8870968, "r": 1.116129}, **start)
    branch = jw.branch(doubled, "r", (1.1, 1.1162), step=(1e-9, longest))
    assert "half its period" in branch.ends[0]
    parent = only(branch, "period_doubling")
    assert parent.value == pytest.approx(branch.points.r.values.min(), abs=1e-4)
    assert np.abs(parent.solution.multipliers + 1).min() < 1e-6


@jw.model(states={"x": 1.0, "y": 0.0, "z": 1.0}, params={"m": 1.0, "c": 1.0, "growth": 1.0})
def tilting(t, state, p):
    x, y, z = state
    pull = p.growth - x * x - y * y
    return [pull * x - y, pull * y + x, p.m * z - p.c * (1 + p.m**2) * z**3]


@pytest.mark.parametrize("cycles", [False, True])
@pytest.mark.parametrize("c", [1e2, 1e4])
def test_the_side_of_a_narrow_pitchfork_does_not_jump_to_its_stem(c, cycles):
    if cycles:
        start = jw.periodic_orbit(tilting, params={"c": c}, initial=[1, 0, c**-0.5], period=6.3)
    else:
        start = max(jw.equilibria(tilting, params={"c": c, "growth": -1}), key=lambda e: e.state[2])
    for lowest in (-1, -0.87, -0.36):
        branch = jw.branch(start, "m", (lowest, 1.1))
        assert [(b.kind, round(b.value, 9)) for b in branch.bifurcations] == [("pitchfork", 0)]
        m, z = branch.points.m, branch.points.state[:, 2]
        np.testing.assert_allclose(c * (1 + m**2) * z**2, m, atol=1e-7)
        assert branch.complete


def test_a_long_period_with_no_equilibrium_is_no_natural_end():
    @jw.model(states={"x": 1.0, "y": 0.0}, params={"w": 1.0})
    def clock(t, state, p):
        x, y = state
        return [p.w * (x * (1 - x**2 - y**2) - y), p.w * (y * (1 - x**2 - y**2) + x)]

    orbit = jw.periodic_orbit(clock, period=6.3)
    with pytest.warns(jw.ConvergenceWarning, match="no equilibrium on the orbit"):
        assert not jw.branch(orbit, "w", (0, 1)).complete
    capped = jw.branch(orbit, "w", (0, 2), max_period=20, step=(1e-6, 0.01))
    assert capped.complete
    assert "max_period" in capped.ends[0]
    assert capped.points.w[0] == pytest.approx(2 * np.pi / 20)
    assert 0.005 < np.diff(capped.points.w).max() <= 0.01
    with pytest.raises(jw.InputError, match="step"):
        jw.branch(orbit, "w", (0, 2), step=0.1)


def test_a_rotation_ends_at_a_saddle_node():
    @jw.model(states={"phi": 0.0}, params={"w": 2.0}, angles=["phi"])
    def adler(t, y, p):
        return p.w - jnp.sin(y)

    turning = jw.branch(jw.periodic_orbit(adler, period=3.6), "w", (0.5, 3))
    np.testing.assert_allclose(
        turning.points.period**-2, (turning.points.w**2 - 1) / 4 / np.pi**2, 1e-7
    )
    assert turning.complete
    assert "saddle-node" in turning.ends[0]
    with pytest.raises(jw.ConvergenceError, match="saddle-node is born on the cycle"):
        jw.homoclinic(turning)


@pytest.mark.xdist_group("plankton")
@pytest.mark.slow
def test_a_planar_loop_from_its_saddle_and_from_its_cycle():
    found = jw.homoclinic(saddle_of(plankton), "F", (0.10, 0.13))
    assert found.value == pytest.approx(0.121693, abs=1e-6)
    wide = jw.homoclinic(interior(plankton, K=10, F=0.01), "F", (0.01, 0.4))
    assert wide.value == pytest.approx(0.0791901, abs=1e-7)
    cycle = jw.periodic_orbit(plankton, params={"K": 10, "F": 0.05})
    assert jw.homoclinic(cycle, "F", (0.05, 0.2)).value == pytest.approx(wide.value, abs=1e-10)


@pytest.mark.xdist_group("plankton")
def test_its_curve_ends_on_a_saddle_node():
    loop = jw.homoclinic(saddle_of(plankton, K=15, F=0.1), "F", (0.08, 0.12))
    curve = jw.boundary(loop, {"K": (1, 20), "F": (0, 0.3)})
    assert curve.complete
    assert curve.sizes["point"] < 100
    assert curve.K.max() == 20
    end = curve.isel(point=curve.special == "saddle_node")
    np.testing.assert_allclose([end.K[0], end.F[0]], [6.61046, 0.0693248], 2e-6)
    assert "saddle-node" in curve.begins + curve.ends
    assert curve.stable[curve.saddle_index > 1].all()
    exact = jw.boundary(loop, {"K": (11.44069, 15), "F": (0, 0.3)})
    assert exact.F[exact.K.values.argmin()] == pytest.approx(0.0834438, abs=1e-7)


@pytest.mark.slow
def test_the_loop_of_lorenz_crosses_the_range():
    loop = jw.homoclinic(jw.equilibria("lorenz")[1], "rho", (5, 25))
    assert loop.value == pytest.approx(13.9265574, abs=1e-7)
    curve = jw.boundary(loop, {"rho": (5, 50), "sigma": (5, 20)})
    assert (curve.sigma.min(), curve.sigma.max(), curve.complete) == (5, 20, 1)
    assert curve.sizes["point"] < 100
    again = jw.homoclinic(jw.equilibria("lorenz", params={"sigma": 20})[1], "rho", (5, 25))
    assert curve.rho[curve.sigma.values.argmax()] == pytest.approx(again.value, abs=1e-8)


def test_loops_shrink_to_a_bogdanov_takens_point():
    saddle = jw.equilibria(takens, params={"a": -0.24})[1]
    curve = jw.boundary(jw.homoclinic(saddle, "a", (-0.5, -0.01)), {"a": (-1, 1), "b": (-1, 1)})
    small = curve.isel(point=np.abs(curve.b) < 0.05)
    np.testing.assert_allclose(small.a, -6 / 25 * small.b**2, rtol=0.02)
    assert curve.complete
    assert "shrinks to a point" in curve.begins + curve.ends


def test_a_branch_gives_its_loop():
    cycles = jw.branch(jw.periodic_orbit(fish, params={"b": 0.2, "a": -0.05}), "a", (-0.1, 0.1))
    assert jw.homoclinic(cycles).value == pytest.approx(0.04, abs=1e-11)


def test_the_speed_of_a_front():
    @jw.model(states={"u": 0.5, "v": 0.0}, params={"c": 0.0, "a": 0.25})
    def front(t, y, p):
        return [y[1], p.c * y[1] - y[0] * (1 - y[0]) * (y[0] - p.a)]

    empty, middle, full = jw.equilibria(front)
    found = jw.heteroclinic(empty, full, "c", (-1, 1))
    assert found.value == pytest.approx(0.5 / np.sqrt(2), abs=1e-11)
    assert jw.sensitivity(found)["a"] == pytest.approx(-np.sqrt(2), rel=1e-6)
    curve = jw.boundary(found, {"c": (-1, 1), "a": (0.05, 0.9)})
    np.testing.assert_allclose(curve.c, (1 - 2 * curve.a) / np.sqrt(2), atol=1e-10)
    np.testing.assert_allclose(
        curve.target, np.broadcast_to([1, 0], curve.target.shape), atol=1e-10
    )
    with pytest.raises(jw.ConvergenceError, match="equally many unstable"):
        jw.heteroclinic(empty, middle, "c", (-1, 1))


def test_a_connection_between_saddles_on_a_face():
    @jw.model(states={"x": 0.8, "y": 0.1}, params={"d": 0.6}, positive=True)
    def allee(t, state, p):
        x, y = state
        return [x * ((x - 0.3) * (1 - x) - y), y * (x - p.d)]

    _, threshold, _, capacity = jw.equilibria(allee)
    found = jw.heteroclinic(capacity, threshold, "d", (0.4, 0.9))
    hopf = only(jw.branch(interior(allee), "d", (0.5, 0.9)), "hopf")
    cycles = jw.branch(hopf, "d", (0.4, 0.9))
    assert "heteroclinic" in cycles.ends[1]
    assert found.value == pytest.approx(cycles.points.d.values[-1], abs=1e-6)
    assert found.orbit.maximum[1] > 0.1
