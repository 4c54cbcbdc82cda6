"""Whether a column headed only "cases" or "deaths" holds running totals or each day's new counts."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from epiplan.casefiles.options import DAILY_ROLES, Counts
from epiplan.errors import InputError
from epiplan.output.text import listing

DAILY_NAMES = {measure: role for role, measure in DAILY_ROLES.items()}
ENOUGH = 10  # changes, below which a pattern may be chance


class _Movement(NamedTuple):
    """How often a column changes and falls from one date to the next, within places."""

    changes: int
    falls: int
    steep_falls: int
    turns: int

    @property
    def accumulates(self) -> bool:
        """Running totals fall only when they are corrected, which is seldom or by little, and not day after day."""
        if self.falls > max(2, 2 * self.turns):
            return False
        return 10 * self.falls <= self.changes or (not self.steep_falls and self.falls <= max(1, self.changes / 5))

    @property
    def fluctuates(self) -> bool:
        """Daily counts turn often. Active cases also rise and fall, but smoothly."""
        return self.turns >= 2 * ENOUGH and 4 * min(self.falls, self.turns) >= self.changes


def settle_counts(
    frame: pd.DataFrame, measures: Mapping[str, Counts | None], notes: list[str], warnings: list[str]
) -> pd.DataFrame:
    """Rename the daily columns of some records. Where the header does not say, the counts must, or the user."""
    daily = [measure for measure, counts in measures.items() if counts == "daily" and measure in DAILY_NAMES]
    unsure = [measure for measure, counts in measures.items() if counts is None and measure in DAILY_NAMES]
    if unsure and len(frame):
        by_date = frame.drop_duplicates(["place", "time", *unsure]).groupby(["place", "time"])[unsure].sum(min_count=1)
        moves = {measure: _movement(by_date[measure].dropna()) for measure in unsure}
        falling = [measure for measure, move in moves.items() if not move.accumulates]
        rising = [measure for measure, move in moves.items() if move.accumulates and move.changes >= ENOUGH]
        if not falling:
            doubtful = daily and not rising  # beside daily columns, a few rises show little
            remark = f"Took {listing(unsure)} for running totals, since they seldom or never fall (see --counts)."
            (warnings if doubtful else notes).append(remark)
        elif not rising and any(move.fluctuates for move in moves.values()):
            warnings.append(f"Took {listing(unsure)} for new counts each day, since they often fall (see --counts).")
            daily += unsure
        else:
            raise _ambiguous(falling[0], moves[falling[0]])
    return frame.rename(columns={measure: DAILY_NAMES[measure] for measure in daily})


def _movement(counts: pd.Series) -> _Movement:
    values, places = counts.to_numpy(), counts.index.get_level_values("place").to_numpy()
    steps = np.diff(values) * (places[1:] == places[:-1])
    signs = np.sign(steps[steps != 0])
    steep = (steps < 0) & (-steps > 0.05 * values[:-1])
    return _Movement(len(signs), int((signs < 0).sum()), int(steep.sum()), int((np.diff(signs) != 0).sum()))


def _ambiguous(measure: str, move: _Movement) -> InputError:
    return InputError(
        f"the {measure} count falls in {move.falls:,} of its {move.changes:,} changes, so it may be new each day or a "
        "running total with corrections. Give --counts daily or --counts cumulative, or name each column's role, as "
        f"in --column {DAILY_NAMES[measure]}=HEADER or --column active=HEADER."
    )
