"""A working folder that a release filled: its runs, checkpoints and store."""

import json
import shutil
from pathlib import Path

import mlflow.pyfunc
import numpy as np
import pandas as pd
import pytest
import torch
from mlflow import MlflowClient
from packaging.version import Version

import gbe
from gbe.indicators.modules import EventModule, SelectionModule


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


@pytest.fixture
def client(project):
    made_with = json.loads(Path("outputs/single/run.json").read_text())["tags"]["version.mlflow"]
    if Version(mlflow.__version__) < Version(made_with):
        pytest.skip("an older MLflow cannot open a newer one's store")
    from mlflow.store.db import utils

    utils._upgrade_db(utils.create_sqlalchemy_engine(uri := f"sqlite:///{project}/mlflow.db"))  # mlflow db upgrade
    return MlflowClient(uri)


def test_checkpoints_load(project):
    model = gbe.load("outputs/single")
    for name, kind in (("event", EventModule), ("selection", SelectionModule)):
        module = kind.load_from_checkpoint(f"outputs/single/checkpoints/{name}.ckpt", weights_only=True)
        fitted = getattr(model.indicator_, f"{name}_")
        rows = model.rows_.without_selection_only() if name == "event" else model.rows_
        np.testing.assert_allclose(module(torch.tensor(fitted.inputs.matrix(rows))).detach(), fitted.index(rows))


@pytest.mark.parametrize("name", ["single", "grouped"])
def test_a_tracked_run_predicts_its_own_curves(gbe_cli, project, client, monkeypatch, name):
    curves, run_id = (
        pd.read_csv(f"outputs/{name}/curves.csv").query("time == 0.5"),
        summary(f"outputs/{name}")["run_id"],
    )
    curves.to_csv("profiles.csv")
    for source in (f"outputs/{name}", run_id):
        gbe_cli("predict", source, "profiles.csv", "--times", "0.5", "-o", "predicted.csv", "--overwrite")
        np.testing.assert_allclose(pd.read_csv("predicted.csv").survival, curves.survival)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", client.tracking_uri)
    logged = mlflow.pyfunc.load_model(f"{client.get_run(run_id).info.artifact_uri}/model")
    np.testing.assert_allclose(logged.predict(curves)[0.5], curves.survival)


def test_the_sweep_gives_the_same_report(gbe_cli, project, client):
    assert "4 of 4 jobs" in gbe_cli("report", "frozen", "-o", "again").out
    for name in ("replicates.csv", "mise.csv", "paired.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(f"again/{name}"), pd.read_csv(f"outputs/report/{name}"))
    assert Path("again/mise.tex").read_text() == Path("outputs/report/mise.tex").read_text()
    Path("again/rho.csv").write_text("the user's own")
    Path("outputs/report/tracing.png").touch()  # as a report of another sweep left it
    for folder in ("again", "outputs/report"):
        gbe_cli("report", "frozen", "-o", folder)
    assert Path("again/rho.csv").exists() and not Path("outputs/report/tracing.png").exists()


def test_logging_it_adds_what_was_missed_and_not_what_was_deleted(gbe_cli, project, client, frozen):
    deleted, purged = (summary(f"outputs/{name}")["run_id"] for name in ("single", "grouped"))
    client.delete_run(deleted)
    client._tracking_client.store._hard_delete_run(purged)  # with the next line, what `mlflow gc` does
    shutil.rmtree(f"mlruns/1/{purged}/artifacts")
    before = {path: json.loads(path.read_text()) for path in Path("outputs").rglob("run.json")}
    said = gbe_cli("log", "outputs").out
    for path, record in before.items():  # the release that wrote it must still read it
        assert json.loads(path.read_text()) | {"run_id": 0, "logged": 0} == record | {"run_id": 0, "logged": 0}
    kept = len(
        frozen("commands")
    )  # less the sweep's entry, the new run and the two deleted; plus the sweep's four jobs
    assert f"Logged 1 run(s); {kept} were in MLflow already" in said and "Left out 2" in said
    files = project / "mlruns/1" / summary("outputs/subjects")["run_id"] / "artifacts"
    assert {path.name for path in files.iterdir()} == {"summary.json", "config.yaml"}
    assert summary(files)["profiles"] == []


def fields(folder):
    """Every file, column, key, metric, param and tag of a run."""
    found = {str(path.relative_to(folder)) for path in folder.rglob("*")}
    for path in folder.glob("*.csv"):
        found |= {f"{path.name}: {column}" for column in pd.read_csv(path)}
    if (folder / "run.json").exists():
        record, facts = json.loads((folder / "run.json").read_text()), summary(folder)
        parts = {"run": record, "summary": facts, "seconds": facts["seconds"], **facts.get("groups", {})}
        parts |= {name: record[name] for name in ("metrics", "params", "tags")}
        found |= {f"{part}: {key}" for part, keys in parts.items() for key in keys}
    return found


def test_its_commands_still_write_every_field(gbe_cli, project, frozen, monkeypatch):
    (anew := project.parent / "anew").mkdir()
    monkeypatch.chdir(anew)
    shutil.copy(project / "registry.csv", anew)
    commands = frozen("commands")
    gbe_cli("train", *commands.pop("sweep"))
    gbe_cli("report", "-o", "outputs/report")
    for name, overrides in commands.items():
        gbe_cli("train", *overrides, f"output_dir=outputs/{name}")
    for name in (*commands, "report"):
        assert fields(project / "outputs" / name) <= fields(anew / "outputs" / name)
    for old in project.glob("outputs/frozen-*/*"):
        (new,) = anew.glob(f"outputs/{old.parent.name}/{old.name[:-8]}*")
        assert fields(old) <= fields(new)
