"""A dependence that is learned as a function of time and covariates."""

import html
import json
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from legibility import faults

import gbe
from gbe.commands.export import read_results
from gbe.data.simulation.laws import RhoChangesSign, RhoFades, Strong
from gbe.data.simulation.registry import Registry
from gbe.errors import IdentificationWarning
from gbe.indicators.assumption import of_each_row
from gbe.report.charts import layout
from gbe.report.documents.contents import own_figures

pytestmark = pytest.mark.filterwarnings("ignore::gbe.errors.GBEWarning")
LAW, AT = RhoChangesSign(n=4000, rho=0, traced_share=0.3), pd.DataFrame({"x1": [0.1, 0.9], "x2": 0.5, "x3": 0.5})


@dataclass(kw_only=True)
class ByArm(Registry):
    def dependence(self, x, time):
        return np.where(x[3] == 1, 0.6, -0.5)


def fitted(cohort, rho_by, network="compact", **design):
    kind = gbe.CompetingRisks if "cause" in cohort.y else gbe.GeneralizedBeran
    return kind(gbe.Impute("learn", network=network, rho_by=rho_by), random_state=0).fit(cohort.X, cohort.y, **design)


@pytest.fixture(scope="module")
def changing():
    return LAW.load(0)


@pytest.fixture(scope="module")
def varying(changing):
    return fitted(changing, "*")


@pytest.fixture(scope="module")
def arms():
    return ByArm(n=3000, causes=2, missing=0.5, traced_share=0.5).load(0)


def test_a_change_of_sign_is_found_and_mends_the_curves(changing, varying):
    with pytest.warns(IdentificationWarning, match="contradict one ρ for all.*along x1.*rho_by='x1'"):
        one = fitted(changing, None)
    times = changing.truth.times
    errors = [np.mean((each.predict(AT, times) - LAW.true_survival(AT, times)) ** 2) for each in (one, varying)]
    assert errors[1] < errors[0] / 3

    along = varying.rho_along().query("variable == 'x1'")
    truth = np.tanh(2 * (along["position"] - 0.5))
    assert (np.abs(along["estimate"] - truth) < 3.5 * along["std_error"]).all() and along["std_error"].max() < 0.12
    assert varying.rho_along().groupby("variable")["estimate"].agg(np.ptp).drop("x1").max() < 0.3
    tests = varying.test_rho().set_index("variable")
    assert list(tests.index) == ["time", "x1", "x2", "x3", "all together"] and tests["df"].tolist() == [3, 3, 3, 3, 12]
    assert tests.loc["x1", "p_value"] < 1e-8 < 0.002 < tests.loc[["x2", "x3"], "p_value"].min()
    pd.testing.assert_frame_equal(one.test_rho(), varying.test_rho())


def test_it_may_follow_time():
    along = fitted(RhoFades(n=3000, traced_share=0.5).load(0), "Time").rho_along()
    truth = np.tanh(2 * np.arctanh(0.5) * np.exp(-1.4 * along["time"]))
    assert (
        np.abs(along["estimate"] - truth).mean() < 0.15 and along["estimate"].iloc[0] > along["estimate"].iloc[-1] + 0.4
    )


def test_each_arm_gets_its_own_and_groups_fitted_apart_do_too(arms):
    model = fitted(arms, "arm", "linear")
    table, by_level = model.rho_along(0.999), model.indicator_.rho_by_level_
    assert list(by_level) == list(table["level"]) == ["control", "treated"] and model.indicator_.rho_identified_
    assert (table["lower"] < [-0.5, 0.6]).all() and (table["upper"] > [-0.5, 0.6]).all()
    assert table["upper"][0] < 0 < table["lower"][1] and list(by_level.values()) == pytest.approx(table["estimate"])
    apart = gbe.ByGroup(gbe.CompetingRisks(gbe.Impute("learn", network="linear", rho_by="arm")), "arm").fit(
        arms.X, arms.y
    )
    assert [each.rho_ for each in apart.indicator_.values()] == pytest.approx(list(by_level.values()), abs=0.1)


def test_a_sensitivity_analysis_moves_the_whole_function_with_its_error(arms):
    model, limits = fitted(arms, "arm", "linear"), ["estimate", "lower", "upper"]
    assumed, by_level = model.indicator_.rho_, model.indicator_.rho_by_level_
    table = model.over(rho=[assumed, 0.7]).standardize("arm", [5], cause="cancer")
    own = model.standardize("arm", [5], cause="cancer")
    np.testing.assert_allclose(table.query("rho == @assumed")[limits], own[limits], rtol=2e-3)
    moved = {level: np.tanh(np.arctanh(rho) + np.arctanh(0.7) - np.arctanh(assumed)) for level, rho in by_level.items()}
    known = model.assuming(moved, rho_by="arm").standardize("arm", [5], cause="cancer")
    np.testing.assert_allclose(table.query("rho == 0.7")["estimate"], known["estimate"], rtol=1e-3)
    assert model.assuming(0.2).indicator_.dependence == 0.2


