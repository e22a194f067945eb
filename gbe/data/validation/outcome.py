"""The outcome: a time and a status for each subject."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.validation import cells, limits, loss, signs
from gbe.data.validation.accepted import Codes, CodesByName, Column
from gbe.data.validation.causes import CENSORED, UNKNOWN, CauseCodes
from gbe.data.validation.censoring import censored, entering_late, limits_of
from gbe.data.validation.declared import Declared
from gbe.data.validation.gaps import missing, rows_without_time
from gbe.data.validation.status import among, flags, map_status
from gbe.data.validation.times import check_starts, check_times, never_at_risk
from gbe.data.validation.tracing import check_traced, traced_rows
from gbe.errors import InputError
from gbe.support.typing import Array
from gbe.support.warning import warn

# Keys of an outcome's attrs.
_BY_POSITION = "gbe_by_position"  # built from plain arrays, so its index means nothing
_DROPS = "gbe_drops_missing_times"
_SOURCES, _STATUS_NAME = "gbe_columns", "gbe_status_column"
_LISTS = ("event_values", "censored_values", "unknown_values", "certain_values", "lost_values")
_DEAD, _ALIVE = ("dead", "died", "deceased"), ("alive", "living")


def outcome(
    time: Column,
    event: Column,
    *,
    event_values: Codes = None,
    censored_values: Codes = None,
    unknown_values: Codes = None,
    certain_values: Codes = None,
    observed: Column | None = None,
    certain: Column | None = None,
    unit: str | None = None,
    probabilities: bool = True,
    causes: CodesByName | Sequence[str] | None = None,
    ended: Column | None = None,
    start: Column | None = None,
    traced: Column | None = None,
    drop_missing: bool = False,
    censor_at: float | Column | None = None,
    lost_values: Codes = None,
    planned_end: float | Column | None = None,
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
    unit
        Of ``time``, if it holds durations: days, weeks, months or years.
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
    traced
        1 where the status was unknown at first, and then recovered in a random sample of the unknown ones; else 0 or
        blank. ``event`` holds what was found. With ``rho="learn"``, these rows measure ρ.
    drop_missing
        Whether a row with no time, or one that is never at risk, is counted in a warning and left out of any fit,
        instead of refused.
    censor_at
        A time, or one for each row, at which anyone who is still followed is censored. For a date up to which
        follow-up is complete, give each row's time to it. A row that has not entered by then is left out, and counted.
    lost_values
        The codes of those who left the study early, free of any event, such as ``["withdrew"]``. They count as
        censored, unless a model assumes a :class:`gbe.AfterLoss`.
    planned_end
        A time, or one for each row, at which a lost subject's follow-up would have ended. Only hazard ratios under an
        ``AfterLoss`` read it. By default it is ``censor_at``, or else the last time.

    Returns
    -------
    DataFrame
        ``time``, ``event`` (NaN where unknown) and ``certain``; and ``cause``, ``start``, ``traced``, ``lost`` and
        ``planned_end`` if they are given. With ``causes``, ``event`` is 1 for the first of them.

    Examples
    --------
    >>> gbe.outcome([3, 5, 8], [1, None, 0])
    >>> gbe.outcome([3, 5, 8], ["C34", "", ""], causes={"cancer": ["C*"], "other": "rest"}, ended=[1, 1, 0])
    """
    columns = {"time": time, "event": event, "observed": observed, "certain": certain, "ended": ended, "start": start}
    either = {"censor_at": censor_at, "planned_end": planned_end}  # a column or a number
    columns |= {"traced": traced} | {name: each for name, each in either.items() if pd.api.types.is_list_like(each)}
    index = cells.shared_index(**columns)
    given = {name: cells.as_series(values, name) for name, values in columns.items() if values is not None}
    if "time" not in given or "event" not in given:
        raise InputError("Give both a column of times and a column of statuses.")
    limits.check(len(given["time"]), limits.ROWS, "rows", "Fit a sample, or merge equal rows with sample_weight.")
    if not len(given["time"]):
        raise InputError("There are no rows. Check the file, or the filter that selected them.")
    lists = {"event_values": event_values, "censored_values": censored_values, "unknown_values": unknown_values}
    codes = _Codes({**lists, "certain_values": certain_values, "lost_values": lost_values}, causes, probabilities)
    if planned_end is not None and not cells.as_list(lost_values):
        raise InputError("planned_end is about those lost to follow-up. List their codes in lost_values.")
    limit = None if censor_at is None else limits_of(given.pop("censor_at", censor_at), len(given["time"]), unit)
    timed = _followed(given, unit, drop_missing, limit)
    given = given if timed.all() else {name: values[timed] for name, values in given.items()}
    y = _joined(given, codes, unit)
    _look_for_misreads(given, codes, y)
    if "lost" in y:
        y["planned_end"] = loss.planned_ends(given.get("planned_end", planned_end), y, unit)
    y = y if limit is None else censored(y, limit[timed])
    if not timed.all():  # they stay, so that y still pairs with X
        y = y.set_axis(np.flatnonzero(timed)).reindex(range(len(timed)))
        y = y.assign(**{name: y[name].eq(True) for name in ("certain", "traced", "lost") if name in y})
    y = y if index is None else y.set_axis(index)
    sources = [given[name].name for name in ("time", "event", "ended") if hasattr(columns[name], "name")]
    y.attrs = {_BY_POSITION: index is None, _DROPS: not timed.all(), _SOURCES: list(map(str, sources))}
    y.attrs[_STATUS_NAME] = str(given["event"].name)
    return y


