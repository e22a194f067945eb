"""Pairs and trends, proportional hazards, ratios by period, and the ratio along a number."""

import numpy as np
import pandas as pd
import pytest

import gbe
from gbe.data.simulation.registry import Registry
from gbe.inference.wald import holm

pytestmark = pytest.mark.filterwarnings("ignore::gbe.errors.GBEWarning")
CAUSES = {"causes": ["cancer", "heart", "other"], "censored_values": "alive"}


def fit(data, columns=("age", "arm", "region", "older"), start=None, **design):
    y = gbe.outcome(data.months, data.cause, **CAUSES, start=start)
    return gbe.CompetingRisks(bandwidth=5).fit(data[list(columns)], y, **design)


@pytest.fixture(scope="module")
def data(reference):
    table = reference("competing.csv")
    return table.assign(region=(table.centre % 4).astype("category"), older=np.where(table.age >= 70, "yes", "no"))


@pytest.fixture(scope="module")
def model(data):
    return fit(data)


@pytest.fixture(scope="module")
def of_r(reference):
    return dict(list(reference("competing_further.csv").groupby("analysis")))


@pytest.mark.parametrize("strata", [None, "older"])
@pytest.mark.parametrize("compare", ["pairs", "trend"])
def test_pairs_and_trends_are_as_in_r(model, of_r, compare, strata):
    table = model.test_groups("region", "cancer", strata, compare=compare).query("test == 'log_rank'")
    expected = of_r[compare + "_strata" * bool(strata)]
    np.testing.assert_allclose(table.chi_square, expected.value, rtol=0, atol=1e-6)
    assert set(table.df) == {1}
    if compare == "trend":
        assert table.note.tolist() == ["in the order 0, 1, 2, 3"]
    else:
        assert list(table.value + " vs " + table.reference) == list(expected.term)
        assert strata or table.p_adjusted.tolist() == pytest.approx(of_r["holm"].value.tolist(), abs=1e-6)


@pytest.mark.parametrize("design", ["plain", "entry", "weights", "landmark"])
def test_a_pair_is_the_test_of_those_two_alone(data, design):
    def tests(rows, **options):
        given = {"entry": {"start": rows.start * (rows.centre > 12)}, "weights": {"sampling_weight": rows.weight}}
        own = fit(rows, ["region"], **given.get(design, {}))
        return own.test_groups("region", "cancer", alive_at=12 if design == "landmark" else None, **options)

    pair = tests(data, compare="pairs").query("value == '2' and reference == '1'")
    np.testing.assert_allclose(pair.chi_square, tests(data[data.region.isin([1, 2])]).chi_square, rtol=1e-5)
    assert pair.test.tolist() == ["log_rank", "gray"]


def test_holm_by_hand():
    found = holm(pd.Series([0.04, np.nan, 0.01, 0.03, 0.6]))
    np.testing.assert_allclose(found, [0.09, np.nan, 0.04, 0.09, 0.6])


def test_periods_are_as_in_r(model, data, of_r):
    table = model.hazard_ratios("cancer", covariates=["age", "arm"], ties="efron", periods=[12, 36])
    np.testing.assert_allclose(np.log(table.hazard_ratio), of_r["periods"].value, rtol=0, atol=1e-6)
    np.testing.assert_allclose(table.std_error, of_r["periods"].std_error, rtol=0.01)
    ages = table.query("covariate == 'age'")
    assert list(zip(ages.period_start, ages.period_end, strict=True)) == [(0, 12), (12, 36), (36, np.inf)]
    died = pd.cut(data.months[data.cause == "cancer"], [-1, 12, 36, np.inf]).value_counts(sort=False)
    assert ages.events.tolist() == died.tolist()
    assert ages.n.tolist() == [len(data), (data.months > 12).sum(), (data.months > 36).sum()]


def test_the_last_period_is_the_landmark_and_an_empty_one_has_a_note(model):
    table, numbers = model.hazard_ratios("cancer", periods=[0, 12.2, 12.4]), ["hazard_ratio", "lower", "upper"]
    late = model.hazard_ratios("cancer", alive_at=12.4)
    np.testing.assert_allclose(table.query("period_start == 12.4")[numbers], late[numbers], rtol=1e-6)
    empty = table.query("period_start == 12.2")
    assert empty.hazard_ratio.isna().all() and len(empty) and (empty.note != "").all() and not empty.events.any()


def test_the_curve_is_as_in_r(model, of_r):
    table = model.ratio_curve("age", "cancer", at=[50, 60, 75, 80, 65, 200], reference=65, covariates="arm")
    np.testing.assert_allclose(np.log(table.hazard_ratio[:4]), of_r["curve"].value, rtol=0, atol=1e-6)
    np.testing.assert_allclose(table.std_error[:4], of_r["curve"].std_error, rtol=0.01)
    np.testing.assert_allclose(np.log(table.upper / table.lower)[:4], 3.92 * of_r["curve"].std_error, rtol=0.01)
    assert table.p_linear[0] == pytest.approx(of_r["linear"].value.iloc[0], abs=0.005) and table.p_joint[0] < 0.001
    assert table.loc[4, ["hazard_ratio", "lower", "upper"]].tolist() == [1, 1, 1]
    assert table.note.tolist() == [""] * 5 + ["outside the data"]


