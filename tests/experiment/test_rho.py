"""Choosing, measuring and defending ρ from the command, and the page's slider in a browser."""

import json
import os
import re
import shutil
import subprocess
from html import unescape

import numpy as np
import pandas as pd
import pytest

from gbe.data.laws import LostAlive
from gbe.data.registry import Registry
from gbe.experiment.config import composed

HOSTILE = "</script><img src=x onerror=alert(1)>\"'"
DRIVER = """<script>
const input = document.querySelector(".slider input"), seen = [];
for (const position of [input.value, input.max]) {
  input.value = position;
  input.dispatchEvent(new Event("input"));
  const [rho, table] = ["output", "table"].map(name => document.querySelector(`.slider ${name}`).innerText);
  seen.push({ rho, table, curve: document.querySelector(".slider .curve").getAttribute("d") });
}
document.title = JSON.stringify(seen);
</script>"""


def opened(page, tmp_path):
    """The page after its scripts have run."""
    if (browser := shutil.which("chromium") or shutil.which("google-chrome")) is None:
        pytest.skip("needs Chromium")
    (tmp_path / "opened.html").write_text(page, encoding="utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={tmp_path / 'browser'}", "--dump-dom"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags, (tmp_path / "opened.html").as_uri()]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout


def study(tmp_path, copula, predict=None):
    drawn = Registry(n=700, causes=2, traced_share=0.3).load(0)
    codes = drawn.y["cause"].astype(object).mask(drawn.y["certain"], "alive")
    table = drawn.X.assign(t=drawn.y["time"], code=codes, chased=np.where(drawn.y["traced"], "1", ""))
    table.assign(arm=table["arm"].cat.rename_categories({"treated": HOSTILE})).to_csv(tmp_path / "f.csv", index=False)
    data = {"path": "f.csv", "time": "t", "event": "code", "causes": ["cancer", "other"], "traced": "chased"}
    data |= {"censored_values": ["alive"], "covariates": ["arm"]}
    settings = {"data": data, "copula": copula, "predict": {"times": [5], **(predict or {})}, "output_dir": "out"}
    lines = [f"{key}: {json.dumps(value)}" for key, value in settings.items()]
    (tmp_path / "study.yaml").write_text("\n".join(["defaults: [config, override /data: file, _self_]", *lines]))
    return "study.yaml"


def test_the_slider_moves_the_curves_and_the_key_figures(gbe_cli, tmp_path):
    predict = {"standardize": "arm", "reference": "control", "rho_range": [0.15, 0.75]}
    assert "learned, 95% interval" in gbe_cli("train", study(tmp_path, {"rho": "learn"}, predict)).out
    folder = tmp_path / "out"
    page, over = (folder / "report.html").read_text("utf-8"), pd.read_csv(folder / "overall_over_rho.csv")
    cancer = over.query("cause == 'cancer'").set_index("rho")
    across = pd.read_csv(folder / "overall_across_rho.csv").iloc[0]
    assert [across.lower, across.upper] == pytest.approx([cancer["lower"][0.75], cancer["upper"][0.15]])
    assert len(pd.read_csv(folder / "tipping_map.csv")) == 49 * 2 * 2
    assert len(pd.read_csv(folder / "copula_check.csv")) == 5
    # Without scripts the slider stays hidden, and the table has its figures.
    still = re.sub(r'<script.*</script>|data-values="[^"]*"', "", page, flags=re.DOTALL)
    at_the_end, furthest = (f"{100 * cancer['estimate'][rho]:.1f}%" for rho in (0.75, 0.9))
    assert '<div class="slider" hidden' in still and at_the_end in still and "traced cases say" in still
    assert HOSTILE not in page and not re.search(r"""(src|href)=["'](?!data:|#)""", page)

    live = opened(page, tmp_path)  # under the page's own policy
    assert '<div class="slider" data-values' in live and '<img src="x"' not in live
    driven = opened(re.sub("<meta http-equiv[^>]*>", "", page).replace("</body>", DRIVER + "</body>"), tmp_path)
    start, end = json.loads(unescape(re.search("<title>(.*?)</title>", driven)[1]))
    assert float(start["rho"]) == pytest.approx(json.loads((folder / "summary.json").read_text())["rho"], abs=0.005)
    assert end["rho"] == "0.9" and furthest in end["table"] and furthest not in start["table"]
    assert HOSTILE in end["table"]
    heights = [float(each["curve"].rpartition("V")[2]) for each in (start, end)]
    assert heights[1] > heights[0] + 5  # a lower risk, further down the picture


def test_a_share_for_each_arm(gbe_cli, tmp_path):
    copula = {"unknown_share": {"control": 0.4, "*": 0.3}, "rho_by": "arm"}
    assert "for control" in gbe_cli("train", study(tmp_path, copula), "intervals=false").out
    rows = pd.read_csv(tmp_path / "out/probabilities.csv").assign(arm=pd.read_csv(tmp_path / "f.csv")["arm"])
    assert rows[rows["event"].isna()].groupby("arm")["event_probability"].mean().tolist() == pytest.approx([0.3, 0.4])
    assert "ρ is assumed to differ by arm" in (tmp_path / "out/report.html").read_text("utf-8")


def test_a_stated_share_replaces_a_laws_own_rho(gbe_cli):
    quick = ["data=strong", "data.n=300", "report=false", "intervals=false", "sensitivity=false"]
    assert "25% of the unknown cases are then events" in gbe_cli("train", *quick, "copula.unknown_share=0.25").out
    assert "one thing" in gbe_cli("train", *quick, "copula.unknown_share=0.25", "copula.rho=0.5", status=1).err
    assert "[low, high]" in gbe_cli("train", *quick, "predict.rho_range=[0.5,0]", status=1).err


def test_the_page_leads_with_the_bounds_where_nothing_can_be_imputed(gbe_cli, tmp_path):
    LostAlive(n=600).load(0).y.to_csv(tmp_path / "f.csv", index=False)
    settings = ["data=file", "data.path=f.csv", "data.time=time", "data.event=event", "predict.times=[18]"]
    assert "no comparable recorded ones" in gbe_cli("train", *settings, "output_dir=out").out
    page = (tmp_path / "out/report.html").read_text("utf-8")
    row = pd.read_csv(tmp_path / "out/overall_bounds.csv").query("time == 18").iloc[0]
    assert re.search("<h2>(.*?)</h2>", page)[1] == "Read the bounds first"
    assert page.index(f"{100 * row.lower:.1f}% to {100 * row.upper:.1f}%") < page.index("Survival curves")


@pytest.mark.parametrize("sweep", ["tracing", "registry"])
def test_a_sweep_of_the_registry_takes_that_laws_keys(sweep):
    assert composed([f"sweep={sweep}", "data.missing=0.2"]).config["data"]["missing"] == 0.2


def test_the_sweep_says_how_many_to_trace(gbe_cli, tmp_path):
    small = ["data=strong", "data.n=500", "network=linear", "replicates=2"]
    gbe_cli("train", "sweep=tracing", *small, "data.traced_share=0.1,0.9")
    assert "The learned rho" in gbe_cli("report", "-o", "report").out
    table = pd.read_csv(tmp_path / "report/rho.csv")
    assert table["traced"].tolist() == pytest.approx([25, 225], rel=0.15)
    assert table["width"][0] > 1.5 * table["width"][1] and (tmp_path / "report/tracing.png").exists()
