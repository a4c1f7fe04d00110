import jax.numpy as jnp
import numpy as np
import pytest

import jaxweb as jw
import jaxweb_kernels
import toys
from normal_forms import bautin, circle, cusp, fish, interior, only, rosenzweig, takens


def kinds(branch):
    return [found.kind for found in branch.bifurcations]


@pytest.mark.xdist_group("fu")
@pytest.mark.parametrize(
    ("initial", "params", "name", "value"),
    [
        ([0.5, 0.5, 0], {}, "eps", 0.0894827038),
        ([0.5, 0, 0.5], {}, "eps", 0.0239393203),
        ([0.5, 0.5, 0], {"eps": 0}, "D2", 0.2378111225),
    ],
)
def test_invasion_of_the_cycles_of_fu(initial, params, name, value):
    branch = jw.branch(jw.periodic_orbit("fu", params=params, initial=initial), name, (0, 0.3))
    assert only(branch, "transcritical").value == pytest.approx(value, rel=1e-8)


@pytest.mark.xdist_group("fu")
def test_from_a_face_of_fu_through_the_interior_to_the_other():
    faces = {e.absent: e for e in jw.equilibria("fu")}
    for absent, value in (("x1", 0.0240726597), ("x2", 0.2092929293)):
        found = only(jw.branch(faces[absent,], "ε", (0, 1)), "transcritical")
        assert (found.invader, found.params["eps"]) == (absent, pytest.approx(value, rel=1e-8))
    start = jw.periodic_orbit("fu", initial=[0.5, 0.5, 0])
    inside = jw.branch(only(jw.branch(start, "eps", (0, 0.1)), "transcritical"), "eps", (0, 0.1))
    assert only(inside, "transcritical").value == pytest.approx(0.0239393203, rel=1e-8)
    (orbit,) = inside.at(0.08)
    assert (orbit.period, orbit.stable) == (pytest.approx(13.467578840, rel=1e-9), False)


@pytest.mark.parametrize(
    ("model", "params", "name", "limits", "value"),
    [
        ("fu", {"K": 2}, "eps", (0, 1), 0.0769315731),
        ("omnivory", {"d1": 0.4}, "delta", (0.1, 2), 0.5192810583),
        ("parallel_chains", {"m": 1.5, "mu": 1.5, "R0": 4}, "R0", (3, 6), 4.4357816692),
    ],
)
def test_reference_hopf_points(model, params, name, limits, value):
    found = only(jw.branch(interior(model, **params), name, limits), "hopf")
    assert found.value == pytest.approx(value, rel=1e-9)


def test_the_doubling_of_omnivory():
    orbit = jw.periodic_orbit("omnivory", initial=[3.8e-6, 0.289, 4.89], period=50)
    found = only(jw.branch(orbit, "beta", (0.15, 0.21)), "period_doubling")
    assert found.value == pytest.approx(0.1549715936, rel=1e-8)


@pytest.mark.xdist_group("gsp")
def test_gsp_from_its_invasion_to_its_cascade():
    branch = jw.branch(interior("gsp"), "b", (0.5, 0.9))
    exact = [0.6451320041, (1 + 3 * np.sqrt(89)) / 40]
    assert [found.value for found in branch.bifurcations] == pytest.approx(exact, rel=1e-9)
    cascade = jw.cascade(only(branch, "hopf"), "b", (0.5, 0.7), doublings=4)
    assert cascade.values[:2] == pytest.approx([0.5649316657, 0.5490713616], rel=1e-9)
    assert cascade.ratios[-1] == pytest.approx(4.669, rel=0.05)
    either_side = cascade.limit + np.array([2e-4, -2e-4])
    assert cascade.error < 1e-4
    assert toys.names(jw.scan("gsp", {"b": either_side}, max_time=2e6).regime) == [
        "periodic",
        "chaotic",
    ]


@pytest.mark.xdist_group("gsp")
def test_the_shilnikov_orbit_of_gsp():
    found = jw.homoclinic(interior("gsp"), "b", (0.49, 0.51))
    assert (found.kind, found.params["b"]) == ("homoclinic", pytest.approx(0.49962808, abs=1e-8))
    assert found.saddle_index == pytest.approx(0.045647676 / 0.6494954, rel=5e-3)
    ends = found.orbit.trajectory([0, found.orbit.duration]).state
    np.testing.assert_allclose(ends, [found.state] * 2, atol=1e-5)


def test_an_exact_homoclinic_loop_ends_a_branch_of_cycles():
    saddle = jw.equilibria(fish)[0]
    found = jw.homoclinic(saddle, "a", (-0.05, 0.1))
    assert (found.value, found.saddle_index, found.orbit.maximum[0]) == pytest.approx(
        [0, 1, 1.5], abs=1e-8
    )
    curve = jw.boundary(found, {"a": (-0.05, 0.1), "b": (0, 0.3)})
    np.testing.assert_allclose(curve.a, curve.b**2, atol=1e-8)
    assert curve.b.max() == 0.3
    cycles = jw.branch(jw.periodic_orbit(fish, initial=[1.3, 0], period=7), "a", (-1, 1))
    assert only(cycles, "hopf").value == pytest.approx(-1 / 6)
    assert "homoclinic" in cycles.ends[1]
    assert cycles.complete
    with pytest.raises(jw.ConvergenceError, match="No homoclinic orbit"):
        jw.homoclinic(saddle, "a", (0.02, 0.1))


