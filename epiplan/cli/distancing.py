"""The `distancing` command."""

from typing import Annotated

import typer

import epiplan
from epiplan.cli.app import ScenarioArgument, command


@command("epiplan distancing adaptive-distancing --target 1000")
def distancing(
    scenario: ScenarioArgument,
    horizon: Annotated[int | None, typer.Option(help="Days to simulate.")] = None,
    target: Annotated[float | None, typer.Option(help="Use the input u that gives this plateau.")] = None,
    fold: Annotated[float | None, typer.Option(help="Show the response to multiplying u by this.")] = None,
    population: Annotated[list[float] | None, typer.Option(help="Compare with this population. Repeatable.")] = None,
    vaccination: Annotated[float | None, typer.Option(help="Share of the susceptible vaccinated each day.")] = None,
) -> "epiplan.Result":
    """Find the plateau that adaptive distancing holds."""
    return epiplan.distancing(
        scenario, horizon=horizon, target=target, fold=fold, populations=population or None, vaccination=vaccination
    )
