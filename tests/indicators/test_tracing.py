"""Traced rows measure ρ."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.special import ndtr, owens_t

import gbe
from gbe.data.laws import Strong
from gbe.data.registry import Registry
from gbe.errors import IdentificationWarning

NAN = np.nan


def bivariate(a, b, rho):
    """Φ₂ by Owen's formula."""
    root = np.sqrt(1 - rho**2)
    wedge = owens_t(a, (b - rho * a) / (a * root)) + owens_t(b, (a - rho * b) / (b * root))
    return (ndtr(a) + ndtr(b)) / 2 - wedge - (a * b < 0) / 2


def test_a_linear_fit_is_the_maximum_of_the_five_cell_likelihood():
    rng, n = np.random.default_rng(0), 1500
    x, time = rng.normal(size=n), rng.exponential(size=n)
    first, second = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], n).T
    event, recorded = first < 0.2 + 0.7 * x - 0.3 * time, second < 0.3 - 0.2 * x + 0.2 * time
    traced, design = ~recorded & (rng.random(n) < 0.4), np.column_stack([np.ones(n), time, x])

    def loss(theta):
        h, ell = design @ theta[:3], design @ theta[3:6]
        p, q, both = ndtr(h), ndtr(ell), bivariate(h, ell, theta[6])
        cells = np.where(recorded, np.where(event, both, q - both), np.where(event, p - both, 1 - p - q + both))
        return -np.log(np.where(recorded | traced, cells, 1 - q)).sum()

    best = minimize(loss, np.full(7, 0.1), method="L-BFGS-B", bounds=[(-1, 1)] * 6 + [(-0.8, 0.8)], tol=1e-13)
    y = gbe.outcome(time, event, observed=recorded, traced=traced)
    model = gbe.GeneralizedBeran(gbe.Impute("learn", network="linear"), random_state=0).fit(x[:, None], y)
    fitted = model.indicator_
    assert fitted.rho_ == pytest.approx(best.x[6], abs=2e-3) and fitted.rho_identified_
    for end in fitted.rho_interval_:
        assert minimize(lambda t: loss(np.r_[t, end]), best.x[:6]).fun - best.fun == pytest.approx(1.92, abs=0.03)  # noqa: B023
    np.testing.assert_array_equal(model.event_probability_[traced], event[traced])


def test_the_curves_carry_the_error_of_rho():
    cohort = Strong(n=1200, rho=0.6, traced_share=0.06).load(0)
    model = gbe.GeneralizedBeran(gbe.Impute("learn"), random_state=0).fit(None, cohort.y)
    fixed = model.assuming(model.indicator_.rho_)
    assert model.indicator_.rho_interval_[0] < 0.6 < model.indicator_.rho_interval_[1]
    assert fixed.indicator_.rho_interval_ is None
    np.testing.assert_allclose(fixed.predict(None, [1.0]), model.predict(None, [1.0]), atol=1e-9)
    assert np.ptp(model.predict_interval(None, [1.0])) > 1.25 * np.ptp(fixed.predict_interval(None, [1.0]))


def test_traced_rows_tell_the_family_and_contradict_a_wrong_rho():
    cohort = Strong(n=4000, rho=0.7, copula="clayton", traced_share=0.5).load(0)
    with pytest.warns(IdentificationWarning, match=r"traced rows contradict the assumed ρ: \d+% of them are events"):
        model = gbe.GeneralizedBeran(gbe.Impute(0.0, copula="joe"), random_state=0).fit(cohort.X, cohort.y)
    table = model.check_copula().set_index("copula")
    assert table.index[0] == "joe" and table["log_likelihood"].idxmax() == "clayton"
    assert table["p_value"]["joe"] < 0.001 < 0.02 < table["p_value"]["clayton"]
    assert table["rho"]["clayton"] == pytest.approx(0.7, abs=0.07)


def test_under_an_assumed_rho_they_count_as_unknown_in_stage_one():
    plain, traced = (Strong(n=500, traced_share=share).load(0) for share in (0, 0.3))
    first, second = (gbe.GeneralizedBeran(gbe.Impute(0.5), random_state=0).fit(c.X, c.y) for c in (plain, traced))
    expected = np.where(traced.y["traced"], plain.full_status, first.event_probability_)
    np.testing.assert_allclose(second.event_probability_, expected, atol=1e-9)
    with pytest.raises(gbe.InputError, match="No row is traced"):
        first.check_copula()


def test_with_causes_and_through_a_file(tmp_path):
    cohort = Registry(n=1200, traced_share=0.5).load(0)
    X, chased = cohort.X[["stage"]], cohort.y["traced"]
    assert chased.sum() == round(0.5 * Registry(n=1200).load(0).y["event"].isna().sum())
    assert cohort.y["cause"][chased].equals(cohort.full_outcome["cause"][chased])
    model = gbe.CompetingRisks(gbe.Impute("learn"), random_state=0).fit(X, cohort.y)
    assert model.indicator_.rho_interval_[0] < 0.5 < model.indicator_.rho_interval_[1] < 0.9
    model.save(tmp_path / "model.gbe")
    pd.testing.assert_frame_equal(gbe.load(tmp_path / "model.gbe").check_copula(), model.check_copula())


def test_marks_that_cannot_be_right_are_refused():
    assert gbe.outcome([1, 2, 3], [1, 0, NAN], traced=["yes", "", None])["traced"].tolist() == [True, False, False]
    with pytest.raises(gbe.InputError, match="as traced, but the status is still unknown"):
        gbe.outcome([1, 2, 3], [1, 0, NAN], traced=[0, 0, 1])
    with pytest.raises(gbe.InputError, match="could never have been unknown"):
        gbe.outcome([1, 2, 3], [1, 0, 1], ended=[1, 0, 1], traced=[0, 1, 0])
    with pytest.raises(gbe.InputError, match=r"data\.traced_share"):
        Strong(traced_share=33)
