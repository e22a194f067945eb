"""What a column means, and what analysts must do to any export."""

from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from lifelines import datasets
from openpyxl import Workbook

import gbe
from gbe.data.file import FileCohort
from gbe.data.validation import signs
from gbe.errors import DataWarning

CAUSES = {"causes": {"cancer": ["C*"], "other": "rest"}}


@pytest.fixture
def load(tmp_path):
    def loaded(table, **keys):
        pd.DataFrame(table).to_csv(tmp_path / "cohort.csv", index=False)
        return FileCohort(path=str(tmp_path / "cohort.csv"), **keys).load(0)

    return loaded


@pytest.fixture
def read(tmp_path):
    def table(text, *arguments):
        (tmp_path / "table.txt").write_text(text)
        return gbe.read_table(tmp_path / "table.txt", *arguments)

    return table


def survival(y, time):
    return gbe.GeneralizedBeran().fit(None, y).predict(None, [time]).item()


def sites(count=20, n=2000):
    rng = np.random.default_rng(0)
    site = rng.integers(count, size=n)
    frailty = rng.normal(size=count)[site]
    arm = np.where(rng.random(n) < 1 / (1 + np.exp(-1.2 * frailty)), "B", "A")
    return pd.DataFrame({"arm": arm, "ward": site, "t": rng.exponential(np.exp(-0.5 * frailty)), "e": 1})


def test_digits_with_leading_zeros_are_levels(load):
    table = sites()
    padded, y = table.assign(ward=table.ward.map("{:03d}".format)), gbe.outcome(table.t, table.e)
    keys = {"time": "t", "event": "e", "covariates": ["arm", "ward"]}
    tables = (
        table[["arm", "ward"]].astype("category"),
        padded[["arm", "ward"]],
        load(padded, **keys).X.set_axis(y.index),
    )
    ratios = [gbe.GeneralizedBeran(bandwidth=1).fit(X, y).hazard_ratios().hazard_ratio[0] for X in tables]
    assert ratios == pytest.approx([ratios[0]] * 3)
    measured = load(padded, **keys, numeric="ward")
    assert (
        measured.X.ward.tolist() == table.ward.tolist() and "These covariates enter as numbers: ward." in measured.notes
    )


def test_other_digits_get_both_remedies(load):
    table, keys = sites(), {"time": "t", "event": "e"}
    with pytest.warns(DataWarning, match=r"only digits.*category.*astype\(float\)"):
        gbe.GeneralizedBeran(bandwidth=1).fit(table[["ward"]].astype(str), gbe.outcome(table.t, table.e))
    with pytest.warns(DataWarning, match="'ward' enters as a number.*data.categorical.*data.numeric"):
        load(table, **keys, covariates="ward")
    with pytest.warns(DataWarning, match="'CentreID' enters as a number"):
        load(table.assign(CentreID=table.ward % 3), **keys, covariates="CentreID")


@pytest.mark.parametrize(
    ("name", "time", "event"), [("gbsg2", "time", "cens"), ("rossi", "week", "arrest"), ("larynx", "time", "death")]
)
def test_real_files_stay_quiet(load, name, time, event):
    table = getattr(datasets, f"load_{name}")()
    covariates = list(table.columns.drop([time, event]))
    assert len(
        load(table.rename_axis("id").reset_index(), time=time, event=event, event_values=1, covariates=covariates).y
    )


def test_a_blank_cause_with_no_declared_survivor():
    rng = np.random.default_rng(0)
    time, cause = rng.random(300), rng.choice(["heart", "other", None], 300)
    lists = {"event_values": "heart", "censored_values": "other"}
    with pytest.warns(DataWarning, match="look like survivors.*ended"):
        gbe.outcome(time, cause, **lists)
    assert gbe.outcome(time, cause, **lists, unknown_values=[""]).event.isna().sum() == pd.isna(cause).sum()


@pytest.mark.parametrize(
    ("extra", "rest", "expected"),
    [([-3] * 20, range(40, 90), [-3]), ([-1, -3] * 10, range(30), [-3, -1]), ([-3], [1, 2, 4, 5, 6, 7], [])],
)
def test_negative_placeholders(extra, rest, expected):
    assert signs.placeholders(np.array([*extra, *rest], dtype=float)) == expected


@pytest.mark.parametrize("odd", [["1902-02-02", "1903-03-03"], ["2037-07-07"]])
def test_odd_dates_do_not_hide_each_other(odd):
    dates = [*odd, *pd.date_range("2007-01-01", periods=200, freq="6D").strftime("%Y-%m-%d")]
    with pytest.warns(DataWarning, match=", ".join(odd)):
        gbe.follow_up(dates, ["2040-01-01"] * len(dates), "years")


