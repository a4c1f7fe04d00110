"""Integrates an ODE model across parameter space, and tells where it settles, cycles or is chaotic.

Importing jaxweb puts JAX in 64-bit mode, and stops it from reserving GPU memory in advance.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxweb._version import __version__
from jaxweb.errors import EngineError, InputError, IntegrationWarning
from jaxweb.jax_setup import share_gpu_memory, use_float64

if TYPE_CHECKING:
    from jaxweb.models import Model, Params, load_model, model
    from jaxweb.models.catalogue import allee, gsp_chain
    from jaxweb.plots import plot
    from jaxweb.scans.formats import export
    from jaxweb.scans.reading import open_scan
    from jaxweb.scans.scanning import scan
    from jaxweb.scans.simulation import simulate
    from jaxweb.scans.summary import summarise
    from jaxweb.stepping.status import Status
    from jaxweb.verdicts.regimes import Regime

__all__ = [
    "EngineError",
    "InputError",
    "IntegrationWarning",
    "Model",
    "Params",
    "Regime",
    "Status",
    "__version__",
    "allee",
    "export",
    "gsp_chain",
    "load_model",
    "model",
    "open_scan",
    "plot",
    "scan",
    "simulate",
    "summarise",
]

# Each is imported on first use, so that the command line starts at once.
_HOMES = {
    "Model": "models",
    "Params": "models",
    "Regime": "verdicts.regimes",
    "Status": "stepping.status",
    "allee": "models.catalogue",
    "export": "scans.formats",
    "gsp_chain": "models.catalogue",
    "load_model": "models",
    "model": "models",
    "open_scan": "scans.reading",
    "plot": "plots",
    "scan": "scans.scanning",
    "simulate": "scans.simulation",
    "summarise": "scans.summary",
}

use_float64()
share_gpu_memory()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxweb' has no attribute {name!r}")
    return getattr(import_module(f"jaxweb.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
