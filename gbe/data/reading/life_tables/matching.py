"""Each subject's path through a life table, and the population's hazard along it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.reading.life_tables import layouts
from gbe.data.reading.life_tables.life_table import AGES, LifeTable
from gbe.data.validation import cells
from gbe.errors import InputError
from gbe.support.typing import Array
from gbe.support.warning import warn

YEAR = 365.2425  # days
_SLACK = 2 / YEAR  # by which years of one length may miss the calendar's


@dataclass(frozen=True)
class Population:
    """A subject born a share f into year B spends 1 − f of each age k in year B + k, and f in the next.

    So sums along the table's diagonals give the cumulative hazard exactly, with no loop over birthdays.
    """

    rates: Array  # diagonals × ages: those of one stratum's successive years of birth are neighbours
    diagonal: Array  # of each subject
    share: Array  # f
    age: Array  # at time 0, in years
    entered: Array  # the date of time 0

    @classmethod
    def of(cls, table: LifeTable, strata: pd.DataFrame, born: Array, entered: Array, years: Array) -> "Population":
        """``strata`` has the table's columns among others, and names the rows. All must be covered for ``years``."""
        rows, age = pd.Series(0, strata.index), (entered - born) / np.timedelta64(1, "D") / YEAR
        if (wrong := ~((age >= 0) & (age + years < AGES - 1))).any():
            raise InputError(
                f"The dates of birth and entry give no possible age in {cells.rows_of(rows, wrong, False)}. Fill "
                "them in, or correct them."
            )
        birth = _as_years(entered) - age
        cohort, stratum = np.floor(birth).astype(int), _strata(table, strata)
        cohorts = np.arange(cohort.min(), cohort.max() + 2)
        year = cohorts[:, None] + np.arange(AGES) - (table.first_year or 0)
        rates = table.rates[:, year.clip(0, table.rates.shape[1] - 1), np.arange(AGES)]
        rates = np.where(year < 0, np.nan, rates).reshape(-1, AGES)
        found = cls(np.nan_to_num(rates), stratum * len(cohorts) + cohort - cohorts[0], birth - cohort, age, entered)
        gaps = replace(found, rates=1.0 * np.isnan(rates))
        if (outside := gaps.cumulative(years) > _SLACK).any():
            raise InputError(
                f"The life table has no rate for an age or a year of {_subjects(outside)}, in "
                f"{cells.rows_of(rows, outside, False)}. It is {table!r}. Extend it, fill in any blank rate, or "
                "leave those subjects out."
            )
        if table.last_year is not None and (later := birth + age + years > table.last_year + 1 + _SLACK).any():
            warn(
                f"The life table ends in {table.last_year}. That year's rates are carried forward for the "
                f"{_subjects(later)} followed beyond it."
            )
        return found

    def take(self, rows: Array) -> "Population":
        return replace(self, **{name: getattr(self, name)[rows] for name in ("diagonal", "share", "age", "entered")})

    def cumulative(self, years: Array | float) -> Array:
        """The population's cumulative hazard, from time 0 to so many years later."""
        return self.since_birth(years) - self.since_birth(0.0)

    def since_birth(self, years: Array | float) -> Array:
        whole = np.minimum(self.age + years, AGES - 1).astype(int)
        part, rates = self.age + years - whole, self.rates.ravel()
        earlier = (self.rates.cumsum(axis=1) - self.rates).ravel()
        first, second = self.diagonal * AGES + whole, (self.diagonal + 1) * AGES + whole
        before = np.minimum(part, 1 - self.share)  # New Year's Day
        at_birthday = (1 - self.share) * earlier[first] + self.share * earlier[second]
        return at_birthday + before * rates[first] + (part - before) * rates[second]


def _as_years(dates: Array) -> Array:
    year = dates.astype("datetime64[Y]")
    first, following = year.astype(dates.dtype), (year + 1).astype(dates.dtype)
    return 1970 + year.astype(int) + (dates - first) / (following - first)


def matching_column(table: LifeTable, name: Any, columns: Any) -> Any:
    """The cohort's column for one of the table's strata. None if there is none, and the table has but one value."""
    own = layouts.column_for("sex", columns) if name == table.sex else None
    own = next((each for each in columns if cells.folded(each) == cells.folded(name)), own)
    if own is None and (table.strata[name].nunique() > 1 or name == table.sex):
        raise InputError(
            f"The life table differs by {name!r}, and the cohort has no such column. Add it, or drop it from the table."
        )
    return own


def _strata(table: LifeTable, cohort: pd.DataFrame) -> Array:
    own = {name: matching_column(table, name, list(cohort)) for name in table.strata}
    keys = pd.DataFrame(
        {name: table.keys_of(name, cohort[column]) for name, column in own.items() if column is not None}
    )
    if not keys.shape[1]:
        return np.zeros(len(cohort), dtype=int)
    known = table.strata[list(keys)]
    if table.sex is not None:
        sexes = [set(each[table.sex]) for each in (keys, known)]
        if {"1", "2"} in sexes and any(each & {"male", "female"} for each in sexes):
            warn("The codes of sex are taken as 1 for male and 2 for female. If they are not, recode them.")
            keys, known = (each.replace({table.sex: {"1": "male", "2": "female"}}) for each in (keys, known))
    position = pd.MultiIndex.from_frame(known).get_indexer(pd.MultiIndex.from_frame(keys))
    if (unknown := position < 0).any():
        raise InputError(
            f"The life table has no {' and '.join(map(str, keys))} like that of {_subjects(unknown)}, in "
            f"{cells.rows_of(pd.Series(0, cohort.index), unknown, False)}. It has "
            f"{cells.listing(' '.join(row) for row in known.to_numpy())}. Recode them, or leave them out."
        )
    return position


def _subjects(chosen: Array) -> str:
    return "1 subject" if chosen.sum() == 1 else f"{chosen.sum():,} subjects"
