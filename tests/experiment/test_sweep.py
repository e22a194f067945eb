import os
import signal
import time
from pathlib import Path

import pandas as pd
import pytest

from gbe.commands.report import read_study

SMALL = ["-m", "data.n=200", "replicates=2"]
SCORED = ["evaluate=[curves]", "predict.at=[[0.5,0.5,0.5]]", "predict.times=[0.3,0.5,0.7]"]
FOUR = [*SMALL, *SCORED, "estimator=oracle,complete_case", "data.scenario=1,9"]


def errors(runs):
    assert {run.info.status for run in runs} == {"FINISHED"}
    return sorted(
        (run.info.run_name, *(run.data.metrics.get(key, 0) for key in ("mise_median", "width_curves"))) for run in runs
    )


def test_runs_are_named_grouped_and_not_repeated(gbe_cli, store):
    command = ["train", *SMALL, "estimator=mar,mnar", "data.rho=0,0.5"]
    assert "4 finished" in gbe_cli(*command).out
    first = store()[1]
    names = {f"{name} rho={rho} n=200 weibull" for name in ("mar", "mnar") for rho in (0, 0.5)}
    assert {run.info.run_name for run in first} == names
    assert len({run.data.tags["mlflow.parentRunId"] for run in first}) == 1
    assert "4 skipped" in gbe_cli(*command).out and len(store()[1]) == 4
    assert "4 skipped, 2 finished" in gbe_cli(*command[:-2], "estimator=mar,mnar,oracle", command[-1]).out
    assert len(read_study().replicates) == 12
    assert "4 finished" in gbe_cli(*command, "force=true").out
    again = read_study().replicates
    assert len(again) == 8 and not set(again.run_id) & {run.info.run_id for run in first}


def test_a_changed_file_is_a_new_job(gbe_cli):
    command = [
        "train",
        "-m",
        "data=file",
        "data.path=a.csv",
        "data.time=t",
        "data.event=d",
        "estimator=beran",
        "report=false",
    ]
    for last, expected in ((0, "1 finished"), (0, "1 skipped"), (1, "1 finished")):
        Path("a.csv").write_text(f"t,d\n1,1\n2,{last}\n")
        assert expected in gbe_cli(*command).out


def test_a_failure_stops_nothing_and_the_report_says_what_is_absent(gbe_cli):
    command = ["train", "sweep=published", "data=published_weibull", "data.scenario=10,5", "data.rho=0.75"]
    command += ["experiment=paper", "estimator=oracle,complete_case", "replicates=6"]
    said = gbe_cli(*command, status=1)
    assert "2 failed, 2 finished" in said.out and said.err.count("data.scenario must be") == 2
    assert "2 failed, 2 skipped" in gbe_cli(*command, status=1).out

    said = gbe_cli("report", "published", "-o", "report")
    assert "2 of 4 jobs" in said.out and "data.scenario=10 estimator=oracle (failed)" in said.out
    table = pd.read_csv("report/published.csv").set_index("estimator")
    assert (
        table.published_median["complete_case"] == pytest.approx(3.01e-3, rel=0.01)
        and table.ratio.between(0.7, 1.4).all()
    )
    assert pd.read_csv("report/paired.csv").ratio_lower.item() > 2
    assert (
        rf"published\_weibull & 0.75 & {1000 * table['median']['oracle']:.3f} (" in Path("report/mise.tex").read_text()
    )
    assert Path("report/published_weibull.png").stat().st_size > 10_000
    assert "The sweeps are: published-" in gbe_cli("report", "other", status=1).err


def test_a_killed_sweep_completes_with_the_same_numbers(spawn, gbe_cli, store, tmp_path, monkeypatch):
    for number in (signal.SIGKILL, signal.SIGTERM):
        process = spawn(*FOUR)
        next(line for line in process.stdout if "MISE" in line)
        started = set(tmp_path.glob("outputs/*/*/.unfinished-*"))
        while not set(tmp_path.glob("outputs/*/*/.unfinished-*")) - started and process.poll() is None:
            time.sleep(0.002)
        os.killpg(process.pid, number)
        assert process.wait() != 0
    assert "skipped" in gbe_cli("train", *FOUR).out
    resumed = errors(store()[1])
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri := f"sqlite:///{tmp_path}/unbroken.db")
    gbe_cli("train", *FOUR, "output_dir=unbroken")
    assert len(resumed) == 4 and resumed == errors(store(uri)[1])


