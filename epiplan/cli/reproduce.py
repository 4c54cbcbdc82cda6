"""The `reproduce` command."""

from typing import Annotated

import typer

import epiplan
from epiplan.cli.app import command


@command("epiplan reproduce sadegh --out figures")
def reproduce(
    paper: Annotated[
        str | None, typer.Argument(metavar="[PAPER]", help="zhang, sadegh, hsieh or al-radhawi. By default, all.")
    ] = None,
    cases: Annotated[
        list[str] | None, typer.Option(metavar="FILE", help="A case file, for claims that need data. Repeatable.")
    ] = None,
) -> "epiplan.Result":
    """Recompute the papers' numbers and figures, and say where they differ."""
    return epiplan.reproduce(paper, cases=cases or ())
