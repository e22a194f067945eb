"""Those lost to follow-up: who they are, what is assumed of them, and where a result tips."""

from fractions import Fraction
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure

import gbe
from gbe import AfterLoss
from gbe.data.simulation.dropout import Dropout
from gbe.errors import GBEWarning, UnmatchedWarning
from gbe.indicators import thinning

pytestmark = pytest.mark.filterwarnings("ignore::gbe.errors.GBEWarning")
CODES = {"causes": ["cancer", "other"], "censored_values": ["alive"], "lost_values": ["lost"]}
TREATED = AfterLoss({"treated": 3, "*": 1}, by="arm")
ASSUMED = {
    "independent": AfterLoss(),
    "both_2": 2,
    "treated_3": TREATED,
    "control_half": AfterLoss({"control": 0.5, "treated": 1}, by="arm"),
    "cancer_only_3": AfterLoss(3, causes=["cancer"]),
    "jump_to_control": AfterLoss(jump_to="control"),
}
AT, NUMBERS = {"arm": ["control", "treated"], "age": 60}, ["estimate", "lower", "upper"]


@pytest.fixture(scope="module")
def trial(reference):
    return reference("lost.csv")


def outcome_of(trial, **options):
    return gbe.outcome(trial["time"], trial["status"], **CODES | {"planned_end": trial["planned"]} | options)


@pytest.fixture(scope="module")
def fitted(trial):
    return gbe.CompetingRisks(random_state=0).fit(trial[["arm", "age"]], outcome_of(trial))


@pytest.mark.parametrize("name", ASSUMED)
def test_the_lost_are_continued_as_in_r(reference, fitted, name):
    model = fitted.assuming(after_loss=ASSUMED[name])
    table = model.standardize("arm", [365, 1095], cause=["cancer", "other", "all"])
    table["value"] = table["value"].mask(table["statistic"] == "unadjusted_difference", "difference")
    table = table[table["statistic"].isin(["unadjusted_risk", "unadjusted_difference"])].set_index(
        ["at", "cause", "value"]
    )
    expected = reference("lost_risks.csv").query("assumption == @name").set_index(["time", "cause", "value"])
    np.testing.assert_allclose(table.loc[expected.index, "estimate"], expected["estimate"], atol=1e-8)
    np.testing.assert_allclose(table.loc[expected.index, "std_error"], expected["std_error"], rtol=0.01)
    for cause, expected in reference("lost_ratios.csv").query("assumption == @name").groupby("cause"):
        found = model.hazard_ratios(cause)
        np.testing.assert_allclose(np.log(found["hazard_ratio"]), expected["log_ratio"], atol=5e-4)
        np.testing.assert_allclose(found["std_error"], expected["std_error"], rtol=0.002)


def test_five_subjects_in_fractions():
    y = gbe.outcome(
        [1, 2, 3, 4, 5],
        ["lost", "dead", "dead", "alive", "alive"],
        event_values=["dead"],
        censored_values=["alive"],
        lost_values=["lost"],
    )
    model = gbe.GeneralizedBeran().fit(None, y).assuming(after_loss=2)
    followed, lost = (
        Fraction(4, 5) * Fraction(3, 4) * Fraction(2, 3),
        Fraction(1, 5) * (Fraction(3, 4) * Fraction(2, 3)) ** 2,
    )
    at_two = Fraction(4, 5) * Fraction(3, 4) + Fraction(1, 5) * Fraction(3, 4) ** 2
    np.testing.assert_allclose(model.predict(None, [1, 2, 3]), [[1, float(at_two), float(followed + lost)]])
    assert model.predict(None, [3], alive_at=2).item() == pytest.approx(float((followed + lost) / at_two))


