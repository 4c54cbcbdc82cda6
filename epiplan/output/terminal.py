"""Results as readable text."""

import io
from collections.abc import Iterator
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console, RenderableType
from rich.table import Table
from rich.text import Text

from epiplan.output.text import heading, is_numeric, printable, shown_rows, title_of

if TYPE_CHECKING:
    from epiplan.output.result import Result


def parts(result: "Result") -> Iterator[RenderableType]:
    """Yield what to print. Everything is wrapped in `Text`, so that brackets in a name are never read as markup."""
    content = result._content()
    yield Text(printable(result.summary), style="bold")
    for name, columns in content.tables.items():
        if not (rows := shown_rows(columns)):
            continue
        yield Text()
        if len(content.tables) > 1:
            yield Text(title_of(name), style="underline")
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
        for title, column in columns.items():
            table.add_column(Text(heading(title)), justify="right" if is_numeric(column) else "left", overflow="fold")
        for row in rows:
            table.add_row(*map(Text, row))
        yield table
    if content.notes or result.warnings:
        yield Text()
    yield from (Text(printable(note)) for note in content.notes)
    yield from (Text(f"Warning: {printable(warning)}", style="yellow") for warning in result.warnings)


def as_text(result: "Result") -> str:
    text = io.StringIO()
    Console(file=text, width=120, color_system=None, force_jupyter=False).print(result)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())
