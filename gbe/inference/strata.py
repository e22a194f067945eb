"""A few subjects who stand for a whole cohort in an average."""

from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np
import pandas as pd

from gbe.beran.smoother import Smoother
from gbe.inference.comparison import Comparison
from gbe.inference.fit import TwoStageFit
from gbe.support.batches import chunks
from gbe.support.threads import in_threads
from gbe.support.typing import Array
from gbe.support.weights import Totals


class Strata:
    """The subjects who stand for the cohort, under each of the compared values."""

    def __init__(self, comparison: Comparison, x: Array, weight: Array, standing: Array, stratum: Array) -> None:
        self.comparison, self.weight = comparison, np.bincount(stratum, weight)
        self.totals = Totals(lambda rows: np.equal.outer(stratum[rows], range(len(standing))) * 1.0, len(stratum))
        self.profiles = np.tile(x[standing], (len(comparison.values), 1))
        self.profiles[:, comparison.column] = np.repeat(comparison.values, len(standing))

    @classmethod
    def at_each(cls, fit: TwoStageFit, comparison: Comparison, counts: Sequence[int]) -> Iterator["Strata"]:
        """With at most so many subjects."""
        x, weight = fit.smoother.sample.x.copy(), fit.smoother.sample.weight
        x[:, comparison.column] = comparison.values[0]
        pattern = pd.DataFrame(x).groupby(list(range(x.shape[1]))).ngroup().to_numpy()
        scores = cache(lambda: np.array([_risk_score(smoother, x) for smoother in fit.smoothers]))
        for most in counts:
            if pattern.max() < most:
                yield cls(comparison, x, weight, np.unique(pattern, return_index=True)[1], pattern)
            else:
                yield cls(comparison, x, weight, *_by_risk(scores(), weight, most))


def _by_risk(scores: Array, weight: Array, most: int) -> tuple[Array, Array]:
    """The rows that stand for the cohort, and for each row, which of them stands for it."""
    # Subjects are split by their risk of the first cause, and then by that of the others.
    keys = [scores[0]] if len(scores) == 1 else [scores[0], scores[1:].sum(axis=0)]
    counts = [most] if len(keys) == 1 else [int(most**0.6), int(most**0.4)]
    stratum = np.zeros(len(weight), dtype=np.intp)
    for key, count in zip(keys, counts, strict=True):
        order = np.lexsort((key, stratum))
        total, before = np.bincount(stratum, weight), np.cumsum(weight[order]) - weight[order] / 2
        share = (before - (total.cumsum() - total)[stratum[order]]) / total[stratum[order]]
        stratum[order] = stratum[order] * count + (share * count).astype(np.intp).clip(0, count - 1)
        stratum = np.unique(stratum, return_inverse=True)[1]
    sizes = np.bincount(stratum)
    return order[sizes.cumsum() - (sizes + 1) // 2], stratum


def _risk_score(smoother: Smoother, x: Array) -> Array:
    """Each row's cumulative hazard, as the guide has it."""
    if smoother.guide is None:
        return np.zeros(len(x))
    likelihood = smoother.likelihood
    return np.concatenate(list(in_threads(lambda rows: likelihood.cumulative_hazards(x[rows])[-1], chunks(len(x)))))
