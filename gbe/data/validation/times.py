"""Follow-up times: given as numbers, or as durations."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from gbe.data.validation import cells
from gbe.data.validation.gaps import missing
from gbe.errors import InputError
from gbe.support.typing import Array

ROUND_OFF = 1e-10  # times closer than this, relatively, are one time
_REMEDIES = {
    "missing": "For survivors, fill in the last contact (data.last_contact). Rows that truly have no time can be "
    "dropped with drop_missing, which is sound only if the gap says nothing of the outcome.",
    "infinite": "For survivors, put the time of last contact.",
    "negative": "Correct those rows. If it is a code for missing, list it in missing_values.",
}
_DAYS = {
    "seconds": 1 / 86400,
    "minutes": 1 / 1440,
    "hours": 1 / 24,
    "days": 1.0,
    "weeks": 7.0,
    "months": 365.25 / 12,
    "years": 365.25,
}


def has_unit(time: Any) -> bool:
    """As "5 years" has."""
    number, _, unit = str(time).partition(" ")
    return is_unit(unit) and cells.as_number(number) is not None


def in_unit(time: Any, unit: str | None) -> Any:
    """A time that has a unit of its own, in the data's. Any other is left as it is."""
    if not has_unit(time):
        return time
    number, _, own = time.partition(" ")
    return float(number) * days_in(own, "") / days_in(unit if is_unit(unit) else None, f"The time {time!r}")


def is_unit(name: object) -> bool:
    return str(name).lower().removesuffix("s") + "s" in _DAYS


def days_in(unit: str | None, what: str) -> float:
    name = str(unit).lower().removesuffix("s") + "s"
    if name not in _DAYS:
        problem = f"{what} needs a unit" if unit is None else f"{unit!r} is not a unit of time"
        raise InputError(f"{problem}. Set unit (data.unit) to one of: {', '.join(_DAYS)}.")
    return _DAYS[name]


def check_times(values: pd.Series, unit: str | None = None) -> Array:
    """Finite, non-negative float64 times, or a refusal that gives the rows."""
    name, kind = cells.title(values), pd.api.types.infer_dtype(values)
    if kind in ("datetime64", "datetime", "date"):
        raise InputError(
            f"{name} holds dates, not follow-up times. Give entry and exit dates with a unit: "
            "gbe.follow_up(entry, exit, unit), or data.entry, data.exit and data.unit."
        )
    if kind in ("boolean", "complex"):
        raise InputError(f"{name} holds {kind} values, not times. Were time and status swapped?")
    if kind in ("timedelta64", "timedelta"):
        days = days_in(unit, f"{name} holds durations, and")
        values = pd.to_timedelta(values) / pd.Timedelta(days=1) / days
    time, text = cells.numbers(values)
    if text.any():
        raise InputError(
            f"{name} has text where a time should be, in {cells.rows_of(values, text)}. Write times as "
            "plain numbers; for dates, use data.entry and data.exit, or gbe.follow_up. If the time is not known, "
            "drop_missing drops and counts those rows."
        )
    if len(time) and not (time.min() >= 0 and time.max() < np.inf):
        largest = np.max(time, where=np.isfinite(time), initial=0)
        time = np.where((time < 0) & (time > -1e-15 * largest), 0.0, time)  # as in 0.3 − 0.1 − 0.2
        for fault, where in (
            ("missing", np.isnan(time)),
            ("infinite", np.isinf(time)),
            ("negative", time < 0),
        ):
            if where.any():
                rows = cells.rows_of(values, where, show=fault != "missing")
                raise InputError(f"{name} has a {fault} time in {rows}. {_REMEDIES[fault]}")
    return time


def never_at_risk(values: pd.Series, time: Array, unit: str | None = None) -> Array:
    """The rows whose delayed entry is blank, or not before their exit."""
    rows = missing(values).copy()
    rows[~rows] = check_times(values[~rows], unit) >= time[~rows] * (1 - ROUND_OFF)
    return rows


def check_starts(values: pd.Series, time: Array, unit: str | None = None) -> Array:
    """Times of delayed entry, each before its exit."""
    if (late := never_at_risk(values, time, unit)).any():
        raise InputError(
            f"{cells.title(values)} is blank or not before the time of exit in {cells.rows_of(values, late)}, so "
            "those subjects are never at risk. Both must count from one origin. Correct those rows, or drop and count "
            "them with drop_missing (data.drop_missing)."
        )
    return check_times(values, unit)


def tie_round_off(ordered: Array) -> Array:
    """Sorted times, with each run that differs only by round-off set to its first value."""
    gap = np.diff(ordered, prepend=-np.inf)
    apart = gap > ROUND_OFF * ordered + 1e-16 * ordered[len(ordered) // 2]
    return ordered if apart.all() else ordered[apart][apart.cumsum() - 1]
