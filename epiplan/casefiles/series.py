"""The counts of one region, and what is odd about them."""

import datetime as dt
from dataclasses import dataclass
from typing import Literal

import pandas as pd

from epiplan.output.text import number

Kind = Literal["correction", "dump", "typo", "discontinued"]


@dataclass(frozen=True)
class Anomaly:
    """Something in the counts that is reporting rather than epidemic.

    `size` is the fall (negative) of a correction, the excess of a dump over the days around it, the distance of a typo
    from the line between its neighbours, or the last count of a discontinued series. `date` is the first date affected.
    """

    kind: Kind
    column: str
    date: dt.date
    size: float

    def __str__(self) -> str:
        size = number(abs(self.size))
        side = "above" if self.size > 0 else "below"
        what = {
            "correction": f"falls by {size} on {self.date}, a correction of earlier counts",
            "dump": f"rises by about {size} more on {self.date} than on the days around it, likely a backlog",
            "typo": f"is about {size} {side} its neighbours on {self.date} alone, likely a typo",
            "discontinued": f"is no longer reported from {self.date}, having reached {size}",
        }
        return f"The {self.column} count {what[self.kind]}."


@dataclass(frozen=True, eq=False)
class CaseSeries:
    """What a source reports for one region.

    Attributes
    ----------
    source
        The file's name, for messages.
    counts
        By date, those of confirmed, deaths, recovered, active and tests that the source has:
        cumulative except ``active``, as reported, NaN where blank.
    notes
        How the source was read: the columns taken, the rows added up and the rows left out.
    warnings
        Reasons to doubt the reading, other than the anomalies.
    named
        The roles whose columns the user chose.
    """

    source: str
    region: str | None
    counts: pd.DataFrame
    population: float | None = None
    anomalies: tuple[Anomaly, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    named: tuple[str, ...] = ()
