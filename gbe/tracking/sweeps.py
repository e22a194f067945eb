"""A sweep in MLflow: a parent run that holds its plan, and one run at each place in that plan."""

import json
import shlex
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gbe.tracking.queries import all_experiments, discard, experiment_named, search
from gbe.tracking.record import Record
from gbe.tracking.store import client, files_of

KEY, SWEEP, LAUNCH = "gbe.key", "gbe.sweep", "gbe.launch"
PARENT = "mlflow.parentRunId"
# The metrics that have a step for each replicate, by their columns in replicates.csv.
BY_REPLICATE = {
    "mise": "mise",
    "val_nll": "val_nll_replicate",
    "rho": "rho_replicate",
    "rho_lower": "rho_lower",
    "rho_upper": "rho_upper",
    "n_traced": "n_traced_replicate",
}
FAILED = "failed_replicates"
_SEARCHED = "gbe.searched"  # the keys that a tuning sweeper chooses, trial by trial
_TAG_LENGTH = 4000  # under the limit of every MLflow store


def member_tag(sweep_id: str) -> str:
    """A job may belong to several sweeps. This tag's value is its position in one of them."""
    return f"gbe.member.{sweep_id}"


def _parent(mlflow: Any, experiment: str, sweep: dict[str, Any]) -> str:
    if found := search(mlflow, [experiment], f"tags.`{SWEEP}` = '{sweep['id']}'"):
        return found[-1].info.run_id
    # The plan is a tag, so that it comes into being with the run.
    plan = json.dumps(sweep["axes"])
    parts = [plan[start : start + _TAG_LENGTH] for start in range(0, len(plan), _TAG_LENGTH)]
    tags = {SWEEP: sweep["id"]} | {f"gbe.plan.{k}": part for k, part in enumerate(parts)}
    if searched := sweep.get("searched"):
        tags[_SEARCHED] = json.dumps(searched)
    return mlflow.create_run(experiment, tags=tags, run_name=sweep["name"]).info.run_id


def plan_of(parent: Any) -> list[list[str]]:
    parts = sorted(
        (int(key.rpartition(".")[2]), text) for key, text in parent.data.tags.items() if key.startswith("gbe.plan.")
    )
    return json.loads("".join(text for _, text in parts))


def membership_tags(mlflow: Any, experiment: str, sweep: dict[str, Any]) -> dict[str, str]:
    return {PARENT: _parent(mlflow, experiment, sweep), member_tag(sweep["id"]): str(sweep["job"])}


def set_sweep_status(experiment_name: str, sweep: dict[str, Any], status: str, launch: str) -> None:
    """At the end, also mark the jobs of this launch whose worker was stopped under them."""
    with client() as mlflow:
        experiment = experiment_named(mlflow, experiment_name)
        parent = _parent(mlflow, experiment, sweep)
        if status == "RUNNING":
            mlflow.set_tag(parent, "gbe.launched", str(time.time()))
            mlflow.update_run(parent, status=status)
            return
        for run in search(mlflow, [experiment], f"tags.`{LAUNCH}` = '{launch}' and attributes.status = 'RUNNING'"):
            mlflow.set_terminated(run.info.run_id, "KILLED")
        mlflow.set_terminated(parent, status)


def enrol(mlflow: Any, record: Record, run_id: str) -> None:
    """Make this run the only one at its place in the sweep."""
    if record.sweep is None:
        return
    tag, place = member_tag(record.sweep["id"]), str(int(record.sweep["job"]))
    mlflow.set_tag(run_id, tag, place)
    for run in search(mlflow, [experiment_named(mlflow, record.experiment)], f"tags.`{tag}` = '{place}'"):
        if run.info.run_id == run_id:
            continue
        if run.info.status == "FINISHED":  # a result of other code or data: kept, but no longer counted
            mlflow.delete_tag(run.info.run_id, tag)
            mlflow.set_tag(run.info.run_id, "gbe.superseded_by", run_id)
        else:
            discard(mlflow, run)


def adopt_finished(record: Record) -> dict[str, float] | None:
    """If this job has finished before, that run stands for it, and its metrics are returned."""
    with client() as mlflow:
        condition = f"tags.`{KEY}` = '{record.tags[KEY]}' and attributes.status = 'FINISHED'"
        if found := search(mlflow, [experiment_named(mlflow, record.experiment)], condition):
            enrol(mlflow, record, found[0].info.run_id)
        return found[0].data.metrics if found else None


def log_best_trial(experiment: str, sweep: dict[str, Any], metric: str, value: float, overrides: list[str]) -> None:
    with client() as mlflow:
        parent = _parent(mlflow, experiment_named(mlflow, experiment), sweep)
        mlflow.log_metric(parent, f"best_{metric}", value)
        mlflow.set_tag(parent, "gbe.best", shlex.join(overrides)[:_TAG_LENGTH])


def log_report(run_id: str, folder: Path) -> None:
    """In place of any earlier one. It writes only files, and so opens the store as a reader."""
    with client(reading=True) as mlflow:
        files = files_of(mlflow.get_run(run_id))
        if "report" in [artifact.path for artifact in files.list_artifacts()]:
            files.delete_artifacts("report")
        files.log_artifacts(str(folder), "report")


@dataclass(frozen=True)
class LoggedSweep:
    id: str
    run_id: str
    name: str
    axes: list[list[str]]
    searched: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class LoggedJob:
    run_id: str
    status: str
    params: dict[str, str]
    series: dict[str, dict[int, float]]  # those of BY_REPLICATE that it has; none unless it finished
    files: dict[str, bytes] = field(default_factory=dict)  # its tables of replicates; an older run has none here


def logged_sweeps() -> list[LoggedSweep]:
    """The one launched last comes first."""
    with client(reading=True) as mlflow:
        parents = search(mlflow, all_experiments(mlflow), f"tags.`{SWEEP}` != ''")
    parents.sort(key=lambda run: -float(run.data.tags.get("gbe.launched", run.info.start_time / 1000)))
    return [_logged_sweep(run) for run in parents]


def _logged_sweep(run: Any) -> LoggedSweep:
    searched = json.loads(run.data.tags.get(_SEARCHED, "[]"))
    return LoggedSweep(run.data.tags[SWEEP], run.info.run_id, run.info.run_name, plan_of(run), searched)


def logged_jobs(sweep: LoggedSweep) -> dict[int, LoggedJob]:
    """By their place in the plan. A finished run comes before any other at its place."""
    tag = member_tag(sweep.id)
    jobs: dict[int, LoggedJob] = {}
    with client(reading=True) as mlflow:
        for run in search(mlflow, all_experiments(mlflow), f"tags.`{tag}` != ''"):
            place, info = int(run.data.tags[tag]), run.info
            if place not in jobs or jobs[place].status != "FINISHED":
                logged = run.data.metrics if info.status == "FINISHED" else {}
                series = {
                    name: {point.step: point.value for point in mlflow.get_metric_history(info.run_id, key)}
                    for name, key in BY_REPLICATE.items()
                    if key in logged
                }
                files = _tables_of(run) if FAILED in logged else {}
                jobs[place] = LoggedJob(info.run_id, info.status, run.data.params, series, files)
    return jobs


def _tables_of(run: Any) -> dict[str, bytes]:
    files = files_of(run)
    logged = {artifact.path for artifact in files.list_artifacts()}
    with tempfile.TemporaryDirectory() as scratch:
        names = logged & {"replicates.csv", "estimates.csv"}
        return {name: Path(files.download_artifacts(name, scratch)).read_bytes() for name in names}
