"""Dates, however they are written, and the placeholders among them."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gbe.data.validation import cells
from gbe.errors import InputError
from gbe.support import checks
from gbe.support.typing import Array
from gbe.support.warning import warn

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
_ORIGINS = {"sas": "1960-01-01", "stata": "1960-01-01", "r": "1970-01-01", "excel": "1899-12-30"}
_IMPOSSIBLE = re.compile(
    r"(?<![\d.:])(9999|8888|7777|[2-9]999|[3-9]000|0001|0000)(?=[-/. ]|1231$|0101$|$)|\.9999$|^[089]{8}$"
)
_NO_DATE = np.array(["1753-01-01", "1800-01-01", "1899-12-30", "1899-12-31", "1900-01-01"], dtype="datetime64[D]")
_EPOCHS = np.array(["1901-01-01", "1904-01-01", "1960-01-01", "1970-01-01"], dtype="datetime64[D]")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_Y, _M, _NO_DAY = r"(?P<year>(18|19|20)\d\d)", r"(?P<month>0?[1-9]|1[0-2])", r"(99|00|un|uk|unk|nk|xx|--|\?\?)"
_DAYLESS = (
    re.compile(rf"{_Y}(?P<month>0[1-9]|1[0-2]){_NO_DAY}?"),
    re.compile(rf"{_Y}[-/]{_M}([-/]{_NO_DAY})?"),
    re.compile(rf"({_NO_DAY}[-/.])?{_M}[-/.]{_Y}"),
    re.compile(rf"{_M}/{_NO_DAY}/{_Y}"),
    re.compile(rf"({_NO_DAY}[- ]?)?(?P<month>({'|'.join(_MONTHS)})[a-z]*)[- ]?{_Y}"),
)
_YEAR = 365
_MOST_ODD_DATES = 5  # distinct ones at either end, which must not hide each other
_DECLARE = "List it in missing_values (data.missing_values), or make it NaT. For a survivor's exit, last_contact or "
_DECLARE += "study_end then gives the date."


class Dates(NamedTuple):
    values: Array  # NaT where blank
    dayless: Array  # whether the day was filled in


def parse_dates(
    columns: list[pd.Series], date_format: str | None, origin: Any = None, missing_day: int | None = None
) -> list[Dates]:
    """All columns are read in one format, so that any can settle the order of day and month."""
    coded = [cells.distinct(column) for column in columns]
    values = pd.Series([value for _, found in coded for value in found], dtype=object)
    texts, dates = values.map(cells.tidy).astype(object), np.full(len(values), np.datetime64("NaT", "us"))
    todo = ~values.map(_is_impossible).to_numpy(dtype=bool)
    impossible = ~todo

    def settle(rows: Array, found: Array) -> None:
        dates[rows] = found
        todo[rows] = np.isnat(found)

    if origin is not None:
        rows = todo & texts.map(lambda text: cells.as_number(text) is not None).to_numpy(dtype=bool)
        settle(rows, _from_day_numbers(texts[rows], origin))
    typed = values.map(lambda value: hasattr(value, "year")).to_numpy(dtype=bool)
    iso = texts.map(lambda text: bool(re.match(r"\d{4}-\d\d?-\d\d?", text))).to_numpy(dtype=bool)
    months = np.array([_month_of(text) for text in texts], dtype="datetime64[M]")
    dayless = todo & ~np.isnat(months)
    if missing_day is not None:
        after_first = np.timedelta64(checks.whole(missing_day, "missing_day", 1, 28) - 1, "D")
        settle(dayless, months[dayless] + after_first)
    elif date_format is None:  # pandas would take the first of the month, unasked
        todo &= ~dayless
    rows = todo & (typed if date_format else iso)
    settle(rows, _read(texts[rows], "ISO8601"))
    if (rows := todo.copy()).any():
        settle(rows, _read_written(texts[rows], date_format))

    parsed, ends = [], np.cumsum([len(found) for _, found in coded])
    for column, (codes, found), end in zip(columns, coded, ends, strict=True):
        own = slice(end - len(found), end)
        if (where := np.append(impossible[own], False)[codes]).any():
            raise InputError(f"{cells.title(column)} has a placeholder in {cells.rows_of(column, where)}. {_DECLARE}")
        if (where := np.append((dayless & np.isnat(dates))[own], False)[codes]).any():
            raise InputError(
                f"{cells.title(column)} has a date with no day in {cells.rows_of(column, where)}. To take the middle "
                "of the month, set missing_day=15 (data.missing_day). For numbers of days, give date_origin."
            )
        if (where := np.append(todo[own], False)[codes]).any():
            raise InputError(
                f"{cells.title(column)} cannot be read as dates in {cells.rows_of(column, where)}. Format them as "
                "dates or as 2024-01-31, or give date_format (data.date_format), such as '%d/%m/%y'. For numbers of "
                "days, give date_origin (data.date_origin): sas, stata, r, excel or a date."
            )
        filled_in = np.append(dayless[own], False)[codes] & (missing_day is not None)
        parsed.append(Dates(np.append(dates[own], np.datetime64("NaT", "us"))[codes], filled_in))
        _warn_of_placeholders(column, parsed[-1].values)
    return parsed


def _month_of(text: str) -> str:
    """As 2005-06, for a date whose day is absent or a placeholder; else NaT."""
    found = next(filter(None, (form.fullmatch(text.lower().removesuffix(".0")) for form in _DAYLESS)), None)
    if found is None:
        return "NaT"
    month = found["month"]
    return f"{found['year']}-{int(month) if month.isdigit() else _MONTHS.index(month[:3]) + 1:02d}"


def _is_impossible(value: Any) -> bool:
    if hasattr(value, "year"):
        return not 1678 <= value.year <= 2261
    text = cells.tidy(value)
    return len(text) >= 8 and bool(_IMPOSSIBLE.search(text))


def placeholder_dates(dates: Array) -> Array:
    """Those that systems write for no date, and any far from all the others."""
    days = np.unique(dates[~np.isnat(dates)].astype("datetime64[D]"))
    doubted = np.isin(days, _NO_DATE) | (days >= np.datetime64("2099-01-01")) & (days[:1] < np.datetime64("2070"))
    if len(rest := days[~doubted].astype(int)) >= 10:
        count = min(_MOST_ODD_DATES, len(rest) // 4)
        far = max(10 * _YEAR, (rest[-1 - count] - rest[count]) / 2)
        for inwards in (rest[: count + 1], rest[::-1][: count + 1]):
            least = np.where(np.isin(inwards[:-1], _EPOCHS.astype(int)), 5 * _YEAR, far)
            apart = np.flatnonzero(np.abs(np.diff(inwards)) > least)
            doubted |= np.isin(days.astype(int), inwards[: apart.max(initial=-1) + 1])
    return days[doubted]


def _warn_of_placeholders(column: pd.Series, dates: Array) -> None:
    if len(found := placeholder_dates(dates)):
        rows = cells.rows_of(column, np.isin(dates.astype("datetime64[D]"), found), False)
        message = f"{cells.title(column)} has {cells.quoted(found, 3)} in {rows}, which looks like a placeholder, "
        warn(f"{message}but counts as a date. {_DECLARE}")


def _from_day_numbers(texts: pd.Series, origin: Any) -> Array:
    try:
        start = datetime.date.fromisoformat(_ORIGINS.get(cells.folded(origin), str(origin)))
    except ValueError:
        raise InputError(f"date_origin must be sas, stata, r, excel or as 1960-01-01, not {origin!r}.") from None
    days = np.array([cells.as_number(text) for text in texts], dtype=float)
    offsets = np.where(np.abs(days) < 300 * _YEAR, days * 86_400e6, np.nan).round().astype("timedelta64[us]")
    return np.datetime64(start, "us") + offsets


def _read(texts: pd.Series, layout: str) -> Array:
    try:
        found = pd.to_datetime(texts, format=layout, errors="coerce", utc=True).dt.tz_localize(None)
    except (ValueError, re.error) as error:
        raise InputError(f"date_format {layout!r} is not valid ({error}). An example is '%d/%m/%Y'.") from None
    # pandas reads these two words as the moment of the run.
    return found.mask(texts.str.lower().isin(["now", "today"])).to_numpy(dtype="datetime64[us]")


def _read_written(texts: pd.Series, date_format: str | None) -> Array:
    if date_format:
        return _read(texts, date_format)
    readings = {layout: _read(texts, layout) for layout in _FORMATS}
    readings["%Y%m%d"] = np.where(texts.str.len() == 8, readings["%Y%m%d"], np.datetime64("NaT", "us"))
    best, *others = sorted(readings, key=lambda layout: np.isnat(readings[layout]).sum())
    for other in others:
        if not np.isnat(readings[other]).any() and (differ := readings[other] != readings[best]).any():
            raise InputError(
                f"The date {texts[differ].iloc[0]!r} is ambiguous: no row tells the day from the month. "
                f"Set date_format (data.date_format) to '{best}' or '{other}'."
            )
    return readings[best]
