"""The draws of a large cohort. Most tests lower the threshold, so that a small one takes that way."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from sklearn.base import clone

import gbe
from gbe.data.registry import Registry
from gbe.inference import bootstrap, pooled, resampling, statistics
from gbe.inference.draws import RefittedDraws
from gbe.inference.estimands import SurvivalAt
from gbe.support import weights

pytestmark = pytest.mark.filterwarnings("ignore::gbe.errors.LateEntryWarning")
AT, TIMES = pd.DataFrame({"age": [58, 72], "arm": ["control", "treated"]}), np.array([1.0, 3, 6])


@pytest.fixture(autouse=True)
def every_cohort_is_large(monkeypatch):
    monkeypatch.setattr(bootstrap, "POOLED_ROWS", 0)


@pytest.fixture(scope="module")
def drawn():
    return Registry(n=2500, delayed_entry=True).load(0)


@pytest.fixture(scope="module")
def fitted(drawn):
    model = gbe.CompetingRisks(gbe.Impute(0.5), bandwidth=[0.6, 50], guide=True, random_state=0)
    return model.fit(drawn.X[list(AT)], drawn.y)


def widths(table):
    return (table["upper"] - table["lower"]).to_numpy()


@pytest.mark.parametrize("held", [0, 10**6])
def test_totals_are_those_under_the_weights_written_out(held, monkeypatch):
    monkeypatch.setattr(weights, "_HELD_VALUES", held)
    rng, n = np.random.default_rng(0), 9000
    matrix, weight, step, pool = rng.random((n, 3)), rng.random(n), rng.random(n), rng.integers(7, size=n)
    change, totals = rng.normal(size=(4, 7)), weights.Totals(matrix.__getitem__, n)
    written = np.array([[weight[i] + step[i] * each[pool[i]] for i in range(n)] for each in change])
    np.testing.assert_allclose(totals(weights.PooledWeights(weight, step, pool, change, 0)), written @ matrix)
    np.testing.assert_allclose(totals(weights.DenseWeights(written)), written @ matrix)


@pytest.mark.parametrize(("cause", "alive_at"), [("cancer", None), ("other", 2.0)])
def test_each_draw_is_nearly_what_smoothing_it_would_give(fitted, cause, alive_at):
    curves = fitted.curves_at(AT).of(fitted.target(cause, alive_at))
    estimand, (at_profiles,) = SurvivalAt(TIMES[1:], curves.target), curves.at_profiles
    (draws,) = bootstrap._Refitter(fitted.fits_[0], fitted.rows_).blocks(40)
    smoothed = np.concatenate(list(RefittedDraws(**vars(draws)).evaluate(estimand, at_profiles)))
    for read_at in (None, np.array([2.0, 3, 6])):
        scaled = np.concatenate(list(draws.evaluate(estimand, at_profiles, read_at)))
        assert (np.sqrt(((scaled - smoothed) ** 2).mean(axis=0)) < 0.08 * smoothed.std(axis=0)).all()


def test_the_centre_is_that_of_plain_draws_even_just_after_a_landmark(fitted, monkeypatch):
    monkeypatch.setattr(pooled, "_OF_ALL", 0.03)  # so that the landmark lies well inside a stretch

    def centre():
        return 1 - fitted.curves_at(AT).of(fitted.target("cancer", 2.0)).centre(np.array([2.3, 6]))

    ours = centre()
    monkeypatch.setattr(bootstrap, "POOLED_ROWS", 10**6)
    np.testing.assert_allclose(ours, centre(), rtol=0.015)


@pytest.mark.parametrize("repeats", [1, 4])
def test_widths_are_greenwoods_early_and_late(repeats):
    rng, n = np.random.default_rng(0), 12_000
    death, end = rng.exponential(size=n), rng.exponential(2, size=n)
    time, died, times = np.minimum(death, end), death < end, [0.005, 0.1, 1, 3]
    model = gbe.GeneralizedBeran(random_state=0).fit(None, gbe.outcome(time, died), np.full(n, repeats))
    lower, upper = model.predict_interval(None, times)
    table = KaplanMeierFitter().fit(time.repeat(repeats), died.repeat(repeats)).confidence_interval_
    np.testing.assert_allclose((upper - lower)[0], np.diff(table.asof(times))[:, 0], rtol=0.09)


@pytest.mark.parametrize("pools", [2000, 400])
def test_copies_in_a_cluster_add_nothing(pools, monkeypatch):
    monkeypatch.setattr(resampling, "POOLS", pools)
    rng, n = np.random.default_rng(0), 1000
    time = np.tile(rng.exponential(size=n), 5) + np.arange(5 * n) * 1e-7
    model = gbe.GeneralizedBeran(random_state=0).fit(None, gbe.outcome(time, time > 0), cluster=np.arange(5 * n) % n)
    lower, upper = np.ravel(model.predict_interval(None, [np.median(time)]))
    assert upper - lower == pytest.approx(2 * 1.96 * np.sqrt(0.25 / n), rel=0.1)


@pytest.mark.parametrize("indicator", [gbe.Impute(0.5), gbe.MNAR(0.5), gbe.IPW(0.5), gbe.CompleteCase()], ids=repr)
def test_every_question_has_the_limits_of_plain_draws(drawn, indicator, monkeypatch):
    if hasattr(indicator, "network"):
        indicator = clone(indicator).set_params(network="linear")
    model = gbe.CompetingRisks(indicator, random_state=0)
    # As clusters, the rows get the same weights in both kinds of draw.
    model.fit(drawn.X[list(AT)][:1200], drawn.y[:1200], cluster=np.arange(1200))

    def answers():
        tables = [model.summarize(AT, [3, 6], quantiles=[]), model.standardize("arm", [3, 6]), model.hazard_ratios()]
        return [widths(table) for table in tables]

    monkeypatch.setattr(bootstrap, "_POOLED_VALUES", 400_000)  # several blocks
    large = answers()
    monkeypatch.setattr(bootstrap, "POOLED_ROWS", 10**6)
    for ours, plain in zip(large, answers(), strict=True):
        assert np.abs(np.log(ours / plain)).max() < 0.2 and np.mean(ours / plain) == pytest.approx(1, abs=0.05)


def test_reading_draws_at_fewer_times_changes_limits_little(fitted, monkeypatch):
    def tables():
        return pd.concat([ask(AT, TIMES, quantiles=[0.1]) for ask in (fitted.summarize, fitted.contrast)])

    full = tables()
    monkeypatch.setattr(statistics, "_MOST_DRAWN", 1800)
    moved = (tables()[["estimate", "lower", "upper"]] - full[["estimate", "lower", "upper"]]).abs()
    assert (moved["estimate"] == 0).all() and 0 < (moved.max(axis=1) / widths(full)).max() < 0.03


@pytest.mark.filterwarnings("ignore::gbe.errors.DataWarning")
def test_one_complete_case_is_enough():
    model = gbe.GeneralizedBeran(gbe.CompleteCase()).fit(None, gbe.outcome([1, 2, 3], [np.nan, 1, np.nan]))
    lower, upper = np.ravel(model.predict_interval(None, [1]))
    assert 0 < lower < 0.3 and upper == 1


def test_other_profiles_and_turns_change_no_interval(fitted, monkeypatch):
    alone = fitted.predict_interval(AT[1:], TIMES)
    monkeypatch.setattr(pooled, "_HELD_VALUES", 400_000)
    np.testing.assert_allclose(np.array(fitted.predict_interval(AT, TIMES))[:, 1:], alone, atol=1e-6)


@pytest.mark.parametrize("product", ["linear", "power"])
def test_refits_together_are_refits_apart(drawn, product):
    y = drawn.y.assign(time=np.ceil(drawn.y["time"] * 4))[:600]  # with ties
    model = gbe.CompetingRisks(gbe.MAR("linear"), 0.6, product=product, guide=True).fit(drawn.X[list(AT)][:600], y)
    fit, rng = model.fits_[0], np.random.default_rng(0)
    (refits,) = fit.refits([fit.probabilities * rng.random(len(fit.used)) for _ in range(3)], batch_size=3)
    (at_profiles,) = model.curves_at(AT).at_profiles
    (together,) = at_profiles.hazards(refits)
    for k in range(3):
        one = [replace(each, **{name: values[[k]] for name, values in vars(each).items()}) for each in refits]
        (apart,) = at_profiles.hazards(one)
        np.testing.assert_allclose(together.increments[2 * k : 2 * k + 2], apart.increments, atol=1e-12)
