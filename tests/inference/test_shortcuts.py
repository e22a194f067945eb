"""An approximation that is kept for speed moves no estimate or limit by over a tenth of its standard error."""

from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest

import gbe
from gbe.data.registry import Registry
from gbe.indicators import linearised, thinning
from gbe.inference import averaging, curve_errors, grids
from gbe.inference.fit import Fitted
from gbe.inference.tables import curve_table, interval

pytestmark = pytest.mark.filterwarnings("ignore::gbe.errors.ExtrapolationWarning")
TIMES = [2.0, 5.0, 8.0]
_LIMITS = ["estimate", "lower", "upper"]


def moved_by(found, exact):
    """The largest change of an estimate or a limit. Ratios count on the log scale, as their errors do."""
    exact, found = (table.rename(columns={"hazard_ratio": "estimate"}) for table in (exact, found))
    is_ratio = exact.get("statistic", pd.Series("ratio", exact.index)).str.endswith("ratio").to_numpy()
    values = np.array([found[_LIMITS], exact[_LIMITS]], dtype=float)
    values[:, is_ratio] = np.log(values[:, is_ratio])
    return float(np.nanmax(np.abs(values[0] - values[1]) / exact[["std_error"]].to_numpy()))


def against_exact(ask, *patches):
    found = ask()
    for each in patches:
        each.start()
    try:
        return moved_by(found, ask())
    finally:
        patch.stopall()


def of_stretches(model, profiles, times, knots=3000):
    def ask():
        tables = [model.summarize(profiles, times, (), times[-1]), model.standardize("arm", times)]
        return pd.concat(tables, ignore_index=True)

    return against_exact(ask, patch.object(averaging, "_KNOTS", knots), patch.object(curve_errors, "KNOTS", knots))


def of_drawn_curves(model, profiles, times):
    curves, fine = model.curves_at(profiles), np.linspace(times[0] / 10, times[-1], 150)
    drawn, exact = curve_table(curves, fine, 0.95), interval(curves, fine, 0.95)
    gaps = [drawn["lower"] - exact.lower.ravel(), drawn["upper"] - exact.upper.ravel()]
    return float(np.max(np.abs(gaps) / exact.std_error.ravel()))


def of_nodes(ask):
    return against_exact(ask, patch.object(grids, "_SPACING", 0.01))


def of_cells(model, times):
    finest = patch.multiple(averaging, _CELL_WIDTHS=[1e-9], _MOST_CELLS=np.inf, _MOST_DERIVED_CELLS=np.inf)
    return against_exact(lambda: model.standardize("arm", times), finest)


@pytest.fixture(scope="module")
def drawn():
    return Registry(n=1500, causes=2).load(4)


@pytest.fixture(scope="module")
def fitted(drawn):
    return gbe.CompetingRisks(gbe.Impute(0.4), random_state=0).fit(drawn.X[["age", "arm"]], drawn.y)


@pytest.fixture(scope="module")
def at(drawn):
    return drawn.X[:2]


def test_stretches_of_time(fitted, at):
    assert 0 < of_stretches(fitted, at, TIMES) < 0.1


def test_curves_drawn_between_the_knots(fitted, at):
    assert 0 < of_drawn_curves(fitted, at, TIMES) < 0.1


@pytest.mark.parametrize("question", ["curves", "adjusted", "ratios", "map"])
def test_values_of_rho_between_the_nodes(fitted, at, question):
    ask = {
        "curves": lambda: fitted.sensitivity(at, TIMES, level=0.95).intervals,
        "adjusted": lambda: fitted.standardize_over_rho("arm", TIMES),
        "ratios": fitted.hazard_ratios_over_rho,
        "map": lambda: fitted.tipping_map("arm", [5]),
    }
    assert 0 < of_nodes(ask[question]) < 0.1


def test_a_larger_cohort_has_more_nodes_for_its_estimates_alone(fitted, monkeypatch):
    few = grids.along_rho([Fitted.of(fitted)], None)
    monkeypatch.setattr(grids, "_SPACED_FOR", 20)
    more = grids.along_rho([Fitted.of(fitted)], None)
    assert len(more.estimates.nodes) > len(more.errors.nodes) == len(few.errors.nodes) == len(few.estimates.nodes)
    np.testing.assert_allclose(more.estimates.weights.sum(axis=1), 1)
    assert 0 < of_nodes(lambda: fitted.standardize_over_rho("arm", TIMES)) < 0.1


