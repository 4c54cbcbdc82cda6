"""`reproduce`: recompute what the four papers claim."""

import importlib
import os
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from epiplan.checks import check_choice
from epiplan.output.content import Content, Table, records
from epiplan.output.files import PathLike
from epiplan.output.result import Result
from epiplan.output.text import cell, plural
from epiplan.progress import announce
from epiplan.studies.papers.claims import CaseFiles, Claim, Findings
from epiplan.studies.recipe import study

PAPERS = ("zhang", "sadegh", "hsieh", "al-radhawi")


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Reproduction(Result):
    """Each claim with the paper's value, the computed value and a verdict."""

    _titles: Mapping[str, str]
    _findings: Mapping[str, Findings]

    @property
    def claims(self) -> list[dict[str, Any]]:
        return [
            {
                "paper": paper,
                "claim": claim.claim,
                "relation": claim.relation,
                "paper_value": claim.paper,
                "computed_value": claim.computed,
                "tolerance": claim.tolerance,
                "verdict": claim.verdict,
                "reason": _reason(claim),
            }
            for paper, findings in self._findings.items()
            for claim in findings.claims
        ]

    @property
    def verdicts(self) -> dict[str, int]:
        counts = Counter(claim["verdict"] for claim in self.claims)
        return {verdict: counts[verdict] for verdict in ("agrees", "differs", "skipped")}

    @property
    def summary(self) -> str:
        agreeing, differing, skipped = self.verdicts.values()
        source = next(iter(self._titles.values())) if len(self._titles) == 1 else plural(len(self._titles), "paper")
        checked = (
            f"Checked {plural(agreeing + differing, 'claim')} of {source}: {agreeing} agree and {differing} differ."
        )
        return f"{checked} Skipped {skipped} for lack of case data (see --cases)." if skipped else checked

    def _facts(self) -> dict[str, Any]:
        return {"verdicts": self.verdicts, "claims": self.claims}

    def _content(self) -> Content:
        found = self._findings
        return Content(
            tables={paper: _table(findings.claims) for paper, findings in found.items()},
            charts={f"{paper}-{name}": chart for paper in found for name, chart in found[paper].charts.items()},
            assumptions=["A value agrees if it is within the rounding of the paper's, as `tolerance` records."],
        )


def _reason(claim: Claim) -> str:
    return "" if claim.verdict == "agrees" else claim.reason


def _table(claims: Sequence[Claim]) -> Table:
    return records(
        [
            {
                "claim": claim.claim,
                "paper": claim.paper if claim.relation == "equal to" else f"{claim.relation} {cell(claim.paper)}",
                "computed": claim.computed,
                "verdict": claim.verdict,
                "reason": _reason(claim),
            }
            for claim in claims
        ]
    )


@study
def reproduce(paper: str | None = None, *, cases: PathLike | Sequence[PathLike] = ()) -> Reproduction:
    """Recompute the papers' checkable numbers and figures.

    Parameters
    ----------
    paper
        ``"zhang"``, ``"sadegh"``, ``"hsieh"`` or ``"al-radhawi"``. By default, all four.
    cases
        One or more case files. Each claim that needs data uses the first file with its region, or else is skipped.

    Returns
    -------
    Result
        With `claims` and a count of `verdicts`.
    """
    if paper is not None:
        check_choice("paper", paper, PAPERS)
    files = CaseFiles([cases] if isinstance(cases, str | os.PathLike) else list(cases))
    titles, findings = {}, {}
    for name in PAPERS if paper is None else [paper]:
        module = importlib.import_module(f"epiplan.studies.papers.{name.replace('-', '_')}")
        announce(f"Reproducing {module.TITLE}")
        titles[name], findings[name] = module.TITLE, module.reproduce(files)
    return Reproduction(warnings=tuple(files.unused()), _titles=titles, _findings=findings)