def test_fractional_counts_name_the_sampling_weight():
    with pytest.warns(DataWarning, match="not a whole number in 2 rows.*sampling_weight"):
        gbe.GeneralizedBeran().fit(None, gbe.outcome([1, 2, 3], [1, 1, 0]), [1.5, 2, 2.5])


def test_two_endpoints_are_not_pooled_unsaid(load):
    table = {"USUBJID": [*range(30)] * 2, "PARAMCD": ["OS"] * 30 + ["PFS"] * 30, "AVAL": range(1, 61), "e": 1}
    with pytest.warns(DataWarning, match="'USUBJID' looks like an id.*differ in 'PARAMCD'"):
        load(table, time="AVAL", event="e")
    assert len(load(table, time="AVAL", event="e", where={"PARAMCD": "OS"}).y) == 30
    assert len(load(table, time="AVAL", event="e", cluster="usubjid").y) == 60


@pytest.mark.parametrize("code", ["7777", "7797", "State DC not available or state DC available but no COD", "R99"])
def test_a_death_with_no_certificate_is_no_cause(code):
    with pytest.warns(DataWarning, match="may be no cause at all"):
        gbe.outcome([1, 2, 3, 4], ["0000", "C509", "I219", code], **CAUSES, censored_values=["0000"])


@pytest.mark.parametrize("codes", [CAUSES, {"event_values": "C1", "censored_values": "I2"}])
def test_a_survivor_with_a_cause(codes):
    with pytest.warns(DataWarning, match="1 subjects are alive by their vital status, but have a cause"):
        gbe.outcome([1, 2, 3, 4], ["C1", "I2", "C1", None], **codes, ended=[1, 1, 0, 0])


def test_an_underscore_is_text_in_any_row(read):
    assert read("t,x\n" + "".join(f"{k},{k}\n" for k in range(1500)) + "1,1_2\n").x.iloc[-1] == "1_2"


def test_the_order_of_an_arrow_dictionary_is_no_choice(tmp_path):
    arms, y = ["treated", "control"] * 20, gbe.outcome(range(1, 41), [1] * 40)
    pl.DataFrame({"arm": pl.Series(arms, dtype=pl.Categorical)}).write_parquet(tmp_path / "met.parquet")
    pl.DataFrame({"arm": pl.Series(arms, dtype=pl.Enum(arms[:2]))}).write_parquet(tmp_path / "enum.parquet")
    pd.DataFrame({"arm": pd.Categorical(arms, arms[:2])}).to_parquet(tmp_path / "chosen.parquet")
    tables = [pa.table({"arm": pa.array(arms).dictionary_encode()})]
    tables += [gbe.read_table(tmp_path / f"{name}.parquet") for name in ("met", "enum", "chosen")]
    first = [gbe.GeneralizedBeran(bandwidth=1).fit(X, y).covariates_[0].levels[0] for X in tables]
    assert first == ["control", "control", "treated", "treated"]


def linked(n=3000):
    """The file has two more years of deaths than of follow-up."""
    rng = np.random.default_rng(0)
    entry = pd.Timestamp("2007-01-01") + pd.to_timedelta(rng.integers(0, 1200, n), "D")
    death = entry + pd.to_timedelta(rng.exponential(3652, n).round().clip(1, 30000), "D")
    return pd.DataFrame({"in": entry, "died": death.where(death < "2016-12-31"), "seen": "2014-12-31"})


def test_everyone_is_censored_at_a_date(load):
    table, keys = linked(), {"entry": "in", "exit": "died", "unit": "days"}
    with pytest.raises(gbe.InputError, match="censor_at"):
        load(table, **keys, study_end="2014-12-31")
    with pytest.warns(DataWarning, match="censor_at"):
        load(table, **keys, last_contact="seen")
    one_column = table.assign(dead=table.died.notna(), died=table.died.fillna(pd.Timestamp("2014-12-31")))
    with pytest.warns(DataWarning, match="censor_at"):
        load(one_column, **keys, event="dead")
    dead = table.died <= "2014-12-31"
    days = (table.died.where(dead, pd.Timestamp("2014-12-31")) - table["in"]).dt.days
    limit = gbe.follow_up(table["in"], table.seen, "days")
    found = [
        load(table, **keys, censor_at="2014-12-31").y,
        load(table, **keys, last_contact="seen", censor_at=20141231).y,
        load(one_column, **keys, event="dead", censor_at="31 Dec 2014").y,
        gbe.outcome(gbe.follow_up(table["in"], one_column.died, "days"), one_column.dead, censor_at=limit),
    ]
    for y in found:
        assert y.time.tolist() == days.tolist() and y.event.tolist() == dead.tolist()
    assert survival(found[0], 7 * 365.25) == pytest.approx(np.exp(-0.7), abs=0.04)
    early = load(table, **keys, censor_at="2009-01-01").accounting
    assert early.left_out == {"entered after 2009-01-01": (table["in"] > "2009-01-01").sum()}


