"""Progress and cancelling. Methods call `report`; whoever runs them listens, and may raise `Cancelled` there."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Listener = Callable[[float | None, str], None]

_listener: ContextVar[Listener | None] = ContextVar("progress listener", default=None)


def report(fraction: float | None, activity: str) -> None:
    if (listener := _listener.get()) is not None:
        listener(fraction, activity)


def checkpoint() -> None:
    """A chance to be cancelled, with no news."""
    report(None, "")


@contextmanager
def quietly() -> Iterator[None]:
    """Let the last report stand: whatever is reported meanwhile is only a chance to be cancelled."""
    outer = _listener.get()
    with listening(lambda *_: outer(None, "") if outer else None):
        yield


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)
