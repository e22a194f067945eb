"""An approximation that is kept for speed moves no estimate or limit by over a tenth of its standard error."""

import numpy as np
import pytest

import gbe
from gbe.benchmarks import shortcuts
from gbe.data.registry import Registry
from gbe.inference import curve_errors

pytestmark = pytest.mark.filterwarnings("ignore::gbe.errors.ExtrapolationWarning")
TIMES = [2.0, 5.0, 8.0]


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
    assert 0 < shortcuts.of_stretches(fitted, at, TIMES) < 0.1


def test_curves_drawn_between_the_knots(fitted, at):
    assert 0 < shortcuts.of_drawn_curves(fitted, at, TIMES) < 0.1


@pytest.mark.parametrize("question", ["curves", "adjusted", "ratios", "map"])
def test_values_of_rho_between_the_nodes(fitted, at, question):
    ask = {
        "curves": lambda: fitted.sensitivity(at, TIMES, level=0.95).intervals,
        "adjusted": lambda: fitted.standardize_over_rho("arm", TIMES),
        "ratios": fitted.hazard_ratios_over_rho,
        "map": lambda: fitted.tipping_map("arm", [5]),
    }
    assert 0 < shortcuts.of_nodes(ask[question]) < 0.1


def test_cells_of_a_kernel(drawn):
    model = gbe.CompetingRisks(gbe.CompleteCase(), 0.3).fit(drawn.X[["age", "marker", "arm"]][:300], drawn.y[:300])
    assert 0 < shortcuts.of_cells(model, [5]) < 0.1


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
