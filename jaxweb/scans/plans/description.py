"""The layout and the attributes of a plan's result."""

import hashlib
import json
import re
import unicodedata
from dataclasses import replace
from typing import Any

import numpy as np

from jaxweb.models.signatures import signature
from jaxweb.scans.inputs.parameters import described
from jaxweb.scans.inputs.tolerances import FIXED_ATOL
from jaxweb.scans.measures import VARIABLES, observing
from jaxweb.scans.plans.attributes import forcing_summary, run_attributes
from jaxweb.scans.plans.layout import ArraySpec, Coordinate, Layout
from jaxweb.scans.plans.plan import Plan


def layout_of(plan: Plan, chunk_size: int) -> Layout:
    space, inner = plan.space, plan.inner_coordinates
    chunk = space.chunk_shape(chunk_size, ("direction", plan.sweep) if plan.sweep else ())
    coordinates = {name: Coordinate(name, values, {}) for name, values in inner.items()}
    for dimension in space.dimensions:
        coordinates[dimension.name] = Coordinate(dimension.name, dimension.index, {})
        for name, values in dimension.columns.items():
            label = plan.model.label(name)
            attrs = {"long_name": f"initial {label}" if name in plan.model.states else label}
            coordinates[name] = Coordinate(dimension.name, values, attrs)
    for dimension in space.dimensions:
        for title, texts in dimension.labels.items():
            name = _label_name(
                title, {*coordinates, *VARIABLES, *plan.measures.variables, *plan.model.states}
            )
            coordinates[name] = Coordinate(dimension.name, texts, {"heading": title})
    chunks = dict(zip(space.names, chunk, strict=True))
    arrays = {}
    for name, variable in plan.variables.items():
        outer = [d for d in space.names if not (variable.per_system and d in plan.start_dims)]
        dims = (*outer, *variable.dims)
        shape = tuple(len(coordinates[dim].values) for dim in dims)
        cut = tuple(chunks.get(dim, size) for dim, size in zip(dims, shape, strict=True))
        arrays[name] = ArraySpec(dims, shape, cut, variable.dtype, variable.fill, variable.attrs)
    return Layout(arrays, coordinates, _attributes(plan))


def _attributes(plan: Plan) -> dict[str, Any]:
    """Numbers and strings only, so that a result can also be saved as NetCDF."""
    measures, model = plan.measures, plan.model
    (params, starts), lengths = plan.sample, plan.lengths(plan.sample[0])
    tied = np.column_stack(
        [
            params[:, [name in plan.inputs.ties for name in model.params]],
            starts[:, [name in plan.inputs.start_ties for name in model.states]],
            *(getattr(lengths, name) for name in plan.time_ties),
        ]
    )
    optional = {
        "tied_fingerprint": hashlib.sha256(tied.tobytes()).hexdigest()[:16] if tied.size else None,
        "tied_signature": signature(values=tied) if tied.size else None,
        "max_time": plan.max_time if "regime" in measures.names else None,
        "first_times": " ".join(measures.first_times)
        if plan.paths and measures.first_times
        else None,
        "early_stop": int(plan.stops_early) if "regime" in measures.names else None,
        "average": plan.average
        if measures.tangents or "statistics" in measures.names or measures.users
        else None,
        "tied_times": json.dumps(described(plan.time_ties)) if plan.time_ties else None,
        "sweep": plan.sweep,
        "wrt": " ".join(plan.wrt) or None,
    }
    tolerances = plan.tolerances
    if tolerances.atol_scaled and plan.positive.all():
        tolerances = replace(tolerances, atol=FIXED_ATOL[tolerances.precision], atol_scaled=False)
    return {
        **run_attributes(plan.inputs, plan.trace, tolerances, plan.space.scanned),
        **(plan.paths.attrs(model) if plan.paths else {}),
        "forcing_period": forcing_summary(plan.inputs.forcing_periods(plan.sample[0])),
        "measure": " ".join(measures.names),
        "exponents": measures.exponents,
        "transient": plan.transient,
        "duration": plan.duration,
        **{name: value for each in measures.each for name, value in each.attributes().items()},
        **(observing.described(measures.users) if measures.users else {}),
        **{name: value for name, value in optional.items() if value is not None},
    }


def _label_name(title: str, taken: set[str]) -> str:
    """A name that Zarr and NetCDF can hold, also on a disk that ignores case."""
    name = re.sub(r"\W+", "_", unicodedata.normalize("NFC", title))[:60].strip("_") or "label"
    folded = {other.casefold() for other in taken}
    while name.casefold() in folded:
        name += "_"
    return name
