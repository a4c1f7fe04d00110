"""Spares a command's own process the work that would only delay its start."""

import gc
import sys
from collections.abc import Sequence


def hasten(arguments: Sequence[str]) -> None:
    # Imports and tracing make millions of objects that live on, and searching them costs a second.
    gc.set_threshold(200_000)
    # Where Dask is installed, xarray spends half a second importing it. Users' code may want it.
    if not any(".py" in word.lower() or word.startswith("--scheduler") for word in arguments):
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
