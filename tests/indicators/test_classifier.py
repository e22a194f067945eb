"""Any scikit-learn classifier as stage 1, and the held-out likelihood that compares such models."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.stats import multivariate_normal, norm
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.dummy import DummyClassifier
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import LinearSVC

import gbe
from gbe.data.laws import Strong
from gbe.data.registry import Registry
from gbe.data.validation.folds import split
from gbe.data.validation.rows import Rows
from gbe.inference.validation import held_out_loss
from gbe.support.streams import Stream

pytestmark = pytest.mark.filterwarnings("ignore::gbe.errors.UnmatchedWarning")
TIMES = [0.3, 0.6]


def fit(cohort, estimator=None, rho=0.5, design=None, **options):
    indicator = gbe.Classifier(LogisticRegression() if estimator is None else estimator, rho, **options)
    kind = gbe.CompetingRisks if "cause" in cohort.y else gbe.GeneralizedBeran
    return kind(indicator, random_state=0).fit(cohort.X, cohort.y, **design or {})


def unknown_chance(m, q, rho):
    """u = (p − m·q)/(1 − q), where C(p, q) = m·q; by SciPy alone."""
    joint = multivariate_normal(cov=[[1, rho], [rho, 1]])
    return (brentq(lambda p: joint.cdf(norm.ppf([p, q])) - m * q, 1e-9, 1 - 1e-9, xtol=1e-12) - m * q) / (1 - q)


def counted(events, censored, unknown):
    """One time and no covariate, so that every model is two shares."""
    status = np.repeat(["dead", "alive", "?"], [events, censored, unknown])
    return gbe.outcome(
        np.ones(len(status)), status, event_values=["dead"], censored_values=["alive"], unknown_values=["?"]
    )


def test_each_row_is_predicted_by_the_other_folds_and_moved_by_the_copula(cohort):
    model = fit(cohort)
    rows, matrix = model.rows_, model.indicator_.event_.inputs.matrix(model.rows_)
    held_out = split(rows, np.full(5, 0.2), Stream.FOLDS.generator(0), "")[2] > 0
    q = LogisticRegression().fit(matrix[~held_out], rows.known[~held_out]).predict_proba(matrix)[:, 1]
    train = ~held_out & rows.known
    m = LogisticRegression().fit(matrix[train], rows.status[train]).predict_proba(matrix)[:, 1]
    found, asked = model.indicator_.event_probability(rows), np.flatnonzero(held_out & ~rows.known)[:8]
    assert found[asked] == pytest.approx([unknown_chance(m[i], q[i], 0.5) for i in asked], abs=1e-4)
    np.testing.assert_array_equal(found[rows.known], rows.status[rows.known])


@pytest.mark.parametrize("rho", [0.0, 0.9, -0.9])
def test_the_standard_error_is_the_delta_methods_for_two_shares(rho):
    counts = np.array([1200, 800, 2000])

    def risk(events, censored, unknown):
        n, recorded = events + censored + unknown, events + censored
        return (events + unknown * unknown_chance(events / recorded, recorded / n, rho)) / n

    slopes = np.array([(risk(*counts + 20 * step) - risk(*counts - 20 * step)) / 40 for step in np.eye(3)])
    model = gbe.GeneralizedBeran(gbe.Classifier(DummyClassifier(), rho), random_state=0).fit(None, counted(*counts))
    row = model.summarize(None, times=[1]).query("statistic == 'survival'").iloc[0]
    error = np.sqrt(counts @ slopes**2)
    assert row["estimate"] == pytest.approx(1 - risk(*counts), abs=1e-3)
    assert row["std_error"] == pytest.approx(error, rel=0.02)
    assert row["upper"] - row["lower"] == pytest.approx(2 * 1.96 * error, rel=0.03)


def test_each_kind_of_record_has_the_influence_that_it_has_on_the_two_shares():
    counts = np.array([800, 1200, 2000])  # in the order of the rows: censored, events, unknown

    def imputed(censored, events, unknown):
        return 2000 * unknown_chance(events / (events + censored), 1 - unknown / (events + censored + unknown), 0.6)

    model = gbe.GeneralizedBeran(gbe.Classifier(DummyClassifier(), 0.6), random_state=0)
    rows, indicator = model.fit(None, counted(1200, 800, 2000)).rows_, model.indicator_
    found = indicator.linearised(rows)(indicator, lambda some: rows.weight[some, None]).of_rows(np.arange(3))
    expected = [(imputed(*counts + 20 * step) - imputed(*counts - 20 * step)) / 40 for step in np.eye(3)]
    assert found[:, 0] == pytest.approx(expected, abs=2e-3)


def test_with_three_causes_the_errors_are_those_of_the_networks_in_the_saturated_case():
    status = np.repeat(["a", "b", "c", "?"], [900, 300, 800, 2000])
    y = gbe.outcome(np.ones(4000), status, causes=["a", "b", "c"], unknown_values=["?"])
    models = [gbe.Classifier(DummyClassifier(), 0.5), gbe.Impute(0.5, network="linear")]
    ours, networks = (gbe.CompetingRisks(each, random_state=0).fit(None, y) for each in models)
    for cause in "abc":
        a, b = (each.summarize(None, times=[1], cause=cause).iloc[0] for each in (ours, networks))
        assert a["estimate"] == pytest.approx(b["estimate"], abs=2e-3)
        assert a["std_error"] == pytest.approx(b["std_error"], rel=0.03)


def test_an_overfitted_classifier_is_seeded_and_does_not_see_its_own_rows(cohort):
    first, second = (fit(cohort, RandomForestClassifier(20)) for _ in range(2))
    np.testing.assert_array_equal(first.event_probability_, second.event_probability_)
    q, _ = first.indicator_.recorded(first.rows_)
    assert q[~first.rows_.known].mean() > 0.3  # about 0.15 if it had seen them


def test_a_cluster_is_never_in_the_fit_that_predicts_it(cohort):
    class Spy(ClassifierMixin, BaseEstimator):
        def fit(self, X, y):
            self.seen_, self.classes_ = set(X[:, -1]), np.array([0, 1])
            return self

        def predict_proba(self, X):
            asked.append(len(self.seen_ & set(X[:, -1])))
            return np.full((len(X), 2), 0.5)

    asked, centre = [], np.arange(600) % 40
    fit(replace(cohort, X=cohort.X.assign(centre=centre)), Spy(), design={"cluster": centre})
    assert asked == [0] * 10


@pytest.mark.filterwarnings("ignore:.*repeat another")
def test_weights_equal_repeats_and_reach_a_pipeline(cohort):
    repeats = 1 + np.arange(600) % 3
    long = replace(cohort, **{name: getattr(cohort, name).iloc[np.repeat(range(600), repeats)] for name in "Xy"})
    by_weight, by_rows = (
        fit(cohort, KNeighborsClassifier(40), design={"sample_weight": repeats}),
        fit(long, KNeighborsClassifier(40)),
    )
    np.testing.assert_allclose(np.repeat(by_weight.event_probability_, repeats), by_rows.event_probability_)
    design = {"sampling_weight": np.where(cohort.y["event"] == 1, 5.0, 1.0)}
    weighted, plain = (
        fit(cohort, make_pipeline(StandardScaler(), LogisticRegression()), design=d) for d in (design, {})
    )
    assert weighted.event_probability_.mean() > plain.event_probability_.mean() + 0.05
    with pytest.raises(gbe.InputError, match="takes no sample_weight"):
        fit(cohort, KNeighborsClassifier(), design=design)


@pytest.mark.filterwarnings("ignore::gbe.errors.GBEWarning")
def test_it_takes_every_assumption_and_answers_the_same_once_saved(tmp_path):
    cohort = Registry(n=700, relapse=True, traced_share=0.2, delayed_entry=True).load(2)
    shares = {"control": 0.4, "treated": 0.6}
    model = fit(cohort, rho=0, unknown_share=shares, rho_by="arm", copula="frank", auxiliary=cohort.auxiliary)
    unknown = cohort.y["event"].isna().to_numpy()
    found = pd.Series(model.event_probability_[unknown]).groupby(cohort.X["arm"].astype(str).to_numpy()[unknown]).mean()
    assert found.to_dict() == pytest.approx(shares, abs=1e-5)
    model.save(tmp_path / "model.gbe")
    loaded = gbe.load(tmp_path / "model.gbe")
    for ask in (lambda m: m.hazard_ratios(), lambda m: m.standardize_over_rho("arm", [3], rhos=[0, 0.5])):
        pd.testing.assert_frame_equal(ask(loaded), ask(model))
    with pytest.raises(gbe.InputError, match="set_params"):
        clone(loaded).fit(cohort.X, cohort.y)
    page = gbe.write_report(loaded, tmp_path / "page.html").read_text(encoding="utf-8")
    assert "cross-fitted classifiers (LogisticRegression)" in page and "Every recorded cause is kept" in page


def test_another_rho_needs_no_refit_and_new_subjects_need_the_classifier(cohort, profiles, tmp_path):
    model, other = fit(cohort), Strong(n=80).load(5)
    np.testing.assert_allclose(model.assuming(rho=-0.3).event_probability_, fit(cohort, rho=-0.3).event_probability_)
    assert -0.25 < model.score(other.X, other.y) < 0
    model.save(tmp_path / "model.gbe")
    with pytest.raises(gbe.InputError, match="about new subjects"):
        gbe.load(tmp_path / "model.gbe").score(other.X, other.y)


@pytest.mark.parametrize(
    ("estimator", "options", "message"),
    [
        (LinearSVC(), {}, "CalibratedClassifierCV"),
        (LogisticRegression, {}, "such as LogisticRegression"),
        (None, {"rho": "learn"}, "cannot learn ρ"),
        (None, {"folds": 1}, "at least 2"),
        (None, {"folds": 601}, "600 subjects are too few"),
    ],
)
def test_refusals(cohort, estimator, options, message):
    with pytest.raises(gbe.InputError, match=message):
        fit(cohort, estimator, **options)


@given(st.lists(st.integers(1, 9), min_size=5, max_size=30), st.integers(2, 5), st.integers(0, 99))
def test_folds_share_out_every_subject_evenly(counts, folds, seed):
    n, weight = len(counts), np.array(counts, dtype=float)
    empty = np.empty(0, int)
    rows = Rows(np.arange(n), np.ones(n), np.zeros(n, bool), weight, np.empty((n, 0)), empty, empty)
    parts = split(rows, np.full(folds, 1 / folds), np.random.default_rng(seed), "")
    np.testing.assert_allclose(parts.sum(axis=0), weight)
    np.testing.assert_allclose(parts, parts.round(), atol=1e-9)
    assert np.ptp(parts.sum(axis=1)) < 2 + 1e-9


@pytest.mark.parametrize(
    "indicator", [gbe.Impute(0.0, network="linear"), gbe.MNAR(0.7, network="linear"), gbe.MAR("linear")]
)
def test_the_held_out_likelihood_is_that_of_the_other_folds_shares_whatever_rho_is(indicator):
    model = gbe.GeneralizedBeran(indicator, random_state=0).fit(None, counted(30, 20, 40))
    expected, parts = 0.0, split(model.rows_, np.full(3, 1 / 3), Stream.VALIDATION.generator(7), "")
    for held_out in parts:  # the rows are the three kinds of record
        others = model.rows_.weight - held_out
        expected -= held_out @ np.log(others / others.sum())
    assert held_out_loss(model.indicator_, model.rows_, 3, 7) == pytest.approx((expected, 90), rel=1e-5)


def test_the_held_out_likelihood_prefers_a_sound_classifier_to_an_overfitted_one(cohort):
    sound, overfitted = (fit(cohort, each) for each in (LogisticRegression(), KNeighborsClassifier(2)))
    losses = [held_out_loss(each.indicator_, each.rows_, 3, 0)[0] for each in (sound, overfitted)]
    assert losses[0] < 0.8 * losses[1]
