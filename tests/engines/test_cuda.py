"""The cuda engine's queue, its check on first contact and its failures, on the stand-in driver."""

import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import jaxweb as jw
import toys
from jaxweb.cli.app import run
from jaxweb.engines import gpu
from jaxweb.engines.gpu_estimate import Cost, worth_gpus
from jaxweb_kernels import Gpu
from webs import dense

RATES = np.linspace(-2, 2, 1200)
LINEAR = replace(toys.linear, nonnegative=("x",))  # or a notice would suggest positive


def scan(rates=RATES, **settings):
    return jw.scan(LINEAR, {"a": rates}, measure="lyapunov", transient=0, duration=20, **settings)


def wrong_arithmetic(source, gpu):
    return source.replace("fdiv", "fmul", 1)


def wrong_review(source, gpu):
    return source.replace("fdiv", "fmul") if "@review" in source else source


def lose_the_gpu(gpu):
    from cuda.core import CUDAError

    raise CUDAError("CUDA_ERROR_ECC_UNCORRECTABLE: an uncorrectable error\nand more")


@pytest.mark.parametrize("precision", ["float64", "float32", "mixed"])
def test_the_gpu_kernel_gives_the_bits_of_the_cpu_kernel(driver, precision):
    over = {"eps": np.linspace(1, 5, 20), "D2": np.linspace(0.5, 1, 9)}
    settings = dict(transient=50, duration=300, max_time=1000, precision=precision)
    xr.testing.assert_equal(*(jw.scan("fu", over, engine=e, **settings) for e in ("cuda", "cpu")))
    assert driver.launches[0] > 10
    assert driver.longest_launch <= 8192


def test_every_gpu_takes_chunks_from_one_queue(driver):
    driver.gpus = 3
    scan([1], engine="cuda")
    for_the_check = driver.launches.copy()
    driver.launches.clear()
    result = scan(chunk_size=100)
    assert result.engine == "cuda"
    assert all(driver.launches[number] > for_the_check[number] for number in range(3))
    np.testing.assert_allclose(result.lyapunov[:, 0], RATES, atol=1e-7)


def test_auto_leaves_a_few_points_to_the_cpu(driver):
    assert scan([1, 2]).engine == "cpu"
    assert not driver.launches


@pytest.mark.slow
def test_a_batch_is_split_to_fit_the_free_memory(driver):
    driver.memory = 40_000
    np.testing.assert_allclose(scan(engine="cuda").lyapunov[:, 0], RATES, atol=1e-7)
    driver.memory = 100
    with pytest.raises(jw.InputError, match="no free memory"):
        scan(engine="cuda")


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ({"edit": wrong_arithmetic}, "GPU 0 (Stand-in) disagrees with the CPU kernel"),
        ({"edit": wrong_review}, "GPU 0 (Stand-in) disagrees with the CPU kernel"),
        ({"before_launch": lose_the_gpu}, "CUDA_ERROR_ECC_UNCORRECTABLE"),
    ],
)
def test_a_faulty_gpu_is_caught_before_the_scan(driver, monkeypatch, capsys, fault, reason):
    vars(driver).update(fault)
    monkeypatch.setattr(gpu, "jax_has_gpu", lambda: True)
    result = scan()
    (line,) = capsys.readouterr().err.splitlines()
    assert reason in line
    assert result.engine == "cpu"
    assert result.engine in line
    np.testing.assert_allclose(result.lyapunov[:, 0], RATES, atol=1e-7)
    with pytest.raises(jw.InputError, match="cuda engine cannot run") as refusal:
        scan(engine="cuda")
    assert reason in str(refusal.value)


