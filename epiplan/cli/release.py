"""Commands for phased release."""

from pathlib import Path
from typing import Annotated, Literal

import typer

import epiplan
from epiplan.cli.app import ScenarioArgument, Seed, command

Threshold = Annotated[float | None, typer.Option(help="The cap, as a share of the peak with no release.")]
Cap = Annotated[float | None, typer.Option(help="The cap, in people.")]
Phases = Annotated[int | None, typer.Option(help="Release this many equal batches.")]
TimeLimit = Annotated[float | None, typer.Option(metavar="SECONDS", help="Then return the best plan so far.")]
Method = Annotated[Literal["auto", "bisect", "search", "milp"], typer.Option(help="All but bisect give a proof.")]


@command("epiplan release new-york --method milp --report plan.html")
def release(
    scenario: ScenarioArgument,
    method: Method = "auto",
    threshold: Threshold = None,
    cap: Cap = None,
    phases: Phases = None,
    time_limit: TimeLimit = None,
    confidence: Annotated[float | None, typer.Option(help="Hold the cap in this share of the draws.")] = None,
    draws: Annotated[int, typer.Option(help="Parameter draws, with --confidence.")] = 2000,
    seed: Seed = 0,
    write_model: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the MILP as .lp or .mps.")] = None,
) -> "epiplan.Result":
    """Find the earliest safe days to end a lockdown."""
    if write_model:
        from epiplan.scenario.release import with_overrides

        posed = with_overrides(epiplan.load(scenario), threshold=threshold, cap=cap, phases=phases)
        epiplan.release_model(posed, path=write_model)
    return epiplan.release(
        scenario,
        method=method,
        threshold=threshold,
        cap=cap,
        phases=phases,
        time_limit=time_limit,
        confidence=confidence,
        draws=draws,
        seed=seed,
    )


@command("epiplan compare new-york")
def compare(
    scenario: ScenarioArgument,
    threshold: Threshold = None,
    cap: Cap = None,
    phases: Phases = None,
    time_limit: TimeLimit = None,
) -> "epiplan.Result":
    """Set bisection, exact search and the MILP side by side."""
    return epiplan.compare(scenario, threshold=threshold, cap=cap, phases=phases, time_limit=time_limit)


@command("epiplan check new-york --days 200,250,300")
def check(
    scenario: ScenarioArgument,
    days: Annotated[list[str], typer.Option(help="A day or date for each batch, in order or as NAME=DAY.")],
    more_days: Annotated[list[str] | None, typer.Argument(hidden=True, metavar="")] = None,
    threshold: Threshold = None,
    cap: Cap = None,
    phases: Phases = None,
    time_limit: TimeLimit = None,
    seed: Seed = 0,
) -> "epiplan.Result":
    """Judge a proposed schedule. The exit status is 1 if it is unsafe or breaks a rule."""
    proposed = split_days([*days, *(more_days or ())])  # --days 200 250 300 leaves the last two as arguments
    return epiplan.check(
        scenario, proposed, threshold=threshold, cap=cap, phases=phases, time_limit=time_limit, seed=seed
    )


def split_days(words: list[str]) -> list[str] | dict[str, str]:
    items = [item.strip() for word in words for item in word.split(",") if item.strip()]
    if items and all("=" in item for item in items):
        return {name.strip(): day for name, _, day in (item.rpartition("=") for item in items)}
    return [day for item in items for day in item.split()]
