"""How estimates fared over the replicates of a simulation. docs/sweeps.md gives each formula.

The input has a row for each replicate and estimand. Each measure comes with its Monte Carlo standard error.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

ESTIMAND = ["kind", "estimand"]
WANTED_PRECISION = 0.01
_WITHOUT_POWER = ("risk", "curves", "time_lost", "quantile", "band")  # these compare nothing
TERMS = {
    "Estimand": "One number that is estimated, such as a risk at one time. Ratios are scored as logarithms.",
    "Bias, RMSE": "The mean of the estimate minus the truth, and the root of the mean of its square.",
    "Empirical and model SE": "The spread of the estimates, and the root mean square of their reported errors.",
    "Coverage": "The share of the intervals that hold the truth. A method with no intervals has none.",
    "Power": "The share of the intervals that exclude no effect, or of the tests that reject.",
    "Monte Carlo error": "In brackets: the standard error of a measure, due to the finite number of cohorts.",
}


def with_outcomes(estimates: pd.DataFrame) -> pd.DataFrame:
    """Adds each replicate's ``error``, ``width``, and whether it ``covered`` and ``rejected``; NaN where it cannot."""
    truth, lower, upper = (estimates[name] for name in ("truth", "lower", "upper"))
    error = (estimates["estimate"] - truth).where(np.isfinite(estimates["estimate"]))
    has_limits = lower.notna() & upper.notna() & error.notna()
    is_test, compares = estimates["kind"] == "tests", ~estimates["kind"].isin(_WITHOUT_POWER)
    excludes_zero = ((lower > 0) | (upper < 0)).astype(float).where(has_limits & compares)
    significant = (estimates["p_value"] < 1 - estimates["level"]).astype(float).where(estimates["p_value"].notna())
    return estimates.assign(
        error=error,
        width=(upper - lower).replace(np.inf, np.nan).where(np.isfinite(estimates["estimate"])),
        covered=((lower <= truth) & (truth <= upper)).astype(float).where(has_limits),
        rejected=excludes_zero.mask(is_test, significant),
        failed=error.isna().mask(is_test, significant.isna()).astype(bool),
    )


def _mean(name: str, values: pd.Series) -> dict[str, float]:
    return {name: values.mean(), f"{name}_mcse": values.sem()}


def _root_mean(name: str, squares: pd.Series) -> dict[str, float]:
    """By the delta method."""
    root = np.sqrt(squares.mean())
    return {name: root, f"{name}_mcse": squares.sem() / (2 * root) if root > 0 else np.nan}


def _share(name: str, hits: pd.Series) -> dict[str, float]:
    share = hits.mean()
    return {name: share, f"{name}_mcse": np.sqrt(share * (1 - share) / max(hits.count(), 1))}


def _measures(rows: pd.DataFrame, precision: float) -> dict[str, Any]:
    error, usable = rows["error"], ~rows["failed"]
    spread, count = error.std(), error.count()
    return {
        "truth": rows["truth"].iloc[0],
        "replicates": int(usable.sum()),
        "failed": int(rows["failed"].sum()),
        **_mean("bias", error),
        "empirical_se": spread,
        "empirical_se_mcse": spread / np.sqrt(2 * (count - 1)) if count > 1 else np.nan,
        **_root_mean("model_se", rows["std_error"][usable].replace(np.inf, np.nan) ** 2),
        **_root_mean("rmse", error**2),
        **_share("coverage", rows["covered"]),
        **_share("power", rows["rejected"]),
        **_mean("width", rows["width"]),
        "replicates_for_bias": np.ceil((spread / precision) ** 2),
        "replicates_for_coverage": replicates_for_share(rows["covered"].mean(), rows["level"].iloc[0], precision),
    }


def replicates_for_share(found: float, level: float, precision: float) -> float:
    """p(1 − p)/precision². A coverage above the nominal one is taken as nominal, as 100% would ask for none."""
    share = np.minimum(found, level)
    return float(np.ceil(round(max(share * (1 - share), level * (1 - level)) / precision**2, 6)))


def performance(estimates: pd.DataFrame, by: Sequence[str] = (), precision: float = WANTED_PRECISION) -> pd.DataFrame:
    """A row for each estimand, within the groups of ``by``. ``precision`` is the Monte Carlo error that is wanted."""
    keys = [*by, *ESTIMAND]
    groups = with_outcomes(estimates).groupby(keys, dropna=False, sort=False)
    return pd.DataFrame([dict(zip(keys, key, strict=True)) | _measures(rows, precision) for key, rows in groups])


def paired_performance(estimates: pd.DataFrame, cell: Sequence[str]) -> pd.DataFrame:
    """One method minus another, on the cohorts where both gave an estimate."""
    keys, records = [*cell, *ESTIMAND], []
    table = with_outcomes(estimates).assign(squared=lambda rows: rows["error"] ** 2)
    compared = {"bias": "error", "mse": "squared", "coverage": "covered", "power": "rejected", "width": "width"}
    for key, rows in table[~table["failed"]].groupby(keys, dropna=False, sort=False):
        methods = {name: own.set_index("seed")[list(compared.values())] for name, own in rows.groupby("method")}
        for first, second in itertools.combinations(methods, 2):
            if len(both := methods[first].index.intersection(methods[second].index)):
                change = methods[first].loc[both] - methods[second].loc[both]
                record = dict(zip(keys, key, strict=True)) | {"method": first, "versus": second, "pairs": len(both)}
                for name, column in compared.items():
                    record |= _mean(f"{name}_difference", change[column])
                records.append(record)
    return pd.DataFrame(records) if records else pd.DataFrame(columns=[*keys, "method", "versus", "pairs"])


def by_kind(table: pd.DataFrame, by: Sequence[str] = ()) -> pd.DataFrame:
    """Of a table of performance: the mean over each kind's estimands, and the worst of them."""
    table = table.assign(absolute=table["bias"].abs())
    found = table.groupby([*by, "kind"], dropna=False, sort=False).agg(
        estimands=("estimand", "size"),
        replicates=("replicates", "min"),
        failed=("failed", "max"),
        bias=("bias", "mean"),
        largest_bias=("absolute", "max"),
        coverage=("coverage", "mean"),
        least_coverage=("coverage", "min"),
        power=("power", "mean"),
        width=("width", "mean"),
        rmse=("rmse", "mean"),
    )
    return found.reset_index()
