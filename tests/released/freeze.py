"""Write the fixtures of a release: ``python freeze.py NEW_FOLDER SCRATCH_FOLDER``, with that release installed.

Every cohort here is simulated. MLflow records the scratch folder's path, and a run that of the installed package,
so choose neutral ones.
"""

import ast
import inspect
import json
import os
import sqlite3
import subprocess
import sys
import tarfile
import warnings
from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
import yaml
from answers import comparisons, questions
from hydra import compose, initialize_config_dir
from omegaconf import OmegaConf

import gbe
from gbe.copulas import Frank
from gbe.data.laws import Interaction, Strong
from gbe.data.paper_laws import PublishedWeibull
from gbe.data.registry import Registry
from gbe.experiment.config import CONFIG_DIR
from gbe.indicators.networks import Compact, Paper

TIMES = [0.2, 0.5, 0.9]
PROFILES = {"x1": [0.3, 0.7], "x2": [0.6, 0.4], "x3": [0.5, 0.5], "site": ["Zürich", "Lyon"]}
YEARS = [2.0, 5.0]
PATIENTS = {"age": [60, 70], "marker": [8, 8], "stage": ["II", "II"], "arm": ["control", "treated"]}
REGISTRY = ["data=file", "data.path=registry.csv", "data.time=time", "data.event=event", "data.covariates=[x1,x2]"]
FEW_POINTS = ["predict.at=[[0.3,0.6],[0.7,0.4]]", "predict.times=[0.2,0.5,0.9]"]
COMMANDS = {
    "single": ["data=published_weibull", "data.n=200", "copula=frank", "copula.rho=learn", "network=linear"],
    "grouped": [*REGISTRY, *FEW_POINTS, "data.by=site", "estimator=mar", "network=linear", "report=false"],
    "private": [*REGISTRY, *FEW_POINTS, "estimator=ipw", "tracking.row_data=false", "report=false"],
    "subjects": [*REGISTRY, "predict.at=registry.csv", "predict.times=[0.5]", "estimator=complete_case"],
}
COMMANDS["single"] += ["predict.at=[[0.3,0.6,0.5],[0.7,0.4,0.5]]", FEW_POINTS[1], "compare=[mar,complete_case]"]
COMMANDS["subjects"] += ["tracking.row_data=false", "report=false", "intervals=false"]
COMMANDS["causes"] = ["data=registry", "data.n=300", "data.causes=2", "network=linear", "predict.times=[2,5]"]
COMMANDS["causes"] += ["predict.at={age:65,marker:8,stage:II,arm:[control,treated]}", "predict.rhos=[0,0.5]"]
SWEEP = ["-m", "data=published_weibull", "data.n=100", "replicates=2", "estimator=oracle,complete_case"]
SWEEP += ["data.scenario=1,5", "predict.at=[[0.5,0.5,0.5]]", "predict.times=[0.5]", "tracking.sweep=frozen"]
# Modules whose names the manual, the configs, or the examples that the manual points to, put before users.
PUBLIC = """gbe gbe.plot gbe.errors gbe.checks gbe.typing gbe.copulas gbe.copulas.base gbe.copulas.archimedean
    gbe.copulas.logspace gbe.data.cohort gbe.data.deletion gbe.data.distributions gbe.data.file gbe.data.gbsg2
    gbe.data.laws gbe.data.paper_laws gbe.data.simulation gbe.estimator gbe.grouped gbe.indicators
    gbe.indicators.modules gbe.indicators.networks gbe.indicators.inputs gbe.cli gbe.data.registry
    gbe.data.clinical_laws gbe.rivals"""


def with_site(X):
    return X.assign(site=np.resize(["Lyon", "Zürich", "Lyon"], len(X)))


def models():
    small, complete = Strong(n=160).load(0), Strong(n=160, missing=0).load(1)
    selected, crossed = PublishedWeibull(n=200).load(2), Interaction(n=900, missing=0.2).load(3)
    strong = Strong(n=500, missing=0).load(4)

    def beran(indicator=None, **settings):
        return gbe.GeneralizedBeran(indicator, random_state=0, **settings)

    mar = gbe.MAR("linear", training=gbe.Training(max_epochs=50))
    learned = gbe.MNAR("learn", Frank(), Compact(2), selection_only=["z"])
    adam = gbe.MNAR(0.4, "clayton", Paper((6, 4)), keep_observed=True, training=gbe.Training("adam", 5))
    certain = small.y.assign(certain=(small.y.event == 0) & (small.y.time > 1))
    return {
        "by_group": gbe.ByGroup(beran(mar), "site").fit(with_site(small.X), small.y),
        "ipw": beran(gbe.IPW(), bandwidth_grid=[0.4, 0.8]).fit(small.X, small.y),
        "complete_case": beran(gbe.CompleteCase(), bandwidth=1.2, product="power").fit(with_site(small.X), small.y),
        "marginal": beran().fit(None, complete.y, np.resize([1, 2, 3], 160)),
        "unguided": beran(guide=False).fit(complete.X.to_numpy(), complete.y),
        "learned": beran(learned, n_init=2).fit(selected.X, selected.y),
        "paper": beran(adam, bandwidth=0.7, scale=None).fit(small.X, certain),
        "interactions": beran(gbe.MNAR(0.5)).fit(crossed.X, crossed.y),
        "risk_score": beran().fit(strong.X, strong.y),
    }


