"""Whether intervals hold the truth as often as they claim."""

from typing import Any

import numpy as np
import pandas as pd

from gbe.benchmarks.common import default_fit, replicate
from gbe.data.cohort import Cohort
from gbe.data.laws import Crossing, NonMonotone, Strong
from gbe.data.paper_laws import PublishedFrechet, PublishedWeibull
from gbe.data.simulation import Simulation


def _covered(law: Simulation, cohort: Cohort, seed: int) -> dict[str, Any]:
    assert cohort.truth is not None
    profiles, times = cohort.truth.profiles, cohort.truth.times
    curves, truth = default_fit(law, cohort, seed).curves_at(profiles), cohort.truth.survival(profiles, times)
    middle, record = (truth > 0.1) & (truth < 0.9), {}
    for name, (lower, upper) in {
        "band": curves.interval(times, 0.95, simultaneous=True),
        "pointwise": curves.interval(times, 0.95),
        "plug-in": curves.plugin_interval(times, 0.95),
    }.items():
        inside = (lower <= truth) & (truth <= upper)
        record[name] = (inside | ~middle).all(axis=1).mean() if name == "band" else inside[middle].mean()
        record[f"{name} width"] = (upper - lower)[middle].mean()
    return record


def coverage(seed: int, replicates: int = 100) -> pd.DataFrame:
    """coverage and width of 95% intervals where the true S is between 0.1 and 0.9"""
    cells = {
        "Weibull 1, rho 0": PublishedWeibull(scenario=1, rho=0),
        "Weibull 5, rho 0.5": PublishedWeibull(),
        "Weibull 6, rho 0.75": PublishedWeibull(scenario=6, rho=0.75),
        "Frechet 9, rho 0.25": PublishedFrechet(scenario=9, rho=0.25),
        "strong": Strong(),
        "nonmonotone": NonMonotone(),
        "crossing": Crossing(),
        "strong, n = 200": Strong(n=200),
    }
    return replicate(_covered, cells, range(seed, seed + replicates)).groupby(level=0, sort=False).mean()


def _learned(law: Simulation, cohort: Cohort, seed: int) -> dict[str, Any]:
    fitted: Any = default_fit(law, cohort, seed, rho="learn").indicator_
    lower, upper = fitted.rho_interval_
    return {
        "estimate": fitted.rho_,
        "error": np.abs(fitted.rho_ - law.rho),
        "width": upper - lower,
        "covered": lower <= law.rho <= upper,
        "identified": fitted.rho_identified_,
    }


def rho(seed: int, replicates: int = 40) -> pd.DataFrame:
    """a learned rho on published_weibull, scenario 5: medians, and shares of the seeds"""
    cells: dict[Any, Simulation] = {value: PublishedWeibull(rho=value) for value in (0.0, 0.5, 0.75)}
    results = replicate(_learned, cells, range(seed, seed + replicates)).groupby(level=0)
    return results[["estimate", "error", "width"]].median().join(results[["covered", "identified"]].mean())
