import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter

import gbe
from gbe.data.registry import Registry
from gbe.errors import ExtrapolationWarning

CAUSES = ["cancer", "heart", "other"]


def reference_model(data, analysis="plain"):
    start = data["start"] if analysis == "delayed_entry" else None
    y = gbe.outcome(data["months"], data["cause"], causes=CAUSES, censored_values=["alive"], start=start)
    cluster = data["centre"] if analysis == "clustered" else None
    return gbe.CompetingRisks(random_state=0).fit(data[["age", "arm"]], y, cluster=cluster)


@pytest.fixture(scope="module")
def drawn():
    return Registry(n=1200, causes=2, missing=0.5).load(1)


@pytest.fixture(scope="module")
def fitted(drawn):
    return gbe.CompetingRisks(gbe.Impute(rho=0.5), random_state=0).fit(drawn.X, drawn.y)


@pytest.mark.parametrize("analysis", ["plain", "delayed_entry", "clustered"])
def test_hazard_ratios_are_those_of_r(reference, analysis):
    expected = reference("competing_cox.csv").query("analysis == @analysis")
    table = reference_model(reference("competing.csv"), analysis).hazard_ratios()
    assert table["cause"].tolist() == expected["cause"].tolist() and table["value"].tolist()[:2] == [None, "treated"]
    np.testing.assert_allclose(np.log(table["hazard_ratio"]), expected["log_hr"], rtol=0, atol=1e-6)
    np.testing.assert_allclose(table["std_error"], expected["std_error"], rtol=0.01)
    assert not table["changes_with_time"].any()


def test_sampling_weights_agree_with_lifelines():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=300), "w": rng.uniform(0.2, 3, 300), "event": rng.random(300) < 0.7})
    data["time"] = rng.exponential(np.exp(-data["x"] / 2))
    theirs = CoxPHFitter().fit(data, "time", "event", weights_col="w", robust=True)
    model = gbe.GeneralizedBeran().fit(data[["x"]], gbe.outcome(data["time"], data["event"]), sampling_weight=data["w"])
    row = model.hazard_ratios().iloc[0]
    assert np.log(row["hazard_ratio"]) == pytest.approx(theirs.params_["x"], abs=1e-5)
    assert row["std_error"] == pytest.approx(theirs.standard_errors_["x"], rel=0.01)


def test_errors_include_stage_one(drawn, fitted):
    given = gbe.GeneralizedBeran().fit(drawn.X, gbe.outcome(drawn.y["time"], fitted.event_probability_)).hazard_ratios()
    ours = fitted.hazard_ratios("cancer")
    np.testing.assert_allclose(ours["hazard_ratio"], given["hazard_ratio"])
    assert (ours["std_error"] / given["std_error"]).between(1.03, 1.8).all()


def test_ratios_over_rho_pass_through_the_fit_and_take_a_reference(fitted):
    moved = fitted.hazard_ratios_over_rho(rhos=[-0.5, 0.5], reference={"stage": "III"})
    table = fitted.hazard_ratios(reference={"stage": "III"})
    np.testing.assert_allclose(moved.query("rho == 0.5")["hazard_ratio"], table["hazard_ratio"], rtol=1e-6)
    assert np.abs(np.log(moved.query("rho == -0.5")["hazard_ratio"].to_numpy() / table["hazard_ratio"])).max() > 0.05
    usual = fitted.hazard_ratios("cancer").set_index("value")["hazard_ratio"]
    assert table.query("value == 'I'")["hazard_ratio"].iloc[0] == pytest.approx(1 / usual["III"])


def test_a_changing_ratio_is_flagged_and_an_impossible_one_named():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"arm": rng.random(800) < 0.5, "z": rng.normal(size=800), "spared": np.arange(800) < 20})
    time = rng.weibull(np.where(X["arm"], 2.0, 0.8)) * np.exp(-X["z"] / 5)
    assert time.name == "z"  # which must not make that covariate pass for the outcome
    model = gbe.GeneralizedBeran().fit(X.assign(twice=2 * X["z"]), gbe.outcome(time, np.arange(800) >= 25))
    table = model.hazard_ratios().set_index("covariate")
    assert table["changes_with_time"].tolist() == [True, False, False, False]
    assert table["note"].tolist() == ["", "collinear", "too few events", "collinear"]
    assert table["hazard_ratio"].isna().tolist() == [False, True, True, True]


def test_adjusted_risks_are_within_an_error_of_r(reference):
    expected = reference("competing_standardized.csv")
    table = reference_model(reference("competing.csv")).standardize("arm", expected["time"], cause="cancer")
    found = table.set_index(["statistic", "value"])["estimate"].sort_index()
    for key, column in ((("risk", "control"), "control"), (("risk", "treated"), "treated")):
        assert (np.abs(found[key].to_numpy() - expected[column]) < expected["std_error"]).all()
    gaps = table.query("statistic == 'difference'").reset_index()
    # Theirs assumes proportional hazards, which steadies and narrows it most at first.
    assert (np.abs(gaps["estimate"] - expected["difference"]) < gaps["std_error"] * [1, 1, 0.1]).all()
    assert ((gaps["upper"] - gaps["lower"]) / 3.92 / expected["std_error"])[1:].between(0.9, 1.3).all()


