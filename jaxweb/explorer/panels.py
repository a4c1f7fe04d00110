"""One point in detail: its time series, its attractor and its spectra."""

from html import escape

import numpy as np
from bokeh.layouts import column, row
from bokeh.models import Div, PlainText
from bokeh.plotting import figure
from scipy.signal import periodogram

from jaxweb.explorer.atlas import Detail
from jaxweb.plots import style
from jaxweb.stepping.status import Status
from jaxweb.verdicts.regimes import Regime

_MOST_LINES = 8


class Panels:
    def __init__(self) -> None:
        self._words = Div(
            text="", render_as_text=True, disable_math=True, width=620, name="verdict"
        )
        options = {"tools": "box_zoom,reset", "toolbar_location": "above", "height": 300}
        self._series = figure(width=620, title="Time series", x_axis_label="time", **options)
        self._attractor = figure(width=310, title="Attractor", **options)
        self._spectrum = figure(
            width=310,
            title="Power spectrum",
            x_axis_label="frequency",
            y_axis_type="log",
            **options,
        )
        self._lines = [
            self._series.line([], [], color=c) for c in style.distinct_colours(_MOST_LINES)
        ]
        self._path = self._attractor.line([], [], color="#0b4f82", line_width=0.6, name="path")
        self._iterates = self._attractor.scatter([], [], color="#0b4f82", size=2)
        self._end = self._attractor.scatter([], [], color="#d55e00")
        self._power = self._spectrum.line([], [], color="#0b4f82")
        self._key = Div(disable_math=True)
        self.layout = column(
            self._words,
            self._series,
            self._key,
            row(self._attractor, self._spectrum),
            visible=False,
        )

    def show(self, detail: Detail, place: str) -> None:
        run, verdict = detail
        times, states = run.time.values, run.state.values.T
        names = [style.state_label(run, name) for name in run["variable"].values]
        recent = slice(-len(times) // 4, None)
        for i, line in enumerate(self._lines):
            shown = {"x": times[recent], "y": states[i, recent]} if i < len(states) else None
            line.data_source.data = shown or {"x": [], "y": []}
        self._key.text = " &emsp; ".join(
            f'<b style="color:{line.glyph.line_color}">━ {escape(name)}</b>'
            for line, name in zip(self._lines, names, strict=False)
        )
        living = [*np.argsort(~verdict.survives.values, kind="stable"), 0]
        first, second = living[:2]
        across, up = states[first], states[second]
        if is_map := "discrete" in run.attrs:
            across, up = (across[:-1], across[1:]) if len(states) == 1 else (across, up)
        self._path.data_source.data = self._iterates.data_source.data = {"x": across, "y": up}
        self._path.visible, self._iterates.visible = not is_map, is_map
        self._end.data_source.data = {"x": across[-1:], "y": up[-1:]}
        self._attractor.xaxis.axis_label = PlainText(names[first])
        self._attractor.yaxis.axis_label = PlainText(
            "next " * (len(up) < len(times)) + names[second]
        )
        signal = np.nan_to_num(states[first])
        frequencies, power = periodogram(signal, 1 / (times[1] - times[0]), "hann")
        audible = max(np.flatnonzero(power >= 1e-7 * power.max())[-1], 10)
        power = np.maximum(power, 1e-12 * power.max() + 1e-40)
        self._power.data_source.data = {"x": frequencies[1:audible], "y": power[1:audible]}
        self._spectrum.yaxis.axis_label = PlainText(f"of {names[first]}")
        self._words.text, self.layout.visible = f"{place}: {_verdict(detail)}", True


def _verdict(detail: Detail) -> str:
    verdict = detail.verdict
    if status := Status(int(verdict.status)):
        return f"failed, as {status.explanation}."
    period = f", period {float(verdict.period):.6g}" if np.isfinite(verdict.period) else ""
    pairs = zip(verdict.lyapunov.values, verdict.lyapunov_error.values, strict=True)
    spectrum = ", ".join(f"{rate:.4g} ± {error:.1g}" for rate, error in pairs)
    return f"{Regime(int(verdict.regime)).name.lower()}{period}. Lyapunov spectrum: {spectrum}"