@pytest.fixture(scope="module")
def large():
    """With a rare level, a rare cause, delayed entry and sampling weights."""
    table, rng = gbe.simulated_registry(9000), np.random.default_rng(1)
    table["stage"] = table["stage"].astype(str).mask(rng.random(9000) < 0.01, "IV")
    status = table["status"].astype(str).mask((table["status"] == "other") & (rng.random(9000) < 0.15), "rare")
    codes = {"causes": ["cancer", "other", "rare"], "censored_values": ["alive"], "unknown_values": ["unknown"]}
    y = gbe.outcome(table["years"], status, **codes)
    model = gbe.CompetingRisks(gbe.Impute(0.4, network="linear"), random_state=0)
    return model.fit(table[["arm", "stage", "age"]], y, sampling_weight=rng.choice([1, 3], 9000)), table


def thinned(rows=5000):
    return patch.object(thinning, "SAMPLE_ROWS", rows)


def test_variances_from_a_sample_of_the_rows(large):
    model, table = large
    questions = [
        lambda: model.standardize("arm", [2, 5], cause=["cancer", "rare"]),
        lambda: model.standardize_over_rho("arm", [5], cause="cancer", rhos=[-0.6]),
        lambda: model.hazard_ratios(model="fine_gray"),
        lambda: model.summarize(table[:2].assign(stage=["II", "IV"]), [2, 5], (), 5),
    ]
    with thinned():
        kept, chance = Fitted.of(model).stage_one[0].kept
    rows = model.rows_
    assert len(kept) < 0.65 * len(rows.time) and rows.weight[kept] @ (1 / chance) == pytest.approx(
        rows.weight.sum(), 0.02
    )
    assert set(np.flatnonzero((rows.cause == 3) | (rows.x[:, 1] == 3))) <= set(kept[chance == 1])
    for ask in questions:
        assert 0 < against_exact(ask, thinned()) < 0.1
    exact = model.test_groups("arm")["chi_square"]
    with thinned():
        assert np.sqrt(model.test_groups("arm")["chi_square"].to_numpy()) == pytest.approx(np.sqrt(exact), rel=0.03)


def test_the_sample_does_not_depend_on_the_order_of_the_rows(drawn, fitted):
    shuffled = drawn.X.sample(frac=1, random_state=0).index
    other = gbe.CompetingRisks(gbe.Impute(0.4), random_state=0)
    other.fit(drawn.X.loc[shuffled, ["age", "arm"]], drawn.y.loc[shuffled])
    with thinned(500):
        pd.testing.assert_frame_equal(other.standardize("arm", [5]), fitted.standardize("arm", [5]))


def test_clusters_and_complete_records_keep_their_exact_errors(drawn):
    clustered = gbe.CompetingRisks(gbe.Impute(0.4, network="linear"), random_state=0)
    clustered.fit(drawn.X[["arm"]], drawn.y, cluster=np.arange(1500) % 30)
    for model in (clustered, gbe.CompetingRisks(gbe.Impute(0.4)).fit(drawn.X[["arm"]], drawn.full_outcome)):
        assert against_exact(model.hazard_ratios, thinned(200)) == 0


def test_a_jacobian_that_is_rebuilt_for_each_question_gives_the_same_errors(fitted):
    assert against_exact(fitted.hazard_ratios, patch.object(linearised, "_HELD_VALUES", 0)) < 1e-6


def test_cells_of_a_kernel(drawn):
    model = gbe.CompetingRisks(gbe.CompleteCase(), 0.3).fit(drawn.X[["age", "marker", "arm"]][:300], drawn.y[:300])
    assert 0 < of_cells(model, [5]) < 0.1


def test_every_subjects_risks_are_those_of_a_few_at_a_time():
    cohort = Registry(n=5000, missing=0, delayed_entry=True).load(0)
    model = gbe.CompetingRisks(random_state=0).fit(cohort.X, cohort.y)
    for asked in ({"cause": "heart"}, {"cause": "all", "alive_at": 2}):
        together = model.predict(cohort.X, [0, 2, 5, 50], **asked)
        some = np.argsort(together[:, 2])[np.r_[:100, -100:0]]
        assert 0 < np.abs(model.predict(cohort.X.iloc[some], [0, 2, 5, 50], **asked) - together[some]).max() < 1e-6


def test_batches_of_profiles_change_nothing(drawn, fitted, monkeypatch):
    together = fitted.contrast(drawn.X[:4], [2], [0.05], 2)
    monkeypatch.setattr(curve_errors, "_ESTIMATES_AT_ONCE", 1)
    numbers = ["lower", "upper", "std_error"]
    np.testing.assert_allclose(fitted.contrast(drawn.X[:4], [2], [0.05], 2)[numbers], together[numbers], rtol=1e-4)
