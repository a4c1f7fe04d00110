"""Every kind of result goes to CSV and NetCDF."""

import csv
from functools import cache

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import jaxweb as jw
import toys

HOPF = 470 / 19  # of `lorenz`


@cache
def results():
    rest = jw.equilibria("lorenz")[-1]
    branch = jw.branch(rest, "rho", (20, 30))
    curve = jw.boundary(branch.bifurcations[0], {"rho": (20, 40), "sigma": (5, 20)})
    scan = jw.scan("lorenz", {"rho": [0.5, 10]})
    return {
        "curve": (curve, "sigma", 20),
        "curves": ([curve, curve], "sigma", 20),
        "branch": (branch, "rho", 30),
        "bifurcation": (branch.bifurcations[0], "value", HOPF),
        "equilibria": (jw.equilibria("lorenz"), "state_z", 27),
        "orbit": (jw.periodic_orbit(toys.hopf), "period", 2 * np.pi),
        "sensitivity": (jw.sensitivity(rest, wrt="rho"), "derivative", 1),
        "run": (jw.simulate(toys.logistic, 40), "time", 40),
        "audit": (jw.audit(scan), "rho", 10),
        "summary": (jw.summarise(scan), "points", 2),
        "variable": (scan.final, "rho", 10),
        "indices": (jw.sobol_indices(toys.logistic, {"K": (1, 2)}, "final", n=64), None, None),
    }


@pytest.mark.xdist_group("exports")
@pytest.mark.parametrize(
    "kind",
    [
        "curve",
        "curves",
        "branch",
        "bifurcation",
        "equilibria",
        "orbit",
        "sensitivity",
        "run",
        "audit",
        "summary",
        "variable",
        "indices",
    ],
)
@pytest.mark.slow
def test_any_result_is_written(kind, tmp_path):
    result, column, largest = results()[kind]
    for name in ("a.csv", "a.nc"):
        jw.export(result, tmp_path / name)
    table, data = pd.read_csv(tmp_path / "a.csv"), xr.load_dataset(tmp_path / "a.nc")
    if kind == "indices":
        assert table.total_order_x.item() == pytest.approx(1, abs=0.1)
        xr.testing.assert_equal(data, result)
    else:
        assert table[column].max() == pytest.approx(largest)
        assert data[column].max() == pytest.approx(largest)


def test_what_is_no_result_is_refused(tmp_path):
    with pytest.raises(jw.InputError, match="needs a result"):
        jw.export(3, tmp_path / "a.csv")
    assert not list(tmp_path.iterdir())


@given(st.text('a=+\r\n",; ', min_size=1, max_size=8).map("a{}".format))
def test_a_label_stays_one_cell(tmp_path, label):
    scan = jw.scan(toys.logistic, pd.DataFrame({"r": [1.0, 2.0], "site": ["a\r=1+1", label]}))
    jw.export(scan, tmp_path / "a.csv", overwrite=True)
    with (tmp_path / "a.csv").open(newline="", encoding="utf-8") as file:
        assert [row["site"] for row in csv.DictReader(file)] == ["a\r=1+1", label]
