"""Fits and reports at the width of a real registry, as ratios in one run."""

import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gbe
from gbe.benchmarks.registries import covariates_of, one_cause, two_causes, wide_registry
from gbe.benchmarks.speed import COLUMNS, in_turns
from gbe.data.simulation.registry import Registry
from gbe.support.warning import collected


def _fit(table: pd.DataFrame, causes: bool = False) -> Callable[[], Any]:
    kind, outcome = (gbe.CompetingRisks, two_causes) if causes else (gbe.GeneralizedBeran, one_cause)
    return lambda: kind(gbe.Impute(0.5), random_state=0).fit(covariates_of(table), outcome(table))


def _cox(table: pd.DataFrame) -> Callable[[], Any]:
    from lifelines import CoxPHFitter

    design = pd.get_dummies(covariates_of(table), drop_first=True, dtype=float)
    design = design.assign(days=table["days"], event=table["status"] == "cancer")
    return lambda: CoxPHFitter().fit(design, "days", "event")


def width(seed: int) -> pd.DataFrame:
    """an Impute fit with a third of the causes unknown; each time is the median of three, taken in turns"""
    rows = {}

    def add(name: str, baseline: str, target: float, *works: Callable[[], Any]) -> None:
        with collected():
            spent, other = in_turns(*works, turns=3)
        rows[name] = (spent, baseline, other, spent / other, f"<= {target:g}")

    for n, covariates, levels in ((20_000, 21, 20), (5000, 61, 0), (20_000, 11, 150)):
        table = wide_registry(n, covariates, levels, seed)
        add(f"{n} x {covariates}, {levels} levels", "lifelines' Cox", 5, _fit(table), _cox(table))
    for count in (50, 100):
        fits = (_fit(wide_registry(5000, each, seed=seed)) for each in (count, count // 2))
        add(f"5000 x {count}", f"5000 x {count // 2}", 3, *fits)
    for n, covariates, levels in ((3000, 4, 0), (20_000, 21, 20)):
        table = wide_registry(n, covariates, levels, seed)
        add(f"two causes, {n} x {covariates}", "one cause", 1.5, _fit(table, causes=True), _fit(table))
    return pd.DataFrame.from_dict(rows, orient="index", columns=COLUMNS)


def _run(n: int, seed: int, *overrides: str) -> tuple[float, float]:
    """The seconds of a run's fit, and of all that follows it."""
    from gbe.experiment.compute import compute
    from gbe.experiment.config import build, composed
    from gbe.experiment.outputs import write_outputs
    from gbe.report.documents.publication import Publication

    job = composed(["data=registry", "data.causes=2", f"data.n={n}", f"seed={seed}", *overrides])
    result = compute(job, build(job.config["data"]), None)
    with tempfile.TemporaryDirectory() as root:
        published = Publication.of(result.parts, result.summary, result.wording, result.about)
        (written,) = in_turns(lambda: write_outputs(job, result, published, Path(root)), turns=1)
    spent = result.summary["seconds"]
    return spent["indicator"] + spent["smoothing"], spent["analysis"] + written


def report(seed: int) -> pd.DataFrame:
    """intervals, sensitivity, adjusted risks, hazard ratios and the page, for two causes and four profiles"""
    at, rows = "predict.at={age:[58,74],marker:8,stage:II,arm:[control,treated]}", {}
    _run(300, seed, at)
    for n, turns, target in ((2000, 5, 12), (100_000, 1, 8)):
        fit, rest = np.median([_run(n, seed, at) for _ in range(turns)], axis=0)
        rows[str(n)] = (rest, "the fit", fit, rest / fit, f"<= {target}")
        fit, rest = _run(n, seed, at, "sensitivity=false")
        rows[f"{n}, sensitivity=false"] = (rest, "the fit", fit, rest / fit, "")
    return pd.DataFrame.from_dict(rows, orient="index", columns=COLUMNS)


def _every_subject(n: int, seed: int) -> tuple[Any, ...]:
    cohort, times = Registry(n=n, causes=2).load(seed), [1, 5, 9]
    model, found = gbe.CompetingRisks(gbe.Impute(0.5), random_state=seed), []
    works = lambda: model.fit(cohort.X, cohort.y), lambda: found.append(model.predict(cohort.X, times))
    fit, spent = in_turns(*works, turns=1)
    extremes = np.argsort(found[0][:, 0])[np.r_[:50, -50:0]]
    error = np.abs(model.predict(cohort.X.iloc[extremes], times) - found[0][extremes]).max()
    return spent, "the fit", fit, spent / fit, "<= 1", error


def subjects(seed: int) -> pd.DataFrame:
    """every subject's risks at three times, and their largest error at both ends of the risk (target: 1e-6)"""
    rows = {n: _every_subject(n, seed) for n in (2000, 4000, 40_000, 400_000)}
    return pd.DataFrame.from_dict(rows, orient="index", columns=[*COLUMNS, "error"])[1:]  # the first warms up
