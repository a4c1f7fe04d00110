"""The picture of a fit: the data, the fitted run and its band."""

from matplotlib.axes import Axes

from jaxweb.errors import unknown_name
from jaxweb.fitting.results import Fit
from jaxweb.plots import style
from jaxweb.plots.canvas import Surface
from jaxweb.plots.maps import plain_log_ticks

_KINDS = ("fit", "residuals")
_MOST_PANELS = 12


def draw_fit(
    figure: Surface, fit: Fit, kind: str | None, columns: list[str] | None
) -> tuple[Axes, str]:
    """A panel for each column."""
    if (kind := kind or "fit") not in _KINDS:
        raise unknown_name("kind of picture for a fit", kind, _KINDS)
    names = columns or list(fit.data)[:_MOST_PANELS]
    for name in (name for name in names if name not in fit.data):
        raise unknown_name("column", name, fit.data)
    figure.set_figheight(max(3.5, 1.7 * len(names) + 0.9))
    panels = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    line = style.distinct_colours(1)[0]
    for panel, name in zip(panels, names, strict=True):
        points = (fit.data if kind == "fit" else fit.residuals)[name]
        panel.plot(
            points,
            "o",
            color="black",
            markersize=3.5 if len(points) < 100 else 1.5,
            label="data",
            zorder=3,
        )
        panel.set_ylabel(fit.model.label(name))
        if kind == "residuals":
            panel.axhline(0, color=line, linewidth=1)
            continue
        curve = fit.curve.sel(column=name)
        panel.plot(curve.time, curve.fitted, color=line, linewidth=1.2, label="fit")
        if fit.logarithmic:
            panel.set_yscale("log")
            plain_log_ticks(panel.yaxis, *panel.get_ylim())
        limits = panel.get_ylim()
        panel.fill_between(
            curve.time,
            curve.low,
            curve.high,
            color=line,
            alpha=0.25,
            linewidth=0,
            label="95% band of the fit",
        )
        if fit.unidentifiable:  # the band may be of any width
            panel.set_ylim(limits)
    panels[-1].set_xlabel("time")
    figure.align_ylabels()
    if kind == "fit":
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    caption = "fit" if kind == "fit" else "residuals" + " of the logarithms" * fit.logarithmic
    return panels[0], f"{fit.model.name}: {caption}" + ", not converged" * (not fit.converged)
