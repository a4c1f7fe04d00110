"""The explorer, in a real browser."""

import shlex
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager
from urllib.parse import urlsplit

import jax.numpy as jnp
import numpy as np
import psutil
import pytest
from playwright.sync_api import sync_playwright

import jaxweb as jw
from jaxweb.cli.app import run
from jaxweb.explorer.atlas import Atlas
from jaxweb.explorer.chart import Chart
from jaxweb.explorer.panels import Panels

HOPF = "par mu=1, w=1\nx'=(mu-x^2-y^2)*x-w*y\ny'=(mu-x^2-y^2)*y+w*x\ninit x=0.5"
AXES = {"mu": np.linspace(-1, 1, 10), "w": np.linspace(1, 2, 11)}


@contextmanager
def opened(store):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("Chromium is not installed")
    command = [sys.executable, "-m", "jaxweb", "explore", str(store), "--no-browser"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as server:
        try:
            with sync_playwright() as playwright:
                page = playwright.chromium.launch(executable_path=chromium).new_page()
                page.set_viewport_size({"width": 1300, "height": 900})
                page.set_default_timeout(90_000)
                page.goto(server.stdout.readline())
                page.get_by_text("jaxweb plot").wait_for()
                yield page, server
        finally:
            server.kill()


def pixel(page, x, y):
    return page.evaluate(
        """([x, y]) => {
            const view = Bokeh.index.find_one(Bokeh.documents[0].get_model_by_name("map"))
            const corner = view.el.getBoundingClientRect(), {x_scale, y_scale} = view.frame
            return [corner.x + x_scale.compute(x), corner.y + y_scale.compute(y)]
        }""",
        [x, y],
    )


@pytest.mark.slow
def test_hover_click_and_zoom(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "hopf.ode").write_text(HOPF)
    jw.scan("hopf.ode", AXES, transient=50, duration=100, out="map.zarr")
    with opened("map.zarr") as (page, server):
        sockets = psutil.Process(server.pid).net_connections()
        assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
        with socket.create_connection(("127.0.0.1", urlsplit(page.url).port)) as other_site:
            other_site.sendall(b"GET / HTTP/1.0\r\nHost: elsewhere.invalid\r\n\r\n")
            assert b" 200 " not in other_site.recv(100)

        page.locator("select").select_option("period")
        page.get_by_text("--kind period").wait_for()
        page.mouse.move(*pixel(page, 0.55, 1.5))
        page.get_by_text(f"{2 * np.pi / 1.5:.5g}").wait_for()

        page.mouse.click(*pixel(page, 0.55, 1.5))
        verdict = page.get_by_text("Lyapunov spectrum").inner_text()
        assert "periodic, period 4.18879" in verdict
        assert "-1.111 ±" in verdict  # -2 mu
        path = "Bokeh.documents[0].get_model_by_name('path').data_source.data"
        radii = np.hypot(*page.evaluate(f"[[...{path}.x], [...{path}.y]]"))
        np.testing.assert_allclose(radii, np.sqrt(5 / 9), rtol=1e-5)

        page.mouse.move(*pixel(page, 0.3, 1.2))
        page.mouse.down()
        page.mouse.move(*pixel(page, 0.8, 1.6), steps=4)
        page.mouse.up()
        page.get_by_text("full resolution").wait_for()
        for line in page.get_by_text("jaxweb scan").inner_text().splitlines():
            assert run(shlex.split(line)[1:]) == 0
        zoom = jw.open_scan("zoom.zarr")
        assert zoom.status.shape == (10, 11)
        np.testing.assert_allclose(
            [*zoom.mu[[0, -1]], *zoom.w[[0, -1]]], [0.3, 0.8, 1.2, 1.6], 0.03
        )
        shown = "[...Bokeh.documents[0].get_model_by_name('picture').data_source.data.value[0]]"
        np.testing.assert_allclose(page.evaluate(shown), zoom.period.values.T.ravel(), 1e-6)

        page.get_by_text("Back").click()
        page.get_by_text("jaxweb plot map.zarr").wait_for()


def test_a_store_runs_no_code(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "trap.py").write_text("open('ran', 'w')")
    scan = jw.scan("fu", {"eps": [0.5, 1], "D2": [0.4, 0.5]})
    attrs = {"model": "trap.py", "equations": "open('ran', 'w')", "model_fingerprint": "0"}
    for language, reason in (("python", "Name its file"), ("ode", "line 1")):
        jw.export(scan.assign_attrs(attrs, language=language), f"{language}.nc")
        assert reason in Atlas(f"{language}.nc", None, {}).obstacle
    assert not (tmp_path / "ran").exists()


@pytest.mark.slow
def test_a_zoom_keeps_the_measures_of_angles_and_arrays(tmp_path):
    @jw.model(states={"theta": 0.0, "v": 0.0}, params={"A": np.ones(2)}, angles=["theta"])
    def adler(t, y, p):
        return jnp.array([p.A[0] - p.A[1] * jnp.sin(y[0]), jnp.cos(y[0]) - y[1]])

    over = {"A[0]": [0.5, 1.25], "A[1]": [0.75, 1]}
    options = dict(measure=["rotation", "spikes", "lyapunov"], prominence=0.3, average="plain")
    options["exponents"] = 2
    jw.scan(adler, over, out=tmp_path / "map.zarr", **options)
    atlas = Atlas(tmp_path / "map.zarr", adler, {})
    (zoom,) = atlas.zoomed(((1.25, 2.6), (0.75, 1)), lambda done: None)
    assert (zoom.prominence, zoom.average) == (0.3, "plain")
    np.testing.assert_allclose(2 * np.pi * zoom.rotation[:, 1, 0], [0.75, 2.4], rtol=1e-6)
    assert atlas.kinds(zoom) == atlas.kinds(atlas.map)
    assert {"skeleton", "tongues theta", "spikes v"} < {*atlas.kinds(zoom)}
    assert "tongues v" not in atlas.kinds(zoom)
    chart = Chart(atlas)
    for kind, place in atlas.kinds(zoom).values():
        chart.show(zoom, kind, place)
    Panels().show(atlas.detail((1.25, 1)), "here")


def test_a_map_needs_two_axes(tmp_path):
    jw.scan("fu", {"eps": [0.5, 1]}, out=tmp_path / "line.zarr")
    with pytest.raises(jw.InputError, match="two axes"):
        jw.explore(tmp_path / "line.zarr")
