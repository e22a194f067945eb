"""From a study file to the figures and tables of a paper."""

import json
import re
from pathlib import Path

import docx
import numpy as np
import pandas as pd
import pytest
from lifelines import KaplanMeierFitter
from matplotlib.figure import Figure
from PIL import Image

import gbe
from gbe.commands.export import read_results
from gbe.inference.baseline import baseline
from gbe.inference.fit import Fitted
from gbe.report import formats
from gbe.report.privacy.small_counts import rounded

STUDY = """defaults: [config, override /data: file, override /network: linear, _self_]
data: {path: cohort.csv, time: days, unit: days, event: status, causes: [cancer, other], censored_values: [alive],
  unknown_values: [unknown], covariates: [arm, stage, age], auxiliary: [relapse], keep_missing: [age]}
predict: {standardize: arm, times: [2 years, 5 years], rhos: [-0.5, 0, 0.5], tipping_map: false, fine_gray: true,
  subgroups: [stage], cox: {per: {age: 10}, ties: efron}, at: {arm: control, stage: I, age: 60}}
display:
  title: 'A <b>study</b> & $more$'
  labels: {arm: Therapy, age: Age}
  levels: {arm: {control: Placebo, treated: '=1+1 <w:t>'}}
  causes: {cancer: Cancer death}
  time_unit: years
"""


@pytest.fixture
def cohort(tmp_path):
    table = gbe.simulated_registry(700, relapse=True)
    table = table.assign(days=np.ceil(table.pop("years") * 365.25), age=table.age.mask(table.index % 15 == 0))
    table.to_csv(tmp_path / "cohort.csv", index=False)
    (tmp_path / "study.yaml").write_text(STUDY, encoding="utf-8")
    return table


def word_tables(path):
    document = docx.Document(path)
    captions = [each.text.partition(". ")[2] for each in document.paragraphs if each.style.name == "Caption"]
    return {
        name: [[cell.text for cell in row.cells] for row in table.rows]
        for name, table in zip(captions, document.tables, strict=True)
    }


def numbers(text):
    return [float(each) for each in re.findall(r"[-+]?\d+\.?\d*", text.replace("−", "-").replace(",", ""))]


def test_each_exported_number_is_the_runs(gbe_cli, cohort):
    said = gbe_cli("train", "study.yaml", "output_dir=out").out
    assert said.startswith("Finding    By 5 years, the risk of “Cancer death”") and len(said.splitlines()) <= 10
    assert "Adjusted for stage and Age, " in said and "out/report.html" in said
    page = Path("out/report.html").read_text()
    assert "A &lt;b&gt;study" in page and "1,826" not in page and "<w:t>" not in page
    assert page.index("Risks by Therapy") < page.index("Sensitivity to") < page.index("Appendix")

    Path("study.yaml").write_text(STUDY.replace("Placebo", "Usual care"), encoding="utf-8")
    gbe_cli("export", "out")
    tables = word_tables("out/manuscript/tables.docx")
    run = {
        name: gbe.read_table(f"out/{name}.csv") for name in ("standardized", "hazard_ratios", "fine_gray", "subgroups")
    }
    rows = [row for row in tables["Risks by Therapy"] if row[0] in ("Usual care", "=1+1 <w:t>")]
    for row, (_, own) in zip(rows, run["standardized"].groupby(["cause", "at", "value"]), strict=True):
        own, group = own.set_index("statistic"), cohort[cohort.arm == own.value.iloc[0]]
        assert numbers(row[1]) == [
            (group.status[group.days <= own["at"].iloc[0]] == own.cause.iloc[0]).sum(),
            len(group),
        ]
        for cell, name in zip(row[2:6], ("unadjusted_risk", "risk", "difference", "ratio"), strict=True):
            scale = 1 if name == "ratio" else 100
            expected = own.loc[name, ["estimate", "lower", "upper"]].tolist() if name in own.index else []
            assert numbers(cell) == pytest.approx(
                [scale * each for each in expected], abs=0.0051 if scale == 1 else 0.051
            )
    for caption, name in (
        ("Cause-specific hazard ratios", "hazard_ratios"),
        ("Subdistribution hazard ratios (Fine and Gray)", "fine_gray"),
        ("Cause-specific hazard ratios for Therapy, within subgroups", "subgroups"),
    ):
        shown = [numbers(row[2]) for row in tables[caption][1:] if " to " in row[2]]
        np.testing.assert_allclose(shown, run[name][["hazard_ratio", "lower", "upper"]].dropna(), atol=0.0051)
    assert [row[2] for row in tables["Cause-specific hazard ratios"]].count("Reference") == 4
    described = {row[0]: row[1:] for row in tables["The cohort, by Therapy"]}
    assert numbers(described["Age"][0]) == pytest.approx(np.nanquantile(cohort.age, [0.5, 0.25, 0.75]), abs=0.51)
    reverse = KaplanMeierFitter().fit(cohort.days / 365.25, cohort.status == "alive").median_survival_time_
    assert numbers(described["Follow-up, years"][0])[0] == pytest.approx(reverse, abs=0.006)
    moved = gbe.read_table("out/standardized_over_rho.csv").query(
        "cause == 'cancer' and statistic == 'difference' and at > 1000"
    )
    (row,) = (
        row
        for row in tables["Sensitivity to the assumption about the unknown cases"]
        if "Cancer" in row[0] and "points" in row[0]
    )
    np.testing.assert_allclose(
        [numbers(cell) for cell in row[1:4]], 100 * moved[["estimate", "lower", "upper"]], atol=0.051
    )
    curves = gbe.read_table("out/group_curves.csv").query(
        "cause == 'cancer' and kind == 'adjusted' and time == 1826.25"
    )
    risks = run["standardized"].query("cause == 'cancer' and statistic == 'risk' and at > 1000")
    np.testing.assert_allclose(curves[["estimate", "lower", "upper"]], risks[["estimate", "lower", "upper"]], atol=1e-3)
    with Image.open("out/manuscript/adjusted_one_column.png") as picture:
        assert picture.width == pytest.approx(300 * 85 / 25.4, abs=1)
    assert b"/Subtype /Image" not in Path("out/manuscript/adjusted.pdf").read_bytes()
    assert "Usual care" in Path("out/manuscript/adjusted.svg").read_text()


