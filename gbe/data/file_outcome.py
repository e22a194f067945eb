"""The outcome of a file's rows: the keys of ``data=file`` that say what its times and statuses are."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbe.data import cells
from gbe.data.declared import Declared
from gbe.data.gaps import missing
from gbe.data.outcome import outcome
from gbe.data.status import owners
from gbe.data.times import Calendar
from gbe.errors import InputError

_LISTS = ("event_values", "censored_values", "unknown_values", "certain_values")


def named(*columns: Any) -> list[str]:
    return [str(name) for name in columns if name is not None]


@dataclass(kw_only=True)
class FileOutcome:
    time: str | None = None
    entry: str | None = None
    exit: str | None = None
    last_contact: str | None = None
    study_end: Any = None
    start: str | None = None
    unit: str | None = None
    date_format: str | None = None
    date_origin: Any = None
    event: str | None = None
    event_values: Any = None
    causes: Any = None
    censored_values: Any = None
    unknown_values: Any = None
    certain_values: Any = None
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
        if self.ended is None and (self.dead_values is not None or self.alive_values is not None):
            raise InputError("data.dead_values and data.alive_values are codes of the vital status. Set data.ended.")

    @property
    def _blank_is_alive(self) -> bool:
        return self.last_contact is not None or self.study_end is not None

    def outcome_columns(self) -> list[str]:
        """Those that no covariate may be."""
        return named(self.time, self.exit, self.last_contact, self.event, self.observed, self.traced)

    def status_words(self) -> list[Any]:
        """Listed codes that a reader would take for missing."""
        listed = [
            self.event_values,
            self.censored_values,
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

    def outcome_of(self, table: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
        time, start, *_ = *self._times(table), None
        ending = table[str(self.exit if self.time is None else self.time)]
        alive = missing(ending)
        if self._blank_is_alive:
            until = " or else ".join(named(self.last_contact, self.study_end))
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
        elif self._blank_is_alive and missing(codes)[alive].all():  # a cause, which survivors lack
            given["ended"] = died
        y = outcome(time, codes, unit=self.unit, probabilities=False, **given)
        failed = ~y["certain"] if "cause" in y or "ended" in given else y["event"] == 1
        if self._blank_is_alive and (undated := alive & failed.to_numpy()).any():
            raise InputError(
                f"{cells.title(ending)} is blank in {cells.rows_of(ending, undated, False)}, though the status says "
                "that the subject failed. Fill in when, as nearly as it is known."
            )
        return y

    def _times(self, table: pd.DataFrame) -> list[pd.Series]:
        """Of exit and, if it is delayed, of entry."""
        starts = [table[name] for name in named(self.start)]
        if self.time is not None:
            return [self.follow_up_times(table), *starts]
        exits = [table[name] for name in named(self.exit, self.last_contact)]
        calendar = Calendar(self.unit, self.date_format, self.date_origin, self.study_end)
        found = calendar.times_since(table[str(self.entry)], exits, starts)
        return [
            pd.Series(times, table.index, name=each.name)
            for times, each in zip(found, [exits[0], *starts], strict=True)
        ]

    def _ended(self, values: pd.Series) -> pd.Series:
        if self.dead_values is None and self.alive_values is None:
            return values
        declared = Declared.of(values)
        lists = {key: declared.named(getattr(self, key)) for key in ("dead_values", "alive_values")}
        values = declared.labelled(values, [*lists["dead_values"], *lists["alive_values"]])
        codes, _, roles = owners(values, lists)
        role = np.array([*roles, None], dtype=object)[codes]
        if (neither := (role != "dead_values") & (role != "alive_values")).any():
            raise InputError(
                f"{cells.title(values)} is in neither data.dead_values nor data.alive_values in "
                f"{cells.rows_of(values, neither)}. Someone who was lost counts as alive until the last contact."
            )
        return pd.Series(role == "dead_values", values.index, name=values.name)
