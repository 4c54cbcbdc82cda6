"""Commands for looking at scenarios."""

from typing import Annotated, Literal

import typer

import epiplan
from epiplan.cli.app import ScenarioArgument, command


@command("epiplan simulate new-york --horizon 400 --out run")
def simulate(
    scenario: ScenarioArgument,
    horizon: Annotated[int, typer.Option(help="Days to simulate.")] = 365,
    step: Annotated[float, typer.Option(help="Days in a step.")] = 1.0,
    scheme: Annotated[Literal["euler", "rk4"], typer.Option(help="How to take a step.")] = "euler",
) -> "epiplan.Result":
    """Run a scenario's model."""
    return epiplan.simulate(scenario, horizon=horizon, step=step, scheme=scheme)
