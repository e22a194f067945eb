"""The chosen Cox model, Fine and Gray's, subgroups and tests."""

import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from lifelines.statistics import multivariate_logrank_test
from scipy.stats import chi2

import gbe
from gbe.data.registry import Registry

CAUSES = {"causes": ["cancer", "heart", "other"], "censored_values": "alive"}


@pytest.fixture(scope="module")
def data(reference):
    return reference("competing.csv").assign(older=lambda table: np.where(table.age >= 70, "yes", "no"))


def fit(data, columns=("age", "arm", "older", "centre"), start=None, **design):
    y = gbe.outcome(data.months, data.cause, **CAUSES, start=start)
    return gbe.CompetingRisks(bandwidth=5).fit(data[list(columns)], y, **design)


@pytest.fixture(scope="module")
def complete(data):
    return fit(data)


@pytest.fixture(scope="module")
def gappy():
    cohort = Registry(n=900, causes=2, missing=0.5).load(1)
    return gbe.CompetingRisks(gbe.Impute(0.5, network="linear"), random_state=0).fit(cohort.X, cohort.y)


@pytest.mark.parametrize(
    ("analysis", "choices", "tolerance"),
    [
        ("efron", {"ties": "efron"}, 1e-6),
        ("strata", {"strata": "centre"}, 1e-6),
        ("fine_gray", {"model": "fine_gray"}, 1e-3),
    ],
)
def test_the_chosen_models_are_those_of_r(reference, complete, analysis, choices, tolerance):
    expected = reference("competing_models.csv").query("analysis == @analysis")
    table = complete.hazard_ratios(["cancer", "other"], covariates=["age", "arm"], **choices)
    np.testing.assert_allclose(np.log(table.hazard_ratio), expected.log_hr, rtol=0, atol=tolerance)
    np.testing.assert_allclose(table.std_error, expected.std_error, rtol=0.01)
    np.testing.assert_allclose(table.p_joint, table.p_value)


def test_subgroups_and_tests_are_those_of_r(reference, complete):
    causes, tests = ["cancer", "other"], reference("competing_tests.csv").set_index("test")
    expected = reference("competing_models.csv").query("term.str.contains(':')")
    table = complete.subgroup_ratios("arm", "older", causes, covariates="age")
    assert table.subgroup.tolist() == ["no", "yes"] * 2
    np.testing.assert_allclose(np.log(table.hazard_ratio), expected.log_hr, rtol=0, atol=1e-6)
    np.testing.assert_allclose(table.std_error, expected.std_error, rtol=0.01)
    np.testing.assert_allclose(table.p_interaction[::2], tests.p_value["interaction"], rtol=0.01)
    plain, within = (complete.test_groups("arm", causes, strata).set_index("test") for strata in (None, "centre"))
    np.testing.assert_allclose(plain.chi_square["log_rank"], tests.chi_square["log_rank"], rtol=1e-6)
    np.testing.assert_allclose(within.chi_square["log_rank"], tests.chi_square["log_rank_strata"], rtol=1e-6)
    np.testing.assert_allclose(plain.chi_square["gray"], tests.chi_square["gray"], rtol=0.05, atol=0.005)


def test_several_groups_agree_with_lifelines(data):
    data = data.assign(region=(data.centre % 4).astype("category"), died=data.cause == "cancer")
    model = fit(data, ["region", "age"])
    for cause, events in (("cancer", data.died), ("all", data.cause != "alive")):
        row, theirs = (
            model.test_groups("region", cause).iloc[0],
            multivariate_logrank_test(data.months, data.region, events),
        )
        assert (row.chi_square, row.df, row.p_value) == pytest.approx((theirs.test_statistic, 3, theirs.p_value))
    knots = np.quantile(data.age, [0.05, 0.275, 0.5, 0.725, 0.95], method="inverted_cdf").tolist()
    spline = f"knots={knots[1:-1]}, lower_bound={knots[0]}, upper_bound={knots[-1]}"
    formula = f"region + cr(age, {spline}, constraints='center', extrapolation='extend')"
    theirs = CoxPHFitter().fit(data, "months", "died", formula=formula).params_.filter(like="region")
    table = model.hazard_ratios("cancer", smooth="age", ties="efron")
    np.testing.assert_allclose(np.log(table.hazard_ratio), theirs, atol=1e-5)
    other = model.hazard_ratios("cancer", smooth="age", ties="efron", reference={"region": 2})
    assert other.p_joint.tolist() == pytest.approx(table.p_joint.tolist(), rel=1e-4)
    assert chi2.isf(table.p_joint[0], 3) >= chi2.isf(table.p_value.min(), 1)


def test_a_ratio_per_ten_years(complete):
    one, ten = (complete.hazard_ratios("cancer", covariates="age", per=per).iloc[0] for per in (None, {"age": 10}))
    assert [ten.hazard_ratio, ten.lower, ten.p_value] == pytest.approx(
        [one.hazard_ratio**10, one.lower**10, one.p_value], rel=1e-4
    )


def test_coarse_ties_are_noted_and_efrons_rule_is_continuous():
    rng = np.random.default_rng(1)
    x = rng.integers(0, 2, 2000)
    time = rng.exponential(1 / (0.35 * 2.5**x))
    table = pd.DataFrame({"x": x, "t": np.minimum(np.ceil(time), 5), "e": (time < 5) * 1.0})

    def ratio(table, weight=None, ties="efron"):
        model = gbe.GeneralizedBeran(bandwidth=5).fit(table[["x"]], gbe.outcome(table.t, table.e), weight)
        return model.hazard_ratios(ties=ties).iloc[0]

    assert "Efron" in ratio(table, ties="breslow").note and not (efron := ratio(table)).note
    assert efron.hazard_ratio == pytest.approx(CoxPHFitter().fit(table, "t", "e").hazard_ratios_.iloc[0], rel=1e-5)
    counted = table.value_counts().reset_index()
    assert ratio(counted, counted["count"])[3:7].tolist() == pytest.approx(efron[3:7].tolist())
    assert ratio(table.assign(e=table.e.clip(1e-7, 1 - 1e-7))).hazard_ratio == pytest.approx(
        efron.hazard_ratio, rel=1e-5
    )


