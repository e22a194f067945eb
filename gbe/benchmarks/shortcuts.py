"""How far each approximation that is kept for speed moves a result, in its standard errors."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd

import gbe
from gbe.data.registry import Registry
from gbe.errors import GBEWarning
from gbe.inference import averaging, curve_errors, over_rho
from gbe.inference.tables import curve_table, interval

_LIMITS = ["estimate", "lower", "upper"]


def moved_by(found: pd.DataFrame, exact: pd.DataFrame) -> float:
    """The largest change of an estimate or a limit. Ratios count on the log scale, as their errors do."""
    exact, found = (table.rename(columns={"hazard_ratio": "estimate"}) for table in (exact, found))
    is_ratio = exact.get("statistic", pd.Series("ratio", exact.index)).str.endswith("ratio").to_numpy()
    values = np.array([found[_LIMITS], exact[_LIMITS]], dtype=float)
    values[:, is_ratio] = np.log(values[:, is_ratio])
    return float(np.nanmax(np.abs(values[0] - values[1]) / exact[["std_error"]].to_numpy()))


def against_exact(ask: Callable[[], pd.DataFrame], *patches: Any) -> float:
    found = ask()
    for each in patches:
        each.start()
    try:
        return moved_by(found, ask())
    finally:
        patch.stopall()


def of_stretches(model: Any, profiles: pd.DataFrame, times: list[float], knots: int = 3000) -> float:
    def ask() -> pd.DataFrame:
        tables = [model.summarize(profiles, times, (), times[-1]), model.standardize("arm", times)]
        return pd.concat(tables, ignore_index=True)

    return against_exact(ask, patch.object(averaging, "_KNOTS", knots), patch.object(curve_errors, "KNOTS", knots))


def of_drawn_curves(model: Any, profiles: pd.DataFrame, times: list[float]) -> float:
    curves, fine = model.curves_at(profiles), np.linspace(times[0] / 10, times[-1], 150)
    drawn, exact = curve_table(curves, fine, 0.95), interval(curves, fine, 0.95)
    gaps = [drawn["lower"] - exact.lower.ravel(), drawn["upper"] - exact.upper.ravel()]
    return float(np.max(np.abs(gaps) / exact.std_error.ravel()))


def of_nodes(ask: Callable[[], pd.DataFrame]) -> float:
    return against_exact(ask, patch.object(over_rho, "_NODES", 99))


def of_cells(model: Any, times: list[float]) -> float:
    finest = patch.multiple(averaging, _CELL_WIDTHS=[1e-9], _MOST_CELLS=np.inf, _MOST_DERIVED_CELLS=np.inf)
    return against_exact(lambda: model.standardize("arm", times), finest)


def _measured(n: int, seed: int) -> Iterator[tuple[str, float]]:
    cohort, times = Registry(n=n, causes=2, missing=0.5).load(seed), [2.0, 5.0, 8.0]
    assert cohort.truth is not None
    model = gbe.CompetingRisks(gbe.Impute(0.5), random_state=seed).fit(cohort.X, cohort.y)
    profiles = cohort.truth.profiles[:4]
    yield "stretches of time", of_stretches(model, profiles, times, 1000)
    yield "drawn curves, between knots", of_drawn_curves(model, profiles, times)
    yield "curves over rho", of_nodes(lambda: model.sensitivity(profiles, times, level=0.95).intervals)
    yield "adjusted risks over rho", of_nodes(lambda: model.standardize_over_rho("arm", times))
    yield "hazard ratios over rho", of_nodes(model.hazard_ratios_over_rho)
    yield "the tipping map", of_nodes(lambda: model.tipping_map("arm", times))
    for bandwidth in (0.3, 1.0) if n <= 2000 else ():  # the exact answer takes a pass for each subject
        plain = gbe.CompetingRisks(gbe.CompleteCase(), bandwidth).fit(cohort.X[["age", "marker", "arm"]], cohort.y)
        yield f"cells of a kernel, bandwidth {bandwidth}", of_cells(plain, times)


def shortcuts(seed: int) -> pd.DataFrame:
    """the largest move of an estimate or a limit on data=registry, in standard errors (target: 0.1)"""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GBEWarning)
        return pd.DataFrame({n: dict(_measured(n, seed)) for n in (1000, 50_000)})


pooling = shortcuts  # its released name
