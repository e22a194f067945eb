"""Covariates: which are numbers and which are levels, and how a table of them becomes a matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.validation import cells, labels, limits, signs
from gbe.data.validation.foreign import as_pandas
from gbe.data.validation.gaps import MISSING, missing
from gbe.data.validation.levels import finite_numbers, typed
from gbe.errors import InputError
from gbe.support.typing import Array

MOST_GROUPS = 10  # a number with more distinct values is a measurement, and forms no groups


@dataclass(frozen=True)
class Covariate:
    """A number, stored as (value − low) / span, or one of ``levels``, stored as its position."""

    name: str
    levels: tuple[str, ...] = ()
    low: float = 0.0
    span: float = 1.0
    selection_only: bool = False
    fill: float | None = None  # stands for a missing number
    gaps_of: str | None = None  # the number whose gaps this one marks. It is then no column of the user's
    auxiliary: bool = False  # whether both networks read it, and stage 2 does not

    @property
    def in_curves(self) -> bool:
        return not (self.selection_only or self.auxiliary)

    def encode(self, values: pd.Series) -> Array:
        blank: float | None
        if self.levels:
            codes, found = cells.distinct(values, self.levels)
            gaps, blank = codes < 0, self.levels.index(MISSING) if MISSING in self.levels else None
        else:
            numbers = finite_numbers(values)
            gaps, blank = np.isnan(numbers), self.fill
        if gaps.any() and blank is None:
            raise InputError(f"{cells.title(values)} is missing in {cells.rows_of(values, gaps, False)}. Fill it in.")
        if not self.levels:
            return (np.where(gaps, blank or 0.0, numbers) - self.low) / self.span
        encoded = np.array([*map(self._position, found), blank or 0], dtype=float)[codes]
        if (encoded < 0).any():
            raise InputError(
                f"{cells.title(values)} has a level that the cohort does not, in "
                f"{cells.rows_of(values, encoded < 0)}. Use one of: {cells.listing(self.levels)}."
            )
        return encoded

    def position_of(self, level: Any, setting: str) -> int:
        """Of a level that a setting names."""
        if (position := self._position(level)) < 0:
            levels = cells.listing(self.levels)
            raise InputError(f"{setting} names {level!r}, which is no level of {self.name!r}. Use: {levels}.")
        return position

    def _position(self, value: Any) -> int:
        if value in self.levels:
            return self.levels.index(value)
        (fitting,) = labels.matches([value], self.levels)
        return fitting[0] if len(fitting) == 1 else -1

    def decode(self, encoded: Array) -> Array:
        return np.array(self.levels)[encoded.astype(int)] if self.levels else encoded * self.span + self.low

    def stated(self, encoded: float) -> str:
        """One value as a message names it, such as ``arm = treated`` or ``dose = 10``."""
        value = self.decode(np.asarray(encoded))
        return f"{self.name} = {value}" if self.levels else f"{self.name} = {value:.12g}"


def given(covariates: Sequence[Covariate]) -> list[Covariate]:
    """Those that are columns of the user's table."""
    return [covariate for covariate in covariates if covariate.gaps_of is None]


def read_options(covariates: Sequence[Covariate]) -> dict[str, Any]:
    """For a file of profiles, in which levels such as NA and 01 must stay as they are."""
    levels = {covariate.name: list(covariate.levels) for covariate in covariates if covariate.levels}
    return {"text": list(levels), "not_missing": levels}


def as_table(X: Any, n: int = 1) -> pd.DataFrame:
    """Any accepted ``X`` as a DataFrame. An array's columns are named x0, x1, …; None has ``n`` empty rows."""
    X = as_pandas(X)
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
            X = {name: values if (found := as_pandas(values)) is values else found.array for name, values in X.items()}
            return pd.DataFrame(X if any(map(pd.api.types.is_list_like, X.values())) else [X])
        table = pd.DataFrame(X, columns=getattr(X, "columns", None))
    except ValueError as error:
        raise InputError(f"The covariates must be a table, with one row a subject ({error}).") from None
    return table.add_prefix("x") if isinstance(table.columns, pd.RangeIndex) else table


def positions(names: Sequence[Any], chosen: Sequence[Any], setting: str = "selection_only") -> list[int]:
    """Where these columns stand. A whole number is a position, unless a column has it as its name."""
    found = []
    for name in chosen:
        is_position = isinstance(name, int | np.integer) and name not in names and 0 <= name < len(names)
        found.append(int(name) if is_position else cells.find_column(names, name, f"X, where {setting} looks for it"))
    return found


def describe(
    table: pd.DataFrame, selection_only: Sequence[Any], scale: bool, auxiliary: Sequence[Any] = ()
) -> tuple[Covariate, ...]:
    """Learn each column's kind and range. A gap becomes a level, or gets an indicator after all the columns."""
    limits.check(table.shape[1], limits.COVARIATES, "covariates", "Keep those that bear on survival.")
    names = list(table.columns)
    apart, helping = positions(names, selection_only), positions(names, auxiliary, "auxiliary")
    if both := set(apart) & set(helping):
        raise InputError(f"{names[both.pop()]!r} is both auxiliary and selection_only. Use it once.")
    covariates, indicators = [], []
    for position, name in enumerate(names):
        cells.find_column(names, name, "X")  # refuses a name used twice
        values = typed(table.iloc[:, position])
        gaps = values.isna()
        role: dict[str, Any] = {"selection_only": position in apart, "auxiliary": position in helping}
        if gaps.all():
            raise InputError(f"{cells.title(values)} is missing in every row. Leave that covariate out.")
        if isinstance(values.dtype, pd.CategoricalDtype):
            levels = tuple(dict.fromkeys([*values.cat.categories, *[MISSING] * bool(gaps.any())]))
            covariates.append(Covariate(str(name), levels, **role))
            continue
        signs.check_numbers(values, values.to_numpy())
        low, span = (float(values.min()), float(values.max() - values.min()) or 1.0) if scale else (0.0, 1.0)
        fill = float(values.quantile(0.5, interpolation="lower")) if gaps.any() else None
        covariates.append(Covariate(str(name), (), low, span, fill=fill, **role))
        if gaps.any():
            indicators.append(Covariate(f"{name} {MISSING}", ("no", "yes"), gaps_of=str(name), **role))
    return (*covariates, *indicators)


def select(profiles: Any, covariates: Sequence[Covariate], named: bool) -> pd.DataFrame:
    """The kernel's columns of ``profiles``: by name where both sides have names, else by position."""
    profiles, covariates = as_pandas(profiles), given(covariates)
    wanted = [covariate.name for covariate in covariates if covariate.in_curves]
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
    matrix, names = np.empty((len(table), len(covariates))), [covariate.name for covariate in covariates]
    for position, covariate in enumerate(covariates):
        if covariate.gaps_of is None:
            matrix[:, position] = covariate.encode(table.iloc[:, position])
        else:
            matrix[:, position] = missing(table.iloc[:, names.index(covariate.gaps_of)])
    return matrix
