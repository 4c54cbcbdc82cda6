"""Turn one table, long or wide, into records: a place, a time and its counts."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from epiplan.casefiles import jhu
from epiplan.casefiles.accumulation import settle_counts
from epiplan.casefiles.cells import Cells, distinct, means_total, text
from epiplan.casefiles.dates import is_date, parse_dates, resembles_date
from epiplan.casefiles.headers import JHU, LEVELS, order_stated_in
from epiplan.casefiles.layout import Layout, no_such_column, position_of
from epiplan.casefiles.limits import check_size
from epiplan.casefiles.numerals import UNREADABLE, parse_numbers
from epiplan.casefiles.options import ReadOptions
from epiplan.casefiles.places import Path, Places
from epiplan.casefiles.tables import Body, Table
from epiplan.checks import quote, suggest
from epiplan.errors import InputError
from epiplan.output.text import listing, plural

Mask = NDArray[np.bool_]


@dataclass
class Records:
    """What one table holds.

    `frame` has the columns place, time and row, and one for each measure, named as in `DAILY_ROLES` if it is daily.
    `faults` has the first unreadable cell of each place, which stops only the regions that hold that place.
    """

    name: str
    layout: Layout
    code_page: str | None
    frame: pd.DataFrame = field(default_factory=pd.DataFrame)
    populations: dict[Path, float] = field(default_factory=dict)
    faults: dict[int, str] = field(default_factory=dict)
    unmatched: str = ""  # why --where left no rows
    other_headers: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def read_records(
    name: str, table: Table, layout: Layout, places: Places, options: ReadOptions, day: np.datetime64 | None
) -> Records:
    """Read a table's rows. `day` is the date of them all, for a table that has its date in its name."""
    records = Records(name, layout, table.code_page, notes=[_describe(table, layout)], warnings=[*layout.warnings])
    if table.code_page:
        records.notes.append(f"The text is not Unicode, and was read as code page {table.code_page}.")
    filters = _filters(table, layout, options.get("where") or {})
    counted = list(layout.dates) or [layout.roles[measure] for measure in layout.measures]
    numeric = counted + [layout.roles[role] for role in ("population",) if role in layout.roles]
    wanted = {*numeric, *filters, *layout.roles.values()}
    records.other_headers = [header for at, header in enumerate(table.headers) if header and at not in wanted]

    body = _filtered(table.read(wanted), filters, table, records)
    check_size(len(body.row_numbers) * len(layout.dates), "rows")
    numbers = parse_numbers(body.block(numeric))
    if numbers.guess:
        records.warnings.append(f"Counts are whole, so the point in {numbers.guess} is read as marking thousands.")
    times = _times(table, body, layout, options, day)
    keep = _data_rows(body, np.isfinite(numbers.values).sum(axis=1) > 0, times, records)
    body, values = body.only(keep), numbers.values[keep]
    _check_widths(body, table, records)

    place = _number_places(body, layout, places)
    unreadable = values == UNREADABLE
    values[unreadable] = np.nan
    _note_faults(unreadable[:, : len(counted)], counted, place, body, table, records)
    if layout.measures:
        times = times if layout.dates else times[keep]
        records.frame = _frame(place, times, body.row_numbers, values[:, : len(counted)], layout)
        records.frame = settle_counts(records.frame, layout.measures, records.notes, records.warnings)
    if "population" in layout.roles:
        records.populations = _populations(place, values[:, -1], records, places, options)
    return records


def _describe(table: Table, layout: Layout) -> str:
    kind = f"the {layout.publisher.name} layout" if layout.publisher else "a plain table"
    if layout.dates:
        return f"Read {kind}, with {next(iter(layout.measures))} in a column for each date."
    roles = [role for role in (*layout.measures, "population") if role in layout.roles]
    return (
        f"Read {kind}, with {listing([f'{role} from {quote(table.headers[layout.roles[role]])}' for role in roles])}."
    )


