"""Users' own quantities, against exact values and SciPy."""

from dataclasses import dataclass

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import jaxweb as jw
from normal_forms import rosenzweig
from toys import hopf

pytestmark = pytest.mark.xdist_group("observables")

OF_A_CIRCLE = {
    "wave": lambda t, y, p: 1e3 + y[0] + 2 * y[1],
    "squares": lambda t, y, p: y**2,
    "above": lambda t, y, p: y[0] > p.mu**0.5 / 2,
    "tilt": jw.Correlation("x", "x+y"),
}


@given(mu=st.floats(0.1, 3), w=st.floats(0.5, 3))
@pytest.mark.slow
def test_the_statistics_of_a_circle(mu, w):
    scan = jw.scan(hopf, params={"mu": mu, "w": w}, observe=OF_A_CIRCLE)
    reach = np.sqrt(5 * mu)
    ours = [scan[f"wave_{name}"] - 1e3 for name in ("mean", "min", "max")]
    np.testing.assert_allclose(
        [*ours, scan.wave_std], [0, -reach, reach, reach / 2**0.5], atol=2e-6
    )
    assert abs(scan.wave_mean - 1e3) <= scan.wave_mean_error
    np.testing.assert_allclose([scan.squares_mean, scan.squares_max / 2], mu / 2, rtol=1e-6)
    np.testing.assert_allclose(scan.squares_final, scan.final**2, rtol=1e-14)
    above = [scan[f"above_{name}"] for name in ("mean", "min", "max")]
    np.testing.assert_allclose([*above, scan.tilt], [1 / 3, 0, 1, 0.5**0.5], atol=1e-6)


@pytest.mark.parametrize("engine", ["cpu", pytest.param("diffrax", marks=pytest.mark.slow)])
def test_a_transient_and_a_quantity_that_is_faster_than_the_model(engine):
    decay = jw.model(states={"x": 1.0}, positive=True)(lambda t, y, p: -y)
    observe = {"level": "x", "hum": "sin(40*t)^2"}
    options = dict(transient=0, duration=10 * np.pi, measure=[], average="plain", engine=engine)
    scan = jw.scan(decay, observe=observe, **options)
    mean = 1 / (10 * np.pi)
    ours = [scan[name] for name in ("level_mean", "level_std", "hum_mean", "hum_std", "hum_max")]
    exact = [mean, np.sqrt(mean / 2 - mean**2), 0.5, 0.125**0.5, 1]
    np.testing.assert_allclose(ours, exact, rtol=1e-7)


@pytest.mark.slow
def test_rest_has_no_spread_and_a_nan_spoils_only_itself():
    observe = {
        "total": "prey+predator",
        "broken": "sqrt(-prey)",
        "pole": "1/(prey-1)",
        "nothing": "(prey+1)-1-prey",
        "both": jw.Correlation("prey", "predator"),
    }
    scan, plain = (jw.scan(rosenzweig, {"K": [1.5, 4.0]}, observe=o) for o in (observe, None))
    assert scan.total_std[0] == 0
    assert scan.total_mean[0] == pytest.approx(2 / 3 + 5 / 3 * (1 - 2 / 3 / 1.5), rel=1e-8)
    assert np.isnan(scan.both).values.tolist() == [True, False]
    assert all(scan[name].isnull().all() for name in scan if name.startswith("broken"))
    assert (scan.nothing_max < 1e-14).all()
    np.testing.assert_allclose(scan.period, plain.period, rtol=1e-7)


def test_the_logarithm_of_a_dying_species_is_not_taken_from_the_attractor():
    options = dict(params={"K": 0.6}, observe={"depth": "ln(predator)"})
    early, whole = (jw.scan(rosenzweig, early_stop=e, **options) for e in (True, False))
    np.testing.assert_allclose(early.depth_min, early.log_final[1], rtol=1e-6)
    np.testing.assert_allclose(early.depth_mean, whole.depth_mean, rtol=1e-6)


@pytest.mark.slow
def test_derivatives_and_sobol_indices_of_a_mean():
    observe = {"power": lambda t, y, p: p.w * (y @ y)}
    scan = jw.scan(hopf, params={"mu": 0.5, "w": 2.0}, observe=observe, wrt=["mu", "w"])
    np.testing.assert_allclose(scan.power_mean_derivative, [2, 0.5], rtol=1e-5)
    ranges = {"mu": (1, 2), "w": (1, 2)}
    indices = jw.sobol_indices(hopf, ranges, "size_mean", n=64, observe={"size": "x^2+y^2"})
    np.testing.assert_allclose(indices.total_order, [1, 0], atol=0.1)


