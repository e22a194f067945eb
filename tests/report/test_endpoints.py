"""One study with several endpoints, and the tables and figures that a trial's paper has."""

from pathlib import Path

import docx
import numpy as np
import pandas as pd
import pytest
import yaml
from legibility import faults
from lifelines import CoxPHFitter, KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time

import gbe
from gbe.cli import main
from gbe.commands.export import read_results
from gbe.data.reading.file import FileCohort
from gbe.errors import GBEWarning
from gbe.report.charts import layout
from gbe.report.charts.paper_figures import main_figures
from gbe.report.documents.contents import own_tables
from gbe.report.tabular.cohort_tables import cohort_tables
from gbe.report.tabular.paper_tables import risk_table
from gbe.report.wording import Wording

ENDPOINTS = {"relapse": {"exit": "relapsed"}, "Relapse or death": {"exit": ["relapsed", "died"]}}
DISPLAY = {"xlim": [0, 4], "xticks": [0, 1.234, 3], "ylim": [20, 100], "yticks": [20, 60, 100], "survival": True}
DISPLAY |= {"censoring_marks": True, "ratio_on_figure": True, "time_unit": "years"}


@pytest.fixture(scope="module")
def trial():
    rng = np.random.default_rng(3)
    table = pd.DataFrame({"arm": rng.choice(["a", "b"], 400), "age": rng.normal(60, 8, 400).round()})
    table["site"] = rng.choice(["x", "y", "z"], 400)
    relapse, death = np.ceil(rng.exponential(2000, (2, 400)) * np.where(table.arm == "b", 1.5, 1))
    seen = np.minimum(death, rng.integers(300, 2200, 400))
    days = {"relapsed": np.where(relapse < seen, relapse, np.nan), "died": np.where(death == seen, death, np.nan)}
    start = pd.Timestamp("2010-01-01") + pd.to_timedelta(rng.integers(0, 700, 400), "D")
    dates = {name: start + values.astype("timedelta64[D]") for name, values in (days | {"seen": seen}).items()}
    return table.assign(
        entered=start, **dates, years=np.minimum(relapse, seen) / 365.25, either=(relapse < seen) | (death == seen)
    )


