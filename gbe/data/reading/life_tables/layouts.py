"""Life tables as they come, turned into one long table of rates."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.validation import cells
from gbe.data.validation.levels import finite_numbers
from gbe.errors import InputError
from gbe.support.typing import Array

KINDS = {
    "rate": ("rate", "mx", "nmx", "haz", "hazard", "deathrate", "mortalityrate"),
    "death": ("qx", "nqx", "probabilityofdeath", "deathprobability"),
    "survival": ("px", "npx", "probabilityofsurvival", "survivalprobability"),
}
_NAMES = {
    "age": ("age", "agegroup", "ageband", "x"),
    "year": ("year", "period", "calendaryear"),
    "sex": ("sex", "gender"),
}
_OTHER_FUNCTIONS = ("ax", "lx", "dx", "tx", "ex", "openinterval")  # of a full life table, which are no strata
_SEXES = {"male": "m male males man men boy", "female": "f w female females woman women girl", "both": "both total all"}
_SPAN = re.compile(r"(\d+)(?:\.0)?\s*(?:(?:-|–|to)\s*(\d+)|(\+|and over|or more))?(?:\s*years?)?")


def plain(name: Any) -> str:
    return re.sub(r"[\W_]", "", cells.folded(name))


def sex_of(value: Any) -> str:
    """A code that is no word stays as it is."""
    return next((sex for sex, words in _SEXES.items() if plain(value) in words.split()), cells.label_key(value))


def column_for(role: str, columns: Any) -> Any:
    return next((name for name in columns if plain(name) in _NAMES[role]), None)


def read_hmd(path: Path) -> pd.DataFrame | None:
    """The Human Mortality Database's text: a title, a blank line, and columns between spaces. Else None."""
    with path.open("rb") as file:
        title, blank, header = (file.readline(1000).decode("utf-8", "replace") for _ in range(3))
    if blank.strip() or header.split()[:2] != ["Year", "Age"]:
        return None
    table = pd.read_csv(
        path, sep=r"\s+", skiprows=2, dtype={"Year": str, "Age": str}, na_values=".", encoding="latin-1"
    )
    if "cohort" in title.lower():
        raise InputError(f"{path.name} is by year of birth. Give the table by period, such as Mx_1x1.txt.")
    table = table[~table["Year"].str.endswith("-")]  # a year in which borders moved stands twice: before, and after
    table = table.assign(Year=table["Year"].str.removesuffix("+"))
    if "mx" in table:
        sex = re.search(r"\b(fe)?males\b", title.lower())
        return table[["Year", "Age", "mx"]].assign(**({"sex": sex[0]} if sex else {}))
    if "death rates" not in title.lower():
        raise InputError(f"{path.name} holds no death rates. Give Mx_1x1.txt, or a life table such as fltper_1x1.txt.")
    return table.melt(["Year", "Age"], ["Female", "Male"], "sex", "mx")


def value_column(table: pd.DataFrame, column: Any, kind: str | None) -> tuple[Any, str]:
    """The one that holds the mortality, and its kind. A rate is preferred, where there are several."""
    named = [(name, each) for each, names in KINDS.items() for name in table if plain(name) in names]
    if column is not None:
        column = table.columns[cells.find_column(list(table), column, "the life table")]
    elif found := [name for name, each in named if kind in (None, each)]:
        column = found[0]
    elif len(left := strata_of(table, None)) == 1 + (column_for("sex", table) is not None):
        column = next(name for name in left if name != column_for("sex", table))
    else:
        raise InputError(f"Which of {cells.listing(left)} holds the life table's mortality? Name it as column.")
    if (kind := kind or dict(named).get(column)) is None:
        raise InputError(
            f"Nothing says what the life table's {column!r} is. Give its kind: rate for deaths a person-year, "
            "death for a probability of dying, or survival for a probability of surviving."
        )
    return column, kind


def strata_of(table: pd.DataFrame, column: Any) -> list[Any]:
    known = {*_NAMES["age"], *_NAMES["year"], *_OTHER_FUNCTIONS, *(name for names in KINDS.values() for name in names)}
    return [name for name in table if name != column and plain(name) not in known]


def spans(values: pd.Series, are_ages: bool) -> tuple[Array, Array]:
    """Each row's first whole year, and the one after its last, which is infinite for the open age."""
    codes, found = cells.distinct(values)
    parts = [_SPAN.fullmatch(re.sub(r"^(<|under )\s*1$", "0", cells.tidy(each).lower())) for each in found]
    if (unread := np.append([part is None for part in parts], True)[codes]).any():
        raise InputError(
            f"The life table's {values.name!r} cannot be read in {cells.rows_of(values, unread)}. Write whole years, "
            "as in 60, 60-64 or 85+."
        )
    low = np.array([float(part[1]) for part in parts if part])
    starts = np.unique(low)
    if are_ages:
        high = np.append(starts[1:], np.inf)[np.searchsorted(starts, low)]
    else:  # a year that is left out of a series is a gap, and not part of a longer period
        high = low + (np.diff(starts).min() if len(starts) > 1 else 1)
    stated = np.array([float(part[2]) + 1 if part[2] else np.nan for part in parts if part])
    return low[codes], np.where(np.isnan(stated), high, stated)[codes]


def as_rates(values: pd.Series, kind: str, years: Array) -> Array:
    """−log(1 − q)/n, where a probability q is over n ``years``. One of 1, as at the open age, gives no rate."""
    numbers = finite_numbers(values)
    if (wrong := (numbers < 0) | (numbers > (np.inf if kind == "rate" else 1))).any():
        what = "negative" if kind == "rate" else "no probability"
        raise InputError(f"The life table's {values.name!r} is {what} in {cells.rows_of(values, wrong)}. Correct it.")
    if kind == "rate":
        return numbers
    survival = numbers if kind == "survival" else 1 - numbers
    return -np.log(np.where((survival > 0) & np.isfinite(years), survival, np.nan)) / years
