"""A store that moves, is read-only, is full, or has many experiments."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from mlflow import MlflowClient

from gbe.tracking import queries

QUICK = ["data.n=100", "estimator=oracle", "intervals=false", "report=false"]


def run_id(folder):
    return json.loads(Path(folder, "summary.json").read_text())["run_id"]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def home(gbe_cli, tmp_path, monkeypatch):
    """A project with one run, and a file of profiles."""
    (home := tmp_path / "home").mkdir()
    monkeypatch.chdir(home)
    Path("profiles.csv").write_text("x1,x2,x3\n0.5,0.5,0.5\n")
    gbe_cli("train", *QUICK, "output_dir=first")
    return home


@pytest.mark.parametrize(("change", "name"), [(shutil.move, "renamed"), (shutil.copytree, "étude #2 (100%)")])
def test_a_project_works_elsewhere_and_writes_only_there(gbe_cli, home, monkeypatch, change, name):
    expected = gbe_cli("predict", run_id("first"), "profiles.csv").out
    monkeypatch.chdir(new := Path(change(home, home.with_name(name))))
    left = contents(home)
    assert gbe_cli("predict", run_id("first"), "profiles.csv").out == expected
    gbe_cli("train", *QUICK, "output_dir=second")
    assert (new / "mlruns/1" / run_id("second") / "artifacts/probabilities.csv").exists()
    assert contents(home) == left and home.exists() == (change is shutil.copytree)
    shutil.rmtree(home, ignore_errors=True)
    assert gbe_cli("predict", run_id("second"), "profiles.csv").out == expected

    monkeypatch.chdir(home.parent)  # and from outside it
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{new}/mlflow.db")
    assert gbe_cli("predict", run_id(new / "first"), new / "profiles.csv").out == expected


def test_a_store_copied_without_its_files_says_so_and_leaves_the_original_alone(gbe_cli, home, monkeypatch):
    monkeypatch.chdir(new := shutil.copytree(home, home.with_name("copy"), ignore=shutil.ignore_patterns("mlruns")))
    left = contents(home)
    assert f"no longer at {new}" in gbe_cli("predict", run_id("first"), "profiles.csv", status=1).err
    gbe_cli("train", *QUICK)
    assert contents(home) == left


def test_a_place_that_the_user_chose_is_kept(gbe_cli, home):
    (vault := home.with_name("vault")).mkdir()
    MlflowClient(f"sqlite:///{home}/mlflow.db").create_experiment("secure", str(vault / "mlruns/2"))
    gbe_cli("train", *QUICK, "tracking.experiment=secure", "output_dir=second")
    assert (vault / "mlruns/2" / run_id("second")).is_dir() and not (home / "mlruns/2").exists()


def test_predicting_from_a_moved_read_only_store(gbe_cli, home):
    expected, first = gbe_cli("predict", "first", "profiles.csv").out, run_id("first")
    new = home.rename(home.with_name("archive"))
    # Root may write anywhere, until it gives that power up.
    prefix = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []
    subprocess.run(["chmod", "-R", "a-w", new], check=True)
    try:
        before = contents(new)
        assert subprocess.run([*prefix, "touch", new / "probe"], capture_output=True).returncode
        command = [*prefix, sys.executable, "-m", "gbe", "predict", first, "profiles.csv"]
        ran = subprocess.run(command, cwd=new, capture_output=True, text=True)
        assert (ran.stdout, ran.stderr) == (expected, "") and contents(new) == before
    finally:
        subprocess.run(["chmod", "-R", "u+w", new], check=True)


@pytest.mark.parametrize("arguments", [[], ["-m", "seed=0,1"]])
def test_a_full_disk_gets_a_message(home, arguments):
    # A limit on the size of files stands in for it. The model is the first file to exceed this one.
    script = """
import resource, runpy, sys
sys.dont_write_bytecode = True
resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))
runpy.run_module("gbe", run_name="__main__")
"""
    command = [sys.executable, "-c", script, "train", *arguments, *QUICK, "data.n=2000", "predict.times=[1]"]
    ran = subprocess.run(command, capture_output=True, text=True)
    assert ran.returncode == 1 and "disk is full" in ran.stderr and "Traceback" not in ran.stderr
    assert not list(home.rglob(".unfinished-*")) and not list(home.rglob("*.part"))


def test_a_sweep_is_found_behind_many_experiments(gbe_cli, tmp_path, monkeypatch):
    gbe_cli("train", "-m", *QUICK, "seed=0,1")
    client = MlflowClient(f"sqlite:///{tmp_path}/mlflow.db")
    for number in range(5):
        client.create_experiment(f"later {number}")
    monkeypatch.setattr(queries, "_PAGE", 2)
    assert "2 of 2 jobs" in gbe_cli("report").out
