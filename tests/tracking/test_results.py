"""What MLflow holds of a result: its numbers, its input, its model and its losses."""

import hashlib
import json
import sys
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest

import gbe
from gbe.tracking import live

STUDY = """defaults: [config, override /data: file, _self_]
data: {path: registry.csv, time: years, event: status, causes: [cancer, other], censored_values: [alive],
       unknown_values: [unknown], covariates: [arm, age]}
copula: {unknown_share: 0.5}
predict: {standardize: arm, times: [0.3, 5], tipping_map: false}
display: {title: Deaths by arm}
sensitivity: false
"""
PROFILES = pd.DataFrame({"arm": pd.Categorical(["control", "new/drug: α"]), "age": [60, 70]})


@pytest.fixture
def study(gbe_cli):
    gbe.simulated_registry(500).replace({"arm": {"treated": "new/drug: α"}}).to_csv("registry.csv", index=False)
    Path("study.yaml").write_text(STUDY)
    return lambda *overrides: gbe_cli("train", "study.yaml", "network=linear", "output_dir=out", *overrides)


def limits(run, key):
    return [run.data.metrics[key + suffix] for suffix in ("", "_lower", "_upper")]


def test_a_real_cohorts_run_holds_its_results_its_input_and_its_model(study, gbe_cli, store, tmp_path, monkeypatch):
    study()
    client, (run,) = store()
    adjusted = pd.read_csv("out/standardized.csv").query("cause == 'cancer' and at == 5 and value != 'control'")
    for kind in ("risk", "difference", "ratio"):
        expected = adjusted.query("statistic == @kind")[["estimate", "lower", "upper"]].iloc[0]
        assert limits(run, f"{kind}/cancer_arm_new_drug_α_at_5") == pytest.approx(list(expected))
    ratio = pd.read_csv("out/hazard_ratios.csv").query("cause == 'other' and covariate == 'age'").iloc[0]
    assert limits(run, "hazard_ratio/other_age") == pytest.approx(list(ratio[["hazard_ratio", "lower", "upper"]]))
    assert "risk/cancer_at_5" in run.data.metrics and run.info.run_name == "Deaths by arm"

    rho = json.loads(Path("out/summary.json").read_text(encoding="utf-8"))["rho"]
    assert float(run.data.params["copula.rho"]) == float(run.data.params["rho"]) == pytest.approx(rho, abs=1e-6) != 0
    (used,) = run.inputs.dataset_inputs
    assert used.dataset.name == "registry.csv"
    assert used.dataset.digest == hashlib.sha256(Path("registry.csv").read_bytes()).hexdigest()[:16]

    expected = gbe.load("out").predict(PROFILES, [2])
    (logged,) = client.search_logged_models([run.info.experiment_id])
    assert (logged.source_run_id, logged.status.value) == (run.info.run_id, "READY")
    client.create_registered_model("deaths")
    client.create_model_version("deaths", logged.model_uri, model_id=logged.model_id)
    client.create_model_version("deaths", f"runs:/{run.info.run_id}/model")
    client.set_registered_model_alias("deaths", "champion", "1")
    registered = [f"models:/deaths{which}" for which in ("/1", "/2", "/latest", "@champion")]
    for address in (f"runs:/{run.info.run_id}/model", logged.model_uri, *registered):
        np.testing.assert_array_equal(gbe.load(address).predict(PROFILES, [2]), expected)
    for address in (
        "models:/deaths/3",
        "models:/none@x",
        "models:/deaths@x",
        "models:/m-" + "0" * 32,
        "models:/deaths",
    ):
        with pytest.raises(gbe.InputError, match=r"has no model|not the address"):
            gbe.load(address)

    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/mlflow.db")
    served = mlflow.pyfunc.load_model(logged.model_uri)
    assert served.metadata.signature.inputs.input_names() == ["arm", "age"]
    np.testing.assert_array_equal(served.predict(PROFILES, params={"times": [2.0]}), expected)
    PROFILES.to_csv("profiles.csv", index=False)
    assert "incidence" in gbe_cli("predict", "models:/deaths/1", "profiles.csv", "--times", "2").out


def test_min_count_holds_for_metrics_and_keeps_the_model_out(study, store):
    study("display.min_count=20")
    client, (run,) = store()
    shown = pd.read_csv("out/standardized.csv").query(
        "cause == 'cancer' and statistic == 'risk' and value == 'control'"
    )
    assert shown["estimate"].isna().tolist() == [True, False]
    assert "risk/cancer_arm_control_at_0.3" not in run.data.metrics
    assert run.data.metrics["risk/cancer_arm_control_at_5"] == shown["estimate"].iloc[1]
    (used,) = run.inputs.dataset_inputs
    assert not client.search_logged_models([run.info.experiment_id]) and not used.dataset.profile
    assert not list(Path("mlruns").rglob("*.gbe"))


def test_losses_reach_mlflow_while_a_network_is_trained(gbe_cli, store, monkeypatch):
    monkeypatch.setattr(live, "_PAUSE", 0.0)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("own_peek.py").write_text(
        "import mlflow, os, pytorch_lightning as pl\n"
        "SEEN = []\n"
        "class Peek(pl.Callback):\n"
        "    def on_train_end(self, trainer, module):\n"
        "        client = mlflow.MlflowClient(f'sqlite:///{os.getcwd()}/mlflow.db')\n"
        "        SEEN.extend(client.search_runs([client.get_experiment_by_name('gbe').experiment_id]))\n"
    )
    trainer = ["optimizer=adam", "max_epochs=4", "validation_share=0.2"]
    scheduler = "trainer.scheduler={_target_:torch.optim.lr_scheduler.StepLR,_partial_:true,step_size:2}"
    callbacks = (
        "trainer.callbacks=[{_target_:own_peek.Peek},{_target_:pytorch_lightning.callbacks.LearningRateMonitor}]"
    )
    job = ["data.n=150", "network=linear", "replicates=2", *(f"trainer.{each}" for each in trainer)]
    gbe_cli("train", *job, scheduler, callbacks)
    early = __import__("own_peek").SEEN[0]
    assert early.info.status == "RUNNING" and "training/selection/val_loss" in early.data.metrics
    client, (run,) = store()

    def history(key):
        return {point.step: point.value for point in client.get_metric_history(run.info.run_id, key)}

    assert run.info.run_id == early.info.run_id and list(history("val_loss_event")) == [0, 1, 2, 3]
    assert history("training/event/val_loss") == pytest.approx(history("val_loss_event"))
    assert history("training/event/train_loss") == pytest.approx(history("loss_event"))
    assert history("training/event/lr-Adam")[3] == pytest.approx(1e-4)
    assert not [key for key in run.data.metrics if key.startswith("training/event_2")]
