"""Cox's model as a rival."""

from collections.abc import Sequence

import numpy as np

from gbe.beran.sample import Sample
from gbe.indicators import Indicator
from gbe.inference.cox import CoxModel, estimable, maximise
from gbe.rivals.base import HazardModel
from gbe.support.typing import Array


class Cox(HazardModel):
    """A Cox model of each cause, linear in the covariates, with Breslow's ties and baseline.

    A profile's increment is 1 − exp(−dΛ₀·exp(βᵀx)), so that one event gives S = exp(−Λ₀·exp(βᵀx)).
    """

    def __init__(self, indicator: Indicator | None = None, random_state: int | None = None) -> None:
        self.indicator = indicator
        self.random_state = random_state

    def _fit(self, causes: Sequence[Sample]) -> None:
        x = self._columns(self.sample_.x)
        self.centre_ = x.mean(axis=0)
        self.coefficients_, self.baselines_ = np.zeros((len(causes), x.shape[1])), []
        for sample, coefficients in zip(causes, self.coefficients_, strict=True):
            start = CoxModel.of(sample, (x - self.centre_).T)
            kept = estimable(start.information())
            coefficients[kept] = maximise(start.keeping(kept))[0].coefficients
            at_risk = sample.risk_sets.at_risk(sample.weight * np.exp((x - self.centre_) @ coefficients))
            self.baselines_.append(sample.risk_sets.ending(sample.events) / at_risk)

    def _increments(self, x: Array) -> list[Array]:
        ratios = np.exp(self.coefficients_ @ (x - self.centre_).T)
        rates = np.array([np.outer(ratio, baseline) for ratio, baseline in zip(ratios, self.baselines_, strict=True)])
        total = np.maximum(rates.sum(axis=0), 1e-300)
        return list(-np.expm1(-total) * rates / total)
