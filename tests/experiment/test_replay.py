"""Repeating a run from its config.yaml, and configs and classes of the user's own."""

import json
import shutil
import sys
from pathlib import Path

import pytest
import yaml

import gbe

QUIET = ["report=false", "intervals=false", "sensitivity=false"]


def result(folder):
    return Path(folder, "curves.csv").read_bytes()


def config(folder):
    return yaml.safe_load(Path(folder, "config.yaml").read_text(encoding="utf-8")) | {"output_dir": None}


def test_a_run_repeats_by_each_route_and_takes_overrides(gbe_cli, store):
    job = ["data=coarse", "data.n=150", "seed=3", "estimator=impute", "network=linear", "copula=frank", *QUIET]
    gbe_cli("train", *job, r"display.title='a \${b} é'", "output_dir=first")
    shutil.copy("first/config.yaml", "renamed.yaml")
    routes = [["first/config.yaml"], ["renamed.yaml"], ["--config-dir", "first", "-cn=config"], ["-cd", "first"]]
    for k, route in enumerate(routes):
        gbe_cli("train", *route, f"output_dir=again{k}")
        assert result(f"again{k}") == result("first") and config(f"again{k}") == config("first")
    assert {(run.info.run_name, run.data.params["data"]) for run in store()[1]} == {("a ${b} é", "coarse")}

    changes = ["copula.rho=0.1", "network=compact", "data.n=120"]
    gbe_cli("train", "first/config.yaml", *changes, "output_dir=changed")
    gbe_cli("train", *job, *changes, "output_dir=direct")
    assert result("changed") == result("direct") != result("first")
    gbe_cli("train", "first/config.yaml")  # into a new folder, though the file names its own
    assert len(list(Path("outputs").glob("*/curves.csv"))) == 1


def test_a_config_that_hydra_would_pass_over_is_never_passed_over_in_silence(gbe_cli):
    Path("mine/estimator").mkdir(parents=True)
    Path("mine/config.yaml").write_text("seed: 5\n")
    Path("mine/estimator/forest.yaml").write_text("name: forest\nindicator: null\n")
    assert "Rename yours" in gbe_cli("train", "-cd", "mine", "-cn", "config", status=1).err
    err = gbe_cli("train", "-cd", "mine", "estimator=forest", "data.n=60").err
    assert "gbe's own config.yaml" in err and "gbe's own forest.yaml" in err


def test_a_setting_that_nothing_reads_is_named(gbe_cli):
    unread = ["+callbacks.stop.patience=3", "+ckpt_path=last.ckpt", "+max_epochs=5", "+anything=1"]
    out = gbe_cli("train", "estimator=complete_case", "data.n=100", *QUIET, *unread).out
    for meant in ("trainer.callbacks", "trainer.checkpoint_dir", "trainer.max_epochs"):
        assert f"nothing read it. Did you mean {meant}?" in out
    assert "anything is not a setting" in out
    assert "ckpt_path" in gbe_cli("train", "+trainer.ckpt_path=last.ckpt", status=1).err


def test_an_indicator_that_cannot_be_saved_keeps_its_scores(gbe_cli, store, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("own_share.py").write_text(
        "import numpy, gbe.indicators\n"
        "class Half(gbe.indicators.Indicator):\n"
        "    def event_probability(self, rows): return numpy.nan_to_num(rows.status, nan=0.5)\n"
    )
    Path("conf/estimator").mkdir(parents=True)
    Path("conf/estimator/half.yaml").write_text("name: half\nindicator: {_target_: own_share.Half}\n")
    gbe_cli("train", "-cd", "conf", "estimator=half", "data.n=100", "output_dir=out")
    summary, (run,) = json.loads(Path("out/summary.json").read_text(encoding="utf-8")), store()[1]
    assert run.data.metrics["mise_median"] == summary["mise"] and not Path("out/model").exists()
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "The model was not saved" in page and "your own model, Half" in page
    assert "assume missingness at random" not in page and "are assumed <b>missing at random" not in page
    with pytest.raises(gbe.InputError, match="cannot be saved"):
        gbe.load(f"runs:/{run.info.run_id}/model")
