"""A study with loss to follow-up, from its file to its manuscript."""

import html
import json
import re
from pathlib import Path

import docx
import numpy as np
import pandas as pd
import pytest
import yaml
from legibility import faults

import gbe
from gbe.commands.export import read_results
from gbe.data.file import FileCohort
from gbe.report.charts import layout
from gbe.report.documents.contents import own_figures

DATA = {"path": "trial.csv", "time": "time", "unit": "days", "event": "status", "censored_values": ["alive"]}
DATA |= {"lost_values": ["lost"], "planned_end": "planned", "covariates": ["arm", "age"]}
ONE_EVENT, CAUSES = {"event_values": ["cancer", "other"]}, {"causes": ["cancer", "other"]}


@pytest.fixture
def trial(reference, tmp_path):
    (table := reference("lost.csv")).to_csv(tmp_path / "trial.csv", index=False)
    return table


def run(gbe_cli, data, *overrides, status=0, **sections):
    study = {"defaults": ["config", {"override /data": "file"}, "_self_"], "data": DATA | data}
    study |= {"predict": {"times": [1095], "standardize": "arm"}} | sections
    Path("study.yaml").write_text(yaml.safe_dump(study))
    said = gbe_cli("train", "study.yaml", "output_dir=out", *overrides, status=status)
    return said if status else json.loads(Path("out/summary.json").read_text())["findings"]


def page():
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", Path("out/report.html").read_text())).split())


def test_a_run_says_who_was_lost_and_when_its_result_tips(gbe_cli, trial):
    labels = {"labels": {"arm": "Group"}, "levels": {"arm": {"treated": "Drug"}}}
    finding = run(gbe_cli, ONE_EVENT, "predict.cox.ties=efron", display=labels)[-1]
    assert finding.startswith("Of the subjects, 149 (19%) were lost to follow-up. The lost count as censored.")
    tips = float(
        re.search(
            r"lower risk with Drug stays clear unless the lost with Group = Drug failed at over ([\d.]+) ", finding
        )[1]
    )
    model = gbe.load("out")
    over = model.over(after_loss=[tips, tips + 0.15], among={"arm": "treated"}).standardize("arm", [1095])
    assert over.query("statistic == 'difference'")["upper"].lt(0).tolist() == [True, False]
    best, worst = model.best_and_worst("arm", [1095]).query("statistic == 'difference'")["estimate"]
    figures = f"would be {100 * best:+.1f} and {100 * worst:+.1f} points.".replace("-", "−")
    assert finding.endswith(f"{figures} The second may be chance.")

    lost, described = trial[trial["status"] == "lost"], pd.read_csv("out/baseline.csv")
    assert (
        described.query("split == 'group' and statistic == 'lost'")["n"].tolist() == lost.groupby("arm").size().tolist()
    )
    assert described.query("split == 'cohort' and statistic == 'time'")["median"].item() == lost["time"].median()
    assert described.query("group == 'lost' and covariate == 'age'")["median"].item() == lost["age"].median()

    gbe_cli("export", "out")
    document = docx.Document("out/manuscript/tables.docx")
    cells = {" ".join(cell.text.split()) for table in document.tables for row in table.rows for cell in row.cells}
    assert {"Lost to follow-up", "Time of loss, days", "Not lost", "Worst case for Drug", f"{tips:g}"} <= cells
    text = " ".join(each.text for each in document.paragraphs)
    assert finding in text and "ratios from 1 to 8" in text and "These hazard ratios use Breslow's rule" in text
    figures = [each for each in own_figures(read_results(Path("out")), 0) if each.name.startswith("loss")]
    assert all(Path(f"out/manuscript/{each.name}.pdf").is_file() for each in figures) and len(figures) == 2
    with layout.own_style():
        assert not [
            fault
            for each in figures
            for width in (layout.ONE_COLUMN, layout.TWO_COLUMNS)
            for fault in faults(each.figure(width))
        ]


def test_a_stated_assumption_reaches_every_table_and_is_named(gbe_cli, trial):
    trial.assign(
        status=trial["status"].mask((trial.index % 4 == 0) & trial["status"].isin(CAUSES["causes"]), "?")
    ).to_csv("trial.csv")
    stated, quick = {"ratio": {"TREATED": 3, "*": 1}, "by": "Arm", "causes": ["cancer"]}, ["predict.tipping_map=false"]
    findings = run(
        gbe_cli, CAUSES | {"unknown_values": ["?"]}, *quick, "network=linear", "predict.rhos=[0,0.5]", after_loss=stated
    )
    words = "a multiple of the rate of “cancer” of like subjects who stayed: by arm, 1 for control and 3 for treated"
    assert findings[0].startswith("Under the assumption about the lost, by 1,095 days") and words in findings[-1]
    assert "With the lost censored, the lower risk with treated is clear" in findings[-1]
    assert (
        page().count(words) == 4
        and "Other censoring is uninformative" in page()
        and "log-rank test was not done" in page()
    )
    model = gbe.load("out")
    for name, table in {
        "standardized": model.standardize("arm", [1095]),
        "hazard_ratios": model.hazard_ratios(),
    }.items():
        np.testing.assert_allclose(
            pd.read_csv(f"out/{name}.csv")[["lower", "upper"]], table[["lower", "upper"]], rtol=1e-4
        )
    censored = model.assuming(after_loss=1).standardize("arm", [1095])["estimate"]
    assert (
        model.standardize("arm", [1095])["estimate"][1] > censored[1] + 0.03
        and not Path("out/group_tests.csv").exists()
    )
    np.testing.assert_allclose(
        pd.read_csv("out/standardized_over_loss.csv")["estimate"][: len(censored)], censored, rtol=1e-4
    )