def _followed(given: dict[str, pd.Series], unit: str | None, drop_missing: bool, limit: Array | None) -> Array:
    """The rows that stay. Each kind of the others is counted in a warning."""
    kept, status = np.ones(len(given["time"]), dtype=bool), given.get("ended", given["event"])
    if drop_missing or missing(given["time"]).any():  # so that a refusal advises no dropping that would be refused
        gaps, note = rows_without_time(given["time"], status)
        if note and drop_missing:
            warn(note)
            signs.check_survivors_are_left(status, gaps)
            kept = ~gaps
    starts = given["start"][kept] if "start" in given else None
    if drop_missing and starts is not None:
        never = never_at_risk(starts, check_times(given["time"][kept], unit), unit)
        if never.any():
            warn(f"Dropped {never.sum()} of {len(kept)} rows that are never at risk, by their {starts.name}.")
            kept[kept], starts = ~never, starts[~never]
    if limit is not None:
        entries = None if starts is None else check_starts(starts, check_times(given["time"][kept], unit), unit)
        if (late := entering_late(entries, limit[kept])).any():
            warn(f"Dropped {late.sum()} of {len(kept)} rows that enter after censor_at.")
            kept[kept] = ~late
    if not kept.any():
        raise InputError(
            "No row is ever at risk. Check the times, and that start and censor_at count from their origin."
        )
    return kept


def plain_outcome(time: Any, event: Any, certain: Any = None, start: Any = None, traced: Any = None) -> pd.DataFrame:
    """For statuses whose meaning is beyond doubt: checked, but not searched for signs of a misread."""
    columns = {"time": time, "event": event, "certain": certain, "start": start, "traced": traced}
    index = cells.shared_index(**columns)
    given = {name: cells.as_series(values, name) for name, values in columns.items() if values is not None}
    y = _joined(given, _Codes(dict.fromkeys(_LISTS), None, True), None)
    y = y if index is None else y.set_axis(index)
    y.attrs[_BY_POSITION] = index is None
    return y


