"""What `fit` returns."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

import epiplan
from epiplan.models.simulation import run
from epiplan.models.uncertainty import Array
from epiplan.output.content import Band, Chart, Content, Line, Mark, Panel, Table, records
from epiplan.output.files import PathLike, write_atomically
from epiplan.output.result import Result
from epiplan.output.text import number
from epiplan.policies.fitting import Observations
from epiplan.scenario.document import Scenario
from epiplan.scenario.fitted import commented, fitted_scenario
from epiplan.solvers.fitting.curves import predict, scheme_of
from epiplan.solvers.fitting.diagnosis import describe, interval
from epiplan.solvers.fitting.estimate import Estimate
from epiplan.studies.fitting.counts import Followed

_DAYS_DRAWN_AHEAD = 28
_TALLEST_BAND = 3  # times the curves; before a peak, a band can be so tall that it would flatten them


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Fit(Result):
    """A model fitted to case counts.

    Attributes
    ----------
    scenario
        The fitted model, ready for `release` (or `distancing`, for ``"regulated-sir"``).
    parameters, initial
        The model's parameters, and its states on `start`.
    intervals
        The 95% bootstrap interval of each fitted parameter and initial state.
    score
        The weighted R2 that was maximised. 1 is a perfect fit.
    peak, peak_date
        The top of the fitted curve: active cases, or new cases for ``"regulated-sir"``.
    fraction
        The share of people under lockdown in `scenario`.
    notes
        What was assumed, and what was done to the counts.
    """

    region: str | None
    fraction: float
    seed: int
    notes: tuple[str, ...]
    _source: str
    _followed: Followed
    _estimate: Estimate
    _draws: Mapping[str, Array]

    @property
    def model(self) -> str:
        return self._estimate.model.name

    @property
    def population(self) -> float:
        return self._estimate.problem.population

    @property
    def start(self) -> dt.date:
        return self._followed.observations.start_date

    @property
    def end(self) -> dt.date:
        return self._followed.observations.end_date

    @property
    def parameters(self) -> dict[str, float]:
        return dict(self.scenario.tables["model"]["parameters"])

    @property
    def initial(self) -> dict[str, float]:
        return dict(self.scenario.tables["model"]["initial"])

    @property
    def intervals(self) -> dict[str, list[float]]:
        return {name: interval(column).tolist() for name, column in self._draws.items()}

    @property
    def bootstrap(self) -> int:
        return len(self._draws.get("I", ()))

    @property
    def score(self) -> float:
        return self._estimate.score

    @property
    def r2_active(self) -> float | None:
        return self._estimate.r2.get("active")

    @property
    def r2_removed(self) -> float | None:
        return self._estimate.r2.get("removed")

    @property
    def r2_change(self) -> float | None:
        return self._estimate.r2.get("change")

    @property
    def r2_new_cases(self) -> float | None:
        return self._estimate.r2.get("new_cases")

    @property
    def infectious_period(self) -> float:
        return self._followed.infectious_period or 1 / self.parameters["gamma"]

    @property
    def lockdown_date(self) -> dt.date | None:
        return next((self._estimate.model.date(change.day) for change in self._estimate.model.changes), None)

    @property
    def peak(self) -> float:
        return float(self._estimate.outlook.max())

    @property
    def peak_date(self) -> dt.date:
        return self._followed.observations.date(int(self._estimate.outlook.argmax()))

    @property
    def anomalies(self) -> list[dict[str, Any]]:
        return [
            {"date": item.date, "column": item.column, "kind": item.kind, "size": item.size, "action": action}
            for item, action in self._followed.anomalies
        ]

    @cached_property
    def scenario(self) -> Scenario:
        record = {
            "source": self._source,
            "region": self.region,
            "from": self.start,
            "until": self.end,
            "score": round(self.score, 6),
            "infectious_period": self._followed.infectious_period,
            "bootstrap": self.bootstrap,
            "seed": self.seed,
            "version": epiplan.__version__,
            "notes": list(self.notes) or None,
            "warnings": list(self.warnings) or None,
        }
        model, last_report = self._estimate.model, self._followed.last_report
        return fitted_scenario(model, self._draws, fraction=self.fraction, last_report=last_report, record=record)

    def save_scenario(self, path: PathLike) -> Path:
        """Write `scenario` as a commented TOML file."""
        self._spare_inputs(path)
        return write_atomically(path, commented(self.scenario, self._heading))

    @property
    def _heading(self) -> list[str]:
        return [self.summary, f"Read the notes{' and warnings' if self.warnings else ''} under [fit]."]

    @property
    def summary(self) -> str:
        lead = self._followed.observations.lead
        still_rising = self._estimate.outlook.argmax() == len(self._estimate.outlook) - 1
        outlook = f"are still rising on {self.peak_date}" if still_rising else f"peak on {self.peak_date}"
        return (
            f"The best {self.model} fit found for {self.region or 'the counts'} from {self.start} to {self.end} scores "
            f"{self.score:.4f} out of 1. Its {describe(lead)} {outlook}, at {number(self.peak)}."
        )

    def _facts(self) -> dict[str, Any]:
        names = (
            *("model", "region", "population", "start", "end", "parameters", "initial", "intervals", "score"),
            *("r2_active", "r2_removed", "r2_change", "r2_new_cases", "peak", "peak_date", "infectious_period"),
            *("lockdown_date", "fraction", "anomalies", "bootstrap", "seed", "notes"),
        )
        return {name: getattr(self, name) for name in names}

    def _content(self) -> Content:
        model, seen = self._estimate.model, self._followed.observations
        last_day = seen.last_day + _DAYS_DRAWN_AHEAD
        curves = self._estimate.curves(last_day)
        drawn = predict(model, self._draws, last_day) if self._draws else {}
        bands = {name: interval(rows) for name, rows in drawn.items()}
        quality = [
            {"series": "daily change of active cases" if name == "change" else describe(name), "R2": r2}
            for name, r2 in self._estimate.r2.items()
        ]
        tables = {"parameters": self._parameter_table(), "quality": records(quality)}
        details = {
            "trajectory": run(model, last_day, scheme=scheme_of(model)).columns(),
            "fit": self._comparison(curves, bands),
        }
        if self.anomalies:
            details["anomalies"] = records(self.anomalies)
        if self._draws:
            details["draws"] = self._draws
        return Content(
            tables=tables,
            details=details,
            charts={"fit": self._chart(curves, bands)},
            notes=self.notes,
            assumptions=[
                "Reported cases are a steady share of all infections, and the dates fitted hold one wave.",
                "Intervals cover the noise in the counts, not a wrong model or later changes in behaviour.",
            ],
        )

    def _parameter_table(self) -> Table:
        fitted, intervals = self._estimate.space.values(self._estimate.point), self.intervals
        rows = []
        for name, value in (self.parameters | self.initial).items():
            row = {
                "name": f"initial {name}" if name in self.initial else name,
                "value": value,
                "fitted": name in fitted,
            }
            rows.append(row | dict(zip(("95% low", "95% high"), intervals.get(name, ()), strict=False)))
        return records(rows)

    def _comparison(self, curves: Mapping[str, Array], bands: Mapping[str, Array]) -> Table:
        seen = self._followed.observations
        days = np.arange(len(curves[seen.lead]))
        table: dict[str, Any] = {"day": days, "date": [seen.date(day) for day in days.tolist()]}
        for name, counts in seen.series.items():
            table[name] = np.full(len(days), np.nan)
            table[name][seen.days] = counts
            table[f"{name}_fitted"] = curves[name]
            if bands:
                table[f"{name}_low"], table[f"{name}_high"] = bands[name]
        return table

    def _chart(self, curves: Mapping[str, Array], bands: Mapping[str, Array]) -> Chart:
        seen = self._followed.observations
        marks = [Mark("Lockdown", change.day) for change in self._estimate.model.changes]
        panels = [fit_panel(seen, name, "Fitted", curves[name], bands.get(name), marks) for name in seen.series]
        return Chart(
            f"{self.region or 'Counts'}: {self.model} fit, score {self.score:.3f}", panels, start_date=self.start
        )


def fit_panel(
    seen: Observations, series: str, label: str, curve: Array, band: Array | None, marks: Sequence[Mark]
) -> Panel:
    """Draw a curve from day 0, and its band, over the counts."""
    days, counts, bands = np.arange(len(curve)), seen.series[series], []
    if band is not None:
        top = _TALLEST_BAND * max(curve.max(), counts.max())
        bands.append(Band("95% band" + (", cut off at the top" if band.max() > top else ""), days, *band.clip(max=top)))
    lines = [Line(label, days, curve), Line("Data", seen.days, counts, "points")]
    return Panel(describe(series).capitalize(), lines, bands, marks)
