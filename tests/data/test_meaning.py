"""What a file or a table declares of its columns is honoured."""

import datetime
import gzip
import struct
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest
from numpy.testing import assert_array_equal

import gbe
from gbe.data.file import FileCohort
from gbe.data.validation.levels import typed
from gbe.errors import DataWarning
from gbe.inference.defaults import typical_profiles

CASES, NAN = Path(__file__).parent / "cases", np.nan
few_events = pytest.mark.filterwarnings("ignore:Only . events")


def load(name, **settings):
    return FileCohort(path=str(CASES / name), **{"time": "t", "event": "s"} | settings).load(0)


def written(tmp_path, text):
    (tmp_path / "cohort.csv").write_text(text)
    return tmp_path / "cohort.csv"


def levels(values, **options):
    return typed(pd.Series(values, name="x"), **options).cat.categories.tolist()


@pytest.mark.parametrize("declared", [False, True])
def test_genotypes_stay_apart(declared):
    cohort = load(
        "genotype.csv", time="months", event="dead", covariates="genotype", categorical=["genotype"] * declared
    )
    model = gbe.GeneralizedBeran(bandwidth=0.5).fit(cohort.X, cohort.y)
    assert model.predict({"genotype": ["AA", "aa"]}, [36]).ravel() == pytest.approx([0.76, 0.16], abs=0.03)
    with pytest.raises(gbe.InputError, match="a level that the cohort does not"):
        model.predict({"genotype": ["aA"]}, [36])
    assert (
        len(load("genotype.csv", time="months", event="dead", where={"genotype": "AA"}).y)
        == (cohort.X.genotype == "AA").sum()
    )


def test_any_other_merge_is_said_and_can_be_switched_off():
    sexes = ["Male", "male", "Male", "Female"]
    with pytest.warns(DataWarning, match="'Male' = 'male'.*data.categorical"):
        assert levels(sexes) == ["Female", "Male"]
    assert levels(sexes, categorical=True) == levels(pd.Categorical(sexes)) == ["Female", "Male", "male"]
    assert levels(pd.Categorical(["a", "a "])) == ["a", "a "]
    with pytest.warns(DataWarning, match="'Dead' = 'dead'"):
        gbe.outcome([1, 2, 3], ["Dead", "dead", "alive"], event_values="dead", censored_values="alive")


def test_levels_are_in_their_declared_or_natural_order():
    assert (
        levels([">50", "20-50", "<=20"]) == levels(pd.Categorical([">50", "20-50", "<=20"])) == ["<=20", "20-50", ">50"]
    )
    assert levels(["T10", "T2", "T1"]) == ["T1", "T2", "T10"]
    assert levels(pd.Categorical(["drug", "placebo"], ["placebo", "unused", "drug"])) == ["placebo", "drug"]


def test_codes_that_differ_as_text_stay_apart(tmp_path):
    path, lists = (
        written(tmp_path, "t,s\n1,0420\n2,420\n3,0420\n"),
        {"event_values": ["0420"], "censored_values": [420]},
    )
    table = gbe.read_table(path)
    assert load(path, **lists).y.event.tolist() == gbe.outcome(table.t, table.s, **lists).event.tolist() == [1, 0, 1]
    with pytest.raises(gbe.InputError, match="no stated meaning: '0420'"):
        load(path, censored_values=[420])
    path = written(tmp_path, "t,s,x\n1,042,1.1\n2,420,1.10\n")
    assert load(path, causes={"hiv": ["04*"], "other": "rest"}, censored_values=[]).y.event.tolist() == [1, 0]
    assert "1.1 and 1.10 read as plain numbers" in " ".join(gbe.read_table(path).attrs["notes"])
    assert gbe.read_table(path, text="x").x.tolist() == ["1.1", "1.10"]


