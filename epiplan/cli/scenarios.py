"""Commands for looking at scenarios."""

from typing import Annotated, Literal

import typer

import epiplan
from epiplan.cli.app import ScenarioArgument, command
from epiplan.cli.release import split_days


@command("epiplan simulate new-york --horizon 400 --out run")
def simulate(
    scenario: ScenarioArgument,
    horizon: Annotated[int, typer.Option(help="Days to simulate.")] = 365,
    days: Annotated[list[str] | None, typer.Option(help="Release each batch on these days, as 200,250,300.")] = None,
    step: Annotated[float, typer.Option(help="Days in a step.")] = 1.0,
    scheme: Annotated[Literal["euler", "rk4"], typer.Option(help="How to take a step.")] = "euler",
) -> "epiplan.Result":
    """Run a scenario's model, with its lockdown if it has one."""
    return epiplan.simulate(
        scenario, horizon=horizon, days=split_days(days) if days else None, step=step, scheme=scheme
    )


@command("epiplan examples new-york > my-city.toml")
def examples(name: Annotated[str | None, typer.Argument(help="The scenario to print.")] = None) -> "epiplan.Result":
    """List the built-in scenarios, or print one to edit."""
    return epiplan.examples(name)
