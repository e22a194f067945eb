"""All that a run has asked of one fitted model."""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

import numpy as np
import pandas as pd

from gbe.report.formats import among
from gbe.support.typing import Array

WITHHELD = "withheld"  # the column that marks such rows, in the tables of a run with a minimum count
_ESTIMATES = ("estimate", "hazard_ratio", "smallest", "incidence", "p_value")  # the first that a table has is its own


class Status(StrEnum):
    ESTIMATED = "estimated"
    NOT_ESTIMABLE = "not estimable"
    WITHHELD = "too few to show"


CRUDE = "Crude"  # the name of the models that hold one covariate each
PAST_FOLLOW_UP = "past follow-up"
UNDER_LOSS = ", under the assumption about the lost"
_LACKS = {
    Status.WITHHELD.value: "is withheld (too few to show)",
    Status.NOT_ESTIMABLE.value: "cannot be estimated",
}


@dataclass(frozen=True)
class About:
    group: str  # of those fitted apart; empty for the whole cohort
    alive_at: float | None  # the landmark that it counts from, or None for the start of follow-up
    unit: str  # of its times
    rho: float | None  # that the model assumes or has learned. A column ``rho`` gives a row another
    after_loss: bool = False  # whether the lost are assumed to fare otherwise than if they were censored


@dataclass(frozen=True)
class Answer:
    table: pd.DataFrame
    about: About

    @property
    def status(self) -> Array:
        return status_of(self.table)

    @property
    def whom(self) -> str:
        return among(self.about.alive_at, self.about.unit) + UNDER_LOSS * self.about.after_loss

    def rows(self, **keys: Any) -> pd.DataFrame:
        table = self.table
        for key in table.columns.intersection(list(keys)):
            is_time = key in ("time", "at")
            table = table[np.isclose(table[key], keys[key], rtol=1e-9, atol=0) if is_time else table[key] == keys[key]]
        return table


@dataclass(frozen=True)
class Reading:
    """One row of an answer. Sentences and cells take their numbers only from one that ``is_known``."""

    row: Any
    why_not: str = ""

    @classmethod
    def of(cls, rows: pd.DataFrame, if_absent: str) -> "Reading":
        if not len(rows):
            return cls(None, if_absent)
        row, status = rows.iloc[0], str(status_of(rows)[0])
        if status == Status.NOT_ESTIMABLE:
            return cls(row, cls(row).note or status)
        return cls(row, status * (status == Status.WITHHELD))

    @property
    def is_known(self) -> bool:
        return not self.why_not

    @property
    def note(self) -> str:
        return note if isinstance(note := self.row.get("note"), str) else ""

    @property
    def lack(self) -> str:
        """Why not, as the predicate of a sentence."""
        return _LACKS.get(self.why_not, f"cannot be estimated ({self.why_not})")

    @property
    def verdict(self) -> int | None:
        """Of a difference: its sign if it is clear, and else 0. None if there is no interval to tell by."""
        if not self.is_known or pd.isna(self.row["lower"]):
            return None
        return int(self.row["lower"] > 0) - int(self.row["upper"] < 0)


def status_of(table: pd.DataFrame) -> Array:
    """Of each row. A blank alone does not say whether the data gave no number, or it may not be shown."""
    name = next((each for each in _ESTIMATES if each in table), None)
    blank = np.zeros(len(table), dtype=bool) if name is None else table[name].isna().to_numpy()
    withheld = np.asarray(table.get(WITHHELD, False), dtype=bool)
    return np.where(withheld, Status.WITHHELD, np.where(blank, Status.NOT_ESTIMABLE, Status.ESTIMATED))


@dataclass(kw_only=True)
class ReportTables:
    """``answers`` are about the cohort, and the fields about profiles, each named by its position in ``profiles``.

    What was not asked for is absent, or None.
    """

    group: str  # empty if the cohort is fitted whole
    facts: dict[str, Any]  # counts, ρ and bandwidths, as in summary.json
    profiles: pd.DataFrame
    labels: list[str]
    landmarks: list[float]  # round times for tables
    main_time: float  # that the findings are about
    compared: str | None  # the covariate that is standardised over
    rho_range: list[float] | None  # that is summed up, if ρ is varied
    answers: dict[str, Answer] = field(default_factory=dict)
    unmatched: str = ""  # why the bounds come first, if they do
    curves: pd.DataFrame = field(default_factory=pd.DataFrame)  # at the user's times
    drawn: pd.DataFrame = field(default_factory=pd.DataFrame)  # finely, while each is followed; of the first cause
    at_risk: pd.DataFrame = field(default_factory=pd.DataFrame)
    comparison: pd.DataFrame | None = None
    sensitivity: pd.DataFrame | None = None
    tipping: pd.DataFrame | None = None
    summaries: pd.DataFrame | None = None
    contrasts: pd.DataFrame | None = None
    curves_over_rho: pd.DataFrame | None = None
    curves_across_rho: pd.DataFrame | None = None
    bounds: pd.DataFrame | None = None
    checks: dict[str, pd.DataFrame | None] = field(default_factory=dict)

    def table(self, name: str) -> Any:
        return self.answers[name].table if name in self.answers else getattr(self, name, None)

    def with_tables(self, change: Any) -> "ReportTables":
        """A copy, in which ``change`` has been applied to every table but the profiles."""
        own = {name: value for name, value in vars(self).items() if isinstance(value, pd.DataFrame)}
        answers = {name: replace(each, table=change(each.table)) for name, each in self.answers.items()}
        return replace(self, answers=answers, **{name: change(own[name]) for name in own if name != "profiles"})

    @property
    def shown(self) -> list[int]:
        """The profiles that a figure has room for."""
        count = len(self.labels)
        return list(range(count)) if count <= 8 else [0, count // 2, count - 1]
