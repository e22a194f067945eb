"""What an indicator model does, and the two that need no model."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from sklearn.base import BaseEstimator

from gbe.data.rows import Rows
from gbe.errors import InputError
from gbe.support.typing import Array

# From resampled weights (draws × rows) to the event probabilities that a refit would give.
Resampler = Callable[[Array, np.random.Generator], Array]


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
        probability = self.event_probability(rows)
        return lambda weights, rng: np.broadcast_to(probability, weights.shape)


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