@few_events
def test_a_format_with_real_nulls_keeps_its_text():
    table = gbe.read_table(CASES / "text_codes.parquet")
    assert table.columns.tolist() == ["t", "s", "code", "region"]
    assert table.code.tolist() == ["1.1", "1.10", "01", "1", "2E1", "20"]
    assert len(levels(table.code)) == len(levels(table.code.tolist())) == 6
    cohort = load("text_codes.parquet", covariates=["region"])
    model = gbe.GeneralizedBeran(bandwidth=0.5).fit(cohort.X, cohort.y)
    assert model.predict({"region": ["NA", "EU"]}, [6]).ravel().tolist() == [0, 1]


def test_marks_for_missing_can_be_added_and_taken_away(tmp_path):
    path = written(tmp_path, "t,s,age,region\n999,1,999,NA\n2,UNK,[Not Available],EU\n3,0,70.5,\n")
    marks = {"*": ["[Not Available]", "unk"], "AGE": [999]}
    table = gbe.read_table(path, missing_values=marks, not_missing={"region": "NA"})
    assert_array_equal(table[["t", "s", "age"]], [[999, 1, NAN], [2, NAN, NAN], [3, 0, 70.5]])
    assert table.region.tolist()[:2] == ["NA", "EU"] and gbe.read_table(path).region.isna().sum() == 2
    assert "NA was read as missing in 1 rows" in gbe.read_table(path).attrs["notes"][-1]
    assert not any("NA was read" in note for note in table.attrs["notes"])
    assert "Read 999, [Not Available] in age as missing: 2 rows." in table.attrs["notes"]
    with pytest.raises(gbe.InputError, match="no column 'agee'"):
        gbe.read_table(path, missing_values={"agee": [999]})
    path = written(tmp_path, "t,s\n1,NA\n2,1\n3,\n")
    assert_array_equal(load(path, censored_values=["NA"]).y.event, [0, 1, NAN])


@pytest.mark.parametrize(
    ("name", "censored"),
    [("user_missing.sav", [0, 8]), ("tagged_missing.dta", ["alive", "emigrated"]), ("tagged_missing.dta", [0, ".a"])],
)
def test_a_status_that_the_file_declares_missing_counts_as_listed(name, censored):
    table, expected = gbe.read_table(CASES / name), [1, 1, 0, 0, 0, 0, NAN, NAN]
    with pytest.warns(gbe.errors.DataWarning, match="'emigrated' counts as an unknown status"):
        assert table.s.isna().sum() == 4 and load(name).y.event.isna().sum() == 4
    assert_array_equal(load(name, censored_values=censored, unknown_values=[9]).y.event, expected)
    assert_array_equal(gbe.outcome(table.t[1:], table.s[1:], censored_values=censored).event, expected[1:])
    table = table.reset_index(drop=True)
    with pytest.raises(gbe.InputError, match="not_missing"):
        gbe.outcome(table.t, table.s, censored_values=censored)
    table = gbe.read_table(CASES / name, not_missing={"s": "emigrated"}).reset_index(drop=True)
    assert_array_equal(gbe.outcome(table.t, table.s, censored_values=censored).event, expected)


def test_a_few_labels_leave_a_number_a_number(tmp_path):
    assert load("top_coded.dta", covariates="age").X.age.tolist() == [50, 60, 70, 80, 90, 55, 65, 75]
    assert load("labelled_zero.sav").y.time.tolist() == list(range(8))
    table, path = pd.DataFrame({"age": [50, 60, 70, 999, -3]}), str(tmp_path / "ages.sav")
    pyreadstat.write_sav(
        table, path, variable_value_labels={"age": {999: "Unknown"}}, missing_ranges={"age": [{"lo": -9, "hi": -1}]}
    )
    assert_array_equal(gbe.read_table(path).age, [50, 60, 70, NAN, NAN])


