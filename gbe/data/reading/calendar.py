"""Follow-up times from dates."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.reading.dates import Dates, parse_dates
from gbe.data.validation import cells, signs
from gbe.data.validation.accepted import Column
from gbe.data.validation.times import days_in
from gbe.errors import InputError
from gbe.support.typing import Array

_BLANK_EXIT = (
    "If those subjects are alive, keep them: give the column of their last contact as last_contact "
    "(data.last_contact), or the date up to which all were followed as study_end (data.study_end)."
)


def follow_up(
    entry: Column,
    exit: Column,
    unit: str | None = None,
    date_format: str | None = None,
    *,
    last_contact: Column | None = None,
    study_end: str | datetime.date | None = None,
    date_origin: str | datetime.date | None = None,
    missing_day: int | None = None,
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
    missing_day
        The day of the month for a date that has none, such as ``200506`` or ``2005-06-99``. 15 is usual.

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
    calendar = Calendar(unit, date_format, date_origin, study_end, missing_day)
    time = calendar.spans(cells.as_series(entry, "entry"), exits).time
    return time if index is None else pd.Series(time, index=index, name=unit)


@dataclass(frozen=True)
class Spans:
    """Each row's times since its origin."""

    time: Array
    start: Array | None  # of delayed entry
    limit: Array | None  # at which it is censored, if it lasts longer
    exit_dates: Array
    dayless: Array  # whether any of its dates had its day filled in


@dataclass(frozen=True)
class Calendar:
    unit: str | None
    date_format: str | None = None
    date_origin: Any = None
    study_end: Any = None
    missing_day: int | None = None
    censor_at: Any = None  # a date, or a column of them

    def spans(self, origin: pd.Series, exits: list[pd.Series], start: pd.Series | None = None) -> Spans:
        """A row's exit is the first of ``exits`` that it has; failing those, ``study_end``, and then ``censor_at``."""
        day = np.timedelta64(1, "D")
        days = days_in(self.unit, "Follow-up from dates")
        named = {"origin": origin, "exit": exits[0], "contact": [*exits, None][1], "start": start}
        for key in ("study_end", "censor_at"):
            is_one_date = (date := getattr(self, key)) is not None and not isinstance(date, pd.Series)
            named[key] = pd.Series([date], name=key, dtype=object) if is_one_date else date
        columns = {key: column for key, column in named.items() if column is not None}
        parsed = parse_dates(list(columns.values()), self.date_format, self.date_origin, self.missing_day)
        dates = dict(zip(columns, parsed, strict=True))
        first, last = dates["origin"], dates["exit"]
        if "censor_at" in dates and (blank := np.isnat(dates["censor_at"].values)).any():
            limits = columns["censor_at"]
            raise InputError(f"{cells.title(limits)} has no date in {cells.rows_of(limits, blank, False)}. Fill it in.")
        if "contact" in dates:
            if self.censor_at is None and self.study_end is None:
                signs.check_late_exits(last.values[~np.isnat(last.values)], dates["contact"].values, exits[0].name)
            last = Dates(*(np.where(np.isnat(last.values), b, a) for a, b in zip(last, dates["contact"], strict=True)))
        if "study_end" in dates and self.censor_at is None:
            _refuse_later_exits(exits[0], last.values >= dates["study_end"].values + day)
        if ends := [dates[key].values for key in ("study_end", "censor_at") if key in dates]:
            # One who enters after censor_at is never at risk, which is no fault in the file.
            end = ends[0] if self.censor_at is None else np.maximum(ends[0], first.values)
            last = last._replace(values=np.where(np.isnat(last.values), end, last.values))

        def since(column: pd.Series, own: Dates) -> Array:
            if (gaps := np.isnat(own.values)).any():
                remedy = _BLANK_EXIT if column is exits[0] else "Fill it in, or drop those rows: data.drop_missing."
                raise InputError(f"{cells.title(column)} has no date in {cells.rows_of(column, gaps, False)}. {remedy}")
            same_month = own.values.astype("datetime64[M]") == first.values.astype("datetime64[M]")
            if (early := (own.values < first.values) & ~(same_month & (own.dayless | first.dayless))).any():
                raise InputError(
                    f"{cells.title(column)} is before {origin.name!r} in {cells.rows_of(column, early)}, "
                    "which gives a negative time. Correct those rows."
                )
            return ((own.values - first.values) / day / days).clip(min=0)

        since(origin, first)
        return Spans(
            time=since(exits[0], last),
            start=None if start is None else since(start, dates["start"]),
            limit=None if self.censor_at is None else (dates["censor_at"].values - first.values) / day / days,
            exit_dates=last.values,
            dayless=first.dayless | last.dayless | (False if start is None else dates["start"].dayless),
        )


def _refuse_later_exits(exits: pd.Series, late: Array) -> None:
    if late.any():
        raise InputError(
            f"study_end is before the exit in {cells.rows_of(exits, late, False)}. Give the date up to which every "
            "death is known. If later ones are only partly known, censor everyone at that date with data.censor_at "
            "instead; in the library, give gbe.outcome each row's time to it, as censor_at."
        )
