"""Draws a scan's picture in a second process, which loads Matplotlib while the scan computes.

That takes about two seconds off a small scan.
"""

import gc
import io
import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxweb.errors import InputError


@contextmanager
def painter(store: Path, picture: Path) -> Iterator[Callable[[], None]]:
    """Yields the function to call once the store is complete."""
    command = [sys.executable, "-P", "-m", __name__, str(store), str(picture)]
    pipe = subprocess.PIPE
    process = subprocess.Popen(
        command, stdin=pipe, stderr=pipe, errors="replace", start_new_session=True
    )

    def paint() -> None:
        _, complaints = process.communicate("draw\n")
        if process.returncode:
            reason = (complaints.strip().splitlines() or ["it was stopped"])[-1]
            raise InputError(f"The scan is in {store}, but its picture failed: {reason}")

    with process:
        try:
            yield paint
        finally:
            process.kill()


def _serve(store: str, picture: str) -> None:
    gc.disable()
    import xarray as xr

    import jaxweb.scans.storage.store  # noqa: F401
    from jaxweb.plots import plot

    # A first picture loads fonts, and whatever xarray imports on first use.
    trial = xr.DataArray([[0.0, 1.0]] * 2, {"a": [0, 1], "b": [0, 1]}, name="trial")
    plot(trial).savefig(io.BytesIO(), dpi=20)
    if sys.stdin.readline():  # nothing comes if the scan was killed
        plot(store, out=picture)
    os._exit(0)  # the scan is waiting, and an orderly exit takes half a second


if __name__ == "__main__":
    _serve(*sys.argv[1:])
