"""Stores that have lost files, and scans that meet their store on another machine."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jaxweb as jw
import toys
from jaxweb.cli.app import run
from jaxweb.scans.storage import store as stores

OVER = {"r": [-1, 0.5, 1, 2, 3], "K": [1, 2]}
SETTINGS = dict(transient=50, duration=50, chunk_size=4)


def cut(path):
    path.write_bytes(path.read_bytes()[:10])


def flip(path):
    content = bytearray(path.read_bytes())
    content[-8] ^= 1
    path.write_bytes(content)


DAMAGE = {
    "lyapunov/c/1/0/0": cut,
    "lyapunov/c/2/0/0": flip,
    "lyapunov/c/0/0/0": lambda path: path.write_bytes(b""),
    "regime/c/1/0": Path.unlink,
    "stiff/c/0/0": Path.unlink,
    "final": shutil.rmtree,
    "status": shutil.rmtree,
    "period/zarr.json": cut,
    "K": shutil.rmtree,
    "r/c/0": cut,
}


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("name", DAMAGE)
def test_damage_is_named_and_the_same_scan_mends_it(tmp_path, capsys, name, overwrite):
    store = tmp_path / "a.zarr"
    whole = jw.scan(toys.logistic, OVER, out=store, **SETTINGS).load()
    DAMAGE[name](store / name)
    with pytest.raises(jw.InputError, match=f"is damaged: its (file|array) {name.split('/')[0]}"):
        jw.open_scan(store).load()
    for command in (["export", "--out", "a.csv"], ["plot", "--out", "a.png"]):
        assert run([command[0], str(store), command[1], str(tmp_path / command[2])]) == 2
        assert len(capsys.readouterr().err.splitlines()) == 1
    mended = jw.scan(toys.logistic, OVER, out=store, overwrite=overwrite, **SETTINGS)
    assert "damaged" in capsys.readouterr().err
    xr.testing.assert_identical(mended, whole)


def test_only_the_damaged_chunk_is_computed_again(tmp_path, capsys):
    store = tmp_path / "a.zarr"
    whole = jw.scan(toys.logistic, OVER, out=store, starts=2, **SETTINGS).load()
    cut(store / "final/c/1/0/0/0")
    cut(store / "attractor/c/0/0/0")
    xr.testing.assert_identical(
        jw.scan(toys.logistic, OVER, out=store, starts=2, **SETTINGS), whole
    )
    assert "16 of 20 points were in the store" in capsys.readouterr().err


def test_another_scan_does_not_touch_a_damaged_store(tmp_path):
    jw.scan(toys.logistic, OVER, out=(store := tmp_path / "a.zarr"), **SETTINGS)
    shutil.rmtree(store / "final")
    before = sorted(store.rglob("*"))
    with pytest.raises(jw.InputError, match="different scan"):
        jw.scan(toys.logistic, OVER | {"K": [1, 3]}, out=store, **SETTINGS)
    assert sorted(store.rglob("*")) == before


@pytest.mark.parametrize("name", ["regime", "period", "final"])
@pytest.mark.parametrize("version", [1, 2, 3])
def test_an_older_store_shows_its_lost_chunks_too(tmp_path, version, name):
    shutil.unpack_archive(Path(__file__).with_name(f"version_{version}.zip"), tmp_path / "a.zarr")
    shutil.rmtree(tmp_path / "a.zarr" / name / "c")
    with pytest.raises(jw.InputError, match=f"its file {name}.* is missing"):
        jw.open_scan(tmp_path / "a.zarr")


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="needs Linux's list of open files")
def test_no_file_is_open_while_its_folder_is_removed(tmp_path, monkeypatch):
    """NFS would keep it under another name, and the folder with it."""
    remove, still_open = shutil.rmtree, []

    def rmtree(path, **options):
        targets = (os.path.realpath(link) for link in Path("/proc/self/fd").iterdir())
        still_open.append([target for target in targets if target.startswith(str(path))])
        remove(path, **options)

    monkeypatch.setattr(stores.shutil, "rmtree", rmtree)
    jw.scan(toys.logistic, OVER, out=tmp_path / "a.nc", **SETTINGS)
    for capacity in (1, 2):
        jw.scan(toys.logistic, params={"K": capacity}, out=tmp_path / "b.zarr", overwrite=True)
    assert len(still_open) >= 4
    assert not any(still_open)


def test_shards_whose_axes_differ_by_rounding_make_one_scan(tmp_path):
    rho = np.geomspace(0.1, 30, 8)
    settings = dict(out=tmp_path / "a.zarr", transient=10, duration=30, max_time=0, chunk_size=2)
    settings |= dict(params={"sigma": lambda p: 10 + np.log(p.rho)})
    jw.scan("lorenz", {"rho": rho}, shard="0/2", **settings)
    both = jw.scan("lorenz", {"rho": np.nextafter(rho, 100)}, shard="1/2", **settings)
    xr.testing.assert_identical(both, jw.scan("lorenz", {"rho": rho}, **settings | {"out": None}))
    with pytest.raises(jw.InputError, match=r"values of 'rho' differ|tied function"):
        jw.scan("lorenz", {"rho": rho * (1 + 1e-10)}, **settings)


MODULE = """
import jaxweb as jw

HALF = {half}
FAR = dict(limit={limit})

def uptake(x):
    return x / (HALF + x{helper})

@jw.model(states=dict(x=0.5), params=dict(d=0.2))
def grazer(t, y, p):
    return y * (1 - y) - p.d * uptake(y) * (1 + (y > FAR["limit"]))
"""


def written(path, half=0.3, limit=50, helper=""):
    path.write_text(MODULE.format(half=half, limit=limit, helper=helper))
    return path


@pytest.mark.slow
def test_another_version_of_jax_resumes_and_audits_the_same_model(tmp_path, capsys):
    model, store = written(tmp_path / "web.py"), tmp_path / "a.zarr"
    settings = dict(out=store, chunk_size=1, section=lambda t, y, p: y[0] - 0.6)
    first = jw.scan(model, {"d": [0.1, 0.2]}, shard="0/2", **settings)
    text = (store / "zarr.json").read_text()
    for name in ("model", "section"):
        text = text.replace(first.attrs[f"{name}_fingerprint"], "0" * 16)
    (store / "zarr.json").write_text(text)
    assert toys.names(jw.scan(model, {"d": [0.1, 0.2]}, **settings).status) == ["ok"] * 2
    assert "1 of 2 points were in the store" in capsys.readouterr().err
    assert jw.audit(store, model).changed.share == 0
    assert json.loads(first.model_signature)["constants"]["HALF"] == "0.3"


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ({"half": 0.5}, "HALF was 0.3 and is 0.5"),
        ({"limit": 60}, r"FAR\['limit'\] was 50 and is 60"),
        ({"helper": " * x"}, "code differs"),
    ],
)
def test_an_edited_model_is_refused_by_its_change(tmp_path, edit, message):
    model, store = written(tmp_path / "web.py"), tmp_path / "a.zarr"
    jw.scan(model, {"d": [0.1, 0.2]}, out=store)
    edited = written(tmp_path / "edited.py", **edit)
    with pytest.raises(jw.InputError, match=message):
        jw.audit(store, edited)
    with pytest.raises(jw.InputError, match=message):
        jw.scan(edited, {"d": [0.1, 0.2]}, out=store)
