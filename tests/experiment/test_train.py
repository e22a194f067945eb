import json
import shlex
import signal
from pathlib import Path

import mlflow.pyfunc
import numpy as np
import pandas as pd
import pytest
import yaml
from hydra import compose, initialize_config_dir
from sklearn.base import clone

import gbe
from gbe.data.paper_laws import PaperWeibull
from gbe.experiment.config import CONFIG_DIR, Job, build

LIGHT = ["intervals=false", "sensitivity=false", "report=false"]
FILE = [
    "data=file",
    "data.path=registry.csv",
    "data.time=months",
    "data.event=status",
    "data.event_values=[cancer]",
    "data.censored_values=[alive,other]",
    "data.unknown_values=[unknown]",
    "data.certain_values=[alive]",
    "data.covariates=['âge (ans)',arm]",
]
CHOICES = [f"{path.parent.name}={path.stem}" for path in sorted(CONFIG_DIR.glob("*/*.yaml"))]


def summary(folder="out"):
    return json.loads(Path(folder, "summary.json").read_text())


def job(*overrides):
    with initialize_config_dir(str(CONFIG_DIR), version_base="1.3"):
        return Job.of(compose("config", list(overrides)))


@pytest.fixture(autouse=True)
def export(tmp_path, registry):
    registry.to_csv(tmp_path / "registry.csv", index=False)


@pytest.mark.parametrize("choice", CHOICES)
def test_every_config_builds(choice):
    needed = {"data=file": FILE[1:], "data=plco": FILE[1:2]}.get(choice, [])
    built = job(choice, *needed)
    built.check()
    assert hasattr(build(built.config["data"]), "load")
    method = build(built.config["estimator"]["model" if built.is_rival else "indicator"])
    assert (method is None) == (built.estimator in ("beran", "oracle"))


def test_the_papers_recipe_and_the_default_rho():
    config = job("experiment=paper", "data.rho=0.25").config
    indicator = build(config["estimator"]["indicator"])
    assert (indicator.rho, indicator.network.widths) == (0.25, (200, 200, 100))
    assert indicator.training == gbe.Training("adam", 1000, "cpu", 100, 1e-3, joint=False)
    assert config["smoothing"]["product"] == "power" and len(config["smoothing"]["bandwidth_grid"]) == 9
    assert job("data=file").config["copula"]["rho"] == 0


def test_replicates_are_logged_and_equal_the_librarys(gbe_cli, store):
    gbe_cli("train", "data.n=400", "seed=3", "replicates=3", "output_dir=out")
    expected = []
    for seed in (3, 4, 5):
        truth = (cohort := PaperWeibull(n=400).load(seed)).truth
        curves = (
            gbe.GeneralizedBeran(gbe.MNAR(0.5), random_state=seed)
            .fit(cohort.X, cohort.y)
            .predict(truth.profiles, truth.times)
        )
        expected.append(np.mean((curves - truth.survival(truth.profiles, truth.times)) ** 2))
    client, (run,) = store()
    assert [point.value for point in client.get_metric_history(run.info.run_id, "mise")] == pytest.approx(expected)
    assert summary()["mise"] == run.data.metrics["mise_median"] == pytest.approx(np.median(expected))
    assert (run.info.status, run.info.run_id, run.data.params["data.n"]) == ("FINISHED", summary()["run_id"], "400")
    assert {"loss_selection", "loss_event", "bandwidth_x1", "rho", "seconds_indicator", "mise_q75"} <= set(
        run.data.metrics
    )
    table = pd.read_csv("out/curves.csv")
    assert list(table) == ["profile", "x1", "x2", "x3", "time", "survival", "n_at_risk", "truth"]
    assert ((table.survival - table.truth) ** 2).mean() == pytest.approx(expected[0])
    logged = {artifact.path for artifact in client.list_artifacts(run.info.run_id)}
    assert {"curves.png", "model", "checkpoints"} <= logged and "report.html" not in logged


