"""The general population's mortality by age, calendar year and strata."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.reading.formats import read_table
from gbe.data.reading.life_tables import layouts
from gbe.data.validation import cells
from gbe.data.validation.accepted import Table
from gbe.data.validation.foreign import as_pandas
from gbe.data.validation.levels import finite_numbers
from gbe.errors import InputError
from gbe.support import checks
from gbe.support.typing import Array

AGES = 130  # single years that are held. Nobody is older
_OLD = 80  # from this age a blank rate is that of the age before, and a rate is at least ``_LEAST_WHEN_OLD``
_LEAST_WHEN_OLD, _MOST_WHEN_YOUNG = 0.005, 0.5  # deaths a person-year. No population lies beyond them


class LifeTable:
    """The population's death rates. gbe ships none: take one from your statistics office.

    Parameters
    ----------
    table
        With a column ``age``, such as 60, ``60-64`` or ``85+``; usually ``year`` and ``sex``; and the mortality. Any
        other column is a stratum, which is matched to the cohort's of that name. The last age is open.
    column
        The one that holds the mortality, unless its name tells.
    kind
        ``"rate"`` for deaths a person-year, or ``"death"`` or ``"survival"`` for a probability. The names ``rate``,
        ``mx``, ``haz``, ``qx`` and ``px`` tell it. Nothing else is guessed.
    per
        The person-years, or the people, that the figures are per, such as 100000.
    over
        What a probability is over, where ages are in bands: a ``"year"``, or the whole ``"band"``.

    Examples
    --------
    >>> gbe.LifeTable({"age": ["0-59", "60-79", "80+"], "rate": [0.002, 0.02, 0.12]})
    """

    def __init__(
        self,
        table: Table,
        column: str | None = None,
        kind: str | None = None,
        *,
        per: float = 1.0,
        over: str | None = None,
    ) -> None:
        table = pd.DataFrame(as_pandas(table))
        if kind is not None:
            checks.one_of(kind, "The life table's kind", tuple(layouts.KINDS))
        if (age := layouts.column_for("age", table)) is None or not len(table):
            raise InputError(f"A life table needs rows, and a column age. This one has {cells.listing(table)}.")
        column, kind = layouts.value_column(table, column, kind)
        ages, year = layouts.spans(table[age], True), layouts.column_for("year", table)
        years = (np.zeros(len(table)), np.ones(len(table))) if year is None else layouts.spans(table[year], False)
        width = ages[1] - ages[0]
        if kind != "rate" and (over is not None or (np.isfinite(width) & (width > 1)).any()):
            checks.one_of(over, "With probabilities for bands of ages, over", ("year", "band"))
        values = finite_numbers(table[column]) / checks.between(per, "per", 0, np.inf)
        span = width if over == "band" else np.ones(len(table))
        rates = layouts.as_rates(pd.Series(values, table.index, name=column), kind, span)
        _check_scale(rates, ages[0], column, kind)

        self.sex = layouts.column_for("sex", table)
        names = layouts.strata_of(table, column)
        keys = pd.DataFrame({name: self.keys_of(name, table[name]) for name in names}, index=range(len(table)))
        stratum = keys.groupby(names, sort=False).ngroup().to_numpy() if names else np.zeros(len(table), dtype=int)
        self.strata = keys.iloc[np.unique(stratum, return_index=True)[1]].reset_index(drop=True)
        self.first_year = None if year is None else int(years[0].min())
        self.rates = _by_single_years(stratum, np.subtract(years, years[0].min()), np.minimum(ages, AGES), rates)

    @classmethod
    def read(
        cls,
        path: str | Path | Sequence[str | Path],
        column: str | None = None,
        kind: str | None = None,
        *,
        per: float = 1.0,
        over: str | None = None,
        **options: Any,
    ) -> LifeTable:
        """From any file that :func:`gbe.read_table` reads, or from the Human Mortality Database's text.

        Parameters
        ----------
        path
            One file, or several with the same columns, such as one for each sex.
        column, kind, per, over
            As for the class.
        options
            Those of :func:`gbe.read_table`, such as ``sheet``.

        Returns
        -------
        LifeTable
            The table.

        Examples
        --------
        >>> import pandas as pd
        >>> pd.DataFrame({"age": [0, 60, 80], "mx": [0.002, 0.02, 0.12]}).to_csv("life.csv", index=False)
        >>> gbe.LifeTable.read("life.csv")
        """
        tables = []
        for each in map(Path, cells.as_list(path)):
            found = layouts.read_hmd(each.expanduser()) if each.expanduser().is_file() else None
            tables.append(read_table(each, **options) if found is None else found)
        if not tables or any(list(each) != list(tables[0]) for each in tables):
            raise InputError("A life table is one file, or several with the same columns.")
        return cls(pd.concat(tables, ignore_index=len(tables) > 1), column, kind, per=per, over=over)

    def __repr__(self) -> str:
        years = "any year" if self.first_year is None else f"{self.first_year} to {self.last_year}"
        return f"<LifeTable for {years}, by {cells.listing(['age', *self.strata])}>"

    @property
    def last_year(self) -> int | None:
        return None if self.first_year is None else self.first_year + self.rates.shape[1] - 1

    def keys_of(self, name: Any, values: pd.Series) -> Array:
        """Internal. The values of a stratum, in the table or the cohort, spelt so that they can be matched."""
        codes, found = cells.distinct(values)
        return np.array([*map(layouts.sex_of if name == self.sex else cells.label_key, found), ""], object)[codes]


def _check_scale(rates: Array, ages: Array, column: Any, kind: str) -> None:
    young, old = (rates[own & np.isfinite(rates)] for own in (ages < _OLD, ages >= _OLD))
    if (len(young) and young.max() > _MOST_WHEN_YOUNG) or (len(old) and 0 < old.max() < _LEAST_WHEN_OLD):
        raise InputError(
            f"As the kind {kind!r}, the life table's {column!r} gives death rates that no population has. Check its "
            "kind, and say what it is per: per=100000 for deaths in 100,000 person-years, or 0.002738 for a day's."
        )


def _by_single_years(stratum: Array, years: Array, ages: Array, rates: Array) -> Array:
    """Strata × years × ages, with NaN where the table says nothing."""
    found = np.full((stratum.max() + 1, int(years.max()), AGES), np.nan)
    times = np.zeros(found.shape, dtype=int)
    for k, first, end, young, old, rate in zip(stratum, *years.astype(int), *ages.astype(int), rates, strict=True):
        found[k, first:end, young:old] = rate
        times[k, first:end, young:old] += 1
    if times.max() > 1:
        raise InputError(
            f"The life table has several rows for age {np.nonzero(times > 1)[2][0]} in one year and stratum. Remove "
            "totals and repeats, or add the column that tells them apart."
        )
    for age in range(_OLD, AGES):
        found[..., age] = np.where(
            np.isnan(found[..., age]) & (times[..., age] > 0), found[..., age - 1], found[..., age]
        )
    return found
