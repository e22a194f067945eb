from fractions import Fraction as F

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone

import gbe
from gbe.data.registry import Registry
from gbe.errors import DataWarning

CAUSES = ["cancer", "heart", "other"]
TIMES = [1.0, 3.0, 6.0]
small = pytest.mark.filterwarnings("ignore::gbe.errors.DataWarning")


@pytest.fixture(scope="module")
def drawn():
    return Registry(n=700, delayed_entry=True).load(3)


@pytest.fixture(scope="module")
def at(drawn):
    return drawn.truth.profiles.iloc[[0, 3, 8]]


@pytest.fixture(scope="module")
def fitted(drawn):
    return gbe.CompetingRisks(gbe.Impute(rho=0.5), random_state=0).fit(drawn.X, drawn.y)


@pytest.mark.parametrize("analysis", ["plain", "delayed_entry", "clustered", "sampling_weights"])
def test_without_covariates_it_is_aalen_johansen_in_r(reference, analysis):
    data, expected = reference("competing.csv"), reference("competing_incidence.csv").query("analysis == @analysis")
    start = data["start"] if analysis == "delayed_entry" else None
    y = gbe.outcome(data["months"], data["cause"], causes=CAUSES, censored_values=["alive"], start=start)
    design = {"clustered": {"cluster": data["centre"]}, "sampling_weights": {"sampling_weight": data["weight"]}}
    model = gbe.CompetingRisks(gbe.Impute(), random_state=0).fit(None, y, **design.get(analysis, {}))
    for cause, rows in expected.groupby("cause"):
        found = model.predict_cumulative_incidence(None, rows["time"], cause)[0]
        np.testing.assert_allclose(found, rows["incidence"], rtol=0, atol=1e-10)
        table = model.summarize(None, rows["time"], cause=cause).query("statistic == 'incidence'")
        np.testing.assert_allclose(table["std_error"], rows["std_error"], rtol=0.005)
        critical = 2.12 if analysis == "clustered" else 1.96  # t(29)·√(31/29), for centres of about one size
        np.testing.assert_allclose(table["upper"] - table["lower"], 2 * critical * rows["std_error"], rtol=0.06)


@small
def test_a_case_in_fractions_with_ties_of_entry_events_and_censoring():
    rows = [(0, 1, "a"), (0, 2, "b"), (0, 2, "-"), (1, 2, "a"), (0, 3, "a"), (2, 3, "-"), (2, 4, "b"), (3, 5, "-")]
    start, time, cause = zip(*rows, strict=True)
    # At risk: 4 at time 1, since who enters then is not; 4 at 2, the censored one included; 3 at 3; 2 at 4.
    model = gbe.CompetingRisks().fit(
        None, gbe.outcome(time, cause, causes=["a", "b"], censored_values="-", start=start)
    )
    times = [0.5, 1, 2, 3, 4, 5]
    expected = {
        "a": [0, F(1, 4), F(7, 16), F(9, 16), F(9, 16), F(9, 16)],
        "b": [0, 0, F(3, 16), F(3, 16), F(5, 16), F(5, 16)],
        "all": [0, F(1, 4), F(5, 8), F(3, 4), F(7, 8), F(7, 8)],
    }
    for name, values in expected.items():
        assert model.predict(None, times, cause=name)[0] == pytest.approx(values, abs=1e-15)
    assert model.n_at_risk(None, [1, 2, 3, 4])[0].tolist() == [4, 4, 3, 2]
    assert model.predict(None, [2, 3, 4], cause="b", alive_at=2)[0] == pytest.approx([0, 0, F(1, 3)])
    assert model.predict_survival_function(None, [4], alive_at=1)[0] == pytest.approx([F(1, 6)])
    assert model.predict_cumulative_hazard_function(None, [4], cause="b")[0] == pytest.approx([F(3, 4)])
    lost = model.summarize(horizon=5, cause="a").set_index("statistic").loc["time_lost", "estimate"]
    assert lost == pytest.approx(F(1, 4) + F(7, 16) + 2 * F(9, 16))


subjects = st.tuples(st.integers(0, 3), st.integers(1, 4), st.integers(0, 3), st.integers(1, 3), st.floats(0, 1))


@small
@pytest.mark.filterwarnings("ignore::gbe.errors.ExtrapolationWarning")
@given(st.lists(subjects, min_size=1, max_size=20))
def test_a_kernel_gives_what_a_slow_loop_does(rows):
    start, length, cause, count, x = map(np.array, zip(*rows, strict=True))
    time = start + length
    y = gbe.outcome(time, cause, causes={"a": [1], "b": [2], "c": [3]}, start=start)
    model = gbe.CompetingRisks(bandwidth=0.8, scale=None).fit(x[:, None], y, sample_weight=count)
    weight, alive, risks = count * (1 - ((x - 0.5) / 0.8) ** 2) ** 2, 1.0, np.zeros(3)
    for t in range(1, 8):
        if at_risk := weight[(start < t) & (time >= t)].sum():
            hazards = np.array([weight[(time == t) & (cause == k)].sum() for k in (1, 2, 3)]) / at_risk
            risks, alive = risks + alive * hazards, alive * (1 - hazards.sum())
        assert [model.predict([[0.5]], [t], cause=name).item() for name in "abc"] == pytest.approx(risks, abs=1e-12)


