"""Stating ρ on other scales and by group, and what holds over a range of it."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import gbe
from gbe.data.registry import Registry
from gbe.inference.across_rho import ALREADY, NEVER

ARMS = {"arm": ["control", "treated"]}


@pytest.fixture(scope="module")
def drawn():
    return Registry(n=900, causes=2).load(1)


def fit(drawn, **assumed):
    return gbe.CompetingRisks(gbe.Impute(**assumed), random_state=0).fit(drawn.X[["arm"]], drawn.y)


@pytest.fixture(scope="module")
def fitted(drawn):
    return fit(drawn)


def test_the_scale_of_a_table_of_two_by_two():
    # One time and no covariate: 300 events and 200 censorings are recorded, and 500 are unknown. At q = 1/2,
    # Φ₂(0, 0; 1/2) = 1/3. So with 2/3 of the recorded being events, ρ = 1/2 makes 1/3 of the unknown ones so.
    y = gbe.outcome([1, 1, 1], [1, 0, np.nan])
    model = gbe.GeneralizedBeran(gbe.Impute(network="linear")).fit(None, y, [400, 200, 600])
    expected = [[0, 2 / 3, 2 / 3, 1, 1], [0.5, 1 / 3, 2 / 3, 4, 4]]
    np.testing.assert_allclose(model.rho_scale([0.5, 0]), expected, rtol=1e-4)
    for stated in ({"unknown_share": 1 / 3}, {"odds_ratio": 4}):
        assert model.assuming(**stated).indicator_.rho_ == pytest.approx(0.5, abs=1e-4)
    assert model.assuming(0.5).predict(None, [1]).item() == pytest.approx(0.5, abs=1e-4)


def test_a_stated_share_is_met_or_refused_with_the_range(drawn, fitted):
    unknown = drawn.y["event"].isna()
    model = fit(drawn, unknown_share=0.4)
    assert model.event_probability_[unknown].mean() == pytest.approx(0.4, abs=1e-6)
    assert model.indicator_.rho_ == pytest.approx(fitted.assuming(unknown_share=0.4).indicator_.rho_)
    assert fitted.rho_scale([0])["recorded_share"].item() == pytest.approx(drawn.y["event"][~drawn.y["certain"]].mean())
    with pytest.raises(gbe.InputError, match=r"No ρ gives unknown_share = 1e-05.* runs from 1 to 0\.\d+"):
        fitted.assuming(unknown_share=1e-5)


@pytest.mark.parametrize(
    ("assumed", "message"),
    [
        ({"rho": 0.3, "unknown_share": 0.5}, "ways to say one thing"),
        ({"unknown_share": 60}, "strictly between 0 and 1"),
        ({"rho": {"control": 0.1}}, "name their covariate in rho_by"),
        ({"rho": {"control": 0.1}, "rho_by": "arm"}, "no value for arm = treated"),
        ({"rho": {"placebo": 0.1, "*": 0}, "rho_by": "arm"}, "no level of 'arm'. Use: control, treated"),
        ({"rho": 0.1, "rho_by": "sex"}, "no column 'sex'"),
        ({"rho": "learn", "rho_by": "arm"}, "only from traced rows"),
    ],
)
def test_an_assumption_that_makes_no_sense_is_refused(drawn, assumed, message):
    with pytest.raises(gbe.InputError, match=message):
        fit(drawn, **assumed)


def test_each_group_gets_its_own_rho(drawn, fitted, tmp_path):
    treated, by_arm = drawn.X["arm"] == "treated", {"rho": {"control": -0.4, "*": 0.4}, "rho_by": "arm"}
    low, high = (fitted.assuming(rho).event_probability_ for rho in (-0.4, 0.4))
    model = fit(drawn, **by_arm)
    for each in (model, fitted.assuming(**by_arm)):
        np.testing.assert_allclose(each.event_probability_, np.where(treated, high, low), atol=1e-8)
        assert each.indicator_.rho_by_level_ == {"control": -0.4, "treated": 0.4}
    model.save(tmp_path / "model.gbe")
    loaded = gbe.load(tmp_path / "model.gbe")
    np.testing.assert_array_equal(loaded.predict_interval(ARMS, [5]), model.predict_interval(ARMS, [5]))
    shares = fitted.assuming(unknown_share={"control": 0.7, "treated": 0.4}, rho_by="arm").event_probability_
    assert pd.Series(shares)[drawn.y["event"].isna()].groupby(treated).mean().tolist() == pytest.approx([0.7, 0.4])

    groups = gbe.ByGroup(clone(model), "arm").fit(drawn.X[["arm"]], drawn.y)
    assert [each.rho_ for each in groups.indicator_.values()] == [-0.4, 0.4]
    turned = groups.assuming({"control": -0.4, "treated": -0.4}, rho_by="arm")
    np.testing.assert_allclose(turned.event_probability_[~treated], groups.event_probability_[~treated])
    assert turned.predict(ARMS, [5])[1] > groups.predict(ARMS, [5])[1] + 0.02


@pytest.mark.parametrize("kind", [gbe.Impute, gbe.MNAR])
def test_a_moved_model_has_the_intervals_of_one_fitted_there(cohort, kind):
    # With one time and no covariate the networks are saturated, so the two differ only in the path of the derivative.
    y = gbe.outcome([1, 1, 1], [1, 0, np.nan])
    at_zero, there = (
        gbe.GeneralizedBeran(kind(rho, network="linear"), random_state=0).fit(None, y, [400, 200, 900])
        for rho in (0.0, 0.7)
    )
    before = at_zero.predict(None, [1])
    moved = at_zero.assuming(0.7).predict_interval(None, [1])
    np.testing.assert_allclose(moved, there.predict_interval(None, [1]), atol=1e-3)
    assert at_zero.predict(None, [1]) == before and at_zero.indicator.rho == 0


def test_intervals_at_each_rho_are_those_of_the_moved_model(fitted):
    result = fitted.sensitivity(ARMS, [5], [-0.5, 0, 0.6], level=0.9)
    rows, moved = result.intervals.query("rho == 0.6").set_index("statistic"), fitted.assuming(0.6)
    expected = np.hstack([moved.predict(ARMS, [5]), *moved.predict_interval(ARMS, [5], 0.9)])
    np.testing.assert_allclose(rows.loc["incidence", ["estimate", "lower", "upper"]].astype(float), expected, atol=5e-4)
    gap = moved.contrast(ARMS, [5], level=0.9).iloc[0]
    assert rows.loc["difference", ["lower", "upper"]].tolist() == pytest.approx([gap.lower, gap.upper], abs=5e-4)
    assert rows.loc["ratio", "estimate"] == pytest.approx(expected[1, 0] / expected[0, 0], abs=2e-3)
    whole = result.across(0, 0.6).iloc[0]
    assert whole.lower == rows["lower"].iloc[0]
    assert whole.upper == pytest.approx(fitted.predict_interval(ARMS, [5], 0.9)[1][0, 0])

    between = fitted.standardize_over_rho("arm", [5], cause="cancer").query("rho == 0.6")
    exact = moved.standardize("arm", [5], cause="cancer")
    error = np.abs(between[["lower", "upper"]].to_numpy() - exact[["lower", "upper"]]).max(axis=1)
    assert (error < 0.08 * (exact["upper"] - exact["lower"])).all()
    ratios = fitted.hazard_ratios_over_rho(rhos=[0, 0.6]).query("rho == 0.6")
    np.testing.assert_allclose(ratios[["lower", "upper"]], moved.hazard_ratios()[["lower", "upper"]], rtol=1e-6)


def test_a_range_and_a_tipping_point_worked_by_hand():
    def table(statistic, estimates, half):
        rows = pd.DataFrame({"statistic": statistic, "rho": [-0.8, -0.4, 0, 0.4, 0.8], "estimate": estimates})
        return rows.assign(lower=rows["estimate"] - half, upper=rows["estimate"] + half, assumed_rho=0.0)

    parts = [
        table("difference", [0.0, 0.4, 0.5, 0.1, -0.5], 0.2),  # its lower limit is 0 at −0.6, and at 0.3
        table("ratio", [0.5, 0.6, 0.7, 0.8, 1.0], 0.1),
        table("unadjusted_ratio", [0.5, 0.6, 0.7, 0.7, 0.7], 0.1),
        table("time_lost_difference", [2, 2, 0.5, 2, 2], 1),
        table("risk", [0.1, 0.2, 0.3, 0.4, 0.5], 0.05),
    ]
    found = gbe.across_rho(pd.concat(parts), -0.2, 0.2)
    assert found["tipping_rho"].tolist() == pytest.approx([0.3, 0.6, np.nan, 0, np.nan], nan_ok=True)
    assert found["note"].tolist() == ["", "", NEVER, ALREADY, ""]
    assert found.loc[0, ["smallest", "largest", "lower", "upper"]].tolist() == pytest.approx([0.3, 0.5, 0.1, 0.7])
    with pytest.raises(gbe.InputError, match=r"within the values tried, -0\.8 to 0\.8"):
        gbe.across_rho(parts[0], 0, 0.9)
    with pytest.raises(gbe.InputError, match="Ask for one with a level"):
        gbe.across_rho(parts[0].drop(columns="lower"))


def test_the_map_gives_the_reference_group_its_own_rho(fitted):
    table = fitted.tipping_map("arm", [5], "treated", rhos=[-0.8, 0, 0.8], cause="cancer")
    rows = table.query("statistic == 'difference'").set_index(["rho_reference", "rho_others"])
    for pair, slack in (((0.8, -0.8), 1e-3), ((0.0, 0.8), 0.01)):
        moved = fitted.assuming({"treated": pair[0], "control": pair[1]}, rho_by="arm")
        exact = moved.standardize("arm", [5], "treated", cause="cancer").query("statistic == 'difference'").iloc[0]
        for name in ("estimate", "lower", "upper"):
            assert rows.loc[pair, name] == pytest.approx(exact[name], abs=slack)
    assert rows["clear"][0.8, -0.8] and rows["clear"].equals((rows["lower"] > 0) | (rows["upper"] < 0))
    assert not rows["clear"].all()
    assert gbe.plot.tipping_map(fitted, "arm", 5).get_xlabel() == "ρ for control"


def test_the_odds_ratio_is_mantel_and_haenszels():
    counts = np.array([[300, 100, 100], [40, 160, 800]])  # recorded events, recorded censorings, and unknown
    X, y = pd.DataFrame({"site": ["a"] * 3 + ["b"] * 3}), gbe.outcome([1] * 6, [1, 0, np.nan] * 2)
    model = gbe.GeneralizedBeran(gbe.Impute(0.6, network="linear")).fit(X, y, counts.ravel())
    (events, others, unknown), share = counts.T / np.sqrt(counts.sum(axis=1)), model.event_probability_[[2, 5]]
    expected = (events @ (unknown * (1 - share))) / (others @ (unknown * share))
    assert model.rho_scale([0.6])["odds_ratio"].item() == pytest.approx(expected, rel=1e-4)
