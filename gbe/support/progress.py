"""Progress bars. Long loops report here; nothing is drawn unless the command asked for it."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Advance = Callable[[], None]
Item = TypeVar("Item")
_DISPLAY: ContextVar[Any] = ContextVar("display", default=None)


@contextmanager
def shown(wanted: bool = True) -> Iterator[None]:
    """Draw bars on standard error, if it is a terminal."""
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    if not (wanted and console.is_terminal):
        yield
        return
    with Progress(console=console, transient=True, redirect_stdout=sys.stdout.isatty()) as display:
        token = _DISPLAY.set(display)
        try:
            yield
        finally:
            _DISPLAY.reset(token)


@contextmanager
def task(name: str, total: int | None) -> Iterator[Advance]:
    if (display := _DISPLAY.get()) is None:
        yield lambda: None
        return
    bar = display.add_task(name, total=total)
    try:
        yield lambda: display.advance(bar)
    finally:
        display.remove_task(bar)


def track(items: Sequence[Item], name: str) -> Iterator[Item]:
    with task(name, len(items)) as advance:
        for item in items:
            yield item
            advance()
