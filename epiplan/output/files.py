"""Write files whole or not at all."""

import csv
import io
import os
import uuid
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from epiplan.errors import InputError
from epiplan.output.content import Table
from epiplan.output.text import plain

PathLike = str | os.PathLike[str]


def write_atomically(path: PathLike, content: str | bytes) -> Path:
    """Write beside the target and rename, so that a failure leaves any earlier file as it was."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    draft = target.parent / f".epiplan-{uuid.uuid4().hex}.tmp"
    try:
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write {path}: it is a folder or a device, not a file.")
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("xb") as file:
                file.write(content.encode(errors="replace") if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                draft.chmod(target.stat().st_mode)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from None
    return Path(path)


def spare_inputs(targets: Iterable[PathLike], inputs: Sequence[Path]) -> None:
    """Raise if writing any of `targets` would replace a file that was read."""
    for target in targets:
        if any(_same_file(target, read) for read in inputs):
            raise InputError(f"Cannot write {target}: it is an input, which would be lost. Choose another name.")


def _same_file(one: PathLike, other: Path) -> bool:
    try:
        return Path(one).expanduser().samefile(other)
    except (OSError, ValueError, RuntimeError):  # one of them does not exist
        return False


def remove(path: Path) -> None:
    try:
        path.expanduser().unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot remove the outdated {path}: {error.strerror or error}.") from None


def csv_text(table: Table) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_inert, table))
    writer.writerows([_inert(plain(value)) for value in row] for row in zip(*table.values(), strict=True))
    return text.getvalue()


def _inert(value: Any) -> Any:
    """Stop a spreadsheet from running text as a formula."""
    if isinstance(value, str) and (value.lstrip()[:1] in tuple("=+-@") or value[:1] in ("\t", "\r")):
        return "'" + value
    return value
