"""Stores under kills, a full disk, rival runs and shards."""

import errno
import multiprocessing
import os
import random
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import zarr

import jaxweb as jw
import toys
from jaxweb.cli.app import run
from jaxweb.scans.storage import locks
from jaxweb.scans.storage.sinks import Sink
from jaxweb.scans.storage.store import ZarrSink
from jaxweb.scans.workers.local import LocalWorkers
from victim import scan_when_warm

OVER = {"r": np.linspace(-1, 2, 8), "K": [1, 2, 3]}
SETTINGS = dict(transient=50, duration=50, chunk_size=3)

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs signals and flock")


def files(store):
    return {
        path.relative_to(store): path.read_bytes() for path in store.rglob("*") if path.is_file()
    }


def finished_chunks(store):
    """The identity of each completion mark, which writing it again would change."""
    marks = (store / "status" / "c").rglob("*")
    return {
        m: (m.stat().st_ino, m.stat().st_mtime_ns)
        for m in marks
        if m.name.isdigit() and m.is_file()
    }


@pytest.mark.slow
def test_twenty_kills_at_random_moments_lose_and_change_nothing(tmp_path):
    line = "scan fu --over eps=0:5:50 --over D2=0.2:1.2:8 --measure lyapunov --chunk-size 4"
    line += " --no-plot --out"
    whole, broken = tmp_path / "whole.zarr", tmp_path / "broken.zarr"
    jw.scan("fu", {}, measure="lyapunov")
    began = time.perf_counter()
    assert run([*line.split(), str(whole)]) == 0
    # Together the victims get about as long as the whole scan takes.
    lifetime, expected = 2 * (time.perf_counter() - began) / 20, jw.open_scan(whole).load()
    dice, marks = random.Random(0), {}
    processes = multiprocessing.get_context("forkserver")
    processes.set_forkserver_preload(["jaxweb.scans.scan", "jaxweb.cli", "zarr"])
    for turn in range(20):
        ready = processes.Event()
        victim = processes.Process(
            target=scan_when_warm, args=([*line.split(), str(broken)], ready)
        )
        victim.start()
        assert ready.wait(300)
        # Every other kill waits for the writing to begin, however long the start takes.
        while turn % 2 and victim.is_alive() and finished_chunks(broken) == marks:
            time.sleep(0.01)
        time.sleep(dice.uniform(0, lifetime))
        victim.kill()
        victim.join()
        if broken.exists():
            assert marks.items() <= finished_chunks(broken).items()
            marks, partial = finished_chunks(broken), jw.open_scan(broken)
            done = partial.status != jw.Status.UNFINISHED
            xr.testing.assert_equal(partial.where(done), expected.where(done))
    assert marks
    assert run([*line.split(), str(broken)]) == 0
    assert marks.items() <= finished_chunks(broken).items()
    assert files(broken) == files(whole)


@pytest.fixture
def computed(monkeypatch):
    regions, compute = [], LocalWorkers.compute

    def counted(workers, region, report):
        regions.append(region)
        return compute(workers, region, report)

    monkeypatch.setattr(LocalWorkers, "compute", counted)
    return regions


