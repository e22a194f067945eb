import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV

import gbe
from gbe.data.laws import Strong

TIMES = [0.2, 0.6]
QUESTIONS = ["predict", "predict_survival_function", "predict_cumulative_hazard_function", "n_at_risk"]


@pytest.fixture(scope="module")
def X(cohort):
    return cohort.X.assign(site=np.resize(["b", "a", "a"], 600))[["site", "x1", "x2", "x3"]]


@pytest.fixture(scope="module")
def grouped(X, cohort):
    return gbe.ByGroup(gbe.GeneralizedBeran(gbe.MNAR(0.5, network="linear"), random_state=0), "site").fit(X, cohort.y)


@pytest.fixture(scope="module")
def at(profiles):
    return profiles.iloc[[0, 1, 1]].assign(site=["b", "a", "b"]).reset_index(drop=True)


def test_each_profile_gets_its_own_groups_answer(grouped, at, X, cohort):
    for k, site in enumerate(at.site):
        alone = clone(grouped.estimator).fit(X[X.site == site].drop(columns="site"), cohort.y[X.site == site])
        for question in QUESTIONS:
            np.testing.assert_allclose(getattr(grouped, question)(at, TIMES)[k], getattr(alone, question)(at, TIMES)[k])
        for options in ({}, {"method": "plugin"}, {"simultaneous": True, "level": 0.8}):
            ours, theirs = (np.array(each.predict_interval(at, TIMES, **options))[:, k] for each in (grouped, alone))
            np.testing.assert_allclose(ours, theirs)
        ours, theirs = (each.sensitivity(at, TIMES).to_frame().query(f"profile == {k}") for each in (grouped, alone))
        pd.testing.assert_frame_equal(ours, theirs)
        ours, theirs = (each.summarize(at, TIMES, horizon=1).query(f"profile == {k}") for each in (grouped, alone))
        pd.testing.assert_frame_equal(ours, theirs)
        np.testing.assert_array_equal(grouped.bandwidth_[site], alone.bandwidth_)
    assert (grouped.n_features_in_, grouped.n_dropped_, list(grouped.feature_names_in_)) == (4, 0, list(X))
    assert len(gbe.plot.curves(grouped, at, ax=Figure().subplots()).lines) == 3
    with pytest.raises(gbe.InputError, match=r"models_\['a'\]"):
        gbe.plot.calibration(grouped)


def test_default_times_are_one_grid_whichever_groups_are_asked():
    time = np.r_[np.linspace(0.1, 2, 20), np.linspace(0.5, 10, 20)]
    model = gbe.ByGroup(gbe.GeneralizedBeran(), "arm").fit(
        {"arm": ["short"] * 20 + ["long"] * 20}, gbe.outcome(time, [1] * 40)
    )
    expected = [(own[:, None] > np.linspace(0, 10, 101) + 1e-9).mean(axis=0) for own in (time[:20], time[20:])]
    np.testing.assert_allclose(model.predict({"arm": ["short", "long"]}), expected, atol=1e-12)
    np.testing.assert_allclose(model.predict({"arm": "short"}), expected[:1], atol=1e-12)


def test_a_contrast_takes_the_groups_to_be_independent():
    # Twin groups under one seed would get the same draws, and their difference no width at all.
    time = np.tile(np.arange(1.0, 401), 2)
    model = gbe.ByGroup(gbe.GeneralizedBeran(random_state=0), "arm")
    model.fit({"arm": np.repeat(["a", "b"], 400)}, gbe.outcome(time, np.ones(800)))
    gap = model.contrast({"arm": ["a", "b"]}, [200]).iloc[0]
    assert gap.estimate == 0 and gap.upper - gap.lower == pytest.approx(2 * 1.96 * (2 * 0.25 / 400) ** 0.5, rel=0.12)


def test_a_position_in_selection_only_counts_in_x(X, cohort):
    def fit(selection_only):
        estimator = gbe.GeneralizedBeran(gbe.IPW(1, selection_only), bandwidth=0.5)
        return gbe.ByGroup(estimator, "site").fit(X, cohort.y)

    for position, name in ((1, "x1"), (3, "x3")):
        assert [each.name for each in fit([position]).models_["a"].covariates_ if each.selection_only] == [name]
    with pytest.raises(gbe.InputError, match="both the group and selection_only"):
        fit([0])


def test_the_score_is_a_mean_over_subjects():
    cohort = Strong(n=400, missing=0).load(0)
    alone = gbe.GeneralizedBeran(bandwidth=0.6).fit(cohort.X, cohort.y)
    X, y = pd.concat([cohort.X.assign(site=site) for site in "ab"]), pd.concat([cohort.y] * 2)
    twins = gbe.ByGroup(clone(alone), "site").fit(X, y)
    assert twins.score(X, y) == pytest.approx(alone.score(cohort.X, cohort.y), rel=1e-3)
    # Where one group's curves are wrong, the score falls with that group's weight.
    swapped = X.assign(x1=np.where(X.site == "a", X.x1, 1 - X.x1))
    good, bad = (twins.score(swapped[X.site == site], y[X.site == site]) for site in "ab")
    assert bad < 1.2 * good
    assert twins.score(swapped, y, np.where(X.site == "a", 1, 3)) == pytest.approx((good + 3 * bad) / 4, rel=0.01)
    search = GridSearchCV(twins, {"estimator__bandwidth": [0.6, 50]}, cv=3, error_score="raise")
    assert search.fit(X, y).best_params_ == {"estimator__bandwidth": 0.6}


@pytest.mark.parametrize("model", [gbe.GeneralizedBeran(), gbe.ByGroup(gbe.GeneralizedBeran(), "site")])
def test_an_unfitted_model_refuses_everything(model, at, X, cohort, tmp_path):
    with pytest.raises(gbe.InputError):
        model.fit(X, cohort.y)  # a failed fit leaves it unfitted
    asks = [*QUESTIONS, "predict_interval", "summarize", "contrast", "sensitivity", "curves_at"]
    calls = [lambda name=name: getattr(model, name)(at) for name in asks]
    calls += [lambda: model.score(X, cohort.y), lambda: model.save(tmp_path / "model"), lambda: model.bandwidth_]
    for call in [*calls, lambda: gbe.plot.curves(model), lambda: gbe.plot.missingness(model)]:
        with pytest.raises(NotFittedError, match="Call 'fit'"):
            call()
    assert not list(tmp_path.iterdir())
