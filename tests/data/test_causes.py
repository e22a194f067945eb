import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import gbe
from gbe.data.file import FileCohort
from gbe.data.registry import Registry
from gbe.errors import DataWarning

ICD = {"cancer": ["C*"], "heart": ["I00-I99"], "other": "rest"}


def test_codes_go_to_their_causes():
    codes = ["C34.1", "c61", "I21", "I99.9", "J18", "R99", None, "C50", "I46", "Ischaemia"]
    ended = [1, 1, 1, 1, 1, 1, 1, 0, 1, 1]
    y = gbe.outcome(range(10), codes, causes=ICD, unknown_values=["R99", "I46"], ended=ended)
    assert y["cause"].astype(object).fillna("").tolist() == [
        *["cancer"] * 2,
        *["heart"] * 2,
        "other",
        *[""] * 4,
        "other",
    ]
    assert y["event"].fillna(-1).tolist() == [1, 1, 0, 0, 0, -1, -1, 0, -1, 0]
    assert y["certain"].tolist() == [not flag for flag in ended]


def test_numeric_ranges_hold_their_subdivisions():
    y = gbe.outcome([1] * 5, [139, 140, 239.9, 240, 2500], causes={"a": ["140-239"], "b": "rest"}, censored_values=[])
    assert "".join(y["cause"]) == "baabb"


def test_undotted_codes_need_the_kind_of_range_said():
    def causes(pattern):
        codes = ["1629", "185", "0420", "4109"]
        return "".join(gbe.outcome([1] * 4, codes, causes={"a": [pattern], "b": "rest"}, censored_values=[])["cause"])

    assert (causes("140*-239*"), causes("0140-0239")) == ("aabb", "babb")
    with pytest.raises(gbe.InputError, match="may or may not hold the code 1629"):
        causes("140-239")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"causes": ICD}, "survivors would count as failures"),
        ({"causes": {"a": ["C*"], "b": ["C3*"]}, "ended": [1, 1, 0]}, "belongs to both"),
        ({"causes": {"a": ["C*"], "b": ["J*"]}, "ended": [1, 1, 0]}, "no stated meaning: 'I21'"),
        ({"causes": {"a": "rest", "b": "rest"}}, "Only one cause"),
        ({"causes": {"a": ["C*"]}}, "at least two"),
        ({"causes": {"all": ["C*"], "b": "rest"}}, "another name"),
        ({"causes": ICD, "event_values": ["C34"]}, "either causes or event_values"),
        ({"causes": ICD, "censored_values": ["I21"], "ended": [1, 1, 0]}, "where ended says"),
        ({"causes": ICD, "ended": [1, 2, 0]}, "must be 0/1"),
    ],
)
def test_doubtful_causes_are_refused(settings, message):
    with pytest.raises(gbe.InputError, match=message):
        gbe.outcome([1, 2, 3], ["C34", "I21", None], **settings)


def test_a_blank_beside_a_code_for_unknown_is_said():
    with pytest.warns(DataWarning, match="blank in row 1"):
        gbe.outcome([1, 2, 3, 4], ["C1", None, "?", "alive"], causes=ICD, censored_values="alive", unknown_values="?")


def load(tmp_path, table, **settings):
    pd.DataFrame(table).to_csv(tmp_path / "cohort.csv", index=False)
    return FileCohort(path=tmp_path / "cohort.csv", event="icd", causes=ICD, ended="dead", **settings).load(0)


def test_age_is_the_time_scale_from_dates(tmp_path):
    dates = {"born": ["13/01/1950", "01/02/1960"], "in": ["13/01/2010", "01/02/2000"], "out": ["13/01/2014"] * 2}
    cohort = load(
        tmp_path, dates | {"icd": ["C1", ""], "dead": [1, 0]}, entry="born", start="in", exit="out", unit="years"
    )
    np.testing.assert_allclose(cohort.y[["start", "time"]], [[60, 64], [40, 53.95]], atol=0.01)


def test_every_row_is_accounted_for(tmp_path):
    table = {
        "type": ["lung", "lung ", "skin", None, "lung", "lung", "lung"],
        "t": [1, 2, 3, 4, None, 6, 7],
        "age": [60, None, None, 70, 60, 65, 66],
        "icd": ["C34", "C34", "C43", "", "", "", "C34"],
        "dead": [1, 1, 1, 0, 0, 1, 1],
    }
    cohort = load(tmp_path, table, time="t", covariates=["age"], where={"type": "lung"}, drop_missing=True)
    assert cohort.y["time"].tolist() == [1, 6, 7] and cohort.accounting.read == 7
    assert list(cohort.accounting.left_out.values()) == [2, 1, 1]
    assert cohort.accounting.missing == {"t": 1, "icd": 2, "dead": 0, "age": 1}
    assert cohort.codes == {"cancer": {"C34": 2}, "heart": {}, "other": {}, "(censored)": {}, "(unknown)": {"blank": 1}}
    with pytest.raises(gbe.InputError, match=r"has no 'lungs'.*Choose among"):
        load(tmp_path, table, time="t", where={"type": ["lungs"]})


def test_survivors_without_a_time_are_never_dropped(tmp_path):
    table = {"t": [1, 2, None, None, None], "icd": ["C1", "C2", "", "", ""], "dead": [1, 1, 0, 0, 0]}
    with pytest.raises(gbe.InputError, match=r"3 of the 3 rows whose 'dead' is 0.*last contact"):
        load(tmp_path, table, time="t", drop_missing=True)


def test_the_registrys_truth_is_the_integral_and_its_cohorts_follow_it():
    law = Registry(n=30_000, delayed_entry=True)
    profile = law.error_profiles()[10:11]
    laws = law.cause_laws(law.encoded(profile))
    exact = quad(lambda t: (laws[1].hazard(t) * np.prod([each.survival(t) for each in laws])).item(), 0, 7)[0]
    assert law.true_incidence(profile, np.array([0, 7.0]), 1)[0] == pytest.approx([0, exact], abs=1e-8)

    cohort = law.load(0)
    assert cohort.y["event"].isna().sum() / (~cohort.y["certain"]).sum() == pytest.approx(0.33, abs=0.015)
    everyone = Registry(n=20_000).load(1).X  # as they were before entry chose among them
    model, times = gbe.CompetingRisks().fit(None, cohort.full_outcome), np.array([1.0, 4.0])
    for k, cause in enumerate(model.causes_):
        truth = law.true_incidence(everyone, times, k).mean(axis=0)
        np.testing.assert_allclose(model.predict(None, times, cause=cause)[0], truth, atol=0.007)