def test_with_no_assumption_the_lost_are_censored(trial, fitted):
    y = gbe.outcome(trial["time"], trial["status"], causes=CODES["causes"], censored_values=["alive", "lost"])
    censored = gbe.CompetingRisks(random_state=0).fit(trial[["arm", "age"]], y)
    nearly = fitted.assuming(after_loss=1 + 1e-9)  # which takes the other path
    for ask in (
        lambda m: m.standardize("arm", [700]),
        lambda m: m.summarize(AT, [700], alive_at=100),
        lambda m: m.hazard_ratios(),
    ):
        expected = ask(censored).select_dtypes(float).drop(columns=["p_value", "p_joint"], errors="ignore")
        for model, tolerance in (
            (fitted, 1e-7),
            (fitted.assuming(after_loss=3).assuming(after_loss=1), 1e-7),
            (nearly, 0.02),
        ):
            np.testing.assert_allclose(ask(model)[expected.columns], expected, rtol=tolerance)


subjects = st.tuples(
    st.integers(1, 6), st.sampled_from(["cancer", "other", "alive", "lost", "lost"]), st.booleans(), st.integers(0, 2)
)


@settings(max_examples=30)
@given(st.lists(subjects, min_size=4, max_size=25), st.floats(0.1, 30))
def test_a_curve_is_that_of_a_loop_and_its_limits_hold_it(rows, ratio):
    time, status, arm, start = map(np.array, zip(*rows, (6, "lost", True, 0), (7, "alive", False, 0), strict=True))
    model = gbe.CompetingRisks().fit(None, gbe.outcome(time, status, **CODES))
    model, deltas = model.assuming(after_loss=AfterLoss(ratio, causes="cancer")), np.array([ratio, 1.0])
    followed, lost, risks = 1.0, 0.0, np.zeros(2)
    for t in range(1, 7):
        *a, leaving = (
            np.sum((time == t) & (status == each)) / np.sum(time >= t) for each in ("cancer", "other", "lost")
        )
        b = deltas * a * (1 - (1 - sum(a)) ** (deltas @ a / sum(a))) / (deltas @ a) if sum(a) else np.zeros(2)
        risks += followed * np.array(a) + lost * b
        followed, lost = followed * (1 - sum(a) - leaving), lost * (1 - b.sum()) + followed * leaving
    np.testing.assert_allclose(
        [model.predict(None, [6], cause=each).item() for each in ("cancer", "other")], risks, atol=1e-9
    )
    lower, upper = model.predict_interval(None, [6])
    assert 0 <= lower <= risks[0] + 1e-9 and risks[0] - 1e-9 <= upper <= 1
    by_arm = gbe.CompetingRisks().fit({"arm": arm}, gbe.outcome(time + start, status, start=start, **CODES))
    table = by_arm.assuming(after_loss=AfterLoss(ratio, "arm", jump_to=False)).standardize("arm", [4])
    assert table.query("statistic == 'risk' and note != 'past follow-up'")[NUMBERS].stack().between(0, 1).all()


def test_an_adjusted_risk_is_the_mean_of_everyones_curves(trial, fitted):
    for stated in (TREATED, ASSUMED["jump_to_control"]):
        model = fitted.assuming(after_loss=stated)
        found = model.standardize("arm", [1095], alive_at=200, cause="cancer").query("statistic == 'risk'")
        model.fits_ = [model.fits_[0].with_smoothers(lambda own: own.unshrunk(0))]
        curves = [model.predict(trial[["age"]].assign(arm=arm), [1095], alive_at=200).mean() for arm in found["value"]]
        np.testing.assert_allclose(found["estimate"], curves, atol=3e-4)


def test_the_planned_end_matters_to_ratios_alone(trial, fitted):
    to_the_last = gbe.CompetingRisks(random_state=0).fit(trial[["arm", "age"]], outcome_of(trial, planned_end=None))
    both = [each.assuming(after_loss=TREATED) for each in (fitted, to_the_last)]
    assert [np.log(each.hazard_ratios("all")["hazard_ratio"][0]) for each in both] == pytest.approx(
        [-0.205, -0.178], abs=1e-3
    )
    np.testing.assert_allclose(*(each.predict(AT, [1000]) for each in both), atol=1e-9)
    y = outcome_of(trial, censor_at=600)
    assert (
        y["lost"].sum() == ((trial["status"] == "lost") & (trial["time"] <= 600)).sum()
        and y["planned_end"].max() == 600
    )


