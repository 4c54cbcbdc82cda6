"""Cells as text, and the forms in which two spellings of a name are the same."""

import functools
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Cells = NDArray[np.object_]

_TOTAL = re.compile(r"(grand|sub)?(totals?|totale|totaal|sum|summe|gesamt|insgesamt|all|overall)")


def text(cell: Any) -> str:
    """Return a cell as one trimmed line. A workbook holds 17 as 17.0, which comes back as 17."""
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    line = " ".join(unicodedata.normalize("NFKC", str(cell)).split())
    return line if line.isprintable() else "".join(filter(str.isprintable, line))


@functools.lru_cache(maxsize=2**16)
def squeeze(name: str) -> str:
    """Drop letter case, accents, spaces and punctuation. A per cent sign stays, since it changes a header's meaning."""
    return "".join(sign for sign in unicodedata.normalize("NFKD", name).casefold() if sign.isalnum() or sign == "%")


def means_total(name: str) -> bool:
    return bool(_TOTAL.fullmatch(squeeze(name)))


def distinct(cells: Cells) -> tuple[NDArray[np.intp], Cells]:
    """Return each cell's position among the distinct values, and those values, so that each is interpreted once."""
    positions, values = pd.factorize(cells)
    if (missing := positions < 0).any():
        return np.where(missing, len(values), positions), np.append(values, np.array([""], object))
    return positions, values
