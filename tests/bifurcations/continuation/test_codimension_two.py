import jax.numpy as jnp
import numpy as np
import pytest

import jaxweb as jw
from normal_forms import bautin, chain, only, takens

SQUARE = {"a": (-0.5, 0.5), "b": (-0.5, 0.5)}


def marks(curve):
    marked = curve.isel(point=curve.special != "")
    return {
        n: [a, b]
        for n, a, b in zip(*(marked[k].values for k in ("special", "a", "b")), strict=True)
    }


def has_only(curve, **expected):
    found = marks(curve)
    assert found.keys() == expected.keys()
    for name, place in expected.items():
        np.testing.assert_allclose(found[name], place, atol=1e-7)


def turning(x, y, growth, w):
    return [growth * x - w * y, growth * y + w * x]


def on_a_circle(across, count, **params):
    """The unit circle with the period 2π, and `count` more states, which `across` moves."""
    states = {"x": 1.0, "y": 0.0} | dict.fromkeys("uvz"[:count], 0.0)

    @jw.model(states=states, params=params)
    def model(t, s, p):
        return [*turning(s[0], s[1], 1 - s[0] ** 2 - s[1] ** 2, 1), *across(*s, p)]

    return model


def twisted(x, y, u, v, along, across):
    """Rates of the parts along and across a direction that turns by half a turn in a period."""
    mean, half = (along + across) / 2, (along - across) / 2
    return [
        (mean + half * x) * u + (half * y - 0.5) * v,
        (mean - half * x) * v + (half * y + 0.5) * u,
    ]


def test_a_zero_hopf_point_from_both_curves():
    @jw.model(states={"x": 0.0, "y": 0.0, "z": -0.3}, params={"a": -0.09, "b": 0.1})
    def model(t, s, p):
        x, y, z = s
        return [*turning(x, y, p.b + z, 1.0), p.a + z**2 + x**2 + y**2]

    branch = jw.branch(jw.equilibria(model)[0], "a", (-0.5, 0.5))
    for kind in ("fold", "hopf"):
        has_only(jw.boundary(only(branch, kind), SQUARE), zero_hopf=[0, 0])


def test_a_double_hopf_point():
    @jw.model(states=dict.fromkeys("xyuv", 0.0), params={"a": -0.1, "b": -0.2})
    def model(t, s, p):
        size = jnp.sum(s**2)
        return turning(*s[:2], p.a - size, 1.0) + turning(*s[2:], p.b - 0.1 - size, 1.7)

    hopf = only(jw.branch(jw.equilibria(model)[0], "a", (-0.5, 0.5)), "hopf")
    has_only(jw.boundary(hopf, SQUARE), double_hopf=[0, 0.1])


def test_a_cusp_of_cycles():
    model = on_a_circle(lambda x, y, u, p: [p.a + p.b * u - u**3], 1, a=0.0, b=0.25)
    orbit = jw.periodic_orbit(model, initial=[1, 0, 0.5], period=6.3)
    has_only(jw.boundary(jw.branch(orbit, "a", (-0.5, 0.5)).bifurcations[0], SQUARE), cusp=[0, 0])


def test_a_generalised_doubling():
    """The shift z of the circle feeds back, so the second order counts too."""

    def across(x, y, u, v, z, p):
        size = u**2 + v**2
        return [*twisted(x, y, u, v, p.a + p.b * size + z - size**2, -1.0), -2 * z - 0.4 * size]

    orbit = jw.periodic_orbit(on_a_circle(across, 3, a=-0.1, b=0.0), period=6.3)
    curve = jw.boundary(only(jw.branch(orbit, "a", (-0.3, 0.3)), "period_doubling"), SQUARE)
    has_only(curve, generalised_doubling=[0, 0.2])
    np.testing.assert_allclose(curve.doubling_coefficient, curve.b - 0.2, atol=1e-7)


def test_a_fold_flip_from_both_curves():
    def across(x, y, u, v, z, p):
        return [*twisted(x, y, u, v, p.b + z - u**2 - v**2, -1.0), p.a + z**2]

    model = on_a_circle(across, 3, a=-0.09, b=0.1)
    branch = jw.branch(jw.periodic_orbit(model, initial={"z": -0.3}, period=6.3), "a", (-0.2, 0.2))
    for kind in ("fold", "period_doubling"):
        has_only(
            jw.boundary(only(branch, kind), {"a": (-0.2, 0.2), "b": (-0.3, 0.3)}), fold_flip=[0, 0]
        )


