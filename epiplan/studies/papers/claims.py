"""What a paper's module gives to `reproduce`.

Each module of this package has a `TITLE` and a function ``reproduce(cases: CaseFiles) -> Findings``.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product
from typing import Literal

from epiplan.errors import InputError
from epiplan.output.content import Chart
from epiplan.output.files import PathLike
from epiplan.progress import announce

Verdict = Literal["agrees", "differs", "skipped"]
Relation = Literal["equal to", "at least", "at most"]


@dataclass(frozen=True)
class Claim:
    """One checkable statement. The verdict always comes from comparing the two values.

    Attributes
    ----------
    claim
        What is measured, in a few words.
    paper, computed
        Two numbers, or two truth values for a statement (the paper's is then True). Computed is None if skipped.
    tolerance
        The relative difference that still agrees, which allows for the paper's rounding.
    relation
        How the paper says that the true value stands to its number.
    reason
        Why the values differ, or why the claim was skipped. It is not shown for a claim that agrees.
    """

    claim: str
    paper: float | bool
    computed: float | bool | None
    tolerance: float = field(default=0.01, kw_only=True)
    relation: Relation = field(default="equal to", kw_only=True)
    reason: str = field(default="", kw_only=True)

    @property
    def verdict(self) -> Verdict:
        if self.computed is None:
            return "skipped"
        excess = float(self.computed) - float(self.paper)
        slack = self.tolerance * abs(self.paper)
        least = -math.inf if self.relation == "at most" else -slack
        most = math.inf if self.relation == "at least" else slack
        return "agrees" if least <= excess <= most else "differs"


def skipped(claims: Mapping[str, float | bool], needs: str) -> list[Claim]:
    """Return claims, given with the paper's values, that cannot be checked without the data that `needs` names."""
    return [Claim(claim, paper, None, reason=f"Needs a case file with {needs}.") for claim, paper in claims.items()]


@dataclass(frozen=True)
class Findings:
    """A paper's claims and figures. `reproduce` puts the paper's name in front of each chart's name."""

    claims: Sequence[Claim]
    charts: Mapping[str, Chart] = field(default_factory=dict)


class CaseFiles:
    """The case files that the user gave, if any. They may be of any publisher and hold any regions."""

    def __init__(self, sources: Sequence[PathLike] = ()) -> None:
        self.sources = tuple(sources)
        self._used: set[PathLike] = set()
        if self.sources:
            from epiplan.casefiles.reading import read_regions

            for source in self.sources:  # a file that cannot be read is an error, not a reason to skip
                read_regions(source)

    def find(self, *names: str, measures: Collection[str] = ("confirmed",)) -> tuple[PathLike, str] | None:
        """Return the first file with `measures` for a region that goes by one of `names`, and that name.

        None means that the claims which need the region are skipped.
        """
        for source, name in product(self.sources, names):
            from epiplan.casefiles.reading import read_cases

            announce(f"Looking for {name}")
            with suppress(InputError):
                if set(measures) <= set(read_cases(source, region=name).counts):
                    self._used.add(source)
                    return source, name
        return None

    def unused(self) -> list[str]:
        """Return a warning for each file that no paper took anything from."""
        return [f"No claim used {source}." for source in self.sources if source not in self._used]
