"""A user's own axes, in place of a figure of ours."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from jaxweb.errors import InputError, brief


class GivenAxes:
    """It has those methods of a figure that the pictures use. The user's layout stays as it is."""

    def __init__(self, given: object) -> None:
        listed = np.ravel(np.array(list(given) if isinstance(given, Iterable) else given, object))
        if not len(listed) or not all(isinstance(axes, Axes) for axes in listed):
            raise InputError(f"ax must be Matplotlib axes, or several, not {brief(given)}.")
        self._axes = listed
        self.legends: list[Legend] = []
        self.figure: Figure = listed[0].figure
        while self.figure is not self.figure.figure:  # a subfigure
            self.figure = self.figure.figure

    def _counted(self, count: int) -> Any:
        if count != len(self._axes):
            raise InputError(
                f"This picture has {count} panel{'s' * (count > 1)}, but ax has {len(self._axes)}."
                + " Give as many, or choose what to draw with variable." * (count > 1)
            )
        return self._axes

    def add_subplot(self, projection: str | None = None, aspect: str | None = None) -> Axes:
        axes: Axes = self._counted(1)[0]
        if (projection == "3d") != (axes.name == "3d"):
            wanted = "with" if projection else "without"
            raise InputError(f'This picture needs axes {wanted} projection="3d".')
        if aspect:
            axes.set_aspect("equal")
        return axes

    def subplots(self, rows: int, columns: int = 1, *, squeeze: bool = True, **sharing: Any) -> Any:
        panels = self._counted(rows * columns).reshape(rows, columns)
        return panels.squeeze() if squeeze else panels

    def legend(self, *entries: Any, loc: str, ncols: int, **more: Any) -> Legend:
        """Within the last panel, as there may be no room below it."""
        axes = self._axes[-1]
        entries = entries or (() if more else self._axes[0].get_legend_handles_labels())
        legend = Legend(axes, *_handles_and_labels(entries, more), loc="best", frameon=True)
        self.legends = [axes.add_artist(legend)]
        return legend

    def colorbar(self, *arguments: Any, **options: Any) -> Colorbar:
        bar: Colorbar = self._axes[0].figure.colorbar(*arguments, **options)
        return bar

    def suptitle(self, text: str) -> None:
        self._axes[0].set_title(text)

    def set_figheight(self, height: float) -> None:
        pass

    def set_size_inches(self, width: float, height: float) -> None:
        pass

    def align_ylabels(self) -> None:
        pass


def _handles_and_labels(
    entries: tuple[Any, ...], named: dict[str, Any]
) -> tuple[list[Any], list[str]]:
    handles = list(entries[0] if entries else named["handles"])
    return handles, list(entries[1]) if entries else [handle.get_label() for handle in handles]
