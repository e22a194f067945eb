"""Losses, told to whoever listens while a network is still being trained."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

Record = Callable[[dict[str, float], int], None]  # takes some metrics, and the epoch
Listener = Callable[[str], Record]  # is called for each network, with the name of its step

_listener: ContextVar[Listener | None] = ContextVar("listener", default=None)


@contextmanager
def listening(listener: Listener | None) -> Iterator[None]:
    token = _listener.set(listener)
    try:
        yield
    finally:
        _listener.reset(token)


def recorder(step: str) -> Record:
    listener = _listener.get()
    return (lambda metrics, epoch: None) if listener is None else listener(step)
