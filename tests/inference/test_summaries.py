"""Limits of summaries and contrasts, against textbook ones."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm
from statsmodels.stats.proportion import confint_proportions_2indep, proportion_confint

import gbe


def uncensored(time, X=None, **settings):
    return gbe.GeneralizedBeran(random_state=0, **settings).fit(X, gbe.outcome(time, np.ones(len(time))))


def two_arms(first, second):
    arm = np.repeat(["a", "b"], [len(first), len(second)])
    model = gbe.ByGroup(gbe.GeneralizedBeran(random_state=0), "arm")
    return model.fit({"arm": arm}, gbe.outcome(np.r_[first, second], np.ones(len(arm))))


@pytest.mark.parametrize("n", [400, 100_000])
@pytest.mark.parametrize("level", [0.8, 0.95])
def test_quantile_limits_are_the_order_statistics(n, level):
    found = uncensored(np.arange(1.0, n + 1)).summarize(quantiles=[0.1, 0.5], level=level)
    for row in found[found.statistic == "quantile"].itertuples():
        half = norm.ppf(0.5 + level / 2) * np.sqrt(n * row.at * (1 - row.at))
        assert row.estimate == pytest.approx(n * row.at + 0.5)
        np.testing.assert_allclose([row.estimate - row.lower, row.upper - row.estimate], half, rtol=0.13)


def test_survival_and_its_difference_have_wilsons_and_newcombes_limits():
    model = two_arms(np.arange(1.0, 61), np.arange(1.0, 81) + 20)
    at, times, deaths = {"arm": ["a", "b"]}, [0.5, 3, 40], [(0, 0), (3, 0), (40, 20)]
    own, gaps = (table.set_index("statistic") for table in (model.summarize(at, times), model.contrast(at, times)))
    first = own[own.profile == 0]
    for k, (a, b) in enumerate(deaths):
        wilson = proportion_confint(60 - a, 60, method="wilson")
        np.testing.assert_allclose(first.loc["survival"].iloc[k][["lower", "upper"]].astype(float), wilson, atol=1e-9)
        newcombe = confint_proportions_2indep(80 - b, 80, 60 - a, 60, method="newcomb", compare="diff")
        np.testing.assert_allclose(gaps.loc["survival"].iloc[k][["lower", "upper"]].astype(float), newcombe, atol=1e-9)
    np.testing.assert_allclose(first.loc["cumulative_hazard"].upper, -np.log(first.loc["survival"].lower))


def test_differences_of_means_medians_and_hazards_have_the_textbook_widths():
    first, second = np.linspace(0, 1, 1000), np.linspace(0.2, 1.2, 1000)
    table = two_arms(first, second).contrast({"arm": ["a", "b"]}, [0.5], horizon=1).set_index("statistic")
    variances = {
        "restricted_mean": first.var() + second.clip(max=1).var(),
        "quantile": 0.25 + 0.25,
        "cumulative_hazard": 0.5 / 0.5 + 0.3 / 0.7,
    }
    for name, variance in variances.items():
        row = table.loc[name]
        half = 1.96 * np.sqrt(variance / 1000)
        np.testing.assert_allclose([row.estimate - row.lower, row.upper - row.estimate], half, rtol=0.13)
    assert table.estimate["quantile"] == pytest.approx(0.2)


def test_a_contrast_within_one_model_uses_the_pairing(model, profiles):
    near = pd.concat([profiles[:1], profiles[:1] + 0.01])
    own, gap = model.summarize(near, [0.6]).iloc[0], model.contrast(near, [0.6]).iloc[0]
    assert 0 < gap.upper - gap.lower < 0.15 * (own.upper - own.lower)


@pytest.mark.parametrize("settings", [{}, {"bandwidth": 0.5}])
def test_nothing_collapses_before_the_first_event(settings):
    model, at = uncensored(np.arange(10.0, 50), {"arm": ["a", "b"] * 20}, **settings), {"arm": ["a", "b"]}
    for table in (model.summarize(at, [5], (), horizon=5), model.contrast(at, [5], (), horizon=5)):
        assert len(table) >= 3 and (table.upper - table.lower > 0.05).all()


@pytest.mark.parametrize("coded", [["small", "large"], [0, 1]])
@pytest.mark.parametrize("settings", [{}, {"bandwidth": 3}, {"guide": False}])
def test_other_levels_are_never_at_risk(coded, settings):
    rng = np.random.default_rng(0)
    time, arm = np.r_[np.linspace(0.4, 2, 9), rng.exponential(6, 400)], np.repeat(coded, [9, 400])
    model = uncensored(time, {"arm": arm}, **settings)
    assert model.n_at_risk({"arm": coded}, [0, 3, 8]).tolist() == [
        [9, 0, 0],
        [400, (time >= 3).sum(), (time >= 8).sum()],
    ]
    assert model.summarize({"arm": coded[0]}, [3]).note[0] == "past follow-up"


def test_a_band_holds_its_share_of_brownian_bridges():
    # Scaled by its own spread, a whole empirical curve needs about 3.1 standard errors, where a point needs 1.96.
    model = uncensored(np.linspace(0, 1, 2000))
    point, band = (np.diff(model.predict_interval(None, [0.5], simultaneous=flag), axis=0) for flag in (False, True))
    assert (1.96 * band / point).item() == pytest.approx(3.15, abs=0.2)
