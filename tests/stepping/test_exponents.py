"""The error estimate covers the true error, where the truth is known exactly."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

import jaxweb as jw
from references import invasion_of_gamma_1

ENTRIES = [f"a{i}" for i in range(9)]


@jw.model(states=dict.fromkeys("xyz", 0), params=dict.fromkeys(ENTRIES, 0))
def any_matrix(t, y, p):
    return jnp.array([p[name] for name in ENTRIES]).reshape(3, 3) @ y


@given(arrays(int, 9, elements=st.integers(-8, 8)))
@pytest.mark.slow
def test_a_linear_system_has_the_real_parts_of_its_eigenvalues(quarters):
    matrix = quarters / 4
    params = dict(zip(ENTRIES, matrix, strict=True))
    scan = jw.scan(
        any_matrix, {}, params=params, measure="lyapunov", exponents=3, transient=200, duration=1000
    )
    expected = np.sort(np.linalg.eigvals(matrix.reshape(3, 3)).real)[::-1]
    assert (abs(scan.lyapunov - expected) <= scan.lyapunov_error + 1e-5).all()
    assert (scan.lyapunov_error < 0.03).all()
    assert scan.lyapunov.sum() == pytest.approx(matrix[::4].sum(), abs=1e-6)


def test_a_cycles_error_covers_it_at_any_duration():
    durations = [*np.linspace(200, 230, 12), 16 * 13.573112116, 16 * 13.6]
    for duration in durations:
        scan = jw.scan(
            "fu",
            {"eps": [1.0]},
            params={"D2": 0.8},
            measure="lyapunov",
            exponents=3,
            duration=duration,
        )
        expected = [0, invasion_of_gamma_1(1.0, 0.8), -0.845149774]
        assert (abs(scan.lyapunov - expected) <= scan.lyapunov_error).all()
        assert (scan.lyapunov_error < 10 / duration).all()


def test_the_error_of_chaos_covers_it_without_being_vague():
    scan = jw.scan("lorenz", {"x": np.linspace(1, 9, 400)}, measure="lyapunov")
    misses = abs(scan.lyapunov - 0.9056)
    assert (misses <= scan.lyapunov_error).mean() >= 0.99
    assert scan.lyapunov_error.median() < 10 * misses.median()


@jw.model(states={"x": 1.0}, positive=True)
def fades_slowly(t, y, p):
    return -(y**2)


@pytest.mark.parametrize("transient", [0, 100, 1000, 10000])
def test_the_error_covers_a_drift_like_one_over_t(transient):
    scan = jw.scan(fades_slowly, {}, measure="lyapunov", transient=transient, duration=1000)
    exact = -2 * np.log((1001 + transient) / (1 + transient)) / 1000
    assert scan.lyapunov.item() == pytest.approx(exact, rel=1e-5)
    assert abs(exact) <= scan.lyapunov_error.item()  # the limit is 0


def test_identical_chains_stay_identical_yet_show_their_instability():
    scan = jw.scan("parallel_chains", {}, initial=[0.1, 0.1, 0.2, 0.2], measure="lyapunov")
    assert scan.final[0] == scan.final[1]
    assert scan.final[2] == scan.final[3]
    assert scan.lyapunov > scan.lyapunov_error