@dataclass(frozen=True)
class _Codes:
    lists: dict[str, Any]  # None where the user gave none
    causes: Any
    probabilities: bool

    def with_lost_censored(self) -> _Codes:
        if not (lost := cells.as_list(self.lists["lost_values"])):
            return self
        others = {role: cells.as_list(self.lists[role]) for role in ("event_values", "unknown_values")}
        causes = (
            self.causes if isinstance(self.causes, Mapping) else {name: name for name in cells.as_list(self.causes)}
        )
        loss.check_lost_codes(lost, others | {f"the cause {k!r}": cells.as_list(v) for k, v in causes.items()})
        taken = {
            cells.label_key(code) for codes in (*others.values(), *causes.values()) for code in cells.as_list(codes)
        }
        censored = cells.as_list(self.lists["censored_values"]) or ["0"] * ("0" not in taken)
        return replace(self, lists=self.lists | {"censored_values": [*censored, *lost]})

    def as_in(self, values: pd.Series) -> tuple[_Codes, pd.Series]:
        """With a file's value labels in place of its codes, in the lists and in the column."""
        declared, causes = Declared.of(values), self.causes
        lists = {role: None if codes is None else declared.named(codes) for role, codes in self.lists.items()}
        taken = [code for codes in lists.values() for code in codes or ()]
        if isinstance(causes, Mapping):
            causes = {name: declared.named(codes) for name, codes in causes.items()}
            taken += [code for codes in causes.values() for code in codes]
        for role, code in (("censored_values", "0"), ("event_values", "1"))[: 2 if causes is None else 1]:
            meant = [
                *(lists["unknown_values"] or ()),
                *(lists["event_values"] or ()),
                *(lists["censored_values"] or ()),
            ]
            lists[role] = lists[role] or declared.usual(code, meant) or lists[role]
        return replace(self, lists=lists, causes=causes), declared.labelled(values, taken)


def _joined(given: dict[str, pd.Series], meaning: _Codes, unit: str | None) -> pd.DataFrame:
    checked = check_times(given["time"], unit)
    meaning, codes = meaning.with_lost_censored().as_in(given["event"])
    failed = np.ones(len(codes), dtype=bool)
    if "ended" in given:
        failed = flags(given["ended"], _DEAD, _ALIVE, " For other codes, set data.dead_values and data.alive_values.")
    recorded = flags(given["observed"]) if "observed" in given else None
    traced = traced_rows(given["traced"]) if "traced" in given else None
    if recorded is not None:
        codes = codes.astype(object).where(recorded if traced is None else recorded | traced)
    lists, certain = meaning.lists, cells.as_list(meaning.lists["certain_values"])
    status, sure, optional = np.zeros(len(codes)), ~failed, {}
    asked = codes[failed] if "ended" in given else codes
    lost = loss.lost_rows(codes, cells.as_list(lists["lost_values"]), failed if "ended" in given else None)
    if meaning.causes is None:
        listed = {role: cells.as_list(lists[role]) for role in _LISTS[:3]}
        status[failed], sure[failed] = map_status(asked, listed, certain, meaning.probabilities)
    else:
        book = CauseCodes.of(meaning.causes, lists["censored_values"], lists["unknown_values"])
        number = np.full(len(codes), CENSORED)
        number[failed] = _cause_of_each(book, asked, lists, "ended" in given, recorded is not None)
        status, sure = np.where(number == UNKNOWN, np.nan, number == 1), (number == CENSORED) | among(codes, certain)
        optional["cause"] = pd.Categorical.from_codes(number.clip(min=0) - 1, book.names)
    if "start" in given:
        optional["start"] = check_starts(given["start"], checked, unit)
    if "certain" in given:
        sure = sure | flags(given["certain"])
    for mark, marked in (("observed", recorded), ("certain", sure)):
        if marked is not None and (clash := marked & np.isnan(status)).any():
            raise InputError(
                f"The status is unknown in {cells.rows_of(codes, clash, show=False)}, though marked {mark}. "
                "Give the status, or correct the mark."
            )
    if traced is not None:
        check_traced(given["traced"], traced, status, sure)
        optional["traced"] = traced
    if lost is not None:
        optional["lost"] = lost
    return pd.DataFrame({"time": checked, "event": status, "certain": sure, **optional})


