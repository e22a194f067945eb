"""Simulation studies that score estimates and their intervals."""

import json
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter

import gbe
from gbe.data.clinical_laws import Confounded, Subgroup
from gbe.data.distributions import Weibull
from gbe.data.laws import Crossing
from gbe.data.registry import LOG_HAZARD_RATIOS, Registry
from gbe.data.simulation import Simulation
from gbe.data.simulation.second_paper import SecondPaper
from gbe.experiment.config import build, composed
from gbe.experiment.evaluation import Evaluation
from gbe.experiment.saved_law import SavedModel
from gbe.support.warning import collected


@dataclass(kw_only=True)
class Trial(Simulation):
    """Exponential times, with a rate of 1 or 1/2 by arm. Its second cohort cannot be drawn."""

    levels = {"x1": ("a", "b")}  # noqa: RUF012
    treatment = "x1"

    def draw_covariates(self, rng):
        return np.vstack([rng.random(self.n) < 0.5, rng.random((2, self.n))])

    def event_law(self, x):
        return Weibull(1.0, 0.5 ** x[0])

    def censoring_rate(self, x):
        return 0.3 + 0.3 * x[2]

    def selection_index(self, x, z, time):
        return 0.5 - 0.3 * x[1]

    def error_profiles(self):
        return pd.DataFrame({"x1": ["a", "b"], "x2": 0.5, "x3": 0.5})

    def load(self, seed):
        if seed == 1:
            raise FloatingPointError("no <b>cohort</b>")
        return super().load(seed)


TRIAL = [
    "data=strong",
    "~data.missing",
    f"data._target_={__name__}.Trial",
    "data.n=250",
    "predict.times=[1]",
    "network=linear",
]


def evaluation(*overrides):
    config = composed(overrides).config
    return Evaluation.checked(config, build(config["data"]))


def test_true_values_follow_from_a_laws_own_hazards():
    asked = "evaluate=[risk,difference,ratio,hazard_ratio,curves,contrast,time_lost]"
    truths = evaluation(*TRIAL, asked, "predict.reference=b").truths.set_index("estimand").truth
    a, b = 1 - np.exp([-1, -0.5])
    expected = {
        "risk x1=a at 1": a,
        "difference x1=a at 1": a - b,
        "log_ratio x1=a at 1": np.log(a / b),
        "log_hazard_ratio x1=a": np.log(2),
        "log_hazard_ratio x2": 0,
        "curves profile 1 at 1": 1 - b,
        "contrast profile 1 at 1": a - b,
        "time_lost profile 0 at 1": 1 - a,
    }
    assert truths[list(expected)].to_dict() == pytest.approx(expected, abs=1e-6)
    ratios, declared = Registry().true_log_hazard_ratios(0), LOG_HAZARD_RATIOS.loc["cancer"]
    assert "marker" not in ratios  # it acts through its logarithm
    assert [ratios["age"], ratios["stage"]["III"]] == pytest.approx(declared[["age", "stage III"]].tolist())
    assert Confounded().true_log_hazard_ratios(0) and not Subgroup().true_log_hazard_ratios(0)
    assert not Crossing().true_log_hazard_ratios(0)


@pytest.mark.parametrize(("law", "alive_at"), [("wide", "null"), ("registry", "1")])
def test_a_profile_is_scored_at_the_times_that_were_asked(law, alive_at):
    scored = evaluation(
        f"data={law}", "data.n=300", "evaluate=[curves,contrast,time_lost]", f"predict.alive_at={alive_at}"
    )
    cohort, start = scored.law.load(0), scored.predict["alive_at"]
    kind = gbe.CompetingRisks if "cause" in cohort.y else gbe.GeneralizedBeran
    with collected():
        model = kind(random_state=0).fit(
            cohort.X, gbe.outcome(cohort.y.time, cohort.full_status) if start is None else cohort.full_outcome
        )
        table, times = scored.of(model, 0), np.linspace(start or 0, 5, 2001)
        curves, at = (model.predict(cohort.truth.profiles, own, alive_at=start) for own in (times, [2, 5, 8]))
    assert table.estimate.notna().all()
    np.testing.assert_allclose(table.query("kind == 'curves'").estimate[:36], at.ravel(), atol=1e-4)
    lost = np.trapezoid(1 - curves if start is None else curves, times)
    np.testing.assert_allclose(table.query("kind == 'time_lost'").estimate[:12], lost, atol=0.01)


