"""The `testing` command."""

# ruff: noqa: PT028 (`testing` is not a pytest function)

from typing import Annotated, Literal

import typer

import epiplan
from epiplan.cli.app import Seed, command


@command("epiplan testing --daily-cases 17000 --sensitivity 0.3")
def testing(
    scenario: Annotated[
        str | None, typer.Argument(metavar="[SCENARIO]", help="A seiqr scenario, for gains and simulations too.")
    ] = None,
    daily_cases: Annotated[float | None, typer.Option(help="Cases to find each day.")] = None,
    sensitivity: Annotated[float | None, typer.Option(help="Share of the infected who qualify for a test.")] = None,
    positivity: Annotated[float | None, typer.Option(help="Share of positive tests, to estimate sensitivity.")] = None,
    gain: Annotated[
        float | None, typer.Option(help="Share of the infected to isolate each day: 0.09, or the model's least gain.")
    ] = None,
    uninfected: Annotated[float | None, typer.Option(help="Uninfected people who qualify. Default 300000.")] = None,
    confidence: Annotated[float | None, typer.Option(help="Chance of finding enough cases. Default 0.99.")] = None,
    method: Annotated[
        Literal["exact", "binomial", "normal"] | None, typer.Option(help="The exact law (default) or an approximation.")
    ] = None,
    test_cap: Annotated[float | None, typer.Option(help="Most tests a day, for the tipping point.")] = None,
    test_budget: Annotated[float | None, typer.Option(help="Tests in all, to spread over the days at best.")] = None,
    horizon: Annotated[int | None, typer.Option(help="Days to simulate. Default 350.")] = None,
    draws: Annotated[int | None, typer.Option(help="Epidemics in each ensemble. Default 1000.")] = None,
    seed: Seed = 0,
) -> "epiplan.Result":
    """Find the tests a day that stop an outbreak."""
    return epiplan.testing(
        scenario,
        daily_cases=daily_cases,
        sensitivity=sensitivity,
        positivity=positivity,
        gain=gain,
        uninfected=uninfected,
        confidence=confidence,
        method=method,
        test_cap=test_cap,
        test_budget=test_budget,
        horizon=horizon,
        draws=draws,
        seed=seed,
    )
