import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gbe.beran.hazards import Hazards
from gbe.beran.risk_sets import RelativeRisk, RiskSets, fill_at_risk_in_turn

rows = st.lists(st.tuples(st.integers(0, 6), st.integers(1, 9), st.integers(1, 3), st.integers(1, 3)), min_size=1)


@given(rows)
def test_sums_are_those_of_a_slow_loop(data):
    time, weight, early, late = np.array(sorted(data), dtype=float).T
    sets, times = RiskSets(time), sorted(set(time))
    assert sets.ending(weight).tolist() == [weight[time == t].sum() for t in times]
    assert sets.at_risk(weight).tolist() == [weight[time >= t].sum() for t in times]
    asked = np.arange(16) / 2
    assert sets.at_risk_at(weight, asked).tolist() == [weight[time >= t].sum() for t in asked]
    fill_at_risk_in_turn(weight, looped := np.empty(len(time)))
    assert looped.tolist() == sets.at_risk_in_turn(weight).tolist() == [weight[k:].sum() for k in range(len(time))]

    risk = RelativeRisk(np.array([0, (time < 3).sum(), len(time)]), np.array([early, late]))
    expected = [(weight * (early if t < 3 else late))[time >= t].sum() for t in times]
    assert sets.at_risk(weight[None], risk).tolist() == [expected]


@given(rows)
def test_sums_with_delayed_entry_are_those_of_a_slow_loop(data):
    time, weight, length, ratio = np.array(sorted(data), dtype=float).T
    time, start = time + 1, np.maximum(time + 1 - length, 0)
    sets = RiskSets(time, start)
    there = (start < sets.times[:, None]) & (time >= sets.times[:, None])
    assert sets.at_risk(weight).tolist() == (there @ weight).tolist()
    assert sets.while_at_risk(sets.times).tolist() == (sets.times @ there).tolist()
    risk = RelativeRisk(np.array([0, len(time)]), ratio[None])
    assert sets.at_risk(weight[None], risk).tolist() == [(there @ (weight * ratio)).tolist()]


@given(rows, st.booleans())
def test_sums_with_ratios_and_entry_are_those_of_a_slow_loop(data, delayed):
    time, weight, length, ratio = np.array(sorted(data), dtype=float).T
    time, start = time + 1, np.maximum(time + 1 - length, 0) * delayed
    sets, early = RiskSets(time, start if delayed else None), (time < 4).sum()
    edges = np.unique([0, early, len(time)])
    risk = RelativeRisk(edges, np.array([ratio, 5 - ratio])[: len(edges) - 1])
    for j, now in enumerate(sets.times):
        counted = weight * (5 - ratio if early and now >= 4 else ratio) * (start < now) * (time >= now)
        assert sets.at_risk(weight[None], risk)[0, j] == counted.sum()


def test_exposure_is_split_between_periods():
    sets = RiskSets(np.array([1.0, 2, 2, 5, 9]))
    exposure = sets.exposure(sets.times, edges=np.array([0, 3, 5]))
    assert exposure.of(slice(None)).tolist() == [[1, 2, 2, 2, 2], [0, 0, 0, 3, 7]]


def test_survival_is_of_all_causes():
    hazards = Hazards(np.array([1.0, 2, 3]), np.array([[[1 / 4, 1 / 4], [0, 1 / 2], [3 / 4, 1 / 2]]]))
    assert hazards.survival.tolist() == [[1 / 2, 1 / 4, 0]]
