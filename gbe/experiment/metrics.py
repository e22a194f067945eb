"""What MLflow is told of a result: its metrics, the ρ in use, and its input."""

import itertools
import json
import re
from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from gbe.experiment.compute import Result
from gbe.experiment.config import Job, as_param, digest
from gbe.experiment.objects import file_digest
from gbe.models.by_group import models_of
from gbe.models.comparisons import ONE_EVENT
from gbe.report.answers import ReportTables
from gbe.report.questions import QUESTIONS
from gbe.report.questions.base import Estimate
from gbe.report.studies.performance import by_kind, performance
from gbe.tracking.sweeps import BY_REPLICATE, FAILED

_MOST_LOSSES = 200  # points of a loss curve: more draw it finer, and are slower to log
_MOST_RESULTS = 100  # estimates from each table: the UI has a column for each, and the file has them all


def metrics(result: Result, summary: dict[str, Any]) -> dict[str, list[tuple[int, float]]]:
    single: dict[str, Any] = {key: summary[key] for key in summary if key == "n" or key.startswith(("n_", "mise_"))}
    single |= {
        "mise_median": summary["mise"],
        "val_nll": summary.get("val_nll"),
        "rho": summary["rho"],
        "rho_identified": summary["rho_identified"],
        "rho_constant_p": summary.get("rho_constant_p"),
    }
    single |= {f"seconds_{stage}": spent for stage, spent in summary["seconds"].items()}
    if summary["bandwidth"]:
        single["bandwidth"] = min(summary["bandwidth"])
    for position, (name, value) in enumerate(zip(summary["covariates"], summary["bandwidth"], strict=True)):
        # MLflow allows few characters in a name.
        single[f"bandwidth_{name if re.fullmatch(r'[A-Za-z][A-Za-z0-9_]{0,99}', name) else position}"] = value
    if result.replicates is not None:
        single[FAILED] = summary["failed_replicates"]
    if result.estimates is not None:
        single |= _performance_metrics(performance(result.estimates))
    series = {key: [(0, float(value))] for key, value in single.items() if isinstance(value, Real)}

    if result.replicates is not None:
        for column, key in BY_REPLICATE.items():
            if column in result.replicates:
                series[key] = [(step, float(value)) for step, value in result.replicates[column].dropna().items()]
    for name, losses in _loss_curves(result):
        epochs = np.unique(np.linspace(0, len(losses) - 1, _MOST_LOSSES).astype(int)).tolist()
        series[name] = [(epoch, float(losses[epoch])) for epoch in epochs]
    return series


def _performance_metrics(table: pd.DataFrame) -> dict[str, float]:
    """``coverage_risk`` is the mean over a kind, and ``coverage/risk_arm_treated_at_5`` is of one estimand."""
    names = table["estimand"].str.replace(r"[^A-Za-z0-9]+", "_", regex=True).str[:200]
    names += np.where(names.duplicated(keep=False), "_" + table.index.astype(str), "")
    kinds, found = by_kind(table), dict[str, float]()
    for measure in ("bias", "coverage", "width", "power"):
        found |= dict(zip(f"{measure}_" + kinds["kind"], kinds[measure], strict=True))
        found |= dict(zip(f"{measure}/" + names, table[measure], strict=True))
    return {name: value for name, value in found.items() if np.isfinite(value)}


def _loss_curves(result: Result) -> Iterator[tuple[str, Any]]:
    """Of the first replicate: what was minimised, and any held-out loss."""
    for number, (level, model) in enumerate(models_of(result.model).items() if result.parts else ()):
        suffix = f"_group{number}" if level else ""
        for step in ("selection", "event"):
            for name, losses in getattr(getattr(model.indicator_, f"{step}_", None), "curves", {}).items():
                yield f"{name.removeprefix('train_')}_{step}{suffix}", losses
        if len(losses := getattr(getattr(model.indicator_, "profile_", None), "losses", ())):
            yield f"loss_joint{suffix}", losses


def key_results(parts: Sequence[ReportTables]) -> dict[str, list[tuple[int, float]]]:
    """Such as ``difference/cancer_arm_treated_at_5``, with ``_lower`` and ``_upper``; unless a table hides it."""
    found: dict[str, list[tuple[int, float]]] = {}
    for question in QUESTIONS:
        asked = [part for part in parts if question.name in part.answers]
        each = (
            (part, own)
            for part in asked
            for own in question.estimates(part.table(question.name), part.compared, part.landmarks)
        )
        for part, estimate in itertools.islice(each, _MOST_RESULTS):
            key, row = _metric_name(part.group, estimate), estimate.row
            key += f"_{len(found)}" if key in found else ""
            values = {key: row["estimate"], f"{key}_lower": row["lower"], f"{key}_upper": row["upper"]}
            found |= {key: [(0, float(value))] for key, value in values.items() if np.isfinite(value)}
    return found


def _metric_name(group: str, estimate: Estimate) -> str:
    kind, cause, covariate, value, time, _ = estimate
    words = [
        group,
        None if cause == ONE_EVENT else cause,
        covariate,
        value,
        None if time is None else f"at_{time:.10g}",
    ]
    shown = [f"{word:.10g}" if isinstance(word, float) else str(word) for word in words if word not in (None, "")]
    return f"{kind}/" + (re.sub(r"[^\w.-]+", "_", "_".join(shown)).strip(".")[:200] or "_")


def rho_in_use(summary: dict[str, Any]) -> dict[str, str]:
    """``copula.rho`` is logged already, unless ρ had to be solved for."""
    if summary["rho"] is None:
        return {}
    by_level = {level: round(rho, 6) for level, rho in summary.get("rho_by_level", {}).items()}
    return dict.fromkeys(("rho", "copula.rho"), as_param(by_level or round(summary["rho"], 6)))


def dataset(job: Job, simulated: bool) -> dict[str, str]:
    """A file's digest starts its SHA-256. A law's is that of its settings and seeds. Nothing else is told of it."""
    files, config = job.data_files(), job.config
    source: dict[str, Any]
    if files and not simulated:
        name, found, source = files[0].name, file_digest(files[0]), {"uri": str(config["data"]["path"])}
    else:
        name, source = job.choices.get("data", "data"), {"tags": {"data": str(config["data"]["_target_"])}}
        found = digest([config["data"], config["seed"], config["replicates"], list(map(file_digest, files))])
    kind = "local" if "uri" in source else "code"
    return {"name": name[:200], "digest": found[:16], "source_type": kind, "source": json.dumps(source)}
