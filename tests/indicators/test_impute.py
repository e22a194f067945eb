import subprocess
import sys

import numpy as np
import pytest
import torch
from lifelines import KaplanMeierFitter
from scipy.stats import multivariate_normal, norm
from sklearn.base import clone

import gbe
from gbe.copulas import get_copula
from gbe.data.clinical_laws import CauseOfDeath, Subgroup
from gbe.data.laws import Strong, StudyEnd
from gbe.inference.alternatives import alternatives

TIMES = np.array([0.3, 0.6, 1.0])


def beran(indicator=None, **settings):
    return gbe.GeneralizedBeran(indicator, random_state=0, **settings)


def test_an_unknown_row_gets_the_formula_and_a_recorded_one_its_status(cohort):
    model = beran(gbe.Impute(0.6, network="linear"), bandwidth=0.5).fit(cohort.X, cohort.y)
    rows, fitted, known = model.rows_, model.indicator_, cohort.y.event.notna()
    np.testing.assert_array_equal(model.event_probability_[known], cohort.y.event[known])
    h, ell = (network.index(rows)[~rows.known][:20] for network in (fitted.event_, fitted.selection_))
    both = multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).cdf(np.c_[h, ell])
    expected = (norm.cdf(h) - both) / norm.sf(ell)
    np.testing.assert_allclose(fitted.event_probability(rows)[~rows.known][:20], expected, atol=1e-4)


@pytest.mark.parametrize("name", ["gaussian", "frank", "clayton", "gumbel", "joe"])
def test_the_probability_stays_proper_and_falls_with_rho_far_in_the_tails(name):
    h, ell = torch.cartesian_prod(*[torch.tensor([-12.0, -4, 0, 1, 4, 12], dtype=torch.float64)] * 2).T
    found = norm.cdf([get_copula(name).unknown_event_index(h, ell, h.new_tensor(rho)) for rho in (-0.9, 0, 0.9)])
    np.testing.assert_allclose(found[1], norm.cdf(h), atol=1e-6)
    assert (np.diff(found, axis=0) < 1e-6).all()


def test_imputed_shares_are_those_of_the_deleted_statuses():
    cohort = Strong(n=8000, rho=0.7).load(2)
    unknown = cohort.y.event.isna().to_numpy()
    shares = [
        beran(indicator, bandwidth=1).fit(cohort.X, cohort.y).event_probability_[unknown].mean()
        for indicator in (gbe.Impute(0.7), gbe.MNAR(0.7, keep_observed=True))
    ]
    assert shares[0] == pytest.approx(cohort.full_status[unknown].mean(), abs=0.04) and shares[1] > shares[0] + 0.1


def test_with_nothing_unknown_it_is_no_indicator_at_all(profiles):
    cohort = Strong(n=300, missing=0).load(0)
    imputed, plain = (beran(each, n_init=3).fit(cohort.X, cohort.y) for each in (gbe.Impute(0.5), None))
    np.testing.assert_array_equal(imputed.predict(profiles, TIMES), plain.predict(profiles, TIMES))
    np.testing.assert_array_equal(imputed.predict_interval(profiles, TIMES), plain.predict_interval(profiles, TIMES))
    for wrong in ({"copula": "normal"}, {"network": "deep"}, {"rho": 2}):
        with pytest.raises(gbe.InputError, match=r"normal|deep|between"):
            beran(gbe.Impute(**wrong)).fit(None, cohort.y)


def test_and_then_it_imports_no_torch(tmp_path):
    script = """
import sys, gbe
y = gbe.outcome(range(1, 41), [1, 1, 0, 1] * 10)
model = gbe.GeneralizedBeran(gbe.Impute(0.3, "frank")).fit({"x": [0, 1] * 20}, y)
model.summarize({"x": 0}), model.sensitivity({"x": 0}), model.score({"x": [0, 1] * 20}, y), model.save("model.gbe")
gbe.load("model.gbe").predict_interval({"x": 1})
print("torch" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True) == "False\n"


def test_marginally_it_is_kaplan_meier_with_greenwoods_width():
    y = StudyEnd(n=400, missing=0).load(0).y
    model, km = beran(gbe.Impute()).fit(None, y), KaplanMeierFitter().fit(y.time, y.event)
    times = np.array([0.2, 0.4, 0.55])
    np.testing.assert_allclose(model.predict(None, times)[0], km.predict(times), rtol=1e-12)
    table = km.event_table
    terms = (table.observed / (table.at_risk * (table.at_risk - table.observed))).cumsum()
    greenwood = 2 * 1.96 * km.predict(times) * np.sqrt(terms.asof(times))
    np.testing.assert_allclose(np.diff(model.predict_interval(None, times), axis=0).ravel(), greenwood, rtol=0.06)


@pytest.mark.parametrize("seed", range(3))
def test_curves_over_rho_lie_within_the_bounds_and_leave_certain_rows_alone(seed):
    cohort = CauseOfDeath(n=400, missing=0.04).load(seed)
    model, at = beran(gbe.Impute(0.5)).fit(cohort.X, cohort.y), cohort.truth.profiles
    result = model.sensitivity(at, cohort.truth.times)
    assert ((result.lower <= result.survival) & (result.survival <= result.upper)).all()
    assert (result.upper - result.lower).max() < 0.2
    fitted = result.survival[result.rhos == 0.5][0]
    np.testing.assert_allclose(fitted, model.predict(at, cohort.truth.times), atol=1e-3)


def test_alternatives_differ_only_by_the_unknown_statuses(cohort, profiles):
    model = beran(gbe.Impute(0.5, network="linear"), bandwidth=0.6).fit(cohort.X, cohort.y)
    found = alternatives(model.curves_at(profiles), TIMES)
    dropped = beran(gbe.CompleteCase(), bandwidth=0.6).fit(cohort.X, cohort.y)
    at_random = clone(model).set_params(indicator__rho=0).fit(cohort.X, cohort.y)
    np.testing.assert_allclose(found["complete_case"], dropped.predict(profiles, TIMES), atol=1e-12)
    np.testing.assert_allclose(found["impute_mar"], at_random.predict(profiles, TIMES), atol=0.003)

    few = Subgroup(n=500, missing=0.012).load(0)
    model, times = beran(gbe.Impute(0.5)).fit(few.X, few.y), np.array([2.0, 5])
    curves = model.curves_at(few.truth.profiles)
    for other in alternatives(curves, times).values():
        assert 0 < np.abs(other - curves.survival(times)).mean() < 0.008


def test_a_two_arm_difference_is_not_shrunk():
    rng, gaps = np.random.default_rng(0), []
    for coded in [["a", "b"], [0, 1]] * 10:
        arm = np.repeat(coded, 100)
        time = rng.exponential(np.repeat([1, 1.35], 100))
        y = gbe.outcome(np.minimum(time, 1), time < 1)
        curves = beran().fit({"arm": arm}, y).predict({"arm": coded}, [1]).ravel()
        gaps.append([curves[1] - curves[0], (time[100:] >= 1).mean() - (time[:100] >= 1).mean()])
    ours, unadjusted = np.mean(gaps, axis=0)
    assert ours == pytest.approx(unadjusted, rel=0.06)
