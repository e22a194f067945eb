"""Keeping other libraries' loggers quiet for a while."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def silenced(*names: str, below: int) -> Iterator[None]:
    levels = {logger: logger.level for logger in map(logging.getLogger, names)}
    try:
        for logger in levels:
            logger.setLevel(below)
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)
