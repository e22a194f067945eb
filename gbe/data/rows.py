"""The validated cohort as arrays, in one canonical order."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gbe.data.times import tie_round_off
from gbe.typing import Array


@dataclass(frozen=True)
class Rows:
    """What both stages read. ``weight`` counts how many subjects a row stands for."""

    time: Array
    status: Array  # NaN where unknown
    certain: Array
    weight: Array
    x: Array  # encoded covariates, one column each
    levels: Array  # for each column, its number of levels; 0 if it is a number
    selection_only: Array  # for each column
    time_scale: float = 1.0  # what the paper's network divides times by

    @property
    def known(self) -> Array:
        return ~np.isnan(self.status)

    def take(self, rows: Array) -> "Rows":
        if rows.dtype == bool and rows.all():
            return self
        return replace(
            self, **{name: getattr(self, name)[rows] for name in ("time", "status", "certain", "weight", "x")}
        )

    def without_selection_only(self) -> "Rows":
        keep = ~self.selection_only
        if keep.all():
            return self
        return replace(self, x=self.x[:, keep], levels=self.levels[keep], selection_only=self.selection_only[keep])

    def merged(self) -> tuple["Rows", Array]:
        """Distinct rows sorted by time, with summed weights, and where each input row went.

        Every later step sees only these, so row order cannot matter and a weight equals repeated rows.
        """
        position, times = _ranks(self.time)
        times = tie_round_off(times)
        if (repeated := np.diff(times, prepend=-1.0) == 0).any():
            position, times = ((~repeated).cumsum() - 1)[position], times[~repeated]
        time, count = times[position], len(times)
        if count < len(position):
            # Ties are usually few, and only they need the other columns.
            tied = np.flatnonzero(np.bincount(position)[position] > 1)
            rank = position[tied]
            for column in (np.nan_to_num(self.status[tied], nan=2.0), self.certain[tied], *self.x[tied].T):
                if column.min() < column.max():
                    codes, values = _ranks(column)
                    rank = _ranks(rank * len(values) + codes)[0]
            key = position * (len(tied) + count)
            key[tied] += rank
            position, keys = _ranks(key)
            count = len(keys)
        first = np.empty(count, dtype=np.intp)
        first[position] = np.arange(len(position))
        return replace(replace(self, time=time).take(first), weight=np.bincount(position, self.weight)), position


def _ranks(values: Array) -> tuple[Array, Array]:
    """Dense ranks and the sorted distinct values. Hashing wins on few values, sorting on many."""
    sample = values[:: max(1, len(values) // 4000)]
    if len(np.unique(sample)) < 0.95 * len(sample):
        return pd.factorize(values, sort=True)
    uniques, codes = np.unique(values, return_inverse=True)
    return codes, uniques