def test_small_counts_are_neither_shown_nor_logged(gbe_cli, cohort, tmp_path):
    cohort.assign(
        stage=cohort.stage.astype(str).mask(cohort.index < 3, "IV"), days=cohort.days.mask(cohort.index == 9)
    ).to_csv("cohort.csv", index=False)
    gbe_cli("train", "study.yaml", "output_dir=out", "display.min_count=7", "data.drop_missing=true")
    logged = {path.name: path for path in (tmp_path / "mlruns").rglob("*") if path.is_file()}
    assert not {"curves.csv", "model.gbe", "overall_curves.csv"} & set(logged)
    for path in (each for each in logged.values() if each.suffix == ".csv"):
        counts = pd.read_csv(path, dtype=str).filter(regex="^(n|events|unknown)(_reference|_at_risk)?$").stack()
        assert all(count == "<7" or int(count) % 7 == 0 for count in counts), path.name
    summary = json.loads(logged["summary.json"].read_text())
    assert (summary["n"], summary["rows"]["left_out"]) == (693, {"the time is missing": "<7"})
    assert not re.search(r"\b\d", " ".join(summary["notes"] + summary["warnings"]))
    kept = cohort.drop(index=9)
    for (cause, _, value), curve in pd.read_csv(logged["group_curves.csv"]).groupby(["cause", "kind", "value"]):
        own, steps = kept[kept.arm == value], curve.time[curve.estimate.diff() != 0].to_numpy()
        assert np.diff(np.searchsorted(np.sort(own.days[own.status == cause]), steps, "right")).min() >= 7
        assert (own.days >= curve.time.max()).sum() >= 7
    rare = pd.read_csv(logged["hazard_ratios.csv"]).query("value == 'IV'")
    assert rare.hazard_ratio.isna().all() and set(rare.n) == {"<7"}
    assert "data-values" not in logged["report.html"].read_text()
    gbe_cli("export", "out")
    assert ["IV", "<7"] in [row[:2] for row in word_tables("out/manuscript/tables.docx")["The cohort, by Therapy"]]
    assert [rounded(count, 5) for count in (0, 1, 4, 5, 9, 10)] == [0, "<5", "<5", 5, 5, 10]


def test_many_groups_get_one_overview_and_a_stack_is_pooled(gbe_cli, reference):
    stack = reference("imputed.csv").query("`.imp` < 3")
    stack.assign(site=stack[".id"] % 9, died=stack.cause != "alive").to_csv("stack.csv", index=False)
    keys = ["data=file", "data.path=stack.csv", "data.time=months", "data.event=died", "data.imputation=.imp"]
    gbe_cli("train", *keys, "data.by=site", "output_dir=groups")
    page = Path("groups/report.html").read_text()
    assert page.count("<img") == 1 and "over the 9 groups" in page and "Rubin" in page
    gbe_cli("train", *keys, "data.covariates=[arm,stage]", "predict.standardize=stage", "output_dir=out")
    pooled = gbe.load("out").hazard_ratios()
    np.testing.assert_allclose(
        gbe.read_table("out/hazard_ratios.csv")[["lower", "missing_information"]],
        pooled[["lower", "missing_information"]],
    )
    assert read_results(Path("out")).facts["n"] == (stack[".imp"] == 1).sum()