def test_with_nothing_compared_the_whole_cohort_is_varied(gbe_cli, trial):
    finding = run(gbe_cli, ONE_EVENT | {"covariates": []}, predict={"times": [1095]})[-1]
    expected = [gbe.load("out").assuming(after_loss=each).predict(None, [1095]).item() for each in (2, 1e-9, 1e9)]
    found = re.search(r"survival would be (.+)%; (.+)% if they never failed, and (.+)% if they failed at once", finding)
    assert list(map(float, found.groups())) == pytest.approx(100 * np.array(expected), abs=0.07)


def test_small_counts_of_the_lost_stay_hidden(gbe_cli, trial):
    few = trial[(trial["status"] != "lost") | (trial["arm"] == "treated") | (trial.index < 40)]
    assert 0 < ((few["status"] == "lost") & (few["arm"] == "control")).sum() < 10
    few.to_csv("trial.csv", index=False)
    finding = run(gbe_cli, ONE_EVENT, "display.min_count=10", "predict.tipping_map=false")[-1]
    assert re.fullmatch(r"Of the subjects, at least \d+0 were lost to follow-up. The lost count as censored.", finding)
    assert not list(Path("out").glob("*loss*")) and "<10" in page()
    assert pd.read_csv("out/baseline.csv").query("group == 'control' and statistic == 'time'")["median"].isna().all()


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("predict.cox.ties=efron", "Set predict.cox.ties=breslow"),
        ("predict.fine_gray=true", "Unset predict.fine_gray"),
        ("after_loss.ratio=-1", "strictly between 0 and inf"),
        ("after_loss.by=sex", "where after_loss.by looks"),
        ("estimator=cox_complete", "A rival takes the lost as censored"),
        ("data.planned_end=2020-01-01", "A date needs data.entry"),
    ],
)
def test_a_mistake_is_refused_before_the_fit(gbe_cli, trial, override, words):
    assert words in " ".join(run(gbe_cli, CAUSES, override, status=1, after_loss={"ratio": 2}).err.split())


@pytest.mark.parametrize("planned", ["planned", "2016-12-31", "6 years", None])
@pytest.mark.parametrize("layout_of_file", ["status", "vital status", "blank survivors"])
def test_dates_and_each_way_of_coding_the_lost(trial, tmp_path, planned, layout_of_file):
    entry = pd.Timestamp("2010-01-01") + pd.to_timedelta(trial.index % 300, "D")
    dates = {name: entry + pd.to_timedelta(trial[name], "D") for name in ("time", "planned")}
    died, lost = trial["status"].isin(CAUSES["causes"]), trial["status"] == "lost"
    table = trial.assign(
        entry=entry, **dates, vital=trial["status"].mask(died, "dead"), death=dates["time"].where(died)
    )
    keys = {"exit": "time", "censored_values": ["alive"]}
    if layout_of_file == "vital status":
        table, keys = table.assign(status=trial["status"].where(died)), {"exit": "time", "ended": "vital"}
    elif layout_of_file == "blank survivors":
        table, keys = table.assign(status=trial["status"].where(died | lost)), {"exit": "death", "last_contact": "time"}
    table.assign(planned=table["planned"].where(lost)).to_csv(path := tmp_path / "dated.csv", index=False)
    keys |= {"entry": "entry", "unit": "days", "event": "status", "lost_values": ["lost"], "planned_end": planned}
    y = FileCohort(path=str(path), **keys, **CAUSES).load(0).y
    expected = {
        "planned": trial["planned"],
        "2016-12-31": (pd.Timestamp("2016-12-31") - entry).days,
        "6 years": 6 * 365.25,
    }
    np.testing.assert_array_equal(y["lost"], lost)
    np.testing.assert_allclose(y["planned_end"], np.where(lost, expected.get(planned, trial["time"].max()), np.nan))


def test_init_points_out_withdrawals(gbe_cli, trial):
    trial.replace({"lost": "Withdrew"}).to_csv("trial.csv", index=False)
    assert '"Withdrew" may mean lost to follow-up' in gbe_cli("init", "trial.csv").out
    assert (
        'lost_values: null  # those who left the study free of any event. Perhaps: ["Withdrew"]'
        in Path("study.yaml").read_text()
    )


def test_the_ready_sweep_scores_the_true_ratio_against_censoring(gbe_cli):
    gbe_cli("train", "sweep=after_loss", "replicates=2", "data.missing=0", "data.loss_rate=0.15", "data.n=1500")
    assert "δ = " in gbe_cli("report").out
    table = pd.read_csv(next(Path("outputs").glob("*/report/performance.csv"))).set_index(["method", "estimand"])[
        "bias"
    ]
    for estimand, least in (("difference cancer arm=treated at 8", 0.05), ("log_hazard_ratio cancer arm=treated", 0.2)):
        assert table["impute assumed=true_ratio", estimand] - table["impute assumed=censored", estimand] > least
