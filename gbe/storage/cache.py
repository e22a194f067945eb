"""Reusing fits between estimators that share a step, such as ``mnar`` and ``mnar_observed``."""

import dataclasses
import hashlib
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from gbe import errors
from gbe.storage import archive

Result = TypeVar("Result")


@cache
def code_version() -> str:
    """A digest of the package's source, which also tells uncommitted edits apart."""
    root, digest = Path(errors.__file__).parent, hashlib.sha256()
    for path in sorted(root.rglob("*")):
        if path.suffix in (".py", ".html") and "conf" not in path.relative_to(root).parts:
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _feed(digest: Any, value: Any) -> None:
    if isinstance(value, np.ndarray):
        digest.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
    elif dataclasses.is_dataclass(value):
        _feed(
            digest,
            [type(value).__name__, *(getattr(value, field.name) for field in dataclasses.fields(value))],
        )
    elif isinstance(value, list | tuple | dict):
        for item in value.items() if isinstance(value, dict) else value:
            _feed(digest, item)
    else:
        digest.update(f"{value!r},".encode())


def remembered(folder: str | Path | None, function: Callable[..., Result], *arguments: Any) -> Result:
    """``function(*arguments)``, read from ``folder`` if it was computed before. Its warnings are repeated."""
    if folder is None:
        return function(*arguments)
    digest = hashlib.sha256()
    _feed(digest, [code_version(), function.__name__, getattr(function, "__self__", None), arguments])
    path = Path(folder) / f"{digest.hexdigest()[:32]}.fit"
    try:
        result, raised = archive.read(path)
    except errors.InputError:  # absent or damaged
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", errors.GBEWarning)
            result = function(*arguments)
        raised = [(w.category.__name__, str(w.message)) for w in caught if issubclass(w.category, errors.GBEWarning)]
        archive.write(path, (result, raised))
    for category, message in raised:
        warnings.warn(message, getattr(errors, category), stacklevel=2)
    return result
