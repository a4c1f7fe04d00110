import numpy as np
import pytest

import jaxweb as jw
import references
from normal_forms import bautin, circle, cusp, interior, only, rosenzweig, takens

SQUARE = {"a": (-1, 1), "b": (-2, 2)}


def special(curve):
    marked = curve.isel(point=curve.special != "")
    return list(marked.special.values), np.column_stack([marked.a, marked.b])


@pytest.mark.xdist_group("fu")
@pytest.mark.slow
def test_the_invasion_line_of_fu():
    branch = jw.branch(jw.periodic_orbit("fu", initial=[0.5, 0.5, 0]), "eps", (0, 0.1))
    curve = jw.boundary(branch.bifurcations[0], {"eps": (0, 5), "D2": (0.2, 1.2)})
    np.testing.assert_allclose(references.invasion_of_gamma_1(curve.eps, curve.D2), 0, atol=1e-10)
    assert (curve.eps[0], curve.D2[-1], curve.complete) == (0, 1.2, 1)


@pytest.mark.xdist_group("fu")
def test_the_fold_of_the_food_chain():
    start = interior("fu", B=1, eps_full=0.01, eps=2)
    fold = only(jw.branch(start, "eps", (0.1, 3)), "fold")
    curve = jw.boundary(fold, {"eps": (0.1, 3), "D2": (0.05, 0.6)})
    exact = curve.D2 / 0.6 * (1 + 4 * 2.5 / (3.3 * 0.3 * 3**2))
    np.testing.assert_allclose(curve.eps, exact, rtol=1e-10)
    assert np.ptp(curve.D2.values) == pytest.approx(0.55)


def test_a_cusp():
    curve = jw.boundary(jw.branch(jw.equilibria(cusp)[0], "a", (-1, 1)).bifurcations[0], SQUARE)
    np.testing.assert_allclose(27 * curve.a**2, 4 * curve.b**3, atol=1e-11)
    names, places = special(curve)
    assert names == ["cusp"]
    np.testing.assert_allclose(places, 0, atol=1e-12)


def test_a_bogdanov_takens_point_from_both_of_its_curves():
    branch = jw.branch(jw.equilibria(takens)[0], "a", (-1, 1))
    fold, hopf = (jw.boundary(only(branch, kind), SQUARE) for kind in ("fold", "hopf"))
    np.testing.assert_allclose(4 * fold.a, fold.b**2, atol=1e-12)
    np.testing.assert_allclose([hopf.a, hopf.frequency**2 + hopf.b], 0, atol=1e-12)
    for names, places in map(special, (fold, hopf)):
        assert names == ["bogdanov_takens"]
        np.testing.assert_allclose(places, 0, atol=1e-9)


def test_a_generalised_hopf_point_and_its_fold_of_cycles():
    hopf = only(jw.branch(jw.equilibria(bautin)[0], "a", (-1, 1)), "hopf")
    curve = jw.boundary(hopf, SQUARE)
    np.testing.assert_allclose(curve.lyapunov_coefficient, curve.b, atol=1e-10)
    assert special(curve)[0] == ["generalised_hopf"]
    np.testing.assert_allclose(special(curve)[1], 0, atol=1e-9)
    folds = jw.boundary(only(jw.branch(hopf, "a", (-1, 0.1)), "fold"), SQUARE)
    np.testing.assert_allclose(folds.b**2, -4 * folds.a, atol=1e-9)
    assert folds.b.min() < 1e-3
    assert folds.complete


@pytest.mark.xdist_group("ring")
@pytest.mark.parametrize(
    ("params", "name", "kind", "offset"),
    [
        ({}, "a", "torus", 0),
        ({"twist": 0.4, "w": 0.5}, "a", "period_doubling", -0.4),
        ({"c": 0}, "c", "pitchfork", 0),
        ({"c": 0, "square": 1}, "c", "transcritical", 0),
    ],
)
def test_each_kind_on_an_orbit(params, name, kind, offset):
    found = only(jw.branch(circle(**params), name, (-0.5, 0.5)), kind)
    curve = jw.boundary(found, {name: (-5, 5), "b": (0, 0.7)})
    np.testing.assert_allclose(curve[name], curve.b**2 + offset, atol=1e-9)
    assert (curve.b.min(), curve.b.max(), curve.stable.all()) == (0, 0.7, True)


def test_a_crossing_of_equilibria_round_a_circle():
    @jw.model(states={"x": 1.0}, params={"a": 0.0, "b": 0.0})
    def exchange(t, y, p):
        return (y - p.a) * (1 - p.a**2 - p.b**2 - (y - p.a))

    found = jw.branch(jw.equilibria(exchange)[0], "a", (-0.5, 2)).bifurcations
    assert [b.kind for b in found] == ["transcritical"]
    curve = jw.boundary(found[0], {"a": (-2, 2), "b": (-2, 2)})
    np.testing.assert_allclose(np.hypot(curve.a, curve.b), 1, atol=1e-10)
    assert "closed loop" in curve.ends


def test_the_borders_of_a_map(tmp_path):
    over = {"K": np.linspace(0.5, 6, 14), "d": np.linspace(0.2, 0.8, 14)}
    scan = jw.scan(rosenzweig, over, out=tmp_path / "map.zarr")
    with pytest.raises(jw.InputError, match="Name its file"):
        jw.boundaries(scan.assign_attrs(model="web.py"))
    with pytest.raises(jw.InputError, match="is not the 'rosenzweig'"):
        jw.boundaries(scan, "fu")
    curves = {curve.kind: curve for curve in jw.boundaries(tmp_path / "map.zarr", rosenzweig)}
    invasion, hopf = curves.pop("transcritical"), curves.pop("hopf")
    assert not curves
    np.testing.assert_allclose(invasion.K, invasion.d / (1 - invasion.d))
    np.testing.assert_allclose(hopf.K, (1 + hopf.d) / (1 - hopf.d))
    figure = jw.plot(scan, "regime", curves=[invasion, hopf])
    np.testing.assert_array_equal(figure.axes[0].lines[1].get_xdata(), hopf.K)


def test_refusals():
    fold = jw.branch(jw.equilibria(cusp)[0], "a", (-1, 1)).bifurcations[0]
    with pytest.raises(jw.InputError, match="two parameters"):
        jw.boundary(fold, {"a": (-1, 1)})
    with pytest.raises(jw.InputError, match="outside the range"):
        jw.boundary(fold, {"a": (-1, 1), "b": (2, 3)})
    with pytest.raises(jw.InputError, match="from a Bifurcation"):
        jw.boundary(fold.solution, SQUARE)
