"""A block of draws, once both stages have moved."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gbe.beran.smoother import Refit
from gbe.inference.estimands import Estimand, evaluate_each
from gbe.inference.fit import FitAtProfiles, Refits, TwoStageFit
from gbe.support.batches import equal_chunks
from gbe.support.threads import in_threads
from gbe.support.typing import Array
from gbe.support.weights import Weights


@dataclass(frozen=True)
class Draws(ABC):
    """Rows are those that the smoothers hold."""

    fit: TwoStageFit
    weights: Weights
    varying: Array  # the rows whose probabilities a draw can change
    added_events: Array  # by that change: causes × draws × those rows
    coefficients: Sequence[Array | None]  # of each cause's guide

    def __len__(self) -> int:
        return len(self.weights)

    def added_totals(self, cause: int, values: Array) -> Array:
        """Of ``values``, which is columns × all rows, under the added events: draws × columns."""
        return self.added_events[cause] @ values[:, self.varying].T.astype(self.added_events.dtype)

    @abstractmethod
    def evaluate(self, estimand: Estimand, at_profiles: FitAtProfiles, read_at: Array | None = None) -> Iterator[Array]:
        """Draws × profiles × values, some draws at a time. Say if the estimand reads curves only at some times."""


class RefittedDraws(Draws):
    """Each is smoothed as the fit itself was."""

    def evaluate(self, estimand: Estimand, at_profiles: FitAtProfiles, read_at: Array | None = None) -> Iterator[Array]:
        def of_batch(batch: slice) -> Array:
            return evaluate_each(estimand, at_profiles.hazards(self._refits(batch)), batch.stop - batch.start)

        return in_threads(of_batch, equal_chunks(len(self), at_profiles.batch_size))

    def _refits(self, batch: slice) -> Refits:
        weight, refits = self.weights.dense()[batch], []
        for smoother, added, guide in zip(self.fit.smoothers, self.added_events, self.coefficients, strict=True):
            probability = np.tile(smoother.sample.probability, (len(weight), 1))
            moved = smoother.sample.probability[self.varying] + added[batch] / weight[:, self.varying]
            probability[:, self.varying] = moved.clip(min=0)
            refits.append(Refit(weight, probability, None if guide is None else guide[batch]))
        return refits
