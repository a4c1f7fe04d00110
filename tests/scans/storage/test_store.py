"""Scans on disk."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxweb as jw
import toys
from jaxweb.scans.storage.store import ZarrSink

OVER = {"r": [-1, 0.5, 1, 2], "K": [1, 2, 3]}
SETTINGS = dict(transient=50, duration=50, chunk_size=3)


@pytest.mark.parametrize(
    "arguments",
    [
        {"over": OVER},
        {"over": {}},
        {"over": pd.DataFrame({"r": [1, 2], "K": [3, 4]})},
        {"over": OVER, "starts": 3},
        {"over": OVER, "sweep": "r"},
    ],
)
def test_the_store_holds_what_memory_would(tmp_path, arguments):
    stored = jw.scan(toys.logistic, out=tmp_path / "new" / "a.zarr", **arguments, **SETTINGS)
    xr.testing.assert_identical(stored, jw.scan(toys.logistic, **arguments, **SETTINGS))
    xr.testing.assert_identical(stored, jw.open_scan(tmp_path / "new" / "a.zarr"))
    np.testing.assert_array_equal(
        xr.open_zarr(tmp_path / "new" / "a.zarr", chunks=None).final, stored.final
    )
    assert stored.status.dtype == np.int8


@pytest.mark.parametrize("writes", [0, 5, 26, 38])
def test_an_interrupted_scan_opens_and_resumes(tmp_path, monkeypatch, writes):
    store, written, real_write = tmp_path / "a.zarr", [], ZarrSink.write

    def write(sink, name, region, values):
        if len(written) == limit:
            raise KeyboardInterrupt
        written.append(name)
        real_write(sink, name, region, values)

    monkeypatch.setattr(ZarrSink, "write", write)
    limit = writes
    with pytest.raises(KeyboardInterrupt):
        jw.scan(toys.logistic, OVER, out=store, **SETTINGS)
    finished = written.count("status")
    assert toys.names(jw.open_scan(store).status) == ["ok"] * 3 * finished + ["unfinished"] * (
        12 - 3 * finished
    )
    limit = None
    resumed = jw.scan(toys.logistic, OVER, out=store, **SETTINGS)
    assert written.count("status") == 4
    xr.testing.assert_identical(resumed, jw.scan(toys.logistic, OVER, **SETTINGS))


changed_logistic = jw.model(
    name="logistic", states={"x": 0.1}, params={"r": 1, "K": 2}, positive=True
)(lambda t, y, p: p.r * y * (1.5 - y / p.K))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"params": {"K": 5}}, "'K' is 2.0 there and 5.0 here"),
        ({"params": {"K": "r"}}, "'K' is 2.0 there"),
        ({"initial": [1]}, "'x' is 0.1 there"),
        ({"duration": 60}, "duration is 50.0 there and 60.0 here"),
        ({"over": {"r": [1, 3]}}, "values of 'r' differ"),
        ({"over": {"K": [1, 2]}}, r"over \(r\), not \(K\)"),
        ({"measure": "lyapunov"}, "measure is"),
        ({"model": changed_logistic}, "model function has changed"),
    ],
)
def test_another_scan_is_refused_unless_it_may_overwrite(tmp_path, change, message):
    arguments = {
        "model": toys.logistic,
        "over": {"r": [1, 2]},
        "out": tmp_path / "a.zarr",
        **SETTINGS,
    }
    first = jw.scan(**arguments).load()
    with pytest.raises(jw.InputError, match=message):
        jw.scan(**arguments | change)
    xr.testing.assert_identical(jw.open_scan(tmp_path / "a.zarr"), first)
    assert not jw.scan(**arguments | change, overwrite=True).identical(first)
    assert [path.name for path in tmp_path.iterdir()] == ["a.zarr"]


def test_overwrite_spares_a_folder_that_is_not_a_store(tmp_path):
    (tmp_path / "thesis.tex").write_text("years of work")
    with pytest.raises(jw.InputError, match="not a jaxweb store"):
        jw.scan(toys.logistic, OVER, out=tmp_path, overwrite=True)
    assert (tmp_path / "thesis.tex").read_text() == "years of work"


def test_what_cannot_be_opened_says_why(tmp_path):
    with pytest.raises(jw.InputError, match="no store at"):
        jw.open_scan(tmp_path / "missing.zarr")
    with pytest.raises(jw.InputError, match="not a jaxweb store"):
        jw.open_scan(tmp_path)
    attributes = {"format_version": 99, "jaxweb_version": "9"}
    (tmp_path / "zarr.json").write_text(json.dumps({"attributes": attributes}))
    with pytest.raises(jw.InputError, match="format version 99"):
        jw.open_scan(tmp_path)