@pytest.mark.slow
def test_a_store_knows_what_it_observed(tmp_path):
    def scan(power, path="a.zarr"):
        observe = {"size": lambda t, y, p: abs(y) ** power, "up": jw.FirstTime("y", 1)}
        return jw.scan(hopf, {"mu": [1.0, 2.0]}, observe=observe, out=tmp_path / path)

    xr.testing.assert_identical(scan(2).load(), scan(2))
    with pytest.raises(jw.InputError, match="observed function has changed: its power was 2"):
        scan(3)
    scan(2, "a.csv")
    assert pd.read_csv(tmp_path / "a.csv").size_mean_2.tolist() == pytest.approx([0.5, 1])


def test_the_aux_lines_of_a_file(tmp_path):
    (tmp_path / "a.ode").write_text("x'=k-x\npar k=3\naux twice=2*x\n")
    scan = jw.scan(tmp_path / "a.ode", measure=["regime", "aux"], observe={"more": "twice+1"})
    assert (scan.twice_mean, scan.more_final) == pytest.approx((6, 7))


@pytest.mark.parametrize(
    ("observe", "words"),
    [
        ({"state": "x"}, "another use for the name 'state_mean'"),
        ({"period": jw.FirstTime("x")}, "another use for the name 'period'"),
        ({"a": "x", "A_mean": jw.FirstTime("x")}, "another use for the name 'A_mean'"),
        ({"mu": jw.FirstTime("x")}, "'mu' cannot be scanned"),
        ({"a/b": "x"}, "letters, digits"),
        ({"a": "x+"}, "In 'a'.*ends too soon"),
        ({"a": 3}, "a formula or a function"),
        ({"a": lambda t, y, p: 1 if y[0] > 0 else 0}, "Python `if`"),
        ({"a": lambda t, y, p: y[5]}, "out of bounds"),
        ({"a": lambda t, y, p: None}, "real numbers"),
        ({"a": jw.FirstTime(lambda t, y, p: y)}, r"one number, not shape \(2,\)"),
        (["x"], "must map names"),
    ],
)
def test_bad_input(observe, words):
    with pytest.raises(jw.InputError, match=words):
        jw.scan(hopf, {"mu": [1.0]}, observe=observe)


def path_length(factor):
    @dataclass(frozen=True)
    class Turning(jw.Measure, jw.Observer):
        name = "turning"
        variables = {"pace": jw.Variable("mean speed")}  # noqa: RUF012

        def start(self, position):
            return np.zeros(len(position))

        def update(self, memory, step):
            speed = factor * jnp.linalg.norm(step.transition.rates)
            return memory + jnp.where(step.counts, speed * step.size, 0), {}

        def read(self, run):
            return {"pace": run.state.memories[self.name] / run.observed_time}

    return Turning()


def test_a_whole_measure_of_a_users_own(tmp_path):
    options = dict(over={"mu": [1.0, 4.0]}, out=tmp_path / "a.zarr")
    np.testing.assert_allclose(jw.scan(hopf, measure=path_length(1), **options).pace, [1, 2], 1e-6)
    assert jw.scan(hopf, measure=path_length(3)).pace == pytest.approx(3)  # and no stale kernel
    with pytest.raises(jw.InputError, match="observed function has changed"):
        jw.scan(hopf, measure=path_length(3), **options)


@pytest.mark.parametrize(
    ("method", "words"),
    [
        ({"update": lambda self, memory, step: (1 if step.counts else 0, {})}, "Python `if`"),
        ({"update": lambda self, memory, step: (step.start_states, {})}, r"gives \(2,\)"),
        ({"read": lambda self, run: {"speed": 1.0}}, "not among its variables"),
    ],
)
def test_a_mistake_in_a_measure_is_explained(method, words):
    with pytest.raises(jw.InputError, match=words):
        jw.scan(hopf, measure=type("Wrong", (type(path_length(1)),), method)())


@pytest.mark.slow
def test_the_explorer_zooms_with_formulas_and_asks_for_functions(tmp_path):
    pytest.importorskip("bokeh")
    from jaxweb.explorer.atlas import Atlas

    function = {"twice": lambda t, y, p: 2 * y @ y}
    over, store = {"mu": [1.0, 2.0], "w": [1.0, 2.0]}, tmp_path / "a.zarr"
    jw.scan(hopf, over, observe={"size": "x^2+y^2"} | function, out=store)
    assert "give 'twice' again" in Atlas(store, None, {}).obstacle
    zoom = next(Atlas(store, None, {}, function).zoomed(((1.2, 1.4), (1, 2)), lambda done: None))
    np.testing.assert_allclose(
        [zoom.size_mean[:, 0], zoom.twice_mean[:, 0] / 2], [zoom.mu] * 2, 1e-6
    )


@pytest.mark.slow
def test_the_stand_in_gpu_gives_the_bits_of_the_cpu(driver):
    observe = {"sum": "x+y", "up": jw.FirstTime("y-0.3", 1)}
    over = {"mu": [-1.0, 0.05, 1.0]}
    xr.testing.assert_equal(
        *(jw.scan(hopf, over, observe=observe, engine=e) for e in ("cuda", "cpu"))
    )
