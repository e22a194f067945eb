"""Logging records to MLflow. A run turns FINISHED only once everything is in it."""

import re
import shlex
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import Enum
from pathlib import Path
from typing import Any

from gbe.errors import InputError, NotLogged, StoreError
from gbe.tracking import sweeps
from gbe.tracking.folder import SHAREABLE, SUMMARY, read_summary, write_json
from gbe.tracking.live import LIVE
from gbe.tracking.models import log_model
from gbe.tracking.queries import deleted_by_user, discard, experiment_named, models_of_run, or_none
from gbe.tracking.record import Record
from gbe.tracking.relocation import local_path
from gbe.tracking.store import client, files_of, shown, tracking_uri

_MAY_QUOTE_ROWS = ("report.html", "summaries.csv", "contrasts.csv", "overall_summaries.csv")


class Published(Enum):
    NOW = "logged"
    BEFORE = "in MLflow already"
    DELETED = "deleted from MLflow"


def _start(mlflow: Any, record: Record) -> str:
    from mlflow.entities import Param

    experiment, tags = experiment_named(mlflow, record.experiment), dict(record.tags)
    if record.sweep is not None:
        tags |= sweeps.membership_tags(mlflow, experiment, record.sweep)
    run_id = mlflow.create_run(experiment, tags=tags, run_name=record.name).info.run_id
    mlflow.log_batch(run_id, params=[Param(key, value) for key, value in _with_valid_names(record.params).items()])
    return run_id


def _with_valid_names(params: dict[str, str]) -> dict[str, str]:
    """A key of the user's own may hold anything, and MLflow allows few characters. config.yaml has it as it is."""
    found: dict[str, str] = {}
    for key, value in params.items():
        name = re.sub(r"[^\w.\- ]|^\.+", "_", key)[:240] or "_"
        found[f"{name}_{len(found)}" if name in found or (name != key and name in params) else name] = value
    return found


def start(record: Record) -> str:
    with client() as mlflow:
        return _start(mlflow, record)


def abandon(run_id: str, status: str, reason: str) -> None:
    with client() as mlflow:
        if reason:
            mlflow.set_tag(run_id, "gbe.error", reason[:4000])
        mlflow.set_terminated(run_id, status)


@contextmanager
def _safe_on_disk(folder: Path) -> Iterator[None]:
    try:
        yield
    except (StoreError, InputError) as error:
        command = shlex.join(["gbe", "log", str(folder)])
        raise NotLogged(
            f"{str(error).rstrip('.')}. The results are safe on disk. Log them later with: {command}"
        ) from error


def publish(record: Record, folder: Path, even_if_deleted: bool = True) -> Published:
    """Log a complete folder, unless it is logged already. Safe to repeat after any interruption."""
    with _safe_on_disk(folder), client() as mlflow:
        store = _store_identity(mlflow)
        run = or_none(mlflow.get_run, record.logged.get(store, record.run_id))
        deleted = (store in record.logged or _was_purged(mlflow, record)) if run is None else deleted_by_user(run)
        if deleted and not even_if_deleted:
            return Published.DELETED
        if run is not None and run.info.lifecycle_stage != "active":
            run = None
        if run is not None and run.info.status == "FINISHED":
            if store not in record.logged:
                with suppress(OSError):  # the folder may be read-only
                    _note_run(record, folder, store, run.info.run_id)
            return Published.BEFORE
        if run is not None and _is_half_logged(run):
            discard(mlflow, run)
            run = None
        run = run or mlflow.get_run(_start(mlflow, record))
        _note_run(record, folder, store, run.info.run_id)
        _upload(mlflow, record, folder, run)
    return Published.NOW


def _is_half_logged(run: Any) -> bool:
    """Its steps, or its model, would then be logged twice."""
    return bool(models_of_run(run)) or any(not key.startswith(LIVE) for key in run.data.metrics)


def _store_identity(mlflow: Any) -> str:
    """When the store was made, which a move or a new address leaves alone."""
    first = or_none(mlflow.get_experiment, "0")
    return str(getattr(first, "creation_time", None) or shown(tracking_uri()))


def _was_purged(mlflow: Any, record: Record) -> bool:
    """A record of format 1 does not name its store, but ``mlflow gc`` leaves a run's emptied folder behind."""
    experiment = mlflow.get_experiment_by_name(record.experiment)
    files = local_path(experiment and experiment.artifact_location)
    if files is None or record.run_id is None:
        return False
    return (files / record.run_id).is_dir() and not any((files / record.run_id).iterdir())


def _note_run(record: Record, folder: Path, store: str, run_id: str) -> None:
    if run_id != record.run_id:
        write_json(folder / SUMMARY, read_summary(folder) | {"run_id": run_id})
    record.run_id = record.logged[store] = run_id
    record.note_run(folder)


def _upload(mlflow: Any, record: Record, folder: Path, run: Any) -> None:
    from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param, RunTag

    files, summary, names = files_of(run), read_summary(folder), record.artifacts()
    if not record.row_data:
        if SHAREABLE not in summary:  # an earlier version did not keep patients' values apart
            names = [name for name in names if name not in _MAY_QUOTE_ROWS]
        summary |= summary.pop(SHAREABLE, {"notes": [], "warnings": [], "codes": {}})
    if record.hides_profiles:
        summary |= {"profiles": [], "warnings": []}
    with tempfile.TemporaryDirectory() as scratch:
        write_json(Path(scratch, SUMMARY), summary)
        for name in names:
            path = Path(scratch if name == SUMMARY else folder, name)
            if path.is_dir():
                files.log_artifacts(str(path), name)
            elif path.exists():
                files.log_artifact(str(path))
    if "model" in names and (folder / "model").is_dir():
        log_model(mlflow, run, record, folder / "model")
    if record.dataset is not None:
        used_for = [InputTag("mlflow.data.context", "training")]
        mlflow.log_inputs(run.info.run_id, [DatasetInput(Dataset(**record.dataset), used_for)])
    now = int(time.time() * 1000)
    points = [Metric(key, value, now, step) for key, series in record.metrics.items() for step, value in series]
    # Some, such as the ρ in use, were not known when the run started.
    params = [Param(*pair) for pair in _with_valid_names(record.params).items() if pair[0] not in run.data.params]
    tags = [RunTag(*pair) for pair in record.tags.items() if pair[0] not in run.data.tags]
    mlflow.log_batch(run.info.run_id, metrics=points, params=params, tags=tags)
    mlflow.set_terminated(run.info.run_id, "FINISHED")
    sweeps.enrol(mlflow, record, run.info.run_id)
