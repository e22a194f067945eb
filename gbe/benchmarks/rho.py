"""How well ρ is learned from a selection-only covariate."""

from typing import Any

import numpy as np
import pandas as pd

from gbe.benchmarks.common import default_fit, replicate
from gbe.data.cohort import Cohort
from gbe.data.paper_laws import PublishedWeibull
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
