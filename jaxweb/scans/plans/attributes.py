"""The attributes that every result of runs has, which say how to repeat it."""

import json
from typing import Any

import numpy as np

from jaxweb.arrays import Floats
from jaxweb.models.tracing import Trace
from jaxweb.scans.inputs.parameters import Inputs
from jaxweb.scans.inputs.provenance import identity, remember
from jaxweb.scans.inputs.tolerances import Tolerances


def run_attributes(
    inputs: Inputs, traced: Trace, tolerances: Tolerances, scanned: list[str]
) -> dict[str, Any]:
    model = inputs.model
    remember(model, traced.fingerprint)

    def fixed(values: dict[str, Any]) -> str:
        return json.dumps({name: value for name, value in values.items() if name not in scanned})

    return {
        "model": model.name,
        **identity(model, traced.fingerprint),
        **({"language": model.language} if model.language != "python" else {}),
        **({"discrete": 1} if model.discrete else {}),
        **({"delays": " ".join(model.delays)} if model.delays else {}),
        **({"set_name": model.set_name} if model.set_name else {}),
        "labels": json.dumps(dict(model.labels), ensure_ascii=False),
        "positive": " ".join(model.positive),
        "nonnegative": " ".join(model.nonnegative),
        **({"angles": json.dumps(model.angles)} if model.angles else {}),
        "params": fixed(inputs.params),
        "tied": fixed(inputs.described_ties()),
        "initial": fixed({n: x for n, x in inputs.initial.items() if n not in inputs.start_ties}),
        **tolerances.attrs,
    }


def forcing_summary(periods: Floats) -> str:
    if np.isnan(periods).all():
        return "none"
    low, high = float(np.nanmin(periods)), float(np.nanmax(periods))
    return repr(low) if low == high else f"{low!r} to {high!r}"
