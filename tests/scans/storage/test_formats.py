"""NetCDF, CSV, and a store that the first release wrote."""

import os
import shutil
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import jaxweb as jw
import toys
from jaxweb.cli.app import run
from jaxweb.scans.storage import formats

OVER = {"r": [-1, 0.5, 2], "K": [1, 3]}
SETTINGS = dict(transient=50, duration=50)


@pytest.mark.parametrize(
    "arguments",
    [
        {"over": OVER, "starts": 3},
        {"over": {}},
        {"over": pd.DataFrame({"r": [1, 2], "K": [3, 4]})},
        {"over": OVER, "sweep": "r"},
    ],
)
def test_netcdf_holds_everything_and_csv_every_point(tmp_path, monkeypatch, arguments):
    monkeypatch.setattr(formats, "_VALUES_AT_ONCE", 5)
    expected = jw.scan(toys.logistic, **arguments, **SETTINGS)
    for name in ("a.nc", "a.csv"):
        found = jw.scan(toys.logistic, out=tmp_path / name, **arguments, **SETTINGS)
        xr.testing.assert_identical(found, expected)
        assert found.dtypes == expected.dtypes
    assert sorted(os.listdir(tmp_path)) == ["a.csv", "a.nc"]
    with xr.open_dataset(tmp_path / "a.nc") as plain:
        xr.testing.assert_equal(plain, expected)
    table = pd.read_csv(tmp_path / "a.csv", converters=dict.fromkeys(["lyapunov_1", "x"], float))
    assert list(table.regime) == toys.names(expected.regime)
    np.testing.assert_array_equal(table.lyapunov_1, expected.lyapunov.values.ravel())
    np.testing.assert_array_equal(table.survives_x, expected.survives.values.ravel())
    for name, values in expected.status.coords.items():
        np.testing.assert_array_equal(
            table[name], values.broadcast_like(expected.status).values.ravel()
        )


@given(shape=st.lists(st.integers(1, 5), max_size=4), room=st.integers(1, 100))
def test_pieces_cover_an_array_in_order(shape, room):
    cells = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    pieces = [
        cells[part].ravel() for part in formats._pieces(shape, formats._VALUES_AT_ONCE // room)
    ]
    np.testing.assert_array_equal(np.concatenate(pieces), cells.ravel())
    assert max(map(len, pieces)) <= room


@pytest.mark.parametrize("name", ["data.csv", "data.nc"])
def test_a_file_is_replaced_only_on_request(tmp_path, name):
    (tmp_path / name).write_text("years of work")
    with pytest.raises(jw.InputError, match=r"exists.*overwrite"):
        jw.scan(toys.logistic, OVER, out=tmp_path / name)
    assert (tmp_path / name).read_text() == "years of work"
    jw.scan(toys.logistic, OVER, out=tmp_path / name, overwrite=True)
    assert b"lyapunov" in (tmp_path / name).read_bytes()


def test_old_drafts_of_killed_runs_are_removed(tmp_path):
    for name, age in ((".a.csv.jaxweb-old", 1e4), (".a.csv.jaxweb-new", 0), ("a.csv.bak", 1e4)):
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (time.time() - age,) * 2)
    jw.scan(toys.logistic, OVER, out=tmp_path / "a.csv", **SETTINGS)
    assert sorted(os.listdir(tmp_path)) == [".a.csv.jaxweb-new", "a.csv", "a.csv.bak"]


def test_netcdf_knows_its_own_scan(tmp_path, capsys):
    first = jw.scan(toys.logistic, OVER, out=tmp_path / "a.nc", **SETTINGS)
    again = jw.scan(toys.logistic, OVER, out=tmp_path / "a.nc", **SETTINGS)
    xr.testing.assert_identical(first, again)
    assert "already" in capsys.readouterr().err
    with pytest.raises(jw.InputError, match=r"duration is 50\.0 there and 9\.0 here"):
        jw.scan(toys.logistic, OVER, out=tmp_path / "a.nc", transient=50, duration=9)
    other = jw.scan(toys.logistic, {"r": [1]}, out=tmp_path / "a.nc", overwrite=True)
    assert other.status.size == 1


