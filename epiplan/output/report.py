"""A result as one self-contained HTML page, or as a fragment for a notebook."""

import base64
import os
import platform
from collections.abc import Mapping, Sequence
from functools import cache
from importlib import metadata
from typing import TYPE_CHECKING, Any

import jinja2
import numpy as np

import epiplan
from epiplan.output.content import Alternative, Chart, Recipe, Table
from epiplan.output.figures import draw, image, x_origin
from epiplan.output.text import heading, is_numeric, plain, shown_rows, title_of

if TYPE_CHECKING:
    from epiplan.output.result import Result

_WIDTHS = {"wide": 8.5, "narrow": 4.4}  # inches; a wide figure shrunk to a phone would be unreadable
_HOVER_POINTS = 1500
_LIBRARIES = ("numpy", "scipy", "pandas", "pyomo", "highspy", "casadi")
_VERDICTS = {
    "optimal": "Proven optimal",
    "feasible": "Checked, but not proven the best",
    "infeasible": "Not possible",
    "unknown": "No plan found",
    "computed": "Computed; nothing was optimised",
}


def page(result: "Result") -> str:
    content = result._content()
    return _template("report.html").render(
        result=result,
        verdict=result._verdict() or _VERDICTS[result.status],
        content=content,
        assumptions=[*content.assumptions, *(result._recipe.fit_notes if result._recipe else ())],
        tables=_tables(content.tables),
        figures=[_figure(chart) for chart in content.charts.values()],
        slider=_slider(result._alternatives()),
        recipe=result._recipe,
        call=result._recipe and _call(result._recipe),
        versions=_versions(),
    )


def fragment(result: "Result") -> str:
    content = result._content()
    return _template("fragment.html").render(result=result, content=content, tables=_tables(content.tables))


@cache
def _template(name: str) -> jinja2.Template:
    loader = jinja2.PackageLoader(__package__)
    environment = jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    return environment.get_template(name)


def _tables(tables: Mapping[str, Table]) -> list[dict[str, Any]]:
    return [
        {
            "title": title_of(name),
            "headings": [heading(title) for title in table],
            "numeric": [is_numeric(column) for column in table.values()],
            "rows": rows,
        }
        for name, table in tables.items()
        if (rows := shown_rows(table))
    ]


def _figure(chart: Chart) -> dict[str, Any]:
    """Draw a chart at each width, noting where its x axis lies so that the pointer can be mapped to values."""
    images, frames = {}, {}
    for size, width in _WIDTHS.items():
        figure = draw(chart, width)
        images[size] = "data:image/svg+xml;base64," + base64.b64encode(image(figure, "svg")).decode()
        top, bottom = figure.axes[0].get_position(), figure.axes[-1].get_position()
        low, high = np.subtract(figure.axes[-1].get_xlim(), x_origin(chart))
        frames[size] = {"left": top.x0, "right": top.x1, "top": 1 - top.y1, "bottom": 1 - bottom.y0}
        frames[size] |= {"low": low, "high": high}
    series = []
    for panel in chart.panels:
        prefix = f"{panel.y_label}: " if len(chart.panels) > 1 else ""
        series += [
            _series(prefix + line.label if line.label else panel.y_label, line.x, line.y) for line in panel.lines
        ]
        series += [_series(prefix + band.label, band.x, band.low, band.high) for band in panel.bands]
    hover = {"frames": frames, "series": series, "start": chart.start_date, "label": chart.x_label, "log": chart.log_x}
    return {"title": chart.title, "images": images, "hover": plain(hover)}


def _series(label: str, x: Any, *columns: Any) -> dict[str, Any]:
    stride = -(-len(x) // _HOVER_POINTS) or 1
    x, *columns = ([float(f"{value:.7g}") for value in np.asarray(each, float)[::stride]] for each in (x, *columns))  # type: ignore[assignment]
    return {"label": label, "x": x, "columns": columns}


def _slider(stops: Sequence[Alternative]) -> dict[str, Any] | None:
    """Place each batch on one time line that all the stops share."""
    days = [day for stop in stops for day, _ in stop.days.values()]
    if not days:
        return None
    first, span = min(days), max(days) - min(days) or 1
    return {
        "chosen": next(position for position, stop in enumerate(stops) if stop.chosen),
        "stops": [
            {
                "label": stop.label,
                "summary": stop.summary,
                "batches": [
                    {"name": name, "when": words, "percent": round(100 * (day - first) / span, 2)}
                    for name, (day, words) in stop.days.items()
                ],
            }
            for stop in stops
        ],
    }


def _call(recipe: Recipe) -> str:
    def spelt(value: Any) -> str:
        if isinstance(value, os.PathLike):
            return repr(os.fspath(value))
        if isinstance(value, list | tuple):
            return f"[{', '.join(map(spelt, value))}]"
        value = plain(value)
        return (
            repr(value)
            if value is None or isinstance(value, str | int | float | dict)
            else f"<your {type(value).__name__}>"
        )

    arguments = ['"scenario.toml"'] if recipe.scenario else []
    arguments += [f"{name}={spelt(value)}" for name, value in recipe.options.items()]
    return f"epiplan.{recipe.function}({', '.join(arguments)})"


def _versions() -> str:
    versions = {"epiplan": epiplan.__version__, "Python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in _LIBRARIES}
    return ", ".join(f"{name} {version}" for name, version in versions.items())
