"""Excel workbooks, measured before they are opened."""

import io
import re
import string
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from functools import reduce
from itertools import pairwise

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from epiplan.casefiles.cells import squeeze
from epiplan.casefiles.limits import check_size
from epiplan.casefiles.tables import Row, Table
from epiplan.checks import check_choice, quote
from epiplan.errors import InputError

_REFERENCE = re.compile(rb"""r(?<=\sr)\s*=\s*["']([A-Za-z]{1,9}\d{1,12}|\d{1,12})""")
_END_OF_TEXT = re.compile(rb"[/:]si>|si/>")
_USE_OF_TEXT = re.compile(rb"""t=["']s["'][^<>]{0,40}>\s{0,20}<(?:\w{1,9}:)?v>(\d{1,9})""")
_LETTERS, _DIGITS = string.ascii_uppercase.encode(), string.digits.encode()
_BLOCK = 2**22


def read_workbook(label: str, raw: bytes, named: Collection[str], sheet: str | None) -> Table:
    """Return the sheet asked for, or else the only one that looks like a table of counts."""
    with _reporting_damage():
        _measure(raw)
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
    sheets = [item for item in book.sheets_metadata if item.typ == SheetTypeEnum.WorkSheet]
    if sheet is None:
        names = [item.name for item in sheets if item.visible == SheetVisibleEnum.Visible]
    else:
        names = [item.name for item in sheets if squeeze(item.name) == squeeze(str(sheet))]
        if len(names) != 1:
            check_choice("sheet", sheet, [item.name for item in sheets])
            names = [sheet]
    if not names:
        raise InputError("has no visible sheet. Name one with --sheet.")
    tables = {name: Table(f"{label} [{name}]", _rows(book, name), named) for name in names}
    if len(likely := [name for name, table in tables.items() if table.score > 2]) > 1:
        raise InputError(f"has tables on the sheets {', '.join(map(quote, likely[:20]))}. Choose one with --sheet.")
    return max(tables.values(), key=lambda table: table.score)


def _rows(book: CalamineWorkbook, name: str) -> Iterator[Row]:
    with _reporting_damage():
        sheet = book.get_sheet_by_name(name)
        if sheet.start is not None:
            yield from sheet.iter_rows()


def _measure(raw: bytes) -> None:
    """Refuse a small file that would fill memory through its packing, a far-flung cell or a much-repeated text."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        parts = archive.infolist()
        if not any(part.filename.endswith("workbook.xml") for part in parts):
            raise InputError("is an archive, but not an xlsx workbook. Unpack it, or save it as xlsx or CSV.")
        check_size(sum(part.file_size for part in parts), "bytes", "unpacks to")
        unpacked = cells = 0
        for part in parts:
            part.file_size = 2**62  # the stated size may be false, and zipfile would stop at it
            height = width = 0
            for block in _blocks(archive, part):
                unpacked += len(block)
                check_size(unpacked, "bytes", "unpacks to")
                references = b" ".join(_REFERENCE.findall(block)).upper()
                height = max([height, *map(int, set(references.translate(None, _LETTERS).split()))])
                width = max([width, *map(_column_number, set(references.translate(None, _DIGITS).split()))])
                check_size(cells + height * width, "cells", "spreads over")
            cells += height * width
        check_size(_shared_text_size(archive), "bytes", "unpacks to")


def _shared_text_size(archive: zipfile.ZipFile) -> int:
    """Return the size of the long shared texts, once each cell has its own copy."""
    parts = archive.infolist()
    texts = b"".join(archive.read(part) for part in parts if "sharedstrings" in part.filename.lower())
    ends = [0, *(match.end() for match in _END_OF_TEXT.finditer(texts))]
    sizes = {index: end - start for index, (start, end) in enumerate(pairwise(ends)) if end - start > 200}
    blocks = (block for part in parts for block in _blocks(archive, part)) if sizes else ()
    return sum(sizes.get(int(index), 0) for block in blocks for index in _USE_OF_TEXT.findall(block))


def _blocks(archive: zipfile.ZipFile, part: zipfile.ZipInfo) -> Iterator[bytes]:
    """Unpack a part in blocks that overlap a little, so that no reference is cut in two."""
    block = b""
    with archive.open(part) as stream:
        while more := stream.read(_BLOCK):
            yield (block := block[-64:] + more)


def _column_number(letters: bytes) -> int:
    return reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0)


@contextmanager
def _reporting_damage() -> Iterator[None]:
    damage = (CalamineError, zipfile.BadZipFile, zlib.error, EOFError, OSError, ValueError, RuntimeError, OverflowError)
    try:
        yield
    except InputError:
        raise
    except BaseException as error:
        # A panic in the Rust reader arrives as a class that cannot be imported.
        if not isinstance(error, damage) and type(error).__name__ != "PanicException":
            raise
        raise InputError(f"is a damaged workbook ({quote(error)}). Save it again, as xlsx or CSV.") from None
