"""A figure in the shared style, which is titled and saved when it is done."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from jaxweb.errors import whole_number
from jaxweb.files import PICTURE_SUFFIXES, checked_file, writing
from jaxweb.plots import style


@contextmanager
def canvas(
    out: str | os.PathLike[str] | None, dpi: int | None, default_dpi: int = 200
) -> Iterator[Figure]:
    path = None if out is None else checked_file(out, PICTURE_SUFFIXES)
    dpi = default_dpi if dpi is None else whole_number("dpi", dpi, 20, 1200)
    with matplotlib.rc_context(style.RC):
        figure = Figure(figsize=(7.2, 5.6), layout="constrained")
        yield figure
        if path:
            with writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                # A third of the time goes to compression, and more of it gains little.
                quick: Any = {"pil_kwargs": {"compress_level": 3}} if path.suffix == ".png" else {}
                figure.savefig(path, dpi=dpi, **quick)
        else:
            figure.draw_without_rendering()  # makes the tick labels while the style applies