@pytest.mark.parametrize("gpus", [1, 2])
def test_a_scan_that_loses_its_gpu_is_finished_on_the_cpu(driver, monkeypatch, tmp_path, gpus):
    store = tmp_path / "a.zarr"
    driver.gpus = gpus
    # Chunks finish in any order, but few run at once, so launches follow the first mark.
    driver.before_launch = lambda gpu: any(store.glob("status/c/[0-9]")) and lose_the_gpu(gpu)
    with pytest.raises(jw.EngineError, match="ECC"):
        scan(out=store, chunk_size=20)
    assert set(toys.names(jw.open_scan(store).status)) == {"ok", "unfinished"}
    monkeypatch.setattr(gpu, "jax_has_gpu", lambda: True)
    xr.testing.assert_equal(scan(out=store), scan(engine="cpu"))


@pytest.mark.slow
def test_the_other_gpu_takes_the_chunks_of_one_that_fails(driver, capsys, recwarn, tmp_path):
    driver.gpus, store = 2, tmp_path / "a.zarr"
    driver.before_launch = lambda gpu: gpu and any(store.glob("status/c/[0-9]")) and lose_the_gpu(1)
    xr.testing.assert_equal(scan(out=store, chunk_size=20), scan(engine="cpu"))
    assert capsys.readouterr().err.count("leaving out GPU 1") == 1
    assert not recwarn


@pytest.mark.slow
def test_the_cores_finish_the_slowest_points(driver):
    rates, launches = np.append(np.full(1199, -0.01), 3000), []
    for solver in (None, "PD87"):
        options = dict(
            measure="lyapunov", transient=0, duration=1000, solver=solver, chunk_size=1200
        )
        driver.launches.clear()
        cuda, cpu = (jw.scan(LINEAR, {"a": rates}, engine=e, **options) for e in ("cuda", "cpu"))
        xr.testing.assert_equal(cuda, cpu)
        launches.append(driver.launches[0])
    assert cuda.steps.max() > 400 * 8192
    assert max(launches) < 150  # with those of the first contact


def test_a_faulty_gpu_leaves_the_others_at_work(driver, capsys):
    driver.gpus, driver.edit = 2, lambda s, gpu: s if gpu else wrong_arithmetic(s, gpu)
    result = scan()
    assert result.engine == "cuda"
    assert "leaving out GPU 0" in capsys.readouterr().err
    np.testing.assert_allclose(result.lyapunov[:, 0], RATES, atol=1e-7)


A100, LAPTOP = Gpu(0, "", 80, 108), Gpu(0, "", 86, 20)
MAP = Cost(10**6, operations=2300, steps=4000, most_steps=40_000, length=3000)


@pytest.mark.parametrize(
    ("card", "changes", "threads", "wins"),
    [
        (A100, {"points": 10**7}, 64, True),
        (A100, {"points": 1500}, 64, False),
        (A100, {"points": 10**5}, 64, False),
        (A100, {"points": 10**5}, 1, True),
        (A100, {"points": 10**5, "length": 10**5}, 1, False),
        (A100, {"points": 10**5, "most_steps": 10**7}, 1, False),
        (A100, {"live_bytes": 17_000}, 4, True),
        (A100, {"live_bytes": 17_000}, 64, False),
        (LAPTOP, {}, 16, False),
        (LAPTOP, {"single": True, "points": 10**7}, 16, True),
    ],
)
def test_auto_takes_a_gpu_where_it_would_win(card, changes, threads, wins):
    assert worth_gpus(MAP._replace(**changes), [card], threads) == wins


@pytest.mark.slow
def test_auto_suggests_mixed_precision_where_float64_is_slow(driver, monkeypatch, capsys):
    for card, suggested in (("80", False), ("86", True)):
        monkeypatch.setattr("stand_in.Device.arch", card)
        jw.scan(LINEAR, {"a": RATES - 3}, transient=0, duration=5)
        assert ('precision="mixed"' in capsys.readouterr().err) == suggested


def test_a_driver_that_is_too_old_is_named(driver, monkeypatch, capsys):
    from cuda.bindings import driver as bindings

    monkeypatch.setattr(bindings, "cuDriverGetVersion", lambda: (0, bindings.CUDA_VERSION - 1000))
    monkeypatch.setattr("stand_in.Device.get_all_devices", lambda: lose_the_gpu(0))
    assert scan().engine == "cpu"
    assert f"extra cuda{bindings.CUDA_VERSION // 1000 - 1}" in capsys.readouterr().err


