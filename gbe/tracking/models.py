"""Models in MLflow: logging one, and opening one by its address."""

import json
import re
import shutil
import tempfile
from pathlib import Path
from typing import Any

import yaml

from gbe.errors import InputError
from gbe.tracking import sweeps
from gbe.tracking.queries import or_none
from gbe.tracking.record import NO_MODEL, Record
from gbe.tracking.store import client, files_at, files_of, shown

_ADDRESSES = "runs:/RUN_ID, models:/MODEL_ID, models:/NAME/VERSION or models:/NAME@ALIAS"


def log_model(mlflow: Any, run: Any, record: Record, folder: Path) -> None:
    """Named after its estimator. Under the name "model", it would hide the run's own copy, which takes any table."""
    from mlflow.entities import LoggedModelOutput

    estimator, run_id = record.params.get("estimator", "gbe"), run.info.run_id
    name = "gbe_" + re.sub(r"[^A-Za-z0-9_]+", "_", estimator)[:100]
    params = {key: record.params[key] for key in ("estimator", "rho") if key in record.params}
    model = mlflow.create_logged_model(run.info.experiment_id, name, run_id, params=params)
    mlflow.log_outputs(run_id, [LoggedModelOutput(model.model_id, 0)])
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(shutil.copytree(folder, Path(scratch, "model")))
        description = yaml.safe_load((copy / "MLmodel").read_text(encoding="utf-8"))
        description |= {"model_id": model.model_id, "run_id": run_id}
        description["signature"] |= _signature(record.model_inputs)
        (copy / "MLmodel").write_text(yaml.safe_dump(description), encoding="utf-8")
        files_at(model.artifact_location).log_artifacts(str(copy))
    mlflow.finalize_logged_model(model.model_id, "READY")


def _signature(columns: list[str]) -> dict[str, str]:
    """The model checks values itself. MLflow would refuse a whole number for a double, and a category for text."""
    inputs = [{"type": "any", "name": name, "required": True} for name in columns]
    outputs = [{"type": "tensor", "tensor-spec": {"dtype": "float64", "shape": [-1, -1]}}]
    return {"outputs": json.dumps(outputs)} | ({"inputs": json.dumps(inputs)} if columns else {})


def load_address(address: str) -> Any:
    from gbe.models.loading import load

    with client(reading=True) as mlflow, tempfile.TemporaryDirectory() as scratch:
        return load(_download(mlflow, address, scratch))


def _download(mlflow: Any, address: str, scratch: str) -> str:
    if found := re.fullmatch(r"runs:/+([^/]+)(/.*)?", address):  # a run holds one model, by whichever path
        return _from_run(mlflow, found[1], scratch)
    if found := re.fullmatch(r"models:/+(m-[0-9a-f]{32})/?", address):
        if (model := or_none(mlflow.get_logged_model, found[1])) is None:
            raise InputError(f"The MLflow store has no model {found[1]}. Check the id, and MLFLOW_TRACKING_URI.")
        address = model.artifact_location
    elif found := re.fullmatch(r"models:/+([^/@]+)([/@])([^/@]+)/?", address):
        return _download(mlflow, _registered(mlflow, *found.groups()), scratch)
    elif address.startswith(("runs:", "models:")):
        raise InputError(f"{address} is not the address of a model. Give {_ADDRESSES}.")
    return files_at(address).download_artifacts("", scratch)


def _registered(mlflow: Any, name: str, mark: str, which: str) -> str:
    """Where a version of a registered model came from."""
    from mlflow.exceptions import MlflowException

    try:
        if mark == "@":
            return mlflow.get_model_version_by_alias(name, which).source
        if which.isdigit():
            return mlflow.get_model_version(name, which).source
        latest = mlflow.get_registered_model(name).latest_versions  # of each stage
        versions = [each for each in latest if which.lower() in ("latest", each.current_stage.lower())]
        return max(versions, key=lambda each: int(each.version)).source
    except (MlflowException, ValueError) as error:
        if getattr(error, "error_code", "") == "INTERNAL_ERROR":  # the store failed, and may well hold it
            raise
        raise InputError(
            f"The MLflow registry has no model {name}{mark}{which}. Check its Models page, and MLFLOW_TRACKING_URI."
        ) from None


def _from_run(mlflow: Any, run_id: str, scratch: str) -> str:
    if (run := or_none(mlflow.get_run, run_id)) is None:
        raise InputError(f"The MLflow store has no run {run_id}. Check the id, and MLFLOW_TRACKING_URI.")
    if run.info.lifecycle_stage != "active":
        raise InputError(f"Run {run_id} is deleted. Restore it in MLflow, or give its output folder instead.")
    files = files_of(run)
    if "model" not in [artifact.path for artifact in files.list_artifacts()]:
        raise InputError(f"Run {run_id} holds no model: {_why_no_model(run)}. Give a run's output folder instead.")
    return files.download_artifacts("model", scratch)


def _why_no_model(run: Any) -> str:
    if sweeps.SWEEP in run.data.tags:
        return "it is a sweep, whose jobs have the models"
    if run.data.params.get("tracking.row_data") == "false":
        return "it had tracking.row_data=false"
    if run.data.params.get("display.min_count", "null") != "null":
        return "it had a display.min_count"
    if NO_MODEL in run.data.tags:
        return run.data.tags[NO_MODEL]
    if run.info.status != "FINISHED":
        return f"it did not finish, and is {run.info.status}"
    return f"its files are no longer at {shown(run.info.artifact_uri)}"