@pytest.mark.parametrize("indicator", [gbe.Impute(0.5), gbe.MNAR(0.5), gbe.MAR(), gbe.IPW(), gbe.CompleteCase()])
def test_incidences_rise_and_sum_to_one_with_survival(drawn, at, indicator):
    model, times = gbe.CompetingRisks(indicator, random_state=0).fit(drawn.X, drawn.y), np.linspace(0, 10, 41)
    risks = np.array([model.predict_cumulative_incidence(at, times, cause) for cause in model.causes_])
    assert (np.diff(risks) >= 0).all()
    np.testing.assert_allclose(risks.sum(axis=0) + model.predict_survival_function(at, times), 1, atol=1e-12)
    truth = np.array([drawn.truth.incidence(at, times, k) for k in range(3)])
    assert np.abs(risks - truth)[..., :25].mean() < 0.03
    lower, upper = model.predict_interval(at, times, cause="heart", simultaneous=True)
    assert (lower <= risks[1] + 1e-12).all() and (risks[1] <= upper + 1e-12).all()


def test_recorded_causes_are_kept_and_unknown_ones_shared(drawn, fitted):
    chances, unknown = fitted.cause_probabilities_, drawn.y["event"].isna()
    np.testing.assert_array_equal(chances[~unknown], pd.get_dummies(drawn.y["cause"])[~unknown].astype(float))
    np.testing.assert_allclose(chances[unknown].sum(axis=1), 1)
    true_shares = drawn.full_outcome["cause"][unknown].value_counts(normalize=True, sort=False)
    np.testing.assert_allclose(chances[unknown].mean(axis=0), true_shares, atol=0.12)


def test_later_causes_are_shared_by_their_covariates():
    rng = np.random.default_rng(0)
    old = rng.random(900) < 0.5
    cause = np.where(rng.random(900) < 0.3, "a", np.where(old == (rng.random(900) < 0.9), "b", "c"))
    lost = rng.random(900) < 0.3
    y = gbe.outcome(rng.random(900), np.where(lost, "", cause), causes=list("abc"), censored_values=[])
    chances = gbe.CompetingRisks(gbe.Impute(), random_state=0).fit({"old": old}, y).cause_probabilities_
    np.testing.assert_allclose(chances[lost & old].mean(axis=0), [0.3, 0.63, 0.07], atol=0.07)
    np.testing.assert_allclose(chances[lost & ~old].mean(axis=0), [0.3, 0.07, 0.63], atol=0.07)


def test_sensitivity_moves_the_first_cause_against_the_others_within_bounds(fitted, at):
    first, heart = (fitted.sensitivity(at, TIMES, [-0.8, 0.5, 0.8], cause=cause) for cause in CAUSES[:2])
    assert (np.diff(first.incidence[..., -1], axis=0) < 0).all() and (
        np.diff(heart.incidence[..., -1], axis=0) > 0
    ).all()
    np.testing.assert_allclose(first.incidence[1], fitted.predict(at, TIMES), atol=2e-3)
    assert (first.lower <= first.incidence).all() and (first.incidence <= first.upper).all()
    level = first.incidence[:2, 0, -1].mean()
    assert first.tipping_point(6.0, level=level) == pytest.approx(-0.15)


def test_marginal_bounds_are_the_two_fillings(drawn):
    result = gbe.CompetingRisks(gbe.Impute(), random_state=0).fit(None, drawn.y).sensitivity(None, TIMES, [0])
    for bound, filling in ((result.lower, "other"), (result.upper, "cancer")):
        codes = drawn.y["cause"].where(drawn.y["event"].notna(), filling)
        y = gbe.outcome(drawn.y["time"], codes, causes=CAUSES, ended=codes.notna(), start=drawn.y["start"])
        np.testing.assert_allclose(bound, gbe.CompetingRisks().fit(None, y).predict(None, TIMES), atol=1e-12)