@pytest.mark.parametrize("overwrite", [False, True])
@pytest.mark.parametrize("name", ["a.zarr", "a.nc", "a.csv"])
def test_a_full_disk_is_one_message_and_the_scan_resumes(
    tmp_path, monkeypatch, computed, name, overwrite
):
    replace, scan = Path.replace, dict(out=tmp_path / name, overwrite=overwrite, **SETTINGS)

    def on_a_full_disk(draft, target):
        if "final/c/5" in Path(target).as_posix():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return replace(draft, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", on_a_full_disk)
        with pytest.raises(jw.InputError, match=r"No space left.*resumes"):
            jw.scan(toys.logistic, OVER, **scan)
    computed.clear()
    resumed = jw.scan(toys.logistic, OVER, **scan)
    assert len(computed) == 3
    xr.testing.assert_equal(resumed, jw.scan(toys.logistic, OVER, **SETTINGS))
    assert os.listdir(tmp_path) == [name]


def test_a_chunk_whose_mark_is_damaged_is_done_again(tmp_path, computed):
    jw.scan(toys.logistic, OVER, out=tmp_path / "a.zarr", **SETTINGS)
    before = files(tmp_path)
    (tmp_path / "a.zarr/status/c/2/0").write_bytes(b"")
    computed.clear()
    jw.scan(toys.logistic, OVER, out=tmp_path / "a.zarr", **SETTINGS)
    assert len(computed) == 1
    assert files(tmp_path) == before


@pytest.mark.slow
def test_rival_runs_and_shards_leave_the_store_of_one_run(tmp_path):
    settings = dict(starts=3, **SETTINGS)
    jw.scan(toys.logistic, OVER, out=tmp_path / "one.zarr", **settings)
    for name, shards in {"rivals": [None] * 4, "shards": ["1/4", "2/4", "3/4", "4/4"]}.items():
        with ThreadPoolExecutor(4) as pool:
            store = tmp_path / f"{name}.zarr"
            runs = [
                pool.submit(jw.scan, toys.logistic, OVER, out=store, shard=s, **settings)
                for s in shards
            ]
        assert [run.exception() for run in runs] == [None] * 4
        assert files(store) == files(tmp_path / "one.zarr")


@pytest.mark.parametrize("locking", [True, False])
def test_two_different_scans_never_mix(tmp_path, monkeypatch, locking):
    store, write_chunk, outcomes = tmp_path / "a.zarr", Sink.write_chunk, []

    def no_locks(file, operation):
        raise OSError(errno.ENOSYS, "this file system has no locks")

    def with_an_intruder(sink, region, values):
        monkeypatch.setattr(Sink, "write_chunk", write_chunk)
        write_chunk(sink, region, values)
        try:
            outcomes.append(jw.scan(toys.logistic, {"r": [5]}, out=store, overwrite=True).load())
        except jw.InputError as refusal:
            outcomes.append(str(refusal))

    monkeypatch.setattr(Sink, "write_chunk", with_an_intruder)
    if locking:
        assert not jw.scan(toys.logistic, OVER, out=store, **SETTINGS).status.any()
        assert "another run is writing" in outcomes[0]
    else:
        monkeypatch.setattr(locks.fcntl, "flock", no_locks)
        with pytest.raises(jw.InputError, match="replaced during the scan"):
            jw.scan(toys.logistic, OVER, out=store, **SETTINGS)
        xr.testing.assert_identical(jw.open_scan(store), outcomes[0])


def test_shards_share_out_the_points_and_the_last_one_draws(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    line = "scan lorenz --over rho=1:30:48 --measure lyapunov --duration 10 --out a.zarr --shard"
    for i, missing in enumerate([32, 16, 0]):
        assert run([*line.split(), f"{i}/3"]) == 0
        assert toys.names(jw.open_scan("a.zarr").status).count("unfinished") == missing
        assert Path("a.png").exists() == ("48 points" in capsys.readouterr().out) == (not missing)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"shard": "5/4"}, "from 0 to 4"),
        ({"shard": "1/0"}, "from 1 to"),
        ({"shard": "half"}, "i/n"),
        ({"shard": (1, 2), "out": None}, "one Zarr store"),
        ({"shard": (1, 2), "out": "a.csv"}, "one Zarr store"),
    ],
)
def test_a_bad_shard_is_refused(tmp_path, monkeypatch, settings, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(jw.InputError, match=message):
        jw.scan(toys.logistic, OVER, **{"out": "a.zarr"} | settings)
    assert not os.listdir()


def test_where_locks_are_mandatory_a_second_run_reads_the_store(tmp_path, monkeypatch):
    """As on SMB, where no other opening of a locked file can read it."""
    store, locked, flock = tmp_path / "a.zarr", set(), locks.fcntl.flock
    monkeypatch.setattr(
        locks.fcntl, "flock", lambda file, how: locked.add(Path(file.name)) or flock(file, how)
    )
    jw.scan(toys.logistic, OVER, out=store, **SETTINGS)
    assert locked
    assert all(path.suffix == ".lock" and not path.stat().st_size for path in locked)


def test_a_store_that_cannot_be_read_is_never_replaced(tmp_path, monkeypatch):
    store, read = tmp_path / "a.zarr", Path.read_bytes
    whole = jw.scan(toys.logistic, OVER, out=store, **SETTINGS).load()

    def refused(path):
        if path.name == "zarr.json":
            raise PermissionError(errno.EACCES, "Permission denied")
        return read(path)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "read_bytes", refused)
        with pytest.raises(jw.InputError, match="Permission denied"):
            jw.scan(toys.logistic, {"r": [5]}, out=store, overwrite=True)
    xr.testing.assert_identical(jw.open_scan(store), whole)


def test_a_chunk_is_on_the_disk_before_it_is_marked(tmp_path, monkeypatch):
    store, forced, write = tmp_path / "a.zarr", set(), Sink.write
    monkeypatch.setattr(os, "fsync", lambda file: forced.add(os.fstat(file).st_ino))

    def checked(sink, name, region, values):
        if name == "status":
            files = [path for path in store.rglob("*") if path.suffix != ".lock"]
            assert all(path.stat().st_ino in forced for path in files)
            marks.append(region)
        write(sink, name, region, values)

    marks = []
    monkeypatch.setattr(Sink, "write", checked)
    jw.scan(toys.logistic, OVER, out=store, **SETTINGS)
    assert len(marks) > 1


def test_empty_chunks_get_files_whatever_another_thread_sets_in_zarr(tmp_path, monkeypatch):
    open_array = zarr.open_array

    def under_another_setting(*args, **options):
        with zarr.config.set({"array.write_empty_chunks": False}):
            return open_array(*args, **options)

    monkeypatch.setattr(zarr, "open_array", under_another_setting)
    result = jw.scan(toys.logistic, OVER, out=tmp_path / "a.zarr", **SETTINGS)
    assert not result.survives[0].any()
    assert (tmp_path / "a.zarr/survives/c/0/0/0").is_file()


def test_a_chunk_that_a_rival_has_repaired_stays_whole(tmp_path, monkeypatch):
    store, write_chunk, write = tmp_path / "a.zarr", ZarrSink.write_chunk, ZarrSink.write
    jw.scan(toys.logistic, OVER, out=store, **SETTINGS)
    before, seen = files(store), []
    (store / "final/c/5/0/0").write_bytes(b"")

    def watched(sink, *args):
        seen.append(files(store))
        write(sink, *args)

    def after_a_rival(sink, region, values):
        monkeypatch.undo()
        jw.scan(toys.logistic, OVER, out=store, **SETTINGS)
        monkeypatch.setattr(ZarrSink, "write", watched)
        write_chunk(sink, region, values)
        seen.append(files(store))

    monkeypatch.setattr(ZarrSink, "write_chunk", after_a_rival)
    jw.scan(toys.logistic, OVER, out=store, **SETTINGS)
    assert seen
    assert all(state == before for state in seen)