@cache
def designed(design):
    cohort, rng = Dropout(n=600, loss_rate=0.1).load(1), np.random.default_rng(0)
    X, y, options = cohort.X[["arm", "stage"]].assign(site=rng.choice(["A", "B"], 600)), cohort.y, {}
    model = gbe.CompetingRisks(gbe.Impute(0.4, network="linear"), random_state=0)
    if design == "entry":
        y = y.assign(start=y["time"] * rng.random(600) * (rng.random(600) < 0.3))
    elif design == "imputed":
        other = X.assign(stage=X["stage"].mask(np.arange(600) % 9 == 0, "I"))
        X, y = pd.concat([X.assign(k=1), other.assign(k=2)], ignore_index=True), pd.concat([y, y], ignore_index=True)
        model = gbe.MultiplyImputed(model, "k")
    elif design == "groups":
        model = gbe.ByGroup(model, "site")
    elif design == "survey":
        options = {"cluster": rng.integers(0, 40, 600), "sampling_weight": rng.choice([1.0, 3.0], 600)}
    return model.fit(X, y, **options)


@pytest.mark.parametrize("design", ["plain", "entry", "imputed", "groups", "survey"])
def test_over_agrees_with_assuming_and_a_saved_model_keeps_its_assumption(design, tmp_path):
    model, ratios = designed(design).assuming(0.1), np.geomspace(0.5, 8, 12)
    over, one = model.over(after_loss=ratios, among={"arm": "treated"}), ratios[4]
    assumed = model.assuming(after_loss=AfterLoss({"treated": one, "*": 1}, by="arm"))
    for ask, name in ((lambda m: m.standardize("arm", [5]), "estimate"), (lambda m: m.hazard_ratios(), "hazard_ratio")):
        blended, exact = ask(over).query("after_loss == @one").reset_index(), ask(assumed)
        is_ratio = exact["statistic"].str.endswith("ratio") if name == "estimate" else pd.Series(True, exact.index)
        for column in (name, "lower", "upper"):
            gap = (blended[column] - exact[column]).mask(is_ratio, np.log((blended[column] / exact[column]).abs()))
            assert (gap.abs() < (0.05 if column == name else 0.25) * exact["std_error"]).all()
    at = {"arm": "treated", "stage": "II", "site": "A"}
    np.testing.assert_allclose(over.predict(at, [5])[4], assumed.predict(at, [5]))
    assert assumed.predict(at, [5], cause="all") > model.predict(at, [5], cause="all") + 0.005

    assumed.save(tmp_path / "m.gbe")
    loaded = gbe.load(tmp_path / "m.gbe")
    assert loaded.after_loss_ == assumed.after_loss_ and model.after_loss_ == AfterLoss()
    pd.testing.assert_frame_equal(loaded.hazard_ratios(), assumed.hazard_ratios(), rtol=1e-5)
    moved = loaded.over(rho=[0.4]).standardize("arm", [5])  # ρ moves, and the assumption stays
    both = designed(design).assuming(after_loss=assumed.after_loss_).standardize("arm", [5])
    np.testing.assert_allclose(moved[NUMBERS], both[NUMBERS], atol=2e-3, rtol=2e-3)


def test_groups_fitted_apart_each_take_their_own_ratio():
    model, at = designed("groups"), {"arm": "treated", "stage": "II", "site": ["A", "B"]}
    mixed = model.assuming(after_loss=AfterLoss({"A": 3, "B": 1}, by="site")).predict(at, [5])
    np.testing.assert_allclose(mixed, [model.assuming(after_loss=3).predict(at, [5])[0], model.predict(at, [5])[1]])
    with pytest.raises(gbe.InputError, match="A jump needs one model of all groups"):
        model.assuming(after_loss=AfterLoss(by="site", jump_to="A"))


