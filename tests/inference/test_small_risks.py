"""Early risks of low-risk subjects: the guide's clock, their limits, and the note on those that cannot be trusted."""

import numpy as np
import pandas as pd
import pytest

import gbe
from gbe.beran.few_events import _like_events
from gbe.data.simulation.laws import Coarse
from gbe.inference import intervals
from gbe.inference.variance import Moments

PROFILES = pd.DataFrame({"x": [0.0, 0.5, 1.0]})


def crossing(n, seed):
    """Weibull's shape runs from 2.5 at x = 0 to 0.5, so that nearly all early events are at a large x."""
    rng = np.random.default_rng(seed)
    x, end = rng.random(n), 3 * rng.random(n)
    death = rng.exponential(size=n) ** (1 / (2.5 - 2 * x))
    return pd.DataFrame({"x": x}), np.minimum(death, end), death < end


def test_an_early_small_risk_is_not_pulled_up():
    found = []
    for seed in range(6):
        X, time, died = crossing(6000, seed)
        model = gbe.GeneralizedBeran().fit(X, gbe.outcome(time, died))
        found.append(1 - model.predict({"x": 0.3}, [0.05]).item())
    assert np.mean(found) / -np.expm1(-(0.05**1.9)) == pytest.approx(1, abs=0.35)


def test_early_periods_are_short_on_the_clock_and_keep_their_events():
    X, time, died = crossing(6000, 0)
    smoother = gbe.GeneralizedBeran().fit(X, gbe.outcome(time, died)).fits_[0].smoother
    sample, edges = smoother.sample, smoother.guide.edges
    events, clock = np.add.reduceat(sample.events, edges[:-1]), np.cumsum(sample.events / np.arange(6000, 0, -1))
    spans = np.diff(np.log(clock[edges[1:-1] - 1]))
    assert events[:-1].min() >= 2 and (spans[events[1:-1] >= 6] <= 0.35).all()


def test_only_the_order_of_the_times_matters():
    X, time, died = crossing(1500, 1)
    time, at = np.ceil(time * 200) / 200, np.array([0.02, 0.3, 1.0])  # with ties
    found = []
    for clock in (lambda t: t, lambda t: 365 * t + 1000, np.sqrt):
        model = gbe.GeneralizedBeran().fit(X, gbe.outcome(clock(time), died))
        table = model.summarize(PROFILES, clock(at)).query("statistic == 'survival'")
        found.append(table[["estimate", "lower", "upper"]].assign(few=1.0 * (table["note"] == "few events")))
    for other in found[1:]:
        np.testing.assert_allclose(other, found[0], atol=1e-9)
    assert 0 < found[0]["few"].mean() < 0.5


def test_a_smoothed_risks_limits_hold_walds_and_anothers_stay_wilsons():
    variance = np.array([0.004**2])
    moments = Moments(np.array([0.01]), variance, variance, np.array([-0.001]), variance)
    plain, smoothed = (intervals.proportions(moments, np.array([1e6]), 2.0, smoothed=each) for each in (False, True))
    wilson = intervals.wilson_limits(np.array(0.009), np.array(0.009 * 0.991 / 0.004**2), 2.0)
    assert [plain.lower.item(), plain.upper.item()] == pytest.approx(wilson)
    assert [smoothed.lower.item(), smoothed.upper.item()] == pytest.approx([0.009 - 0.008, wilson[1]])


def test_only_a_curve_with_covariates_gets_the_wider_limit_and_the_note():
    X, time, died = crossing(400, 2)
    y, early = gbe.outcome(time, died), np.sort(time[died])[1]
    own = gbe.GeneralizedBeran().fit(None, y).summarize(None, [early]).iloc[0]
    assert own["upper"] < 0.9995 and own["note"] == ""
    smoothed = gbe.GeneralizedBeran().fit(X, y).summarize({"x": 0.9}, [early]).iloc[0]
    assert smoothed["upper"] == 1 and smoothed["note"] == "few events"