@pytest.mark.parametrize(
    ("name", "column", "expected"),
    [
        ("integer64_time.rds", "t", [10, 20, 30, 40]),
        ("integer64_status.rds", "s", [1, 0, NAN, 0]),
        ("na_values.rds", "x", [50, 60, NAN, 70]),
        ("far_date.rds", "t", [10, 20, 30, 40]),
        ("infinite_date.rds", "t", [10, 20, 30, 40]),
    ],
)
def test_r_classes(name, column, expected):
    assert_array_equal(gbe.read_table(CASES / name)[column].to_numpy(float, na_value=NAN), expected)
    assert load(name).y.time.tolist() == [10, 20, 30, 40]


def test_r_declares_its_encoding_and_may_hold_a_far_date():
    assert gbe.read_table(CASES / "cp1252.rds").x.tolist() == ["décédé", "vivant"] * 2
    with pytest.raises(gbe.InputError, match="placeholder in record 2"):
        gbe.follow_up(["2019-01-01"] * 4, gbe.read_table(CASES / "far_date.rds").x, "days")


def r_bytes(values, **attributes):
    """One vector in R's XDR serialisation: bytes stand for a double's own bits."""
    first, numbers = values[0], struct.Struct(">ii")

    def text(word):
        return numbers.pack(0x8009, len(word.encode())) + word.encode()

    if isinstance(first, str):
        kind, body = 16, b"".join(map(text, values))
    elif isinstance(first, tuple):
        kind, body = 19, b"".join(r_bytes(items, **marks) for items, marks in values)
    else:
        kind, body = 14, b"".join(each if isinstance(each, bytes) else struct.pack(">d", each) for each in values)
    flags = kind | 0x200 * bool(attributes) | 0x100 * ("class" in attributes)
    pairs = [
        numbers.pack(0x402, 1)
        + text(name)
        + (r_bytes(each[0], **each[1]) if isinstance(each, tuple) else r_bytes(each))
        for name, each in attributes.items()
    ]
    return numbers.pack(flags, len(values)) + body + b"".join(pairs) + struct.pack(">i", 254) * bool(pairs)


def test_havens_labels_and_tagged_values_and_an_unusable_column(tmp_path):
    emigrated = bytes.fromhex("7ff00061000007a2")
    labels = ([0.0, 1.0, emigrated], {"names": ["alive", "dead", "emigrated"]})
    columns = [
        ([1.0, 2.0, 3.0], {"class": ["difftime"], "units": ["weeks"]}),
        ([1.0, 0.0, emigrated], {"class": ["haven_labelled", "vctrs_vctr", "double"], "labels": labels}),
        ([([1.0], {})] * 3, {}),
    ]
    frame = r_bytes(columns, names=["t", "s", "nested"], **{"class": ["tbl_df", "data.frame"]})
    (path := tmp_path / "cohort.rds").write_bytes(b"X\n" + struct.pack(">iii", 2, 0x40201, 0x20300) + frame)
    cohort = load(path, unit="days", censored_values=["alive", "emigrated"])
    assert cohort.y[["time", "event"]].T.to_numpy().tolist() == [[7, 14, 21], [1, 0, 0]]
    assert "'nested' is a list" in " ".join(gbe.read_table(path).attrs["notes"])


@pytest.mark.parametrize(
    ("kind", "shown"), [("dta", "%tdDD/NN/CCYY"), ("dta", "%tdDD_Mon_CCYY"), ("dta", "%d"), ("xport", "WORDDATE18")]
)
def test_dates_in_any_display_format(tmp_path, kind, shown):
    path, days = str(tmp_path / f"cohort.{kind.replace('or', '')}"), pd.DataFrame({"a": [21915.0], "b": [21946.0]})
    getattr(pyreadstat, f"write_{kind}")(days, path, variable_format={"a": shown, "b": shown})
    table = gbe.read_table(path)
    assert table.a.item() == datetime.date(2020, 1, 1) and gbe.follow_up(table.a, table.b, "days").item() == 31