def _filters(table: Table, layout: Layout, where: Mapping[str, str]) -> dict[int, str]:
    filters = {}
    for header, value in where.items():
        if (position := position_of(header, table)) is not None:
            filters[position] = text(value)
        elif layout.measures:
            raise no_such_column("--where", header, table.headers)
    return filters


def _filtered(body: Body, filters: Mapping[int, str], table: Table, records: Records) -> Body:
    def form(value: str) -> str:  # 017, 17 and 17.0 are one code
        bare = value.removesuffix(".0")
        return bare.lstrip("0") or "0" if bare.isdecimal() else value.casefold()

    for position, wanted in filters.items():
        codes, cells = distinct(body.columns[position])
        values = [text(cell) for cell in cells]
        body = body.only(np.array([form(value) == form(wanted) for value in values], bool)[codes])
        records.notes.append(f"Read only the rows with {table.headers[position]} = {quote(wanted)}.")
        if values and not len(body.row_numbers):
            records.unmatched = f"no row has {table.headers[position]} = {quote(wanted)}. {suggest(wanted, values)}"
    return body


def _times(
    table: Table, body: Body, layout: Layout, options: ReadOptions, day: np.datetime64 | None
) -> NDArray[np.datetime64]:
    """Return the time of each row, or for a wide table that of each column."""
    order, usual = options.get("date_order"), layout.publisher.date_order if layout.publisher else None
    if "date" in layout.roles:
        position = layout.roles["date"]
        return parse_dates(_whole_dates(body, layout), order or order_stated_in(table.headers[position]), usual)
    if not layout.dates:
        return np.full(len(body.row_numbers), day, "datetime64[us]")
    times = parse_dates(np.array([table.header_cells[position] for position in layout.dates], object), order, usual)
    read = {position for position, time in zip(layout.dates, times, strict=True) if not np.isnat(time)}
    for position, header in enumerate(table.headers):
        if position not in read and (position in layout.dates or resembles_date(header)):
            raise InputError(f"the header {quote(header)} is not a date{f' in {order} order' if order else ''}.")
    return times


def _whole_dates(body: Body, layout: Layout) -> Cells:
    """Return the date column, completed from the year and month columns if it has only the day of the month."""
    cells = body.columns[layout.roles["date"]]
    if not {"year", "month"} <= layout.roles.keys() or any(map(is_date, cells[:10])):
        return cells
    parts = body.block([layout.roles[role] for role in ("year", "month", "date")])
    return np.array(["-".join(map(text, row)) for row in parts], object)


def _data_rows(body: Body, counted: Mask, times: NDArray[np.datetime64], records: Records) -> Mask:
    """Tell the data from blank rows, units, totals and footnotes. Counts without a date among the data are an error."""
    roles = records.layout.roles
    labels = [body.columns[roles[role]] for role in ("date", *LEVELS) if role in roles]
    if "date" not in roles:
        keep = counted.copy()
        if keep.sum() > 1 and any(means_total(text(cells[np.flatnonzero(keep)[-1]])) for cells in labels):
            keep[np.flatnonzero(keep)[-1]] = False
    else:
        keep = ~np.isnat(times)
        inside = np.maximum.accumulate(keep) & np.maximum.accumulate(keep[::-1])[::-1]
        for index in np.flatnonzero(~keep & counted):
            cell = labels[0][index]
            is_total = any(means_total(text(cells[index])) for cells in labels)
            if not is_total and (inside[index] or resembles_date(cell) or not keep.any()):
                raise InputError(
                    f"row {body.row_numbers[index]} has counts, but {quote(text(cell))} is not a date. Write it like "
                    "2020-03-31, check --date-order, or name another column with --column date=HEADER."
                )
    if (dropped := body.row_numbers[counted & ~keep]).size:
        records.warnings.append(
            f"Left out {plural(len(dropped), 'row')} of totals or numbers with no date, from row {dropped[0]}."
        )
    return keep


