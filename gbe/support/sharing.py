"""Work that several questions about one fit have in common, done once.

Results are kept only inside :func:`sharing`, so a model never grows, and nothing outlives the question.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

Result = TypeVar("Result")
_KNOWN: ContextVar[dict[Hashable, Any] | None] = ContextVar("known", default=None)


@contextmanager
def sharing() -> Iterator[None]:
    """Also a decorator. One inside another joins it."""
    outer = _KNOWN.get()
    token = _KNOWN.set({} if outer is None else outer)
    try:
        yield
    finally:
        _KNOWN.reset(token)


def shared(name: Hashable, inputs: Sequence[object], compute: Callable[[], Result]) -> Result:
    """``compute()``, which depends on ``name`` and on these very ``inputs`` alone. Nobody may change what it gives."""
    if (known := _KNOWN.get()) is None:
        return compute()
    key = (name, *map(id, inputs))
    if key not in known:
        known[key] = compute(), inputs  # while the inputs live, no other object can get their ids
    return known[key][0]
