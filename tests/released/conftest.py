import json
import runpy
import tarfile
from pathlib import Path

import pytest

HERE = Path(__file__).parent
RELEASES = sorted(HERE.glob("format*"))


@pytest.fixture(params=RELEASES, ids=lambda folder: folder.name)
def release(request):
    return request.param


@pytest.fixture
def frozen(release):
    return lambda name: json.loads((release / f"{name}.json").read_text())


@pytest.fixture(scope="session")
def questions():
    return runpy.run_path(HERE / "answers.py")["questions"]


@pytest.fixture(scope="session")
def comparisons():
    return runpy.run_path(HERE / "answers.py")["comparisons"]


@pytest.fixture
def project(release, tmp_path, monkeypatch):
    """The release's working folder, somewhere other than where it was made."""
    with tarfile.open(release / "project.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path / "project")
    return tmp_path / "project"
