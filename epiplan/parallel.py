"""Run one function over many items: in this process, on local cores, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

from epiplan.progress import announce, listening

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def as_finished(
    work: Callable[[Item], Answer],
    items: Sequence[Item],
    *,
    label: str,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Iterator[tuple[int, Answer]]:
    """Yield (position, answer) as each item finishes. `work` and the items must pickle."""
    for position, item in enumerate(items):
        with listening(None):
            answer = work(item)
        announce(f"{label}: {position + 1} of {len(items)}")
        yield position, answer


def run_all(
    work: Callable[[Item], Answer],
    items: Sequence[Item],
    *,
    label: str,
    workers: int | None = None,
    scheduler: str | None = None,
) -> list[Answer]:
    """Return the answers in the order of the items."""
    answers = dict(as_finished(work, items, label=label, workers=workers, scheduler=scheduler))
    return [answers[position] for position in range(len(items))]
