"""Files, folders and DataFrames, each opened as a table."""

import os
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd

from epiplan.casefiles.delimited import read_delimited
from epiplan.casefiles.limits import LIMITS, check_size
from epiplan.casefiles.tables import Row, Table
from epiplan.casefiles.workbook import read_workbook
from epiplan.checks import located, quote
from epiplan.errors import InputError
from epiplan.output.files import PathLike

CaseSource = PathLike | pd.DataFrame | Sequence[PathLike | pd.DataFrame]

_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"%PDF": "a PDF document, not a table",
    b"PAR1": "a Parquet file. Save it as CSV, or pass it as a DataFrame",
    b"<!doctype html": "a web page. Download the raw file instead",
    b"<html": "a web page. Download the raw file instead",
    b"version https://git-lfs": "a Git LFS pointer. Fetch the file itself with git lfs pull",
}


@dataclass(frozen=True, eq=False)
class Item:
    """One file or DataFrame. `name` is for messages. One that was only `found` in a folder need not be a table."""

    name: str
    content: Path | pd.DataFrame
    found: bool = False

    @property
    def label(self) -> str:
        return self.content.name if isinstance(self.content, Path) else self.name

    def open(self, named: Collection[str], sheet: str | None) -> Table:
        if isinstance(self.content, pd.DataFrame):
            check_size(len(self.content), "rows")
            return Table(self.label, _frame_rows(self.content), named)
        raw = _bytes(self.content)
        if raw.startswith(b"PK\x03\x04"):
            return read_workbook(self.label, raw, named, sheet)
        for start, what in _OTHER_FORMATS.items():
            if raw[:100].lstrip().lower().startswith(start.lower()):
                raise InputError(f"is {what}.")
        return read_delimited(self.label, raw, named)


def list_items(source: CaseSource) -> tuple[str, list[Item]]:
    """Return a name for the whole source, and its files and DataFrames in order."""
    entries = source if isinstance(source, Sequence) and not isinstance(source, str | bytes) else [source]
    if not entries:
        raise InputError("No case file was given.")
    names, items = [], []
    for count, entry in enumerate(entries, 1):
        if isinstance(entry, pd.DataFrame):
            names.append("DataFrame" if len(entries) == 1 else f"DataFrame {count}")
            items.append(Item(names[-1], entry))
        elif isinstance(entry, str | os.PathLike):
            names.append(str(os.fspath(entry)))
            with located(names[-1]):
                items += _files(names[-1])
        else:
            raise InputError(f"Case data is a file, a folder, a DataFrame or a list of these, not {quote(entry)}.")
    check_size(len(items), "files", "The case data has")
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} more", items


def _files(name: str) -> list[Item]:
    path = Path(os.path.expanduser(name))  # noqa: PTH111 (Path.expanduser raises on an unknown user)
    if not os.path.isdir(path):  # noqa: PTH112 (Path.is_dir raises on very long names)
        return [Item(name, path)]
    try:
        files = [file for file in path.iterdir() if file.suffix.lower() in _SUFFIXES and file.is_file()]
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.") from None
    if not (files := sorted(file for file in files if not file.name.startswith((".", "~$")))):
        raise InputError(f"is a folder with no {', '.join(_SUFFIXES[:-1])} or {_SUFFIXES[-1]} file directly in it.")
    return [Item(str(file), file, found=True) for file in files]


def _bytes(path: Path) -> bytes:
    try:
        check_size(size := path.stat().st_size, "bytes")
        with path.open("rb") as file:
            raw = file.read(size or LIMITS["bytes"] + 1)  # a pipe has no size to check beforehand
    except InputError:
        raise
    except FileNotFoundError:
        raise InputError("there is no such file or folder.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot be read: {getattr(error, 'strerror', error)}.") from None
    check_size(len(raw), "bytes")
    return raw


def _frame_rows(frame: pd.DataFrame) -> Iterator[Row]:
    """Yield the header and the rows. An index that is more than a row count becomes columns."""
    if frame.index.names != [None] or not pd.api.types.is_integer_dtype(frame.index):
        names = ["" if name is None else name for name in frame.index.names]
        frame = frame.reset_index(names=names, allow_duplicates=True)
    yield [" ".join(map(str, name)) if isinstance(name, tuple) else _plain(name) for name in frame.columns]
    for start in range(0, len(frame), 50_000):
        columns = [_plain_column(column) for _, column in frame.iloc[start : start + 50_000].items()]
        yield from map(list, zip(*columns, strict=True))


def _plain_column(column: pd.Series) -> list[object]:
    if column.dtype.kind not in "iufM" or not getattr(column.dtype, "isnative", True):  # pandas cannot hash those
        return [_plain(cell) for cell in column.tolist()]
    positions, values = pd.factorize(column)  # a missing value is at position -1
    return np.array([*map(_plain, values), ""], object)[positions].tolist()


def _plain(cell: object) -> object:
    """Reduce any object to text or a number."""
    if type(cell) is int or (type(cell) is str and cell.isascii()):
        return cell
    if isinstance(cell, float | np.floating | np.integer | Decimal):
        return "" if str(cell).lower().endswith("nan") else float(cell)
    if cell is None or cell is pd.NA or cell is pd.NaT:
        return ""
    return str(cell).encode(errors="replace").decode()