def test_a_trials_curves_are_kaplan_meiers_own(tmp_path):
    rng = np.random.default_rng(27)
    X = pd.DataFrame({"arm": ["high"] * 85 + ["low"] * 85})
    time = np.r_[rng.weibull(1.2, 85) * 48, rng.weibull(0.9, 85) * 52].round()
    model = gbe.GeneralizedBeran(random_state=0).fit(X, gbe.outcome(time, time >= 0))
    ax = gbe.plot.adjusted(model, "arm", ax=Figure().subplots())
    medians = [np.median(own) for own in (time[:85], time[85:])]
    for line, own in zip(ax.lines, (time[:85], time[85:]), strict=True):
        np.testing.assert_allclose(line.get_ydata(), [(own > t).mean() for t in line.get_xdata()], atol=1e-12)
    assert [text.get_text() for text in ax.get_legend().texts] == [
        f"high (median {medians[0]:g})",
        f"low (median {medians[1]:g})",
    ]
    texts, tick = [text.get_text() for text in ax.texts], ax.get_xticks()[1]
    assert (
        texts[0].startswith("Log-rank test, p = ")
        and f"{(time[:85] >= tick).sum()} ({(time[:85] <= tick).sum()})" in texts
    )
    notes = model.summarize({"arm": ["high", "low"]}).query("statistic == 'quantile'").note
    assert notes.tolist() == [f"Kaplan–Meier: {median:g}" for median in medians]
    page = gbe.write_report(model, tmp_path / "page.html", standardize="arm", times=[30], unit="weeks").read_text()
    assert f"At 30 weeks, survival was {(time > 30).mean():.1%}" in page and f"weeks: high {medians[0]:g} (" in page
    assert "<td>170</td>" in model._repr_mimebundle_()["text/html"]
    assert "At risk" in [text.get_text() for text in gbe.plot.curves(model, at_risk=True, ax=Figure().subplots()).texts]


def test_the_page_of_a_notebook_has_the_further_analyses(tmp_path):
    df = gbe.simulated_registry(400)
    codes = {"causes": ["cancer", "other"], "censored_values": ["alive"], "unknown_values": ["unknown"]}
    model = gbe.CompetingRisks(gbe.CompleteCase()).fit(df[["stage", "age"]], gbe.outcome(df.years, df.status, **codes))
    more = dict.fromkeys(["crude", "test_proportional", "any_cause", "rates", "balance"], True)
    more |= {"models": {"Stage alone": {"covariates": ["stage"]}}, "periods": np.array([2.0]), "ratio_curves": ["age"]}
    path = gbe.write_report(model, tmp_path / "a.html", standardize="stage", compare_groups=["pairs", "trend"], **more)
    page = re.sub(r'src="[^"]*"', "", path.read_text(encoding="utf-8")).lower()
    for words in ("stage alone", "crude", "proportional hazards", "any cause", "person-", "standardised difference"):
        assert words in page
    for words in ("holm", "trend", "linearity", "period"):
        assert words in page
    with pytest.raises(gbe.InputError, match="needs the covariate of the groups"):
        gbe.write_report(model, tmp_path / "b.html", balance=True)


def test_one_rule_for_digits():
    assert formats.ratio_cell(0.745, 0.61, 0.909) == ("0.74", "0.61 to 0.91")
    assert formats.ratio_cell(1.0042, 1.0013, 1.0071) == ("1.004", "1.001 to 1.007")
    assert formats.moment(1826 / 365.25, "years") == "5 years"
    assert list(map(formats.p_value, (0.0004, 0.0312, 0.456))) == ["<0.001", "0.031", "0.46"]


def test_the_quartiles_of_a_few_subjects_are_not_their_values(tmp_path):
    rng = np.random.default_rng(0)
    X, status = pd.DataFrame({"psa": np.r_[7431.0, rng.uniform(10, 99, 79)]}), np.r_[np.nan, rng.random(79) < 0.6]
    model = gbe.GeneralizedBeran(gbe.Impute(network="linear")).fit(X, gbe.outcome(rng.exponential(5, 80), status))
    table = baseline(Fitted.of(model), None, ["event"]).query("statistic == 'number'").set_index("group")
    assert np.isnan(table.loc["unknown", "median"]) and 10 < table.loc["recorded", "median"] < 99
    text = re.sub(r'src="[^"]*"', "", gbe.write_report(model, tmp_path / "page.html").read_text(encoding="utf-8"))
    assert not re.search(r"\b7,?431\b|\bnan\b", text)
