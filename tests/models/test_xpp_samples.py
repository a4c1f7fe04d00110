"""The sample files of Debian's xppaut, beside the program itself."""

import re
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import jaxweb as jw
from jaxweb.models.entries import Params

SAMPLES = sorted(Path("/usr/share/doc/xppaut/examples").rglob("*.ode"))
FEATURES = "delays|noise|Volterra|algebraic|special|exports"
STEP = 1e9  # XPPAUT writes single precision, which after so long a step holds the rate alone

pytestmark = pytest.mark.skipif(
    not (SAMPLES and shutil.which("xppaut")), reason="needs Debian's xppaut, with its examples"
)


def xppauts_rates(path, start, time, folder):
    """From one Euler step, with no event. None if it refuses the file."""
    text = re.split(r"(?mi)^\s*d(?:one)?\s*$", path.read_text("latin-1"))[0]
    lines = text.replace("\\\n", "").split("\n")
    lines = [line for line in lines if not re.match(r"\s*(@|(global|set|only)\s)", line)]
    lines += [f"init {name}={value!r}" for name, value in start.items()]
    lines += [f"@ meth=euler,t0={time},dt={STEP},total={STEP},bound=1e300", "done", ""]
    (folder / "sample.ode").write_text("\n".join(lines), "latin-1")
    subprocess.run(["xppaut", "sample.ode", "-silent"], cwd=folder, capture_output=True, timeout=60)
    if not (folder / "output.dat").exists():
        return None
    before, after = np.loadtxt(folder / "output.dat")[:2, 1 : 1 + len(start)]
    return (after - before) / STEP


def test_most_samples_load():
    """The test below also passes for a file that is refused."""
    loaded = 0
    for path in SAMPLES:
        with suppress(jw.InputError):
            loaded += bool(jw.load_model(path, positive=False))
    assert loaded >= 72  # as the manual says


@pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.stem)
def test_a_sample_agrees_or_is_refused_by_name(path, tmp_path):
    try:
        model = jw.load_model(path, positive=False)
    except jw.InputError as error:
        named = re.search(f"({FEATURES}).* not supported", str(error))
        assert named or xppauts_rates(path, {}, 0, tmp_path) is None
        return
    if model.noise or model.delays or model.discrete:
        return  # they are compared below
    random = np.random.default_rng(0)
    start = {name: x + random.uniform(0.01, 0.1) for name, x in model.states.items()}
    ours = model.rhs(0.37, np.array([*start.values()]), Params(model.params))
    theirs = xppauts_rates(path, start, 0.37, tmp_path)
    np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("name", ["cobweb2", "del_log", "nochaos"])
def test_a_map_has_the_iterates_of_xppaut(name, tmp_path):
    (path,) = (path for path in SAMPLES if path.stem == name)
    text = re.sub(r"(?m)^d(one)?\s*$", "@ total=20,njmp=1\ndone", path.read_text("latin-1"))
    (tmp_path / "map.ode").write_text(text, "latin-1")
    subprocess.run(["xppaut", "map.ode", "-silent"], cwd=tmp_path, capture_output=True, timeout=60)
    ours = jw.simulate(jw.load_model(path, positive=False), 20).state.values
    theirs = np.loadtxt(tmp_path / "output.dat")[:, 1 : 1 + ours.shape[1]]
    np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("name", ["dde", "delay", "myret"])
def test_a_delay_equation_has_the_run_of_xppaut(name, tmp_path):
    (path,) = (path for path in SAMPLES if path.stem == name)
    options = "@ total=12,dt=0.001,meth=rungekutta,njmp=1000,trans=0\ndone"
    text = re.sub(r"(?m)^d(one)?\s*$", options, path.read_text("latin-1"))
    (tmp_path / "lag.ode").write_text(text, "latin-1")
    subprocess.run(["xppaut", "lag.ode", "-silent"], cwd=tmp_path, capture_output=True, timeout=60)
    theirs = np.loadtxt(tmp_path / "output.dat")
    ours = jw.simulate(jw.load_model(path, positive=False), 12, times=np.arange(13)).state.values
    # XPPAUT steps across the jump from the history to the start, at an error of the step's order.
    np.testing.assert_allclose(ours, theirs[:, 1 : 1 + ours.shape[1]], rtol=5e-3, atol=5e-3)
