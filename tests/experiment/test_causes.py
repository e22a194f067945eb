import html
import io
import json
import re
from pathlib import Path

import mlflow.pyfunc
import numpy as np
import pandas as pd
import pytest
import yaml

import gbe
from gbe.data.registry import Registry

CAUSE = "=cancer <b>$x$"
STUDY = {
    "defaults": ["config", {"override /data": "file"}, "_self_"],
    "data": {
        "path": "export.csv",
        "time": "years",
        "start": "entered",
        "event": "icd",
        "ended": "dead",
        "causes": {CAUSE: ["C*"], "other": "rest"},
        "unknown_values": ["R99"],
        "covariates": ["age", "arm"],
        "cluster": "site",
        "drop_missing": True,
    },
    "predict": {"standardize": "arm", "reference": "treated", "times": [2, 5], "rhos": [-0.5, 0, 0.5], "alive_at": 1},
    "output_dir": "out",
}


def page_text(folder="out"):
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", Path(folder, "report.html").read_text())).split())


@pytest.fixture
def export(tmp_path):
    cohort = Registry(n=500, delayed_entry=True).load(0)
    icd = cohort.y["cause"].map({"cancer": "C61", "heart": "I21", "other": "J18"}).astype(object)
    table = cohort.X.assign(years=cohort.y["time"], entered=cohort.y["start"], dead=~cohort.y["certain"])
    table = table.assign(icd=icd.where(cohort.y["event"].notna(), "R99"), site=np.arange(500) % 25)
    table.loc[:6, "age"] = np.nan
    table.to_csv(tmp_path / "export.csv", index=False)
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(STUDY, sort_keys=False))
    return table[7:]


def test_a_file_with_causes_from_the_command_to_the_page_and_back(gbe_cli, export):
    gbe_cli("train", "-cd", ".", "-cn", "study")
    assert re.search(rf"Counted as other: .*I21 \({(export['icd'] == 'I21').sum()}\)", page_text())
    model, summary = gbe.load("out"), json.loads(Path("out/summary.json").read_text())
    assert summary["rows"]["read"] - sum(summary["rows"]["left_out"].values()) == summary["n"] == 493
    assert sum(summary["causes"].values()) + summary["n_unknown"] + summary["n_censored"] == 493

    curves = gbe.read_table("out/curves.csv").astype({"incidence": float, "survival": float})
    totals = curves.groupby(["profile", "time"]).agg({"incidence": "sum", "survival": "first"})
    np.testing.assert_allclose(totals.sum(axis=1), 1)
    adjusted = model.standardize("arm", [2, 5], "treated", alive_at=1)
    np.testing.assert_allclose(pd.read_csv("out/standardized.csv")["estimate"], adjusted["estimate"])
    ratios = model.hazard_ratios(reference={"arm": "treated"}, alive_at=1)
    np.testing.assert_allclose(pd.read_csv("out/hazard_ratios.csv")["upper"], ratios["upper"])

    usual = pd.read_csv("out/unknown_causes.csv").query("cause == 'other' and time == 5").set_index("treatment")
    unknown = export["icd"] == "R99"
    for treatment, rows in {
        "complete_case": export[~unknown],
        "as_censored": export.assign(dead=export["dead"] & ~unknown),
        "as_first_cause": export.replace({"icd": {"R99": "C00"}}),
    }.items():
        y = gbe.outcome(rows.years, rows.icd, causes=STUDY["data"]["causes"], ended=rows.dead, start=rows.entered)
        expected = gbe.CompetingRisks().fit(None, y).predict(None, [5], cause="other", alive_at=1).item()
        assert usual.loc[treatment, "incidence"] == pytest.approx(expected)

    text, gap = page_text(), adjusted.query("statistic == 'difference' and at == 5").iloc[0]
    assert "<b>$x$" not in Path("out/report.html").read_text() and f"the risk of “{CAUSE}” was" in text
    assert f"with control: a difference of {100 * gap['estimate']:+.1f} points".replace("-", "−") in text
    parts = ["Among those free", "Risks by arm", "Is this causal?", "Appendix", "Cause-specific hazard", "Every row"]
    text = re.sub("Contents.*?Methods, to paste", "", text, count=1, flags=re.DOTALL)
    places = [text.index(part) for part in [*parts, "Methods, to paste", "left truncation", "clusters (site)"]]
    assert places == sorted(places)

    profiles = pd.DataFrame({"age": [60.0, 70.0], "arm": ["control", "treated"]})
    profiles.to_csv("profiles.csv", index=False)
    expected = model.predict(profiles, [2, 5], cause="other", alive_at=1)
    found = pd.read_csv(io.StringIO(gbe_cli("predict", "out", "profiles.csv", "--times", "2,5", "--alive-at", 1).out))
    np.testing.assert_allclose(found.query("cause == 'other'")["incidence"], expected.ravel())
    logged = mlflow.pyfunc.load_model("out/model")
    np.testing.assert_allclose(logged.predict(profiles, params={"cause": "other"}), expected)
    np.testing.assert_allclose(logged.predict(profiles, params={"alive_at": -1.0}), model.predict(profiles, [2, 5]))