def models_of_causes():
    late, traced = Registry(n=500, delayed_entry=True).load(6), Registry(n=400, causes=2, traced_share=0.4).load(7)
    few, rng = Registry(n=150).load(8), np.random.default_rng(9)
    design = {"sampling_weight": rng.choice([1.0, 2.5], 500), "cluster": rng.integers(0, 25, 500)}

    def risks(indicator, **settings):
        return gbe.CompetingRisks(indicator, random_state=0, **settings)

    by_arm = gbe.Impute({"control": 0.5, "treated": -0.2}, rho_by="arm")
    gaps = late.X.assign(marker=late.X["marker"].mask(rng.random(500) < 0.1))
    aided = Registry(n=200, relapse=True).load(10)
    sets = [aided.X.assign(number=k, marker=aided.X["marker"] * (1 + 0.1 * k * (aided.X.index < 20))) for k in (1, 2)]
    pooled = gbe.MultiplyImputed(risks(gbe.Impute(0.5, network="linear", auxiliary=["relapse"])), "number")
    return {
        "pooled": pooled.fit(pd.concat(sets, ignore_index=True), pd.concat([aided.y] * 2, ignore_index=True)),
        "designed": risks(by_arm, keep_missing=True).fit(gaps, late.y, **design),
        "traced": risks(gbe.Impute("learn", network="linear")).fit(traced.X, traced.y),
        "stated_share": risks(gbe.Impute(unknown_share=0.5, network="linear")).fit(few.X, few.y),
        "weighted_causes": risks(gbe.IPW()).fit(few.X, few.y),
    }


def freeze_models(folder):
    expected = {}
    for name, model in models_of_causes().items():
        model.save(folder / f"{name}.gbe")
        answers = comparisons(model, pd.DataFrame(PATIENTS), YEARS)
        expected[name] = {"profiles": PATIENTS, "years": YEARS, "answers": answers}
    for name, model in models().items():
        model.save(folder / f"{name}.gbe")
        profiles = pd.DataFrame(PROFILES).iloc[:, : 3 if name == "unguided" else 4]
        expected[name] = {"profiles": profiles.to_dict("list"), "answers": questions(model, profiles, TIMES)}
    (folder / "models.json").write_text(json.dumps({"times": TIMES, "models": expected}))


def freeze_project(folder, scratch):
    scratch.mkdir(parents=True)
    cohort = Strong(n=120, missing=0.3).load(5)
    with_site(cohort.X).join(cohort.y[["time", "event"]]).round(4).to_csv(scratch / "registry.csv", index=False)

    def command(*arguments, store="mlflow.db"):
        environment = os.environ | {"MLFLOW_TRACKING_URI": f"sqlite:///{store}"}
        return subprocess.run([sys.executable, "-m", "gbe", *arguments], cwd=scratch, env=environment).returncode

    for name, overrides in COMMANDS.items():
        # A text file is no store, so that run stays on disk alone.
        store = "registry.csv" if name == "subjects" else "mlflow.db"
        assert command("train", *overrides, f"output_dir=outputs/{name}", store=store) == 3 * (name == "subjects")
    assert command("train", *SWEEP) == 0 and command("report", "-o", "outputs/report") == 0
    with sqlite3.connect(scratch / "mlflow.db") as store:
        store.execute("VACUUM")

    def kept(entry):
        return None if entry.name.endswith((".lock", "launches")) else entry.replace(uname="", gname="", deep=False)

    with tarfile.open(folder / "project.tar.xz", "w:xz") as archive:
        archive.add(scratch, "project", filter=kept)
    (folder / "commands.json").write_text(json.dumps(COMMANDS | {"sweep": SWEEP}, indent=1))


def defined_names(path):
    names = []
    for node in ast.parse(path.read_text()).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.append(node.name)
        for target in node.targets if isinstance(node, ast.Assign) else ():
            names += [part.id for part in ast.walk(target) if isinstance(part, ast.Name)]
    return [name for name in names if not name.startswith("_")]


def parameters(function):
    found = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, None if each.default is each.empty else repr(each.default)] for each in found]


def freeze_names(folder):
    root, modules, signatures = Path(gbe.__file__).parent, {}, {}
    for path in sorted(root.rglob("*.py")):
        name = ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__")
        if not name.endswith("__main__"):
            modules[name] = list(getattr(import_module(name), "__all__", defined_names(path)))
    public = [module for module in PUBLIC.split() if module in modules]  # an earlier release holds any that moved
    for module in public:
        for name in modules[module]:
            value = getattr(import_module(module), name)
            members = inspect.getmembers(value, inspect.isroutine) if inspect.isclass(value) else [("", value)]
            for member, function in members:
                ours = inspect.isroutine(function) and str(getattr(function, "__module__", "")).startswith("gbe")
                if ours and (member == "__init__" or not member.startswith("_")):
                    signatures[f"{module}:{name}.{member}".rstrip(".")] = parameters(function)
    content = {"public": public, "modules": modules, "signatures": signatures}
    (folder / "names.json").write_text(json.dumps(content, ensure_ascii=False))


def freeze_configs(folder):
    configs = {}
    with initialize_config_dir(str(CONFIG_DIR), version_base="1.3"):
        for path in sorted(CONFIG_DIR.glob("*/*.yaml")):
            choice = f"{path.parent.name}={path.stem}"
            configs[choice] = OmegaConf.to_container(compose("config", [choice]), resolve=True)
    (folder / "configs.json").write_text(json.dumps(yaml.safe_load(yaml.safe_dump(configs))))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    target = Path(sys.argv[1])
    target.mkdir()  # a released fixture is never written again
    freeze_models(target)
    freeze_project(target, Path(sys.argv[2]))
    freeze_names(target)
    freeze_configs(target)
