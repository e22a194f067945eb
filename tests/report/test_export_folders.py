"""An export replaces its own files and no others, and reads its own study."""

import json
import shutil
from pathlib import Path

import docx
import pytest
from filelock import FileLock

from gbe.storage import folders

STUDY = """defaults: [config, override /data: file, _self_]
data: {path: c.csv, time: t, event: dead, covariates: [arm, stage]}
predict: {standardize: arm, times: [40]}
display: {title: "Of ${data.path}", levels: {arm: {A: %s, B: %s}}}
"""


def project(folder, *labels):
    folder.mkdir()
    rows = (f"{'AB'[k % 2]},{'xy'[k % 5 % 2]},{k},{int(k % 3 > 0)}\n" for k in range(1, 81))
    (folder / "c.csv").write_text("arm,stage,t,dead\n" + "".join(rows))
    (folder / "study.yaml").write_text(STUDY % labels)


def words(results):
    document = docx.Document(str(results / "manuscript/tables.docx"))
    return [document.paragraphs[0].text, *(cell.text for cell in document.tables[0].rows[0].cells[2:])]


def test_an_export_reads_its_own_study_as_training_did_and_replaces_only_its_own_files(gbe_cli, tmp_path, monkeypatch):
    one, other = tmp_path / "one", tmp_path / "other"
    project(one, "Placebo", "Drug")
    project(other, "Surgery", "Placebo")
    monkeypatch.chdir(one)
    gbe_cli("train", "study.yaml", "output_dir=r", "display.levels.arm.B=Aspirin", "predict.subgroups=[stage]")
    (one / "study.yaml").write_text(STUDY % ("Control", "Drug"))
    monkeypatch.chdir(other)
    gbe_cli("export", "../one/r")
    assert words(one / "r") == ["Of c.csv", "Control", "Aspirin"]

    shutil.move(one, moved := tmp_path / "moved")
    folder = moved / "r/manuscript"
    (folder / "fine_gray.png").write_text("the user's own")
    (folder / ".unfinished-killed").mkdir()
    for name in ("subgroups", "subgroups_over_rho", "subgroups_across_rho"):
        (moved / f"r/{name}.csv").unlink(missing_ok=True)
    gbe_cli("export", str(moved / "r"))
    assert words(moved / "r")[1] == "Control" and (folder / "fine_gray.png").read_text() == "the user's own"
    assert not [*folder.glob("subgroups*"), *folder.glob(".unfinished*")]

    record = json.loads((moved / "r/run.json").read_text())  # as an earlier version left it, with no list of files
    (moved / "r/run.json").write_text(json.dumps(record | {"study": []}))
    (folder / ".gbe-export").unlink()
    for kind in ("pdf", "svg", "png"):
        (folder / f"tipping_map.{kind}").touch()
    assert "the run's own" in gbe_cli("export", str(moved / "r")).out and words(moved / "r")[1] == "Placebo"
    assert not list(folder.glob("tipping_map*")) and (folder / "fine_gray.png").exists()

    Path("mine").mkdir()
    Path("mine/cohort.png").write_text("the user's own")
    assert "cohort.png, which no export wrote" in gbe_cli("export", str(moved / "r"), "-o", "mine", status=1).err
    assert [path.name for path in Path("mine").iterdir()] == ["cohort.png"]


def written(folder, names, text):
    with folders.staged(folder) as staging:
        for name in names:
            (staging / name).write_text(text)
        folders.replace_files(staging, "report", folders.written_earlier(folder, "report") or [], "page")


def test_a_kill_at_any_step_leaves_no_mixture_and_the_next_command_finds_all_that_is_left(tmp_path, monkeypatch):
    for step in range(10):
        (folder := tmp_path / str(step)).mkdir()
        (folder / "mine").write_text("mine")
        written(folder, ["a", "page", "stale"], "old")
        left = iter(range(step))
        with monkeypatch.context() as patched:
            for name in ("replace", "unlink"):
                real = getattr(Path, name)

                def dying(path, *arguments, real=real, folder=folder, left=left, **options):
                    if [path, *arguments][-1].parent == folder and path.suffix != ".lock":
                        next(left)
                    return real(path, *arguments, **options)

                patched.setattr(Path, name, dying)
            with pytest.raises((StopIteration, RuntimeError)) if step < 9 else monkeypatch.context():
                written(folder, ["a", "new", "page"], "new")
        found = {path.name: path.read_text() for path in folder.glob("[a-z]*") if path.name != "mine"}
        assert len(set(found.values())) <= 1 and ("page" not in found or len(found) == 3)
        written(folder, ["page"], "last")
        assert sorted(path.name for path in folder.iterdir()) == [".gbe-report", "mine", "page"]


def test_the_scratch_folder_of_a_command_that_still_runs_is_left_alone(tmp_path):
    (live := tmp_path / ".unfinished-live").mkdir()
    with FileLock(f"{live}.lock"):
        written(tmp_path, ["page"], "")
    assert live.is_dir()
