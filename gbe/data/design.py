"""How the cohort was sampled: repeats, sampling weights and clusters."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from gbe.data import cells
from gbe.data.rows import Rows
from gbe.errors import DataWarning, InputError
from gbe.support.typing import Array

# Below this many clusters, counted as if of equal size, intervals fall short even with Student's t. Higher
# would warn of sound multi-centre studies.
_FEW_CLUSTERS = 15


def check_weights(weights: Any, n: int, name: str = "sample_weight") -> Array:
    if weights is None:
        return np.ones(n)
    values = cells.as_series(weights, name)
    weight = cells.numbers(values)[0]
    if (bad := ~(np.isfinite(weight) & (weight >= 0))).any():
        raise InputError(f"{name} must be finite and not negative; correct {cells.rows_of(values, bad)}.")
    if not weight.any():
        raise InputError(f"Every {name} is 0. Give at least one row a positive weight.")
    return weight


def check_clusters(cluster: Any) -> pd.Categorical:
    """Labels are identifiers, so even letter case tells them apart. Their order is not that of the rows."""
    values = cells.as_series(cluster, "cluster")
    codes, found = cells.distinct(values)
    if (codes < 0).any():
        raise InputError(
            f"The cluster is missing in {cells.rows_of(values, codes < 0, False)}. Fill it in; a subject who "
            "belongs to none needs a label of their own. If text such as NA is a label, list it in not_missing "
            "(data.not_missing)."
        )
    labels, position = np.unique([cells.tidy(value) for value in found], return_inverse=True)
    return pd.Categorical.from_codes(position[codes], labels)


def effective_size(weight: Array, repeats: Array | float = 1.0) -> float:
    """Kish's: as many units of equal weight would give a mean of the same variance."""
    return float(np.sum(repeats * weight) ** 2 / np.sum(repeats * weight**2))


def check_cluster_count(rows: Rows) -> None:
    if rows.cluster is None:
        return
    sizes = np.bincount(rows.cluster, rows.weight)
    count, effective = int((sizes > 0).sum()), effective_size(sizes)
    if count < 2:
        raise InputError("All rows are in one cluster, so nothing shows how clusters vary. Leave cluster out.")
    if effective < _FEW_CLUSTERS:
        uneven = f", worth {effective:.1f} of equal size" if effective < 0.8 * count else ""
        warnings.warn(
            f"There are only {count} clusters{uneven}, so the intervals are rough, and may be too narrow. "
            "If these are all the clusters of interest, make them a covariate instead.",
            DataWarning,
            stacklevel=4,
        )