def test_errors_from_a_sample_of_the_rows_and_from_refits_are_alike(monkeypatch):
    cohort = Dropout(n=3000, loss_rate=0.1).load(2)
    model = gbe.CompetingRisks(gbe.Impute(0.4, network="linear"), random_state=0).fit(
        cohort.X[["arm", "age"]], cohort.y
    )
    model = model.assuming(after_loss=AfterLoss(2, jump_to="control"))
    exact = model.hazard_ratios(), model.standardize("arm", [5])
    monkeypatch.setattr(thinning, "SAMPLE_ROWS", 2000)
    for found, expected in zip((model.hazard_ratios(), model.standardize("arm", [5])), exact, strict=True):
        assert not found["std_error"].equals(expected["std_error"])
        np.testing.assert_allclose(found["std_error"], expected["std_error"], rtol=0.1)


def test_the_bootstrap_refits_the_loss_too(trial):
    model = gbe.CompetingRisks().fit(None, outcome_of(trial)).assuming(after_loss=5)
    delta, refit = (model.summarize(None, [1000], [], method=each).iloc[0] for each in ("delta", "refit"))
    assert refit["estimate"] == delta["estimate"] and refit["std_error"] == pytest.approx(delta["std_error"], rel=0.2)


def test_the_tipping_point_is_where_the_interval_reaches_no_effect(fitted):
    over = fitted.over(after_loss=[1, 1.5, 2, 3, 4, 6], among={"arm": "treated"}).hazard_ratios("all")
    arm, age = gbe.across_loss(over).itertuples()
    at_the_tip = fitted.assuming(after_loss=AfterLoss({"treated": arm.tipping_after_loss, "*": 1}, by="arm"))
    assert at_the_tip.hazard_ratios("all")["upper"][0] == pytest.approx(1, abs=0.002)
    assert np.isnan(age.tipping_after_loss) and age.note == "clear at every ratio tried"

    table = fitted.tipping_map("arm", [1095], after_loss=[0.5, 1, 3], cause="all").query("statistic == 'difference'")
    cell = table.query("after_loss_reference == 1 and after_loss_others == 3").iloc[0]
    expected = fitted.assuming(after_loss=TREATED).standardize("arm", [1095], cause="all").iloc[2]
    assert len(table) == 9 and list(cell[NUMBERS]) == pytest.approx(list(expected[NUMBERS]))


def test_the_extreme_cases_are_those_of_rewritten_rows(trial, fitted):
    table = fitted.best_and_worst("arm", [1000], cause="all").query("statistic == 'unadjusted_risk'")
    for row in table.itertuples():
        own = trial[trial["arm"] == row.value]  # nobody else is censored by then
        failed = own["status"].isin(CODES["causes"]) & (own["time"] <= 1000)
        lost = (own["status"] == "lost") & (own["time"] < own["time"][failed].max())
        assert not ((own["status"] == "alive") & (own["time"] < 1000)).any()
        assert row.estimate == pytest.approx(
            (failed | lost & ((row.case == "best") == (row.value == "control"))).mean()
        )


@pytest.mark.parametrize(
    ("ask", "words"),
    [
        (lambda m: m.test_groups("arm"), "take the lost as censored"),
        (lambda m: m.hazard_ratios(model="fine_gray"), "Fine and Gray's weights take the lost as censored"),
        (lambda m: m.hazard_ratios(ties="efron"), 'Use ties="breslow"'),
        (lambda m: m.predict_interval(AT, [100], method="plugin"), "plug-in variance"),
        (lambda m: m.assuming(after_loss=ASSUMED["cancer_only_3"]).hazard_ratios("all"), "Ask about each cause"),
        (lambda m: m.assuming(after_loss=ASSUMED["jump_to_control"]).hazard_ratios(strata="arm"), "be no stratum"),
        (lambda m: m.assuming(after_loss=0), "strictly between 0 and inf"),
        (lambda m: m.over(after_loss=[1, -2]), "strictly between 0 and inf"),
        (lambda m: m.over(rho=[0], after_loss=[2]), "either rho, or after_loss"),
        (lambda m: m.over(after_loss=[2], among={"arm": "placebo"}), "no level of 'arm'"),
        (lambda m: m.assuming(after_loss=AfterLoss({"treated": 2}, by="arm")), "no value for arm = control"),
        (lambda m: m.assuming(after_loss=AfterLoss({"treated": 2})), "name their covariate in by"),
        (lambda m: m.assuming(after_loss=AfterLoss(2, by="age")), "is a measurement"),
        (lambda m: m.assuming(after_loss=AfterLoss(2, causes="heart")), "the cause 'heart'"),
        (lambda m: m.assuming(after_loss=AfterLoss(jump_to="placebo")), "Name the covariate"),
    ],
)
def test_what_cannot_be_answered_is_refused(fitted, ask, words):
    with pytest.raises(gbe.InputError, match=words):
        ask(fitted.assuming(after_loss=TREATED))


