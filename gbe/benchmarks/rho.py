"""How well ρ is learned, from a selection-only covariate or from traced rows, and the intervals over it."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import gbe
from gbe.benchmarks.common import default_fit, replicate
from gbe.data.clinical_laws import Subgroup
from gbe.data.cohort import Cohort
from gbe.data.laws import Strong
from gbe.data.paper_laws import PaperWeibull, PublishedWeibull
from gbe.data.registry import Registry
from gbe.data.simulation import Simulation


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


def _fitted(cohort: Cohort, rho: Any, seed: int) -> gbe.GeneralizedBeran:
    kind = gbe.CompetingRisks if "cause" in cohort.y else gbe.GeneralizedBeran
    return kind(gbe.Impute(rho), random_state=seed).fit(cohort.X, cohort.y)


def _questions(model: gbe.GeneralizedBeran, cohort: Cohort) -> tuple[Any, ...]:
    """Four profiles, three times, and the true curves there."""
    truth, target = cohort.truth, model.target()
    assert truth is not None
    profiles = truth.profiles.iloc[np.linspace(0, len(truth.profiles) - 1, 4).astype(int)]
    times = np.quantile(cohort.y["time"], [0.35, 0.55, 0.75])
    return profiles, times, target.shown(truth.free_of(target.cause, profiles, times))


def _traced(law: Simulation, cohort: Cohort, seed: int) -> dict[str, Any]:
    model = _fitted(cohort, "learn", seed)
    fitted: Any = model.indicator_
    profiles, times, truth = _questions(model, cohort)
    lower, upper = model.predict_interval(profiles, times)
    return {
        "traced": cohort.y["traced"].sum(),
        "median error": abs(fitted.rho_ - law.rho),
        "bias": fitted.rho_ - law.rho,
        "rho covered": 100 * (fitted.rho_interval_[0] <= law.rho <= fitted.rho_interval_[1]),
        "curves covered": 100 * np.mean((lower <= truth) & (truth <= upper)),
        "gaussian rejected": 100 * (model.check_copula()["p_value"].iloc[0] < 0.05),
    }


def tracing(seed: int, replicates: int = 50) -> pd.DataFrame:
    """a third of about 500 unknown cases traced, with no selection-only covariate, under a Gaussian fit"""
    laws: dict[str, Any] = {
        "weibull": PaperWeibull(n=1140),
        "strong": Strong(n=1500, missing=1 / 3),
        "subgroup": Subgroup(n=1500, missing=1 / 3),
        "registry": Registry(n=3400, causes=2),
    }
    cells = {(name, rho): replace(law, rho=rho) for name, law in laws.items() for rho in (-0.3, 0.6)}
    cells["strong, Clayton", 0.6] = replace(laws["strong"], rho=0.6, copula="clayton")
    cells = {key: replace(law, traced_share=1 / 3) for key, law in cells.items()}
    results = replicate(_traced, cells, range(seed, seed + replicates)).groupby(level=[0, 1], sort=False)
    return results.mean().assign(**{"median error": results["median error"].median()})


def _moved(law: Simulation, cohort: Cohort, seed: int) -> dict[str, Any]:
    model = _fitted(cohort, 0.0, seed)
    profiles, times, truth = _questions(model, cohort)
    table: Any = model.sensitivity(profiles, times, level=0.95).intervals
    rows = table[(table["rho"] == law.rho) & table["statistic"].isin(["survival", "incidence"])]
    lower, upper = rows[["lower", "upper"]].to_numpy().T.reshape(2, *truth.shape)
    exact = model.assuming(law.rho).predict_interval(profiles, times)
    return {
        "covered": 100 * np.mean((lower <= truth) & (truth <= upper)),
        "covered, resampled": 100 * np.mean((exact[0] <= truth) & (truth <= exact[1])),
        "limits' error over width": np.mean(np.abs(np.array([lower, upper]) - exact) / (exact[1] - exact[0])),
    }


def over_rho(seed: int, replicates: int = 30) -> pd.DataFrame:
    """a fit at rho = 0, and its interpolated interval at the true rho of 0.5"""
    cells: dict[Any, Any] = {"strong": Strong(), "subgroup": Subgroup(), "registry": Registry(causes=2)}
    return replicate(_moved, cells, range(seed, seed + replicates)).groupby(level=0, sort=False).mean()
