"""Fixtures that run the command."""

import gc
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
import urllib.request
import warnings
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import pytest
from mlflow import MlflowClient

from gbe.cli import main
from gbe.experiment import train
from gbe.tracking import store as tracking_store
from gbe.tracking.background import in_process

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    tracking_store._create(path := tmp_path_factory.mktemp("store") / "mlflow.db")
    return path


@pytest.fixture
def gbe_cli(tmp_path, monkeypatch, capfd, empty_store):
    """The command, in this process and in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", list(sys.argv))
    monkeypatch.setattr(warnings, "formatwarning", warnings.formatwarning)
    # A second process would import MLflow anew for each call. The tests that spawn the command use it.
    monkeypatch.setattr(train, "tracking_process", contextmanager(lambda: (yield in_process)))
    # MLflow's migrations take seconds, so a new store is a copy of one. A spawned command makes its own.
    monkeypatch.setattr(tracking_store, "_create", partial(shutil.copyfile, empty_store))
    handler, threshold = signal.getsignal(signal.SIGTERM), gc.get_threshold()

    def call(*arguments, status=0):
        code = main([str(argument) for argument in arguments])
        out, err = capfd.readouterr()
        assert code == status, out + err
        assert "In a future version" not in out + err  # pandas' deprecations are not for users
        return SimpleNamespace(out=out, err=err)

    yield call
    signal.signal(signal.SIGTERM, handler)
    gc.set_threshold(*threshold)


@pytest.fixture
def spawn(tmp_path):
    """scripts/train.py as its own process group."""
    started = []

    def start(*arguments, python=()):
        command = [sys.executable, *python, ROOT / "scripts/train.py", *arguments]
        options = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True, "start_new_session": True}
        started.append(subprocess.Popen(command, cwd=tmp_path, **options))
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()


@pytest.fixture
def store(tmp_path):
    def opened(uri=None):
        client = MlflowClient(uri or f"sqlite:///{tmp_path}/mlflow.db")
        runs = client.search_runs([experiment.experiment_id for experiment in client.search_experiments()])
        return client, [run for run in runs if "gbe.sweep" not in run.data.tags]

    return opened


@pytest.fixture
def wait_for():
    def wait(condition):
        deadline = time.monotonic() + 180
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.1)

    return wait


@pytest.fixture
def server(tmp_path, monkeypatch, wait_for):
    """A real MLflow server on loopback, which runs inside ``with server():``."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri := f"http://127.0.0.1:{port}")
    monkeypatch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
    (home := tmp_path / "server").mkdir()

    def healthy():
        try:
            return urllib.request.urlopen(f"{uri}/health", timeout=2).status == 200
        except OSError:
            return False

    @contextmanager
    def running():
        command = [
            sys.executable,
            "-m",
            "mlflow",
            "server",
            "--host",
            "127.0.0.1",
            "--port",
            str(port),
            "--workers",
            "1",
        ]
        command += ["--backend-store-uri", f"sqlite:///{home}/server.db"]
        environment = os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process = subprocess.Popen(command, cwd=home, env=environment, start_new_session=True, **quiet)
        try:
            wait_for(healthy)
            yield uri
        finally:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    return running