@pytest.mark.parametrize(
    ("overrides", "said"),
    [
        (["data.covariates=[]", "predict.standardize=null", "predict.reference=null"], "mean time lost to"),
        (["data.by=stage", "data.cluster=null", "estimator=complete_case"], "These were excluded"),
        (["data.causes=null", "data.event_values=[C61]", "data.censored_values=[I21,J18]"], "Risks by arm"),
    ],
)
def test_the_page_fits_what_was_asked(gbe_cli, export, overrides, said):
    gbe_cli("train", "-cd", ".", "-cn", "study", *overrides)
    assert said in page_text()


def test_groups_that_are_numbers_get_their_curves_and_no_warning(gbe_cli):
    table = gbe.simulated_registry(300).assign(arm=lambda table: (table["arm"] == "treated") * 1.0)
    table.to_csv("coded.csv", index=False)
    settings = ["data=file", "data.path=coded.csv", "data.time=years", "data.event=status", "data.covariates=[arm]"]
    settings += ["data.causes=[cancer,other]", "data.censored_values=[alive]", "data.unknown_values=[unknown]"]
    gbe_cli("train", *settings, "predict.standardize=arm", "sensitivity=false", "output_dir=out")
    values = pd.read_csv("out/group_curves.csv").groupby("kind")["value"]
    assert values.count()["cohort"] == 0 and set(values.get_group("unadjusted")) == {0, 1}


def test_wrong_settings_are_refused(gbe_cli, export):
    for override, message in [("predict.standardize=sex", "no column 'sex'"), ("predict.times=[0.5]", "starts before")]:
        assert message in gbe_cli("train", "-cd", ".", "-cn", "study", override, status=1).err
    assert "beran sees" in gbe_cli("train", "data=registry", "data.n=50", "estimator=oracle", status=1).err


def test_a_sweep_of_the_registry_logs_the_incidences_error(gbe_cli):
    gbe_cli("train", "-m", "data=registry", "data.n=400", "data.causes=2", "estimator=impute,beran", "replicates=2")
    gbe_cli("report", "-o", "study")
    logged = pd.read_csv("study/replicates.csv").set_index(["estimator", "seed"])["mise"]
    truth = (cohort := Registry(n=400, causes=2).load(1)).truth
    model = gbe.CompetingRisks(random_state=1).fit(cohort.X, cohort.full_outcome)
    errors = model.predict(truth.profiles, truth.times) - truth.incidence(truth.profiles, truth.times, 0)
    assert logged["beran", 1] == pytest.approx(np.mean(errors**2)) and logged["impute", 1] != logged["beran", 1]
