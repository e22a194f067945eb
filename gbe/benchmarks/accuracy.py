"""Errors against the published ones, and on laws of our own."""

from typing import Any

import numpy as np
import pandas as pd

import gbe
from gbe.benchmarks.common import OWN_LAWS, PAPER_GRID, default_fit, replicate
from gbe.data.cohort import Cohort
from gbe.data.paper_laws import PublishedFrechet, PublishedWeibull
from gbe.data.simulation import Simulation
from gbe.experiment.fitting import mise
from gbe.report import study


def _error(cohort: Cohort, probability: Any, seed: int, **settings: Any) -> Any:
    X, y = cohort.X.drop(columns=list(cohort.selection_only)), gbe.outcome(cohort.y["time"], probability)
    return mise(gbe.GeneralizedBeran(random_state=seed, **settings).fit(X, y), cohort)


def _cells(rhos: list[float]) -> dict[Any, Simulation]:
    kinds = {"published_weibull": PublishedWeibull, "published_frechet": PublishedFrechet}
    return {
        (name, s, rho): kind(scenario=s, rho=rho) for name, kind in kinds.items() for s in range(1, 10) for rho in rhos
    }


def _against_published(errors: pd.DataFrame) -> pd.DataFrame:
    medians = errors.groupby(level=[0, 1, 2]).median().rename_axis(["data", "scenario", "rho"])
    theirs = study.published().pivot(index=["data", "scenario", "rho"], columns="estimator", values="median")
    over_mnar, over_oracle = (medians.div(theirs.loc[medians.index, name], axis=0) for name in ("mnar", "oracle"))
    return pd.DataFrame(
        {
            "over published mnar": over_mnar.agg(study.geometric_mean),
            "worst over published oracle": over_oracle.max(),
            "cells below it": (over_oracle < 1).sum(),
            "cells": len(medians),
        }
    )


def _defaults(law: Simulation, cohort: Cohort, seed: int) -> dict[str, Any]:
    assert cohort.truth is not None
    return {
        "mnar": mise(default_fit(law, cohort, seed), cohort),
        "impute": mise(default_fit(law, cohort, seed, gbe.Impute), cohort),
        "oracle": _error(cohort, cohort.truth.event_probability, seed),
    }


def published(seed: int, replicates: int = 10) -> pd.DataFrame:
    """median MISE of the defaults in the 72 published cells"""
    return _against_published(replicate(_defaults, _cells([0, 0.25, 0.5, 0.75]), range(seed, seed + replicates)))


def _ingredients(law: Simulation, cohort: Cohort, seed: int) -> dict[str, Any]:
    assert cohort.truth is not None
    model = default_fit(law, cohort, seed)
    p = model.event_probability_
    return {
        "compact network, paper's smoothing": _error(cohort, p, seed, bandwidth_grid=PAPER_GRID, product="power"),
        "+ linear product": _error(cohort, p, seed, bandwidth_grid=PAPER_GRID),
        "+ grid up to 1.7": _error(cohort, p, seed, bandwidth_grid=np.geomspace(0.2, 1.7, 7)),
        "+ one bandwidth a covariate, by deviance": _error(cohort, p, seed, guide=False),
        "+ guide (the defaults)": mise(model, cohort),
        "defaults, linear network": mise(default_fit(law, cohort, seed, network="linear"), cohort),
        "defaults, rho taken as 0": mise(default_fit(law, cohort, seed, rho=0.0), cohort),
        "defaults, no status deleted": _error(cohort, cohort.full_status, seed),
        "defaults, true probabilities": _error(cohort, cohort.truth.event_probability, seed),
    }


def ablation(seed: int, replicates: int = 10) -> pd.DataFrame:
    """what each ingredient adds, in the 18 published cells with rho = 0.5"""
    return _against_published(replicate(_ingredients, _cells([0.5]), range(seed, seed + replicates)))


def _on_own_law(law: Simulation, cohort: Cohort, seed: int) -> dict[str, Any]:
    assert cohort.truth is not None
    paper: dict[str, Any] = {"product": "power", "scale": None}
    return _defaults(law, cohort, seed) | {
        # The best bandwidth is picked with the truth in hand, which favours this baseline.
        "best Beran": min(_error(cohort, cohort.full_status, seed, bandwidth=b, **paper) for b in PAPER_GRID),
        "paper's oracle": _error(cohort, cohort.truth.event_probability, seed, bandwidth_grid=PAPER_GRID, **paper),
    }


def laws(seed: int, replicates: int = 12) -> pd.DataFrame:
    """median MISE x 1000 on our own laws, with half the statuses deleted (a quarter of the replicates at n = 20,000)"""
    parts = []
    for n, count in ((200, replicates), (2000, replicates), (20_000, max(1, replicates // 4))):
        parts.append(
            replicate(_on_own_law, {(n, name): kind(n=n) for name, kind in OWN_LAWS.items()}, range(seed, seed + count))
        )
    table = 1000 * pd.concat(parts).groupby(level=[0, 1], sort=False).median()
    return table.assign(**{f"mnar / {name}": table["mnar"] / table[name] for name in ("best Beran", "paper's oracle")})
