"""Standard errors, limits and p-values, against independent ones; and what must not change them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from sklearn.base import clone
from statsmodels.duration.hazard_regression import PHReg

import gbe
from gbe.data.registry import Registry
from gbe.indicators import Indicator
from gbe.inference import bootstrap

pytestmark = pytest.mark.filterwarnings("ignore::gbe.errors.GBEWarning")
ARMS, Z = {"arm": ["control", "treated"]}, stats.norm.ppf(0.975)


@pytest.fixture(scope="module")
def drawn():
    return Registry(n=700, causes=2, missing=0.5).load(2)


@pytest.fixture(scope="module", params=[0, 10], ids=["subjects", "ten clusters"])
def fitted(request, drawn):
    cluster = np.arange(700) % request.param if request.param else None
    return gbe.CompetingRisks(gbe.Impute(0.5), random_state=0).fit(drawn.X[["arm"]], drawn.y, cluster=cluster)


def comparisons(model, level):
    """Every kind of difference and ratio, with the estimate under one name."""
    tables = [
        model.contrast(ARMS, [2, 5], [0.1], 5, level),
        model.standardize("arm", [2, 5], level=level),
        model.hazard_ratios(level=level).assign(statistic="ratio"),
        model.hazard_ratios_over_rho(level=level).assign(statistic="ratio"),
        model.sensitivity(ARMS, [5], level=level).intervals,
    ]
    table = pd.concat([each.rename(columns={"hazard_ratio": "estimate"}) for each in tables], ignore_index=True)
    return table[table["p_value"].notna()]


@pytest.mark.parametrize("level", [0.7, 0.95])
def test_limits_and_p_values_follow_from_the_standard_error(fitted, level):
    table, clustered = comparisons(fitted, level), fitted.rows_.cluster is not None
    law = stats.t(9, scale=np.sqrt(11 / 9)) if clustered else stats.norm()
    numbers = table[["estimate", "lower", "upper"]].to_numpy()
    is_ratio = table["statistic"].str.endswith("ratio").to_numpy()
    numbers[is_ratio] = np.log(numbers[is_ratio])
    (estimate, lower, upper), error = numbers.T, table["std_error"].to_numpy()
    assert ((table["p_value"] < 1 - level) == ((lower > 0) | (upper < 0))).all() and len(table) > 100
    z = law.ppf(0.5 + level / 2)
    nearer = np.where(estimate > 0, estimate - lower, upper - estimate)  # the limit on the side of no effect
    np.testing.assert_allclose(table["p_value"], 2 * law.sf(z * np.abs(estimate) / nearer))
    np.testing.assert_allclose([lower[is_ratio], upper[is_ratio]], (estimate + np.outer([-z, z], error))[:, is_ratio])
    np.testing.assert_allclose(upper - lower, 2 * z * error, rtol=0.2)  # a difference's limits are skewed


def test_every_table_with_limits_has_a_standard_error_after_its_released_columns(fitted):
    over_rho = fitted.standardize_over_rho("arm", [5], rhos=[0, 0.5])
    assert list(over_rho)[-5:] == ["lower", "upper", "assumed_rho", "std_error", "p_value"]
    assert list(fitted.summarize(ARMS, [5]))[-2:] == ["note", "std_error"]
    assert list(fitted.bounds(ARMS, [5]))[-2:] == ["upper", "std_error"]
    assert list(fitted.tipping_map("arm", [5], rhos=[0, 0.5]))[-3:] == ["clear", "std_error", "p_value"]
    whole = gbe.across_rho(over_rho).query("statistic == 'ratio'").set_index("cause")
    largest = over_rho.query("statistic == 'ratio'").groupby("cause")[["std_error", "p_value"]].max()
    assert whole.loc["cancer", ["std_error", "p_value"]].tolist() == largest.loc["cancer"].tolist()


def test_with_two_proportions_all_errors_are_the_textbooks():
    dead = np.r_[np.arange(400) < 120, np.arange(300) < 45]
    X, y = {"arm": np.repeat(["a", "b"], [400, 300])}, gbe.outcome(np.where(dead, 1, 2), dead)
    table = gbe.GeneralizedBeran().fit(X, y).standardize("arm", [1.5]).set_index(["statistic", "value"])["std_error"]
    variances = np.array([0.3 * 0.7 / 400, 0.15 * 0.85 / 300])
    expected = {"risk": np.sqrt(variances[1]), "difference": np.sqrt(variances.sum())}
    expected |= {"ratio": np.sqrt(1 / 120 - 1 / 400 + 1 / 45 - 1 / 300), "time_lost": np.sqrt(variances[1]) / 2}
    for name, error in expected.items():
        assert table[f"unadjusted_{name}", "b"] == pytest.approx(error)
        assert table[name, "b"] == pytest.approx(error, rel=0.05)  # the guide's contrast is all but free


def test_imputing_at_random_from_one_time_has_the_error_of_the_recorded_share():
    # With 300 events among 400 recorded, and 1200 unknown, all that is known of the share is those 400.
    y = gbe.outcome([1, 1, 1], [1, 0, np.nan])
    for indicator in (gbe.Impute(network="linear"), gbe.MAR("linear"), gbe.IPW(), gbe.CompleteCase()):
        row = gbe.GeneralizedBeran(indicator).fit(None, y, [300, 100, 1200]).summarize(None, [1]).iloc[0]
        assert row["std_error"] == pytest.approx(np.sqrt(0.75 * 0.25 / 400), rel=1e-4)


@pytest.mark.parametrize("counts", [(200, 120, 80), (200, 192, 8)])  # a network, and one share for all
def test_later_causes_carry_the_error_of_their_shares(counts):
    y = gbe.outcome([1] * 4, ["a", "b", "c", "?"], causes=["a", "b", "c"], unknown_values="?")
    model = gbe.CompetingRisks(gbe.Impute(network="linear")).fit(None, y, [*counts, 1600])
    for cause, share in zip("abc", np.array(counts) / 400, strict=True):
        error = model.summarize(None, [1], cause=cause)["std_error"][0]
        assert error == pytest.approx(np.sqrt(share * (1 - share) / 400), rel=1e-4)


def test_a_model_of_ones_own_gets_the_error_of_its_resampler():
    class Mean(Indicator):
        def event_probability(self, rows):
            return self.resampler(rows)(rows.weight[None], None)[0]

        def resampler(self, rows):
            def resample(weights, rng):
                share = weights @ np.nan_to_num(rows.status) / (weights @ rows.known)
                return np.where(rows.known, rows.status, share[:, None])

            return resample

    model = gbe.GeneralizedBeran(Mean()).fit(None, gbe.outcome([1, 1, 1], [1, 0, np.nan]), [300, 100, 1200])
    assert model.summarize(None, [1])["std_error"][0] == pytest.approx(np.sqrt(0.75 * 0.25 / 400), rel=1e-4)


def test_the_bootstrap_refits_both_stages_and_agrees(drawn, monkeypatch):
    monkeypatch.setattr(bootstrap, "RESAMPLES", 60)  # each error is then off by about 9%
    model = gbe.CompetingRisks(gbe.Impute(0.5, network="linear"), random_state=0).fit(drawn.X[["arm"]], drawn.y)
    for ask in (lambda **how: model.standardize("arm", [5], **how), model.hazard_ratios):
        delta, refit = ask(), ask(method="refit")
        assert delta.iloc[:, :4].equals(refit.iloc[:, :4])
        ratios = refit["std_error"] / delta["std_error"]
        assert ratios.between(0.6, 1.5).all() and (ratios != 1).all()
    np.testing.assert_array_equal(model.predict_interval(ARMS, method="delta"), model.predict_interval(ARMS))
    with pytest.raises(gbe.InputError, match="method must be"):
        model.summarize(ARMS, method="jackknife")


def test_the_bootstrap_draws_clusters_that_groups_share():
    rng, ward = np.random.default_rng(0), np.arange(1200) // 20
    time, arm = rng.exponential(np.exp(rng.normal(0, 1.5, 60))[ward]), np.arange(1200) % 2
    model = gbe.ByGroup(gbe.GeneralizedBeran(random_state=0), "arm")
    model.fit({"arm": arm}, gbe.outcome(time, np.ones(1200)), cluster=ward)
    for ask in (model.summarize, model.contrast):  # taken as independent, the difference's error would be 2.5 times
        delta, refit = (ask({"arm": [0, 1]}, [1], method=method)["std_error"][0] for method in ("delta", "refit"))
        assert refit == pytest.approx(delta, rel=0.25)
    widths = [np.diff(model.predict_interval({"arm": 0}, [1], method=how), axis=0) for how in ("delta", "refit")]
    assert widths[1] == pytest.approx(widths[0], rel=0.25)


def test_a_ratio_on_three_events_is_no_surer_than_three_events():
    time = np.r_[np.linspace(1, 100, 200), 20, 30, 40]
    data = pd.DataFrame({"time": time, "event": 1, "rare": np.arange(203) >= 200})
    row = gbe.GeneralizedBeran().fit(data[["rare"]], gbe.outcome(time, data["event"])).hazard_ratios().iloc[0]
    model_based = PHReg(time, data[["rare"]].astype(float)).fit().bse.item()  # the sandwich is about half of it
    assert row["std_error"] == pytest.approx(model_based, rel=0.1) and row["note"] == "few events"


def test_a_ratio_of_no_events_has_a_lower_limit_of_zero_and_a_p_value_that_agrees():
    dead = np.arange(200) < 12
    model = gbe.GeneralizedBeran().fit({"arm": np.arange(200) >= 100}, gbe.outcome(np.where(dead, 1, 2), dead))
    row = model.standardize("arm", [1]).query("statistic == 'unadjusted_ratio'").iloc[0]
    assert (row["estimate"], row["lower"], row["note"]) == (0, 0, "no events") and 0.3 < row["upper"] < 1
    edge = model.standardize("arm", [1], level=1 - row["p_value"]).query("statistic == 'unadjusted_ratio'")
    assert edge["upper"].item() == pytest.approx(1)


def test_neither_the_seed_nor_the_reference_nor_the_origin_of_time_matters():
    rng, n = np.random.default_rng(0), 3000
    X = pd.DataFrame({"arm": rng.choice(["A", "B"], n), "g": rng.choice(["n", "y"], n), "z": rng.normal(size=n)})
    death = rng.exponential(33 / np.exp(0.5 * X["z"] + 3 * ((X["arm"] == "B") & (X["g"] == "y"))))
    time, found = np.ceil(death.clip(max=6) * 50) / 50, []
    for seed, reference, origin in ((0, "A", 0), (1, "A", 0), (0, "B", 0), (0, "A", 60)):
        y = gbe.outcome(time + origin, death < 6, start=np.full(n, origin) if origin else None)
        model, given = gbe.GeneralizedBeran(random_state=seed).fit(X, y), {"alive_at": origin or None}
        own = model.standardize("arm", [5 + origin], reference, **given).query("statistic in ('risk', 'time_lost')")
        mean = model.contrast({"arm": ["A", "B"], "g": "n", "z": 0}, [], [], 5 + origin, **given)
        found.append(pd.concat([own.sort_values(["statistic", "value"]), mean])[["estimate", "lower", "upper"]])
    for other in found[1:]:
        np.testing.assert_allclose(other, found[0], atol=1e-5)


def test_adjusted_risks_follow_short_windows_of_follow_up():
    rng, n = np.random.default_rng(0), 8000
    arm, start = rng.random(n) < 0.5, 40 + 40 * rng.random(n)
    death = start + rng.exponential(1 / (0.08 * np.where(arm, 0.6, 1)))
    y = gbe.outcome(np.minimum(death, start + 0.25), death < start + 0.25, start=start)
    model = gbe.GeneralizedBeran().fit({"arm": arm}, y)
    risks = model.standardize("arm", [65], alive_at=50).query("statistic == 'risk'")
    model.fits_ = [model.fits_[0].with_smoothers(lambda own: own.unshrunk(0))]
    own = model.summarize({"arm": [False, True]}, [65], alive_at=50).query("statistic == 'survival'")
    np.testing.assert_allclose(risks["estimate"], 1 - own["estimate"], atol=0.2 * own["std_error"].min())
    np.testing.assert_allclose(risks["std_error"], own["std_error"], rtol=0.05)


def test_the_guide_counts_exposure_only_from_entry():
    # The exposed enter late. Counted from 0, they would seem to have been spared all that time.
    rng, n = np.random.default_rng(0), 4000
    exposed = np.arange(n) % 2 == 1
    start = np.where(exposed, 1.5, 0) * rng.random(n)
    time = start + rng.exponential(np.where(exposed, 0.5, 1.0))
    model = gbe.GeneralizedBeran().fit({"exposed": exposed}, gbe.outcome(time, np.ones(n), start=start))
    np.testing.assert_allclose(model.predict({"exposed": [False, True]}, [1]).ravel(), np.exp([-1, -2]), atol=0.05)


subjects = st.tuples(st.integers(0, 3), st.integers(1, 9), st.integers(0, 2), st.floats(0, 1))


@settings(max_examples=40)
@given(st.lists(subjects, min_size=2, max_size=30), st.sampled_from([{}, {"bandwidth": 0.6}, {"product": "power"}]))
def test_limits_hold_the_estimate_never_fall_and_never_collapse(rows, options):
    start, length, cause, x = map(np.array, zip(*rows, strict=True))
    y = gbe.outcome(start + length, cause, causes={"a": [1], "b": [2]}, start=start)
    model, times = gbe.CompetingRisks(random_state=0, **options).fit(x[:, None], y), np.arange(14.0)
    risk, (lower, upper) = model.predict([[0.5]], times), model.predict_interval([[0.5]], times)
    band = model.predict_interval([[0.5]], times, simultaneous=True)
    assert (np.diff([0 * risk, band[0], lower, risk, upper, band[1], 0 * risk + 1], axis=0) > -1e-9).all()
    assert (np.diff([lower, upper, *band]) >= 0).all() and (upper - lower > 1e-3).all()


def test_a_band_does_not_balloon_where_a_curve_nears_zero(model):
    at, times = {"x1": 0.9, "x2": 0.1, "x3": 0.5}, np.linspace(0, model.last_time, 200)
    survival, (_, upper) = model.predict(at, times), model.predict_interval(at, times, simultaneous=True)
    assert (survival < 1e-3).sum() > 50 and upper[survival < 1e-3].max() < 0.05


def test_a_range_of_rho_holds_the_models_own_assumption_by_group(drawn):
    by_arm = gbe.CompetingRisks(gbe.Impute({"control": 0.6, "treated": -0.3}, rho_by="arm"), random_state=0)
    model, limits = clone(by_arm).fit(drawn.X[["arm"]], drawn.y), ["estimate", "lower", "upper"]
    table = model.standardize_over_rho("arm", [5])
    np.testing.assert_allclose(table.query("rho == assumed_rho")[limits], model.standardize("arm", [5])[limits], 1e-4)
    step = np.arctanh(0.9) - np.arctanh(model.indicator_.rho_)
    moved = {level: np.tanh(np.arctanh(rho) + step) for level, rho in by_arm.indicator.rho.items()}
    expected = model.assuming(moved, rho_by="arm").standardize("arm", [5])
    np.testing.assert_allclose(table.query("rho == 0.9")[limits], expected[limits], 1e-4, atol=1e-5)

    groups = gbe.ByGroup(by_arm, "arm").fit(drawn.X[["arm"]], drawn.y)
    own = groups.sensitivity(ARMS, [5], level=0.95).intervals.query("rho == assumed_rho and statistic == 'difference'")
    np.testing.assert_allclose(own[limits], groups.contrast(ARMS, [5])[limits][:1], atol=1e-6)


def test_a_difference_of_medians_in_whole_years_reaches_as_far_as_either_median():
    rng, n = np.random.default_rng(0), 4000
    x = rng.random(n)
    years = np.ceil(rng.exponential(2.7 * np.exp(-x)))
    model = gbe.GeneralizedBeran().fit({"x": x}, gbe.outcome(years, np.ones(n)))
    profiles = {"x": np.r_[0.58, np.linspace(0.1, 0.9, 9)]}  # the first one's median is on the edge of 1 and 2
    tables = model.summarize(profiles, quantiles=[0.5]), model.contrast(profiles, quantiles=[0.5])
    each, gaps = (table.query("statistic == 'quantile'") for table in tables)
    (lower, upper), first = each[["lower", "upper"]].to_numpy()[1:].T, each.iloc[0]
    assert (first["lower"], first["upper"]) == (1, 2)
    sure = lower == upper
    assert sure.any()
    np.testing.assert_allclose(gaps[["lower", "upper"]][sure], np.c_[lower - 2, upper - 1][sure], atol=1e-9)
