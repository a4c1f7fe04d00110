"""One browser tab: its controls, and the work that they set going on another thread."""

import math
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from typing import Any

import xarray as xr
from bokeh.events import SelectionGeometry, Tap
from bokeh.layouts import column, row
from bokeh.models import Button, Div, Select

from jaxweb.explorer.atlas import Atlas, Box
from jaxweb.explorer.chart import Chart
from jaxweb.explorer.panels import Panels
from jaxweb.plots.drawing import default_kind

_HELP = "Click a point to run it. Drag a box to scan it again."


class Page:
    """`views` is the way back: the store's map, and then each box with its finest map so far."""

    def __init__(self, atlas: Atlas, document: Any) -> None:
        self.atlas, self.document = atlas, document
        self.views: list[tuple[Box | None, xr.Dataset]] = [(None, atlas.map)]
        self.wanted: Box | None = None
        self.pool = ThreadPoolExecutor(2)
        self.chart, self.panels = Chart(atlas), Panels()
        kinds = atlas.kinds(atlas.map)
        first = next((t for t in kinds if kinds[t][0] == default_kind(atlas.map)), "status")
        self.measure = Select(value=first, options=list(kinds), name="measure")
        self.back = Button(label="Back", disabled=True)
        text: Any = partial(Div, render_as_text=True, disable_math=True)
        self.status = text(text=atlas.obstacle or _HELP, width=620, name="status")
        look = {"font-family": "monospace", "white-space": "pre-wrap", "user-select": "all"}
        self.command = text(width=620, styles=look, name="command")
        title = ": ".join(filter(None, [str(atlas.map.attrs.get("model")), atlas.caption]))
        heading = text(text=title, styles={"font-size": "18px", "font-weight": "bold"})

        self.measure.on_change("value", lambda attr, old, new: self.draw())
        self.back.on_click(self.go_back)
        if not atlas.obstacle:
            self.chart.figure.on_event(Tap, self.inspect)
            self.chart.figure.on_event(SelectionGeometry, self.zoom)
        controls = row(heading, self.measure, self.back)
        left = column(controls, self.chart.figure, self.chart.legend, self.status, self.command)
        document.title = "jaxweb explore"
        document.add_root(row(left, self.panels.layout))
        document.on_session_destroyed(lambda context: self.close())
        self.draw()

    def close(self) -> None:
        self.wanted = None
        self.pool.shutdown(wait=False, cancel_futures=True)

    def draw(self) -> None:
        box, data = self.views[-1]
        kinds = self.atlas.kinds(data)
        self.measure.options = list(kinds)
        if self.measure.value not in kinds:
            self.measure.value = next(iter(kinds))
        self.chart.show(data, *kinds[self.measure.value])
        self.command.text = self.atlas.command(box, *kinds[self.measure.value])
        self.back.disabled = box is None

    def go_back(self) -> None:
        self.wanted, self.views, self.status.text = None, self.views[:-1] or self.views, _HELP
        self.draw()

    def later(self, function: Callable[..., None], *arguments: Any, **options: Any) -> None:
        """Only the server's own thread may change the page."""
        self.document.add_next_tick_callback(partial(function, *arguments, **options))

    def in_background(self, words: str, work: Callable[[], None]) -> None:
        def guarded() -> None:
            try:
                work()
            except CancelledError:
                pass
            except Exception as error:  # nobody watches this thread, so the page must say it
                self.later(self.status.update, text=f"That failed: {error}")

        self.status.text = words
        self.pool.submit(guarded)

    def inspect(self, event: Any) -> None:
        data, axes = self.views[-1][1], self.atlas.axes
        near = data.status.sel(dict(zip(axes, (event.x, event.y), strict=True)), method="nearest")
        x, y = (float(near[axis]) for axis in axes)
        self.chart.marker.data_source.data = {"x": [x], "y": [y]}

        def work() -> None:
            place = f"{axes[0]} = {x:.6g}, {axes[1]} = {y:.6g}"
            self.later(self.panels.show, self.atlas.detail((x, y)), place)
            self.later(self.status.update, text=_HELP)

        self.in_background("Running that point…", work)

    def zoom(self, event: Any) -> None:
        if not event.final:
            return
        across, up = (
            _tidied(
                event.geometry[f"{letter}0"], event.geometry[f"{letter}1"], self.atlas.map[axis]
            )
            for letter, axis in zip("xy", self.atlas.axes, strict=True)
        )
        if across[0] >= across[1] or up[0] >= up[1]:
            return
        self.wanted = box = across, up
        depth = len(self.views)

        def report(done: float) -> None:
            if self.wanted is not box:
                raise CancelledError
            self.later(self.status.update, text=f"Scanning the box more finely: {done:.0%}")

        def show(data: xr.Dataset) -> None:
            if self.wanted is box:
                self.views[depth:] = [(box, data)]
                self.draw()

        def work() -> None:
            for data in self.atlas.zoomed(box, report):
                self.later(show, data)
            self.later(self.status.update, text=f"The box is at full resolution. {_HELP}")

        self.in_background("Scanning the box…", work)


def _tidied(first: float, second: float, axis: xr.DataArray) -> tuple[float, float]:
    """Within the store's range, and with no more digits than a hand can mean."""
    least, most = float(axis.min()), float(axis.max())
    low, high = sorted((first, second))
    size = min(high - low, low) if least > 0 and low > 0 else high - low
    digits = 3 - math.floor(math.log10(size)) if size > 0 else 0
    return max(round(low, digits), least), min(round(high, digits), most)