def test_a_new_fit_forgets_the_assumption_and_one_needs_somebody_lost(trial, fitted):
    model = fitted.assuming(after_loss=2)
    with pytest.raises(gbe.InputError, match="score takes the lost as censored"):
        model.score(trial, outcome_of(trial))
    stayed = trial[trial["status"] != "lost"]
    assert model.fit(None, outcome_of(stayed)).after_loss_ == AfterLoss()
    with pytest.raises(gbe.InputError, match="lost_values"):
        model.assuming(after_loss=2)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"unknown_values": ["lost"]}, "in both lost_values and unknown_values"),
        ({"causes": ["cancer", "other", "lost"]}, "in both lost_values and the cause 'lost'"),
        ({"planned_end": 300}, "planned_end is before the time of loss"),
        ({"planned_end": [np.nan] * 800}, "planned_end is missing"),
        ({"lost_values": None}, "List their codes in lost_values"),
        ({"ended": [1] * 800}, "where ended says that the subject failed"),
    ],
)
def test_a_contradiction_in_the_outcome_is_refused(trial, options, words):
    with pytest.raises(gbe.InputError, match=words):
        outcome_of(trial, **options)


def test_withdrawals_that_are_taken_for_unknown_get_a_warning(trial):
    status = trial["status"].replace({"lost": "Withdrew consent", "other": "cancer"})
    codes = {"event_values": ["cancer"], "censored_values": ["alive"]}
    with pytest.warns(GBEWarning, match="'Withdrew consent' counts as an unknown status.*lost_values"):
        gbe.outcome(trial["time"], status, unknown_values=["Withdrew consent"], **codes)
    y = gbe.outcome(trial["time"], status.mask(trial["status"] == "lost", "?"), unknown_values=["?"], **codes)
    with pytest.warns(UnmatchedWarning) as caught:
        gbe.GeneralizedBeran(gbe.Impute(network="linear")).fit(None, y)
    assert any("lost_values" in str(each.message) for each in caught)


def test_the_laws_truth_is_that_of_its_full_data():
    law, times = Dropout(n=60_000, missing=0), np.array([2.0, 4.0])  # everyone is followed that long
    cohort = law.load(0)
    treated, full = cohort.X["arm"] == "treated", cohort.full_outcome[cohort.X["arm"] == "treated"]
    seen = [((full["cause"] == "cancer") & (full["time"] <= time)).mean() for time in times]
    np.testing.assert_allclose(law.true_incidence(cohort.X[treated], times, 0).mean(axis=0), seen, atol=0.008)
    unharmed = Dropout(after_loss=1).true_incidence(cohort.X[treated], times, 0).mean(axis=0)
    assert seen[1] - unharmed[1] > 0.012


def test_figures_and_the_overview_follow_the_assumption(fitted):
    model = fitted.assuming(after_loss=TREATED)
    drawn = [gbe.plot.adjusted(own, "arm", adjust=False, ax=Figure().add_subplot()) for own in (fitted, model)]
    texts = [[each.get_text() for each in ax.texts] for ax in drawn]
    assert [any("test" in text for text in each) for each in texts] == [True, False]
    assert "149; censored" in fitted._repr_html_() and "149; AfterLoss(" in model._repr_html_()
