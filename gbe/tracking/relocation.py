"""Following a project that was moved or copied.

MLflow keeps the absolute path of each experiment's and each run's files, and has no call to change
them. Left alone, a new run would write its rows to where the project used to be. Only MLflow's default
places, ``FOLDER/mlruns/EXPERIMENT_ID``, are touched.
"""

import sqlite3
from collections import defaultdict
from contextlib import closing
from pathlib import Path

_FILES = "mlruns"
_PATH_COLUMNS = (
    ("runs", "artifact_uri"),
    ("logged_models", "artifact_location"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)


def local_path(location: str | None) -> Path | None:
    from mlflow.utils.file_utils import local_file_uri_to_path

    if not location or not (location.startswith("file:") or Path(location).is_absolute()):
        return None
    return Path(local_file_uri_to_path(location))


def _location(path: Path) -> str:
    """MLflow reads a plain path as a URI too, so one with such marks must be escaped."""
    return path.as_uri() if path.drive or set("%#?") & set(str(path)) else str(path)


def relocate(database: Path, store: Path) -> None:
    """Point ``database``, which is the file ``store`` or a copy of it, at where its files now are."""
    with closing(sqlite3.connect(database)) as connection, connection:
        columns = {
            (table, row[1])
            for table in {"experiments", *dict(_PATH_COLUMNS)}
            for row in connection.execute(f"PRAGMA table_info({table})")
        }
        if ("experiments", "artifact_location") not in columns:
            return
        by_home = defaultdict(list)
        for number, location in connection.execute("SELECT experiment_id, artifact_location FROM experiments"):
            if (path := local_path(location)) is not None and path.parts[-2:] == (_FILES, str(number)):
                by_home[path.parents[1]].append(number)
        for old, experiments in by_home.items():
            if (new := _present_home(connection, old, experiments, store)) != old:
                for number in experiments:
                    change = "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?"
                    connection.execute(change, (_location(new / _FILES / str(number)), number))
                for place in columns.intersection(_PATH_COLUMNS):
                    _follow(connection, place, old, new, copied=(old / store.name).exists())


def _present_home(connection: sqlite3.Connection, old: Path, experiments: list[int], store: Path) -> Path:
    """The folder that holds these experiments' files: the store's, the working folder, or still the old one."""

    def holds_a_run(home: Path) -> bool:
        for number in experiments:
            if (folder := home / _FILES / str(number)).is_dir():
                runs = connection.execute("SELECT run_uuid FROM runs WHERE experiment_id = ?", (number,)).fetchall()
                if any((folder / run_id).is_dir() for (run_id,) in runs):
                    return True
        return False

    for home in (store.parent, Path.cwd()):
        if home == old or holds_a_run(home):
            return home
    # No files came along. A folder that is gone, or that has its own store, must not get this one's.
    return store.parent if not old.exists() or (old / store.name).exists() else old


def _follow(connection: sqlite3.Connection, place: tuple[str, str], old: Path, new: Path, copied: bool) -> None:
    table, column = place
    for row, location in connection.execute(f"SELECT rowid, {column} FROM {table}").fetchall():
        path = local_path(location)
        if path is not None and path.is_relative_to(old / _FILES):
            target = new / path.relative_to(old)
            left_behind = path.exists() and not target.exists() and not copied
            if not left_behind:
                connection.execute(f"UPDATE {table} SET {column} = ? WHERE rowid = ?", (_location(target), row))