def _look_for_misreads(given: dict[str, pd.Series], codes: _Codes, y: pd.DataFrame) -> None:
    event, time, status = given["event"], y["time"].to_numpy(), y["event"].to_numpy()
    if pd.api.types.infer_dtype(given["time"]) not in ("timedelta64", "timedelta"):
        signs.check_numbers(given["time"], time)
    stated = codes.causes is not None or any(cells.as_list(codes.lists[role]) for role in _LISTS[:2])
    if not stated:
        signs.check_status_name(event.name)
    if not {"ended", "observed"} & set(given) and not y["certain"].any() and np.isnan(status).any():
        survivors, unknown = (cells.as_list(codes.lists[role]) for role in _LISTS[1:3])
        survivors = Declared.of(event).named(survivors) or [0]
        declared = signs.any_survivor_code(survivors) or any(map(cells.is_missing, unknown))
        signs.check_unknown_rows(event.name, time, status, np.isnan(status) & missing(event), not declared)
    if np.isnan(status).any():
        written = event
        with suppress(InputError):  # once a table is reindexed, its blanked codes are lost, which is no reason to stop
            written = Declared.of(event).as_written(event)
        loss.warn_of_withdrawals(event.name, cells.distinct(written[np.isnan(status)])[1])
    if "ended" in given:
        has_cause = y["cause"].notna().to_numpy() if "cause" in y else status == 1
        signs.check_survivors(event, flags(given["ended"], _DEAD, _ALIVE), has_cause)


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
        warn(
            f"{cells.title(codes)} is blank in {cells.rows_of(codes, blank, show=False)}. Like unknown_values, a blank "
            "counts as a failure of unknown cause. If those subjects may be alive, give the vital status as ended."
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
        warn(message)
    timed = y["time"].notna().to_numpy() if y.attrs.get(_DROPS) else np.ones(len(y), dtype=bool)
    if not timed.any():
        raise InputError("There are no rows. Check the file, or the filter that selected them.")
    time = y["time"] if timed.all() else y["time"].fillna(1.0)
    start = start if start is None or timed.all() else start.where(timed, 0.0)
    checked = plain_outcome(time, y["event"], y.get("certain"), start, y.get("traced") if "certain" in y else None)
    checked = checked if timed.all() else checked.assign(time=y["time"])
    if {"lost", "planned_end", "certain"} <= set(y):
        lost = flags(y["lost"])
        if (clash := lost & ((y["event"] != 0) | y.get("cause", pd.Series(index=y.index)).notna()).to_numpy()).any():
            rows = cells.rows_of(y["event"], clash, show=False)
            raise InputError(f"y marks {rows} as lost, but not as censored. Edit the data, and call gbe.outcome again.")
        checked = checked.assign(lost=lost)
        checked["planned_end"] = loss.planned_ends(y["planned_end"], checked, None)
    checked.attrs = dict(y.attrs)
    return checked.assign(cause=y["cause"].array) if "cause" in y else checked


def source_columns(y: pd.DataFrame) -> list[str]:
    """The names of the user's columns of times and statuses."""
    return y.attrs.get(_SOURCES, [])


def status_name(y: pd.DataFrame) -> str:
    return y.attrs.get(_STATUS_NAME, "event")


def count_statuses(y: pd.DataFrame, weight: Any = None) -> dict[str, Any]:
    """Of rows; and where each stands for some ``weight`` of subjects, the same of those, under ``subjects``.

    With causes, the events are those of the first, and only survivors are censored.
    """

    def counted(each: Array) -> dict[str, Any]:
        def total(chosen: Any) -> int:
            return round(float(each @ np.asarray(chosen)))

        censored = (y["event"] == 0) & (y["cause"].isna() if "cause" in y else True)
        counts: dict[str, Any] = {"n": round(float(each.sum())), "n_events": total(y["event"] == 1)}
        counts |= {
            "n_censored": total(censored),
            "n_unknown": total(y["event"].isna()),
            "n_certain": total(y["certain"]),
        }
        if "traced" in y:
            counts["n_traced"] = total(y["traced"])
        if "lost" in y:
            counts["n_lost"] = total(y["lost"])
        if "cause" in y:
            counts["causes"] = {str(name): total(y["cause"] == name) for name in y["cause"].cat.categories}
        return counts

    rows = counted(np.ones(len(y)))
    return rows if weight is None else rows | {"subjects": counted(cells.numbers(weight.loc[y.index])[0])}