def test_round_two_folds():
    branch = jw.branch(jw.equilibria(cusp)[0], "a", (-1, 1))
    fold = np.sqrt(4 / 27)
    assert [b.value for b in branch.bifurcations] == pytest.approx([fold, -fold], rel=1e-12)
    x, points = branch.points.state[:, 0], branch.points
    np.testing.assert_allclose(points.a + x - x**3, 0, atol=1e-13)
    clear = abs(3 * x**2 - 1) > 1e-6
    assert (points.stable == (3 * x**2 > 1))[clear].all()
    assert [e.state[0] for e in branch.at(0)] == pytest.approx([-1, 0, 1])


def test_a_pitchfork_from_both_of_its_branches():
    found = only(jw.branch(jw.equilibria(cusp)[1], "b", (-1, 2)), "pitchfork")
    side = jw.branch(found, "b", (-1, 2))
    np.testing.assert_allclose(side.points.b, side.points.state[:, 0] ** 2, atol=1e-12)
    assert abs(side.points.state[[0, -1], 0].values) == pytest.approx(np.sqrt(2))
    again = only(jw.branch(jw.equilibria(cusp)[2], "b", (-1, 2)), "pitchfork")
    assert [found.value, again.value] == pytest.approx([0, 0], abs=1e-12)


def test_a_narrow_miss_is_not_taken_for_a_crossing():
    branch = jw.branch(jw.equilibria(cusp, params={"a": 1e-8})[1], "b", (-1, 2))
    assert kinds(branch) == ["fold"]
    assert branch.bifurcations[0].value == pytest.approx((27e-16 / 4) ** (1 / 3))


def test_two_hopf_points_close_together_and_no_neutral_saddle():
    @jw.model(states={"x": 0, "y": 0, "u": 0, "v": 0}, params={"a": -1.0})
    def narrow(t, state, p):
        x, y, u, v = state
        growth = 1e-5 - (p.a - 0.123) ** 2 - x**2 - y**2
        return [growth * x - y, growth * y + x, (2 + p.a) * u, -2.5 * v]

    branch = jw.branch(jw.equilibria(narrow)[0], "a", (-1, 1))
    assert [b.value - 0.123 for b in branch.bifurcations] == pytest.approx(
        [-(1e-5**0.5), 1e-5**0.5]
    )


def test_from_a_subcritical_hopf_point_round_a_fold_of_cycles():
    hopf = only(jw.branch(jw.equilibria(bautin)[0], "a", (-1, 1)), "hopf")
    assert (hopf.value, hopf.frequency, hopf.lyapunov_coefficient) == pytest.approx([0, 2, 1])
    cycles = jw.branch(hopf, "a", (-1, 1))
    assert only(cycles, "fold").value == pytest.approx(-0.25, rel=1e-9)
    assert [orbit.stable for orbit in cycles.at(-0.1)] == [False, True]
    np.testing.assert_allclose(cycles.points.period, np.pi)


@pytest.mark.xdist_group("ring")
def test_torus_doubling_and_crossings_of_an_orbit():
    torus = only(jw.branch(circle(), "a", (-0.5, 0.5)), "torus")
    assert (torus.value, torus.frequency) == pytest.approx([0.25, 0.3])
    doubling = only(jw.branch(circle(twist=0.4, w=0.5), "a", (-0.5, 0.5)), "period_doubling")
    assert doubling.value == pytest.approx(-0.15)
    (doubled,) = jw.branch(doubling, "a", (-0.5, 0.1)).at(0.01)
    assert (doubled.period, doubled.maximum[2]) == pytest.approx([4 * np.pi, 0.4])
    back = only(jw.branch(doubled, "a", (-0.5, 0.1)), "period_doubling")
    assert (back.value, back.period) == pytest.approx([-0.15, 2 * np.pi])
    for square, kind in ((0, "pitchfork"), (1, "transcritical")):
        found = only(jw.branch(circle(square=square), "c", (-1, 1)), kind)
        assert found.value == pytest.approx(0.25, rel=1e-9)
    other = jw.branch(found, "c", (0.2, 0.3)).points
    assert other.state_max[:, 4].min() < -0.03 < 0.03 < other.state_min[:, 4].max()


def test_a_forced_orbit_keeps_the_period_of_its_forcing():
    points = jw.branch(jw.periodic_orbit(toys.driven, period=6.3), "w", (0.5, 3)).points
    np.testing.assert_allclose(points.period, 2 * np.pi / points.w)
    np.testing.assert_allclose(points.state_max[:, 0], (1 + points.w**2) ** -0.5, rtol=1e-7)


