"""From what ``fit`` and ``score`` are given to validated rows."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from gbe.data import covariates as columns
from gbe.data.outcome import check_outcome, check_weights
from gbe.data.rows import Rows
from gbe.errors import DataWarning, InputError
from gbe.support.typing import Array


@dataclass(frozen=True)
class Subjects:
    """Covariates, outcomes and weights whose rows are known to pair."""

    table: pd.DataFrame
    y: pd.DataFrame
    weight: Array
    named: bool  # whether the user's columns had names
    lone: bool  # a Series, whose name need not be the model's

    @classmethod
    def checked(cls, X: Any, y: Any, sample_weight: Any) -> "Subjects":
        table = columns.as_table(X, len(y) if hasattr(y, "__len__") else 0)
        indexed = isinstance(X, pd.Series | pd.DataFrame | Mapping)
        y = check_outcome(y, X=table if indexed else range(len(table)), sample_weight=sample_weight)
        weight = check_weights(sample_weight, len(y))
        records = isinstance(X, list) and all(isinstance(row, Mapping) for row in X)
        named = indexed or records or hasattr(X, "columns")
        return cls(table, y, weight, named=named, lone=isinstance(X, pd.Series))

    def take(self, rows: Array) -> "Subjects":
        if rows.all():
            return self
        return replace(self, table=self.table[rows], y=self.y[rows], weight=self.weight[rows])

    def with_columns(self, names: Sequence[str], by_name: bool) -> "Subjects":
        """A fitted model's columns: by name where both sides have names, and then others are ignored."""
        if by_name and self.named and not self.lone:
            return replace(self, table=columns.by_name(self.table, names))
        if self.table.shape[1] != len(names):
            raise InputError(f"X has {self.table.shape[1]} columns, but the model was fitted on {len(names)}.")
        return replace(self, table=self.table.set_axis(names, axis=1))

    def usable(self, drop_missing: bool) -> tuple[Array, int]:
        """The rows with a weight and all covariates, and how many lack a covariate."""
        kept = self.weight > 0
        gaps, note = columns.incomplete_rows(self.take(kept).table, drop_missing, "drop_missing=True")
        if note:
            warnings.warn(note, DataWarning, stacklevel=3)
            kept[kept] = ~gaps
        return kept, int(gaps.sum())

    def rows(self, covariates: Sequence[columns.Covariate], scale: bool) -> Rows:
        time = self.y["time"].to_numpy()
        return Rows(
            time=time,
            status=self.y["event"].to_numpy(),
            certain=self.y["certain"].to_numpy(),
            weight=self.weight,
            x=columns.encode(self.table, covariates),
            levels=np.array([len(covariate.levels) for covariate in covariates], dtype=int),
            selection_only=np.array([covariate.selection_only for covariate in covariates], dtype=bool),
            time_scale=(float(time.max()) or 1.0) if scale else 1.0,
        )
