"""A zip of ``manifest.json`` and ``.npy`` arrays. docs/saved-models.md describes it."""

import io
import json
import math
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from gbe.errors import InputError
from gbe.storage.atomic import replacing
from gbe.storage.schema import Schema, Stored
from gbe.support.choices import Choice
from gbe.support.version import __version__

_DAMAGE = (zipfile.BadZipFile, zlib.error, LookupError, TypeError, ValueError, EOFError, OSError, RuntimeError)


class _Writer:
    def __init__(self, archive: zipfile.ZipFile, schema: Schema) -> None:
        self.archive, self.schema = archive, schema
        self.arrays: dict[int, tuple[str, np.ndarray]] = {}  # holds each array, so that its id stays its own

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, float) and not math.isfinite(value):
            return {"float": repr(value)}
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, np.ndarray):
            return {"strings": value.tolist()} if value.dtype == object else {"array": self._store(value)}
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, tuple):
            return {"tuple": [self.encode(item) for item in value]}
        if isinstance(value, dict):
            return {"dict": self._each(value)}
        if (record := self.schema.store(value)) is None:
            return self.encode(_plain(value))
        encoded = {"type": record.type, "fields": self._each(record.fields)}
        return encoded | {"fitted": self._each(record.fitted)} if record.fitted else encoded

    def _each(self, items: dict[str, Any]) -> dict[str, Any]:
        return {key.item() if isinstance(key, np.generic) else key: self.encode(item) for key, item in items.items()}

    def _store(self, array: np.ndarray) -> str:
        if id(array) not in self.arrays:
            self.arrays[id(array)] = f"arrays/{len(self.arrays)}.npy", array
            with self.archive.open(self.arrays[id(array)][0], "w", force_zip64=True) as entry:
                np.save(entry, array, allow_pickle=False)
        return self.arrays[id(array)][0]


def _plain(value: Any) -> Any:
    """Settings given as objects are stored as the plain values that mean the same."""
    if isinstance(value, Choice):
        return value.description()
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return None  # the seed drawn from it is kept
    if hasattr(value, "__iter__"):
        return list(value)
    raise InputError(
        f"A {type(value).__name__} cannot be saved. Use one of gbe's own indicator models, such as gbe.Classifier."
    )


def write(path: Path, content: Any, schema: Schema) -> None:
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        encoded = _Writer(archive, schema).encode(content)
        manifest = {"format": "gbe", "format_version": schema.version, "gbe_version": __version__, "content": encoded}
        archive.writestr("manifest.json", json.dumps(manifest), zipfile.ZIP_DEFLATED)


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    def each(items: dict[str, Any]) -> dict[str, Any]:
        return {key: _decode(item, archive) for key, item in dict(items).items()}

    match value:
        case list():
            return [_decode(item, archive) for item in value]
        case {"float": text}:
            return float(text)
        case {"strings": items}:
            return np.array(items, dtype=object)
        case {"array": name}:
            return np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
        case {"tuple": items}:
            return tuple(_decode(items, archive))
        case {"dict": items}:
            return each(items)
        case dict():
            return Stored(value["type"], each(value["fields"]), each(value.get("fitted", {})))
    return value


def read(path: Path, schema: Schema) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            manifest = json.loads(archive.read("manifest.json"))
            version = manifest["format_version"]
            if version <= schema.version:
                return schema.restore(_decode(manifest["content"], archive), version)
    except _DAMAGE as error:
        raise InputError(
            f"{path} is damaged, or is not a gbe model ({type(error).__name__}: {error}). "
            "Copy it again from its source, or fit the model again."
        ) from None
    raise InputError(
        f"{path} was saved in format {version} by a newer gbe; this one reads up to format {schema.version}. "
        "Upgrade gbe."
    )
