import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxweb as jw
import references
import toys
from normal_forms import bautin, interior, rosenzweig


def batched(function, values):
    return jax.jit(jax.vmap(jax.value_and_grad(function)))(jnp.array(values))


@pytest.mark.slow
def test_a_trajectory_in_its_parameter_and_its_start():
    def end(v):
        return jw.pure.trajectory(toys.logistic, {"r": v[0]}, [1.0, 3.0], initial=v[1:])[1, 0]

    def exact(v):
        return 2 * v[1] * jnp.exp(3 * v[0]) / (2 + v[1] * jnp.expm1(3 * v[0]))

    points = [[1.0, 0.1], [-0.5, 1.0], [1.0, 0.0], [30.0, 1e-70]]
    for ours, theirs in zip(batched(end, points), batched(exact, points), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6)


def test_a_trajectory_steps_over_no_outbreak():
    arguments = references.HETEROCLINIC
    states = jw.pure.trajectory(
        "parallel_chains", arguments["params"], 5000, initial=arguments["initial"], max_steps=10**5
    )
    np.testing.assert_allclose(np.log(states[0]), references.HETEROCLINIC_LOGS[5000], rtol=1e-4)


@pytest.mark.slow
def test_the_exponent_of_a_dying_species_and_of_chaos():
    def damping(d):
        return jw.pure.lyapunov(rosenzweig, {"K": 1.0, "d": d}, 100.0, transient=150.0)

    values, slopes = batched(damping, [0.7, 1.4, 2.0])
    np.testing.assert_allclose([values, slopes], [[-0.2, -0.9, -1], [-1, -1, 0]], atol=1e-5)

    def chaos(rho):
        return jw.pure.lyapunov("lorenz", {"rho": rho}, 60.0, transient=10.0, max_steps=2**14)

    value, slope = jax.value_and_grad(chaos)(28.0)
    assert value == pytest.approx(0.9, abs=0.25)
    assert np.isnan(slope)


@pytest.mark.slow
def test_an_equilibrium_and_its_eigenvalues():
    reference = interior(rosenzweig)
    values, slopes = batched(lambda d: jw.pure.equilibrium(reference, {"d": d})[0], [0.3, 0.5, 0.9])
    np.testing.assert_allclose(
        [values, slopes], [[3 / 7, 1, np.nan], [1 / 0.49, 4, np.nan]], rtol=1e-9
    )
    # The trace is d (1 - (1 + 2 prey) / K), with prey = 2/3.
    growth = batched(lambda k: jw.pure.eigenvalues(reference, {"K": k})[0].real, [7 / 3])
    np.testing.assert_allclose(np.ravel(growth), [0, 0.2 * 3 / 7], atol=1e-10)


@pytest.mark.slow
def test_an_orbit_and_its_exponents():
    reference = jw.periodic_orbit(bautin, params={"a": 0.0}, initial=[1, 0], period=3)

    def loss(a):
        cycle = jw.pure.orbit(reference, {"a": a, "w": 2 + a})
        return (
            cycle.period
            + cycle.state @ cycle.state
            + cycle.mean[0]
            + jw.pure.floquet(reference, {"a": a})[1]
        )

    def exact(a):
        squared = (1 + jnp.sqrt(1 + 4 * a)) / 2
        return 2 * jnp.pi / (2 + a) + squared + 2 * squared * (1 - 2 * squared)

    points = [0.05, -0.1, -0.5]
    np.testing.assert_allclose(batched(loss, points), batched(exact, points), rtol=1e-7)
