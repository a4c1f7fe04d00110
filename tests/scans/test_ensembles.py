"""`simulate` over many points, and pictures in a user's own axes."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import jaxweb as jw
import toys
from jaxweb.cli.app import run

pytestmark = pytest.mark.xdist_group("ensembles")

RATES = [0.5, 1.0, 2.0]


def exact(rates, starts, times):
    growth = np.exp(np.multiply.outer(rates, times))
    return 2 * starts * growth / (2 + starts * (growth - 1))


@pytest.mark.parametrize("duration", [5, -1])
def test_each_run_at_times_in_any_order(duration):
    times = duration * np.random.default_rng(0).uniform(size=40)
    runs = jw.simulate(toys.logistic, duration, over={"r": RATES}, initial=[0.1], times=times)
    assert runs.state.dims == ("r", "time", "variable")
    np.testing.assert_allclose(runs.state[..., 0], exact(RATES, 0.1, times), rtol=1e-8)
    assert (runs.end_time == duration).all()


def test_a_failure_spares_the_others():
    square = jw.model(states={"x": 1.0}, params={"k": 1.0})(lambda t, y, p: p.k * y**2)
    with pytest.warns(jw.IntegrationWarning, match="1 of 2 runs failed"):
        runs = jw.simulate(square, 2, points=pd.DataFrame({"k": [1, -1]}), times=[0.5, 2])
    np.testing.assert_allclose(runs.state[..., 0], [[2, np.nan], [2 / 3, 1 / 3]], rtol=1e-8)
    assert toys.names(runs.status) == ["blow_up", "ok"]


def test_a_store_resumes_and_refuses_other_times(tmp_path, capsys):
    options = dict(over={"r": RATES}, out=tmp_path / "runs.zarr")
    first = jw.simulate(toys.logistic, 3, **options).load()
    xr.testing.assert_identical(jw.simulate(toys.logistic, 3, **options), first)
    assert "resumed: 3 of 3" in capsys.readouterr().err
    with pytest.raises(jw.InputError, match="different scan"):
        jw.simulate(toys.logistic, 3, times=[1, 2], **options)
    assert len(jw.plot(tmp_path / "runs.zarr").axes[0].lines) == 3


def test_the_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.ode").write_text("x'=-k*x\npar k=1\ninit x=1\naux rate=k*x\n")
    line = "simulate a.ode --over k=1,2 --times 0,1 --out a.csv --out a.png --store a.nc"
    assert not run(line.split())
    table = pd.read_csv("a.csv")
    np.testing.assert_allclose(table.rate, table.k * np.exp(-table.k * table.time), rtol=1e-8)
    assert len(table) == jw.open_scan("a.nc").state.size == 4


def test_pictures_go_into_given_axes():
    scan = jw.scan(toys.hopf, {"mu": [-1.0, 1.0, 2.0], "w": [1.0, 2.0]}, observe={"r": "x^2+y^2"})
    figure = Figure()
    panels = figure.subplots(2, 3)
    assert jw.plot(scan, "regime", ax=panels[0, 0]) is figure
    jw.plot((2 * scan.r_mean).rename("twice"), ax=panels[0, 1])
    jw.plot(scan.r_mean.sel(w=1) ** 2, ax=panels[0, 2])
    jw.plot(jw.simulate(toys.hopf, 5), ax=panels[1, :2])
    assert all(panel.has_data() for panel in panels.flat[:5])
    assert figure.axes[-1].get_ylabel() == "twice"
    np.testing.assert_allclose(panels[0, 2].lines[0].get_ydata(), [0, 1, 4], atol=1e-6)
    assert figure.get_size_inches().tolist() == Figure().get_size_inches().tolist()
    with pytest.raises(jw.InputError, match="2 panels, but ax has 1"):
        jw.plot(jw.simulate(toys.hopf, 5), ax=panels[1, 2])
