"""Logging records to MLflow. A run turns FINISHED only once everything is in it."""

import json
import tempfile
import time
from pathlib import Path
from typing import Any

from gbe.errors import InputError
from gbe.experiment.record import OUTPUTS, ROW_LEVEL, Record, read_summary, write_json
from gbe.experiment.store import client

KEY, SWEEP, LAUNCH = "gbe.key", "gbe.sweep", "gbe.launch"
PARENT = "mlflow.parentRunId"


def member_tag(sweep_id: str) -> str:
    """A job may belong to several sweeps. This tag's value is its position in one of them."""
    return f"gbe.member.{sweep_id}"


def search(mlflow: Any, experiments: list[str], condition: str) -> list[Any]:
    """All matching runs, newest first. Conditions hold only our own hexadecimal ids."""
    runs, token = [], None
    while experiments:
        page = mlflow.search_runs(experiments, condition, max_results=1000, page_token=token)
        runs += page
        if not (token := page.token):
            break
    return runs


def _experiment(mlflow: Any, name: str) -> str:
    if (found := mlflow.get_experiment_by_name(name)) is None:
        try:  # the tag tells the UI that these are training runs
            return mlflow.create_experiment(name, tags={"mlflow.experimentKind": "custom_model_development"})
        except Exception:  # another worker was first, on a server
            if (found := mlflow.get_experiment_by_name(name)) is None:
                raise
    if found.lifecycle_stage != "active":
        raise InputError(f"The MLflow experiment {name!r} is deleted. Restore it, or set another tracking.experiment.")
    return found.experiment_id


def _parent(mlflow: Any, experiment: str, sweep: dict[str, Any]) -> str:
    if found := search(mlflow, [experiment], f"tags.`{SWEEP}` = '{sweep['id']}'"):
        return found[-1].info.run_id
    # The plan is a tag, so that it comes into being with the run.
    tags = {SWEEP: sweep["id"]} | {f"gbe.plan.{k}": part for k, part in enumerate(_split(json.dumps(sweep["axes"])))}
    return mlflow.create_run(experiment, tags=tags, run_name=sweep["name"]).info.run_id


def _split(text: str) -> list[str]:
    return [text[start : start + 4000] for start in range(0, len(text), 4000)]


def plan_of(parent: Any) -> list[list[str]]:
    parts = sorted(
        (int(key.rpartition(".")[2]), text) for key, text in parent.data.tags.items() if key.startswith("gbe.plan.")
    )
    return json.loads("".join(text for _, text in parts))


def set_sweep_status(experiment_name: str, sweep: dict[str, Any], status: str, launch: str) -> None:
    """At the end, also mark the jobs of this launch whose worker was stopped under them."""
    with client() as mlflow:
        experiment = _experiment(mlflow, experiment_name)
        parent = _parent(mlflow, experiment, sweep)
        if status == "RUNNING":
            mlflow.set_tag(parent, "gbe.launched", str(time.time()))
            mlflow.update_run(parent, status=status)
            return
        for run in search(mlflow, [experiment], f"tags.`{LAUNCH}` = '{launch}' and attributes.status = 'RUNNING'"):
            mlflow.set_terminated(run.info.run_id, "KILLED")
        mlflow.set_terminated(parent, status)


def _finished(mlflow: Any, record: Record) -> Any:
    condition = f"tags.`{KEY}` = '{record.tags[KEY]}' and attributes.status = 'FINISHED'"
    return next(iter(search(mlflow, [_experiment(mlflow, record.experiment)], condition)), None)


def _enrol(mlflow: Any, record: Record, run_id: str) -> None:
    """Make this run the only one at its place in the sweep."""
    if record.sweep is None:
        return
    tag, place = member_tag(record.sweep["id"]), str(int(record.sweep["job"]))
    mlflow.set_tag(run_id, tag, place)
    for run in search(mlflow, [_experiment(mlflow, record.experiment)], f"tags.`{tag}` = '{place}'"):
        if run.info.run_id == run_id:
            continue
        if run.info.status == "FINISHED":  # a result of other code or data: kept, but no longer counted
            mlflow.delete_tag(run.info.run_id, tag)
            mlflow.set_tag(run.info.run_id, "gbe.superseded_by", run_id)
        else:
            if run.info.status == "RUNNING":
                mlflow.set_terminated(run.info.run_id, "KILLED")
            mlflow.delete_run(run.info.run_id)


def adopt_finished(record: Record) -> bool:
    """Whether this job has finished before; if so, that run stands for it."""
    with client() as mlflow:
        if (run := _finished(mlflow, record)) is not None:
            _enrol(mlflow, record, run.info.run_id)
        return run is not None


def _start(mlflow: Any, record: Record) -> str:
    from mlflow.entities import Param

    experiment, tags = _experiment(mlflow, record.experiment), dict(record.tags)
    if record.sweep is not None:
        tags[PARENT] = _parent(mlflow, experiment, record.sweep)
        tags[member_tag(record.sweep["id"])] = str(record.sweep["job"])
    run_id = mlflow.create_run(experiment, tags=tags, run_name=record.name).info.run_id
    mlflow.log_batch(run_id, params=[Param(key, value) for key, value in record.params.items()])
    return run_id


def start(record: Record) -> str:
    with client() as mlflow:
        return _start(mlflow, record)


def abandon(run_id: str, status: str, reason: str) -> None:
    with client() as mlflow:
        if reason:
            mlflow.set_tag(run_id, "gbe.error", reason[:4000])
        mlflow.set_terminated(run_id, status)


def publish(record: Record, folder: Path) -> bool:
    """Log a complete folder, unless it is logged already. Safe to repeat after any interruption."""
    from mlflow.entities import Metric

    with client() as mlflow:
        known = _run_or_none(mlflow, record.run_id)
        if known is not None and known.info.status == "FINISHED":
            return False
        if known is not None and known.data.metrics:  # half-logged: its steps would be logged twice
            mlflow.delete_run(record.run_id)
            known = None
        if known is None:
            record.run_id = _start(mlflow, record)
            write_json(folder / "summary.json", read_summary(folder) | {"run_id": record.run_id})
            record.write(folder)
        for name in OUTPUTS:
            if (folder / name).exists() and (record.row_data or name not in ROW_LEVEL):
                mlflow.log_artifact(record.run_id, str(folder / name))
        now = int(time.time() * 1000)
        points = [Metric(key, value, now, step) for key, series in record.metrics.items() for step, value in series]
        mlflow.log_batch(record.run_id, metrics=points)
        mlflow.set_terminated(record.run_id, "FINISHED")
        assert record.run_id is not None
        _enrol(mlflow, record, record.run_id)
    return True


def _run_or_none(mlflow: Any, run_id: str | None) -> Any:
    from mlflow.exceptions import MlflowException

    try:
        run = None if run_id is None else mlflow.get_run(run_id)
    except MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return None
    return run if run is not None and run.info.lifecycle_stage == "active" else None


def load_model(run_id: str) -> Any:
    import gbe

    with client(must_exist=True) as mlflow, tempfile.TemporaryDirectory() as scratch:
        if _run_or_none(mlflow, run_id) is None:
            raise InputError(f"The MLflow store has no run {run_id}. Check the id, and MLFLOW_TRACKING_URI.")
        if "model" not in [artifact.path for artifact in mlflow.list_artifacts(run_id)]:
            raise InputError(
                f"Run {run_id} holds no model: it did not finish, or had tracking.row_data=false. "
                "Give its output folder instead."
            )
        return gbe.load(mlflow.download_artifacts(run_id, "model", scratch))
