"""Covariates: which are numbers and which are levels, and how a table of them becomes a matrix."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbe.data import cells, limits
from gbe.errors import InputError
from gbe.support.typing import Array

_DRESSED_NUMBER = re.compile(r"[<>≤≥$€£+(-]{0,2} ?\d[\d.,' /:-]*(e[+-]?\d+)? ?\S{0,6}", re.IGNORECASE)


@dataclass(frozen=True)
class Covariate:
    """A number, stored as (value − low) / span, or one of ``levels``, stored as its position."""

    name: str
    levels: tuple[str, ...] = ()
    low: float = 0.0
    span: float = 1.0
    selection_only: bool = False

    def encode(self, values: pd.Series) -> Array:
        if (gaps := missing(values)).any():
            raise InputError(f"{cells.title(values)} is missing in {cells.rows_of(values, gaps, False)}. Fill it in.")
        if not self.levels:
            return (_finite_numbers(values) - self.low) / self.span
        codes, found = cells.distinct(values)
        position = {cells.label_key(level): i for i, level in enumerate(self.levels)}
        encoded = np.array([position.get(cells.label_key(value), -1) for value in found], dtype=float)[codes]
        if (encoded < 0).any():
            raise InputError(
                f"{cells.title(values)} has a level that the cohort does not, in "
                f"{cells.rows_of(values, encoded < 0)}. Use one of: {cells.listing(self.levels)}."
            )
        return encoded

    def decode(self, encoded: Array) -> Array:
        return np.array(self.levels)[encoded.astype(int)] if self.levels else encoded * self.span + self.low


def missing(values: pd.Series) -> Array:
    return values.isna().to_numpy() if pd.api.types.is_numeric_dtype(values) else cells.distinct(values)[0] < 0


def incomplete_rows(table: pd.DataFrame, drop: bool, switch: str) -> tuple[Array, str]:
    """The rows with a missing covariate, and a sentence on them. Refuses them unless told to ``drop``."""
    gaps = {name: where for name, values in table.items() if (where := missing(values)).any()}
    if not gaps:
        return np.zeros(len(table), dtype=bool), ""
    rows = np.any(list(gaps.values()), axis=0)
    if not drop or rows.all():
        places = "; ".join(f"{name!r} in {cells.rows_of(table[name], where, False)}" for name, where in gaps.items())
        remedy = "Leave that covariate out." if drop else f"Fill them in, or drop those rows with {switch}."
        raise InputError(f"Covariates are missing in {rows.sum()} of {len(table)} rows: {places}. {remedy}")
    counts = ", ".join(f"{name}: {where.sum()}" for name, where in gaps.items())
    return rows, f"Dropped {rows.sum()} of {len(table)} rows with a missing covariate ({counts})."


def _finite_numbers(values: pd.Series) -> Array:
    parsed, text = cells.numbers(values)
    if (bad := text | np.isinf(parsed)).any():
        raise InputError(
            f"{cells.title(values)} should hold finite numbers, but not in {cells.rows_of(values, bad)}. Correct "
            "those cells or, if the values are levels, say so with data.categorical or .astype('category')."
        )
    return parsed


def typed(values: pd.Series, categorical: bool = False) -> pd.Series:
    """The column as float64, or as a Categorical with one spelling for each level."""
    kind = pd.api.types.infer_dtype(values)
    if kind in ("datetime64", "datetime", "date", "timedelta64", "timedelta", "complex"):
        raise InputError(f"{cells.title(values)} holds {kind} values. Turn it into a number, such as a year.")
    declared = categorical or kind in ("categorical", "boolean")
    if declared or not pd.api.types.is_numeric_dtype(values):
        codes, found = cells.distinct(values)
        counts = np.bincount(codes[codes >= 0], minlength=len(found))
        if declared or not _meant_as_numbers(found, counts):
            return _as_levels(values, codes, found, counts)
    return pd.Series(_finite_numbers(values), index=values.index, name=values.name)


def _meant_as_numbers(found: list[Any], counts: Array) -> bool:
    """A stray "<5", or "1,5" and "75 kg" throughout, must not turn a measurement into levels."""
    plain = np.array([cells.as_number(value) is not None for value in found], dtype=bool)
    dressed = sum(bool(_DRESSED_NUMBER.fullmatch(cells.tidy(value))) for value in found)
    return bool(2 * counts[plain].sum() >= counts.sum() or dressed > 12)


def _as_levels(values: pd.Series, codes: Array, found: list[Any], counts: Array) -> pd.Series:
    spellings: dict[str, Counter[str]] = {}
    keys = [cells.label_key(value) for value in found]
    for key, value, count in zip(keys, found, counts, strict=True):
        spellings.setdefault(key, Counter())[key if isinstance(value, float) else cells.tidy(value)] += count
    limits.check(len(spellings), limits.LEVELS, f"levels in {values.name!r}", "Is it an identifier? Merge levels.")
    order = sorted(spellings, key=lambda key: (cells.as_number(key) or 0.0, key))
    position = np.array([*(order.index(key) for key in keys), -1])
    levels = [max(sorted(spellings[key]), key=spellings[key].__getitem__) for key in order]
    return pd.Series(pd.Categorical.from_codes(position[codes], levels), index=values.index, name=values.name)


def as_table(X: Any, n: int = 1) -> pd.DataFrame:
    """Any accepted ``X`` as a DataFrame. An array's columns are named x0, x1, …; None has ``n`` empty rows."""
    if X is None:
        return pd.DataFrame(index=range(n))
    if isinstance(X, pd.Series):
        return X.to_frame("x0" if X.name is None else X.name)
    if isinstance(X, pd.DataFrame):
        return X
    if hasattr(X, "toarray"):
        X = X.toarray()
    try:
        if isinstance(X, Mapping):
            return pd.DataFrame(X if any(map(pd.api.types.is_list_like, X.values())) else [X])
        table = pd.DataFrame(X, columns=getattr(X, "columns", None))
    except ValueError as error:
        raise InputError(f"The covariates must be a table, with one row a subject ({error}).") from None
    return table.add_prefix("x") if isinstance(table.columns, pd.RangeIndex) else table


