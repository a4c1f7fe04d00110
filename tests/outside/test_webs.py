"""Large webs, whose rates the kernel holds once, against SciPy and exact values."""

import jax
import numpy as np
import pytest
from scipy.integrate import solve_ivp

import jaxweb as jw
import webs
from jaxweb.engines import choice


def by_scipy(model, params, duration):
    rates = jax.jit(lambda t, logs: model(t, jax.numpy.exp(logs), params) / jax.numpy.exp(logs))
    start = np.log([*model.states.values()])
    return solve_ivp(rates, (0, duration), start, "DOP853", rtol=1e-11, atol=1e-11).y[:, -1]


def newest_program():
    return next(reversed(choice._compiled._values.values())).runner.program


@pytest.mark.parametrize(
    ("options", "error"), [({}, 1e-6), ({"precision": "float32"}, 1e-3), ({"engine": "cuda"}, 1e-6)]
)
@pytest.mark.slow
def test_a_dense_web(driver, options, error):
    model, options = webs.dense(18), dict(transient=0, duration=20, max_time=0, **options)
    scan = jw.scan(model, {"r": [0.5, 1.5]}, **options)
    for r, found in zip(scan.r.values, scan.log_final.values, strict=True):
        np.testing.assert_allclose(found, by_scipy(model, {"r": r}, 20), atol=error)


@pytest.mark.slow
def test_a_niche_web_costs_only_its_links():
    model, options = webs.allometric(20, as_parameter=True), dict(transient=0, duration=30)
    scan = jw.scan(model, {"r": np.linspace(0.5, 1.5, 256)}, measure="lyapunov", **options)
    (rates,) = newest_program().subroutines
    assert sum(node.op == "divide" for node in rates.body) < 20 * 20
    np.testing.assert_allclose(scan.log_final[0], by_scipy(model, {"r": 0.5}, 30), atol=1e-6)
    other = jw.scan(model, {"r": [0.5]}, measure="lyapunov", engine="diffrax", **options)
    assert scan.lyapunov[0].item() == pytest.approx(other.lyapunov.item(), abs=1e-6)


def test_a_scanned_entry_is_not_compiled_in():
    model = webs.dense(17, as_parameter=True)
    scan = jw.scan(model, {"A[0,1]": np.linspace(0, 1, 256)}, measure=[], transient=0, duration=5)
    for i in (0, 255):
        expected = by_scipy(model, {"A[0,1]": i / 255}, 5)
        np.testing.assert_allclose(scan.log_final[i], expected, atol=1e-6)
