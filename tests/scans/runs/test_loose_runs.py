"""By default, runs are loose where that costs no accuracy in a verdict, a period or a rest."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import jaxweb as jw
import toys
from normal_forms import rosenzweig
from toys import names

GRID = {"eps": np.linspace(0, 5, 12), "D2": np.linspace(0.2, 1.2, 12)}


@pytest.mark.parametrize("precision", ["float64", "mixed"])
@given(mu=st.floats(0.02, 3), w=st.floats(0.5, 3), early=st.booleans())
def test_a_period_has_the_full_accuracy(precision, mu, w, early):
    scan = jw.scan(toys.hopf, params={"mu": mu, "w": w}, early_stop=early, precision=precision)
    assert scan.loose_rtol == 1e-6
    assert scan.period == pytest.approx(2 * np.pi / w, rel=2e-8)
    assert np.hypot(*scan.end_state.values) == pytest.approx(np.sqrt(mu), rel=1e-7)


@pytest.mark.parametrize("early", [True, False])
def test_an_equilibrium_has_the_full_accuracy(early):
    scan = jw.scan(rosenzweig, {"K": np.linspace(0.8, 2, 40)}, early_stop=early)
    prey = 0.4 / 0.6
    exact = np.column_stack([0 * scan.K + prey, (1 + prey) * (1 - prey / scan.K)])
    for name in ("final", "end_state"):
        np.testing.assert_allclose(scan[name], exact, rtol=2e-9)


def test_a_tolerance_that_is_given_holds_throughout():
    usual, tight = (jw.scan("lorenz", {"rho": [28, 40]}, rtol=rtol) for rtol in (None, 1e-8))
    alone = jw.scan("lorenz", {"rho": [28, 40]}, measure="lyapunov")
    assert "loose_rtol" not in {*tight.attrs, *alone.attrs, *jw.scan("lorenz", atol=1e-9).attrs}
    np.testing.assert_array_equal(tight.final, alone.final)
    assert (usual.steps < 0.7 * tight.steps).all()
    assert names(usual.regime) == ["chaotic"] * 2


@jw.model(states={"x": 1.0, "y": 0.5}, params={"a": 1.0}, positive=True)
def volterra(t, y, p):
    return y * jnp.array([p.a - y[1], y[0] - 1])


@pytest.mark.parametrize(
    ("model", "over"), [(volterra, {"x": [0.3, 2, 5]}), (toys.two_clocks, {"w": [1.618034]})]
)
def test_what_would_remember_the_loose_error_is_run_again(model, over):
    usual, tight = (jw.scan(model, over, rtol=rtol).drop_vars("steps") for rtol in (None, 1e-8))
    xr.testing.assert_equal(usual, tight)


def test_a_cycle_below_the_loose_noise_is_found():
    @jw.model(states={"x": 1.001, "y": 1.0}, params={"size": 1.0})
    def small(t, state, p):
        return p.size * toys.hopf(t, (state - 1) / p.size, {"mu": 1.0})

    scan = jw.scan(small, {"size": [1e-4, 3e-4, 1e-3, 1e-2]})
    np.testing.assert_allclose(scan.period, 2 * np.pi, rtol=1e-4)


def test_the_bound_of_chaos_is_calibrated():
    scan = jw.scan("fu", {"s": np.linspace(0.3, 0.9, 300)}, params={"eps": 3.0, "D2": 0.8})
    exponents, bounds = scan.lyapunov[:, 0], scan.lyapunov_error[:, 0]
    assert (abs(exponents - 0.0149) < bounds).mean() > 0.95  # the reference value
    assert bounds.median() < 4 * exponents.std()


def test_mixed_precision_gives_the_verdicts_of_float64():
    wide, mixed = (jw.scan("fu", GRID, precision=each) for each in ("float64", "mixed"))
    assert mixed.precision == "mixed"
    assert (wide.regime != mixed.regime).sum() <= 2  # after chaotic transients
    assert np.nanquantile(abs(mixed.period / wide.period - 1), 0.9) < 1e-8
    rests = wide.regime == jw.Regime.EQUILIBRIUM
    assert abs(mixed.final - wide.final).where(rests).max() < 1e-8


def test_mixed_precision_hands_a_stiff_point_to_float64():
    over = {"mu": [1.0, 1000.0]}
    wide, mixed = (
        jw.scan("van_der_pol", over, precision=p, duration=2e4) for p in ("float64", "mixed")
    )
    assert mixed.stiff.values.tolist() == [False, True]
    np.testing.assert_allclose(mixed.period, wide.period, rtol=1e-7)


@pytest.mark.parametrize("options", [{"rtol": 1e-9}, {"measure": "maxima"}, {"solver": "Rodas5P"}])
def test_mixed_precision_says_where_it_cannot_serve(capsys, options):
    assert jw.scan(toys.hopf, precision="mixed", **options).precision == "float64"
    assert "computing in float64" in capsys.readouterr().err


@pytest.mark.parametrize("precision", ["float64", "mixed"])
def test_a_store_knows_how_it_was_run(tmp_path, precision):
    options = dict(over={"mu": [-1, 1]}, out=tmp_path / "a.zarr", precision=precision)
    first = jw.scan(toys.hopf, **options).load()
    xr.testing.assert_identical(jw.scan(toys.hopf, **options), first)
    with pytest.raises(jw.InputError, match="different scan"):
        jw.scan(toys.hopf, **options, rtol=1e-8)
    assert jw.audit(first, model=toys.hopf).changed.share == 0


@given(duration=st.floats(1e-6, 10), transient=st.floats(0, 1))
def test_float32_lands_on_every_block_edge(duration, transient):
    times = dict(transient=transient, duration=duration, max_steps=1000)
    scan = jw.scan(toys.logistic, measure="lyapunov", precision="float32", **times)
    assert scan.final == pytest.approx(toys.logistic_solution(transient + duration), rel=1e-5)


def test_float32_takes_no_more_steps_while_a_species_falls():
    options = dict(over={"eps": np.linspace(1, 5, 8)}, measure="lyapunov", rtol=1e-6)
    wide, narrow = (jw.scan("fu", precision=each, **options) for each in ("float64", "float32"))
    assert narrow.steps.sum() < 1.1 * wide.steps.sum()