@pytest.mark.slow
def test_a_large_frame_is_in_a_buffer_that_is_given_back(driver):
    options = dict(over={"N[0]": [0.1, 0.2, 0.3]}, transient=0, duration=20, max_time=0)
    cuda, cpu = (jw.scan(dense(16), engine=engine, **options) for engine in ("cuda", "cpu"))
    xr.testing.assert_equal(cuda, cpu)
    assert "alloca" not in next(text for text in driver.sources.values() if "@subroutine" in text)
    assert driver.trimmed


@pytest.mark.slow
def test_the_check_for_owners_of_a_gpu(driver, monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "experiments/benchmarks")
    import gpu_check

    monkeypatch.setattr(gpu_check, "POINTS", 16)
    monkeypatch.setattr(gpu_check, "JOBS", {"ends": gpu_check.JOBS["lorenz, end states"]})
    monkeypatch.setattr(gpu_check, "output_of", lambda *command: str(Path.home() / command[0]))
    gpu_check.main(tmp_path / "report.md")
    report = (tmp_path / "report.md").read_text(encoding="utf-8")
    assert "FAILED" not in report
    assert all(words in report for words in ("~/pytest", "## ends", "times as long", "float32 is"))
    driver.gpus = 0
    with pytest.raises(SystemExit, match="no GPU"):
        gpu_check.main(tmp_path / "report.md")


@pytest.mark.slow
def test_only_results_come_back_through_the_same_pinned_memory(driver):
    over = {"eps": np.linspace(0, 2, 30), "D2": np.linspace(0.3, 1, 20)}
    jw.scan("fu", over, engine="cuda", max_time=0)
    driver.copied_back = driver.pinned = 0
    jw.scan("fu", {"eps": [1]}, engine="cuda", max_time=0)
    for_the_check, driver.copied_back = driver.copied_back, 0
    jw.scan("fu", over, engine="cuda", max_time=0)
    assert driver.copied_back - for_the_check < 600 * 1000
    assert driver.pinned == 0


def test_without_a_gpu_auto_is_silent_and_cuda_is_an_error(driver, monkeypatch, capsys):
    driver.gpus = 0
    monkeypatch.setattr(gpu, "jax_has_gpu", lambda: False)
    assert scan().engine == "cpu"
    assert not capsys.readouterr().err
    with pytest.raises(jw.InputError, match="no GPU is visible"):
        scan(engine="cuda")
    monkeypatch.setitem(sys.modules, "cuda.core", None)
    with pytest.raises(jw.InputError, match="cuda-core is not installed"):
        scan(engine="cuda")


def test_jax_is_told_not_to_reserve_gpu_memory():
    name = "XLA_PYTHON_CLIENT_PREALLOCATE"
    clean = {key: value for key, value in os.environ.items() if key != name}
    command = [sys.executable, "-c", f"import jaxweb, os; print(os.environ[{name!r}])"]
    assert subprocess.check_output(command, env=clean, text=True) == "false\n"
    assert subprocess.check_output(command, env=clean | {name: "true"}, text=True) == "true\n"


@pytest.mark.parametrize(
    ("scene", "status", "words"),
    [
        ({}, 0, ["GPU 0: Stand-in, sm_80", "cuda ok", "cuda, float32 ok"]),
        ({"edit": wrong_arithmetic}, 1, ["cuda failed", "disagrees", "Update the NVIDIA driver"]),
        ({"gpus": 0}, 0, ["cuda unavailable no GPU is visible", "To get more"]),
    ],
)
@pytest.mark.slow
def test_doctor(driver, capsys, scene, status, words):
    vars(driver).update(scene)
    assert run(["doctor"]) == status
    printed = " ".join(capsys.readouterr().out.split())
    for expected in ("cpu ok", "diffrax ok", *words):
        assert expected in printed