def test_a_registry_export_from_report_to_prediction(gbe_cli, store, registry, monkeypatch, tmp_path):
    said = gbe_cli("train", *FILE, "output_dir=out")
    assert f"{(registry.status == 'unknown').sum()} unknown" in said.out and not said.err
    page, curves = Path("out/report.html").read_text(), gbe.read_table("out/curves.csv")
    assert "&lt;b&gt;" in page and "${y} <b>" not in page and "://" not in page and "typical" in page
    assert page.count("<img") == 7 and "'=1+1" in Path("out/curves.csv").read_text()
    assert ((curves.lower <= curves.survival) & (curves.survival <= curves.upper)).all()
    probabilities = pd.read_csv("out/probabilities.csv").event_probability
    recorded = registry.status != "unknown"
    assert (probabilities[recorded] == (registry.status[recorded] == "cancer")).all() and "Nothing else differs" in page
    assert probabilities[~recorded].between(0, 1, inclusive="neither").all()

    expected = curves[curves.time == 24]
    at = expected[["arm", "âge (ans)"]]
    at.to_csv("profiles.csv", sep=";", encoding="cp1252")
    for number, source in enumerate(("out", "out/model", summary()["run_id"])):
        gbe_cli("predict", source, "profiles.csv", "--times", "24", "--intervals", "-o", f"{number}.csv")
        np.testing.assert_allclose(pd.read_csv(f"{number}.csv")[["survival", "lower"]], expected[["survival", "lower"]])
    assert "--overwrite" in gbe_cli("predict", "out", "profiles.csv", "-o", "0.csv", status=1).err
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{tmp_path}/mlflow.db")
    logged = mlflow.pyfunc.load_model(f"runs:/{summary()['run_id']}/model")
    np.testing.assert_allclose(logged.predict(at, params={"times": [24]})[24], expected.survival)
    np.testing.assert_allclose(logged.predict(at)[24], expected.survival)

    gbe_cli(*shlex.split(store()[1][0].data.tags["gbe.command"])[1:], "output_dir=again")
    assert Path("again/curves.csv").read_text() == Path("out/curves.csv").read_text()


def test_row_data_stays_out_and_earlier_outputs_stay(gbe_cli, store):
    command = ["train", *FILE, *LIGHT, "estimator=ipw", "output_dir=out", "tracking.row_data=false"]
    gbe_cli(*command, "intervals=true")
    client, (run,) = store()
    assert not {"model", "probabilities.csv"} & {artifact.path for artifact in client.list_artifacts(run.info.run_id)}
    assert "row_data=false" in gbe_cli("predict", run.info.run_id, "registry.csv", status=1).err
    assert "overwrite=true" in gbe_cli(*command, status=1).err
    gbe_cli(*command, "overwrite=true", "data.time=absent", status=1)
    assert summary()["run_id"] == run.info.run_id
    gbe_cli(*command, "overwrite=true")
    assert summary()["run_id"] != run.info.run_id and not Path("out/summaries.csv").exists()


def test_a_users_own_yaml(gbe_cli):
    Path("study.yaml").write_text(
        "defaults: [config, override /data: file, _self_]\n"
        "data: {path: registry.csv, time: months, event: status, event_values: [cancer],\n"
        "  covariates: [âge (ans), arm], censored_values: [alive, other], unknown_values: [unknown]}\n"
        "predict: {at: {âge (ans): [60, 70], arm: '=1+1 $x$ \\${y} <b>'}, times: [12, 60]}\n"
    )
    gbe_cli("train", "-cd", ".", "-cn", "study", "estimator=complete_case", "output_dir=out", *LIGHT)
    curves = gbe.read_table("out/curves.csv")
    assert curves[["âge (ans)", "time"]].to_numpy().tolist() == [[60, 12], [60, 60], [70, 12], [70, 60]]
    assert set(curves.arm) == {"=1+1 $x$ ${y} <b>"}


