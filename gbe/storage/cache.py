"""Results kept on disk, under a digest of the code and of all that went into them."""

import dataclasses
import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from numbers import Number
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from gbe import errors
from gbe.storage import archive
from gbe.storage.schema import Schema
from gbe.support.choices import Choice
from gbe.support.warning import collected, warn

Result = TypeVar("Result")


@cache
def code_version() -> str:
    """A digest of the package's source, which also tells uncommitted edits apart."""
    root, digest = Path(errors.__file__).parent, hashlib.sha256()
    for path in sorted(root.rglob("*")):
        if path.suffix in (".py", ".html", ".js") and "conf" not in path.relative_to(root).parts:
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


class _UsersCode(Exception):
    """The result depends on a user's class, whose edits no digest of ours would notice."""


def _feed(digest: Any, value: Any) -> None:
    if isinstance(value, np.ndarray):
        digest.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
    elif isinstance(value, Choice):
        if not value.is_built_in:
            raise _UsersCode
        _feed(digest, value.description())
    elif dataclasses.is_dataclass(value) and type(value).__module__.startswith("gbe."):
        _feed(digest, [type(value).__name__, *(getattr(value, field.name) for field in dataclasses.fields(value))])
    elif isinstance(value, list | tuple | dict):
        for item in value.items() if isinstance(value, dict) else value:
            _feed(digest, item)
    elif value is None or isinstance(value, str | Number | np.generic | Path):
        digest.update(f"{value!r},".encode())
    else:
        raise _UsersCode


@dataclass(frozen=True)
class Cache:
    folder: str | Path | None  # None keeps nothing
    schema: Schema

    def call(self, function: Callable[..., Result], *arguments: Any) -> Result:
        """``function(*arguments)``, read from disk if it was computed before. Its warnings are repeated."""
        if (path := self._path(function, arguments)) is None:
            return function(*arguments)
        try:
            result, raised = archive.read(path, self.schema)
        except errors.InputError:  # absent or damaged
            with collected() as caught:
                result = function(*arguments)
            raised = [(type(warning).__name__, warning.text.marked) for warning in caught]
            archive.write(path, (result, raised), self.schema)
        for category, message in raised:
            warn(message, getattr(errors, category))
        return result

    def _path(self, function: Callable[..., Any], arguments: tuple[Any, ...]) -> Path | None:
        if self.folder is None:
            return None
        digest = hashlib.sha256()
        try:
            _feed(digest, [code_version(), function.__name__, getattr(function, "__self__", None), arguments])
        except _UsersCode:
            return None
        return Path(self.folder) / f"{digest.hexdigest()[:32]}.fit"