def _check_widths(body: Body, table: Table, records: Records) -> None:
    if (long := body.row_numbers[body.surplus > 0]).size:
        raise InputError(
            f"row {long[0]} has more cells than the header's {len(table.headers)}. "
            "Put quotation marks round any name or number that holds the separator."
        )
    unnamed = next((count for count, header in enumerate(reversed(table.headers)) if header), 0)
    if (short := body.row_numbers[body.surplus < -unnamed]).size:
        records.warnings.append(f"Row {short[0]} of {table.label} has too few cells, so it may have been cut off.")


def _number_places(body: Body, layout: Layout, places: Places) -> NDArray[np.int64]:
    def column(role: str) -> Cells:
        return body.columns[layout.roles[role]] if role in layout.roles else np.full(len(group), "", object)

    group = np.zeros(len(body.row_numbers), np.int64)
    levels = [column(level) for level in LEVELS]
    levels[-1] = np.where(levels[-1] == "", column("metro"), levels[-1])  # Google lists cities apart from counties
    for cells in levels:
        codes, values = distinct(cells)
        group = pd.factorize(group * len(values) + codes)[0]
    _, firsts, sizes = np.unique(group, return_index=True, return_counts=True)
    check_size(len(firsts), "places")
    abbreviations = {0: column("country_code"), 1: column("state_code")}
    top = next((depth for depth, level in enumerate(LEVELS) if level in layout.roles), 0)
    numbers = np.zeros(len(firsts), np.int64)
    for index in firsts[np.argsort(-sizes, kind="stable")]:  # the commonest spelling becomes the place's name
        names = tuple(text(cells[index]).replace("_", " ") for cells in levels)
        names = tuple("" if depth > top and means_total(name) else name for depth, name in enumerate(names))
        names = jhu.with_state(names) if layout.publisher is JHU else names
        known_as = {depth: text(cells[index]) for depth, cells in abbreviations.items()}
        numbers[group[index]] = places.add(names, known_as, dated=bool(layout.measures))
    return numbers[group]


def _note_faults(
    unreadable: Mask, positions: list[int], place: NDArray[np.int64], body: Body, table: Table, records: Records
) -> None:
    rows = np.flatnonzero(unreadable.any(axis=1))
    for index in rows[np.unique(place[rows], return_index=True)[1]]:
        position = positions[unreadable[index].argmax()]
        records.faults[int(place[index])] = (
            f"{records.name}: row {body.row_numbers[index]} has {quote(text(body.columns[position][index]))} under "
            f"{quote(table.headers[position])}, which is not a count. Correct it or leave it blank."
        )


def _frame(
    place: NDArray[np.int64],
    times: NDArray[np.datetime64],
    rows: NDArray[np.int64],
    values: NDArray[np.float64],
    layout: Layout,
) -> pd.DataFrame:
    """Return the records, oldest first. Those with the same time keep the order in which they were added."""
    if layout.dates:
        place, rows, times = np.repeat(place, len(times)), np.repeat(rows, len(times)), np.tile(times, len(place))
        values = values.reshape(-1, 1)
    frame = pd.DataFrame(
        {"place": place, "time": times, "row": rows} | dict(zip(layout.measures, values.T, strict=True))
    )
    steps = np.diff(times[place == place[0]]) if len(place) else times
    newest_first = len(place) and (steps < np.timedelta64(0, "s")).sum() > (steps > np.timedelta64(0, "s")).sum()
    return (frame[::-1] if newest_first else frame).sort_values("time", kind="stable")


def _populations(
    place: NDArray[np.int64], people: NDArray[np.float64], records: Records, places: Places, options: ReadOptions
) -> dict[Path, float]:
    """Return each place's latest population. Groups that are to be added up have their different ones added too."""
    given = pd.DataFrame({"place": place, "people": people})
    if "date" in records.layout.roles:
        given = given.join(records.frame["time"], how="right").dropna()
        given = given[given["time"] == given.groupby("place")["time"].transform("max")]
    by_place = given[given["people"] >= 0].drop_duplicates().groupby("place")["people"]
    totals = by_place.sum() if options.get("repeats") == "sum" else by_place.last()
    return {places.paths[number]: total for number, total in zip(totals.index, totals.tolist(), strict=True)}
