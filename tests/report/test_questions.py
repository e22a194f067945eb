"""The list of questions, which the run, its page, small counts and tracking all read."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gbe
from gbe.commands.export import read_results
from gbe.report import questions
from gbe.report.answers import Status
from gbe.report.asking import analysis

STUDY = """defaults: [config, override /data: file, _self_]
data: {path: registry.csv, time: years, event: status, causes: [cancer, other], censored_values: [alive],
       unknown_values: [unknown], covariates: [arm, stage, age]}
copula: {rho: 0.3}
predict: {standardize: arm, times: [0.3, 5, 99], rhos: [-0.5, 0, 0.3, 0.6], tipping_map: false}
"""


@pytest.fixture
def study(gbe_cli):
    gbe.simulated_registry(600).to_csv("registry.csv", index=False)
    Path("study.yaml").write_text(STUDY)
    return lambda *overrides: gbe_cli("train", "study.yaml", "network=linear", "output_dir=out", *overrides)


def test_a_figures_curves_and_their_range_are_those_of_the_tables(study, store):
    study()
    curves, risks = (pd.read_csv(f"out/{name}.csv") for name in ("group_curves", "standardized_over_rho"))
    for kind, statistic in (("adjusted", "risk"), ("unadjusted", "unadjusted_risk")):
        drawn = curves.query(f"kind == '{kind}' and time == 5").set_index(["cause", "value"]).sort_index()
        table = risks.query(f"statistic == '{statistic}' and at == 5").pivot(index=["cause", "value"], columns="rho")
        np.testing.assert_allclose(drawn["estimate"], table["estimate"][0.3], atol=2e-5)
        np.testing.assert_allclose(drawn["rho_smallest"], table["estimate"].min(axis=1), atol=1e-3)
        np.testing.assert_allclose(drawn["rho_largest"], table["estimate"].max(axis=1), atol=1e-3)
        assert (drawn["rho_largest"] - drawn["rho_smallest"] > 0.02).all()
    client, (run,) = store()
    assert {each.path for each in client.list_artifacts(run.info.run_id)} == {
        path.name for path in Path("out").iterdir() if path.name != "run.json"
    }
    assert set(json.loads(Path("out/summary.json").read_text())["about"]["answers"]) <= set(questions.TABLES)


def test_an_answer_says_what_it_is_about_and_which_rows_are_withheld(study):
    study("display.min_count=10", "predict.alive_at=0.1")
    results = read_results(Path("out"))
    risks, ratios = results.answer("standardized"), results.answer("hazard_ratios")
    assert (risks.about.alive_at, ratios.about.alive_at, ratios.about.rho) == (0.1, 0.1, 0.3)
    first = (risks.table["cause"] == "cancer") & (risks.table["statistic"] == "risk")
    by_time = pd.Series(risks.status[first], risks.table.loc[first, "at"])
    assert set(by_time[0.3]) == {Status.WITHHELD} and set(by_time[5]) == {Status.ESTIMATED}
    assert "ratios, among those free of any event at 0.1 years" in Path("out/report.html").read_text(encoding="utf-8")
    study("overwrite=true")
    risks = read_results(Path("out")).answer("standardized")
    assert set(risks.status[risks.table["at"] == 99]) == {Status.NOT_ESTIMABLE} and Status.WITHHELD not in risks.status


def test_the_findings_are_printed_before_the_rest_is_asked(study, capfd, monkeypatch):
    finish, early = analysis.Analysis.finish, []
    monkeypatch.setattr(
        analysis.Analysis, "finish", lambda *each: early.append(capfd.readouterr().out) or finish(*each)
    )
    assert "Finding" not in study().out
    findings = json.loads(Path("out/summary.json").read_text(encoding="utf-8"))["findings"]
    assert len(findings) == 3 and [line[11:] for line in early[0].splitlines()] == findings


def test_a_mistake_in_a_study_is_reported_before_torch_is_imported(study):
    mistakes = [
        "predict.cox.strata=stagee",
        "predict.cox.per={agee:10}",
        "predict.subgroups=[sex]",
        "copula.rho_by=armm",
    ]
    mistakes += ["predict.alive_at=1", "predict.standardize=armm"]
    script = f"""
import sys
from gbe.cli import main
print([main(["train", "study.yaml", "-m", each]) for each in {mistakes}], "torch" in sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.endswith("[1, 1, 1, 1, 1, 1] False\n"), done.stderr
    assert all(name in done.stderr for name in ("stagee", "agee", "sex", "armm", "starts before"))