def test_plco_by_centre_with_the_four_estimators(gbe_cli):
    rng, n = np.random.default_rng(0), 500
    table = pd.DataFrame(
        {
            "center": rng.choice([4, 10], n),
            "pros_cancer": rng.random(n) < 0.8,
            "age": rng.integers(55, 75, n),
            "pack_years": rng.exponential(20, n).round() * (rng.random(n) < 0.6),
            "bmi_curr": np.where(rng.random(n) < 0.05, ".M", rng.normal(27, 4, n).round(1)),
            "mortality_exitdays": rng.integers(1, 7000, n),
            "mortality_exitstat": rng.choice([1, 1, 2, 2, 3, 4], n),
        }
    ).astype({"pros_cancer": int})
    table.to_csv("plco.csv", index=False)
    four = ["complete_case", "ipw", "mar", "mnar"]
    said = gbe_cli(
        "train",
        "data=plco",
        "data.path=plco.csv",
        "replicates=2",
        "copula.rho=learn",
        "output_dir=out",
        f"compare=[{','.join(four)}]",
        "predict.at=[{age:65,pack_years:10,bmi_curr:27}]",
    )
    kept = table[(table.pros_cancer == 1) & (table.bmi_curr != ".M")]
    assert {group: facts["n"] for group, facts in summary()["groups"].items()} == kept.center.astype(
        str
    ).value_counts().to_dict()
    assert summary()["n_unknown"] == (kept.mortality_exitstat > 2).sum() and summary()["rho_identified"] is False
    assert "In center 10: The data cannot tell" in said.out and Path("out/comparison.png").exists()
    assert pd.read_csv("out/comparison.csv").groupby("center").estimator.agg(set).tolist() == [{"impute", *four}] * 2
    last, model = pd.read_csv("out/curves.csv").query("time == 3000"), gbe.load("out")
    assert len(model.models_["4"].fits_) == 2
    np.testing.assert_allclose(model.predict_survival_function(last, [3000]).ravel(), last.survival)


@pytest.mark.parametrize(
    "overrides", [["data=gbsg2", "estimator=beran"], [*FILE[:-1], "estimator=mnar_observed"], ["data.n=50"]]
)
def test_other_shapes_get_a_whole_report(gbe_cli, overrides):
    gbe_cli("train", *overrides, "output_dir=out")
    assert "Reproduce this report" in Path("out/report.html").read_text()
    assert (summary()["mise"] is None) == (overrides != ["data.n=50"])


def test_bad_input_gets_one_message_and_a_failed_run(gbe_cli, store):
    in_a_run = {
        "Did you mean 'months'": [*FILE, "data.time=month"],
        "no stated meaning: 'other'": [*FILE, "data.censored_values=[alive]"],
        "only a simulated cohort": [*FILE, "estimator=oracle"],
        "statuses are unknown": [*FILE, "estimator=beran"],
        "no known status": [
            *FILE,
            "data.event_values=[x]",
            "data.censored_values=[alive]",
            "data.unknown_values=[cancer,other,unknown]",
        ],
        "no column 'agee'": [*FILE, "predict.at={agee:60}"],
        "copula.rho must be": ["copula.rho=1"],
        "data.rho must be": ["data.rho=-1.5"],
        "Set data.path": ["data=file"],
    }
    before_one = {
        "Available options": ["estimator=mnra"],
        "data.rh'": ["data.rh=0"],
        "inner quotes": ["data.time=âge (j)"],
    }
    for cause, overrides in (in_a_run | before_one).items():
        said = gbe_cli("train", *overrides, status=1)
        assert cause in said.err and said.err.count("\n") == 1 and said.err.startswith("Error: ")
    assert [run.info.status for run in store()[1]] == ["FAILED"] * len(in_a_run)
    assert not list(Path("outputs").iterdir())


