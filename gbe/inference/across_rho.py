"""What a table over ρ or δ says of a whole range of it, and where a conclusion tips."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from gbe.errors import InputError
from gbe.inference.intervals import NUMBERS, SIGNIFICANCE
from gbe.inference.scales import estimate_column, scales_of
from gbe.inference.wald import JOINT_P_VALUES
from gbe.support import checks
from gbe.support.typing import Array

LIMITS = NUMBERS[1:]
CARRIED = (*JOINT_P_VALUES, "missing_information")  # other columns that a table over ρ keeps
_DETAILS: tuple[str, ...] = (
    "note",
    "changes_with_time",
    "reference",
    "per",
    "n",
    "events",
    "n_reference",
    "events_reference",
)
_DETAILS += ("person_time",)
ALREADY, NEVER = "no clear effect at the assumed rho", "clear at every rho tried"
ALREADY_AFTER_LOSS, NEVER_AFTER_LOSS = "no clear effect at the ratio nearest 1", "clear at every ratio tried"


def across_rho(table: pd.DataFrame, low: float | None = None, high: float | None = None) -> pd.DataFrame:
    """For each quantity of a table over ρ: one interval that holds for a whole range of ρ, and its tipping point.

    Parameters
    ----------
    table
        From any question of ``model.over(rho=…)``, or the ``intervals`` of a sensitivity analysis.
    low, high
        The range of ρ that you find plausible; by default, all of the table's.

    Returns
    -------
    DataFrame
        The table's own columns that name a quantity; ``rho_low`` and ``rho_high``; the ``smallest`` and ``largest``
        estimates in that range; and ``lower`` and ``upper``, which hold every interval in it. For a difference or a
        ratio, ``tipping_rho`` is the nearest ρ to the assumed one, among all of the table's, at which the interval
        includes no effect. ``note`` says if that is the assumed one already, or if there is none. ``std_error`` and
        ``p_value`` are the largest in the range, as are ``p_joint`` and ``p_interaction``. A test, or an interaction
        (``interaction_tipping_rho``), tips where its p-value reaches 0.05; for pairs of groups, that is ``p_adjusted``.

    Examples
    --------
    >>> gbe.across_rho(model.over(rho=[0, 0.25, 0.5]).hazard_ratios())
    """
    if isinstance(table, pd.DataFrame):
        table = without_details(table)
    if isinstance(table, pd.DataFrame) and {"rho", "chi_square", "assumed_rho"} <= set(table):
        return _of_tests(table, low, high)
    if not isinstance(table, pd.DataFrame) or not {"rho", "lower", "upper", "assumed_rho"} <= set(table):
        raise InputError("across_rho needs a table over ρ with its intervals. Ask for one with a level, such as 0.95.")
    not_keys = ("rho", "hazard_ratio", "assumed_rho", *NUMBERS, *CARRIED)
    name, keys = estimate_column(table), [column for column in table if column not in not_keys]
    records, joint = [], [column for column in JOINT_P_VALUES if column in table]
    tips = [column for column in joint if column == "p_interaction"]
    columns = {key: table[key].to_numpy(dtype=float) for key in table.columns.intersection(not_keys)}
    columns["no_effect"], groups = scales_of(table).no_effect, table.groupby(keys, sort=False, dropna=False).ngroup()
    order, names = np.lexsort((columns["rho"], groups)), table[keys].to_numpy(dtype=object)
    for members in np.split(order, np.cumsum(np.bincount(groups))[:-1]) if len(table) else ():
        values, rows = names[members[0]], {key: column[members] for key, column in columns.items()}
        rhos, numbers, none = (
            rows["rho"],
            np.array([rows[name], rows["lower"], rows["upper"]]),
            np.fmax.reduce(rows["no_effect"]),
        )
        ends = _checked_range(rhos, low, high)
        inside = np.r_[ends, rhos[(rhos > ends[0]) & (rhos < ends[1])]]
        estimate, lower, upper = (np.interp(inside, rhos, each) for each in numbers)
        tipping = _tipping(rhos, numbers, rows["assumed_rho"][0], none)
        error, p_value = (np.interp(inside, rhos, rows[key]).max() if key in rows else np.nan for key in LIMITS[2:])
        if estimate.min() <= none <= estimate.max():  # some ρ between those tried gives exactly no effect
            p_value = np.maximum(p_value, 1.0)
        spans = estimate.min(), estimate.max(), lower.min(), upper.max()
        tests = {column: _p_value_across(rows, column, inside) for column in joint}
        others = [*(test[0] for test in tests.values()), *(tests[column][1] for column in tips)]
        records.append((*values, *ends, *spans, *tipping, error, p_value, *others))
    found = ["rho_low", "rho_high", "smallest", "largest", "lower", "upper", "tipping_rho", "note", *LIMITS[2:]]
    return pd.DataFrame(records, columns=[*keys, *found, *joint, *["interaction_tipping_rho"] * len(tips)])


def across_loss(table: pd.DataFrame) -> pd.DataFrame:
    """For each quantity of a table over δ, the hazard ratio after loss: its range, and its tipping point.

    Parameters
    ----------
    table
        From any question of ``model.over(after_loss=…)``.

    Returns
    -------
    DataFrame
        As from :func:`gbe.across_rho`, with ``after_loss_low``, ``after_loss_high`` and ``tipping_after_loss``. That is
        the δ nearest to 1 at which the interval includes no effect, interpolated in log δ.

    Examples
    --------
    >>> gbe.across_loss(model.over(after_loss=[1, 2, 4]).hazard_ratios())
    """
    if not isinstance(table, pd.DataFrame) or not {"after_loss", "lower", "upper"} <= set(table):
        raise InputError("across_loss needs a table with intervals from model.over(after_loss=[...]).")
    found = across_rho(table.assign(rho=np.log(table["after_loss"]), assumed_rho=0.0).drop(columns="after_loss"))
    in_logs = [name for name in ("rho_low", "rho_high", "tipping_rho", "interaction_tipping_rho") if name in found]
    found[in_logs] = np.exp(found[in_logs]).round(9)
    found["note"] = found["note"].replace({ALREADY: ALREADY_AFTER_LOSS, NEVER: NEVER_AFTER_LOSS})
    return found.rename(columns={name: name.replace("rho", "after_loss") for name in in_logs})


def with_assumed(table: pd.DataFrame, rho: float) -> pd.DataFrame:
    table.insert(table.columns.get_loc("std_error") if "std_error" in table else table.shape[1], "assumed_rho", rho)
    return table


def without_details(table: pd.DataFrame) -> pd.DataFrame:
    """A table over ρ as files have it: with the column ``assumed_rho``, and no notes or counts."""
    naming = ["reference"] * ("p_adjusted" in table)  # it tells one pair from another
    plain = table.drop(columns=[name for name in _DETAILS if name not in naming], errors="ignore")
    return with_assumed(plain, plain.attrs.pop("assumed_rho")) if "assumed_rho" in plain.attrs else plain


def _of_tests(table: pd.DataFrame, low: float | None, high: float | None) -> pd.DataFrame:
    keys, records = list(table.columns[: table.columns.get_loc("rho")]), []
    p_values = [name for name in ("p_value", "p_adjusted") if name in table]
    for values, rows in table.sort_values("rho", kind="stable").groupby(keys, sort=False):
        rhos = rows["rho"].to_numpy()
        ends = _checked_range(rhos, low, high)
        inside = np.r_[ends, rhos[(rhos > ends[0]) & (rhos < ends[1])]]
        tests = [_p_value_across(rows, name, inside) for name in p_values]
        records.append((*values, *ends, *(test[0] for test in tests), *tests[-1][1:]))
    return pd.DataFrame(records, columns=[*keys, "rho_low", "rho_high", *p_values, "tipping_rho", "note"])


def _p_value_across(rows: Any, column: str, inside: Array) -> tuple[float, float, str]:
    """The largest p-value in the range, and where it tips. It is interpolated as a normal deviate."""
    rhos, deviates = np.asarray(rows["rho"]), -ndtri(np.asarray(rows[column], dtype=float).clip(min=1e-300) / 2)
    limits = np.array([deviates, deviates + ndtri(SIGNIFICANCE / 2), np.full(len(rhos), np.inf)]) + 0 * deviates
    largest = float(2 * ndtr(-np.interp(inside, rhos, deviates).min()))
    return largest, *_tipping(rhos, limits, np.asarray(rows["assumed_rho"])[0], 0.0)


def excludes_no_effect(table: pd.DataFrame) -> Array:
    none = scales_of(table).no_effect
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


def _tipping(rhos: Array, numbers: Array, assumed: float, no_effect: float) -> tuple[float, str]:
    if np.isnan(no_effect) or np.isnan(numbers[1:]).all():
        return np.nan, ""
    start = float(np.clip(assumed, rhos[0], rhos[-1]))
    # How far each limit is on its own side of no effect. One that is not known excludes nothing.
    above, below = np.nan_to_num((numbers[1:] - no_effect) * [[1], [-1]], nan=0.0, neginf=-1e300)
    margin = max(above, below, key=lambda each: float(np.interp(start, rhos, each)))
    if np.interp(start, rhos, margin) <= 0:
        return start, ALREADY
    k = np.flatnonzero((margin[:-1] > 0) != (margin[1:] > 0))
    roots = rhos[k] + (rhos[k + 1] - rhos[k]) * margin[k] / (margin[k] - margin[k + 1])
    return (float(roots[np.abs(roots - start).argmin()]), "") if len(roots) else (np.nan, NEVER)
