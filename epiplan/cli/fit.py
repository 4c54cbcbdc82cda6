"""Commands that fit models to case counts."""

from pathlib import Path
from typing import Annotated, Literal, Unpack

import typer

import epiplan
from epiplan.cli.app import Scheduler, Seed, Workers, command
from epiplan.cli.case_options import Files, ReadOptions, Region, reads_cases

Population = Annotated[float | None, typer.Option(metavar="N", help="People in the region, if the file does not say.")]
Model = Annotated[Literal["sir", "seir", "regulated-sir"], typer.Option(help="The model to fit.")]
Start = Annotated[str | None, typer.Option("--from", metavar="DATE", help="The first date. By default, the onset.")]
End = Annotated[str | None, typer.Option("--until", metavar="DATE", help="The last date. By default, the file's.")]
InfectiousPeriod = Annotated[
    str | None,
    typer.Option(metavar="DAYS|fit", help="Days that a case stays active. By default fitted to recoveries, or 14."),
]
LatentPeriod = Annotated[float, typer.Option(metavar="DAYS", help="Days before a case is infectious, for seir.")]
Lockdown = Annotated[str | None, typer.Option(metavar="DATE|fit", help="Let transmission change on this date.")]
Fraction = Annotated[float | None, typer.Option(help="The share of people under lockdown. By default 0.5.")]
Bootstrap = Annotated[int, typer.Option(metavar="REFITS", help="Refits behind the intervals and draws. 0 for none.")]


def _days(period: str | None) -> float | str | None:
    try:
        return None if period is None else float(period)
    except ValueError:
        return period


@command("epiplan fit us-states.csv --region Illinois --population 12671821 --until 2020-06-15 --save il.toml")
@reads_cases
def fit(
    files: Files,
    region: Region = None,
    population: Population = None,
    model: Model = "sir",
    start: Start = None,
    end: End = None,
    infectious_period: InfectiousPeriod = None,
    latent_period: LatentPeriod = 5.0,
    lockdown: Lockdown = None,
    fraction: Fraction = None,
    mobility: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Estimate that share from a Google mobility report.")
    ] = None,
    bootstrap: Bootstrap = 200,
    seed: Seed = 0,
    save: Annotated[Path | None, typer.Option(metavar="SCENARIO", help="Write the fit as a scenario file.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    **reading: Unpack[ReadOptions],
) -> "epiplan.Result":
    """Fit a model to case counts, and save it as a scenario."""
    return epiplan.fit(
        files,
        region=region,
        population=population,
        model=model,
        start=start,
        end=end,
        infectious_period=_days(infectious_period),
        latent_period=latent_period,
        lockdown=lockdown,
        fraction=fraction,
        mobility=mobility,
        bootstrap=bootstrap,
        seed=seed,
        save=save,
        workers=workers,
        scheduler=scheduler,
        **reading,
    )
