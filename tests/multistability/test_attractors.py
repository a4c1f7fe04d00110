"""Against exact folds and shocks, Ueda's five attractors, and SciPy."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import solve_ivp
from scipy.stats import binomtest

import jaxweb as jw
from ecology import chain
from jaxweb.cli.app import run
from jaxweb.multistability.continuation import Continuation

H, BOX = np.linspace(-0.6, 0.6, 25), {"x": (-2, 2)}
FOLD = 2 / np.sqrt(27)


@jw.model(states={"x": 0.5}, params={"h": 0.0, "r": 1.0})
def cubic(t, y, p):
    return p.h + p.r * y - y**3


@pytest.fixture(scope="module")
def found():
    return jw.attractors(cubic, {"h": H}, box=BOX)


def test_a_cubic_has_its_exact_folds_shares_and_shocks(found):
    upper, lower = (int(np.argmax(s * found.state.mean("h").values)) for s in (1, -1))
    assert found.sizes["attractor"] == 2
    np.testing.assert_array_equal(found.present[:, upper], H > -FOLD)
    np.testing.assert_array_equal(found.present[:, lower], H < FOLD)
    assert found.appears_h[upper] == H[H > -FOLD][0]
    for h, here in found.groupby("h"):
        here = here.squeeze("h")
        if abs(h) > FOLD:
            assert np.isinf(here.shock.where(here.present, drop=True)).all()
            continue
        low, middle, high = np.sort(np.roots([-1, 0, 1, h]).real)
        np.testing.assert_allclose(here.state[[lower, upper], 0], [low, high], atol=1e-6)
        np.testing.assert_allclose(here.shock[[lower, upper]], [middle - low, high - middle], 3e-5)
        np.testing.assert_array_equal(here.shock_direction[[lower, upper], 0], [1, -1])
        assert abs(here.share[upper] - (2 - middle) / 4) <= 1 / 64  # one start in each stratum
        exact = binomtest(round(64 * here.share[upper].item()), 64).proportion_ci()
        np.testing.assert_allclose([here.share_low[upper], here.share_high[upper]], exact)


def test_it_takes_under_half_the_steps_of_a_scan(found):
    assert found.steps.sum() < jw.scan(cubic, {"h": H}, starts=64, box=BOX).steps.sum() / 2


def test_an_attractor_outside_the_box_is_followed_in_with_a_share_of_0():
    found = jw.attractors(cubic, {"h": H[::-1]}, box={"x": (1, 2)}, starts=4, shock=False)
    np.testing.assert_array_equal(found.present.sum("attractor"), 1 + (abs(H) < FOLD))
    assert "shock" not in found
    assert sorted(found.share.sel(h=0, method="nearest")) == [0, 1]


def test_no_point_has_a_label_twice_on_the_way_round_a_cusp():
    over = {"h": np.linspace(-0.63, 0.6, 12), "r": np.linspace(-0.45, 1.2, 9)}
    found = jw.attractors(cubic, over, box=BOX, starts=8, shock=False)
    bistable = 27 * found.h**2 < 4 * found.r**3
    np.testing.assert_array_equal(found.present.sum("attractor"), 1 + bistable)
    assert found.sizes["attractor"] == 2
    signs = np.sign(found.state.where(bistable)).mean(["h", "r"])
    assert sorted(signs.values.ravel()) == [-1, 1]


@pytest.mark.parametrize("scale", [1.0, 0.25])
def test_a_shock_is_the_distance_to_a_tilted_boundary(scale):
    def tilted(t, y, p):  # the boundary is x + 2y = 0
        u, v = y[0] + 2 * y[1], 2 * y[0] - y[1]
        return jnp.array([u - u**3 - 2 * v, 2 * (u - u**3) + v]) / 5

    model = jw.model(states={"x": 0.3, "y": 0.1})(tilted)
    found = jw.attractors(model, starts=16, scales={"y": scale})
    np.testing.assert_allclose(found.shock, 1 / np.hypot(1, 2 * scale), 2e-4)
    pushed = found.shock_state + found.shock * found.shock_direction
    np.testing.assert_allclose(pushed.values @ [1, 2], 0, atol=2e-4)


def test_a_cycle_is_pushed_where_it_is_nearest_to_the_boundary():
    def rings(t, y, p):  # ellipses: the one of radius 1 repels, and that of radius 2 attracts
        x, w = y[0] / 3, y[1]
        radial = -(x * x + w * w - 1) * (x * x + w * w - 4) / 10
        return jnp.array([3 * (radial * x - w), radial * w + x])

    model = jw.model(states={"x": 0.1, "y": 0.1})(rings)
    found = jw.attractors(model, starts=16, box={"x": (-7, 7), "y": (-3, 3)})
    assert found.regime.values.tolist() == [jw.Regime.PERIODIC, jw.Regime.EQUILIBRIUM]
    assert found.period[0] == pytest.approx(2 * np.pi)
    np.testing.assert_allclose(found.shock, [1, 1], 2e-3)
    assert abs(found.shock_state[0, 1]) == pytest.approx(2, abs=0.01)


def test_escapes_are_counted_and_limit_a_shock():
    found = jw.attractors(jw.model(states={"x": 0.1})(lambda t, y, p: y * y - 1), box=BOX)
    assert found.escape_share.item() == 0.25
    assert found.shock.item() == pytest.approx(2, 1e-4)


@pytest.mark.slow
def test_uedas_oscillator_has_five_attractors():
    def duffing(t, y, p=None):
        return jnp.array([y[1], -0.08 * y[1] - y[0] ** 3 + 0.2 * jnp.cos(t)])

    model = jw.model(states={"x": 0.1, "v": 0.0}, forcing_period=2 * np.pi)(duffing)
    box = {"x": (-1.5, 1.5), "v": (-1, 1)}
    found = jw.attractors(model, box=box, starts=256, shock=False)
    assert sorted(np.rint(found.period.values / (2 * np.pi))) == [1, 1, 2, 2, 3]
    assert found.share.sum() == 1
    for state, period in zip(found.state.values, found.period.values, strict=True):
        end = solve_ivp(duffing, (0, period), state, "DOP853", rtol=1e-9, atol=1e-11).y[:, -1]
        np.testing.assert_allclose(end, state, atol=1e-4)


def test_a_pulsed_population_with_an_allee_effect():
    cull = jw.Event(every=2.0, then=lambda t, y, p: 0.8 * y)
    model = jw.model(states={"N": 0.9}, positive=True, events=[cull])(
        lambda t, y, p: y * (1 - y) * (y - 0.2)
    )
    found = jw.attractors(model, box={"N": (0.01, 1.5)}, starts=16)
    alive = found.isel(attractor=int(found.survives.values.argmax()))
    start = alive.state.item()
    end = solve_ivp(lambda t, n: n * (1 - n) * (n - 0.2), (0, 2), [start], rtol=1e-10).y[0, -1]
    assert found.survives.values.ravel().tolist() in ([True, False], [False, True])
    assert 0.8 * end == pytest.approx(start, 1e-5)
    assert 0 < alive.shock < start - 0.2


@pytest.mark.slow
def test_coexistence_keeps_its_label_into_chaos_and_is_never_missed(capsys):
    over = {"K": np.linspace(0.6, 1.02, 22)}
    found, own = jw.attractors(chain, over, starts=8, shock=False), jw.scan(chain, over)
    coexists = found.survives.all("variable")
    (label,) = np.flatnonzero(coexists.any("K"))
    np.testing.assert_array_equal(coexists[:, label], over["K"] < 0.9997)  # the published crisis
    assert (coexists[:, label] >= own.survives.all("variable"))[:-2].all()
    assert {*found.regime.values[:, label]} == {0, 1, 2, 4}
    jw.scan(chain, {"K": [0.94]}, starts=8)
    assert "own start reaches an attractor that the seeded starts missed" in capsys.readouterr().err


@pytest.mark.slow
def test_transient_chaos_is_no_attractor():
    box = {"x": (-20, 20), "y": (-20, 20), "z": (0, 40)}
    found = jw.attractors("lorenz", {"rho": [22, 23, 24.4]}, box=box, starts=8, shock=False)
    chaotic = (found.regime == jw.Regime.CHAOTIC).any("attractor")
    assert chaotic.values.tolist() == [False, False, True]  # the crisis is at 24.06
    assert found.present.sum("attractor").values.tolist() == [2, 2, 3]


@pytest.mark.slow
def test_chaotic_attractors_with_one_mean_are_told_apart():
    def mirrored(t, y, p):  # Rössler's attractor, and w follows its velocity with the sign of s
        x, u, z, w, s = y
        return jnp.array([-u - z, x + 0.2 * u, 0.2 + z * (x - 5.7), s * (-u - z) - w, s - s**3])

    model = jw.model(states={"x": 1.0, "u": 1.0, "z": 0.1, "w": 0.0, "s": 0.1})(mirrored)
    found = jw.attractors(model, box={"z": (0, 1)}, starts=16, shock=False)
    assert found.regime.values.tolist() == [jw.Regime.CHAOTIC] * 2


@pytest.mark.slow
def test_a_slow_torus_is_one_attractor():
    def two(t, y, p):
        a, b = (1 - y[i] ** 2 - y[i + 1] ** 2 for i in (0, 2))
        return jnp.array(
            [a * y[0] - y[1], a * y[1] + y[0], b * y[2] - p.w * y[3], b * y[3] + p.w * y[2]]
        )

    model = jw.model(states=dict(x=1.0, y=0.0, u=0.5, v=0.1), params={"w": 0.618034})(two)
    found = jw.attractors(model, {"w": [0.618034, 0.7071068]}, starts=8)
    assert found.regime.values.tolist() == [[jw.Regime.QUASIPERIODIC]] * 2


def test_an_interrupted_search_resumes_to_the_same_result(found, tmp_path, monkeypatch, capsys):
    search = lambda **more: jw.attractors(cubic, {"h": H}, box=BOX, out=out, chunk_size=9, **more)  # noqa: E731
    out, take_in, visits = tmp_path / "found.zarr", Continuation.take_in, []

    def interrupted(self, *arguments):
        if len(visits) == 4:
            raise KeyboardInterrupt
        visits.append(take_in(self, *arguments))

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(Continuation, "take_in", interrupted)
        patch.setattr("jaxweb.multistability.checkpoints._LEAST_WAIT", 0)
        search()
    with pytest.raises(jw.InputError, match="unfinished"):
        jw.plot(out)
    with pytest.raises(jw.InputError, match="seed is 0 there and 1 here"):
        search(seed=1)
    xr.testing.assert_equal(search(), found)
    assert "resumed" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["found.zarr"]
    search()
    assert "holds these attractors already" in capsys.readouterr().err
    (out / "share" / "c" / "0" / "0").write_bytes(b"short")
    xr.testing.assert_equal(search(), found)


@pytest.mark.slow
def test_the_diffrax_engine_and_a_cluster_agree(found):
    distributed = pytest.importorskip("distributed")
    other = jw.attractors(cubic, {"h": H}, box=BOX, engine="diffrax")
    xr.testing.assert_equal(other.share, found.share)
    xr.testing.assert_allclose(other.shock, found.shock, rtol=1e-4)
    with distributed.Client(n_workers=2, processes=False, dashboard_address=None) as client:
        xr.testing.assert_equal(jw.attractors(cubic, {"h": H}, box=BOX, client=client), found)


@pytest.mark.slow
def test_a_gpu_gives_the_result_of_the_cpu(driver):
    search = dict(over={"h": [0.0, 0.5]}, box=BOX, starts=4, shock=False)
    on_gpu = jw.attractors(cubic, **search, engine="cuda")
    xr.testing.assert_equal(on_gpu, jw.attractors(cubic, **search, engine="cpu"))


@pytest.mark.slow
def test_the_command_its_files_and_its_pictures(found, tmp_path, capsys):
    (tmp_path / "cubic.ode").write_text("par h=0,r=1\nx'=h+r*x-x^3\ninit x=0.5\n")
    command = f"attractors {tmp_path}/cubic.ode --over h=-0.6:0.6:5 --box x=-2:2 --starts 8"
    assert run([*command.split(), "--out", f"{tmp_path}/found.csv"]) == 0
    assert "-0.3 to 0.6" in capsys.readouterr().out
    assert (tmp_path / "found.png").exists()
    table = pd.read_csv(tmp_path / "found.csv")
    assert table.groupby("h").size().tolist() == [1, 2, 2, 2, 1]
    jw.export(found, tmp_path / "found.nc")
    xr.testing.assert_equal(jw.open_scan(tmp_path / "found.nc"), found)
    assert [len(jw.plot(found, kind).axes) for kind in (None, "shares", "shock")] == [2, 1, 1]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (dict(over={"x": [1]}), "is a state"),
        (dict(over=dict.fromkeys("abc", [1])), "one or two parameters"),  # noqa: RUF024
        (dict(scales={"x": 0}), "scale of 'x' must be above 0"),
        (dict(duration="r"), "one duration"),
        (
            dict(model=jw.model(states={"x": 1.0})(lambda t, y, p: t - y)),
            "needs its forcing_period",
        ),
        (
            dict(model=jw.model(states={"a": 1, "b": 1})(lambda t, y, p: y[::-1] - y)),
            "conserves a total",
        ),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(jw.InputError, match=message):
        jw.attractors(**{"model": cubic} | arguments)


@pytest.mark.parametrize("function", [jw.summarise, jw.audit, jw.boundaries])
def test_what_needs_a_scan_refuses_attractors(function, found):
    with pytest.raises(jw.InputError, match="needs a result of scan"):
        function(found)
