import os
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import gbe
from gbe.data.laws import Coarse, Strong, StudyEnd
from gbe.errors import DataWarning, ExtrapolationWarning, GBEWarning

TIMES = [0.2, 0.6, 1.2]
INDICATORS = [gbe.Impute(0.5), gbe.MNAR(0.5), gbe.MAR(), gbe.IPW(), gbe.CompleteCase()]


@pytest.mark.parametrize("indicator", INDICATORS)
def test_weights_equal_repeated_rows_in_any_order(cohort, profiles, indicator):
    rng, model = np.random.default_rng(0), gbe.GeneralizedBeran(indicator, random_state=0)
    weight = rng.integers(0, 4, 600)
    rows = rng.permutation(np.arange(600).repeat(weight))
    weighted = clone(model).fit(cohort.X, cohort.y, weight)
    with pytest.warns(DataWarning, match="repeat another"):
        repeated = model.fit(cohort.X.iloc[rows], cohort.y.iloc[rows])
    np.testing.assert_array_equal(weighted.event_probability_[rows], repeated.event_probability_)
    np.testing.assert_array_equal(weighted.predict(profiles, TIMES), repeated.predict(profiles, TIMES))
    np.testing.assert_array_equal(
        weighted.predict_interval(profiles, TIMES), repeated.predict_interval(profiles, TIMES)
    )


def test_units_of_time_and_covariates_do_not_matter(cohort, model, profiles):
    other = clone(model).fit(cohort.X * 1000 + 5, cohort.y.assign(time=cohort.y.time * 365))
    shuffled = (profiles * 1000 + 5).rename(columns=str.upper).iloc[:, ::-1].assign(extra="ignored")
    np.testing.assert_allclose(
        other.predict(shuffled, np.multiply(TIMES, 365)), model.predict(profiles, TIMES), atol=1e-6
    )


def test_profiles_in_every_form(model, profiles):
    expected = model.predict(profiles, TIMES)[:1]
    for form in (
        profiles.iloc[0],
        profiles.iloc[0].to_dict(),
        [profiles.iloc[0].to_dict()],
        [0.3, 0.6, 0.5],
        profiles.to_numpy()[:1],
    ):
        np.testing.assert_allclose(model.predict(form, TIMES), expected, rtol=1e-12)
    with pytest.raises(gbe.InputError, match="no column 'x3'"):
        model.predict(profiles[["x1", "x2"]], TIMES)


@pytest.mark.parametrize("law", [StudyEnd, Coarse])
def test_curves_are_right_at_the_last_time(law, profiles):
    cohort = law(n=6000).load(3)
    model = gbe.GeneralizedBeran(gbe.MNAR(0.5), random_state=0).fit(cohort.X, cohort.y)
    times = np.array([0.25, 0.5, law.study_end])
    np.testing.assert_allclose(model.predict(profiles, times), cohort.truth.survival(profiles, times), atol=0.035)


def test_levels_are_unordered_and_a_narrow_kernel_stratifies():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"arm": rng.choice(["a", "b", "c"], 900), "flag": rng.random(900) < 0.5, "same": 1.0})
    y = gbe.outcome(rng.exponential(np.where(X.arm == "b", 0.3, 1)), np.ones(900))
    at = {"arm": ["A ", "b", "c"], "flag": [True] * 3, "same": [1] * 3}
    np.testing.assert_allclose(
        gbe.GeneralizedBeran().fit(X, y).predict(at, [0.5]).ravel(), np.exp([-0.5, -0.5 / 0.3, -0.5]), atol=0.07
    )
    model = gbe.GeneralizedBeran(bandwidth=0.9).fit(X[["arm"]], y)
    assert model.predict({"arm": "b"}, [0.5]).item() == pytest.approx((y.time[X.arm == "b"] > 0.5).mean())
    with pytest.raises(gbe.InputError, match=r"level that the cohort does not.*a, b, c"):
        model.predict({"arm": "d"}, [0.5])


def test_a_very_skewed_covariate():
    rng = np.random.default_rng(0)
    z = rng.normal(size=2000)
    model = gbe.GeneralizedBeran().fit(np.exp(3 * z), gbe.outcome(rng.exponential(np.exp(-z)), np.ones(2000)))
    np.testing.assert_allclose(model.predict(np.exp([-3, 0, 3]), [1]).ravel(), np.exp(-np.exp([-1, 0, 1])), atol=0.04)


