"""The command for Hsieh's stochastic SIRD model."""

from pathlib import Path
from typing import Annotated, Unpack

import typer

import epiplan
from epiplan.cli.app import ScenarioArgument, Seed, command
from epiplan.cli.case_options import ReadOptions, Region, reads_cases


@command("epiplan gains budget-cost --horizon 60 --out plan")
@reads_cases
def gains(
    scenario: ScenarioArgument,
    horizon: Annotated[int | None, typer.Option(help="Days to plan, in place of the scenario's.")] = None,
    gain: Annotated[float | None, typer.Option(metavar="K", help="A constant gain to analyse and compare.")] = None,
    frontier: Annotated[int, typer.Option(metavar="POINTS", help="Points of cost against infections. 0 for none.")] = 9,
    draws: Annotated[int, typer.Option(help="Random paths behind the bands. 0 for none.")] = 2000,
    confidence: Annotated[float, typer.Option(help="The share of paths inside the bands.")] = 0.9,
    seed: Seed = 0,
    cases: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="Estimate delta and death from case files. Repeatable.")
    ] = None,
    region: Region = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first date of the estimates.")
    ] = None,
    end: Annotated[str | None, typer.Option("--until", metavar="DATE", help="The last date of the estimates.")] = None,
    **reading: Unpack[ReadOptions],
) -> "epiplan.Result":
    """Find the best effort per case, day by day, under random rates."""
    return epiplan.gains(
        scenario,
        horizon=horizon,
        gain=gain,
        frontier=frontier,
        draws=draws,
        confidence=confidence,
        seed=seed,
        cases=cases,
        region=region,
        start=start,
        end=end,
        **reading,
    )