def test_everyone_is_censored_at_a_time(load):
    table = {"t": [1, 5, 6, 7, 9], "icd": ["C1", "C2", "C3", "?", "I1"], "from": [0, 0, 0, 0, 5]}
    cohort = load(
        table, time="t", event="icd", start="from", **CAUSES, unknown_values="?", censored_values=[], censor_at=5
    )
    assert cohort.y[["time", "event", "certain"]].astype(int).T.to_numpy().tolist() == [
        [1, 5, 5, 5],
        [1, 1, 0, 0],
        [0, 0, 1, 1],
    ]
    assert cohort.accounting.changed == {"censored at 5": 2} and cohort.accounting.left_out == {"entered after 5": 1}


def test_rows_with_no_time_and_no_status_are_dropped_on_request(load):
    table = pd.DataFrame({"t": [np.nan] * 30 + [*range(1, 71)], "s": [np.nan] * 30 + [0, 1] * 35, "x": 1})
    with pytest.raises(gbe.InputError, match="drop_missing"):
        gbe.outcome(table.t, table.s)
    with pytest.warns(DataWarning, match="Dropped 30 of 100 rows"):
        assert gbe.GeneralizedBeran().fit(None, gbe.outcome(table.t, table.s, drop_missing=True)).n_dropped_ == 30
    assert load(table, time="t", event="s", drop_missing=True).accounting.left_out == {"the time is missing": 30}
    causes = {"event": "s", "event_values": "heart", "censored_values": "other"}
    with pytest.warns(DataWarning, match="may be the survivors"):
        load(table.assign(s=table.s.map({0: "other", 1: "heart"})), time="t", **causes, drop_missing=True)
    with pytest.raises(gbe.InputError, match="last contact") as refusal:
        gbe.outcome(table.t, table.t.notna())
    assert "drop_missing" not in str(refusal.value)


@pytest.mark.parametrize("first", [1.0, 2.0, np.nan])
def test_a_row_that_is_never_at_risk_is_dropped_on_request(load, first):
    table = pd.DataFrame({"t": range(1, 41), "e": 1, "from": [first] + [0] * 39})
    with pytest.raises(gbe.InputError, match=r"never at risk.*drop_missing"):
        gbe.outcome(table.t, table.e, start=table["from"])
    with pytest.warns(DataWarning, match="Dropped 1 of 40"):
        y = gbe.outcome(table.t, table.e, start=table["from"], drop_missing=True)
    assert survival(y, 2) == pytest.approx(38 / 39)
    assert load(table, time="t", event="e", start="from", drop_missing=True).accounting.left_out == {"never at risk": 1}


@pytest.mark.parametrize("date", ["200506", "20050699", "2005-06", "2005-06-UN", "06/2005", "99/06/2005", "Jun 2005"])
def test_a_date_with_no_day(date, load):
    dates = [date, "20050301"], ["20100101"] * 2
    with pytest.raises(gbe.InputError, match="missing_day=15"):
        gbe.follow_up(*dates, "days")
    assert gbe.follow_up(*dates, "days", missing_day=15).tolist() == [1661, 1767]
    cohort = load(
        {"a": ["2005-06-20"], "b": [date], "e": 1}, entry="a", exit="b", event="e", unit="days", missing_day=15
    )
    assert cohort.y.time.tolist() == [0] and list(cohort.accounting.changed.values()) == [1]


def test_eight_nines_are_a_placeholder():
    with pytest.raises(gbe.InputError, match=r"placeholder.*missing_values"):
        gbe.follow_up(["99999999", "20050301"], ["20100101"] * 2, "days")


STAGED = {"t": range(1, 7), "e": 1, "Stage": ["IA", "IB", "II", "IV", "", "IA"], "age": [49, 50, 64.9, 65, 80, None]}