def test_a_bend_and_a_drift_are_found_where_they_are():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"dose": rng.normal(size=2000), "arm": rng.choice(["a", "b"], 2000), "z": rng.normal(size=2000)})
    hazard = rng.exponential(size=2000) / np.exp(0.4 * X.dose**2 + 0.3 * X.z)
    time = hazard ** np.where(X.arm == "b", 0.6, 1)
    model = gbe.GeneralizedBeran(bandwidth=5).fit(X, gbe.outcome(time.clip(upper=2), time < 2))
    tests = model.test_proportional(smooth="dose").set_index("covariate")
    assert tests.index.tolist() == ["arm", "z", "all together"] and tests.df.tolist() == [1, 1, 2]
    assert tests.p_value["arm"] < 1e-10 and tests.p_value["z"] > 0.001
    curve = model.ratio_curve("dose", at=[-1.5, 1.5], reference=0, strata="arm")
    assert (np.abs(np.log(curve.hazard_ratio) - 0.9) < 4 * curve.std_error).all() and curve.p_linear[0] < 1e-10


def test_the_test_of_proportional_hazards_against_a_slow_loop(data):
    rows = data.head(300).assign(months=lambda table: table.months + np.arange(300) / 1000)
    model, x, time = fit(rows, ["age"]), rows.age.to_numpy(float), rows.months.to_numpy()
    ratio = model.hazard_ratios("cancer").hazard_ratio[0] ** (x - x.mean())
    events = sorted(np.flatnonzero(rows.cause == "cancer"), key=time.__getitem__)
    residuals, information = np.zeros((2, 300)), np.zeros(2)
    for rank, i in enumerate(events):
        share, by_time = ratio * (time >= time[i]) / ratio[time >= time[i]].sum(), np.array([1, rank])
        centred = x - share @ x
        residuals += np.outer(by_time, centred * ((np.arange(300) == i) - share))
        information += by_time * (share @ centred**2)
    efficient = residuals[1] - information[1] / information[0] * residuals[0]
    expected = efficient.sum() ** 2 / (efficient**2).sum()
    assert model.test_proportional("cancer").chi_square.tolist() == pytest.approx([expected] * 2, rel=1e-3)


def test_each_is_followed_over_rho():
    cohort = Registry(n=900, causes=2, missing=0.4).load(1)
    model = gbe.CompetingRisks(gbe.Impute(0.5, network="linear"), random_state=0).fit(cohort.X, cohort.y)
    over, exact = model.over(rho=[0, 0.5]), model.assuming(rho=0)
    pairs = over.test_groups("stage", "cancer", compare="pairs")
    expected = exact.test_groups("stage", "cancer", compare="pairs")
    np.testing.assert_allclose(pairs.query("rho == 0").p_adjusted, expected.p_adjusted, rtol=0.02)
    largest = pairs.groupby(["test", "value", "reference"], sort=False).p_adjusted.max()
    np.testing.assert_allclose(gbe.across_rho(pairs).p_adjusted, largest, rtol=1e-6)
    periods = over.hazard_ratios("cancer", periods=[2])
    expected = exact.hazard_ratios("cancer", periods=[2])
    np.testing.assert_allclose(periods.query("rho == 0").upper, expected.upper, rtol=0.01)
    assert len(gbe.across_rho(periods)) == len(expected)
    across = gbe.across_rho(over.ratio_curve("age", "cancer", at=[55, 75]))
    assert across.position.tolist() == [55, 75] and "p_linear" in across and "interaction_tipping_rho" not in across


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda model: model.hazard_ratios(periods=[12, 6]), "rising times"),
        (lambda model: model.hazard_ratios(periods=["a"]), "rising times"),
        (lambda model: model.hazard_ratios(periods=[np.nan]), "rising times"),
        (lambda model: model.hazard_ratios(periods=[6], alive_at=12), "from 12 on"),
        (lambda model: model.hazard_ratios(periods=[6], model="fine_gray"), "cause-specific"),
        (lambda model: model.test_groups("region", compare="each"), "pairs"),
        (lambda model: model.ratio_curve("arm"), "has levels"),
        (lambda model: model.ratio_curve("age", strata="age"), "forms the strata"),
        (lambda model: model.ratio_curve("age", reference="old"), "reference"),
    ],
)
def test_mistakes_are_named(model, ask, message):
    with pytest.raises(gbe.InputError, match=message):
        ask(model)
