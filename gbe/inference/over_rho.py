"""Intervals at each ρ, one interval for a range of ρ, and where a conclusion tips.

A table over ρ has the same rows at each ``rho``, with an estimate, ``lower``, ``upper`` and ``assumed_rho``.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import LinearNDInterpolator

from gbe.errors import InputError
from gbe.support import checks, progress
from gbe.support.sharing import sharing
from gbe.support.typing import Array

# Estimates are cheap, and intervals are not. With more values than this, only the ends and the assumed one are
# resampled, and the limits' distance from the estimate is interpolated (benchmark `over_rho`).
_ALL_RESAMPLED = 5
_SPANS = {"survival": (0, 1), "incidence": (0, 1), "risk": (0, 1), "difference": (-1, 1), "time_lost": (0, np.inf)}
_NOT_KEYS = ("rho", "estimate", "hazard_ratio", "lower", "upper", "assumed_rho")
ALREADY, NEVER = "no clear effect at the assumed rho", "clear at every rho tried"


def anchors_of(rhos: Array, assumed: float) -> Array:
    """The values that are resampled."""
    if len(rhos) <= _ALL_RESAMPLED:
        return rhos
    return np.array([rhos[0], middle_anchor(rhos, assumed), rhos[-1]])


def middle_anchor(rhos: Array, assumed: float) -> float:
    return assumed if rhos[0] < assumed < rhos[-1] else rhos[len(rhos) // 2]


def with_intervals(
    tables: Sequence[pd.DataFrame], points: Array, anchors: Array, resampled: Callable[[Any], pd.DataFrame]
) -> list[pd.DataFrame]:
    """``tables`` has the estimates at each of ``points``, which are values of ρ or pairs of them."""
    name, kinds = _estimate_column(tables[0]), _statistics(tables[0])
    is_ratio, each = np.char.endswith(kinds, "ratio"), np.eye(len(anchors))
    if points.ndim == 1:
        shares = np.array([np.interp(points, anchors, one) for one in each]).T
    else:
        shares = LinearNDInterpolator(anchors, each)(points)
    reaches = []
    with np.errstate(divide="ignore", invalid="ignore"), sharing():
        for anchor in progress.track(list(anchors), "Intervals over ρ"):
            found = resampled(anchor)[[name, "lower", "upper"]].to_numpy(dtype=float).T
            found = np.where(is_ratio, np.log(found), found)
            reaches.append(found[1:] - found[0])
    floor, ceiling = np.reshape([_SPANS.get(kind, (-np.inf, np.inf)) for kind in kinds], (-1, 2)).T
    joined = []
    for table, own in zip(tables, shares, strict=True):
        reach = sum(share * one for share, one in zip(own, reaches, strict=True) if share > 1e-9)
        estimate = table[name].to_numpy(dtype=float)
        with np.errstate(over="ignore", invalid="ignore"):
            lower, upper = np.where(is_ratio, estimate * np.exp(reach), estimate + reach).clip(floor, ceiling)
        joined.append(table.assign(lower=lower, upper=upper))
    return joined


def over_rho(
    tables: Sequence[pd.DataFrame], rhos: Array, assumed: float, resampled: Callable[[float], pd.DataFrame] | None
) -> pd.DataFrame:
    """One table from those at each ρ, with intervals unless there is nothing ``resampled``."""
    name = _estimate_column(tables[0])
    keys = [column for column in tables[0] if column != name]
    if resampled is not None:
        tables = with_intervals(tables, rhos, anchors_of(rhos, assumed), resampled)
    table = pd.concat([each.assign(rho=rho) for each, rho in zip(tables, rhos, strict=True)], ignore_index=True)
    limits = ["lower", "upper"] * (resampled is not None)
    return table[[*keys, "rho", name, *limits]].assign(assumed_rho=assumed)


def across_rho(table: pd.DataFrame, low: float | None = None, high: float | None = None) -> pd.DataFrame:
    """For each quantity of a table over ρ: one interval that holds for a whole range of ρ, and its tipping point.

    Parameters
    ----------
    table
        From ``standardize_over_rho``, ``hazard_ratios_over_rho``, or the ``intervals`` of a sensitivity analysis.
    low, high
        The range of ρ that you find plausible; by default, all of the table's.

    Returns
    -------
    DataFrame
        The table's own columns that name a quantity; ``rho_low`` and ``rho_high``; the ``smallest`` and ``largest``
        estimates in that range; and ``lower`` and ``upper``, which hold every interval in it. For a difference or a
        ratio, ``tipping_rho`` is the nearest ρ to the assumed one, among all of the table's, at which the interval
        includes no effect. ``note`` says if that is the assumed one already, or if there is none.

    Examples
    --------
    >>> gbe.across_rho(model.hazard_ratios_over_rho(), 0, 0.5)
    """
    if not isinstance(table, pd.DataFrame) or not {"rho", "lower", "upper", "assumed_rho"} <= set(table):
        raise InputError("across_rho needs a table over ρ with its intervals. Ask for one with a level, such as 0.95.")
    name, keys = _estimate_column(table), [column for column in table if column not in _NOT_KEYS]
    records = []
    for values, rows in table.groupby(keys, sort=False, dropna=False):
        rows = rows.sort_values("rho")
        rhos, numbers = rows["rho"].to_numpy(), rows[[name, "lower", "upper"]].to_numpy(dtype=float).T
        ends = _checked_range(rhos, low, high)
        inside = np.r_[ends, rhos[(rhos > ends[0]) & (rhos < ends[1])]]
        estimate, lower, upper = (np.interp(inside, rhos, each) for each in numbers)
        tipping = _tipping(rhos, numbers, rows["assumed_rho"].iloc[0], _statistics(rows[:1])[0])
        records.append((*values, *ends, estimate.min(), estimate.max(), lower.min(), upper.max(), *tipping))
    columns = ["rho_low", "rho_high", "smallest", "largest", "lower", "upper", "tipping_rho", "note"]
    return pd.DataFrame(records, columns=[*keys, *columns])


def excludes_no_effect(table: pd.DataFrame) -> Array:
    none = np.char.endswith(_statistics(table), "ratio").astype(float)
    return (table["lower"].to_numpy() > none) | (table["upper"].to_numpy() < none)


def _checked_range(rhos: Array, low: float | None, high: float | None) -> tuple[float, float]:
    low = rhos[0] if low is None else checks.between(low, "The low end of ρ's range", -1, 1)
    high = rhos[-1] if high is None else checks.between(high, "The high end of ρ's range", -1, 1)
    if not rhos[0] <= low <= high <= rhos[-1]:
        raise InputError(
            f"The range of ρ, {low:g} to {high:g}, must run upwards within the values tried, {rhos[0]:g} to "
            f"{rhos[-1]:g}. Add its ends to rhos."
        )
    return low, high


def _tipping(rhos: Array, numbers: Array, assumed: float, statistic: str) -> tuple[float, str]:
    if not statistic.endswith(("difference", "ratio")) or np.isnan(numbers).all():
        return np.nan, ""
    start = float(np.clip(assumed, rhos[0], rhos[-1]))
    # How far each limit is on its own side of no effect. One that is not known excludes nothing.
    above, below = np.nan_to_num((numbers[1:] - statistic.endswith("ratio")) * [[1], [-1]], nan=0.0, neginf=-1e300)
    margin = max(above, below, key=lambda each: float(np.interp(start, rhos, each)))
    if np.interp(start, rhos, margin) <= 0:
        return start, ALREADY
    k = np.flatnonzero((margin[:-1] > 0) != (margin[1:] > 0))
    roots = rhos[k] + (rhos[k + 1] - rhos[k]) * margin[k] / (margin[k] - margin[k + 1])
    return (float(roots[np.abs(roots - start).argmin()]), "") if len(roots) else (np.nan, NEVER)


def _estimate_column(table: pd.DataFrame) -> str:
    return "estimate" if "estimate" in table else "hazard_ratio"


def _statistics(table: pd.DataFrame) -> Array:
    if "statistic" not in table:
        return np.full(len(table), "ratio")
    return table["statistic"].str.removeprefix("unadjusted_").to_numpy(dtype=str)
