"""Fits and reports at the width of a real registry, as ratios in one run."""

import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import Any

import pandas as pd

import gbe
from gbe.benchmarks.registries import covariates_of, one_cause, two_causes, wide_registry
from gbe.benchmarks.speed import COLUMNS, seconds
from gbe.errors import GBEWarning


def _once(work: Callable[[], Any]) -> float:
    start = perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GBEWarning)
        work()
    return perf_counter() - start


def _fit(table: pd.DataFrame, causes: bool = False) -> float:
    kind, outcome = (gbe.CompetingRisks, two_causes) if causes else (gbe.GeneralizedBeran, one_cause)
    return _once(lambda: kind(gbe.Impute(0.5), random_state=0).fit(covariates_of(table), outcome(table)))


def _cox(table: pd.DataFrame) -> float:
    from lifelines import CoxPHFitter

    design = pd.get_dummies(covariates_of(table), drop_first=True, dtype=float)
    design = design.assign(days=table["days"], event=table["status"] == "cancer")
    return _once(lambda: CoxPHFitter().fit(design, "days", "event"))


def _best(timed: Callable[[pd.DataFrame], float], table: pd.DataFrame) -> float:
    return min(timed(table), timed(table))


def width(seed: int) -> pd.DataFrame:
    """an Impute fit with a third of the causes unknown; each time is the shorter of two runs, after a warm-up"""
    small, rows = wide_registry(500, 4, seed=seed), {}
    seconds(partial(_fit, small), 1)
    _cox(small)

    def add(name: str, spent: float, baseline: str, other: float, target: float) -> None:
        rows[name] = (spent, baseline, other, spent / other, f"<= {target:g}")

    for n, covariates, levels in ((20_000, 21, 20), (5000, 61, 0), (20_000, 11, 150)):
        table = wide_registry(n, covariates, levels, seed)
        add(f"{n} x {covariates}, {levels} levels", _best(_fit, table), "lifelines' Cox", _best(_cox, table), 5)
    by_width = {count: _best(_fit, wide_registry(5000, count, seed=seed)) for count in (25, 50, 100)}
    for count in (50, 100):
        add(f"5000 x {count}", by_width[count], f"5000 x {count // 2}", by_width[count // 2], 3)
    for n, covariates, levels in ((3000, 4, 0), (20_000, 21, 20)):
        table = wide_registry(n, covariates, levels, seed)
        add(
            f"two causes, {n} x {covariates}",
            _best(partial(_fit, causes=True), table),
            "one cause",
            _best(_fit, table),
            1.5,
        )
    return pd.DataFrame.from_dict(rows, orient="index", columns=COLUMNS)


def _run(n: int, seed: int, *overrides: str) -> tuple[float, float]:
    """The seconds of a run's fit, and of all that follows it."""
    from gbe.experiment.compute import compute
    from gbe.experiment.config import build, composed
    from gbe.experiment.outputs import write_outputs

    job = composed(["data=registry", "data.causes=2", f"data.n={n}", f"seed={seed}", *overrides])
    result = compute(job, build(job.config["data"]), None)
    with tempfile.TemporaryDirectory() as root:
        written = _once(lambda: write_outputs(job, result, Path(root)))
    spent = result.summary["seconds"]
    return spent["indicator"] + spent["smoothing"], spent["analysis"] + written


def report(seed: int) -> pd.DataFrame:
    """intervals, sensitivity, adjusted risks, hazard ratios and the page, for two causes and four profiles"""
    at, rows = "predict.at={age:[58,74],marker:8,stage:II,arm:[control,treated]}", {}
    _run(300, seed, at, "intervals=false")
    for n in (2000, 200_000):
        fit, rest = _run(n, seed, at)
        rows[n] = (rest, "the fit", fit, rest / fit, "<= 6")
    return pd.DataFrame.from_dict(rows, orient="index", columns=COLUMNS)
