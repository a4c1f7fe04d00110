"""Kernels on disk: reused only for the same computation, and never trusted when damaged."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import jax
import jax.numpy as jnp
import pytest

import jaxweb as jw
import jaxweb_kernels as kernels
from jaxweb.engines import choice


@pytest.fixture
def traced(tmp_path, monkeypatch):
    """The steps traced so far, with an empty cache."""
    monkeypatch.setenv("JAXWEB_CACHE", str(tmp_path))
    calls, trace = [], kernels.trace
    monkeypatch.setattr(kernels, "trace", lambda *given: calls.append(given) or trace(*given))
    return calls


def exponent(function):
    """As a new process would compute it."""
    choice._compiled.clear()
    model = jw.model(states={"x": 0.0})(lambda t, y, p: function(y))
    return jw.scan(model, {}, measure="lyapunov", duration=10).lyapunov.item()


def with_slope(slope):
    function = jax.custom_jvp(lambda x: -x)
    function.defjvp(lambda x, tangent: (-x[0], slope * tangent[0]))
    return function


def test_only_the_same_computation_is_reused(traced, monkeypatch):
    assert exponent(lambda x: -2 * x) == exponent(lambda y: -2 * y) == pytest.approx(-2)
    assert len(traced) == 1
    assert exponent(lambda x: -3 * x) == pytest.approx(-3)
    assert [exponent(with_slope(slope)) for slope in (-1, -4)] == pytest.approx([-1, -4])
    monkeypatch.setattr("jaxweb.engines.cache._CODE", "upgraded")
    exponent(lambda x: -2 * x)
    monkeypatch.setattr(kernels.cpu.kernel, "host", lambda: replace(kernels.host(), width=2))
    exponent(lambda x: -2 * x)
    assert len(traced) == 6


@pytest.mark.parametrize(
    "damage",
    [
        lambda path: path.write_bytes(b""),
        lambda path: path.write_bytes(path.read_bytes()[:-100]),
        lambda path: path.write_bytes(path.read_bytes().replace(b"\xc5", b"\xcc")),
        lambda path: path.chmod(0o666),
    ],
)
def test_a_damaged_entry_is_replaced(traced, tmp_path, damage):
    exponent(jnp.negative)
    for entry in tmp_path.iterdir():
        damage(entry)
    assert exponent(jnp.negative) == exponent(jnp.negative) == pytest.approx(-1)
    assert len(traced) == 2


@pytest.mark.parametrize("folder", ["off", "file/below"])
def test_scans_need_no_cache(traced, tmp_path, monkeypatch, folder):
    (tmp_path / "file").touch()
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("JAXWEB_CACHE", folder)
    assert exponent(jnp.negative) == pytest.approx(-1)
    assert [path.name for path in tmp_path.iterdir()] == ["file"]


def test_rival_writers_leave_only_whole_entries(tmp_path):
    entry, contents = kernels.CacheEntry(tmp_path, "key"), [bytes([i]) * 10**6 for i in range(40)]
    with ThreadPoolExecutor(8) as pool:
        seen = list(pool.map(lambda content: entry.write(content) or entry.read(), contents))
    assert set(seen) <= set(contents)
    assert len(list(tmp_path.iterdir())) == 1