@pytest.mark.slow
def test_the_commands_write_draw_and_export(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for line in (
        "scan gsp --over h=0.3,0.6 --out a.csv",
        "scan gsp --over h=0.3,0.6 --out b.nc",
        "plot b.nc --kind regime",
        "export b.nc --out c.csv",
    ):
        assert run(line.split()) == 0
    assert sorted(os.listdir()) == ["a.csv", "a.png", "b-regime.png", "b.nc", "b.png", "c.csv"]
    assert Path("a.csv").read_text() == Path("c.csv").read_text()
    assert list(pd.read_csv("a.csv").status) == ["ok", "blow_up"]
    assert run(["export", "b.nc", "--out", "c.csv"]) == 2


def test_a_version_1_store_opens_whole(tmp_path):
    """The fixture is never made again. Shard 0 of 2 of `toys.hopf` wrote it, over mu and x."""
    shutil.unpack_archive(Path(__file__).with_name("version_1.zip"), tmp_path / "old.zarr")
    scan = jw.open_scan(tmp_path / "old.zarr").load()
    assert scan.format_version == 1
    assert toys.names(scan.status) == ["ok", "ok", "unfinished", "unfinished", "ok", "ok"]
    assert toys.names(scan.regime.isel(x=0)) == ["equilibrium", "undecided", "periodic"]
    assert list(scan["variable"].values) == ["x", "y"]
    cycle = scan.sel(mu=4, x=0.5)
    np.testing.assert_allclose(cycle.lyapunov, [0, -8], atol=1e-6)
    np.testing.assert_allclose(cycle.period, 2 * np.pi, rtol=1e-7)
    np.testing.assert_allclose([cycle.state_max, *cycle.maxima], 2, rtol=1e-6)
    assert len(scan.data_vars) == 18
    jw.plot(scan, out=tmp_path / "old.png")
    jw.export(scan, tmp_path / "old.nc")
    xr.testing.assert_identical(jw.open_scan(tmp_path / "old.nc"), scan)


def test_a_version_2_store_opens_whole(tmp_path):
    """The fixture is never made again."""
    shutil.unpack_archive(Path(__file__).with_name("version_2.zip"), tmp_path / "old.zarr")
    scan = jw.open_scan(tmp_path / "old.zarr").load()
    assert (scan.format_version, scan.atol_scaled, len(scan.data_vars)) == (2, 1, 15)
    assert toys.names(scan.undecided_reason) == ["none"] * 2 + ["none", "converging"] + ["none"] * 2
    assert scan.unstable.values.tolist() == [[False, False], [False, False], [True, False]]
    np.testing.assert_allclose(scan.period.sel(mu=4, x=0.5), 2 * np.pi, rtol=1e-7)


def test_a_version_3_store_opens_whole(tmp_path):
    """The fixture is never made again. It is Adler's θ' = A[0,0] - sin θ, with v' = cos θ - v."""
    shutil.unpack_archive(Path(__file__).with_name("version_3.zip"), tmp_path / "old.zarr")
    scan = jw.open_scan(tmp_path / "old.zarr").load()
    assert (scan.format_version, len(scan.data_vars)) == (3, 21)
    assert toys.names(scan.regime) == ["equilibrium", "periodic", "periodic"]
    turns = scan.rotation.sel(variable="theta")
    np.testing.assert_allclose(2 * np.pi * turns, [0, 0.75, 2.4], atol=1e-7)
    assert scan.spikes.sel(variable="v").values[1:].tolist() == [1, 1]
    assert scan["A[0,0]"].values.tolist() == [0.5, 1.25, 2.6]
    jw.plot(scan, out=tmp_path / "old.png")
    jw.export(scan, tmp_path / "old.nc")
    xr.testing.assert_identical(jw.open_scan(tmp_path / "old.nc"), scan)


def test_a_version_4_store_opens_whole(tmp_path):
    """The fixture is never made again. It is x' = -x + min(t / T, 1), over T."""
    shutil.unpack_archive(Path(__file__).with_name("version_4.zip"), tmp_path / "old.zarr")
    scan = jw.open_scan(tmp_path / "old.zarr").load()
    assert (scan.format_version, len(scan.data_vars)) == (4, 16)
    assert toys.names(scan.undecided_reason) == ["none", "none", "time_dependent"]
    np.testing.assert_allclose(scan.end_state[:2], 1)
    np.testing.assert_allclose(scan.final[1], 2499 / 5000)
    jw.export(scan, tmp_path / "old.nc")
    xr.testing.assert_identical(jw.open_scan(tmp_path / "old.nc"), scan)


def test_a_version_1_store_is_resumed_with_its_own_variables(tmp_path):
    store = tmp_path / "old.zarr"
    shutil.unpack_archive(Path(__file__).with_name("version_1.zip"), store)
    old = jw.open_scan(store).load()
    group = store / "zarr.json"  # another version of JAX gives another fingerprint
    group.write_text(group.read_text().replace(old.model_fingerprint, "0" * 16))
    arguments = {key: old.attrs[key] for key in ("exponents", "transient", "duration", "samples")}
    over = {"mu": old.mu.values, "x": old.x.values}
    scan = jw.scan(toys.hopf, over, measure=old.measure.split(), out=store, **arguments)
    assert (scan.format_version, set(scan.data_vars)) == (1, set(old.data_vars))
    assert set(toys.names(scan.status)) == {"ok"}
    np.testing.assert_array_equal(scan.final[0], old.final[0])
    assert "6 points" in str(jw.summarise(scan))
