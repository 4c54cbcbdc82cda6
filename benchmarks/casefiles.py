"""How fast case files are read, and how fast oversized ones are refused."""

import io
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from timing import best_time, print_table, whole_command

from epiplan.casefiles.reading import read_cases
from epiplan.errors import InputError

DAYS = 1000
TARGET_SECONDS, TARGET_MEGABYTES = 10, 1000


def totals(places: int) -> np.ndarray:
    return np.random.default_rng(0).poisson(400, (DAYS, places)).cumsum(axis=0)


def write_long(path: Path, rows: int, *, european: bool = False) -> None:
    """Write counties by date, a line at a time: a child process's peak memory starts from that of its parent."""
    dates = pd.date_range("2020-01-01", periods=DAYS).strftime("%d.%m.%Y" if european else "%Y-%m-%d")
    line = "{};County {};State {};{:,};{:,}\r\n" if european else "{},County {},State {},{},{}\n"
    with path.open("w", encoding="utf-16" if european else "utf-8", newline="") as file:
        file.write("date,county,state,cases,deaths\n".replace(",", ";" if european else ","))
        for date, counts in zip(dates, totals(rows // DAYS), strict=True):
            day = "".join(line.format(date, at, at % 50, n, n // 30) for at, n in enumerate(counts.tolist()))
            file.write(day.replace(",", ".") if european else day)


def write_wide(path: Path, rows: int) -> None:
    dates = pd.date_range("2020-01-01", periods=DAYS).strftime("%m/%d/%y")
    with path.open("w") as file:
        file.write(f"Admin2,Province_State,Country_Region,{','.join(dates)}\n")
        for at, counts in enumerate(totals(rows // DAYS).T):
            file.write(f"County {at},State {at % 50},US,{','.join(map(str, counts))}\n")


def reading(folder: Path) -> None:
    path = folder / "confirmed.csv"
    forms: list[tuple[str, int, Callable[[Path, int], None]]] = [
        *(("long", rows, write_long) for rows in (250_000, 500_000, 1_000_000, 2_000_000)),
        ("long, UTF-16, 1.234, 31.01.2020", 1_000_000, lambda path, rows: write_long(path, rows, european=True)),
        ("wide, as JHU's", 1_000_000, write_wide),
    ]
    table = []
    for form, rows, write in forms:
        write(path, rows)
        seconds, megabytes, answer = whole_command("data", path, "--region", "State 7")
        assert list(answer["confirmed"].values()) == totals(rows // DAYS)[:, 7::50].sum(axis=1).tolist()
        millions = rows / 1e6
        table.append(
            {
                "layout": form,
                "rows": f"{rows:,}",
                "whole command, s": seconds,
                "peak MB": round(megabytes),
                "reading, s per million rows": answer["seconds"] / millions,
                "share of 10 s target": seconds / TARGET_SECONDS if millions == 1 else "",
                "share of 1 GB target": megabytes / TARGET_MEGABYTES if millions == 1 else "",
            }
        )
    print_table("Reading a case file (target: a million rows in 10 s and 1 GB, growing linearly)", table)


def workbook(sheet: bytes, repeats: int) -> bytes:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", "<workbook/>")
        with archive.open("xl/worksheets/sheet1.xml", "w") as part:
            for _ in range(repeats):
                part.write(sheet)
    return file.getvalue()


def refusing(folder: Path) -> None:
    def refusal() -> str:
        try:
            read_cases(path)
        except InputError as error:
            return str(error)
        raise AssertionError("the file was read")

    path, table = folder / "large", []
    for what, content in {
        "11 million rows": b"date,cases\n" + b"1,1\n" * 11_000_000,
        "a workbook that unpacks to 600 MB": workbook(b" " * 1_000_000, 600),
        "a workbook with one cell at XFD1048576": workbook(b'<c r="XFD1048576"><v>1</v></c>', 1),
    }.items():
        path.write_bytes(content)
        seconds, message = best_time(refusal)
        assert "limit" in message, message
        table.append({"file": what, "size, MB": len(content) / 1e6, "refused in, s": seconds})
    print_table("Refusing a file past the limits", table)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        reading(Path(scratch))
        refusing(Path(scratch))