def positions(names: Sequence[Any], selection_only: Sequence[Any]) -> list[int]:
    """Where these columns stand. A whole number is a position, unless a column has it as its name."""
    found = []
    for name in selection_only:
        is_position = isinstance(name, int | np.integer) and name not in names and 0 <= name < len(names)
        found.append(
            int(name) if is_position else cells.find_column(names, name, "X, where selection_only looks for it")
        )
    return found


def describe(table: pd.DataFrame, selection_only: Sequence[Any], scale: bool) -> tuple[Covariate, ...]:
    """Learn each column's kind and range from complete rows."""
    limits.check(table.shape[1], limits.COVARIATES, "covariates", "Keep those that bear on survival.")
    names = list(table.columns)
    apart = positions(names, selection_only)
    covariates = []
    for position, name in enumerate(names):
        cells.find_column(names, name, "X")  # refuses a name used twice
        values = typed(table.iloc[:, position])
        levels, low, span = (), 0.0, 1.0
        if isinstance(values.dtype, pd.CategoricalDtype):
            levels = tuple(values.cat.categories)
        elif scale:
            low, span = float(values.min()), float(values.max() - values.min()) or 1.0
        covariates.append(Covariate(str(name), levels, low, span, position in apart))
    return tuple(covariates)


def select(profiles: Any, covariates: Sequence[Covariate], named: bool) -> pd.DataFrame:
    """The kernel's columns of ``profiles``: by name where both sides have names, else by position."""
    wanted = [covariate.name for covariate in covariates if not covariate.selection_only]
    if isinstance(profiles, pd.Series) and set(wanted) <= set(profiles.index):  # one row of a DataFrame
        profiles = profiles.to_frame().T
    has_names = hasattr(profiles, "columns") or isinstance(profiles, Mapping)
    if not has_names and len(wanted) > 1 and np.ndim(profiles) == 1 and not isinstance(profiles[0], Mapping):
        profiles = [list(profiles)]
    table = as_table(profiles)
    if not wanted:
        return table.iloc[:, :0]
    if profiles is None or not len(table):
        raise InputError(f"Give at least one profile, with a value for each of: {cells.listing(wanted)}.")
    unnamed = list(table.columns) == [f"x{i}" for i in range(table.shape[1])] and not has_names
    if unnamed or not (named or set(wanted) <= set(table.columns)):
        if table.shape[1] not in (len(wanted), len(covariates)):
            raise InputError(f"The profiles have {table.shape[1]} columns. Give these: {cells.listing(wanted)}.")
        table = table.set_axis(wanted if table.shape[1] == len(wanted) else [c.name for c in covariates], axis=1)
    return by_name(table, wanted, "the profiles")


def by_name(table: pd.DataFrame, names: Sequence[str], where: str = "X") -> pd.DataFrame:
    return table.iloc[:, [cells.find_column(table.columns, name, where) for name in names]].set_axis(names, axis=1)


def encode(table: pd.DataFrame, covariates: Sequence[Covariate]) -> Array:
    matrix = np.empty(table.shape)
    for position, covariate in enumerate(covariates):
        matrix[:, position] = covariate.encode(table.iloc[:, position])
    return matrix
