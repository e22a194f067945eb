"""From a config's ``_target_`` nodes to objects."""

import hashlib
import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from hydra.utils import get_object

from gbe.errors import InputError
from gbe.support.logs import silenced

_SPECIAL = ("_target_", "_partial_", "_args_", "_convert_")  # containers are always plain, whatever the last says


def allow_imports_from(folders: Iterable[str | Path]) -> None:
    """Last, so that no file of the user's can stand in for an installed package."""
    sys.path += [path for path in dict.fromkeys(map(str, folders)) if path not in sys.path]


def _located(target: str) -> Any:
    with silenced("hydra", below=logging.CRITICAL):  # it logs the error that it also raises
        return get_object(target)


def build(node: Any) -> Any:
    """Call each ``_target_``. Hydra's ``instantiate`` would interpolate users' labels a second time."""
    if isinstance(node, list):
        return [build(item) for item in node]
    if not isinstance(node, dict):
        return node
    if "_target_" not in node:
        return {key: build(value) for key, value in node.items()}
    arguments = {key: build(value) for key, value in node.items() if key not in _SPECIAL}
    try:
        call = partial(_located(node["_target_"]), *build(node.get("_args_", [])), **arguments)
        return call if node.get("_partial_") else call()
    except (TypeError, ImportError) as error:
        raise InputError(f"The config of {node['_target_']} cannot be used: {error}") from None


def is_subclass(node: Any, kind: type) -> bool:
    """Whether a node's ``_target_`` is such a class."""
    found = _located(node["_target_"]) if isinstance(node, dict) and "_target_" in node else None
    return isinstance(found, type) and issubclass(found, kind)


def _targets(node: Any) -> Iterator[str]:
    if isinstance(node, dict) and isinstance(node.get("_target_"), str):
        yield node["_target_"]
    for item in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from _targets(item)


def file_digest(path: Path) -> str:
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def digests_of_code(config: Any) -> list[str]:
    """Of the files that hold the targets which are not ours, so that a sweep notices an edit to one."""
    found = []
    for target in (each for each in _targets(config) if not each.startswith("gbe.")):
        with suppress(Exception):  # the job will say what is wrong with it
            found.append(file_digest(Path(str(sys.modules[_located(target).__module__].__file__))))
    return found
