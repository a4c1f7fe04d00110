"""Scans on real Dask worker processes, over loopback."""

import os
import socket
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import jaxweb as jw
import toys
from jaxweb.cli.app import run
from jaxweb.scans.storage.sinks import Sink
from jaxweb.scans.workers import cluster

distributed = pytest.importorskip("distributed")

pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """The workers start elsewhere, and cannot import the tests' files."""
    home = tmp_path_factory.mktemp("workers")
    local = dict(host="127.0.0.1", dashboard_address="127.0.0.1:0", scheduler_port=0)
    with (
        distributed.LocalCluster(n_workers=0, processes=False, protocol="tcp", **local) as hub,
        distributed.Client(hub, set_as_default=False) as client,
    ):
        command = [sys.executable, "-m", "distributed.cli.dask_worker", hub.scheduler_address]
        command += ["--nthreads=1", "--no-nanny", "--no-dashboard", "--host=127.0.0.1"]
        workers = [subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL) for _ in range(3)]
        try:
            client.wait_for_workers(3, timeout=120)
            yield client
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


@pytest.mark.slow
def test_a_users_file_and_its_neighbours_travel(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "saturation.py").write_text(
        "import jax\n@jax.jit\ndef room(x, capacity):\n    return 1 - x / capacity\n"
    )
    (tmp_path / "web.py").write_text(
        "import jaxweb as jw, saturation\n"
        "def growth(y, p):\n    return p.r * saturation.room(y, p.K)\n"
        "web = jw.model(states={'x': 0.1}, params={'r': 1, 'K': 2}, positive=True)(\n"
        "    lambda t, y, p: y * growth(y, p))\n"
    )
    line = "scan web.py --over r=0.5:2:30 --set K=r --transient 0 --duration 3 --no-plot"
    assert run([*line.split(), "--out", "a.zarr", "--scheduler", client.scheduler.address]) == 0
    scan = jw.open_scan("a.zarr")
    exact = toys.logistic_solution(3, 0.1, scan.r, scan.r)
    np.testing.assert_allclose(scan.final[:, 0], exact, rtol=1e-7)


@pytest.mark.parametrize(
    "settings",
    [
        {"starts": 3},
        {"sweep": "mu", "params": {"w": lambda p: 2 + p.mu}, "section": lambda t, y, p: y[0]},
    ],
)
@pytest.mark.slow
def test_a_cluster_gives_the_result_of_one_machine(client, settings):
    over = {"mu": np.linspace(-1, 1, 6)}
    xr.testing.assert_identical(
        jw.scan(toys.hopf, over, client=client, **settings), jw.scan(toys.hopf, over, **settings)
    )
    assert client.status == "running"


def test_refusals_on_a_worker_reach_the_user(client, monkeypatch):
    with pytest.raises(jw.InputError, match="Unknown engine"):
        jw.scan("fu", {}, client=client, engine="gpu")
    monkeypatch.setattr(cluster, "__version__", "0.0.0")
    with pytest.raises(jw.InputError, match=r"this machine has 0\.0\.0"):
        jw.scan("fu", {}, client=client)


def test_what_is_not_a_cluster_is_refused(monkeypatch):
    with pytest.raises(jw.InputError, match="Client or an address"):
        jw.scan("fu", {}, client=4)
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as deaf, pytest.raises(jw.InputError, match="No Dask scheduler answers"):
        jw.scan(
            "fu", {}, client=deaf.bind(("127.0.0.1", 0)) or f"127.0.0.1:{deaf.getsockname()[1]}"
        )


@pytest.mark.slow
def test_a_worker_is_killed_in_mid_scan(client, tmp_path, monkeypatch):
    pids, write_chunk, killed = client.run(os.getpid), Sink.write_chunk, []

    def write_and_kill(sink, region, values):
        write_chunk(sink, region, values)
        busy = [worker for worker, tasks in client.processing().items() if tasks]
        if busy and not killed:
            killed.append(busy[0])
            os.kill(pids[busy[0]], 9)

    over = {"eps": np.linspace(0, 5, 40), "D2": np.linspace(0.2, 1.2, 20)}
    expected = jw.scan("fu", over)
    monkeypatch.setattr(Sink, "write_chunk", write_and_kill)
    scan = jw.scan("fu", over, client=client, out=tmp_path / "a.zarr")
    assert set(client.nthreads()) == set(pids) - {killed[0]}
    xr.testing.assert_identical(scan, expected)


@pytest.mark.slow
def test_noise_delays_and_maps_on_a_cluster(client):
    pond = jw.model(states={"x": 1}, params={"r": 1}, noise="w")(lambda t, y, p: p.w - p.r * y)
    for model, options in (
        (pond, {"replicates": 9, "keep": "summary"}),
        ("hutchinson", {}),
        ("ricker", {}),
    ):
        there, here = (
            jw.scan(model, {"r": [0.5, 1, 1.5]}, chunk_size=1, client=each, **options)
            for each in (client, None)
        )
        xr.testing.assert_equal(there, here)
