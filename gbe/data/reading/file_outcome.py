"""The outcome of a file's rows: the keys of ``data=file`` that say what its times and statuses are."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.reading.calendar import Calendar, Spans
from gbe.data.validation import cells, gaps, signs
from gbe.data.validation.accounting import Accounting
from gbe.data.validation.censoring import censored, entering_late, limits_of, outlasting
from gbe.data.validation.declared import Declared
from gbe.data.validation.gaps import missing
from gbe.data.validation.loss import planned_ends
from gbe.data.validation.outcome import outcome
from gbe.data.validation.status import among, owners
from gbe.data.validation.times import check_starts, check_times, has_unit, in_unit, never_at_risk
from gbe.errors import InputError
from gbe.support.typing import Array

_LISTS = ("event_values", "censored_values", "unknown_values", "certain_values", "lost_values")
_NEVER_AT_RISK = "never at risk"
_LIKE_A_TIME = re.compile(r"\W*((jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W*)?\d", re.IGNORECASE)


def named(*columns: Any) -> list[str]:
    return [str(name) for name in columns if name is not None]


def _if_a_name(setting: Any) -> str | None:
    return setting if isinstance(setting, str) and not _LIKE_A_TIME.match(setting) else None


def _counted_out(table: pd.DataFrame, rows: Array, accounting: Accounting, notes: list[str], why: str) -> pd.DataFrame:
    notes += [f"Dropped {rows.sum()} of {len(rows)} rows: {why}."] * bool(rows.any())
    return accounting.without(table, rows, why)


@dataclass(kw_only=True)
class FileOutcome:
    time: str | None = None
    entry: str | None = None
    exit: str | None = None
    last_contact: str | None = None
    study_end: Any = None
    censor_at: Any = None
    start: str | None = None
    unit: str | None = None
    date_format: str | None = None
    date_origin: Any = None
    missing_day: int | None = None
    event: str | None = None
    event_values: Any = None
    causes: Any = None
    censored_values: Any = None
    unknown_values: Any = None
    certain_values: Any = None
    lost_values: Any = None
    planned_end: Any = None
    observed: str | None = None
    traced: str | None = None
    ended: str | None = None
    dead_values: Any = None
    alive_values: Any = None

    def check_outcome_keys(self) -> None:
        if self.event is None and not self._blank_is_alive:
            raise InputError("Set data.event to the column of statuses.")
        if self.event is None and any(getattr(self, key) is not None for key in ("causes", "ended", "traced", *_LISTS)):
            raise InputError("Codes are listed, but not their column. Set data.event to the column of statuses.")
        if (self.time is None) == (self.entry is None) or (self.entry is None) != (self.exit is None):
            raise InputError("Set either data.time to the column of follow-up times, or both data.entry and data.exit.")
        if self.time is not None and self.study_end is not None:
            raise InputError("data.study_end is a date, so it needs data.entry and data.exit instead of data.time.")
        if self.time is not None and self._censor_date is not None:
            raise InputError("With data.time, data.censor_at is a time. A date needs data.entry and data.exit instead.")
        if self.planned_end is not None and not cells.as_list(self.lost_values):
            raise InputError("data.planned_end is about those lost to follow-up. List their codes in data.lost_values.")
        if self.ended is None and (self.dead_values is not None or self.alive_values is not None):
            raise InputError("data.dead_values and data.alive_values are codes of the vital status. Set data.ended.")

    @property
    def _blank_is_alive(self) -> bool:
        return any(each is not None for each in (self.last_contact, self.study_end, self._censor_date))

    @property
    def _censor_date(self) -> Any:
        """None if ``censor_at`` is a time, or a column of them. Eight digits are a date, as in 20141231."""
        if has_unit(self.censor_at) or (self.censor_column is not None and self.time is not None):
            return None
        number = cells.as_number(self.censor_at)
        return self.censor_at if number is None or (number >= 1e7 and self.time is None) else None

    @property
    def censor_column(self) -> str | None:
        """``censor_at``, if it names the column of each row's limit."""
        return _if_a_name(self.censor_at)

    @property
    def planned_column(self) -> str | None:
        return _if_a_name(self.planned_end)

    def outcome_columns(self) -> list[str]:
        """Those that no covariate may be."""
        return named(self.time, self.exit, self.last_contact, self.event, self.observed, self.traced)

    def status_words(self) -> list[Any]:
        """Listed codes that a reader would take for missing."""
        listed = [
            self.event_values,
            self.censored_values,
            self.lost_values,
            *(self.causes.values() if isinstance(self.causes, dict) else ()),
        ]
        return [
            code
            for codes in listed
            for code in cells.as_list(codes)
            if isinstance(code, str) and cells.is_missing(code)
        ]

    def follow_up_times(self, table: pd.DataFrame) -> pd.Series:
        """Of a file that has times, and not dates."""
        time = table[str(self.time)]
        if self.last_contact is None:
            return time
        return time.astype(object).mask(missing(time), table[str(self.last_contact)].astype(object)).infer_objects()

    def with_times(self, table: pd.DataFrame, accounting: Accounting, notes: list[str]) -> pd.DataFrame:
        """Without the rows that have none, as ``drop_missing`` asks."""
        status = table[str(self.ended or self.event or self.time or self.exit)]
        if self.time is not None:
            rows, note = gaps.rows_without_time(self.follow_up_times(table), status)
        else:
            no_exit = np.all([missing(table[name]) for name in named(self.exit, self.last_contact)], axis=0)
            if self.last_contact is None:  # a blank exit is then a survivor's, unless survivors have a code
                no_exit &= missing(status) & signs.any_survivor_code(cells.distinct(status)[1])
            rows = missing(table[str(self.entry)]) | no_exit & (self.study_end is None and self._censor_date is None)
            known = pd.Series(1.0, table.index, name="date of entry or exit").mask(rows)
            rows, note = gaps.rows_without_time(known, status)
        notes += filter(None, [note])
        signs.check_survivors_are_left(status, rows)
        table = accounting.without(table, rows, "the time is missing")
        if self.start is not None:
            table = _counted_out(table, missing(table[self.start]), accounting, notes, _NEVER_AT_RISK)
        return table

    def outcome_of(self, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
        return self.followed(table, False, Accounting(len(table)), notes)[1]

    def followed(
        self, table: pd.DataFrame, drop_missing: bool, accounting: Accounting, notes: list[str]
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The rows that are ever at risk, and their outcome."""
        times, spans = self._times(table)
        if drop_missing and "start" in times:
            never = never_at_risk(times["start"], check_times(times["time"], self.unit), self.unit)
            table = _counted_out(table, never, accounting, notes, _NEVER_AT_RISK)
        if "limit" in times:
            own = {name: values[table.index] for name, values in times.items()}
            time = check_times(own["time"], self.unit) if "start" in own else None
            starts = None if time is None else check_starts(own["start"], time, self.unit)
            late = entering_late(starts, own["limit"].to_numpy())
            table = _counted_out(table, late, accounting, notes, f"entered after {self.censor_at}")
        if not len(table):
            raise InputError("No row is ever at risk. Check data.start and data.censor_at against the times.")
        kept = times["time"].index.isin(table.index)
        times = {name: values[kept] for name, values in times.items()}
        y = self._outcome(table, times["time"], times.get("start"), notes)
        if "lost" in y:
            y = self._with_planned_ends(table, y)
        if spans is not None:
            accounting.count_changed(spans.dayless[kept], f"given day {self.missing_day} for a date that had none")
            if not self._blank_is_alive:
                failed = (y["cause"].notna() | y["event"].isna() if "cause" in y else y["event"] == 1).to_numpy()
                signs.check_late_exits(spans.exit_dates[kept][failed], spans.exit_dates[kept][~failed], self.exit)
        if "limit" in times:
            limit = times["limit"].to_numpy()
            accounting.count_changed(later := outlasting(y["time"].to_numpy(), limit), f"censored at {self.censor_at}")
            notes.append(f"The {later.sum()} rows that were followed beyond {self.censor_at} are censored then.")
            y = censored(y, limit)
        return table, y

    def _outcome(self, table: pd.DataFrame, time: pd.Series, start: pd.Series | None, notes: list[str]) -> pd.DataFrame:
        ending = table[str(self.exit if self.time is None else self.time)]
        alive = missing(ending)
        if self._blank_is_alive:
            until = " or else ".join(named(self.last_contact, self.study_end or self._censor_date))
            notes.append(f"The {alive.sum()} rows with no {ending.name} are followed until {until}.")
        died = pd.Series(~alive, table.index, name=f"has {ending.name}")
        if self.event is None:
            notes.append(f"Every row with a {ending.name} is an event, and the others are censored.")
            return outcome(time, died, event_values=[True], censored_values=[False], unit=self.unit, start=start)

        given: dict[str, Any] = {role: getattr(self, role) for role in (*_LISTS, "causes")}
        given |= {role: table[name] for role in ("observed", "traced") for name in named(getattr(self, role))}
        given["start"] = start
        codes = table[str(self.event)]
        if self.ended is not None:
            given["ended"] = self._ended(table[str(self.ended)])
        elif self._blank_is_alive and self._survivors_have_no_code(codes, alive):
            given["ended"] = died
        y = outcome(time, codes, unit=self.unit, probabilities=False, **given)
        failed = ~y["certain"] if "cause" in y or "ended" in given else y["event"] == 1
        if self._blank_is_alive and (undated := alive & failed.to_numpy()).any():
            raise InputError(
                f"{cells.title(ending)} is blank in {cells.rows_of(ending, undated, False)}, though the status says "
                "that the subject failed. Fill in when, as nearly as it is known."
            )
        return y

    def _is_lost(self, codes: pd.Series) -> Array:
        declared = Declared.of(codes)
        listed = declared.named(self.lost_values)
        return among(declared.labelled(codes, listed), listed) if listed else np.zeros(len(codes), dtype=bool)

    def _with_planned_ends(self, table: pd.DataFrame, y: pd.DataFrame) -> pd.DataFrame:
        """Loss may be a code of the vital status too. With dates, a ``study_end`` is the planned one by default."""
        if self.ended is not None:
            y = y.assign(lost=y["lost"] | self._is_lost(table[str(self.ended)]))
        given = self.study_end if self.planned_end is None and self.censor_at is None else self.planned_end
        number = None if has_unit(given) else cells.as_number(given)
        is_date = given is not None and not has_unit(given) and (number is None or number >= 1e7)
        if self.planned_column is not None:
            given = table[self.planned_column]
        elif is_date and self.time is not None:
            raise InputError(
                "With data.time, data.planned_end is a time. A date needs data.entry and data.exit instead."
            )
        elif is_date:
            given = pd.Series(given, table.index, object, "planned_end")
        else:
            given = in_unit(given, self.unit) if number is None else number
        if is_date and self.time is None and (dated := ~missing(given)).any():
            calendar = Calendar(self.unit, self.date_format, self.date_origin, missing_day=self.missing_day)
            spans = calendar.spans(table.loc[dated, str(self.entry)], [given[dated]])
            given = pd.Series(spans.time, table.index[dated], name=given.name).reindex(table.index)
        return y.assign(planned_end=planned_ends(given, y, self.unit))

    def _survivors_have_no_code(self, codes: pd.Series, no_exit: Array) -> bool:
        """Whether the status is a cause, which only those with an exit have."""
        if no_exit.any():
            return bool((missing(codes) | self._is_lost(codes))[no_exit].all())
        found = cells.distinct(codes)[1]
        return not cells.as_list(self.censored_values) and "0" not in map(cells.label_key, found)

    def _times(self, table: pd.DataFrame) -> tuple[dict[str, pd.Series], Spans | None]:
        """The ``time`` of exit; and any ``start`` of delayed entry, and ``limit`` of follow-up."""
        times, spans = {} if self.start is None else {"start": table[str(self.start)]}, None
        if self.time is not None:
            times["time"] = self.follow_up_times(table)
        else:
            limit = self._censor_date if self.censor_column is None else table[self.censor_column]
            settings = (self.date_format, self.date_origin, self.study_end, self.missing_day, limit)
            exits = [table[name] for name in named(self.exit, self.last_contact)]
            spans = Calendar(self.unit, *settings).spans(table[str(self.entry)], exits, times.get("start"))
            for key, name in (("time", self.exit), ("start", self.start), ("limit", "censor_at")):
                if (found := getattr(spans, key)) is not None:
                    times[key] = pd.Series(found, table.index, name=name)
        if self.censor_at is not None and self._censor_date is None:
            given = in_unit(self.censor_at, self.unit)
            limit = cells.as_number(given) if self.censor_column is None else table[self.censor_column]
            times["limit"] = pd.Series(limits_of(limit, len(table), self.unit), table.index)
        return times, spans

    def _ended(self, values: pd.Series) -> pd.Series:
        lost = self._is_lost(values)
        if self.dead_values is None and self.alive_values is None:
            return values.astype(object).mask(lost, False) if lost.any() else values
        declared = Declared.of(values)
        lists = {key: declared.named(getattr(self, key)) for key in ("dead_values", "alive_values")}
        values = declared.labelled(values, [*lists["dead_values"], *lists["alive_values"]])
        codes, _, roles = owners(values, lists)
        role = np.array([*roles, None], dtype=object)[codes]
        role[lost & (role != "dead_values")] = "alive_values"
        if (neither := (role != "dead_values") & (role != "alive_values")).any():
            raise InputError(
                f"{cells.title(values)} is in neither data.dead_values nor data.alive_values in "
                f"{cells.rows_of(values, neither)}. List a code of those who were lost in data.lost_values."
            )
        return pd.Series(role == "dead_values", values.index, name=values.name)
