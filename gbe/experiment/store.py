"""Opening the MLflow store, safely beside other processes."""

import logging
import os
import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from filelock import FileLock

from gbe.errors import InputError, StoreError

_SQLITE = "sqlite:///"


def tracking_uri() -> str:
    uri = os.environ.get("MLFLOW_TRACKING_URI") or f"{_SQLITE}mlflow.db"
    return f"{_SQLITE}{Path(uri.removeprefix(_SQLITE)).absolute()}" if uri.startswith(_SQLITE) else uri


def is_local(uri: str) -> bool:
    return uri.startswith(_SQLITE)


def shown(uri: str) -> str:
    """Without any password."""
    parts = urlsplit(uri)
    return uri if is_local(uri) else f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{parts.path}"


@cache
def _lock(path: str) -> FileLock:
    return FileLock(f"{path}.lock")


def _create(path: Path) -> None:
    """Built aside and renamed, so that a kill during the first migration leaves no half-made store."""
    from mlflow.store.db.utils import _initialize_tables, create_sqlalchemy_engine

    scratch = path.with_name(f"{path.name}.{uuid.uuid4().hex}")
    engine = create_sqlalchemy_engine(f"{_SQLITE}{scratch}")
    try:
        _initialize_tables(engine)
        engine.dispose()
        scratch.replace(path)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def client(must_exist: bool = False) -> Iterator[Any]:
    """An ``MlflowClient``. A SQLite store is locked meanwhile: it breaks if several create it at once."""
    uri = tracking_uri()
    path = Path(uri.removeprefix(_SQLITE).partition("?")[0])
    if must_exist and is_local(uri) and not path.exists():
        raise InputError(f"There is no MLflow store at {path}. Work in the runs' folder, or set MLFLOW_TRACKING_URI.")
    from mlflow import MlflowClient

    lock: AbstractContextManager[Any] = _lock(str(path)) if is_local(uri) else nullcontext()
    loggers = [logging.getLogger(name) for name in ("mlflow", "alembic", "urllib3")]
    levels = [logger.level for logger in loggers]
    os.environ["MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT"] = "true"
    os.environ["MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR"] = "false"
    try:
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        with lock:
            if is_local(uri) and not path.exists():
                _create(path)
            yield MlflowClient(uri)
    except InputError:
        raise
    except Exception as error:  # from MLflow, SQLAlchemy, the network or the disk
        reason = str(error).replace(uri, shown(uri)).strip().splitlines()[:1] or [type(error).__name__]
        raise StoreError(f"MLflow at {shown(uri)} failed: {reason[0][:200]}") from error
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