def test_day_numbers_need_their_origin():
    assert gbe.follow_up([21915], ["2020-02-01"], "days", date_origin="SAS").tolist() == [31]
    assert gbe.follow_up([43831], ["2020-02-01"], "days", date_origin="excel").tolist() == [31]
    with pytest.raises(gbe.InputError, match="date_origin"):
        gbe.follow_up([21915], [21946], "days")


def test_sas_labels_come_from_the_catalogue_beside_the_file(tmp_path, monkeypatch):
    path = str(tmp_path / "cohort.xpt")
    pyreadstat.write_xport(pd.DataFrame({"t": [1, 2], "s": [2, 1]}), path, variable_format={"s": "VITAL8."})
    with pytest.raises(gbe.InputError, match="no catalogue"):
        gbe.read_table(path, catalog=tmp_path / "formats.sas7bcat")
    # Only SAS can write a catalogue, so what pyreadstat gives for one stands in for it.
    (tmp_path / "formats.sas7bcat").touch()
    catalogue = SimpleNamespace(value_labels={"VITAL": {1.0: "alive", 2.0: "dead"}})
    monkeypatch.setattr(pyreadstat, "read_sas7bcat", lambda path: (None, catalogue))
    assert load(path, event_values="dead", censored_values="alive").y.event.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("name", "message"), [("merged.xls", "B.:B. .* merged"), ("error_cells.xls", "error in lines 3")]
)
def test_old_workbooks_are_refused_like_new_ones(name, message):
    with pytest.raises(gbe.InputError, match=message):
        load(name)


def test_a_formatted_last_row_adds_no_rows():
    assert gbe.read_table(CASES / "last_row.xlsx").shape == (100, 20)


@pytest.mark.parametrize("start", ["# from the registry, 2020, by month\n#\n# a, b, c\nt,s,x\n", "# note\n#t,s,x\n"])
def test_comments_are_not_the_header(tmp_path, start):
    assert gbe.read_table(written(tmp_path, start + "1,0,5\n2,1,6\n")).x.tolist() == [5, 6]


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_a_small_gzip_needs_little_memory(tmp_path):
    (path := tmp_path / "cohort.csv.gz").write_bytes(gzip.compress(b"t,s\n1,0\n2,1\n"))
    limit = "import resource; resource.setrlimit(resource.RLIMIT_AS, (4_096_000_000,) * 2)"
    code = f"from gbe import read_table; {limit}; print(len(read_table({str(path)!r})))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "2\n"


def test_an_outlier_does_not_coarsen_the_typical_profiles():
    cohort = load("skewed.csv", time="months", event="dead", covariates="psa")
    model = gbe.GeneralizedBeran().fit(cohort.X, cohort.y)
    assert typical_profiles(model.covariates_, model.rows_).psa.tolist() == [4.3, 6.0, 9.0]


@pytest.mark.parametrize("library", ["polars", "arrow"])
def test_other_tables_give_what_pandas_does(registry, library):
    table = registry.assign(grade=pd.Categorical(np.resize(["9", "1", "2"], 300))).drop(columns="arm")
    other = pa.table(table)
    if library == "polars":
        other = pl.from_pandas(table.astype({"grade": str})).with_columns(pl.col("grade").cast(pl.Categorical))

    def ratios(data, pick):
        y = gbe.outcome(
            data["months"],
            data["status"],
            causes=["cancer", "other"],
            censored_values="alive",
            unknown_values="unknown",
        )
        model = gbe.CompetingRisks(gbe.CompleteCase(), product=np.str_("linear"), guide=np.True_, random_state=0)
        model.fit(pick(data), y, sampling_weight=data["âge (ans)"])
        return model.hazard_ratios(), model.predict(data[:4], [12, 40])

    names = ["âge (ans)", "site", "grade"]
    expected, found = ratios(table, lambda data: data[names]), ratios(other, lambda data: data.select(names))
    pd.testing.assert_frame_equal(found[0], expected[0])
    assert_array_equal(found[1], expected[1])
    assert found[0]["value"].tolist()[:4] == [None, "Zürich", "2", "9"]
