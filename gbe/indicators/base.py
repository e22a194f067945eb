"""What an indicator model does, and the two that need no model."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from sklearn.base import BaseEstimator

from gbe.data.rows import Rows
from gbe.errors import InputError
from gbe.support.typing import Array
from gbe.support.weights import DenseWeights, Weights

# From resampled weights (draws × rows) to the event probabilities that a refit would give.
Resampler = Callable[[Array, np.random.Generator], Array]


@dataclass(frozen=True)
class Redraw:
    """A resampler that knows which rows it can change, so that a large cohort's draws need hold no others."""

    fixed: Array  # the probability of each row that does not vary
    varying: Array
    of_varying: Callable[[Weights, np.random.Generator], Array]

    @classmethod
    def of(cls, resampler: Resampler, count: int) -> "Redraw":
        """Of any other resampler, all ``count`` rows may vary."""
        if isinstance(resampler, cls):
            return resampler
        return cls(np.zeros(count), np.ones(count, dtype=bool), lambda weights, rng: resampler(weights.dense(), rng))

    def __call__(self, weights: Array, rng: np.random.Generator) -> Array:
        return self.among(np.ones(len(self.varying), dtype=bool), DenseWeights(weights), rng)

    def among(self, chosen: Array, weights: Weights, rng: np.random.Generator) -> Array:
        """Draws × the chosen rows, which include all that vary."""
        if np.array_equal(chosen, self.varying):
            return self.of_varying(weights, rng)
        probability: Array = np.tile(self.fixed[chosen].astype(weights.precision), (len(weights), 1))
        probability[:, self.varying[chosen]] = self.of_varying(weights, rng)
        return probability


class Indicator(BaseEstimator):
    """Turns statuses, some unknown, into event probabilities P. ``GeneralizedBeran`` calls these methods."""

    depends_on_seed: ClassVar[bool] = False

    def fit(self, rows: Rows, seed: int) -> "Indicator":
        return self

    def is_random(self, rows: Rows) -> bool:
        """Whether another seed would give other probabilities, so that several are worth averaging."""
        return self.depends_on_seed

    def event_probability(self, rows: Rows) -> Array:
        """P for each row, or NaN to leave a row out of the curve."""
        return rows.status

    def resampler(self, rows: Rows) -> Resampler:
        nobody = np.zeros(len(rows.time), dtype=bool)
        return Redraw(self.event_probability(rows), nobody, lambda weights, rng: np.empty((len(weights), 0)))


class AsGiven(Indicator):
    """What ``indicator=None`` means."""

    def fit(self, rows: Rows, seed: int) -> "AsGiven":
        if not rows.known.all():
            raise InputError(
                f"{rows.subjects[~rows.known].sum():g} statuses are unknown. Choose how to treat them with "
                "indicator=gbe.Impute(rho=...), gbe.MNAR(rho=...), gbe.MAR(), gbe.IPW() or gbe.CompleteCase() "
                "(estimator=impute, mnar, mar, ipw or complete_case)."
            )
        return self


class CompleteCase(Indicator):
    """Leave out the rows of unknown status. Biased unless they are a random sample of the cohort.

    Examples
    --------
    >>> gbe.GeneralizedBeran(gbe.CompleteCase())
    """