@pytest.mark.parametrize(
    ("arguments", "status"), [(["--help"], 0), (["copula.rho=2"], 1), (["estimator=ipw", "data.n=200"], 0)]
)
def test_lightning_is_imported_only_to_train(spawn, arguments, status):
    output = (process := spawn(*arguments, python=["-X", "importtime"])).communicate()[0]
    assert process.returncode == status and "| hydra" in output.replace("  ", "").replace("|h", "| h")
    assert "pytorch_lightning" not in output and "Traceback" not in output


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_an_interrupted_job_is_marked_and_exits_non_zero(spawn, store, wait_for, tmp_path, number):
    # A shell's background job ignores SIGINT, and its children would inherit that.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = spawn("experiment=paper", "trainer.max_epochs=1000000", "output_dir=out", python=["-v"])
    signal.signal(signal.SIGINT, inherited)
    next(line for line in process.stdout if "import 'gbe.indicators.trainer'" in line)
    wait_for((tmp_path / "mlflow.db").exists)
    with pytest.raises(Exception, match="timed out"):
        process.wait(3)  # so that the signal meets Lightning's loop
    process.send_signal(number)
    assert "Traceback" not in process.communicate(timeout=180)[0] and process.returncode == 128 + number
    assert [run.info.status for run in store()[1]] == ["KILLED"] and not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ([], "mnar"),
        (["data=subgroup"], "mnar"),
        *(([f"data={name}"], "impute") for name in ("file", "plco", "gbsg2")),
        (["estimator=mnar", "data=file"], "mnar"),
        (["data=plco", "experiment=paper"], "mnar"),
        (["data=plco", "experiment=paper", "estimator=impute"], "impute"),
    ],
)
def test_real_cohorts_are_imputed_unless_told_otherwise(overrides, expected):
    assert job(*overrides).estimator == expected


def test_keep_observed_still_means_mnar(gbe_cli):
    gbe_cli("train", *FILE, *LIGHT, "network=linear", "estimator.indicator.keep_observed=true", "output_dir=out")
    assert summary()["estimator"] == "mnar" and gbe.load("out").indicator.keep_observed is True


def test_weights_and_clusters_from_a_file(gbe_cli, registry):
    design = registry.assign(copies=np.resize([1, 2, 0], 300), w=np.resize([1, 5], 300), ward=np.arange(300) // 10)
    design.to_csv("registry.csv", index=False)
    keys = ["data.weight=copies", "data.sampling_weight=w", "data.cluster=ward", "data.covariates=[]"]
    said = gbe_cli("train", *FILE, *keys, "network=linear", "copula.rho=0.3", "predict.times=[24]", "output_dir=out")
    assert "100 rows of weight 0" in said.out and "30 clusters" in Path("out/report.html").read_text()
    y = gbe.outcome(
        design.months, design.status.map({"cancer": 1, "alive": 0, "other": 0}), certain=design.status == "alive"
    )
    model = gbe.GeneralizedBeran(gbe.Impute(0.3, network="linear"), random_state=0)
    model.fit(None, y, design.copies, sampling_weight=design.w, cluster=design.ward)
    expected = [model.predict(None, [24]), *model.predict_interval(None, [24])]
    np.testing.assert_allclose(pd.read_csv("out/curves.csv")[["survival", "lower", "upper"]].T, np.vstack(expected))
    assert set(pd.read_csv("out/comparison.csv").estimator) == {"impute", "impute_mar", "complete_case"}
    assert "who differ in ward" in Path("out/report.html").read_text()


def test_a_complete_file_needs_no_torch(spawn, registry, tmp_path):
    registry[registry.status != "unknown"].to_csv(tmp_path / "registry.csv", index=False)
    output = (process := spawn(*FILE, "output_dir=out", python=["-X", "importtime"])).communicate()[0]
    assert process.returncode == 0 and (tmp_path / "out/report.html").exists() and " torch\n" not in output
    assert clone(gbe.load(tmp_path / "out")).indicator.network == {"name": "compact", "units": 8}


def test_options_may_stand_among_the_overrides(gbe_cli):
    Path("a=b/network").mkdir(parents=True)
    Path("a=b/network/mine.yaml").write_text("_target_: my.Network\n")
    shown = gbe_cli("train", "data=strong", "-cd", "a=b", "network=mine", "--cfg", "job", "seed=7", "~report").out
    config = yaml.safe_load(shown)
    assert config["network"] == {"_target_": "my.Network"} and config["seed"] == 7 and "report" not in config
