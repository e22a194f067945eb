"""How far the pooled draws of a large cohort are from the draws that they stand for."""

import warnings
from collections.abc import Iterator
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import gbe
from gbe.benchmarks.common import CLINICAL_LAWS, OWN_LAWS
from gbe.benchmarks.registries import covariates_of, two_causes, wide_registry
from gbe.data.registry import Registry
from gbe.errors import GBEWarning
from gbe.inference import bootstrap

_DRAWS = 1000  # of each kind, so that a ratio of widths is off by about 4%
_ROWS = bootstrap.POOLED_ROWS + 1000  # where they differ most


def _models(seed: int) -> Iterator[tuple[str, Any, pd.DataFrame, Any, str | None]]:
    """Each with profiles, times, and a covariate to compare."""
    for name in ("cured", "interaction", "subgroup", "rare"):
        cohort = (OWN_LAWS | CLINICAL_LAWS)[name](n=_ROWS).load(seed)
        assert cohort.truth is not None
        model = gbe.GeneralizedBeran(gbe.Impute(0.5), random_state=seed).fit(cohort.X, cohort.y)
        yield name, model, cohort.truth.profiles[:9], cohort.truth.times[[3, 30, 60, -1]], cohort.treatment
    cohort = Registry(n=_ROWS, delayed_entry=True).load(seed)
    assert cohort.truth is not None
    model = gbe.CompetingRisks(gbe.MNAR(0.5), random_state=seed).fit(cohort.X, cohort.y)
    yield "registry, late entry, MNAR", model, cohort.truth.profiles[:9], [1, 3, 5], cohort.treatment
    table = wide_registry(_ROWS, 21, 40, seed)
    X, model = covariates_of(table), gbe.CompetingRisks(gbe.Impute(0.5), random_state=seed)
    yield "21 covariates, 40 clusters", model.fit(X, two_causes(table), cluster=X["site"]), X[:9], [30, 900, 3500], "x2"


def _limits(model: Any, profiles: pd.DataFrame, times: Any, compared: str | None, pooled: bool) -> dict[str, Any]:
    with patch.multiple(bootstrap, DRAWS=_DRAWS, POOLED_ROWS=0 if pooled else np.inf):
        tables = {"curves": model.summarize(profiles, times), "hazard ratios": model.hazard_ratios()}
        if compared is not None:
            tables["adjusted"] = model.standardize(compared, times)
    return {name: table[["lower", "upper"]].to_numpy() for name, table in tables.items()}


def pooling(seed: int) -> pd.DataFrame:
    """widths from pooled draws over those from plain ones, and the median shift of an interval, in widths"""
    rows = {}
    with warnings.catch_warnings(), np.errstate(invalid="ignore"):  # a limit may be missing or infinite
        warnings.simplefilter("ignore", GBEWarning)
        for name, model, profiles, times, compared in _models(seed):
            plain, pooled = (_limits(model, profiles, times, compared, pooled) for pooled in (False, True))
            for kind, limits in plain.items():
                width = np.diff(limits)[:, 0]
                ratio, shift = np.diff(pooled[kind])[:, 0] / width, np.abs((pooled[kind] - limits).mean(axis=1)) / width
                rows[name, kind] = (*np.nanquantile(ratio, [0.5, 0, 1]), np.nanmedian(shift), np.nanmax(shift))
    columns = ["median", "least", "most", "shift", "most shift"]
    return pd.DataFrame(rows.values(), index=pd.MultiIndex.from_tuples(rows), columns=columns)
