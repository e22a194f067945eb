import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import gbe

NAN = np.nan


@pytest.mark.parametrize(
    "event",
    [
        [1, 0, NAN],
        [True, False, None],
        pd.array([1, 0, pd.NA], dtype="Int64"),
        pd.array([True, False, None]),
        [" TRUE", "false ", "#N/A"],
        ["1.0", "0", ".M"],
        pd.Categorical([1, 0, None], categories=[1, 0]),
    ],
)
def test_statuses_that_need_no_mapping(event):
    assert_array_equal(gbe.outcome([0, 1, 2], event).event, [1, 0, NAN])


def test_codes_are_matched_by_value():
    status = pd.Categorical(["Dead ", "alive", "99", None, "lost"], categories=["lost", "alive", "99", "Dead "])
    y = gbe.outcome(
        range(5),
        status,
        event_values="dead",
        censored_values=["ALIVE", "lost"],
        unknown_values=[99.0],
        certain_values=["alive"],
    )
    assert_array_equal(y.event, [1, 0, NAN, NAN, 0])
    assert y.certain.tolist() == [False, True, False, False, False]


def test_observed_hides_whatever_the_status_holds():
    assert_array_equal(gbe.outcome([1, 2, 3], [1, 7, 0], observed=[1, 0, 0]).event, [1, NAN, NAN])


@pytest.mark.parametrize(
    ("time", "event", "options", "message"),
    [
        ([1, 2, 3], [1, 2, 2], {}, "2: 2, 1: 1"),
        ([1, 2], [1, 2], {"event_values": [2]}, "no stated meaning: '1'"),
        ([1, 2], [1, 0], {"event_values": [1], "unknown_values": [1]}, "in both"),
        ([1, 2], [1, 0], {"certain_values": ["alive"]}, "Add it to censored_values"),
        ([1, 2], [1, NAN], {"observed": [1, 1]}, "row 1, though marked observed"),
        ([1, 2], [1, 0], {"observed": [1, 2]}, "must be 0/1"),
        ([1, 2], [1, 0.5], {"probabilities": False}, "no stated meaning"),
        ([1, -2], [1, 0], {}, r"negative time in row 1 \('-2'\)"),
        ([np.inf, 2], [1, 0], {}, "infinite time in row 0"),
        ([1, None], [1, 0], {}, "missing time in row 1"),
        (["1", "2 months"], [1, 0], {}, "text where a time should be, in row 1"),
        (pd.to_timedelta([1, 2], "D"), [1, 0], {}, "needs a unit"),
        (pd.to_datetime(["2020-01-01"]), [1], {}, "holds dates"),
        ([1, 2], [1], {}, "lengths differ"),
        ([], [], {}, "no rows"),
        (pd.Series([1, 2]), pd.Series([1, 0], index=[1, 0]), {}, "different indexes"),
    ],
)
def test_refusals_name_the_cause(time, event, options, message):
    with pytest.raises(gbe.InputError, match=message):
        gbe.outcome(time, event, **options)


def test_durations_take_a_unit():
    assert gbe.outcome(pd.to_timedelta([14, 0], "D"), [1, 0], unit="weeks").time.tolist() == [2, 0]


@pytest.mark.parametrize(
    ("entry", "leave", "layout"),
    [
        ("2020-02-01", "2020-03-13", None),
        ("01/02/2020", "13/03/2020", None),
        ("2/1/2020", "3/13/2020", None),
        ("01FEB2020", "13MAR2020", None),
        (20200201, 20200313, None),
        ("01.02.20", "13.03.20", "%d.%m.%y"),
        (pd.Timestamp("2020-02-01"), "2020-03-13", None),
    ],
)
def test_follow_up_from_dates(entry, leave, layout):
    assert gbe.follow_up([entry], [leave], "days", layout).tolist() == [41]


@pytest.mark.parametrize(
    ("entry", "leave", "unit", "message"),
    [
        ("01/02/2020", "03/04/2020", "days", "ambiguous"),
        ("2020-02-01", "2020-01-01", "days", "before 'entry' in row 0"),
        ("2020-02-01", None, "days", "no date"),
        ("2020-02-01", "2021-01-01", None, "needs a unit"),
        ("13/01/2020", "01/14/2020", "days", "cannot be read as dates"),
        (2019, 2020, "years", "cannot be read"),
    ],
)
def test_doubtful_dates_are_refused(entry, leave, unit, message):
    with pytest.raises(gbe.InputError, match=message):
        gbe.follow_up([entry], [leave], unit)
