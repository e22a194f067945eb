"""Format 1: a zip of ``manifest.json`` and ``.npy`` arrays. docs/saved-models.md describes it.

Only the record types listed here are ever built from a file. Their names and fields are part of the
format: changing one needs a new version, and a migration of the manifest in :func:`read`.
"""

import dataclasses
import io
import json
import math
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from gbe import __version__
from gbe.errors import InputError
from gbe.storage.atomic import replacing

FORMAT = 1


def _record_types() -> dict[str, Any]:
    from gbe.beran.bandwidth import Search
    from gbe.beran.guide import Guide
    from gbe.beran.smoother import Smoother
    from gbe.data.covariates import Covariate
    from gbe.data.rows import Rows
    from gbe.estimator import GeneralizedBeran
    from gbe.grouped import ByGroup
    from gbe.indicators import IPW, MAR, MNAR, CompleteCase, Training
    from gbe.indicators.base import AsGiven
    from gbe.indicators.fitted import FittedNetwork, RhoProfile
    from gbe.indicators.inputs import PlainInputs, SplineInputs
    from gbe.member import Member
    from gbe.splines.basis import Basis
    from gbe.splines.expansion import Expansion, Warp
    from gbe.splines.penalty import Penalty

    kinds = (
        GeneralizedBeran,
        ByGroup,
        Member,
        Covariate,
        Rows,
        AsGiven,
        CompleteCase,
        IPW,
        MAR,
        MNAR,
        Training,
        FittedNetwork,
        RhoProfile,
        PlainInputs,
        SplineInputs,
        Basis,
        Expansion,
        Warp,
        Penalty,
        Smoother,
        Guide,
        Search,
    )
    return {kind.__name__: kind for kind in kinds}


class _Writer:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self.archive, self.types = archive, _record_types()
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
        name = type(value).__name__
        if self.types.get(name) is not type(value):
            return self.encode(_plain(value))
        if dataclasses.is_dataclass(value):
            fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
            return {"type": name, "fields": self._each(fields)}
        fields = {key: item for key, item in value.get_params(deep=False).items() if key != "memory"}
        fitted = {key: item for key, item in vars(value).items() if key.endswith("_")}
        return {"type": name, "fields": self._each(fields), "fitted": self._each(fitted)}

    def _each(self, items: dict[str, Any]) -> dict[str, Any]:
        return {key: self.encode(item) for key, item in items.items()}

    def _store(self, array: np.ndarray) -> str:
        if id(array) not in self.arrays:
            self.arrays[id(array)] = f"arrays/{len(self.arrays)}.npy", array
            with self.archive.open(self.arrays[id(array)][0], "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)
        return self.arrays[id(array)][0]


def _plain(value: Any) -> Any:
    """Settings given as objects are stored as the plain values that mean the same."""
    if hasattr(value, "description"):  # a network
        return value.description()
    if hasattr(value, "log_cells"):  # a copula
        return value.name
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return None  # the seed drawn from it is kept
    if hasattr(value, "__iter__"):
        return list(value)
    raise InputError(f"A {type(value).__name__} cannot be saved. Use one of gbe's own indicator models.")


def write(path: Path, content: Any) -> None:
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        encoded = _Writer(archive).encode(content)
        manifest = {"format": "gbe", "format_version": FORMAT, "gbe_version": __version__, "content": encoded}
        archive.writestr("manifest.json", json.dumps(manifest), zipfile.ZIP_DEFLATED)


def _decode(value: Any, archive: zipfile.ZipFile, types: dict[str, Any]) -> Any:
    def each(items: dict[str, Any]) -> dict[str, Any]:
        return {key: _decode(item, archive, types) for key, item in items.items()}

    match value:
        case list():
            return [_decode(item, archive, types) for item in value]
        case {"float": text}:
            return float(text)
        case {"strings": items}:
            return np.array(items, dtype=object)
        case {"array": name}:
            return np.load(io.BytesIO(archive.read(name)), allow_pickle=False)
        case {"tuple": items}:
            return tuple(_decode(items, archive, types))
        case {"dict": items}:
            return each(items)
        case dict():
            record = types[value["type"]](**each(value["fields"]))
            vars(record).update(each(value.get("fitted", {})))
            return record
    return value


def read(path: Path) -> Any:
    try:
        with zipfile.ZipFile(path) as archive:
            manifest = json.loads(archive.read("manifest.json"))
            version = manifest["format_version"]
            if version <= FORMAT:
                return _decode(manifest["content"], archive, _record_types())
    except (
        zipfile.BadZipFile,
        zlib.error,
        LookupError,
        TypeError,
        ValueError,
        EOFError,
        OSError,
        RuntimeError,
    ) as error:
        raise InputError(
            f"{path} is damaged, or is not a gbe model ({type(error).__name__}: {error}). "
            "Copy it again from its source, or fit the model again."
        ) from None
    raise InputError(
        f"{path} was saved in format {version} by a newer gbe; this one reads up to format {FORMAT}. Upgrade gbe."
    )
