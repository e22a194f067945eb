"""All that a run has asked of one fitted model."""

from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import Any

import numpy as np
import pandas as pd

from gbe.support.typing import Array

WITHHELD = "withheld"  # the column that marks such rows, in the tables of a run with a minimum count
_ESTIMATES = ("estimate", "hazard_ratio", "smallest", "incidence", "p_value")  # the first that a table has is its own


class Status(StrEnum):
    ESTIMATED = "estimated"
    NOT_ESTIMABLE = "not estimable"
    WITHHELD = "too few to show"


@dataclass(frozen=True)
class About:
    group: str  # of those fitted apart; empty for the whole cohort
    alive_at: float | None  # the landmark that it counts from, or None for the start of follow-up
    unit: str  # of its times
    rho: float | None  # that the model assumes or has learned. A column ``rho`` gives a row another


@dataclass(frozen=True)
class Answer:
    table: pd.DataFrame
    about: About

    @property
    def status(self) -> Array:
        return status_of(self.table)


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