def test_an_arm_with_short_follow_up_is_not_lent_the_other_arms():
    rng = np.random.default_rng(0)
    arm, time = np.repeat(["old", "new"], 200), rng.exponential(5, 400)
    end = np.where(arm == "new", 2, 10)
    model = gbe.GeneralizedBeran().fit(pd.DataFrame({"arm": arm}), gbe.outcome(np.minimum(time, end), time < end))
    assert model.n_at_risk({"arm": ["new", "old"]}, [0, 3]).tolist() == [[200, 0], [200, (time[:200] >= 3).sum()]]
    assert model.summarize({"arm": "new"}, [3]).note.tolist() == ["past follow-up"] * 2 + ["not reached", ""]


def test_a_profile_without_neighbours_is_never_silent(cohort, model):
    far = {"x1": 5, "x2": 0.5, "x3": 0.5}
    with pytest.warns(ExtrapolationWarning, match="extrapolation: x1=5"):
        model.predict(far, TIMES)
    plain = gbe.GeneralizedBeran(gbe.CompleteCase(), bandwidth=0.3)
    with pytest.warns(ExtrapolationWarning, match="whole cohort's"):
        curve = plain.fit(cohort.X, cohort.y).predict(far, TIMES)
    np.testing.assert_allclose(curve, plain.fit(None, cohort.y).predict(None, TIMES))


def test_missing_covariates_are_refused_or_counted(cohort):
    X, model = cohort.X.mask(cohort.X > 0.99), gbe.GeneralizedBeran(gbe.IPW(), bandwidth=0.5)
    gaps = X.isna().any(axis=1)
    with pytest.raises(gbe.InputError, match="drop_missing=True"):
        model.fit(X, cohort.y)
    with pytest.warns(DataWarning, match=f"Dropped {gaps.sum()} of 600"):
        model.set_params(drop_missing=True).fit(X, cohort.y)
    assert model.n_dropped_ == gaps.sum() and (np.isnan(model.event_probability_) == gaps).all()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"indicator": None}, "gbe.MNAR.*CompleteCase"),
        ({"indicator": "mnar"}, "indicator must be"),
        ({"indicator": gbe.MNAR(1)}, "strictly between -1 and 1"),
        ({"indicator": gbe.MNAR(network="deep")}, "compact"),
        ({"indicator": gbe.MNAR(selection_only=["z"])}, "no column 'z'"),
        ({"bandwidth": 0}, "bandwidth"),
        ({"bandwidth": 0.2, "bandwidth_grid": [0.1]}, "bandwidth_grid"),
        ({"product": "sum"}, "linear, power"),
        ({"indicator": gbe.MAR(training=gbe.Training(accelerator="abacus"))}, "accelerator"),
    ],
)
def test_bad_settings(cohort, settings, message):
    with pytest.raises(gbe.InputError, match=message):
        gbe.GeneralizedBeran(**{"indicator": gbe.CompleteCase()} | settings).fit(cohort.X, cohort.y)


def test_bad_data(cohort):
    model = gbe.GeneralizedBeran(gbe.CompleteCase())
    for X, y, message in [
        (cohort.X[::-1], cohort.y.set_axis(cohort.y.index).pipe(lambda y: gbe.outcome(y.time, y.event)), "indexes"),
        (cohort.X, cohort.y.assign(event=np.nan), "no known status"),
        (cohort.X, cohort.y.time, "gbe.outcome"),
        (cohort.X.assign(x1=[f"{k} kg" for k in range(600)]), cohort.y, "finite numbers"),
    ]:
        with pytest.raises(gbe.InputError, match=message):
            model.fit(X, y)
    with pytest.raises(NotFittedError):
        model.predict(cohort.X, TIMES)


@settings(max_examples=40)
@given(
    st.lists(
        st.tuples(
            st.sampled_from([0, 1, 2, 2.5, 9]),
            st.sampled_from([0, 1, np.nan]),
            st.integers(0, 5),
            st.sampled_from("ab"),
        ),
        max_size=50,
    ),
    st.sampled_from([0, 1]),
    st.sampled_from([*INDICATORS, gbe.MNAR(-0.9, "joe", "linear")]),
    st.integers(0, 2),
)
def test_any_small_cohort_gives_proper_curves_and_limits(rows, status, indicator, width):
    table = pd.DataFrame([*rows, (1, status, 1, "a")], columns=["time", "event", "x", "arm"])
    X = table.iloc[:, 2 : 2 + width]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GBEWarning)
        model = gbe.GeneralizedBeran(indicator, random_state=0).fit(X, gbe.outcome(table.time, table.event))
        curve, (lower, upper) = model.predict(X[-1:], np.arange(11)), model.predict_interval(X[-1:], np.arange(11))
    assert (np.diff(curve) <= 0).all() and (lower < upper).all()
    assert ((lower >= 0) & (lower <= curve) & (curve <= upper) & (upper <= 1)).all()


