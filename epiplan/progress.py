"""How long computations say where they are, without knowing whether a terminal is listening."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[str], None]
_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


def announce(message: str) -> None:
    if listener := _listener.get():
        listener(message)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    """Send announcements to `listener`. None silences the inner steps of a larger job."""
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
