"""From what ``fit`` and ``score`` are given to validated rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from gbe.data.validation import cells, gaps, signs
from gbe.data.validation import covariates as columns
from gbe.data.validation.causes import cause_numbers
from gbe.data.validation.design import check_clusters, check_weights, scaled_to_evidence
from gbe.data.validation.foreign import as_pandas
from gbe.data.validation.levels import labels_of_sets, sets_message
from gbe.data.validation.outcome import check_outcome, source_columns
from gbe.data.validation.rows import Rows
from gbe.data.validation.times import check_times
from gbe.errors import InputError
from gbe.support.typing import Array
from gbe.support.warning import warn


def asked_times(times: Any, name: str = "times") -> Array:
    return check_times(cells.as_series(times if pd.api.types.is_list_like(times) else [times], name))


def naming_its_columns(estimator: Any, names: Sequence[Any]) -> Any:
    """A column that a setting gives by its position in X would shift once others are dropped. So it is named."""
    settings = {
        key: [str(names[j]) for j in columns.positions(names, cells.as_list(value), setting)]
        for key, value in estimator.get_params().items()
        if (setting := key.rpartition("indicator__")[2]) in ("selection_only", "auxiliary") and cells.as_list(value)
    }
    return clone(estimator).set_params(**settings) if settings else estimator


@dataclass(frozen=True)
class Subjects:
    """Covariates, outcomes and weights whose rows are known to pair."""

    table: pd.DataFrame
    y: pd.DataFrame
    weight: Array  # repeats; 0 for a row that is left out
    named: bool  # whether the user's columns had names
    lone: bool  # a Series, whose name need not be the model's
    sampling_weight: Array | None = None
    cluster: pd.Categorical | None = None
    cluster_name: str = "cluster"

    @classmethod
    def checked(
        cls, X: Any, y: Any, sample_weight: Any, sampling_weight: Any = None, cluster: Any = None
    ) -> "Subjects":
        indexed = isinstance(X, pd.Series | pd.DataFrame) or (
            isinstance(X, Mapping) and all(as_pandas(values) is values for values in X.values())
        )
        X = as_pandas(X)
        table = columns.as_table(X, len(y) if hasattr(y, "__len__") else 0)
        design = {"sample_weight": sample_weight, "sampling_weight": sampling_weight, "cluster": cluster}
        y = check_outcome(y, X=table if indexed else range(len(table)), **design)
        weight = check_weights(sample_weight, len(y))
        if sampling_weight is not None:
            sampling_weight = check_weights(sampling_weight, len(y), "sampling_weight")
            weight = check_weights(weight * (sampling_weight > 0), len(y), "sample_weight × sampling_weight")
        records = isinstance(X, list) and all(isinstance(row, Mapping) for row in X)
        return cls(
            table=table,
            y=y,
            weight=weight,
            named=isinstance(X, pd.Series | Mapping) or records or hasattr(X, "columns"),
            lone=isinstance(X, pd.Series),
            sampling_weight=sampling_weight,
            cluster=None if cluster is None else check_clusters(cluster),
            cluster_name=str(getattr(cluster, "name", None) or "cluster"),
        )

    def with_sets_as_clusters(self) -> "Subjects":
        if (name := labels_of_sets(self.table)) is None:
            return self
        sets = check_clusters(self.table[name])
        if self.cluster is None:
            warn(sets_message(name))
        elif not np.array_equal(pd.factorize(sets)[0], pd.factorize(self.cluster)[0]):
            return self
        return replace(self, table=self.table.drop(columns=name), cluster=sets, cluster_name=str(name))

    def take(self, rows: Array) -> "Subjects":
        if rows.all():
            return self
        by_row = {name: getattr(self, name) for name in ("table", "y", "weight", "sampling_weight", "cluster")}
        return replace(self, **{name: values[rows] for name, values in by_row.items() if values is not None})

    def at(self, positions: Array) -> "Subjects":
        tables = {name: getattr(self, name).iloc[positions] for name in ("table", "y")}
        arrays = {name: getattr(self, name) for name in ("weight", "sampling_weight", "cluster")}
        return replace(self, **tables, **{name: v[positions] for name, v in arrays.items() if v is not None})

    def fixed(self) -> pd.DataFrame:
        """What no imputation changes, as numbers. Sampling weights may be worked out from imputed covariates."""
        design = {"weight": self.weight, "cluster": self.cluster}
        table = self.y.assign(**{name: values for name, values in design.items() if values is not None})
        return table.assign(**{name: values.cat.codes for name, values in table.select_dtypes("category").items()})

    def with_auxiliary_filled(self, auxiliary: Sequence[Any]) -> "Subjects":
        """No network reads a row whose status is certain, so it may be blank. It gets a value that another row has."""
        table, unread = self.table.copy(deep=False), self.y["certain"].to_numpy()
        for j in columns.positions(list(table.columns), auxiliary, "auxiliary"):
            values = table.iloc[:, j]
            found = cells.distinct(values[~unread & (self.weight > 0)])[1]
            table.isetitem(j, values.mask(unread, min(found, key=str)) if found else np.zeros(len(values)))
        return replace(self, table=table)

    def with_columns(self, names: Sequence[str], by_name: bool) -> "Subjects":
        """A fitted model's columns: by name where both sides have names, and then others are ignored."""
        if by_name and self.named and not self.lone:
            return replace(self, table=columns.by_name(self.table, names))
        if self.table.shape[1] != len(names):
            raise InputError(f"X has {self.table.shape[1]} columns, but the model was fitted on {len(names)}.")
        return replace(self, table=self.table.set_axis(names, axis=1))

    def usable(self, drop_missing: bool, keep_missing: Any = False) -> tuple[Array, int]:
        """The rows with a weight, a time and the covariates that they need, and how many lack one of the last two."""
        timed = self.y["time"].notna().to_numpy()
        kept = (self.weight > 0) & timed
        if not kept.any():
            raise InputError("Every weight is 0. Give at least one row a positive weight.")
        needed = self.take(kept).table.drop(columns=gaps.kept_columns(list(self.table.columns), keep_missing))
        lacking, note = gaps.incomplete_rows(needed, drop_missing)
        if note:
            warn(note)
            kept[kept] = ~lacking
        return kept, int(lacking.sum() + (~timed).sum())

    def refuse_outcome_as_covariate(self, auxiliary: Sequence[Any]) -> None:
        """An auxiliary variable may well give the status away."""
        helping = columns.positions(list(self.table.columns), auxiliary, "auxiliary")
        for values in (values for j, (_, values) in enumerate(self.table.items()) if j not in helping):
            signs.check_not_outcome(values, self.y, source_columns(self.y))

    def rows(self, covariates: Sequence[columns.Covariate], scale: bool, with_causes: bool = False) -> Rows:
        time, sampling = self.y["time"].to_numpy(), self.sampling_weight
        if sampling is not None:
            sampling = scaled_to_evidence(sampling, self.weight, self.y["event"].to_numpy())
        names, cause = cause_numbers(self.y) if with_causes else (("",), None)
        helping = np.array([covariate.auxiliary for covariate in covariates], dtype=bool)
        return Rows(
            time=time,
            status=self.y["event"].to_numpy(),
            certain=self.y["certain"].to_numpy(),
            weight=self.weight if sampling is None else self.weight * sampling,
            x=columns.encode(self.table, covariates),
            levels=np.array([len(covariate.levels) for covariate in covariates], dtype=int),
            selection_only=np.array([covariate.selection_only for covariate in covariates], dtype=bool),
            auxiliary=helping if helping.any() else None,
            time_scale=(float(time.max()) or 1.0) if scale else 1.0,
            sampling_weight=sampling,
            cluster=None if self.cluster is None else self.cluster.codes.astype(np.int64),
            cluster_count=0 if self.cluster is None else len(self.cluster.categories),
            cluster_name=self.cluster_name,
            start=self.y["start"].to_numpy() if "start" in self.y and self.y["start"].any() else None,
            planned_end=self.y["planned_end"].to_numpy() if "lost" in self.y and self.y["lost"].any() else None,
            cause=cause,
            cause_count=len(names),
            traced=self.y["traced"].to_numpy() if "traced" in self.y and self.y["traced"].any() else None,
        )