@pytest.mark.parametrize("indicator", [None, *INDICATORS])
def test_no_unknown_status(profiles, indicator):
    cohort = Strong(missing=0).load(0)
    curves = gbe.GeneralizedBeran(indicator, random_state=0).fit(cohort.X, cohort.y).predict(profiles, TIMES)
    np.testing.assert_allclose(curves, cohort.truth.survival(profiles, np.array(TIMES)), atol=0.05)


def test_initialisations_are_averaged(cohort, model, profiles):
    second = clone(model).set_params(random_state=1).fit(cohort.X, cohort.y).predict(profiles, TIMES)
    both = clone(model).set_params(n_init=2).fit(cohort.X, cohort.y).predict(profiles, TIMES)
    assert (second != model.predict(profiles, TIMES)).any()
    np.testing.assert_allclose(both, (second + model.predict(profiles, TIMES)) / 2)


@pytest.mark.filterwarnings("ignore::gbe.errors.ExtrapolationWarning")
def test_pipeline_and_grid_search(cohort, profiles):
    pipeline = make_pipeline(StandardScaler(), gbe.GeneralizedBeran(gbe.MNAR(0.5), random_state=0))
    search = GridSearchCV(pipeline, {"generalizedberan__bandwidth": [0.1, 0.5, 50]}, cv=2, error_score="raise")
    assert search.fit(cohort.X, cohort.y).best_params_ == {"generalizedberan__bandwidth": 0.5}
    assert search.best_estimator_.predict(profiles, times=TIMES).shape == (2, 3)


def test_importing_is_light_and_threads_do_not_change_results():
    script = """
import sys, gbe
gbe.GeneralizedBeran(gbe.MNAR())
assert not {"torch", "pytorch_lightning", "mlflow", "hydra"} & set(sys.modules)
from gbe.data.laws import Interaction
c = Interaction(n=1000).load(0)
model = gbe.GeneralizedBeran(gbe.MNAR(0.5), random_state=0).fit(c.X, c.y)
print(model.predict(c.truth.profiles, [0.5]).ravel().tolist())
"""
    names = ("OMP_NUM_THREADS", "NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS")
    one, three = (
        subprocess.check_output([sys.executable, "-c", script], env=os.environ | dict.fromkeys(names, count), text=True)
        for count in "13"
    )
    assert one == three and one.count(",") == 26


def test_score_takes_its_columns_by_name(cohort, model):
    X, expected = cohort.X, model.score(cohort.X, cohort.y)
    shuffled = X.iloc[:, ::-1].assign(unused=np.nan, note="text")
    for form in (shuffled, shuffled.to_dict("list"), shuffled.to_dict("series"), shuffled.to_dict("records"), X.values):
        assert model.score(form, cohort.y) == expected
    with pytest.raises(gbe.InputError, match="no column 'x2'"):
        model.score(X.rename(columns={"x2": "other"}).to_dict("list"), cohort.y)


def test_training_takes_nested_parameters(cohort):
    shared = gbe.Training(batch_size=50)
    for training in (None, shared):
        model = gbe.GeneralizedBeran(gbe.MAR("linear", training=training), bandwidth=0.5)
        model.set_params(indicator__training__optimizer="adam", indicator__training__max_epochs=3)
        assert clone(model).get_params()["indicator__training__max_epochs"] == 3
        assert len(model.fit(cohort.X, cohort.y).indicator_.event_.losses) == 3
    assert model.indicator.training.batch_size == 50 and shared == gbe.Training(batch_size=50)
    for wrong in ({"max_epochs": 0}, {"epochs": 3}):
        with pytest.raises(gbe.InputError, match="epochs"):
            shared.set_params(**wrong)
    assert shared.set_params(joint=False) == gbe.Training(batch_size=50, joint=False)
