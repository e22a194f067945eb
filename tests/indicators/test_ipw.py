import numpy as np
import pytest
from scipy.special import expit

import gbe
from gbe.errors import DataWarning


def cohort(seed, n, covariates=0, unit=1.0):
    """Exponential times with S(unit) = 0.37, whose statuses are lost more often late, and for a high x0."""
    rng = np.random.default_rng(seed)
    X, event, lost = rng.random((n, covariates)), rng.exponential(size=n), rng.exponential(4, n)
    time = np.minimum(event, lost)
    recorded = rng.random(n) < expit(1 - 0.8 * np.minimum(time, 2) - (X[:, :1] - 0.5).sum(axis=1))
    return X, gbe.outcome(unit * time, np.where(recorded, event < lost, np.nan))


def test_it_is_the_formula(cohort):
    with pytest.warns(DataWarning, match="36% of the unknown"):
        model = gbe.GeneralizedBeran(gbe.IPW(0.4), bandwidth=0.5, scale=None).fit(cohort.X, cohort.y)
    points, known = np.c_[cohort.y.time, cohort.X], cohort.y.event.notna().to_numpy()
    kernel = np.maximum(1 - ((points[:, None] - points) ** 2).sum(axis=2) / 0.16, 0) ** 2
    share = np.where(known, kernel @ known / kernel.sum(axis=1), 1)
    np.testing.assert_allclose(model.event_probability_, cohort.y.event.fillna(0) / share, rtol=1e-9)


@pytest.mark.parametrize(("covariates", "unit", "scale"), [(10, 1, "minmax"), (25, 1, "minmax"), (2, 3650, None)])
def test_empty_windows_do_not_turn_unknown_statuses_into_censorings(covariates, unit, scale):
    X, y = cohort(0, 2000, covariates, unit)
    model = gbe.GeneralizedBeran(gbe.IPW(), bandwidth=100, scale=scale).fit(X, y)
    assert model.predict([[0.5] * covariates], [unit]).item() == pytest.approx(np.exp(-1), abs=0.04)
    with pytest.warns(DataWarning, match="count as censored"):
        model.set_params(indicator__bandwidth=0.5).fit(X, y)


def test_the_bandwidth_best_predicts_a_left_out_recording():
    rng = np.random.default_rng(0)
    time = rng.random(800)
    known = rng.random(800) < 0.6 + 0.3 * np.sin(7 * time)
    model = gbe.GeneralizedBeran(gbe.IPW(), scale=None).fit(None, gbe.outcome(time, np.ones(800), observed=known))

    def error(bandwidth):
        kernel = np.maximum(1 - np.subtract.outer(time, time) ** 2 / bandwidth**2, 0) ** 2 - np.eye(800)
        return np.sum((known - kernel @ known / kernel.sum(axis=1)) ** 2)

    assert model.indicator_.bandwidth_ == min(np.arange(1, 11) / 10, key=error) < 0.35


def test_the_interval_allows_for_the_estimated_weights():
    # Every recorded status is an event, so all that is estimated is the law of the times, from all 1000 of them.
    # Weights taken as known would add the noise of which rows were recorded.
    rng = np.random.default_rng(0)
    y = gbe.outcome(rng.random(1000), np.ones(1000), observed=rng.random(1000) < 0.3)
    model = gbe.GeneralizedBeran(gbe.IPW(0.05), random_state=0).fit(None, y)
    width = np.diff(model.predict_interval(None, [0.5]), axis=0).item()
    assert width == pytest.approx(2 * 1.96 * (0.25 / 1000) ** 0.5, rel=0.12)