def test_with_few_traced_it_falls_back_to_one_rho():
    cohort = Strong(n=2000, traced_share=0.02).load(1)
    one, function = (fitted(cohort, rho_by).indicator_ for rho_by in (None, "*"))
    rhos = of_each_row(function.dependence, fitted(cohort, None).rows_)
    assert rhos.std() < 0.05 and function.rho_ == pytest.approx(one.rho_, abs=0.05)


def test_weights_are_repeats_and_clusters_widen_the_test(arms):
    cohort = type(arms)(X=arms.X[["arm", "stage"]].head(1200), y=arms.y.head(1200))
    once, twice = (fitted(cohort, "arm", "linear", sample_weight=np.full(1200, each)).test_rho() for each in (1, 2))
    paired = fitted(cohort, "arm", "linear", sample_weight=np.full(1200, 2), cluster=np.arange(1200)).test_rho()
    assert twice["chi_square"].item() == pytest.approx(2 * once["chi_square"].item(), rel=0.02)
    assert paired["chi_square"].item() == pytest.approx(once["chi_square"].item(), rel=0.02)


def test_it_is_saved_pooled_and_refitted(varying, arms, tmp_path):
    varying.save(tmp_path / "m.gbe")
    loaded = gbe.load(tmp_path / "m.gbe")
    pd.testing.assert_frame_equal(loaded.rho_along(), varying.rho_along())
    np.testing.assert_allclose(loaded.predict_interval(AT, [1]), varying.predict_interval(AT, [1]), atol=1e-6)
    refit = varying.indicator_.refitted(varying.rows_, 0)
    np.testing.assert_allclose(refit.varying_.theta, varying.indicator_.varying_.theta, atol=1e-6)

    X = pd.concat([arms.X[["arm"]].assign(k=k) for k in (1, 2)], ignore_index=True)
    own = gbe.CompetingRisks(gbe.Impute("learn", network="linear", rho_by="arm"), random_state=0)
    pooled, alone = (
        gbe.MultiplyImputed(own, "k").fit(X, pd.concat([arms.y] * 2, ignore_index=True)),
        own.fit(arms.X[["arm"]], arms.y),
    )
    np.testing.assert_allclose(pooled.rho_along()[["lower", "upper"]], alone.rho_along()[["lower", "upper"]], atol=1e-4)
    assert pooled.test_rho()["chi_square"].item() == pytest.approx(alone.test_rho()["chi_square"].item())


def test_what_cannot_be_learned_is_refused(cohort, changing, model):
    with pytest.raises(gbe.InputError, match="only from traced rows"):
        fitted(cohort, "x1")
    with pytest.raises(gbe.InputError, match="no column 'x9'"):
        fitted(changing, ["x1", "x9"])
    with pytest.raises(gbe.InputError, match="An assumed ρ goes by one covariate"):
        gbe.GeneralizedBeran(gbe.Impute(0.3, rho_by=["x1", "x2"])).fit(changing.X, changing.y)
    with pytest.raises(gbe.InputError, match="Only traced rows can test"):
        model.test_rho()
    with pytest.raises(gbe.InputError, match="no ρ that was learned to vary"):
        model.rho_along()


def test_a_run_draws_tests_and_logs_it(gbe_cli, store):
    overrides = [
        "data.n=1500",
        "data.traced_share=0.5",
        "copula.rho=learn",
        "network=linear",
        "predict.rhos=[-0.5,0.5]",
    ]
    overrides += ["predict.tipping_map=false", "+display.labels={arm:Treatment}", "copula.rho_by=[arm,age,time]"]
    printed = gbe_cli("train", "data=registry", *overrides, "output_dir=out").out
    summary, page = json.loads(Path("out/summary.json").read_text()), Path("out/report.html").read_text()
    text = " ".join(html.unescape(re.sub("<[^>]*>", " ", page)).split())
    assert summary["rho_follows"] == ["arm", "age", "time"] and "mean rho" in printed
    assert (
        text.count("as a function of Treatment, age and time, with a mean of") == 3
        and "The whole function moves" in text
    )
    tests, along, model = pd.read_csv("out/rho_tests.csv"), pd.read_csv("out/rho_along.csv"), gbe.load("out")
    np.testing.assert_allclose(along["lower"], model.rho_along()["lower"])
    metrics = store()[1][0].data.metrics
    assert metrics["rho_constant_p"] == pytest.approx(tests["p_value"].iloc[-1])
    assert metrics["rho/arm_treated_upper"] == pytest.approx(along["upper"][1]) and "rho/age_high" in metrics
    figures = [each for each in own_figures(read_results(Path("out")), 0) if each.name.startswith("rho_along")]
    with layout.own_style():
        assert len(figures) == 3 and not [fault for each in figures for fault in faults(each.figure(layout.ONE_COLUMN))]