def test_it_is_the_mean_of_everyones_curves_beside_each_arms_own(drawn, fitted):
    table = fitted.standardize("arm", [5], "treated").set_index(["cause", "statistic", "value"])["estimate"]
    freed, column = gbe.CompetingRisks(), list(drawn.X).index("arm")
    vars(freed).update(vars(fitted), fits_=[fitted.fits_[0].with_smoothers(lambda own: own.unshrunk(column))])
    fine = np.linspace(0, 5, 1001)
    for arm in ("control", "treated"):
        mean = 1 - freed.curves_at(drawn.X.assign(arm=arm)).of(freed.target("other")).survival(fine).mean(axis=0)
        assert table["other", "risk", arm] == pytest.approx(mean[-1], abs=1e-5)
        assert table["other", "time_lost", arm] == pytest.approx(np.trapezoid(mean, fine), abs=1e-3)
        own = drawn.X["arm"] == arm
        alive, risk = 1.0, 0.0
        for left, k in enumerate(np.argsort(drawn.y["time"][own].to_numpy())):
            if drawn.y["time"][own].iloc[k] <= 5:
                hazards = fitted.cause_probabilities_[own][k] / (own.sum() - left)
                risk, alive = risk + alive * hazards[1], alive * (1 - hazards.sum())
        assert table["other", "unadjusted_risk", arm] == pytest.approx(risk)
    risks = table["cancer", "risk", "control"], table["cancer", "risk", "treated"]
    assert table["cancer", "difference", "control"] == pytest.approx(risks[0] - risks[1])
    assert table["cancer", "ratio", "control"] == pytest.approx(risks[0] / risks[1])


def test_an_interval_is_as_wide_as_it_should_be_when_few_are_left():
    rng, n = np.random.default_rng(0), 4000
    death, end, arm = rng.exponential(size=n), rng.exponential(0.2, size=n), np.arange(n) % 2
    y = gbe.outcome(np.minimum(death, end), death < end)
    model, late = gbe.GeneralizedBeran(random_state=0).fit({"arm": arm}, y), np.sort(y["time"])[-7]
    table = model.standardize("arm", [late]).query("statistic == 'risk'")
    model.fits_ = [model.fits_[0].with_smoothers(lambda own: own.unshrunk(0))]
    lower, upper = model.predict_interval({"arm": [0, 1]}, [late])  # with one covariate, the same quantity
    np.testing.assert_allclose(table["upper"] - table["lower"], np.ravel(upper - lower), rtol=0.1)


def test_adjusting_undoes_confounding_and_the_average_is_resampled():
    rng, n = np.random.default_rng(0), 2000
    ill = rng.random(n) < 0.5
    arm = rng.random(n) < np.where(ill, 0.8, 0.2)
    death = rng.exponential(np.where(ill, 0.05, 60.0))
    y = gbe.outcome(death.clip(max=2), death < 2)
    table = gbe.GeneralizedBeran(random_state=0).fit({"ill": ill, "arm": arm}, y).standardize("arm", [1])
    table = table.drop_duplicates("statistic").set_index("statistic")
    assert abs(table.loc["difference", "estimate"]) < 0.02 and table.loc["unadjusted_difference", "estimate"] > 0.5
    # Each kind's risk is all but known. What is uncertain is the share who are ill.
    assert table.loc["risk", "upper"] - table.loc["risk", "lower"] == pytest.approx(3.92 * 0.5 / n**0.5, rel=0.2)


def test_groups_that_do_not_overlap_get_a_warning(drawn):
    X = drawn.X[["age"]].assign(arm=np.where(drawn.X["age"] > 66, "watch", "operate"))
    model = gbe.CompetingRisks(random_state=0).fit(X, drawn.full_outcome)
    with pytest.warns(ExtrapolationWarning, match="do not overlap"):
        table = model.standardize("arm", [5, 50], cause="cancer")
    assert (table.query("at == 50")["note"] == "past follow-up").all() and table.query("at == 50")[
        "estimate"
    ].isna().all()


def test_a_measurement_needs_its_values(fitted):
    with pytest.raises(gbe.InputError, match="Say which to compare"):
        fitted.standardize("age", [5])
    table = fitted.standardize_over_rho("age", [5], values=[60, 70], rhos=[0.5], cause="other")
    assert table.query("statistic == 'difference'")["estimate"].item() > 0
    assert not table["statistic"].str.startswith("unadjusted").any()


def test_the_compared_covariate_is_not_shrunk():
    rng = np.random.default_rng(2)
    X, time = {"centre": rng.choice(list("ABCDEFGHIJ"), 400)}, rng.exponential(size=400)
    model = gbe.GeneralizedBeran(random_state=0).fit(X, gbe.outcome(time, np.ones(400)))
    risks = model.standardize("centre", [1]).groupby("statistic")["estimate"]
    adjusted, own = risks.get_group("risk"), risks.get_group("unadjusted_risk")
    assert np.polyfit(own, adjusted, 1)[0] == pytest.approx(1, abs=0.2)
    assert np.ptp(model.predict({"centre": list("ABCDEFGHIJ")}, [1])) < np.ptp(adjusted) / 2
