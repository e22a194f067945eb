"""Times, as ratios to a baseline measured in the same run."""

import itertools
import os
import resource
import subprocess
import sys
import tempfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from time import perf_counter
from typing import Any

import numpy as np
import pandas as pd

import gbe
from gbe.benchmarks.common import PAPER_GRID, default_fit
from gbe.data.simulation.paper_laws import PublishedWeibull
from gbe.support.typing import Array

COLUMNS = ["seconds", "baseline", "baseline seconds", "ratio", "target"]


def seconds(work: Callable[[], Any], repeats: int = 7) -> float:
    """The median time, after one run to warm up."""
    work()
    return in_turns(work, turns=repeats)[0]


def in_turns(*works: Callable[[], Any], turns: int) -> list[float]:
    """The median time of each. They take turns, so that a machine whose speed drifts treats them alike."""
    spent = np.empty((turns, len(works)))
    for turn, (k, work) in itertools.product(range(turns), enumerate(works)):
        start = perf_counter()
        work()
        spent[turn, k] = perf_counter() - start
    return np.median(spent, axis=0).tolist()


def direct_loop(time: Array, probability: Array, x: Array, grid: list[float]) -> float:
    """The paper's search in plain NumPy: whole-vector operations for each bandwidth and left-out row."""
    order = np.argsort(time)
    time, probability, x = time[order], probability[order], x[order]
    criterion = np.zeros(len(grid))
    for g, bandwidth in enumerate(grid):
        for i in range(len(time)):
            weight = np.maximum(1 - ((x - x[i]) ** 2).sum(axis=1) / bandwidth**2, 0) ** 2
            weight[i] = 0
            if not weight.any():
                weight = 1.0 * (np.arange(len(time)) != i)
            at_risk = np.cumsum(weight[::-1])[::-1]
            survival = np.cumprod((1 - weight / np.maximum(at_risk, 1e-300)) ** probability)
            later = time[i] <= time
            criterion[g] += np.where(later, probability[i], probability) @ (later - 1 + survival) ** 2
    return grid[criterion.argmin()]


def _default_work(n: int, seed: int) -> Callable[[], Any]:
    law = PublishedWeibull(n=n)
    cohort = law.load(seed)
    truth = cohort.truth
    assert truth is not None
    return lambda: default_fit(law, cohort, seed).predict_survival_function(truth.profiles, truth.times)


def _estimator_rows(seed: int) -> dict[str, tuple[Any, ...]]:
    law = PublishedWeibull()
    cohort = law.load(seed)
    truth = cohort.truth
    assert truth is not None
    x, time = cohort.X[law.names].to_numpy(), cohort.y["time"].to_numpy()
    y, picks = gbe.outcome(time, truth.event_probability), []
    paper = gbe.GeneralizedBeran(bandwidth_grid=PAPER_GRID, product="power", scale=None)
    direct, searches, fit = in_turns(
        lambda: picks.append(direct_loop(time, truth.event_probability, x, PAPER_GRID)),
        lambda: [paper.fit(x, y) for _ in range(20)],  # one is too short to time
        _default_work(2000, seed),
        turns=9,
    )
    search = searches / 20
    print(f"Bandwidth picked: {paper.bandwidth_[0]:g} by gbe, {picks[0]:g} by the direct loop")
    model, rhos = default_fit(law, cohort, seed), np.linspace(-0.9, 0.9, 20).tolist()
    varied = seconds(lambda: model.sensitivity(truth.profiles, truth.times, rhos))
    bounded = seconds(lambda: model.predict_interval(truth.profiles, truth.times))
    return {
        "nine-bandwidth search": (search, "direct loop", direct, direct / search, "speed-up >= 80"),
        "default fit and 27 curves": (fit, "direct loop", direct, fit / direct, "<= 0.333"),
        "20 values of rho": (varied, "default fit", fit, varied / fit, "<= 3"),
        "intervals": (bounded, "default fit", fit, bounded / fit, "<= 30"),
    }


