"""The options that settle what a case file leaves open."""

from collections.abc import Mapping
from typing import Literal, TypedDict

DateOrder = Literal["dmy", "mdy"]
Counts = Literal["cumulative", "daily"]
Repeats = Literal["sum", "last"]


class ReadOptions(TypedDict, total=False):
    """The keywords of every function that reads case files. `epiplan.data` describes them."""

    columns: Mapping[str, str] | None
    where: Mapping[str, str] | None
    date_order: DateOrder | None
    counts: Counts | None
    repeats: Repeats | None
    sheet: str | None
