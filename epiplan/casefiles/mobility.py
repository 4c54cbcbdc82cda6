"""The share of people under lockdown, from a Google mobility report."""

import datetime as dt
from dataclasses import dataclass

import pandas as pd

from epiplan.casefiles.reading import CaseSource


@dataclass(frozen=True)
class Lockdown:
    fraction: float
    region: str
    start: dt.date
    end: dt.date

    def __str__(self) -> str:
        return f"Transit and workplace visits in {self.region} fell {self.fraction:.0%} ({self.start} to {self.end})."


def lockdown_fraction(
    source: CaseSource, *, region: str | None, start: dt.date | None = None, end: dt.date | None = None
) -> Lockdown:
    """Estimate the share of people sheltering as the mean drop in transit and workplace visits."""
    frame = pd.read_csv(str(source), index_col="date", parse_dates=True)
    drop = -frame[frame["sub_region_1"] == region].filter(regex="transit|workplaces").mean(axis=1) / 100
    drop = drop[drop > drop.max() / 2].loc[start:end]  # type: ignore[misc]
    return Lockdown(float(drop.mean()), str(region), drop.index[0].date(), drop.index[-1].date())
