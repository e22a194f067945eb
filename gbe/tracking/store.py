"""Opening the MLflow store, safely beside other processes."""

import logging
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from filelock import FileLock

from gbe.errors import InputError, StoreError
from gbe.support.logs import silenced
from gbe.tracking.relocation import relocate

_SQLITE = "sqlite:///"


def tracking_uri() -> str:
    uri = os.environ.get("MLFLOW_TRACKING_URI") or f"{_SQLITE}mlflow.db"
    if not is_local(uri) or Path(uri.removeprefix(_SQLITE)).is_absolute():
        return uri
    return f"{_SQLITE}{Path(_escaped(Path.cwd()), uri.removeprefix(_SQLITE))}"


def _escaped(path: Path) -> str:
    """As a URI must spell it. SQLAlchemy decodes one only since version 2.1."""
    if not set("%?") & set(str(path)):
        return str(path)
    for spelt in (str(path), str(path).replace("%", "%25").replace("?", "%3F")):
        if _file_of(f"{_SQLITE}{spelt}") == path:
            return spelt
    raise StoreError(f"This SQLAlchemy cannot open a store in {path}. Upgrade it, or take the ? out of that name")


def _file_of(uri: str) -> Path:
    from sqlalchemy.engine import make_url

    return Path(make_url(uri).database or "")


def is_local(uri: str) -> bool:
    return uri.startswith(_SQLITE)


def shown(uri: str) -> str:
    """Without any password."""
    parts = urlsplit(uri)
    return (
        uri if is_local(uri) or not parts.scheme else f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"
    )


@cache
def _lock(path: str) -> FileLock:
    return FileLock(f"{path}.lock")


def _create(path: Path) -> None:
    """Built aside and renamed, so that a kill during the first migration leaves no half-made store."""
    from mlflow.store.db.utils import _initialize_tables, create_sqlalchemy_engine

    scratch = path.with_name(f"{path.name}.{uuid.uuid4().hex}")
    engine = create_sqlalchemy_engine(f"{_SQLITE}{_escaped(scratch)}")
    try:
        _initialize_tables(engine)
        engine.dispose()
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


def _is_writable(path: Path) -> bool:
    needed = (path.parent, path, Path(f"{path}.lock"))
    return all(os.access(each, os.W_OK) for each in needed if each.exists())


@contextmanager
def _sqlite(uri: str, reading: bool) -> Iterator[str]:
    """The URI to open. The store is locked meanwhile: it breaks if several create it at once."""
    path, (_, mark, options) = _file_of(uri), uri.partition("?")
    if reading and not path.exists():
        raise InputError(f"There is no MLflow store at {path}. Work in the runs' folder, or set MLFLOW_TRACKING_URI.")
    if reading and not _is_writable(path):  # MLflow writes even to open a store, and so may `relocate`
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            copy = Path(shutil.copyfile(path, Path(scratch, "mlflow.db")))
            relocate(copy, path)
            yield f"{_SQLITE}{_escaped(copy)}{mark}{options}"
        return
    with _lock(str(path)):
        if not path.exists():
            _create(path)
        relocate(path, path)
        yield uri


@contextmanager
def client(reading: bool = False) -> Iterator[Any]:
    """An ``MlflowClient``. For ``reading``, the store must exist, and need not be writable."""
    from mlflow import MlflowClient

    uri = tracking_uri()
    os.environ["MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT"] = "true"
    os.environ["MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR"] = "false"
    # These log a traceback for a failure that they also raise.
    quiet = silenced("mlflow", "alembic", "sqlalchemy", "urllib3", below=logging.CRITICAL)
    try:
        with quiet, _sqlite(uri, reading) if is_local(uri) else nullcontext(uri) as opened:
            mlflow = MlflowClient(opened)
            if is_local(uri) and set("%#?") & set(str(Path.cwd())):  # MLflow would read the folder's name as a URI
                mlflow._tracking_client.store.artifact_root_uri = Path("mlruns").absolute().as_uri()
            yield mlflow
    except InputError:
        raise
    except Exception as error:  # from MLflow, SQLAlchemy, the network or the disk
        raise StoreError(f"MLflow at {shown(uri)} failed: {_reason(error, uri)}") from error


def _reason(error: Exception, uri: str) -> str:
    text = str(error).replace(uri, shown(uri)).strip()
    if "disk is full" in text or "No space left" in text:
        return "the disk is full. Free some space"
    if "out-of-date database schema" in text:
        return (
            f"another version of MLflow made it. If that was older, back it up and run: mlflow db upgrade {shown(uri)}"
        )
    return text.splitlines()[0][:200] if text else type(error).__name__


def files_of(run: Any) -> Any:
    """The client's own calls remember where a run's files were, even once they have moved."""
    return files_at(run.info.artifact_uri)


def files_at(location: str) -> Any:
    from mlflow.store.artifact.artifact_repository_registry import get_artifact_repository

    return get_artifact_repository(location, tracking_uri=tracking_uri())