def test_a_1_1_resonance_from_both_curves():
    model = on_a_circle(lambda x, y, u, v, p: [v, p.a + p.b * u + u**2 - u * v], 2, a=-0.01, b=-0.1)
    branch = jw.branch(
        jw.periodic_orbit(model, initial={"u": -0.06}, period=6.3), "a", (-0.02, 0.1)
    )
    limits = {"a": (-0.1, 0.1), "b": (-0.12, 0.2)}
    has_only(jw.boundary(only(branch, "fold"), limits), resonance_1_1=[0, 0])
    tori = jw.boundary(only(branch, "torus"), limits)
    has_only(tori, resonance_1_1=[0, 0], resonance_1_4=[0, -1 / 16], resonance_1_3=[0, -1 / 9])


def test_a_1_2_resonance_from_both_curves():
    """In a frame that turns half a turn, the matrix is constant, with determinant a² - b / 10."""

    def across(x, y, u, v, p):
        high, low, size = (1 + p.b / 10) / 2, (p.b / 10 - 1) / 2, u**2 + v**2
        return [
            (p.a - size - high * y) * u + (high * x - low - 0.5) * v,
            (p.a - size + high * y) * v + (high * x + low + 0.5) * u,
        ]

    model = on_a_circle(across, 2, a=-0.3, b=0.1)
    flips = jw.branch(jw.periodic_orbit(model, period=6.3), "a", (-0.3, 0)).bifurcations
    curve = jw.boundary(flips[0], {"a": (-0.3, 0.3), "b": (-0.3, 0.3)})
    np.testing.assert_allclose(10 * curve.a**2, curve.b, atol=1e-8)
    np.testing.assert_allclose(marks(curve)["resonance_1_2"], 0, atol=1e-7)
    tori = jw.branch(jw.periodic_orbit(model, params={"b": -0.1}, period=6.3), "a", (-0.3, 0.3))
    curve = jw.boundary(only(tori, "torus"), {"a": (-0.3, 0.3), "b": (-0.2, 0.3)})
    has_only(curve, resonance_1_2=[0, 0])


@pytest.mark.slow
def test_the_curves_that_meet_in_a_special_point_are_started():
    scan = jw.scan(
        bautin, {"a": np.linspace(-0.5, 0.5, 8), "b": np.linspace(-1, 1, 8)}, initial=[0.01, 0]
    )
    curves = {curve.kind: curve for curve in jw.boundaries(scan, bautin)}
    assert curves.keys() == {"hopf", "fold"}
    np.testing.assert_allclose(curves["fold"].b ** 2, -4 * curves["fold"].a, atol=1e-9)
    over = {"a": np.linspace(-0.3, 0.3, 12), "b": np.linspace(-1, 1, 12)}
    scan = jw.scan(takens, over, initial=[-0.1, 0])
    assert sorted(c.kind for c in jw.boundaries(scan, takens)) == ["fold", "homoclinic", "hopf"]


@pytest.mark.slow
@pytest.mark.parametrize(("ks", "rs"), [((0.5, 1.3), (0.6, 1.6)), ((0.85, 1.25), (0.7, 1.6))])
def test_the_folds_of_cycles_that_border_a_food_chain(ks, rs):
    scan = jw.scan(chain, {"K": np.linspace(*ks, 32), "r": np.linspace(*rs, 32)})
    crossings = []
    for curve in jw.boundaries(scan, chain):
        assert curve.complete
        if (curve.kind, curve.solution) == ("fold", "orbit"):
            r, k = curve.r.values - 1, curve.K.values
            i = np.flatnonzero(r[:-1] * r[1:] < 0)
            crossings += list(k[i] + (k[i + 1] - k[i]) * r[i] / (r[i] - r[i + 1]))
    for known in (0.9346, 0.961219, 1.1771):
        assert np.abs(np.subtract(crossings, known)).min() < 1e-3
