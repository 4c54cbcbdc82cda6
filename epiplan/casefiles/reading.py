"""Read case files into one series a region."""

from collections.abc import Sequence
from typing import Unpack

import pandas as pd

from epiplan.casefiles.options import ReadOptions
from epiplan.casefiles.series import CaseSeries
from epiplan.checks import check_choice
from epiplan.errors import InputError
from epiplan.output.files import PathLike

__all__ = ["CaseSource", "ReadOptions", "read_cases", "read_regions"]

CaseSource = PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame]

_HEADERS = {
    "date": ("date", "data"),
    "region": ("region", "state", "location", "denominazione_regione"),
    "confirmed": ("confirmed", "positive", "cases", "total_cases", "totale_casi"),
    "deaths": ("deaths", "death", "total_deaths", "deceduti"),
    "recovered": ("recovered", "dimessi_guariti"),
    "active": ("active", "totale_positivi"),
    "tests": ("tests", "totalTestResults", "total_tests", "tamponi"),
}


def read_cases(source: CaseSource, *, region: str | None = None, **reading: Unpack[ReadOptions]) -> CaseSeries:
    """Read the counts of one region."""
    regions = read_regions(source, **reading)
    region = next(iter(regions)) if region is None and len(regions) == 1 else str(region)
    check_choice("region", region, regions)
    if isinstance(series := regions[region], InputError):
        raise series
    return series


def read_regions(source: CaseSource, **reading: Unpack[ReadOptions]) -> dict[str, CaseSeries | InputError]:
    """Read every region. One that cannot be read has its error in place of its series."""
    one = source[0] if isinstance(source, list | tuple) else source
    name, frame = ("DataFrame", one) if isinstance(one, pd.DataFrame) else (str(one), pd.read_csv(str(one)))
    roles = {header: role for role, headers in _HEADERS.items() for header in headers if header in frame}
    roles |= {header: role for role, header in (reading.get("columns") or {}).items()}
    frame = frame[list(roles)].rename(columns=roles)
    frame = frame.set_index(pd.to_datetime(frame.pop("date").astype(str)).dt.normalize()).sort_index()
    groups = frame.groupby(frame.pop("region")) if "region" in frame else [("", frame)]
    return {
        str(key): CaseSeries(name, str(key) or None, rows.dropna(axis=1, how="all").astype(float))
        for key, rows in groups
    }
