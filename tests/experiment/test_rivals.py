"""Other people's methods in a sweep, the three that are shipped, and the sweep's verdict."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from scipy.stats import t

import gbe
from gbe.data.laws import Strong
from gbe.data.registry import Registry
from gbe.report.studies import verdict
from gbe.report.studies.boxplots import boxplots
from gbe.rivals import Cox, Forest

RIVAL = """
import numpy as np

SEEN = []


class Flat:
    # It spoils what it is given, and fails on the cohorts whose number of unknown statuses is in `fails`.

    def __init__(self, value=0.5, fails=()):
        self.value, self.fails = value, fails

    def fit(self, X, y):
        SEEN.append((X.copy(), y.copy()))
        self.broken = y["event"].isna().sum() in self.fails
        y["event"], X.iloc[:, 0] = 1.0, 0

    def predict(self, X, times):
        return np.full((len(X), len(times)), np.nan if self.broken else self.value)

    def predict_interval(self, X, times):
        return self.predict(X, times) - 0.2, self.predict(X, times) + 0.2
"""


@pytest.fixture
def own_rival(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "flat_rival", raising=False)
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "flat_rival.py").write_text(RIVAL)
    (tmp_path / "conf/estimator").mkdir(parents=True)
    (tmp_path / "conf/estimator/flat.yaml").write_text("name: flat\nmodel: {_target_: flat_rival.Flat, fails: []}\n")
    return "--config-dir", "conf"


def test_cox_agrees_with_lifelines_on_complete_cases(cohort, profiles):
    known = cohort.X.assign(time=cohort.y["time"], event=cohort.y["event"]).dropna()
    theirs = CoxPHFitter().fit(known, "time", "event")
    times = np.sort(known["time"].to_numpy())[[30, 120, 250]]
    expected = theirs.predict_survival_function(profiles, times).to_numpy().T
    np.testing.assert_allclose(Cox().fit(cohort.X, cohort.y).predict(profiles, times), expected, atol=1e-4)


def test_cox_on_our_probabilities_is_a_weighted_fit_to_split_rows(cohort):
    ours = Cox(gbe.Impute(0.5, network="linear"), random_state=0).fit(cohort.X, cohort.y)
    chance, table = ours.stage_one_.event_probability_, cohort.X.assign(time=cohort.y["time"])
    split = pd.concat([table.assign(event=1, w=chance), table.assign(event=0, w=1 - chance)], ignore_index=True)
    theirs = CoxPHFitter().fit(split.query("w > 0"), "time", "event", weights_col="w", robust=True)
    np.testing.assert_allclose(ours.coefficients_[0] / np.ptp(cohort.X, axis=0), theirs.params_, atol=1e-3)


@pytest.mark.filterwarnings("ignore::gbe.errors.GBEWarning")
def test_a_forest_is_aalen_johansen_under_its_leaves_weights():
    cohort = Registry(n=300, causes=2, delayed_entry=True).load(0)
    forest = Forest(trees=5, random_state=0).fit(cohort.X, cohort.y)
    sample, at = forest.sample_, cohort.X.loc[[cohort.y.dropna(subset="event")["time"].idxmin()]]
    leaves = forest.forest_.apply(forest._columns(sample.x))
    same = leaves == leaves[0]  # the profile is the earliest row's
    weight, alive, risks = (same / same.sum(axis=0)).mean(axis=1), 1.0, np.zeros(2)
    for time in np.unique(sample.time[sample.time <= 4]):
        if at_risk := weight @ ((sample.time >= time) & (sample.start < time)):
            steps = forest.probabilities_ @ (weight * (sample.time == time)) / at_risk
            risks, alive = risks + alive * steps, alive * (1 - steps.sum())
    found = [forest.predict(at, [4], cause=cause).item() for cause in cohort.y["cause"].cat.categories]
    assert found == pytest.approx(risks, abs=1e-10) and risks.sum() > 0.05


def test_a_rival_sees_the_recorded_cohort_alone_and_its_failures_are_counted(gbe_cli, store, own_rival, tmp_path):
    law = Strong(n=150)
    unknown = [int(law.load(seed).y["event"].isna().sum()) for seed in range(4)]
    sweep = ["data=strong", "data.n=150", "replicates=4", "evaluate=[curves]", "predict.times=[0.4]"]
    flat = (tmp_path / "conf/estimator/flat.yaml").read_text().replace("[]", f"[{unknown[0]}]")
    (tmp_path / "conf/estimator/flat.yaml").write_text(flat)
    gbe_cli("train", "-m", *own_rival, "estimator=flat,cox_complete,beran", *sweep)
    for seed, (X, y) in enumerate(__import__("flat_rival").SEEN):
        pd.testing.assert_frame_equal(X, law.load(seed).X)
        pd.testing.assert_frame_equal(y, law.load(seed).y)
    client, runs = store()
    flat = next(run for run in runs if run.data.params["estimator"] == "flat")
    truth, failed = law.load(1).truth, unknown.count(unknown[0])
    assert flat.data.metrics["failed_replicates"] == failed < 4
    errors = {point.step: point.value for point in client.get_metric_history(flat.info.run_id, "mise")}
    assert errors[1] == pytest.approx(np.mean((0.5 - truth.survival(truth.profiles, truth.times)) ** 2))
    with pytest.raises(gbe.InputError, match="it is a rival"):
        gbe.load(f"runs:/{flat.info.run_id}")

    out = gbe_cli("report", "-o", "report").out
    assert "cox_complete has the lowest MISE. That of the runner-up, flat, is" in out and "not finite" in out
    table = pd.read_csv("report/performance.csv").query("method == 'flat'")
    assert (table["coverage"] == ((table["truth"] - 0.5).abs() <= 0.2)).all() and (table["failed"] == failed).all()
    page = Path("report/report.html").read_text(encoding="utf-8")
    assert page.index("has the lowest MISE") < page.index("<table") and f"{failed} failed" in page
    assert "every status, the deleted ones too" in page and "<dt>MISE</dt>" in page
    parent = flat.data.tags["mlflow.parentRunId"]
    assert Path(client.download_artifacts(parent, "report/report.html", tmp_path)).read_text(encoding="utf-8") == page

    # An edit to the rival's file is noticed, and the other jobs stand.
    (tmp_path / "flat_rival.py").write_text(RIVAL + "# edited\n")
    assert (
        "1 finished, 2 skipped" in gbe_cli("train", "-m", *own_rival, "estimator=flat,cox_complete,beran", *sweep).out
    )


def test_the_ready_sweep_scores_every_cause(gbe_cli, store, tmp_path):
    few = ["data=registry", "data.n=400", "replicates=2", "network=linear", "predict.times=[3]"]
    gbe_cli("train", "sweep=rivals", *few, "evaluate=[difference,hazard_ratio]")
    gbe_cli("report", "-o", "report")
    table = pd.read_csv("report/performance.csv").set_index(["method", "kind"]).sort_index()
    for rival in ("cox_imputed", "cox_complete", "forest"):
        assert len(table.loc[rival]) == 3 and table.loc[rival]["coverage"].isna().all()
        assert table.loc[rival]["bias"].abs().max() < 0.25 and not table.loc[rival]["failed"].any()
    assert table.loc["boosting"]["coverage"].notna().all()
    told = {run.data.params["estimator"]: verdict.told(run.data.params) for run in store()[1]}
    assert told["cox_imputed"] == told["boosting"] == "the true ρ and the true copula"
    assert told["forest"] == "nothing about why statuses are unknown"
    notes = {
        (s := json.loads(p.read_text()))["estimator"]: s["notes"] for p in tmp_path.rglob("outputs/*/*/summary.json")
    }
    assert "did not use network" in " ".join(notes["forest"]) and "did not use" not in " ".join(notes["cox_imputed"])


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["+estimator.statuses=before_deletion"], "sees only the recorded statuses"),
        (["estimator=mar", "+estimator.model._target_=gbe.rivals.Cox"], "both an indicator and a model"),
        (["estimator.model._target_=builtins.dict"], "dict has no fit"),
        (["evaluate=[curves]", "predict.alive_at=0.1"], "Flat.predict takes no alive_at"),
    ],
)
def test_refusals(gbe_cli, own_rival, overrides, message):
    assert message in gbe_cli("train", *own_rival, "estimator=flat", *overrides, status=1).err


def test_a_rival_gives_its_curves_on_a_real_cohort(gbe_cli):
    table = gbe.simulated_registry(300)
    table.to_csv("registry.csv", index=False)
    codes = {"causes": ["cancer", "other"], "censored_values": ["alive"], "unknown_values": ["unknown"]}
    file = ["data=file", "data.path=registry.csv", "data.time=years", "data.event=status", "data.covariates=[arm]"]
    file += [f"data.{key}=[{','.join(values)}]" for key, values in codes.items()]
    gbe_cli("train", *file, "estimator=cox_complete", "predict.times=[3]", "output_dir=out")
    found = pd.read_csv("out/curves.csv").query("cause == 'other'")
    model = Cox().fit(table[["arm"]], gbe.outcome(table["years"], table["status"], **codes))
    np.testing.assert_allclose(found["incidence"], model.predict(found[["arm"]], [3], cause="other")[:, 0])


def replicates(**errors):
    rows = [(method, seed, mise) for method, values in errors.items() for seed, mise in enumerate(values)]
    table = pd.DataFrame(rows, columns=["method", "seed", "mise"]).dropna()
    return table.assign(data="law", estimator=table["method"], deployable=table["method"] != "oracle")


def verdict_of(**errors):
    table = verdict.against_best(replicates(**errors), pd.DataFrame({"data": ["law"], "method": ["b"]}), ["data"])
    return table, verdict.verdicts(table, ["data"])


def test_the_verdict_in_a_case_worked_by_hand():
    table, found = verdict_of(oracle=[0.1] * 3, b=[2, 8, 8], a=[1, 2, 1], c=[50, 101, 49])
    half = t.ppf(0.975, 2) / np.sqrt(3)  # the ratios 2, 4 and 8 have logarithms 2 ± 1, to base 2
    row = found.iloc[0]
    assert (row["best"], row["runner_up"], row["best_wins"], row["verdict"]) == ("a", "b", 3, "too close to call")
    assert list(row[["ratio", "ratio_lower", "ratio_upper"]]) == pytest.approx(2 ** (2 + np.array([0, -half, half])))
    assert verdict.sentences(found)[0].endswith(
        "b, is 4.00 (0.71 to 22.38) times as large. The lead over b could be chance."
    )
    assert list(table["method"]) == ["a", "b", "c", "oracle"] and list(table["failed"]) == [0, 1, 0, 0]
    assert verdict_of(a=[1, 2, 1], c=[50, 101, 49])[1]["verdict"].item() == "clear"
    assert verdict_of(a=[1], c=[50])[1]["verdict"].item() == "one cohort cannot tell"
    assert "none is ranked" in verdict.sentences(verdict_of(a=[1, 2], oracle=[3, 4])[1])[0]


def test_a_method_cannot_win_by_failing_on_the_hard_cohort():
    assert verdict_of(a=[1, 1, 100], b=[2, 2, np.nan])[1]["best"].item() == "a"


def test_only_the_scenarios_that_were_run_have_panels():
    rows = replicates(a=[1, 2, 3, 4]).assign(data="weibull", rho=0.5, scenario=[2, 2, 9, 9])
    titles = [ax.get_title("left") for ax in boxplots(rows, "").axes]
    assert titles == ["Scenario 2: 25% censored, 50% missing", "Scenario 9: 75% censored, 75% missing"]
