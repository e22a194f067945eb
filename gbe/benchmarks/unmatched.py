"""How often unknown cases are said to have no comparable recorded ones."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gbe.benchmarks.common import CLINICAL_LAWS, OWN_LAWS
from gbe.data import covariates, paper_laws
from gbe.data.outcome import plain_outcome
from gbe.data.registry import Registry
from gbe.inference.unmatched import find_unmatched
from gbe.models.inputs import Subjects

_PAPER = (paper_laws.PaperWeibull, paper_laws.PaperFrechet, paper_laws.PublishedWeibull, paper_laws.PublishedFrechet)


def lost_alive(n: int, seed: int, deleted: float = 0.0) -> pd.DataFrame:
    """30% are lost alive before anyone is recorded as censored. A further share of statuses may be ``deleted``."""
    rng = np.random.default_rng(seed)
    death, end, leaving = rng.exponential(30, n), rng.uniform(18, 25, n), rng.uniform(12, 17, n)
    lost = (rng.random(n) < 0.3) & (leaving < death)
    time = np.where(lost, leaving, np.minimum(death, end))
    return plain_outcome(time, np.where(lost | (rng.random(n) < deleted), np.nan, death < end))


def _found(X: Any, y: pd.DataFrame, selection_only: tuple[str, ...] = ()) -> bool:
    subjects = Subjects.checked(X, y, None)
    described = covariates.describe(subjects.table, selection_only, True)
    return bool(find_unmatched(subjects.rows(described, True), described))


def unmatched(seed: int, replicates: int = 20) -> pd.DataFrame:
    """percent of cohorts with the warning: it is due in the first two rows, and in no other"""
    laws: dict[str, Any] = {**OWN_LAWS, **CLINICAL_LAWS, "registry": Registry}
    laws |= {f"{kind.__name__} {s}": partial(kind, scenario=s, rho=0.75) for kind in _PAPER for s in (1, 5, 7, 9)}
    columns, seeds = {}, range(seed, seed + replicates)
    for n in (200, 2000, 20_000):
        found = {
            f"lost alive, {share:.0%} deleted": [_found(None, lost_alive(n, s, share)) for s in seeds]
            for share in (0, 0.2)
        }
        for name, law in laws.items():
            cohorts = map(law(n=n).load, seeds[: max(1, replicates // 5) if n > 2000 else None])
            found[name] = [_found(each.X, each.y, each.selection_only) for each in cohorts]
        columns[n] = {name: 100 * np.mean(each) for name, each in found.items()}
    return pd.DataFrame(columns)