@pytest.fixture(scope="module")
def folder(trial, tmp_path_factory):
    folder = tmp_path_factory.mktemp("endpoints")
    trial.drop(columns=["years", "either"]).to_csv(folder / "c.csv", index=False)
    data = {"path": "c.csv", "entry": "entered", "last_contact": "seen", "unit": "days"}
    data["covariates"] = ["arm", "age", "site"]
    predict = {"standardize": "arm", "times": ["3 years"], "crude": True, "rates": True, "balance": True}
    study = {"defaults": ["config", {"override /data": "file"}, "_self_"], "data": data, "endpoints": ENDPOINTS}
    (folder / "study.yaml").write_text(
        yaml.safe_dump(study | {"predict": predict, "display": DISPLAY}, sort_keys=False)
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{folder / 'mlflow.db'}")
        assert main(["train", "study.yaml", "output_dir=out"]) == 0
    return folder


@pytest.fixture(scope="module")
def either(folder):
    return read_results(folder / "out/Relapse-or-death")


def test_one_export_joins_them_under_one_table_of_the_cohort(folder, trial, capsys):
    assert main(["export", str(folder / "out")]) == 0 and "other data" not in capsys.readouterr().out
    exported = folder / "out/manuscript"
    assert {"relapse_adjusted.pdf", "Relapse-or-death_cox_models.pdf"} <= {each.name for each in exported.iterdir()}
    document = docx.Document(exported / "tables.docx")
    text = [each.text for each in document.paragraphs]
    assert sum("The cohort, by arm" in line for line in text) == 1
    assert any("Relapse or death: Hazard ratios from several models" in line for line in text)
    lines = [[cell.text.strip() for cell in row.cells] for row in document.tables[0].rows]
    for name, count in (("relapse", trial.relapsed.count()), ("Relapse or death", trial.either.sum())):
        assert lines[[line[0] for line in lines].index(f"Outcome: {name}") + 1][1].startswith(f"{count} (")


def test_the_composite_has_the_ratio_of_the_first_event(either, trial):
    rows = trial.assign(arm=trial.arm == "b")[["arm", "years", "either"]]
    expected = CoxPHFitter().fit(rows, "years", "either").hazard_ratios_["arm"]
    assert either.rows("cox_models", model="Crude", value="b").hazard_ratio.item() == pytest.approx(expected, rel=0.002)


def test_rates_restricted_means_and_survival(either, trial):
    tables, own = {each.caption.split()[0]: each for each in own_tables(either)}, trial[trial.arm == "b"]
    rate, row = own.either.sum() / own.years.sum(), either.rows("rates", value="b").iloc[0]
    error = np.sqrt(((own.either - rate * own.years) ** 2).sum()) / own.either.sum()
    assert row[["estimate", "upper"]].tolist() == pytest.approx([rate, rate * np.exp(1.959964 * error)], rel=1e-5)
    assert [float(cell[0].replace(",", "")) for cell in tables["Rates"].rows[-1][1]] == pytest.approx(
        [own.either.sum(), own.years.sum(), 1000 * rate], abs=0.51
    )
    curve = KaplanMeierFitter().fit(own.years, own.either)
    (_, reference), (_, means) = tables["Restricted"].rows[-2:]
    assert float(means[0][0]) == pytest.approx(restricted_mean_survival_time(curve, 3), abs=0.006)
    assert float(means[2][0]) == pytest.approx(float(means[1][0]) - float(reference[1][0]), abs=0.016)
    table, gap = risk_table(either), either.rows("standardized", statistic="difference").iloc[0]
    assert table.head[1:5] == ["Unadjusted survival", "Adjusted survival", "Difference, points", "Ratio of risks"]
    assert table.rows[-1][1][1][0] == f"{100 * curve.predict(3):.1f}%"
    numbers = [table.rows[-1][1][3][0], *table.rows[-1][1][3][1].split(" to ")]
    expected = [-100 * gap[name] for name in ("estimate", "upper", "lower")]
    assert [float(each.replace("−", "-")) for each in numbers] == pytest.approx(expected, abs=0.051)


def test_standardised_differences(either, trial):
    ages, shares = trial.groupby("arm").age, pd.crosstab(trial.arm, trial.site, normalize="index").to_numpy()[:, 1:]
    covariance, gap = np.mean([np.diag(p) - np.outer(p, p) for p in shares], axis=0), shares[0] - shares[1]
    expected = [abs(np.ptp(ages.mean())) / np.sqrt(ages.var().mean()), np.sqrt(gap @ np.linalg.solve(covariance, gap))]
    assert either.rows("balance").difference.tolist() == pytest.approx(expected)
    table = next(cohort_tables(either))
    assert table.head[-1] == "SMD" and [dict(table.rows)[name][-1][0] for name in ("age", "site")] == [
        f"{each:.2f}" for each in expected
    ]


@pytest.mark.parametrize("width", [layout.ONE_COLUMN, layout.TWO_COLUMNS])
def test_the_users_own_axes_marks_and_ratio(either, trial, width):
    adjusted, own = main_figures(either)
    with layout.own_style():
        figure = own.figure(width)
        assert faults(figure) == [] == faults(adjusted.figure(width))
    ax = figure.axes[0]
    assert ax.get_xticks().tolist() == [0, 1.234, 3] and ax.get_yticks().tolist() == [0.2, 0.6, 1]
    assert ax.get_xlim() == pytest.approx((0, 4), abs=0.05) and ax.get_ylim() == pytest.approx((0.2, 1), abs=0.01)
    texts, rows = [" ".join(each.get_text().split()) for each in ax.texts], trial[trial.arm == "a"]
    assert f"{(rows.years >= 1.234).sum()} ({(rows.either & (rows.years <= 1.234)).sum()})" in texts
    crude = either.rows("cox_models", model="Crude", value="b").hazard_ratio.item()
    assert any(f"Hazard ratio, b vs a: {crude:.2f} (" in text for text in texts)
    marks = next(line for line in ax.lines if line.get_marker() == "|").get_xdata()
    censored = rows.years[~rows.either & (rows.years < 3.9)].to_numpy()
    assert np.abs(marks[:, None] - censored).min(axis=0).max() < 0.05 and marks.min() >= censored.min()


@pytest.mark.parametrize(
    "display",
    [{"xlim": [5, 1]}, {"ylim": [0, 120]}, {"xticks": "1"}, {"xlim": [0, 2], "xticks": [0, 3]}, {"survival": "yes"}],
)
def test_axes_that_make_no_sense_are_refused(display):
    with pytest.raises(gbe.InputError, match=f"display.{next(iter(display))}"):
        Wording.of(display, "days")


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("+endpoints.relapse.covariates=[arm]", "Each key of endpoints.relapse"),
        ("endpoint=death", "endpoint must be"),
        ("output_dir=out", "overwrite=true"),
    ],
)
def test_mistakes_are_refused_before_any_fit(folder, override, message, monkeypatch, capsys):
    monkeypatch.chdir(folder)
    assert main(["train", "study.yaml", override]) == 1 and message in capsys.readouterr().err
    assert Path("out/endpoints.json").is_file()


def test_a_relapse_after_death_is_pointed_out(tmp_path):
    (path := tmp_path / "c.csv").write_text("relapse,death,seen\n3,5,5\n,4,4\n9,6,6\n,,7\n2,,8\n")
    source = FileCohort(path=str(path), time=["relapse", "death"], last_contact="seen")
    with pytest.warns(GBEWarning, match="'relapse' is later than 'death' in .*4.*contradict"):
        y = source.load(0).y
    assert y.time.tolist() == [3, 4, 6, 7, 2] and y.event.tolist() == [1, 1, 1, 0, 1]