def test_four_workers_on_a_new_store_lose_nothing(spawn, store, tmp_path):
    (tmp_path / "a.csv").write_text("t,d\n1,1\n2,0\n")  # these jobs are short, so their writes meet
    jobs = ["-m", "data=file", "data.path=a.csv", "data.time=t", "data.event=d", "report=false", "seed=range(8)"]
    output = (process := spawn(*jobs, "hydra/launcher=joblib", "hydra.launcher.n_jobs=4")).communicate()[0]
    assert process.returncode == 0, output
    client, runs = store()
    assert sorted((int(run.data.params["seed"]), run.info.status) for run in runs) == [
        (k, "FINISHED") for k in range(8)
    ]
    assert len({run.data.tags["mlflow.parentRunId"] for run in runs}) == 1
    assert all("curves.csv" in [file.path for file in client.list_artifacts(run.info.run_id)] for run in runs)


def test_submitit_logs_to_a_server_and_results_outlive_it(gbe_cli, spawn, server, store):
    assert "gbe log" in gbe_cli("train", *SMALL[1:], "estimator=oracle", "output_dir=early", status=3).err
    sweep = ["train", *SMALL, "estimator=beran", "seed=0,5"]
    assert "2 not logged" in gbe_cli(*sweep, status=1).out
    written = {path: path.stat().st_mtime_ns for path in Path("outputs").rglob("curves.csv")}
    with server() as uri:
        assert "Logged 1 run" in gbe_cli("log", "early").out and "Logged 0 run" in gbe_cli("log", "early").out
        gbe_cli(*sweep)
        assert written == {path: path.stat().st_mtime_ns for path in written} and len(written) == 2
        output = (
            process := spawn(*SMALL, *SCORED, "estimator=mnar,oracle", "hydra/launcher=submitit_local")
        ).communicate()[0]
        assert process.returncode == 0, output
        client, runs = store(uri)
        assert len(errors(runs)) == 5 and len(read_study().replicates) == 4
        assert read_study().estimates["lower"].count() == 12
        assert all("curves.csv" in [file.path for file in client.list_artifacts(run.info.run_id)] for run in runs)


def test_slurm_refuses_sqlite(gbe_cli):
    with pytest.raises(SystemExit, match="SQLite is unsafe"):
        gbe_cli("train", *SMALL, "hydra/launcher=submitit_slurm")


def test_globs_and_changing_directory(gbe_cli, store, tmp_path):
    Path("a.csv").write_text("t,d\n1,1\n2,0\n")
    command = ["train", "-m", "data=file", "data.path=a.csv", "data.time=t", "data.event=d", "report=false"]
    command += ["estimator=glob([b*,c*,o*],exclude=oracle)", "hydra.job.chdir=true"]
    assert "5 finished" in gbe_cli(*command).out and "5 skipped" in gbe_cli(*command).out
    found = sorted(run.data.params["estimator"] for run in store()[1])
    assert found == ["beran", "boosting", "complete_case", "cox_complete", "cox_imputed"]
    assert list(tmp_path.rglob("mlflow.db")) == [tmp_path / "mlflow.db"]
    assert len(list(tmp_path.glob("outputs/sweep-*/*/curves.csv"))) == 5


def test_force_fits_the_networks_again(gbe_cli):
    # The failing job keeps the sweep incomplete, and so its cache on disk.
    command = ["train", *SMALL, "network=linear", "data.scenario=5,10"]
    gbe_cli(*command, status=1)
    cached = {path: path.stat().st_mtime_ns for path in Path("outputs").rglob("*.fit")}
    gbe_cli(*command, "force=true", status=1)
    assert len(cached) == 4 and all(path.stat().st_mtime_ns > before for path, before in cached.items())