def test_summaries_and_contrasts_are_of_the_incidence(fitted, at):
    table = fitted.summarize(at, TIMES, [0.02], horizon=5, cause="other").set_index("statistic")
    risks = fitted.predict(at, TIMES, cause="other")
    np.testing.assert_allclose(table.loc["incidence", "estimate"], risks.ravel())
    fine = np.linspace(0, 5, 20_001)
    area = np.trapezoid(fitted.predict(at, fine, cause="other"), fine)
    np.testing.assert_allclose(table.loc["time_lost", "estimate"], area, atol=1e-4)
    reached = fitted.predict(at, table.loc["quantile", "estimate"], cause="other").diagonal()
    assert ((reached >= 0.02) & (reached < 0.025)).all()
    gaps = fitted.contrast(at, TIMES, cause="other").query("statistic == 'incidence'")
    np.testing.assert_allclose(gaps["estimate"], (risks[1:] - risks[0]).ravel())
    assert (gaps["lower"] < gaps["estimate"]).all() and (gaps["estimate"] < gaps["upper"]).all()


def test_score_is_the_brier_score_and_prefers_covariates(fitted):
    time, cause = np.arange(1.0, 61), np.resize(["a", "b", "a"], 60)
    y = gbe.outcome(time, cause, causes=["a", "b"], censored_values=[])
    model = gbe.CompetingRisks().fit(None, y)
    times = np.quantile(time, np.linspace(0.05, 0.9, 20), method="inverted_cdf")
    happened = (time[:, None] <= times) & (cause == "b")[:, None]
    assert model.score(None, y, cause="b") == pytest.approx(-np.mean((happened - happened.mean(axis=0)) ** 2))

    other = Registry(n=1500, delayed_entry=True).load(4)
    blind = gbe.CompetingRisks(gbe.Impute(0.5), random_state=0).fit(None, other.y)
    assert fitted.score(other.X, other.y) > blind.score(None, other.y)
    with pytest.raises(gbe.InputError, match="same causes"):
        fitted.score(None, y)


def test_a_saved_model_answers_alike(fitted, at, tmp_path):
    fitted.save(tmp_path / "model.gbe")
    loaded = gbe.load(tmp_path / "model.gbe")
    assert type(loaded) is gbe.CompetingRisks and loaded.causes_ == CAUSES
    for ask in (lambda m: m.summarize(at, TIMES, cause="heart", alive_at=0.5), lambda m: m.hazard_ratios()):
        pd.testing.assert_frame_equal(ask(loaded), ask(fitted))


def test_groups_answer_as_their_own_models(drawn, at, tmp_path):
    estimator = gbe.CompetingRisks(gbe.Impute(0.5), random_state=0)
    X = drawn.X[["age", "arm"]]
    gbe.ByGroup(estimator, "arm").fit(X, drawn.y).save(tmp_path / "groups.gbe")
    groups, treated = gbe.load(tmp_path / "groups.gbe"), X["arm"] == "treated"
    alone = clone(estimator).fit(X.loc[treated, ["age"]], drawn.y[treated])
    np.testing.assert_allclose(
        groups.predict(at, TIMES, cause="other")[1], alone.predict(at, TIMES, cause="other")[1], rtol=1e-12
    )
    ratios = groups.hazard_ratios("heart").set_index("arm")["hazard_ratio"]
    assert groups.causes_ == CAUSES and ratios["treated"] == alone.hazard_ratios("heart")["hazard_ratio"].item()


@pytest.mark.parametrize("count", [0, 2])
def test_a_rare_cause_is_handled_and_said(drawn, at, count):
    codes = drawn.y["cause"].astype(object)
    codes[codes.index[codes == "heart"][count:]] = "other"
    y = gbe.outcome(drawn.y["time"], codes, causes=CAUSES, ended=~drawn.y["certain"])
    with pytest.warns(DataWarning, match=rf"Few events are recorded for: heart \({count}\)"):
        model = gbe.CompetingRisks(gbe.Impute(), random_state=0).fit(drawn.X, y)
    lower, upper = model.predict_interval(at, [6], cause="heart")
    assert (model.predict(at, [6], cause="heart") < 0.04).all() and (lower < 0.01).all() and (upper > 0.004).all()
    assert (model.hazard_ratios("heart")["note"] != "").all()
    assert model.standardize("arm", [6], cause="heart").query("statistic == 'risk'")["estimate"].max() < 0.04


def test_wrong_questions_are_refused(fitted, model, at, cohort):
    for ask, message in [
        (lambda: fitted.predict(at, TIMES, cause="lung"), "Choose one of 'cancer'"),
        (lambda: fitted.predict(at, TIMES, alive_at=99), "before the end of follow-up"),
        (lambda: fitted.predict_interval(at, TIMES, method="plugin"), "single event"),
        (lambda: fitted.hazard_ratios("all", model="fine_gray"), "Nothing competes"),
        (lambda: model.predict_cumulative_incidence(cohort.X[:1], TIMES), "overstates"),
        (lambda: gbe.CompetingRisks().fit(cohort.X, cohort.y), "names no causes"),
    ]:
        with pytest.raises(gbe.InputError, match=message):
            ask()
