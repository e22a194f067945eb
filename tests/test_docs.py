"""The README, the manual, the docstrings and the examples run as they are printed."""

import doctest
import inspect
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from matplotlib import pyplot

import gbe
from gbe import benchmarks, cli, plot
from gbe.experiment.config import build, composed
from gbe.inference.sensitivity import Sensitivity

ROOT = Path(__file__).parents[1]
PAGES = {page.name: page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]}
INTERNAL = {
    "for_each_group",
    "curves_at",
    "profile_table",
    "target",
    "targets",
    "fit_subjects",
    "check_settings",
    "rows_to_score",
}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.DOTALL | re.MULTILINE)


def run_page(page, **names):
    for block in blocks(page, "python"):
        exec(compile(block, page, "exec"), names)
    pyplot.close("all")
    return names


@pytest.mark.parametrize("page", sorted(set(PAGES) - {"README.md", "reference.md", "saved-models.md"}))
def test_the_python_of_the_manual(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gbe.simulated_registry(600).to_csv("registry.csv", index=False)
    assert not blocks(page, "python") or "model" in run_page(page)


def test_the_readme_prints_what_it_shows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_page("README.md")
    printed, shown = (
        re.findall(r"-?\d+\.\d+", text) for text in (capsys.readouterr().out, *blocks("README.md", "text"))
    )
    assert list(map(float, printed)) == pytest.approx(list(map(float, shown)), abs=0.0021)
    assert (tmp_path / "risks.png").exists()


def test_the_manuals_study_and_its_saved_model(gbe_cli, store, tmp_path):
    gbe.simulated_registry(400).to_csv("registry.csv", index=False)
    (tmp_path / "study.yaml").write_text(blocks("your-own-data.md", "yaml")[0], encoding="utf-8")
    gbe_cli("train", "study.yaml", "output_dir=results", "report=false", "intervals=false", "sensitivity=false")
    profiles = pd.DataFrame({"age": [70], "arm": ["control"]})
    names = run_page("saved-models.md", run_id=store()[1][0].info.run_id, profiles=profiles)
    assert names["model"].predict(profiles, params={"times": [1, 3, 5]}).shape == (1, 3)


def test_the_tutorial_prints_what_it_shows(gbe_cli, tmp_path):
    gbe.simulated_registry().to_csv("registry.csv", index=False)
    (tmp_path / "study.yaml").write_text(blocks("tutorial.md", "yaml")[0], encoding="utf-8")
    printed = gbe_cli("train", "study.yaml", "output_dir=results", "predict.tipping_map=false").out
    found, shown = (
        re.findall(r"\d+\.\d+", text) for text in (printed.partition("MLflow")[0], *blocks("tutorial.md", "text"))
    )
    assert list(map(float, found)) == pytest.approx(list(map(float, shown)), abs=0.21)


def test_the_tutorial_of_a_network_runs_from_a_folder_of_ones_own(gbe_cli, store, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    for name in re.findall(r"literalinclude} \.\./examples/(\S+)", PAGES["tutorial-network.md"]):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / "examples" / name, tmp_path / name)
    assert len((tmp_path / "my_net.py").read_text().splitlines()) <= 15
    smaller = {"hydra.sweeper.n_trials=8": "hydra.sweeper.n_trials=2", "replicates=10": "replicates=2"}
    printed = []
    for line in "".join(blocks("tutorial-network.md", "console")).replace("\\\n", " ").splitlines():
        words = [smaller.get(word, word) for word in shlex.split(line)[2:]]
        printed.append(gbe_cli(*words, *(["data.n=200"] if words[0] == "train" else [])).out)
    assert "Best val_nll" in printed[1] and "has the lowest MISE" in printed[3]
    assert printed[3].count("the true ρ and the true copula") == 4
    client, runs = store()
    (search,) = re.findall(r"``(params.*)``", PAGES["tutorial-network.md"])
    compared = {run.data.params["estimator"]: run for run in client.search_runs(runs[0].info.experiment_id, search)}
    assert set(compared) == {"mlp", "impute", "boosting", "cox_imputed", "forest"}
    assert "training/event/val_loss" in compared["mlp"].data.metrics
    assert "val_loss_event" not in compared["impute"].data.metrics
    assert len({run.data.params["network.body.dropout"] for run in runs if "val_nll" in run.data.metrics}) == 2


def commands():
    for page, text in PAGES.items():
        shell = "".join(blocks(page, "bash")).replace("\\\n", " ")
        for name, value in re.findall(r'^(\w+)="(.*)"$', shell, re.MULTILINE):
            shell = shell.replace(f"${name}", value)
        inline = re.findall(r"`((?:gbe|python scripts/\w+\.py) [^`]+)`", re.sub(r"(?s)```.*?```", "", text))
        for line in [*shell.splitlines(), *inline]:
            if not re.search(r"\b(OVERRIDES|RESULTS|SUITE|SWEEP|FILE)\b", line):
                yield shlex.split(line, comments=True)


def test_every_command_composes():
    found = 0
    for words in {tuple(each) for each in commands()}:
        if words[:2] == ("gbe", "train") and not any(word.endswith(".yaml") for word in words):
            # A sweep stands for its first job.
            overrides = [
                word if re.search(r"[\[{]", word) else word.split(",")[0] for word in words[2:] if word != "-m"
            ]
            job, found = composed(overrides), found + 1
            job.check()
            assert job.config["data"].get("path") or build(job.config["data"])
        elif words[:1] == ("gbe",) and words[1] != "train" and len(words) > 2:
            assert cli._parser().parse_args(words[1:]).command == words[1]
        elif words[:2] == ("python", "scripts/benchmark.py"):
            assert {word for word in words[2:] if word[0].isalpha()} <= set(benchmarks._SUITES)
    assert found > 8


def public():
    found = {name: getattr(gbe, name) for name in gbe.__all__ if name != "InputError"}
    found |= {f"plot.{name}": getattr(plot, name) for name in plot.__all__}
    for kind in (gbe.CompetingRisks, gbe.ByGroup, Sensitivity, gbe.NetSurvival):
        for name, method in inspect.getmembers(kind, inspect.isfunction):
            if method.__module__.startswith("gbe") and not name.startswith("_") and method not in found.values():
                found[f"{kind.__name__}.{name}"] = method
    return {name: each for name, each in found.items() if not re.search(r"\.set_\w+_request", name)}


def test_every_public_function_is_described_and_its_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_page("reference.md")
    assert not INTERNAL & set(dir(names["model"])) and "standardize" in dir(names["model"])
    names["df"].to_csv("registry.csv", index=False)
    for name, function in public().items():
        text, signature = inspect.getdoc(function), inspect.signature(function)
        if name.rpartition(".")[2] in INTERNAL:
            assert text.startswith("Internal."), name
            continue
        described = set(re.findall(r"\w+", " ".join(re.findall(r"(?m)^(\w[\w, ]*)\n {4}", text))))
        assert set(signature.parameters) - {"self"} <= described and not re.search(
            r"(?<!Mapping\[str, )\bAny\b(?!\]\])", str(signature)
        ), name
        assert inspect.isclass(function) or name.endswith(".save") or "Returns\n---" in text, name
        assert re.search(rf"\b{name.rpartition('.')[2]}\b", PAGES["reference.md"]) or name.startswith("plot."), name
        examples, own = doctest.DocTestParser().get_examples(text), dict(names)
        assert examples, name
        for example in examples:
            exec(compile(example.source, name, "exec"), own)
        pyplot.close("all")


@pytest.mark.parametrize(
    ("script", "size", "result"),
    [
        ("unknown_cause", 400, "unknown_cause/report.html"),
        ("choosing_rho", 600, "tipping_map.png"),
        ("own_law", 1, "mlflow.db"),
    ],
)
@pytest.mark.filterwarnings("default::gbe.errors.GBEWarning")
def test_the_examples(script, size, result, gbe_cli, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")  # as Python does for a script
    sys.argv[1:] = [str(size)]
    runpy.run_path(str(ROOT / f"examples/{script}.py"), run_name="__main__")
    pyplot.close("all")
    assert (tmp_path / result).exists()


def test_the_site_builds_without_a_warning(tmp_path):
    command = [sys.executable, "-m", "sphinx", "-q", "-W", "--keep-going", ROOT / "docs", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "tipping_map" in (tmp_path / "reference.html").read_text(encoding="utf-8")
