"""What all commands share: output options, progress, error messages and exit status."""

import inspect
import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from rich.console import Console
from rich.text import Text

import epiplan
from epiplan.errors import EpiplanError, InputError
from epiplan.progress import listening

if TYPE_CHECKING:
    from epiplan.output.result import Result

NO_PLAN, BAD_INPUT, INTERRUPTED = 1, 2, 130

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A TOML file, or a name from `epiplan examples`.")
]
Seed = Annotated[int, typer.Option(help="Seed of the random numbers.")]
Workers = Annotated[int | None, typer.Option(help="Local processes to use. By default, one for each core.")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler instead.")]

_OUTPUT_OPTIONS = {
    "as_json": (Annotated[bool, typer.Option("--json", help="Print one JSON object instead of tables.")], False),
    "out": (Annotated[Path | None, typer.Option(metavar="DIR", help="Write tables and figures here.")], None),
    "report": (Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a self-contained page.")], None),
}

app = typer.Typer(add_completion=False, no_args_is_help=True, rich_markup_mode=None, pretty_exceptions_enable=False)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"epiplan {epiplan.__version__}")
        raise typer.Exit


@app.callback(epilog="Example: epiplan compare new-york")
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Turn an epidemic model or a file of case counts into a checked decision."""


def command(example: str) -> Callable[[Callable[..., "Result"]], Callable[..., "Result"]]:
    """Register a function that returns a result as a command, adding --json, --out and --report to its options."""

    def register(compute: Callable[..., "Result"]) -> Callable[..., "Result"]:
        def run(*, as_json: bool, out: Path | None, report: Path | None, **options: Any) -> None:
            with _exit_on_error():
                with _progress_on_terminal():
                    result = compute(**options)
                try:
                    _show(result, as_json)  # first, so that a folder that cannot be written does not lose the answer
                finally:  # nor a closed pipe the files
                    with _progress_on_terminal():
                        written = [*(result.save(out) if out else ()), *([result.report(report)] if report else ())]
            written = [*filter(None, [options.get("save")]), *written]
            if written and not as_json:
                print(f"\nWrote {', '.join(map(str, written))}")
            if result.status in ("infeasible", "unknown"):
                raise typer.Exit(NO_PLAN)

        shared = [
            inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=annotation, default=default)
            for name, (annotation, default) in _OUTPUT_OPTIONS.items()
        ]
        parameters = [*inspect.signature(compute).parameters.values(), *shared]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        app.command(compute.__name__, help=compute.__doc__, epilog=f"\b\nExample:\n  {example}")(run)
        return compute

    return register


def _show(result: "Result", as_json: bool) -> None:
    if as_json:
        print(json.dumps(result.to_dict(), allow_nan=False))
    elif sys.stdout.isatty():
        Console().print(result)
    else:
        encoding = sys.stdout.encoding or "utf-8"
        print(str(result).encode(encoding, errors="replace").decode(encoding))


@contextmanager
def _exit_on_error() -> Iterator[None]:
    try:
        yield
    except EpiplanError as error:
        from epiplan.output.text import printable

        print(f"epiplan: {printable(str(error))}", file=sys.stderr)
        raise typer.Exit(BAD_INPUT if isinstance(error, InputError) else NO_PLAN) from None
    except KeyboardInterrupt:
        print("epiplan: interrupted.", file=sys.stderr)
        raise typer.Exit(INTERRUPTED) from None


@contextmanager
def _progress_on_terminal() -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    from rich.live import Live
    from rich.spinner import Spinner

    spinner = Spinner("dots", "Working")
    # A copy of the descriptor, because Pyomo redirects the original while HiGHS runs.
    with (
        os.fdopen(os.dup(sys.stderr.fileno()), "w", encoding=sys.stderr.encoding, errors="replace") as terminal,
        Live(spinner, console=Console(file=terminal), transient=True, redirect_stdout=False, redirect_stderr=False),
        listening(lambda message: spinner.update(text=Text(message))),
    ):
        yield