@pytest.mark.parametrize("start", [None, 0.02])
def test_like_events_are_those_of_a_loop(start):
    X, time, died = crossing(500, 3)
    status = np.where(np.arange(500) % 7, died, np.nan)
    model = gbe.GeneralizedBeran(gbe.Impute(0.3), random_state=0).fit(X, gbe.outcome(time, status))
    smoother, profiles, times = model.fits_[0].smoother, model.curves_at(PROFILES).profiles, np.array([0.03, 0.1, 0.4])
    sample, period = smoother.sample, smoother.likelihood.period
    ratios = [np.exp(smoother.guide.log_ratios(smoother.columns(x)))[period] for x in (profiles, sample.x)]
    expected = np.zeros((3, 3))
    for j, end in enumerate(times):
        within = (sample.time > (start or 0)) & (sample.time <= end)
        of_profiles, of_rows = (within * sample.probability / np.arange(500, 0, -1) @ each for each in ratios)
        for k in range(3):
            expected[k, j] = sample.probability[within & (of_rows <= 2 * of_profiles[k])].sum()
    np.testing.assert_allclose(_like_events(smoother, profiles, times, start).clip(max=10), expected.clip(max=10))

    few = model.summarize(PROFILES, times, alive_at=start).query("statistic == 'survival'")["note"] == "few events"
    np.testing.assert_array_equal(few, (expected < 10).ravel())
    gaps = model.contrast(PROFILES[::-1], times, alive_at=start).query("statistic == 'survival'")
    np.testing.assert_array_equal(gaps["note"] == "few events", (np.minimum(expected[1::-1], expected[2]) < 10).ravel())
    assert few.any() and not few.all()


def test_an_adjusted_risk_is_noted_while_its_group_has_under_ten_events():
    time, arm = np.arange(1.0, 121), np.tile(["a", "a", "b"], 40)
    model = gbe.GeneralizedBeran().fit({"arm": arm, "z": np.sin(time)}, gbe.outcome(time, np.ones(120)))
    table = model.standardize("arm", [29, 30]).query("note == 'few events'")  # b's tenth event is at 30
    assert set(table["at"]) == {29} and set(table["value"]) == {"b"}
    assert set(table["statistic"]) == {"risk", "difference", "ratio", "time_lost", "time_lost_difference"}


def test_a_curve_that_the_guide_takes_to_zero_does_not_rest_on_the_whole_cohort():
    """At few visits, ratio × baseline can pass 1. Wilson's limit for no survivor of 3,000 would be 0.13%."""
    law, at = Coarse(n=3000), pd.DataFrame({"x1": [0.95], "x2": 0.03, "x3": 0.97})
    cohort = law.load(5)
    row = (
        gbe.GeneralizedBeran()
        .fit(cohort.X, gbe.outcome(cohort.y["time"], cohort.full_status))
        .summarize(at, [0.75])
        .iloc[0]
    )
    assert row["estimate"] == 0 and row["upper"] > law.true_survival(at, np.array([0.75])).item() > 0.005


def test_an_adjusted_difference_follows_an_effect_that_changes_with_time():
    """As direct standardisation does. The change is too faint for the tuned penalties, which shrink it away."""
    gaps = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        old = rng.random(1000) < 0.5
        arm = rng.random(1000) < np.where(old, 0.35, 0.65)
        time = (rng.exponential(size=1000) / np.where(old, 2, 1)) ** np.where(arm, 1.08, 1)
        direct = [np.mean([np.mean(time[(arm == a) & (old == o)] <= 0.15) for o in old]) for a in (False, True)]
        table = gbe.GeneralizedBeran().fit({"arm": arm, "old": old}, gbe.outcome(time, np.ones(1000)))
        found = table.standardize("arm", [0.15]).query("statistic == 'difference'")["estimate"].item()
        gaps.append((found, direct[1] - direct[0]))
    found, direct = np.mean(gaps, axis=0)
    assert found == pytest.approx(direct, rel=0.15)


def test_an_early_ratio_of_survivals_has_the_limits_of_their_difference():
    X, time, died = crossing(1500, 4)
    model = gbe.GeneralizedBeran().fit(X, gbe.outcome(time, died))
    table = model.contrast(PROFILES[:2], [0.03]).set_index("statistic")[["lower", "upper"]]
    np.testing.assert_allclose(table.loc["cumulative_hazard"], -table.loc["survival"][::-1], rtol=0.03)