def test_levels_are_merged_and_numbers_cut(load):
    recode = {"stage": {"late": "rest", "early": ["IA", "ib"]}, "band": {"from": "age", "cuts": [50, 65]}}
    keys = {"time": "t", "event": "e", "covariates": ["Stage", "band", "age"], "keep_missing": True}
    cohort = load(STAGED, **keys, recode=recode)
    assert list(cohort.X.Stage.cat.categories) == ["late", "early"]
    assert cohort.X.Stage.cat.codes.tolist() == [1, 1, 0, 0, -1, 1] and cohort.X.age.iloc[2] == 64.9
    assert cohort.X.band.dropna().tolist() == ["<50", "50 to <65", "50 to <65", "≥65", "≥65"]
    assert cohort.accounting.changed == {"stage recoded": 5, "band recoded": 5}
    for wanted, count in (("early", 3), ("IA", 2)):
        assert len(load(STAGED, **keys, recode=recode, where={"stage": wanted}).y) == count
    partly = load(
        STAGED, time="t", event="e", covariates="Stage", recode={"Stage": {"I": ["IA", "IB"]}}, drop_missing=True
    )
    assert partly.X.Stage.tolist() == ["I", "I", "II", "IV", "I"]


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ({"Stage": {"I": ["1A"]}}, "no '1A', which data.recode asks for"),
        ({"Stage": {"I": ["IA"], "A": ["IA"]}}, "in both 'I' and 'A'"),
        ({"age": [65, 50]}, "rising numbers"),
        ({"age": {"cuts": [50], "labels": ["young"]}}, "make 2 bands"),
        ({"age": "age > 50"}, "gives each column its new levels"),
    ],
)
def test_a_wrong_rule_is_named(load, rule, message):
    with pytest.raises(gbe.InputError, match=message):
        load(STAGED, time="t", event="e", recode=rule)


def test_groups_take_one_column():
    X, y = pd.DataFrame({"arm": ["A", "B"] * 4, "grade": "I"}), gbe.outcome(range(8), [1] * 8)
    with pytest.raises(gbe.InputError, match="by takes one column"):
        gbe.ByGroup(gbe.GeneralizedBeran(), ["arm", "grade"]).fit(X, y)


@pytest.mark.parametrize("count", [3, 12_000])  # the second makes a file that counts as large
def test_rows_of_units_and_totals_are_named_and_can_be_dropped(read, tmp_path, count):
    rows = "".join(f"patient {k:0>80},{k + 1},1\n" for k in range(count))
    assert len(read(f"id,t,e\n,(days),\n{rows}Total,123,\n").attrs["notes"]) == 2
    keys = {"path": str(tmp_path / "table.txt"), "time": "t", "event": "e"}
    with pytest.raises(gbe.InputError, match=r"Line 2 looks like a row of units.*drop_missing"):
        FileCohort(**keys).load(0)
    cohort = FileCohort(**keys, drop_missing=True).load(0)
    assert len(cohort.y) == count and cohort.accounting.left_out == {"a row of units": 1, "a row of totals": 1}
    assert not read("surgery,t\nPartial,1\nPartial,2\nTotal,3\n").attrs["notes"]


@pytest.mark.parametrize("mark", [" ", "\t"])
def test_an_unquoted_table_from_r(read, mark):
    text = "t e arm\n1 5.5 1 A\n2 7 0 B\n4 9 1 A\n".replace(" ", mark)
    assert read(text).to_dict("list") == {"t": [5.5, 7, 9], "e": [1, 0, 1], "arm": ["A", "B", "A"]}


def test_statas_months(tmp_path):
    pyreadstat.write_dta(pd.DataFrame({"m": [545.0, np.nan]}), tmp_path / "m.dta", variable_format={"m": "%tm"})
    months = gbe.read_table(tmp_path / "m.dta").m
    assert months.iloc[0] == pd.Timestamp("2005-06-01") and pd.isna(months.iloc[1])


def test_a_formulas_error_is_never_a_value(tmp_path):
    book = Workbook()
    for row in (["t", "bmi"], [1, 22.5], [2, "#DIV/0!"]):
        book.active.append(row)
    book.save(tmp_path / "x.xlsx")
    table = gbe.read_table(tmp_path / "x.xlsx")
    assert table.bmi.dropna().tolist() == [22.5] and "read as missing in 1 rows" in table.attrs["notes"][0]


def test_a_workspace_that_holds_a_function():
    assert gbe.read_table(Path(__file__).parent / "cases/with_function.RData").t.tolist() == [1, 2, 3]
