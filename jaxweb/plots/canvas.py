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
from jaxweb.plots.given_axes import GivenAxes

Surface = Figure | GivenAxes


@contextmanager
def canvas(
    out: str | os.PathLike[str] | None, dpi: int | None, default_dpi: int = 200, ax: object = None
) -> Iterator[Surface]:
    path = None if out is None else checked_file(out, PICTURE_SUFFIXES)
    dpi = default_dpi if dpi is None else whole_number("dpi", dpi, 20, 1200)
    with matplotlib.rc_context(style.RC):
        surface = Figure(figsize=(7.2, 5.6), layout="constrained") if ax is None else GivenAxes(ax)
        yield surface
        figure = surface.figure
        if path:
            with writing(path):
                path.parent.mkdir(parents=True, exist_ok=True)
                # A third of the time goes to compression, and more of it gains little.
                quick: Any = {"pil_kwargs": {"compress_level": 3}} if path.suffix == ".png" else {}
                figure.savefig(path, dpi=dpi, **quick)
        elif ax is None:
            figure.draw_without_rendering()  # makes the tick labels while the style applies
