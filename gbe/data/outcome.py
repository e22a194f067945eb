"""The outcome: a time and a status for each subject."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from gbe.data import cells, limits
from gbe.data.causes import CENSORED, UNKNOWN, CauseCodes
from gbe.data.status import flags, map_status
from gbe.data.times import check_starts, check_times
from gbe.errors import DataWarning, InputError
from gbe.support.typing import Array

_BY_POSITION = "gbe_by_position"  # in attrs: built from plain arrays, so its index means nothing


def outcome(
    time: Any,
    event: Any,
    *,
    event_values: Any = None,
    censored_values: Any = None,
    unknown_values: Any = None,
    certain_values: Any = None,
    observed: Any = None,
    certain: Any = None,
    unit: str | None = None,
    probabilities: bool = True,
    causes: Any = None,
    ended: Any = None,
    start: Any = None,
) -> pd.DataFrame:
    """Validate times and statuses, and join them into the ``y`` that estimators take.

    Parameters
    ----------
    time
        Non-negative follow-up times (T), or durations together with ``unit``.
    event
        Statuses (δ): 1 or true for an event, 0 or false if censored, a missing value if unknown, or
        the probability of an event. Any other code needs the lists below.
    event_values, censored_values, unknown_values
        The codes of each kind, matched by value whatever their spaces and letter case.
    certain_values, certain
        The codes, or a mask of the rows, whose status could never have been missing, such as survivors
        when only causes of death get lost. They keep their status and stay out of both likelihoods.
    observed
        0/1 (ξ). Where it is 0 the status is unknown, whatever ``event`` holds.
    probabilities
        Whether a number strictly between 0 and 1 is a probability, or a fault.
    causes
        Instead of ``event_values``: the codes of each cause by its name, the cause studied first. A code may be a
        prefix (``"C34*"``) or a range (``"I00-I99"``), and one cause may take the ``"rest"``. Survivors are named by
        ``ended`` or ``censored_values``, and are certain. An unknown status is then a failure of unknown cause.
    ended
        0/1, such as the vital status. Where it is 0 the row is censored for certain, whatever ``event`` holds.
    start
        Delayed entry, on the scale of ``time``: the subject is at risk after ``start``, up to ``time``.

    Returns
    -------
    DataFrame with the columns ``time``, ``event`` (NaN where unknown) and ``certain``; and ``cause`` and
    ``start`` if given. With ``causes``, ``event`` is 1 for the first of them.
    """
    index = cells.shared_index(time=time, event=event, observed=observed, certain=certain, ended=ended, start=start)
    times, codes = cells.as_series(time, "time"), cells.as_series(event, "event")
    limits.check(len(times), limits.ROWS, "rows", "Fit a sample, or merge equal rows with sample_weight.")
    if not len(times):
        raise InputError("There are no rows. Check the file, or the filter that selected them.")
    checked = check_times(times, unit)

    failed = np.ones(len(codes), dtype=bool)
    if ended is not None:
        failed = flags(cells.as_series(ended, "ended"), ("dead", "died", "deceased"), ("alive", "living"))
    recorded = None if observed is None else flags(cells.as_series(observed, "observed"))
    if recorded is not None:
        codes = codes.astype(object).where(recorded)
    lists = {"event_values": event_values, "censored_values": censored_values, "unknown_values": unknown_values}
    status, sure, optional = np.zeros(len(codes)), ~failed, {}
    asked = codes if ended is None else codes[failed]
    if causes is None:
        listed = {role: cells.as_list(values) for role, values in lists.items()}
        status[failed], sure[failed] = map_status(asked, listed, cells.as_list(certain_values), probabilities)
    else:
        book, number = CauseCodes.of(causes, censored_values, unknown_values), np.full(len(codes), CENSORED)
        number[failed] = _cause_of_each(book, asked, lists, ended is not None, recorded is not None)
        status = np.where(number == UNKNOWN, np.nan, number == 1)
        sure = (number == CENSORED) | _among(codes, cells.as_list(certain_values))
        optional["cause"] = pd.Categorical.from_codes(number.clip(min=0) - 1, book.names)
    if start is not None:
        optional["start"] = check_starts(cells.as_series(start, "start"), checked, unit)
    if certain is not None:
        sure = sure | flags(cells.as_series(certain, "certain"))
    for mark, marked in (("observed", recorded), ("certain", sure)):
        if marked is not None and (clash := marked & np.isnan(status)).any():
            raise InputError(
                f"The status is unknown in {cells.rows_of(codes, clash, show=False)}, though marked {mark}. "
                "Give the status, or correct the mark."
            )
    y = pd.DataFrame({"time": checked, "event": status, "certain": sure, **optional}, index=index)
    y.attrs[_BY_POSITION] = index is None
    return y


def _among(values: pd.Series, listed: list[Any]) -> Array:
    codes, found = cells.distinct(values)
    keys = set(map(cells.label_key, listed))
    return np.array([*(cells.label_key(value) in keys for value in found), False])[codes]


def _cause_of_each(book: CauseCodes, codes: pd.Series, lists: dict[str, Any], ended: bool, observed: bool) -> Array:
    """With ``ended``, these are the rows that failed."""
    if cells.as_list(lists["event_values"]):
        raise InputError("Give either causes or event_values. The first of the causes is the event.")
    unsaid = not ended and lists["censored_values"] is None
    number = book.numbers(codes, zero_is_censored=unsaid)
    censored, blank = number == CENSORED, cells.distinct(codes)[0] < 0
    if ended and censored.any():
        raise InputError(
            f"{cells.title(codes)} has one of censored_values in {cells.rows_of(codes, censored)}, where ended says "
            "that the subject failed. Correct one of the two, or list that code in unknown_values or a cause."
        )
    if not ended and not censored.any() and lists["censored_values"] != [] and (book.rest or blank.any()):
        raise InputError(
            f"No row of {cells.title(codes)} is censored, so any survivors would count as failures. Name them by "
            "censored_values, or by ended if their cause is blank. If there are none, set censored_values=[]."
        )
    if not ended and not observed and blank.any() and (number[~blank] == UNKNOWN).any():
        warnings.warn(
            f"{cells.title(codes)} is blank in {cells.rows_of(codes, blank, show=False)}. Like unknown_values, a blank "
            "counts as a failure of unknown cause. If those subjects may be alive, correct or leave out their rows.",
            DataWarning,
            stacklevel=3,
        )
    return number


def check_outcome(y: Any, **others: Any) -> pd.DataFrame:
    """Validate ``y`` again, since it may have been edited, and that ``others`` pair with its rows."""
    if not isinstance(y, pd.DataFrame) or not {"time", "event"} <= set(y.columns):
        raise InputError("y must hold times and statuses. Build it with gbe.outcome(time, event).")
    cells.shared_index(y=range(len(y)) if y.attrs.get(_BY_POSITION) else y, **others)
    # A table of the user's own may have a column of that name for any purpose.
    start = y.get("start") if "certain" in y else None
    if start is None and "start" in y:
        message = "The column 'start' of y is not used. For delayed entry, build y with gbe.outcome(..., start=...)."
        warnings.warn(message, DataWarning, stacklevel=4)
    checked = outcome(y["time"], y["event"], certain=y.get("certain"), start=start)
    return checked.assign(cause=y["cause"].array) if "cause" in y else checked


def count_statuses(y: pd.DataFrame) -> dict[str, Any]:
    """With causes, the events are those of the first, and only survivors are censored."""
    status = y["event"].to_numpy()
    counts: dict[str, Any] = {
        "n": len(y),
        "n_events": int((status == 1).sum()),
        "n_censored": int((status == 0).sum()),
        "n_unknown": int(np.isnan(status).sum()),
        "n_certain": int(y["certain"].sum()),
    }
    if "cause" in y:
        counts["causes"] = {str(name): int(count) for name, count in y["cause"].value_counts(sort=False).items()}
        counts["n_censored"] = counts["n"] - counts["n_unknown"] - sum(counts["causes"].values())
    return counts