def test_a_tie_holds_along_a_branch():
    start = interior(rosenzweig, d=lambda p: 0.6 / p.K)
    # K = 1 + 2 d / (1 - d) becomes K² - 1.6 K - 0.6 = 0.
    hopf = only(jw.branch(start, "K", (1, 4)), "hopf")
    assert (hopf.value, hopf.params["d"]) == pytest.approx([0.8 + 1.24**0.5, 0.6 / hopf.value])
    with pytest.raises(jw.InputError, match="tied"):
        jw.branch(start, "d", (0, 1))


def test_a_diagram_follows_each_branch_once():
    branches = jw.diagram(jw.equilibria(rosenzweig), "K", (0.2, 4), switch=3)
    assert sorted(b.points.solution for b in branches) == ["equilibrium"] * 3 + ["orbit"]
    values = sorted({round(found.value, 9) for b in branches for found in b.bifurcations})
    assert values == pytest.approx([2 / 3, 7 / 3])


def test_a_closed_loop_is_followed_once():
    isola = jw.model(states={"x": 1.0}, params={"a": 0.3})(lambda t, y, p: 1 - y**2 - p.a**2)
    branch = jw.branch(jw.equilibria(isola)[1], "a", (-2, 2))
    assert [b.value for b in branch.bifurcations] == pytest.approx([1, -1])
    assert "closed loop" in branch.ends[0]


def test_a_branch_that_fails_keeps_what_it_has():
    @jw.model(states={"x": 1.0}, params={"a": 1.0})
    def cliff(t, y, p):
        return jnp.where(p.a > 0.5, p.a - y, jnp.nan)

    with pytest.warns(jw.ConvergenceWarning, match="a = 0.5.*NaN"):
        branch = jw.branch(jw.equilibria(cliff)[0], "a", (0, 2))
    assert not branch.complete
    np.testing.assert_allclose(branch.points.state[[0, -1], 0], [0.5, 2], atol=1e-6)
    with pytest.warns(jw.ConvergenceWarning, match="max_points"):
        assert jw.branch(interior(rosenzweig), "K", (1, 4), max_points=3).points.sizes["point"] == 7
    with pytest.raises(jw.ConvergenceError, match="No period doubling") as failure:
        jw.cascade(jw.periodic_orbit(toys.hopf, initial=[1, 0], period=6), "mu", (0.5, 2))
    assert failure.value.partial.points.mu.max() == 2


def test_a_harvested_branch_stops_at_zero():
    model = jw.model(states={"x": 1.0}, params={"a": 1.0}, nonnegative=True)(
        lambda t, y, p: p.a - y
    )
    branch = jw.branch(jw.equilibria(model)[0], "a", (-1, 2))
    assert branch.points.a[0] == pytest.approx(0, abs=1e-10)
    assert "x reached 0" in branch.ends[0]


def test_nothing_is_compiled_for_another_branch_or_mesh(monkeypatch):
    jw.branch(jw.periodic_orbit(bautin, initial=[0.9, 0], period=3), "a", (-0.2, 0))
    monkeypatch.setattr(jaxweb_kernels, "Pointwise", None)
    orbit = jw.periodic_orbit(bautin, params={"w": 0.2}, initial=[0.9, 0], period=31)
    assert jw.branch(orbit, "a", (-0.2, 3)).complete


def test_a_model_that_the_kernel_compiler_refuses():
    from jax.scipy.special import digamma

    model = jw.model(states={"x": 1.0}, params={"a": 0.0})(lambda t, y, p: p.a - digamma(y))
    start = jw.equilibria(model, box={"x": (1, 2)})[0]
    assert jw.branch(start, "a", (-1, 1)).at(-np.euler_gamma)[0].state == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "limits", "message"),
    [("a", (1, 2), "outside the range"), ("a", (1, -1), "must rise"), ("x", (0, 1), "is a state")],
)
def test_refusals(name, limits, message):
    found = jw.equilibria(takens)
    with pytest.raises(jw.InputError, match=message):
        jw.branch(found[0], name, limits)
    with pytest.raises(jw.InputError, match="Pick one"):
        jw.branch(found, name, limits)


def test_the_symmetry_of_a_forced_orbit_breaks():
    start = jw.periodic_orbit("duffing", params={"force": 0.02}, initial=[0, 0], period=6.3)
    symmetric, broken = jw.diagram(start, "force", (0.01, 3), switch=1)
    assert kinds(symmetric) == ["fold", "fold", "pitchfork"]
    left, right = broken.points.state_mean[[0, -1], 0].values
    assert left == pytest.approx(-right)
    assert abs(left) > 0.01


def test_two_species_that_die_out_together():
    end = jw.branch(interior("parallel_chains", R0=0.3), "R0", (0.1, 0.4)).bifurcations[0]
    assert (end.absent, end.value) == (("y1", "y2"), pytest.approx(0.3 / 9 + 1 / 9, rel=1e-12))