def _normal_rows(seed: int) -> dict[str, tuple[Any, ...]]:
    import torch
    from scipy.stats import multivariate_normal

    from gbe.copulas import log_bivariate_normal_cdf

    points = np.random.default_rng(seed).normal(0, 1.5, (100_000, 2))
    a, b, rho = (torch.tensor(v, dtype=torch.float64, requires_grad=True) for v in (points[:, 0], points[:, 1], 0.5))
    ours = seconds(lambda: log_bivariate_normal_cdf(a, b, rho).sum().backward())
    scipy = seconds(lambda: multivariate_normal(cov=np.array([[1, 0.5], [0.5, 1]])).cdf(points), 1)
    return {"log Phi2 with gradient": (ours, "SciPy", scipy, scipy / ours, "speed-up >= 10")}


def _marginal_rows(seed: int) -> dict[str, tuple[Any, ...]]:
    rng, rows = np.random.default_rng(seed), {}
    exact, event = rng.exponential(1000, 1_000_000), rng.random(1_000_000) < 0.6
    for label, time in (("distinct times", exact), ("whole days", exact.round())):
        model, times = gbe.GeneralizedBeran(), np.linspace(0, 5000, 100)
        ours = seconds(lambda: model.fit(None, gbe.outcome(time, event)).predict(None, times))  # noqa: B023
        for name, peer in _kaplan_meiers().items():
            theirs = seconds(lambda: peer(time, event), 3)  # noqa: B023
            rows[f"marginal, {label}, {name}"] = (ours, name, theirs, ours / theirs, "<= 1")
    return rows


def _kaplan_meiers() -> dict[str, Callable[[Array, Array], Any]]:
    peers: dict[str, Callable[[Array, Array], Any]] = {}
    try:
        from lifelines import KaplanMeierFitter

        peers["lifelines"] = KaplanMeierFitter().fit
        from sksurv.nonparametric import kaplan_meier_estimator

        peers["scikit-survival"] = lambda time, event: kaplan_meier_estimator(event, time)
    except ImportError as error:
        print(f"Skipping a baseline ({error}). Install it with: pip install -e '.[benchmark]'")
    return peers


def speed(seed: int) -> pd.DataFrame:
    """n = 2000, except for log Phi2 (100,000 points) and the marginal curve (1,000,000 rows)"""
    rows = _estimator_rows(seed) | _normal_rows(seed) | _marginal_rows(seed)
    return pd.DataFrame.from_dict(rows, orient="index", columns=COLUMNS)


def _fit_alone(n: int, seed: int) -> tuple[float, float]:
    warm = seconds(_default_work(2000, seed), 5 if n == 2000 else 1)
    work, start = _default_work(n, seed), perf_counter()
    work()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return warm if n == 2000 else perf_counter() - start, peak / 1e9


def scaling(seed: int) -> pd.DataFrame:
    """a default fit and 27 curves, each size in its own process (targets: 12 times a step, 2 GB; 4 GB at the last)"""
    results = {}
    for n in (2000, 20_000, 200_000, 1_000_000):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            results[n] = pool.submit(_fit_alone, n, seed).result()
    table = pd.DataFrame.from_dict(results, orient="index", columns=["seconds", "peak GB"])
    return table.assign(**{"times the last": table["seconds"] / table["seconds"].shift()})


def startup(seed: int) -> pd.DataFrame:
    """the default command, start to exit, against importing torch, Lightning and MLflow"""
    environment = {key: value for key, value in os.environ.items() if key != "MLFLOW_TRACKING_URI"}
    environment["MLFLOW_DISABLE_TELEMETRY"] = "true"
    with tempfile.TemporaryDirectory() as root:

        def timed(arguments: list[str], fresh: bool = False) -> float:
            def command() -> None:
                folder = tempfile.mkdtemp(dir=root) if fresh else root
                subprocess.run(
                    [sys.executable, *arguments], cwd=folder, env=environment, check=True, capture_output=True
                )

            return seconds(command, 3)

        imports = timed(["-c", "import torch, pytorch_lightning, mlflow"])
        train = ["-m", "gbe", "train", f"seed={seed}"]
        spent = {"gbe train": timed(train), "gbe train, creating the store": timed(train, fresh=True)}
        registry = timed([*train, "data=registry"])
    rows = {name: (value, "imports", imports, value / imports, "<= 1.5") for name, value in spent.items()}
    rows["gbe train data=registry"] = (registry, "imports", imports, registry / imports, "<= 2.5")
    return pd.DataFrame.from_dict(rows, orient="index", columns=COLUMNS)
