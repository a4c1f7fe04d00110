"""Runs a model across parameter space, and tells where it settles, cycles or is chaotic.

Importing jaxweb puts JAX in 64-bit mode, and stops it from reserving GPU memory in advance.
The source of each method and model is in docs/references.md.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxweb._version import __version__
from jaxweb.errors import (
    ConvergenceError,
    ConvergenceWarning,
    EngineError,
    InputError,
    IntegrationWarning,
)
from jaxweb.jax_setup import share_gpu_memory, use_float64

if TYPE_CHECKING:
    from jaxweb import pure
    from jaxweb.bifurcations.boundaries import boundary
    from jaxweb.bifurcations.branches import Branch, branch
    from jaxweb.bifurcations.cascades import Cascade, cascade
    from jaxweb.bifurcations.connections import heteroclinic, homoclinic
    from jaxweb.bifurcations.diagrams import diagram
    from jaxweb.bifurcations.equilibrium_search import equilibria
    from jaxweb.bifurcations.map_borders import boundaries
    from jaxweb.bifurcations.orbits import periodic_orbit
    from jaxweb.bifurcations.permanence import Permanence, permanence
    from jaxweb.bifurcations.results import Bifurcation, Equilibrium, Orbit
    from jaxweb.bifurcations.unfolding import Splitting, unfold
    from jaxweb.explorer.server import explore
    from jaxweb.exports import export
    from jaxweb.fitting.fit import fit
    from jaxweb.fitting.results import Fit
    from jaxweb.gradients.attractors import mean_sensitivity
    from jaxweb.gradients.chaos import Chaos, find_chaos
    from jaxweb.gradients.nearest import Nearest, nearest
    from jaxweb.gradients.optimisation import Optimum, optimise
    from jaxweb.gradients.results import Sensitivity
    from jaxweb.gradients.sensitivities import sensitivity
    from jaxweb.gradients.sobol import sobol_indices
    from jaxweb.models import Event, Model, Noise, Params, load_model, model
    from jaxweb.models.catalogue import allee, gsp_chain
    from jaxweb.multistability.search import attractors
    from jaxweb.plots import plot
    from jaxweb.plots.solutions import phase_portrait
    from jaxweb.scans.audit import Audit, audit
    from jaxweb.scans.inputs.point_lists import read_points
    from jaxweb.scans.measures.measure import Measure, Variable
    from jaxweb.scans.measures.observing import Correlation, FirstTime
    from jaxweb.scans.replicates.summaries import over_replicates
    from jaxweb.scans.scan import scan
    from jaxweb.scans.simulation import simulate
    from jaxweb.scans.storage.reading import open_scan
    from jaxweb.scans.summary import summarise
    from jaxweb.stepping.observer import Observer
    from jaxweb.stepping.status import Status
    from jaxweb.verdicts.regimes import Regime

__all__ = [
    "Audit",
    "Bifurcation",
    "Branch",
    "Cascade",
    "Chaos",
    "ConvergenceError",
    "ConvergenceWarning",
    "Correlation",
    "EngineError",
    "Equilibrium",
    "Event",
    "FirstTime",
    "Fit",
    "InputError",
    "IntegrationWarning",
    "Measure",
    "Model",
    "Nearest",
    "Noise",
    "Observer",
    "Optimum",
    "Orbit",
    "Params",
    "Permanence",
    "Regime",
    "Sensitivity",
    "Splitting",
    "Status",
    "Variable",
    "__version__",
    "allee",
    "attractors",
    "audit",
    "boundaries",
    "boundary",
    "branch",
    "cascade",
    "diagram",
    "equilibria",
    "explore",
    "export",
    "find_chaos",
    "fit",
    "gsp_chain",
    "heteroclinic",
    "homoclinic",
    "load_model",
    "mean_sensitivity",
    "model",
    "nearest",
    "open_scan",
    "optimise",
    "over_replicates",
    "periodic_orbit",
    "permanence",
    "phase_portrait",
    "plot",
    "pure",
    "read_points",
    "scan",
    "sensitivity",
    "simulate",
    "sobol_indices",
    "summarise",
    "unfold",
]

# Each is imported on first use, so that the command line starts at once.
_HOMES = {
    "Audit": "scans.audit",
    "Bifurcation": "bifurcations.results",
    "Branch": "bifurcations.branches",
    "Cascade": "bifurcations.cascades",
    "Chaos": "gradients.chaos",
    "Correlation": "scans.measures.observing",
    "Equilibrium": "bifurcations.results",
    "Event": "models",
    "FirstTime": "scans.measures.observing",
    "Fit": "fitting.results",
    "Measure": "scans.measures.measure",
    "Model": "models",
    "Nearest": "gradients.nearest",
    "Noise": "models",
    "Observer": "stepping.observer",
    "Optimum": "gradients.optimisation",
    "Orbit": "bifurcations.results",
    "Params": "models",
    "Permanence": "bifurcations.permanence",
    "Regime": "verdicts.regimes",
    "Sensitivity": "gradients.results",
    "Splitting": "bifurcations.unfolding",
    "Status": "stepping.status",
    "Variable": "scans.measures.measure",
    "allee": "models.catalogue",
    "attractors": "multistability.search",
    "audit": "scans.audit",
    "boundaries": "bifurcations.map_borders",
    "boundary": "bifurcations.boundaries",
    "branch": "bifurcations.branches",
    "cascade": "bifurcations.cascades",
    "diagram": "bifurcations.diagrams",
    "equilibria": "bifurcations.equilibrium_search",
    "explore": "explorer.server",
    "export": "exports",
    "find_chaos": "gradients.chaos",
    "fit": "fitting.fit",
    "gsp_chain": "models.catalogue",
    "heteroclinic": "bifurcations.connections",
    "homoclinic": "bifurcations.connections",
    "load_model": "models",
    "mean_sensitivity": "gradients.attractors",
    "model": "models",
    "nearest": "gradients.nearest",
    "open_scan": "scans.storage.reading",
    "optimise": "gradients.optimisation",
    "over_replicates": "scans.replicates.summaries",
    "periodic_orbit": "bifurcations.orbits",
    "permanence": "bifurcations.permanence",
    "phase_portrait": "plots.solutions",
    "plot": "plots",
    "read_points": "scans.inputs.point_lists",
    "scan": "scans.scan",
    "sensitivity": "gradients.sensitivities",
    "simulate": "scans.simulation",
    "sobol_indices": "gradients.sobol",
    "summarise": "scans.summary",
    "unfold": "bifurcations.unfolding",
}

use_float64()
share_gpu_memory()


def __getattr__(name: str) -> Any:
    if name == "pure":
        return import_module("jaxweb.pure")
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxweb' has no attribute {name!r}")
    return getattr(import_module(f"jaxweb.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
