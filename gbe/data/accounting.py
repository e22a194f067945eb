"""Choosing the rows of a file, and keeping count of those that are left out."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gbe.data import cells, covariates
from gbe.errors import InputError
from gbe.support.typing import Array

UNKNOWN_CAUSE = "(unknown)"  # beside the names of the causes
# A time counts as blank by design when it is blank for most rows of a status that has this share of all rows.
_A_MAIN_STATUS = 0.05


@dataclass
class Accounting:
    """``read`` less all that is ``left_out`` is the cohort."""

    read: int
    left_out: dict[str, int] = field(default_factory=dict)  # by reason, in the order applied
    missing: dict[str, int] = field(default_factory=dict)  # by column, among the rows that were chosen

    def without(self, table: pd.DataFrame, rows: Array, reason: str) -> pd.DataFrame:
        if rows.any():
            self.left_out[reason] = int(rows.sum())
        return table[~rows]

    def count_missing(self, table: pd.DataFrame) -> None:
        self.missing = {str(name): int(covariates.missing(values).sum()) for name, values in table.items()}


def conditions(where: Any) -> dict[str, list[Any]]:
    if where is None:
        return {}
    if not isinstance(where, Mapping) or not all(cells.as_list(values) for values in where.values()):
        raise InputError("data.where must give the values to keep for each column, as in {type: [LUAD, LUSC]}.")
    return {str(name): cells.as_list(values) for name, values in where.items()}


def has_value(values: pd.Series, wanted: list[Any]) -> Array:
    """A value that no row has is refused, as it may be misspelt."""
    codes, found = cells.distinct(values)
    keys = [cells.label_key(value) for value in found]
    if absent := [repr(value) for value in wanted if cells.label_key(value) not in keys]:
        raise InputError(
            f"{cells.title(values)} has no {cells.listing(absent)}, which data.where asks for. "
            f"Choose among: {cells.listing(sorted(map(cells.tidy, found)), 40)}."
        )
    return np.append(np.isin(keys, [cells.label_key(value) for value in wanted]), False)[codes]


def rows_without_time(time: pd.Series, status: pd.Series) -> Array:
    """Refused where the gaps follow the status, as with days to death: dropping them would drop the survivors."""
    gaps = covariates.missing(time)
    codes, found = cells.distinct(status)
    counts, lacking = (np.bincount(codes + 1, weights, len(found) + 1) for weights in (None, gaps))
    for value, count, blank in zip(["blank", *found], counts, lacking, strict=True):
        if count >= _A_MAIN_STATUS * len(gaps) and blank > max(count / 2, 2):
            raise InputError(
                f"{cells.title(time)} is missing in {blank:.0f} of the {count} rows whose {status.name!r} is "
                f"{cells.tidy(value)}. Dropping them would bias the curves. Fill in their time of last contact."
            )
    return gaps


def codes_by_cause(codes: pd.Series, y: pd.DataFrame) -> dict[str, dict[str, int]]:
    """Which codes went to which cause, and to the unknown ones, with their counts."""
    chosen = {str(name): y["cause"] == name for name in y["cause"].cat.categories}
    found = {}
    for name, rows in [*chosen.items(), (UNKNOWN_CAUSE, y["event"].isna())]:
        position, values = cells.distinct(codes[rows.to_numpy()])
        counts = pd.Series(np.bincount(position + 1, minlength=len(values) + 1), ["blank", *map(cells.tidy, values)])
        counts = counts.groupby(level=0).sum().sort_values(ascending=False, kind="stable")
        found[name] = {str(code): int(count) for code, count in counts.items() if count}
    return found
