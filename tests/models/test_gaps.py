import numpy as np
import pandas as pd
import pytest

import gbe
from gbe.data.registry import Registry
from gbe.errors import DataWarning

PROFILES = pd.DataFrame({"age": [60, np.nan], "stage": [None, "II"], "arm": "control"})


@pytest.fixture(scope="module")
def gappy():
    cohort = Registry(n=500, causes=2, missing=0).load(0)
    X = cohort.X[["age", "stage", "arm"]].copy()
    X.loc[::7, "age"], X.loc[::9, "stage"] = np.nan, np.nan
    return X, cohort.y


def test_kept_gaps_are_a_level_and_an_indicator_made_by_hand(gappy, tmp_path):
    X, y = gappy

    def by_hand(table):
        stage = pd.Categorical(table.stage.astype(object).fillna("none"), ["I", "II", "III", "none"])
        median = X.age.quantile(0.5, interpolation="lower")
        return table.assign(age=table.age.fillna(median), stage=stage, gap=table.age.isna())

    gbe.CompetingRisks(keep_missing=True, random_state=0).fit(X, y).save(tmp_path / "kept.gbe")
    kept, plain = gbe.load(tmp_path / "kept.gbe"), gbe.CompetingRisks(random_state=0).fit(by_hand(X), y)
    np.testing.assert_allclose(kept.predict(PROFILES, [2, 5]), plain.predict(by_hand(PROFILES), [2, 5]))
    assert kept.score(X, y) == pytest.approx(plain.score(by_hand(X), y))
    ratios = kept.hazard_ratios("cancer")
    np.testing.assert_allclose(ratios["hazard_ratio"], plain.hazard_ratios("cancer")["hazard_ratio"])
    assert ratios["covariate"].iloc[-1] == "age (missing)" and "(missing)" in ratios["value"].tolist()
    assert (kept.n_dropped_, kept.n_features_in_) == (0, 3)
    with pytest.raises(gbe.InputError, match="number with gaps"):
        kept.standardize("age", [5], values=[60, 70])


def test_other_gaps_are_still_refused_or_dropped_and_groups_keep_theirs(gappy):
    X, y = gappy
    with pytest.raises(gbe.InputError, match=r"'stage' in rows 0, 9.*keep_missing=True"):
        gbe.CompetingRisks(keep_missing=["age"]).fit(X, y)
    with pytest.warns(DataWarning, match="Dropped 56 of 500"):
        assert gbe.CompetingRisks(keep_missing=["age"], drop_missing=True).fit(X, y).n_dropped_ == 56
    groups = gbe.ByGroup(gbe.CompetingRisks(keep_missing=True), "arm").fit(X, y)
    np.testing.assert_array_equal(groups.predict(PROFILES, [5]), groups.models_["control"].predict(PROFILES, [5]))


def test_rows_with_no_time_are_dropped_on_request(gappy):
    X, y = gappy[0][["arm"]], gappy[1]
    time, codes = y["time"].astype(object), y["cause"].astype(object).fillna("alive")
    time[[3, 8]], codes[3] = [None, "Unknown"], "not traced"
    settings = {"causes": ["cancer", "other"], "censored_values": "alive", "start": pd.Series(0.001, y.index)}
    with pytest.raises(gbe.InputError, match="drop_missing"):
        gbe.outcome(time, codes, **settings)
    with pytest.warns(DataWarning, match=r"Dropped 2 of 500 rows with no time \(some have 'Unknown'\)"):
        dropping = gbe.outcome(time, codes, drop_missing=True, **settings)
    model, rest = gbe.CompetingRisks().fit(X, dropping), y.index.drop([3, 8])
    plain = gbe.CompetingRisks().fit(X.loc[rest], y.loc[rest].assign(start=0.001))
    np.testing.assert_allclose(model.predict(PROFILES, [5]), plain.predict(PROFILES, [5]))
    assert model.n_dropped_ == 2 and np.isnan(model.event_probability_[[3, 8]]).all()
