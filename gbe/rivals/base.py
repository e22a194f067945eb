"""What the shipped rivals share: our reading of a cohort, and curves from cause-specific hazards."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

from gbe.beran.hazards import Hazards
from gbe.beran.sample import Sample
from gbe.data.validation import covariates as columns
from gbe.data.validation.accepted import Table, Times
from gbe.indicators import CompleteCase, Indicator
from gbe.inference.estimands import SurvivalAt
from gbe.models.competing_risks import CompetingRisks
from gbe.models.generalized_beran import GeneralizedBeran
from gbe.models.inputs import asked_times
from gbe.support.batches import blocks
from gbe.support.threads import serial_blas
from gbe.support.typing import Array


class HazardModel(BaseEstimator, ABC):
    """Another stage 2, on the event probabilities of an ``indicator``. With none, unknown rows are dropped."""

    indicator: Indicator | None
    random_state: int | None

    @abstractmethod
    def _fit(self, causes: Sequence[Sample]) -> None:
        """Each cause's sample has the same rows."""

    @abstractmethod
    def _increments(self, x: Array) -> list[Array]:
        """Each cause's hazard increments: profiles × distinct times."""

    def fit(self, X: Table | None, y: pd.DataFrame, **design: Any) -> Self:
        kind = CompetingRisks if "cause" in y else GeneralizedBeran
        # With a bandwidth given, our own stage 2 fits nothing.
        self.stage_one_ = kind(self.indicator or CompleteCase(), bandwidth=1.0, random_state=self.random_state)
        causes = [smoother.sample for smoother in self.stage_one_.fit(X, y, **design).fits_[0].smoothers]
        self.sample_ = causes[0]
        with serial_blas():
            self._fit(causes)
        return self

    def predict(self, X: Table | None, times: Times, cause: str | None = None, alive_at: float | None = None) -> Array:
        """Survival, or a cause's incidence: profiles × times."""
        model, jumps = self.stage_one_, self.sample_.risk_sets.times
        encoded = columns.encode(model.profile_table(X), [each for each in model.covariates_ if each.in_curves])
        curve = SurvivalAt(asked_times(times), model.target(cause, alive_at))
        found = []
        for block in blocks(len(encoded), len(self.sample_.time)):
            causes = self._increments(self._columns(encoded[block]))
            found.append(curve(Hazards.joined([Hazards(jumps, each[..., None]) for each in causes])))
        return curve.target.shown(np.concatenate(found))

    def _columns(self, x: Array) -> Array:
        """One for each number, and for each level but a category's first."""
        pairs = zip(x.T[..., None], self.sample_.levels, strict=True)
        parts = [values == np.arange(1, count) if count else values for values, count in pairs]
        return np.hstack([np.empty((len(x), 0)), *parts])
