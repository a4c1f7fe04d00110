"""`simulate`."""

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxweb as jw
import toys


@given(st.lists(st.floats(0, 12), min_size=1, max_size=8), st.floats(1e-3, 5))
def test_any_times_in_any_order(times, start):
    run = jw.simulate(toys.logistic, 12, times=times, initial=[start])
    np.testing.assert_array_equal(run.time, times)
    np.testing.assert_allclose(
        run.state[:, 0], toys.logistic_solution(np.array(times), start), 1e-9
    )


def test_the_default_times_span_the_run():
    run = jw.simulate(toys.logistic, -4)
    assert run.state.dims == ("time", "variable")
    assert (run.time[0], run.time[-1]) == (0, -4)
    np.testing.assert_allclose(run.log_state[:, 0], np.log(toys.logistic_solution(run.time)), 1e-9)
    np.testing.assert_allclose(jw.simulate(toys.logistic, 0).state, [[0.1]])


def test_a_run_of_more_steps_than_one_log_holds():
    run = jw.simulate(toys.hopf, 30_000, initial=[1, 0], times=[0.5, 15_000.5, 30_000])
    np.testing.assert_allclose(run.state[:, 0], np.cos(run.time), atol=1e-5)


@pytest.mark.parametrize(
    ("rhs", "status", "when"),
    [
        (lambda t, y, p: y**2, "blow_up", 1),
        (lambda t, y, p: y, "blow_up", None),
        (lambda t, y, p: -0.5 + 0 * y, "negative", 2),
        (lambda t, y, p: 1 / (2 - y), "step_too_small", 0.5),
    ],
)
def test_a_failure_warns_and_leaves_nan(rhs, status, when):
    model = jw.model(states={"x": 1}, nonnegative=True)(rhs)
    with pytest.warns(jw.IntegrationWarning, match="stopped at t = "):
        run = jw.simulate(model, 400, times=[0.25, 400])
    assert toys.names(run.status) == [status]
    assert np.isfinite(run.state[0])
    assert np.isnan(run.state[1])
    assert when is None or run.end_time == pytest.approx(when, rel=1e-6)


def test_max_step_finds_a_brief_pulse():
    pulsed = jw.model(states={"x": 0})(lambda t, y, p: jnp.exp(-100 * (t - 777) ** 2))
    run = jw.simulate(pulsed, 1000, times=[1000], max_step=0.2)
    np.testing.assert_allclose(run.state, np.sqrt(np.pi) / 10, rtol=1e-8)


def test_a_stiff_run_switches_solver(capsys):
    stiff = jw.model(states={"x": 1})(lambda t, y, p: -1e7 * (y - jnp.cos(t)) - jnp.sin(t))
    run = jw.simulate(stiff, 3, times=[1, 3], rtol=1e-7)
    assert run.solver == "Rodas5P"
    assert "stiff" in capsys.readouterr().err
    np.testing.assert_allclose(run.state[:, 0], np.cos([1, 3]), rtol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"duration": np.nan}, "finite"),
        ({"times": [11]}, "from 0 to the duration"),
        ({"times": []}, "empty"),
    ],
)
def test_bad_input(arguments, message):
    with pytest.raises(jw.InputError, match=message):
        jw.simulate(toys.logistic, **{"duration": 10, **arguments})
