"""Follow-up times: given as numbers, as durations, or as two dates."""

import re
from typing import Any

import numpy as np
import pandas as pd

from gbe.data import cells
from gbe.errors import InputError
from gbe.support.typing import Array

ROUND_OFF = 1e-10  # times closer than this, relatively, are one time
_DAYS = {
    "seconds": 1 / 86400,
    "minutes": 1 / 1440,
    "hours": 1 / 24,
    "days": 1.0,
    "weeks": 7.0,
    "months": 365.25 / 12,
    "years": 365.25,
}
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
_FORMATS = (
    *(
        f"{first}{mark}{second}{mark}%Y{clock}"
        for mark in "/.-"
        for clock in _CLOCKS
        for first, second in (("%d", "%m"), ("%m", "%d"))
    ),
    *(f"%Y{mark}%m{mark}%d{clock}" for mark in "/." for clock in _CLOCKS),
    "%d%b%Y",
    "%d-%b-%Y",
    "%d %b %Y",
    "%d %B %Y",
    "%b %d, %Y",
    "%B %d, %Y",
    "%Y%m%d",
)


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
            "plain numbers; for dates, use data.entry and data.exit, or gbe.follow_up."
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
                raise InputError(f"{name} has a {fault} time in {rows}. Correct or remove those rows.")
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


def follow_up(entry: Any, exit: Any, unit: str | None = None, date_format: str | None = None) -> Any:
    """Time from ``entry`` to ``exit``, in ``unit``: days, weeks, months (365.25/12 days), years, ….

    Dates written as text must read in one way only, or come with a ``date_format`` such as
    ``"%d/%m/%Y"``. Returns a Series if either column is one, else an array.
    """
    index = cells.shared_index(entry=entry, exit=exit)
    (time,) = times_since(cells.as_series(entry, "entry"), [cells.as_series(exit, "exit")], unit, date_format)
    return time if index is None else pd.Series(time, index=index, name=unit)


def times_since(origin: pd.Series, later: list[pd.Series], unit: str | None, date_format: str | None) -> list[Array]:
    """From one column of dates to each of some others."""
    days = _days_in(unit, "Follow-up from dates")
    first, *others = _parse_dates([origin, *later], date_format)
    times = [(dates - first) / np.timedelta64(1, "D") / days for dates in others]
    for column, time in zip(later, times, strict=True):
        if (time < 0).any():
            raise InputError(
                f"{cells.title(column)} is before {origin.name!r} in {cells.rows_of(column, time < 0)}, "
                "which gives a negative time. Correct or remove those rows."
            )
    return times


def _parse_dates(columns: list[pd.Series], date_format: str | None) -> list[Array]:
    """All columns are read in one format, so that any can settle the order of day and month."""
    coded = [cells.distinct(column) for column in columns]
    for column, (codes, _) in zip(columns, coded, strict=True):
        if (codes < 0).any():
            rows = cells.rows_of(column, codes < 0, show=False)
            raise InputError(f"{cells.title(column)} has no date in {rows}. Fill in or remove those rows.")
    values = pd.Series([value for _, found in coded for value in found], dtype=object)
    texts = values.map(cells.tidy)
    dates = _read(texts, "ISO8601").where(texts.str.match(r"\d{4}-\d\d?-\d\d?"))
    written = values.map(lambda value: not hasattr(value, "year")) if date_format else dates.isna()
    if written.any():
        dates[written] = _read_written(texts[written], date_format)
    parts = np.split(dates.to_numpy(), np.cumsum([len(found) for _, found in coded])[:-1])
    parsed = [part[codes] for part, (codes, _) in zip(parts, coded, strict=True)]
    for column, result in zip(columns, parsed, strict=True):
        if np.isnat(result).any():
            raise InputError(
                f"{cells.title(column)} cannot be read as dates in {cells.rows_of(column, np.isnat(result))}. "
                "Format them as dates or as 2024-01-31, or give date_format (data.date_format), such as '%d/%m/%y'."
            )
    return parsed


def _read(texts: pd.Series, layout: str) -> pd.Series:
    try:
        return pd.to_datetime(texts, format=layout, errors="coerce", utc=True).dt.tz_localize(None)
    except (ValueError, re.error) as error:
        raise InputError(f"date_format {layout!r} is not valid ({error}). An example is '%d/%m/%Y'.") from None


def _read_written(texts: pd.Series, date_format: str | None) -> pd.Series:
    if date_format:
        return _read(texts, date_format)
    readings = {layout: _read(texts, layout) for layout in _FORMATS}
    readings["%Y%m%d"] = readings["%Y%m%d"].where(texts.str.len() == 8)
    best, *others = sorted(readings, key=lambda layout: readings[layout].isna().sum())
    for other in others:
        if readings[other].notna().all() and (differ := readings[other] != readings[best]).any():
            raise InputError(
                f"The date {texts[differ].iloc[0]!r} is ambiguous: no row tells the day from the month. "
                f"Set date_format (data.date_format) to '{best}' or '{other}'."
            )
    return readings[best]
