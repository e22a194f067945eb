"""How the cohort was sampled: repeats, sampling weights and clusters."""

from collections.abc import Iterable, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from gbe.data.validation import cells
from gbe.data.validation.covariates import Covariate
from gbe.data.validation.rows import Rows
from gbe.errors import InputError
from gbe.support.typing import Array
from gbe.support.warning import warn

# Below this many clusters, counted as if of equal size, intervals fall short even with Student's t. Higher
# would warn of sound multi-centre studies.
_FEW_CLUSTERS = 15
_FEW_IN_A_LEVEL = 5  # with fewer, the law of all the clusters is far too narrow for that level
ONE_CLUSTER, FEW_CLUSTERS = "one cluster", "few clusters"


class Clustered(Protocol):
    """Rows of any kind, with their weights and the numbers of their clusters."""

    @property
    def cluster(self) -> Array | None: ...

    @property
    def weight(self) -> Array: ...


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


def check_whole_counts(weight: Array) -> None:
    if (fractional := np.abs(weight - weight.round()) > 1e-6).any():
        warn(
            f"sample_weight (data.weight) counts equal subjects, but is not a whole number in {fractional.sum()} rows. "
            "If these are survey or propensity weights, give them as sampling_weight (data.sampling_weight): as "
            f"counts they make {weight.sum():,.0f} subjects of {len(weight):,} rows, and the intervals are wrong."
        )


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


def scaled_to_evidence(weight: Array, repeats: Array, status: Array) -> Array:
    """Sampling weights, on the scale at which a hazard's likelihood holds as much information as the sample does.

    That is w·Σwr²/Σw²r², where r is a row's residual: about 1 for an event, and the share of events for the rest.
    It is Kish's scale unless the weights depend on the outcome, as they do in a case-cohort study.
    """
    weight, known = weight / weight.max(), ~np.isnan(status)
    share = np.average(status[known], weights=(repeats * weight)[known]) if known.any() else 0.0
    event = np.where(known, status, share)
    squares = repeats * (event + (1 - event) * max(share, 1e-9) ** 2)
    return weight * (squares @ weight) / (squares @ weight**2)


def cluster_notes(rows: Clustered, members: Iterable[Array]) -> Array:
    """For each group of rows: whether it lies in one cluster, of whose spread nothing is known, or in a few."""

    def note(member: Array) -> str:
        if rows.cluster is None or not member.any():
            return ""
        sizes = np.bincount(rows.cluster[member], rows.weight[member])
        few = min(_FEW_IN_A_LEVEL, effective_size(np.bincount(rows.cluster, rows.weight)) / 2)
        return ONE_CLUSTER if np.count_nonzero(sizes) == 1 else FEW_CLUSTERS * (effective_size(sizes) < few)

    return np.array(list(map(note, members)), dtype=str)


def _warn_of_lone_levels(rows: Rows, covariates: Sequence[Covariate]) -> None:
    lone: list[str] = []
    for covariate, values in zip(covariates, rows.x.T, strict=True):
        if covariate.in_curves and (covariate.levels or len(np.unique(values)) == 2):
            spread = pd.Series(rows.cluster).groupby(values).nunique()
            lone += map(covariate.stated, spread.index[spread == 1])
    if lone:
        warn(
            f"The subjects with {cells.listing(lone, 5)} lie in one cluster, so nothing shows how much of their "
            "outcome is that cluster's. Tables of the cohort give them no interval or test, and an interval by profile "
            "is too narrow."
        )


def check_cluster_count(rows: Rows, covariates: Sequence[Covariate]) -> None:
    if rows.cluster is None:
        return
    sizes = np.bincount(rows.cluster, rows.weight)
    count, effective = int((sizes > 0).sum()), effective_size(sizes)
    if count < 2:
        raise InputError("All rows are in one cluster, so nothing shows how clusters vary. Leave cluster out.")
    _warn_of_lone_levels(rows, covariates)
    if effective < _FEW_CLUSTERS:
        uneven = f", worth {effective:.1f} of equal size" if effective < 0.8 * count else ""
        warn(
            f"There are only {count} clusters{uneven}, so the intervals are rough, and may be too narrow. "
            "If these are all the clusters of interest, make them a covariate instead."
        )
