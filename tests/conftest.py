import gc
import os

import jax
import pytest
from hypothesis import HealthCheck, settings

import jaxweb_kernels
from jaxweb.engines import monitoring
from jaxweb.models import populations

FEW_POINTS = monitoring._FEW_POINTS

jax.config.update("jax_enable_x64", True)
gc.set_threshold(100_000, 20, 100)  # tracing makes millions of objects, and few of them are garbage

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow, HealthCheck.function_scoped_fixture],
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True, scope="session")
def kernel_cache(tmp_path_factory):
    """One for all the workers, and never the user's."""
    folder = tmp_path_factory.getbasetemp()
    shared = folder.parent if "PYTEST_XDIST_WORKER" in os.environ else folder
    os.environ["JAXWEB_CACHE"] = str(shared / "kernels")


@pytest.fixture(autouse=True)
def fresh_notices():
    """A notice that is given once must not depend on which tests ran before."""
    populations._told.clear()


def pytest_runtest_setup(item):
    # Most tests are so small that XLA would spend far longer optimising than running.
    optimised = item.get_closest_marker("optimised")
    jax.config.update("jax_disable_most_optimizations", not optimised)
    monitoring._FEW_POINTS = FEW_POINTS if optimised else 8 * FEW_POINTS  # and so would LLVM
    if item.get_closest_marker("gpu"):
        try:
            jaxweb_kernels.gpus()
        except jaxweb_kernels.GpuError as reason:
            pytest.skip(str(reason))


@pytest.fixture
def driver(monkeypatch):
    """One stand-in GPU in place of the real ones. A test may change its `gpus`."""
    pytest.importorskip("cuda.core")
    from jaxweb.engines.gpu import _loaded
    from stand_in import Driver

    _loaded.cache_clear()
    stand_in = Driver(monkeypatch)
    yield stand_in
    _loaded.cache_clear()
    assert not stand_in.open_buffers