@pytest.mark.parametrize(("scenario", "share"), [(1, 0.486), (2, 0.542), (3, 0.563), (4, 0.614)])
def test_the_second_papers_shares_of_missing_causes(scenario, share):
    y = SecondPaper(scenario=scenario).population.y
    assert y.event[~y.certain].isna().mean() == pytest.approx(share, abs=0.015)
    config = composed(["sweep=second_paper", f"data.scenario={scenario}"]).config
    assert config["copula"]["odds_ratio"] == pytest.approx(np.exp(-0.5 if scenario % 2 else -1))


def test_a_lacking_estimand_is_refused_before_any_job(gbe_cli, tmp_path):
    with pytest.raises(SystemExit, match="Crossing has no true hazard_ratio"):
        gbe_cli("train", "-m", "data=strong,crossing", "evaluate=[hazard_ratio]")
    assert not (tmp_path / "mlflow.db").exists()
    assert "predict.standardize" in gbe_cli("train", "evaluate=[risk]", status=1).err
    assert "entry of evaluate" in gbe_cli("train", "evaluate=[bias]", status=1).err
    assert "data=saved_model" in gbe_cli("train", "data=gbsg2", "evaluate=[curves]", status=1).err


def test_a_sweep_reports_its_estimates_and_its_failures(gbe_cli, store):
    said = gbe_cli("train", "-m", *TRIAL, "estimator=impute,complete_case", "replicates=4", "evaluate=auto")
    assert said.err.count("1 replicates failed") == 2
    assert "2 of 8 replicates failed" in gbe_cli("report", "-o", "report").out
    estimates, table = (pd.read_csv(f"report/{name}.csv") for name in ("estimates", "performance"))
    assert table.failed.min() == 1 and set(table.failed + table.replicates) == {4} and len(estimates) == 4 * len(table)

    cohort = Trial(n=250).load(2)
    model = gbe.GeneralizedBeran(gbe.Impute(0.5, network="linear"), random_state=2).fit(cohort.X, cohort.y)
    own, columns = estimates.query("method == 'impute'").set_index(["seed", "estimand"]), ["lower", "upper"]
    adjusted, ratios = model.standardize("x1", [1]).set_index("statistic"), model.hazard_ratios()
    for name, expected in {
        "difference x1=b at 1": adjusted.loc["difference", columns],
        "log_ratio x1=b at 1": np.log(adjusted.loc["ratio", columns].astype(float)),
        "log_hazard_ratio x1=b": np.log(ratios.loc[0, columns].astype(float)),
    }.items():
        np.testing.assert_allclose(own.loc[(2, name), columns].astype(float), expected.astype(float), rtol=1e-4)
    (metrics,) = (run.data.metrics for run in store()[1] if run.data.params["estimator"] == "impute")
    rows = own.xs("difference x1=b at 1", level="estimand").dropna(subset="estimate")
    assert metrics["bias_difference"] == pytest.approx((rows.estimate - rows.truth).mean())
    assert metrics["coverage/difference_x1_b_at_1"] == pytest.approx(rows.truth.between(rows.lower, rows.upper).mean())
    assert pd.read_csv("report/paired_performance.csv").pairs.max() == 3
    page = Path("report/report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 6 and "no &lt;b&gt;cohort" in page


@pytest.mark.parametrize("causes", [True, False])
def test_a_saved_models_law_resembles_its_cohort_and_its_truth_is_true(causes, tmp_path):
    cohort = (Registry(n=900, causes=2, delayed_entry=True) if causes else Confounded(n=900)).load(0)
    kind, X = gbe.CompetingRisks if causes else gbe.GeneralizedBeran, cohort.X[["stage", "age"]]
    model = kind(gbe.Impute(0.5), random_state=0, keep_missing=True).fit(
        X.assign(age=X.age.mask(X.index < 90)), cohort.y
    )
    model.save(tmp_path / "model.gbe")
    law = SavedModel(path=str(tmp_path), rho=0.5)
    drawn, whole = law.population, law.population.full_outcome
    assert drawn.X.age.isna().mean() == pytest.approx(0.1, abs=0.02) and len(law.load(0).X) == 900
    for share in (lambda y: y.event.isna().mean(), lambda y: (y.event == 1).mean(), lambda y: (y.time > 5).mean()):
        assert share(drawn.y) == pytest.approx(share(cohort.y), abs=0.04)
    early = (whole["start"] == 0) if causes else whole.time >= 0
    alive = KaplanMeierFitter().fit(whole.time[early], (~whole.certain if causes else whole.event)[early])
    times = np.array([2.0, 5.0])
    np.testing.assert_allclose(law.true_survival(drawn.X[early], times).mean(axis=0), alive.predict(times), atol=0.025)
    if causes:
        total = sum(law.true_incidence(drawn.X[:5], times, k) for k in (0, 1))
        np.testing.assert_allclose(total, 1 - law.true_survival(drawn.X[:5], times), atol=1e-9)
    # Events are the likelier to be recorded, the greater the true ρ.
    other = replace(law, rho=-0.5).population
    assert whole.event[drawn.y.event.isna()].mean() < other.full_outcome.event[other.y.event.isna()].mean() - 0.2


def test_a_cohort_like_mine_logs_no_row(gbe_cli, tmp_path):
    cohort = Registry(n=400, causes=2).load(0)
    gbe.CompetingRisks(gbe.Impute(network="linear"), random_state=0).fit(cohort.X[["arm", "age"]], cohort.y).save(
        "mine.gbe"
    )
    sweep = ["sweep=mine", "data.path=mine.gbe", "predict.standardize=arm", "predict.times=[5]", "network=linear"]
    gbe_cli("train", *sweep, "replicates=2", "assumed=true_rho,at_random", "data.traced_share=0")
    assert "flatters" in gbe_cli("report", "-o", "report").out
    assert set(pd.read_csv("report/performance.csv").kind) == {"risk", "difference", "ratio", "curves"}
    logged = {path.name: path for path in (tmp_path / "mlruns").rglob("*") if path.is_file()}
    assert "estimates.csv" in logged and not {"model.gbe", "probabilities.csv", "event.ckpt"} & set(logged)
    assert "flatters" in json.loads(logged["summary.json"].read_text(encoding="utf-8"))["notes"][0]


@pytest.mark.parametrize("law", ["crossing", "coarse"])
def test_quantiles_ratios_and_bands_are_scored_as_the_model_gives_them(law):
    scored = evaluation("sweep=coverage_full", f"data={law}", "data.n=300", "predict.level=0.5")
    cohort, profiles, times = scored.law.load(0), scored._profiles, scored._times
    assert len(times) == 4 and times[0] == pytest.approx(scored.law.population.y.time.quantile(0.1), rel=0.05)
    with collected():
        model = gbe.GeneralizedBeran(random_state=0).fit(cohort.X, gbe.outcome(cohort.y.time, cohort.full_status))
        table, every = scored.of(model, 0), scored._by_profile.band_times
        lower, upper = model.predict_interval(profiles, every, level=0.5, simultaneous=True)
        curves, medians = model.predict(profiles, times), model.summarize(profiles, [], level=0.5)
    assert (table.query("kind == 'curves'").note == "few events").any()

    truth, bands = scored.law.true_survival(profiles, every), table.query("kind == 'band'")
    margin = np.minimum(truth - lower, upper - truth).min(axis=1)
    clear = np.abs(margin) > 0.002  # a sweep's limits are interpolated between knots
    np.testing.assert_array_equal(((bands.lower <= 0) & (bands.upper >= 0))[clear], margin[clear] > 0)
    assert ((margin if law == "coarse" else -margin)[clear] > 0).any()  # so both outcomes are met

    ratios, truth = table.query("kind == 'curve_ratio'"), scored.law.true_survival(profiles, times)
    np.testing.assert_allclose(ratios.estimate, np.log(curves[1:] / curves[0]).ravel(), atol=1e-9)
    np.testing.assert_allclose(ratios.truth, np.log(truth[1:] / truth[0]).ravel(), atol=1e-9)

    quantiles = table.query("kind == 'quantile'")
    assert len(quantiles) == (truth[:, -1] < 0.5).sum() > 0
    for row in quantiles.itertuples():
        profile = int(row.estimand.split()[2])
        before, after = scored.law.true_survival(profiles, row.truth * np.array([0.9999, 1.0001]))[profile]
        assert before > 0.5 > after
        assert row.estimate == medians.query("statistic == 'quantile'").estimate.iloc[profile]
