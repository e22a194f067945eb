"""The validated cohort as arrays, in one canonical order."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gbe.data.validation.times import tie_round_off
from gbe.support.typing import Array

_DESIGN = ("sampling_weight", "cluster", "start", "cause", "traced")
_BY_ROW = ("time", "status", "certain", "weight", "x", *_DESIGN, "planned_end")


def subjects_of(weight: Array, sampling_weight: Array | None) -> Array:
    """How many subjects each row stands for. Rounding undoes that of the product, so that counts stay whole."""
    return weight if sampling_weight is None else (weight / sampling_weight).round(9).clip(min=1e-300)


@dataclass(frozen=True)
class Rows:
    """What both stages read. A row's ``weight`` is its number of subjects, times any sampling weight."""

    time: Array
    status: Array  # NaN where unknown
    certain: Array
    weight: Array
    x: Array  # encoded covariates, one column each
    levels: Array  # for each column, its number of levels; 0 if it is a number
    selection_only: Array  # for each column
    time_scale: float = 1.0  # what the paper's network divides times by
    sampling_weight: Array | None = None  # of each of a row's subjects
    cluster: Array | None = None  # each row's, numbered from 0
    cluster_count: int = 0  # in the whole cohort, of which these rows may be one group
    start: Array | None = None  # of delayed entry
    cause: Array | None = None  # as in ``causes.py``. ``status`` is then that of the first cause
    cause_count: int = 1
    traced: Array | None = None  # whether a status was unknown at first, and then recovered
    auxiliary: Array | None = None  # for each column, whether both networks read it, and stage 2 does not
    cluster_name: str = "cluster"
    is_sample: bool = False  # whether they are a weighted sample of the rows that were fitted
    planned_end: Array | None = None  # of those lost to follow-up, and NaN for the others. None if nobody is lost

    @property
    def lost(self) -> Array:
        return np.zeros(len(self.time), dtype=bool) if self.planned_end is None else ~np.isnan(self.planned_end)

    @property
    def known(self) -> Array:
        return ~np.isnan(self.status)

    @property
    def subjects(self) -> Array:
        return subjects_of(self.weight, self.sampling_weight)

    def recorded(self) -> Array:
        """Causes × rows: 1 where the row is recorded as that cause's event."""
        if self.cause is None:
            return np.nan_to_num(self.status)[None]
        return (self.cause == np.arange(1, self.cause_count + 1)[:, None]).astype(float)

    def possible_causes(self) -> Array:
        """Whether an unknown cause may be each one. It cannot be one whose every record is marked certain."""
        recorded = self.recorded() > 0
        possible = (recorded & ~self.certain).any(axis=1) | ~recorded.any(axis=1)
        return np.logical_or(possible, not possible.any())

    def only_possible_status(self) -> float | None:
        """Among causes: 0 if an unknown one cannot be the first, 1 if it can be no other, and else None."""
        if self.cause is None:
            return None
        first, *later = self.possible_causes()
        return None if first and any(later) else float(first)

    def time_at_risk(self, horizon: float, alive_at: float | None) -> float:
        """How long anyone can be at risk up to a horizon, which does not depend on the origin of time."""
        return max(0.0, horizon - max(alive_at or 0.0, 0.0 if self.start is None else self.start.min()))

    def before_tracing(self) -> "Rows":
        """As the statuses were first recorded, which is what the recording model is about."""
        if self.traced is None:
            return self
        return replace(self, status=np.where(self.traced, np.nan, self.status), traced=None)

    def traced_share(self) -> float:
        """Of those that were unknown at first."""
        if self.traced is None or not self.traced.any():
            return 0.0
        return float(self.weight @ self.traced / (self.weight @ (self.traced | ~self.known)))

    def take(self, rows: Array) -> "Rows":
        if rows.dtype == bool and rows.all():
            return self
        by_row = {name: getattr(self, name) for name in _BY_ROW}
        return replace(self, **{name: values[rows] for name, values in by_row.items() if values is not None})

    @property
    def in_curves(self) -> Array:
        return ~self.selection_only if self.auxiliary is None else ~(self.selection_only | self.auxiliary)

    def without_selection_only(self) -> "Rows":
        """As the model of the status reads them."""
        return self.with_columns(~self.selection_only)

    def for_curves(self) -> "Rows":
        """As stage 2 reads them."""
        return self.with_columns(self.in_curves)

    def with_columns(self, keep: Array) -> "Rows":
        if keep.all():
            return self
        by_column = {name: getattr(self, name) for name in ("levels", "selection_only", "auxiliary")}
        return replace(self, x=self.x[:, keep], **{name: v[keep] for name, v in by_column.items() if v is not None})

    def merged(self) -> tuple["Rows", Array]:
        """Distinct rows sorted by time, with summed weights, and where each input row went.

        Every later step sees only these, so row order cannot matter and a weight equals repeated rows.
        """
        position, times = _ranks(self.time)
        times = tie_round_off(times)
        if (repeated := np.diff(times, prepend=-1.0) == 0).any():
            position, times = ((~repeated).cumsum() - 1)[position], times[~repeated]
        time_rank, count = position, len(times)
        optional = (getattr(self, name) for name in (*_DESIGN, "planned_end"))
        design = [column for column in optional if column is not None]
        for column in (self.status, self.certain, *self.x.T, *design):
            if count < len(position) and (column != column[0]).any():
                codes, values = _ranks(column)
                position, keys = _dense(position * len(values) + codes, count * len(values))
                count = len(keys)
        first = np.empty(count, dtype=np.intp)
        first[position] = np.arange(len(position))
        weight = np.bincount(position, self.weight)
        return replace(self.take(first), time=times[time_rank[first]], weight=weight), position


def _ranks(values: Array) -> tuple[Array, Array]:
    """Dense ranks and the sorted distinct values. Counting wins on small whole numbers, hashing on few values."""
    if values.dtype.kind == "f" and values[0] % 1 == 0 and 0 <= values.min() <= values.max() < len(values):
        whole = values.astype(np.intp)
        if (whole == values).all():  # such as days, or statuses
            return _dense(whole, int(values.max()) + 1)
    sample = values[:: max(1, len(values) // 4000)]
    if len(np.unique(sample)) < 0.95 * len(sample):
        return pd.factorize(values, sort=True, use_na_sentinel=False)
    uniques, codes = np.unique(values, return_inverse=True)
    return codes, uniques


def _dense(keys: Array, limit: int) -> tuple[Array, Array]:
    """The same, for whole numbers below ``limit``."""
    if limit > 8 * len(keys):
        return _ranks(keys)
    present = np.zeros(limit, dtype=bool)
    present[keys] = True
    return (present.cumsum() - 1)[keys], np.flatnonzero(present).astype(float)
