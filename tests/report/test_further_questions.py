"""Several models, periods, curves and more tests, from a study file to its page and its export."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from legibility import faults

import gbe
from gbe.commands.export import read_results
from gbe.data.reading.file import FileCohort
from gbe.report.charts import layout
from gbe.report.documents.contents import own_figures, own_tables
from gbe.report.formats import p_value, ratio_cell

pytestmark = pytest.mark.filterwarnings("ignore::gbe.errors.GBEWarning")
PREDICT = {"standardize": "stage", "times": [1826], "rhos": [0, 0.5], "tipping_map": False, "crude": True}
PREDICT |= {"cox": {"per": {"age": 10}}, "models": {"<By arm>": {"covariates": "stage", "strata": "arm"}}}
PREDICT |= {"test_proportional": True, "periods": ["2 years"], "ratio_curves": {"age": 60}}
PREDICT |= {"compare_groups": ["pairs", "trend"], "any_cause": True, "rates": True}


@pytest.fixture
def train(gbe_cli):
    df = gbe.simulated_registry(900)
    df.assign(days=np.ceil(df["years"] * 365.25)).to_csv("c.csv", index=False)
    data = {"path": "c.csv", "time": "days", "unit": "days", "event": "status", "causes": ["cancer", "other"]}
    data |= {"censored_values": ["alive"], "unknown_values": ["unknown"], "covariates": ["arm", "stage", "age"]}
    display = {"time_unit": "years", "labels": {"arm": "Therapy"}, "levels": {"stage": {"I": "Early"}}}
    study = {"defaults": ["config", {"override /data": "file"}, "_self_"], "data": data, "predict": PREDICT}
    Path("study.yaml").write_text(yaml.safe_dump(study | {"display": display}))
    return lambda *overrides: gbe_cli("train", "study.yaml", "network=linear", "output_dir=out", *overrides)


def test_each_cell_is_what_the_model_answers(train):
    train()
    model, results = gbe.load("out"), read_results(Path("out"))
    tables = {each.caption: each for each in own_tables(results)}

    def cells(caption, label):
        return next(found for name, found in tables[caption].rows if name.strip() == label)

    def cell(value, period=0, **choices):
        row = model.hazard_ratios("cancer", **choices).query("value == @value").iloc[period]
        return ratio_cell(row.hazard_ratio, row.lower, row.upper)

    def plain(found):
        return [(value.removesuffix(" †"), limits) for value, limits in found]

    several, periods = (
        f"Cause-specific hazard ratios {each}" for each in ("from several models", "by period of follow-up")
    )
    assert tables[several].head == ["Crude", "<By arm>", "Adjusted"]
    expected = [cell("II", covariates="stage"), cell("II", covariates="stage", strata="arm"), cell("II")]
    assert plain(cells(several, "II")) == expected and cells(several, "treated")[1] == ("", "")
    assert "<By arm>: stratified by Therapy." in tables[several].footnotes
    assert tables[periods].head == ["0 to 2 years", "After 2 years"]
    assert plain(cells(periods, "treated")) == [cell("treated", k, periods=[730.5]) for k in (0, 1)]
    pair = model.test_groups("stage", "cancer", compare="pairs").iloc[0]
    assert cells("Tests of each two groups of stage", "II vs Early")[3][0] == p_value(pair.p_adjusted)
    assert "in the order Early, II, III" in tables["Tests for trend over stage"].footnotes[-1]
    drift = model.test_proportional("cancer").set_index("covariate").p_value
    assert cells("Tests of proportional hazards", "Therapy")[2][0] == p_value(drift["arm"])
    figures = {each.name: each for each in own_figures(results, 0)}
    linear = p_value(model.ratio_curve("age", "cancer").p_linear[0], "p")
    assert "along age, against 60," in figures["ratio_curve1"].caption
    assert f"adjusted for Therapy and stage. Against a straight line, {linear}." in figures["ratio_curve1"].caption
    with layout.own_style():
        assert not faults(figures["ratio_curve1"].figure(layout.ONE_COLUMN))
    ratios = model.hazard_ratios("all", per={"age": 10}).hazard_ratio
    np.testing.assert_allclose(results.rows("hazard_ratios", cause="any cause").hazard_ratio, ratios)
    assert results.rows("group_tests", cause="any cause").p_value.tolist() == pytest.approx(
        model.test_groups("stage", "all").p_value.tolist()
    )
    years, rates = pd.read_csv("c.csv")["days"].sum() / 365.25, results.rows("rates").query("value.isna()")
    failed = (pd.read_csv("c.csv")["status"] != "alive").sum()
    assert rates["estimate"].sum() == pytest.approx(failed / years) and rates["person_time"].tolist() == pytest.approx(
        [years] * 2
    )
    # With the unknown causes, the error of a log rate exceeds that of a Poisson count.
    assert (rates["std_error"] * np.sqrt(rates["estimate"] * years) > 1).all()
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "<By arm>" not in page and "Holm" in page.partition("Methods, to paste")[2]
    front = re.sub("<nav.*</nav>", "", page.partition('class="appendix"')[0])
    assert "Hatching shows" in front and not re.search("several models|Holm|by period|Rates", front)
    assert {0, 0.5} <= set(gbe.read_table("out/period_ratios_over_rho.csv")["rho"])


def test_a_minimum_count_withholds_each_period_by_its_own_events(train):
    train("display.min_count=15", "predict.periods=[30]")
    table = pd.read_csv("out/period_ratios.csv").query("cause == 'cancer' and covariate == 'arm'")
    assert table["withheld"].tolist() == [True, False] and table["hazard_ratio"].isna().tolist() == [True, False]
    pairs = pd.read_csv("out/group_pairs.csv")
    assert (pairs["p_adjusted"].isna() == pairs["withheld"]).all() and not Path("out/ratio_curves.csv").exists()


def test_recode_takes_logarithms_and_cuts_dates(tmp_path):
    path = tmp_path / "c.csv"
    rows = ["31/12/2009,8,1,1", "01/01/2010,0.5,2,0", "30/06/2015,1,3,1", "15/03/2012,4,4,1"]
    path.write_text("\n".join(["seen,bili,t,e", *rows]))

    def load(**recode):
        return FileCohort(path=str(path), time="t", event="e", covariates=list(recode), recode=recode).load(0)

    cohort = load(bili={"log": 2}, era={"from": "seen", "cuts": ["2010-01-01", "2015-01-01"], "labels": list("cba")})
    assert cohort.X["bili"].tolist() == pytest.approx([3, -1, 0, 2]) and cohort.X["era"].tolist() == list("cbab")
    assert "data.recode made bili the logarithm of bili, to base 2." in map(str, cohort.notes)
    for rule, message in [
        ({"from": "e", "log": "e"}, "not above 0"),
        ({"from": "bili", "log": "__import__('os')"}, "2, 10 or e"),
        ({"from": "seen", "cuts": ["2015-01-01", "2010-01-01"]}, "rising"),
        ({"from": "seen", "cuts": ["01/02/2010"]}, "dates as 2010-01-31"),
    ]:
        with pytest.raises(gbe.InputError, match=message):
            load(new=rule)
