"""Draw charts, all in one style."""

import io
import textwrap
import warnings
from itertools import cycle
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from epiplan.output.content import Chart, Panel
from epiplan.output.text import printable

# Okabe and Ito's colour-blind-safe palette. Its vermilion is kept for limits.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#000000")
LIMIT, GREY = "#D55E00", "#767676"

_STYLE: Any = {
    "font.size": 10,
    "lines.linewidth": 1.8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.color": "#E8E8E8",
    "legend.frameon": False,
    "text.parse_math": False,  # names are text, even with dollar signs in them
    "svg.fonttype": "none",
    "svg.hashsalt": "epiplan",
}
_LINES: dict[str, dict[str, Any]] = {
    "solid": {},
    "dashed": {"linestyle": "--"},
    "steps": {"drawstyle": "steps-post"},
    "points": {"linestyle": "none", "marker": "o", "markersize": 3},
    "joined-points": {"marker": "o", "markersize": 3.5},
    "limit": {"color": LIMIT, "linestyle": "--", "linewidth": 1.3, "drawstyle": "steps-post"},
    "reference": {"color": GREY, "linestyle": ":", "linewidth": 1.5},
}


class _Figure(Figure):
    """A figure that a notebook shows without pyplot having been loaded."""

    def _repr_png_(self) -> bytes:
        return image(self, "png")


def draw(chart: Chart, width: float = 8.5) -> Figure:
    """Return a figure `width` inches wide."""
    with mpl.rc_context(_STYLE):
        height = 2.0 + 2.3 * len(chart.panels)
        figure = _Figure(figsize=(width, height), layout="constrained")
        column = figure.subplots(len(chart.panels), sharex=True, squeeze=False)[:, 0]
        origin = x_origin(chart)
        for axes, panel in zip(column, chart.panels, strict=True):
            _draw_panel(axes, panel, origin, width)
        figure.suptitle(textwrap.fill(printable(chart.title), int(width * 10)), x=0.01, ha="left", weight="bold")
        bottom = column[-1]
        bottom.set_xlabel("Date" if chart.start_date else printable(chart.x_label))
        if chart.start_date:
            locator = dates.AutoDateLocator(minticks=3, maxticks=max(6, int(width * 1.3)))
            bottom.xaxis.set_major_locator(locator)
            bottom.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        else:
            if chart.log_x:
                bottom.set_xscale("log")
            _number_ticks(bottom.xaxis, log=chart.log_x)
    return figure


def x_origin(chart: Chart) -> float:
    """Return where day 0 lies on the figure's x axis."""
    return float(dates.date2num(chart.start_date)) if chart.start_date else 0.0


def image(figure: Figure, kind: Literal["png", "svg"]) -> bytes:
    file = io.BytesIO()
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        metadata = dict.fromkeys(("Creator", "Date", "Format", "Type")) if kind == "svg" else {"Software": None}
        figure.savefig(file, format=kind, dpi=130, metadata=metadata)
    return file.getvalue()


def _draw_panel(axes: Axes, panel: Panel, origin: float, width: float) -> None:
    handles: list[Any] = []
    looks = cycle([(colour, dashes) for dashes in ("-", "-.", ":") for colour in PALETTE])
    for line in panel.lines:
        style = _LINES[line.style]
        if "color" not in style:
            colour, dashes = next(looks)
            style = {"color": colour, "linestyle": dashes} | style
        if len(line.x) == 1:
            style = style | {"markersize": 7}
        handles += axes.plot(_floats(line.x) + origin, _floats(line.y), **style)
    for position, band in enumerate(panel.bands):
        colour = handles[position].get_color() if position < len(panel.lines) else PALETTE[0]
        x = _floats(band.x) + origin
        handles.append(axes.fill_between(x, _floats(band.low), _floats(band.high), color=colour, alpha=0.2, lw=0))
    for mark in panel.marks:
        axes.axvline(mark.x + origin, color=GREY, linewidth=0.8)
        place: dict[str, Any] = {
            "xycoords": ("data", "axes fraction"),
            "xytext": (-2, 4),
            "textcoords": "offset points",
        }
        name = axes.annotate(_short(mark.label), (mark.x + origin, 0), rotation=90, ha="right", size=8.5, **place)
        name.set_in_layout(False)
    axes.set_ylabel(textwrap.fill(printable(panel.y_label), 32))
    axes.margins(x=0.01)
    if panel.log:
        axes.set_yscale("log")
    elif 0 <= axes.dataLim.y0 < 0.5 * axes.dataLim.y1:
        axes.set_ylim(bottom=0)
    _number_ticks(axes.yaxis, log=panel.log)
    labels = [_short(item.label) for item in (*panel.lines, *panel.bands)]  # type: ignore[attr-defined]
    if named := [(handle, label) for handle, label in zip(handles, labels, strict=True) if label]:
        columns = max(1, int((width - 1.1) * 13 / (max(len(label) for _, label in named) + 8)))
        axes.legend(*zip(*named, strict=True), loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, borderaxespad=0)


def _number_ticks(axis: Any, *, log: bool) -> None:
    def tick(value: float, _: Any) -> str:
        return f"{value:,.10g}" if 1000 <= abs(value) < 1e10 else f"{value:.6g}"

    axis.set_major_formatter(FuncFormatter(tick))
    if log:  # Matplotlib's own labels for these are written in its maths markup, which is switched off
        low, high = axis.get_view_interval()
        wanted = "" if high > 30 * low else "25" if high > 4 * low else "23456789"
        axis.set_minor_formatter(FuncFormatter(lambda value, _: tick(value, _) if f"{value:e}"[0] in wanted else ""))


def _short(label: str) -> str:
    label = printable(label)
    return label if len(label) <= 44 else label[:41] + "..."


def _floats(values: Any) -> Any:
    return np.asarray(values, dtype=float)
