"""A job's objective, Hydra's Optuna sweeper, and the held-out likelihood."""

import json
import os
from pathlib import Path

import pytest
import yaml
from hydra.experimental.callback import Callback

import gbe

OPTUNA = ["-m", "hydra/sweeper=optuna", "hydra.sweeper.n_jobs=1", "hydra.sweeper.sampler.seed=1"]
QUIET = ["report=false", "intervals=false", "sensitivity=false"]
REAL = ["data=gbsg2", "estimator=impute", *QUIET]


class Spy(Callback):
    def on_job_end(self, config, job_return, **kwargs):
        with Path("returned.txt").open("a") as stream:
            stream.write(f"{job_return.return_value}\n")


@pytest.fixture
def returned(monkeypatch):
    monkeypatch.setattr(os, "Spy", Spy, raising=False)
    return lambda: [float(line) for line in Path("returned.txt").read_text().split()]


SPY = "+hydra.callbacks.spy._target_=os.Spy"


def test_a_job_returns_its_objective_also_when_it_is_skipped(gbe_cli, store, returned):
    sweep = ["train", "-m", "estimator=complete_case", "data.n=150", "replicates=3", "report=false", SPY]
    gbe_cli(*sweep)
    assert "skipped" in gbe_cli(*sweep).out and "skipped" in gbe_cli(*sweep, "objective=mise_q75").out
    metrics = store()[1][0].data.metrics
    assert returned() == [metrics["mise_median"]] * 2 + [metrics["mise_q75"]]
    assert "objective=nope is no metric" in gbe_cli(*sweep[:-1], "objective=nope", status=1).err


def test_optuna_tunes_under_one_parent_and_outlives_a_failed_trial(gbe_cli, store, returned):
    search = [*OPTUNA, "hydra.sweeper.n_trials=5", "estimator=complete_case", "data.n=150", "replicates=2", SPY]
    search += ["smoothing.bandwidth=interval(-0.3,0.9)"]
    out = gbe_cli("train", *search, status=1).out
    client, runs = store()
    done = [run for run in runs if run.info.status == "FINISHED"]
    (parent,) = {run.data.tags["mlflow.parentRunId"] for run in runs}
    assert 2 <= len(done) < len(runs) == 5
    assert sorted(returned()) == sorted(run.data.metrics.get("mise_median", float("inf")) for run in runs)
    best = min(done, key=lambda run: run.data.metrics["mise_median"])
    chosen = f"smoothing.bandwidth={best.data.params['smoothing.bandwidth']}"
    (results,) = Path("outputs/launches").glob("*/optimization_results.yaml")
    assert yaml.safe_load(results.read_text())["best_value"] == best.data.metrics["mise_median"]
    assert chosen in out and client.get_run(parent).data.tags["gbe.best"] == chosen
    assert client.get_run(parent).data.metrics == {"best_mise_median": best.data.metrics["mise_median"]}
    assert "report/verdict.csv" in [each.path for each in client.list_artifacts(parent, "report")]
    assert "flatters it" in gbe_cli("report").out
    assert f"{len(done)} skipped" in gbe_cli("train", *search, status=1).out


def test_a_real_cohort_is_tuned_by_val_nll(gbe_cli, store):
    search = [*OPTUNA, "hydra.sweeper.n_trials=2", *REAL[:1], *QUIET, "estimator=boosting"]
    search += ["estimator.indicator.estimator.max_iter=int(interval(2,30))"]
    assert "Set validation.folds" in gbe_cli("train", *search, status=1).err and len(store()[1]) == 1
    assert "Best val_nll" in gbe_cli("train", *search, "validation.folds=2").out
    tuned = [run.data for run in store()[1] if "val_nll" in run.data.metrics]
    assert len({run.params["estimator.indicator.estimator.max_iter"] for run in tuned}) == 2
    assert all(0.3 < run.metrics["val_nll"] < 1.2 for run in tuned)


def test_val_nll_is_logged_for_each_replicate_and_changes_no_result(gbe_cli, store):
    job = ["train", "estimator=impute", "network=linear", "data.n=200", "replicates=2"]
    assert "val_nll" in gbe_cli(*job, "validation.folds=2", "output_dir=a").out
    gbe_cli(*job, "output_dir=b")
    with_folds, without = (json.loads(Path(name, "summary.json").read_text()) for name in "ab")
    steps = [point.value for point in store()[0].get_metric_history(with_folds["run_id"], "val_nll_replicate")]
    assert with_folds["val_nll"] == pytest.approx(sum(steps) / 2) and with_folds["mise"] == without["mise"]


@pytest.mark.parametrize(
    "arguments",
    [
        [*OPTUNA, "copula.rho=interval(0,0.9)"],
        [*OPTUNA, "estimator.indicator.odds_ratio=1,2"],
        [*OPTUNA, "+assumed=0,0.5", "copula.rho=${assumed}"],
        ["-m", "objective=val_nll", "copula=frank,joe"],
    ],
)
def test_rho_is_not_tuned_by_val_nll(gbe_cli, arguments):
    with pytest.raises(SystemExit, match="val_nll cannot choose"):
        gbe_cli("train", *arguments, *REAL, "validation.folds=2")


def test_other_refusals(gbe_cli):
    with pytest.raises(SystemExit, match="hydra/sweeper=optuna"):
        gbe_cli("train", "-m", "trainer.learning_rate=interval(0.001,0.1)")
    assert "needs validation.folds" in gbe_cli("train", "objective=val_nll", status=1).err
    assert "IPW has none" in gbe_cli("train", "estimator=ipw", "data.n=99", "validation.folds=2", status=1).err
    gbe.simulated_registry(99).query("status != 'unknown'").eval("dead = status != 'alive'").to_csv("known.csv")
    file = ["data=file", "data.path=known.csv", "data.time=years", "data.event=dead", "data.covariates=[arm]"]
    assert "No status is unknown" in gbe_cli("train", *file, "validation.folds=2", status=1).err
