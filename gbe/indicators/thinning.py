"""The weighted sample of a large cohort's rows from which its variances are taken."""

import numpy as np
from scipy.stats import rankdata

from gbe.data.validation.rows import Rows
from gbe.support.typing import Array

SAMPLE_ROWS = 30_000  # more are slower. With a third as many, errors are about 5% too large
_KEPT_WHOLE = 1 / 30  # of those: the fewest that any level keeps of each kind of record, if it has so many
_ENDS = 1 / 40  # of the cohort: a row this near to an end of follow-up is kept twice as often as one far from both


def sample_of(rows: Rows) -> tuple[Array, Array]:
    """The rows that are kept, and each one's chance. It is systematic, so it depends only on the canonical rows."""
    kind = np.nan_to_num(rows.status if rows.cause is None else rows.cause, nan=-1.0)
    kind = np.unique(np.where(rows.known, kind, -1.0), return_inverse=True)[1]
    importance, factor = _importance(rows, kind), 0.0
    for _ in range(20):  # the factor at which the chances add up, though none may exceed 1
        factor += (SAMPLE_ROWS - np.minimum(1, factor * importance).sum()) / importance[factor * importance < 1].sum()
    chance = np.minimum(1, factor * importance)
    for values, levels in [(0 * kind, 1), *zip(rows.x.T, rows.levels, strict=True)]:
        if levels or np.isin(values, [values.min(), values.max()]).all():
            cell = (values if levels else values > values.min()).astype(int) * (kind.max() + 1) + kind
            chance = np.maximum(chance, (_KEPT_WHOLE * SAMPLE_ROWS / np.bincount(cell)[cell]).clip(max=1))
    order = np.argsort(kind, kind="stable")
    steps = np.diff(np.floor(np.cumsum(chance[order] % 1) + 0.5), prepend=0)
    kept = np.sort(order[(steps > 0) | (chance[order] == 1)])
    return kept, chance[kept]


def _importance(rows: Rows, kind: Array) -> Array:
    """Roughly the size of a row's influence: failures, small risk sets, outlying covariates and weights raise it."""
    near = _ENDS * len(kind)
    importance = 1.0 + (~rows.known | rows.recorded().any(axis=0))
    for members in (np.flatnonzero(kind == each) for each in range(kind.max() + 1)):
        rank = np.arange(1, len(members) + 1)
        importance[members] += near / np.minimum(rank, rank[::-1])
    if rows.start is not None:
        importance += near / rankdata(rows.start)
    furthest = np.zeros(len(kind))
    for values in (values for values, levels in zip(rows.x.T, rows.levels, strict=True) if not levels):
        furthest = np.maximum(furthest, (values - values.mean()) ** 2 / (values.var() or 1.0))
    return importance * (1 + furthest / 4) * rows.weight / np.sqrt(rows.subjects)