def test_fine_and_gray_with_delayed_entry_equal_a_slow_loop(data):
    data = data[:300].assign(start=data.start * (data.index % 2))
    t, start, x, times = (
        data.months.to_numpy(),
        data.start.to_numpy(),
        (data.arm == "treated").to_numpy(),
        np.unique(data.months),
    )
    at_risk = {u: (start < u) & (t >= u) for u in times}
    hazard = {u: data.weight[(t == u) & (data.cause != "alive")].sum() / data.weight[at_risk[u]].sum() for u in times}
    seen = {u: data.weight[at_risk[u]].sum() / np.prod([1 - hazard[v] for v in times if v < u]) for u in times}
    ratio = (
        fit(data, ["arm"], data.start, sampling_weight=data.weight)
        .hazard_ratios("cancer", model="fine_gray")
        .hazard_ratio[0]
    )
    score, competing = 0.0, data.cause.isin(["heart", "other"]).to_numpy()
    for i in np.flatnonzero(data.cause == "cancer"):
        weight = data.weight * ratio**x * (at_risk[t[i]] + competing * (t < t[i]) * seen[t[i]] / data.months.map(seen))
        score += data.weight[i] * (x[i] - weight @ x / weight.sum())
    assert score == pytest.approx(0, abs=1e-6)


def test_tests_allow_for_clusters_and_stage_one(data, gappy):
    twice = pd.concat([data, data], ignore_index=True)
    once, clustered = fit(data, ["arm"]), fit(twice, ["arm"], cluster=twice.index % len(data))
    np.testing.assert_allclose(clustered.test_groups("arm").chi_square, once.test_groups("arm").chi_square, rtol=0.04)
    rows = gappy.rows_
    filled = gbe.GeneralizedBeran(bandwidth=5).fit(
        {"stage": rows.x[:, 2]}, gbe.outcome(rows.time, gappy.fits_[0].probabilities[0])
    )
    assert gappy.test_groups("stage", "cancer").chi_square[0] < 0.95 * filled.test_groups("stage").chi_square[0]


def test_each_follows_rho_to_its_tipping_point(gappy):
    there, rhos = gappy.assuming(-0.3), [-0.9, -0.6, -0.3, 0, 0.5, 0.7, 0.9]
    moved = gappy.subgroup_ratios_over_rho("arm", "stage", "cancer", rhos=rhos, model="fine_gray", ties="efron")
    columns = ["hazard_ratio", "lower", "upper", "p_interaction"]
    exact = there.subgroup_ratios("arm", "stage", "cancer", model="fine_gray", ties="efron")
    np.testing.assert_allclose(moved.query("rho == -0.3")[columns], exact[columns], rtol=0.03)
    assert gbe.across_rho(moved).p_interaction.tolist() == pytest.approx([moved.p_interaction.max()] * 3)
    tests = gappy.test_groups_over_rho("stage", "other", rhos=rhos)
    blended, exact = tests.query("rho == -0.3").chi_square, there.test_groups("stage", "other").chi_square
    np.testing.assert_allclose(np.sqrt(blended), np.sqrt(exact), atol=0.1)  # a tenth of a standard error
    made_up = pd.DataFrame({"test": "gray", "rho": [0, 0.4], "chi_square": [9, 1], "p_value": chi2.sf([9, 1], 1)})
    assert gbe.across_rho(made_up.assign(assumed_rho=0)).tipping_rho[0] == pytest.approx(0.2 * (3 - 1.959964))


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"strata": "age", "covariates": "age"}, "forms the strata"),
        ({"smooth": "arm"}, "cannot be a spline"),
        ({"per": {"arm": 2}}, "has levels"),
        ({"per": {"age": 10}, "smooth": "age"}, "has no ratio"),
        ({"covariates": [], "smooth": "age"}, "No covariate is left"),
        ({"covariates": "agee"}, "Did you mean 'age'"),
        ({"ties": "exact"}, "breslow, efron"),
    ],
)
def test_a_wrong_choice_is_named(complete, choices, message):
    with pytest.raises(gbe.InputError, match=message):
        complete.hazard_ratios(**choices)


@pytest.mark.filterwarnings("ignore::gbe.errors.LateEntryWarning")
def test_a_risk_from_zero_that_nobody_shows_is_refused(data):
    late = fit(data.assign(months=data.months + 50), ["arm"], data.start + 50 - 49.5 * (data.index == 0))
    with pytest.raises(gbe.InputError, match="delayed entry leaves too few"):
        late.hazard_ratios(model="fine_gray")
    table = late.test_groups("arm", "cancer")
    assert table.p_value.notna().tolist() == [True, False] and "delayed entry" in table.note[1]


def test_a_test_that_rests_on_few_events_says_so():
    X, causes = pd.DataFrame({"arm": ["a", "b"] * 20}), ["first"] * 6 + ["first", "second", "second", "second"] * 8
    y = gbe.outcome(
        np.arange(1.0, 41), [*causes, "alive", "alive"], causes=["first", "second"], censored_values="alive"
    )
    table = gbe.CompetingRisks().fit(X, y).test_groups("arm")
    assert table.note.tolist() == ["few events", "few events", "", ""] and table.p_value.notna().all()
