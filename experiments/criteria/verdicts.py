"""The criteria of verdicts, on the census's models and on two of the catalogue.

To compile a monitor for each variation would take hours. So here the monitor reads the criteria
from a further input, the number of the variation. Only those within the step are compiled anew.
"""

import os
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple
from unittest import mock

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr

import jaxweb as jw
from census import autonomous, driven  # noqa: F401  they fill ENTRIES
from census.entries import ENTRIES
from criteria.variation import FACTORS, names_in, reads_of, scaled
from jaxweb.engines import choice, monitoring
from jaxweb.notices import collected_notices
from jaxweb.scans.monitor import monitor
from jaxweb.scans.monitor.records import RunLimits
from jaxweb.scans.runs import ensemble
from jaxweb.stepping.step import Stepper
from jaxweb.verdicts.criteria import Criteria, criteria

_CATALOGUE = {
    "parallel_chains": {"m": (1.0, 2.0), "R0": (3, 12)},
    "fu": {"eps": (0, 5), "D2": (0.2, 1.2)},
}
MODELS = [*_CATALOGUE, *ENTRIES]  # the slowest first, so that no core waits at the end
_VARIATIONS = [(name, factor) for name in names_in(criteria) for factor in FACTORS]

_Limits = NamedTuple("_Limits", [*RunLimits.__annotations__.items(), ("variation", Any)])


def changes(name: str, count: int, in_step: bool = True) -> dict[tuple[str, float], int]:
    """For each variation, the points of this model whose verdict changes."""
    scan, read, of_step = _scan_of(name, count), set[str](), set[str]()
    step, run, number = Stepper.step, ensemble.EnsembleRunner.run, -1

    def noted_step(*arguments: Any) -> Any:
        with reads_of(criteria, of_step.add):
            return step(*arguments)

    def numbered_run(*arguments: Any, **limits: Any) -> Any:
        return run(*arguments, **limits, variation=number)

    with ExitStack() as patches:
        patch = patches.enter_context
        patch(collected_notices())
        patch(mock.patch.dict(os.environ, JAXWEB_CACHE="off"))
        patch(mock.patch.object(ensemble.EnsembleRunner, "run", numbered_run))
        patch(mock.patch.object(ensemble, "monitor_point", partial(_varied_monitor, read.add)))
        for module in (ensemble, monitor):
            patch(mock.patch.object(module, "RunLimits", _Limits))
        for compiled in (choice._compiled, monitoring._monitors):
            compiled.clear()
            patches.callback(compiled.clear)
        with reads_of(criteria, read.add), mock.patch.object(Stepper, "step", noted_step):
            usual = scan()

        counts, wanted = {}, read | of_step if in_step else read - of_step
        for variation in sorted(_VARIATIONS, key=lambda each: each[0] in of_step):
            if variation[0] in wanted:
                number = _VARIATIONS.index(variation)
                if variation[0] in of_step:
                    choice._compiled.clear()
                with scaled(criteria, *variation):
                    counts[variation] = _changed(usual, scan())
    return counts


def _scan_of(name: str, count: int) -> Callable[[], xr.Dataset]:
    if name in ENTRIES:
        model, points = ENTRIES[name].model(), ENTRIES[name].points(count, seed=0)
    else:
        low, high = np.array([*_CATALOGUE[name].values()]).T
        rows = np.random.default_rng(0).uniform(low, high, (count, len(low)))
        model, points = jw.load_model(name), pd.DataFrame(rows, columns=list(_CATALOGUE[name]))
    options: dict[str, Any] = dict(measure=["lyapunov", "regime"], threads=1, progress=False)
    return partial(jw.scan, model, points=points, **options)


def _varied_monitor(note: Callable[[str], None], spec: Any, point: Any) -> Any:
    def read(self: Criteria, name: str) -> Any:
        if (name, FACTORS[0]) not in _VARIATIONS:
            return object.__getattribute__(self, name)
        note(name)
        value = usual = getattr(Criteria, name)
        for factor in FACTORS:
            chosen = point.limits.variation == _VARIATIONS.index((name, factor))
            value = jnp.where(chosen, factor * usual, value)
        return value

    with mock.patch.object(Criteria, "__getattribute__", read):
        return monitor.monitor_point(spec, point)


def _changed(usual: xr.Dataset, varied: xr.Dataset) -> int:
    differs = (usual.survives != varied.survives).any("variable")
    differs &= usual.regime != jw.Regime.UNDECIDED
    for name in ("status", "regime", "unstable"):
        differs |= usual[name] != varied[name]
    return int((differs | (abs(varied.period / usual.period - 1) > 1e-3)).sum())
