import numpy as np
import pytest
from lifelines import KaplanMeierFitter

import gbe
from gbe.errors import LateEntryWarning


def truncated(n, seed=0):
    """Those of high risk who would enter late die first, so ignoring entry flatters them."""
    rng = np.random.default_rng(seed)
    x, start = rng.random(n), 2 * rng.random(n) * (rng.random(n) < 0.8)
    death, end = rng.exponential(np.exp(1 - 1.5 * x)), start + 3
    seen = death > start
    return x[seen, None], start[seen], np.minimum(death, end)[seen], (death < end)[seen]


def test_it_is_kaplan_meier_with_truncation():
    _, start, time, event = truncated(400)
    model, times = gbe.GeneralizedBeran().fit(None, gbe.outcome(time, event, start=start)), [0.5, 1, 2, 3]
    expected = KaplanMeierFitter().fit(time, event, entry=start).predict(times).to_numpy()
    np.testing.assert_allclose(model.predict(None, times)[0], expected, atol=1e-12)
    np.testing.assert_allclose(model.predict(None, times, alive_at=1)[0], np.minimum(expected / expected[1], 1))


@pytest.mark.parametrize(
    "settings",
    [{}, {"guide": False}, {"bandwidth": 0.3, "product": "power"}, {"bandwidth_grid": [0.05, 0.3, 0.5]}],
)
def test_every_smoother_undoes_the_truncation(settings):
    x, start, time, event = truncated(3000)
    model = gbe.GeneralizedBeran(random_state=0, **settings).fit(x, gbe.outcome(time, event, start=start))
    profiles, times = np.array([[0.3], [0.7]]), np.array([0.5, 1, 2])
    truth = np.exp(-times * np.exp(1.5 * profiles - 1))
    assert np.abs(model.predict(profiles, times) - truth).max() < 0.06
    lower, upper = model.predict_interval(profiles, times, level=0.99)
    assert ((lower < truth) & (truth < upper)).all()


def test_a_start_of_zero_changes_nothing(cohort, profiles, model):
    y = gbe.outcome(cohort.y["time"], cohort.y["event"], start=0 * cohort.y["time"])
    again = gbe.GeneralizedBeran(gbe.MNAR(rho=0.5), random_state=0).fit(cohort.X, y)
    np.testing.assert_array_equal(again.predict(profiles), model.predict(profiles))


def test_thin_early_risk_sets_get_a_warning_whose_advice_works():
    rng = np.random.default_rng(0)
    start = np.r_[20, 50 + 10 * rng.random(500)]
    age = np.r_[21, start[1:] + rng.exponential(20, 500)]
    with pytest.warns(LateEntryWarning, match=r"alive_at=50\.\d"):
        model = gbe.GeneralizedBeran().fit(None, gbe.outcome(age, np.ones(501), start=start))
    assert model.predict(None, [70]).item() == 0  # the lone early death took everyone
    assert model.predict(None, [70], alive_at=52).item() == pytest.approx(np.exp(-18 / 20), abs=0.05)


def test_a_start_at_or_after_the_exit_is_refused_with_its_rows():
    with pytest.raises(gbe.InputError, match=r"not before the time of exit in rows 1 \('2'\), 2 \('5'\)"):
        gbe.outcome([1, 2, 3], [1, 1, 0], start=[0, 2, 5])
