"""Take a scenario's daily rates from a case file."""

import datetime as dt
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from epiplan.casefiles.series import CaseSeries
from epiplan.checks import DateLike, as_date, located
from epiplan.errors import InputError
from epiplan.output.content import Table
from epiplan.output.text import number, plural
from epiplan.policies.gains.estimates import DailyRates, daily_rates
from epiplan.scenario.document import Scenario
from epiplan.scenario.gains import read_gains

_STRONG_CORRELATION = 0.5
_MOST_DEATH = 0.99


@dataclass(frozen=True, eq=False)
class Estimates:
    """Daily rates, and the counts from the `first` date on that they came from."""

    rates: DailyRates
    first: dt.date
    counts: pd.DataFrame
    reading_warnings: tuple[str, ...]

    @property
    def last(self) -> dt.date:
        return self.first + dt.timedelta(days=len(self.counts) - 1)

    def facts(self) -> dict[str, Any]:
        rates = self.rates
        return {
            "from": self.first,
            "until": self.last,
            "days": len(rates.days),
            "delta_mean": rates.delta.mean(),
            "delta_max": rates.delta.max(),
            "death_mean": rates.death.mean(),
            "death_max": rates.death.max(),
            "growth_max": rates.growth.max(),
            "autocorrelation": rates.autocorrelation,
        }

    def table(self) -> Table:
        rates = self.rates
        dates = [self.first + dt.timedelta(days=int(day)) for day in rates.days]
        return {"date": dates, "growth": rates.growth, "delta": rates.delta, "death": rates.death}

    def warnings(self) -> list[str]:
        rates, warnings = self.rates, list(self.reading_warnings)
        if (correlation := rates.autocorrelation) is not None and abs(correlation) > _STRONG_CORRELATION:
            warnings.append(
                f"Growth in the data has a correlation of {number(correlation)} from one day to the next, but the "
                "model draws each day afresh. Its bands and theorems do not describe such an epidemic well."
            )
        if odd := int(np.sum((rates.delta < 0) | (rates.death < 0) | (rates.death > _MOST_DEATH))):
            warnings.append(f"Corrections put the rates out of range on {plural(odd, 'day')}. The plan clips them.")
        if missing := len(self.counts) - 1 - len(rates.days):
            warnings.append(f"The estimates leave out {plural(missing, 'day')} for lack of counts.")
        return warnings


def estimate(series: CaseSeries, effect: float, start: DateLike | None, end: DateLike | None) -> Estimates:
    """Estimate the rates from `start` to `end`, taking the effort then to have had the mean `effect`."""
    first, last = (None if day is None else as_date(key, day) for key, day in (("from", start), ("until", end)))
    with located(series.source):
        if lacking := [name for name in ("confirmed", "deaths") if name not in series.counts]:
            raise InputError(f"the estimates need confirmed cases and deaths, and there is no {lacking[0]} count.")
        counts = series.counts[["confirmed", "deaths"]].asfreq("D")
        # Publishers leave deaths blank until the first one.
        counts["deaths"] = counts["deaths"].where(counts["deaths"].notna().cummax(), 0.0)
        dates = pd.DatetimeIndex(counts.index).date
        counts = counts[(dates >= (first or dt.date.min)) & (dates <= (last or dt.date.max))]
        counts = counts[(counts["confirmed"] > 0).cummax()]
        rates = daily_rates(counts["confirmed"].to_numpy(float), counts["deaths"].to_numpy(float), effect)
    return Estimates(rates, counts.index[0].date(), counts, series.warnings)


def with_estimates(
    scenario: Scenario, series: CaseSeries, start: DateLike | None, end: DateLike | None
) -> tuple[Scenario, Estimates]:
    """Return the scenario with delta and death drawn from the days of the case file."""
    regions = read_gains(scenario.replace({"uncertainty.delta": 0.0, "uncertainty.death": 0.0})).regions
    if scenario.tables["gains"].get("region"):
        raise InputError("cases gives the rates of one region, but [gains] has region tables. Drop one or the other.")
    estimates = estimate(series, regions[0].means["effect"], start, end)
    drawn = {
        "uncertainty.delta": {"empirical": np.maximum(estimates.rates.delta, 0.0)},
        "uncertainty.death": {"empirical": np.clip(estimates.rates.death, 0.0, _MOST_DEATH)},
    }
    return scenario.replace(drawn), estimates
