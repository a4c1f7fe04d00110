"""The default scan of each textbook model, against SciPy's LSODA."""

import jax
import numpy as np
import pytest
from scipy.integrate import odeint

import jaxweb as jw
from textbook import MODELS
from toys import names


def lsoda(model, sizes):
    field = jax.jit(lambda y, t: model(t, y))

    def run(start, times):
        return odeint(field, start, times, rtol=1e-9, atol=1e-13 * sizes, mxstep=10**7)

    return run


def largest_exponent(run, start, time, leg, sizes, legs=100):
    """Benettin's method, with a second orbit."""
    twin, total = start + 1e-6 * sizes, 0.0
    for begin in time + leg * np.arange(legs):
        start, twin = (run(state, [begin, begin + leg])[-1] for state in (start, twin))
        stretch = np.linalg.norm((twin - start) / sizes) / 1e-6
        twin, total = start + (twin - start) / stretch, total + np.log(stretch)
    return total / (legs * leg)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.slow
def test_the_default_scan(name):
    model, regime = MODELS[name]
    scan = jw.scan(model)
    assert (scan.engine, names(scan.status), names(scan.regime)) == ("cpu", ["ok"], [regime])
    assert not scan.unstable
    start, end = np.array([*model.states.values()]), model.transient + model.duration
    sizes = np.maximum(np.abs(start), np.abs(scan.final.values))
    sizes = np.where(sizes > 1e-9 * np.abs(start).max() * (start == 0), sizes, sizes.max())
    run, exponent = lsoda(model, sizes), scan.lyapunov.item()
    if regime == "equilibrium":
        rest = run(start, [0, end])[-1]
        np.testing.assert_allclose(scan.final / sizes, rest / sizes, atol=1e-6)
        slowest = np.linalg.eigvals(jax.jacfwd(lambda y: model(0.0, y))(rest)).real.max()
        assert abs(exponent - slowest) <= scan.lyapunov_error + 1e-5 * abs(slowest)
    elif regime == "periodic":
        period = scan.period.item()
        turn = run(scan.final.values, [end, *(end + period * np.linspace(5, 6, 61))])[1:]
        misses = (np.abs(turn - turn[0]) / np.ptp(turn, axis=0)).max(axis=1)
        assert misses[60] < 1e-3 < misses[[12, 20, 30]].min()
        alone = jw.scan(model, measure="lyapunov")  # with no verdict to tell that it is 0
        assert model.forcing_period or abs(alone.lyapunov) <= alone.lyapunov_error
    elif regime == "chaotic":
        found = largest_exponent(run, scan.final.values, end, 1 / exponent, sizes)
        assert exponent == pytest.approx(found, rel=0.25)
    else:
        assert largest_exponent(run, start, 0, 10.0, sizes, legs=150) < 0.005
