"""Follow-up times: given as numbers, as durations, or as two dates."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbe.data import cells
from gbe.data.accepted import Column
from gbe.data.dates import parse_dates
from gbe.errors import InputError
from gbe.support.typing import Array

ROUND_OFF = 1e-10  # times closer than this, relatively, are one time
_REMEDIES = {
    "missing": "For survivors, fill in the last contact (data.last_contact). Rows that truly have no time can be "
    "dropped with drop_missing, which is sound only if the gap says nothing of the outcome.",
    "infinite": "For survivors, put the time of last contact.",
    "negative": "Correct those rows. If it is a code for missing, list it in missing_values.",
}
_BLANK_EXIT = (
    "If those subjects are alive, keep them: give the column of their last contact as last_contact "
    "(data.last_contact), or the date up to which all were followed as study_end (data.study_end)."
)
_DAYS = {
    "seconds": 1 / 86400,
    "minutes": 1 / 1440,
    "hours": 1 / 24,
    "days": 1.0,
    "weeks": 7.0,
    "months": 365.25 / 12,
    "years": 365.25,
}


def _days_in(unit: str | None, what: str) -> float:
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
        days = _days_in(unit, f"{name} holds durations, and")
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


def check_starts(values: pd.Series, time: Array, unit: str | None = None) -> Array:
    """Times of delayed entry, each before its exit."""
    start = check_times(values, unit)
    if (late := start >= time * (1 - ROUND_OFF)).any():
        raise InputError(
            f"{cells.title(values)} is not before the time of exit in {cells.rows_of(values, late)}, so those subjects "
            "are never at risk. Both must count from one origin. Correct those rows; if one entered and left on the "
            "same day, put the entry a little earlier or the exit a little later."
        )
    return start


def tie_round_off(ordered: Array) -> Array:
    """Sorted times, with each run that differs only by round-off set to its first value."""
    gap = np.diff(ordered, prepend=-np.inf)
    apart = gap > ROUND_OFF * ordered + 1e-16 * ordered[len(ordered) // 2]
    return ordered if apart.all() else ordered[apart][apart.cumsum() - 1]


def follow_up(
    entry: Column,
    exit: Column,
    unit: str | None = None,
    date_format: str | None = None,
    *,
    last_contact: Column | None = None,
    study_end: str | datetime.date | None = None,
    date_origin: str | datetime.date | None = None,
) -> pd.Series | Array:
    """The time from one date to another.

    Parameters
    ----------
    entry, exit
        Columns of dates.
    unit
        days, weeks, months (365.25/12 days), years, ….
    date_format
        Such as ``"%d/%m/%Y"``, for text that could be read in two ways.
    last_contact
        A column that stands in where ``exit`` is blank, as a survivor's date of death is.
    study_end
        One date that stands in after that.
    date_origin
        Of dates that are numbers of days: ``"sas"``, ``"stata"``, ``"r"``, ``"excel"`` or a date.

    Returns
    -------
    Series or ndarray
        A Series if any column is one.

    Examples
    --------
    >>> gbe.follow_up(["2015-03-01", "2016-07-01"], ["2018-03-01", None], "years", study_end="2020-12-31")
    """
    index = cells.shared_index(entry=entry, exit=exit, last_contact=last_contact)
    exits = [cells.as_series(exit, "exit")]
    exits += [] if last_contact is None else [cells.as_series(last_contact, "last_contact")]
    calendar = Calendar(unit, date_format, date_origin, study_end)
    (time,) = calendar.times_since(cells.as_series(entry, "entry"), exits, [])
    return time if index is None else pd.Series(time, index=index, name=unit)


@dataclass(frozen=True)
class Calendar:
    unit: str | None
    date_format: str | None = None
    date_origin: Any = None
    study_end: Any = None

    def times_since(self, origin: pd.Series, exits: list[pd.Series], others: list[pd.Series]) -> list[Array]:
        """From ``origin`` to the first of ``exits`` that a row has, and to each of ``others``."""
        days = _days_in(self.unit, "Follow-up from dates")
        end = [] if self.study_end is None else [pd.Series([self.study_end], name="study_end", dtype=object)]
        first, last, *rest = parse_dates([origin, *exits, *others, *end], self.date_format, self.date_origin)
        for dates in rest[: len(exits) - 1]:
            last = np.where(np.isnat(last), dates, last)
        if end:
            if (late := last >= rest[-1] + np.timedelta64(1, "D")).any():
                raise InputError(
                    f"study_end is before the exit in {cells.rows_of(exits[0], late, False)}. Give the date up to "
                    "which every death is known. If later ones are partly known, blank them: those were alive then."
                )
            last = np.where(np.isnat(last), rest[-1], last)
        found = [first, last, *rest[len(exits) - 1 :][: len(others)]]
        for column, dates in zip([origin, exits[0], *others], found, strict=True):
            if (gaps := np.isnat(dates)).any():
                remedy = _BLANK_EXIT if column is exits[0] else "Fill it in."
                raise InputError(f"{cells.title(column)} has no date in {cells.rows_of(column, gaps, False)}. {remedy}")
            if (early := dates < first).any():
                raise InputError(
                    f"{cells.title(column)} is before {origin.name!r} in {cells.rows_of(column, early)}, "
                    "which gives a negative time. Correct those rows."
                )
        return [(dates - first) / np.timedelta64(1, "D") / days for dates in found[1:]]
