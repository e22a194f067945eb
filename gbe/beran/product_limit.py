"""The factors of the generalized product-limit estimator, as hazard increments."""

from dataclasses import dataclass, replace

import numpy as np

from gbe.beran.hazards import Hazards
from gbe.beran.risk_sets import RelativeRisk, RiskSets
from gbe.support.typing import Array

PRODUCTS = ("linear", "power")


@dataclass(frozen=True)
class ProductLimit:
    """With R the weight still at risk, one minus an increment is 1 − Σ wᵢPᵢ/R over tied rows (``linear``),
    or the product of their (1 − wᵢ/Rᵢ)^Pᵢ, taken by falling P (``power``).

    With ``risk``, each row counts in R by its hazard relative to the profile's.
    """

    risk_sets: RiskSets
    probability: Array
    product: str = "linear"
    risk: RelativeRisk | None = None

    def hazards(self, weights: Array, profile_ratios: Array | None = None) -> Hazards:
        """``weights`` is profiles × rows, or one row for all. ``profile_ratios`` is profiles × periods."""
        increments = (self._linear if self.product == "linear" else self._power)(weights, profile_ratios)
        return Hazards(self.risk_sets.times, increments[..., None])

    def _linear(self, weights: Array, profile_ratios: Array | None) -> Array:
        sets = self.risk_sets
        increments = _ratio(sets.ending(weights * self.probability), sets.at_risk(weights, self.risk))
        if self.risk is not None and profile_ratios is not None:
            times_in_period = np.diff(np.searchsorted(sets.starts, self.risk.edges))
            increments = increments * np.repeat(profile_ratios, times_in_period, axis=1)
        return np.minimum(increments, 1, out=increments)

    def _power(self, weights: Array, profile_ratios: Array | None) -> Array:
        sets, probability, risk = self.risk_sets, self.probability, self.risk
        if sets.has_ties:
            order = np.lexsort((-probability, sets.time))
            probability, weights = probability[order], weights[:, order]
            sets = sets if sets.start is None else RiskSets(sets.time, sets.start[order])
            risk = None if risk is None else replace(risk, ratios=risk.ratios[:, order])
        share = _ratio(weights, sets.at_risk_in_turn(weights, risk))
        if risk is not None and profile_ratios is not None:
            share = share * np.repeat(profile_ratios, np.diff(risk.edges), axis=1)
        factors = np.maximum(1 - share, 0) ** probability
        return 1 - (np.multiply.reduceat(factors, sets.starts, axis=1) if sets.has_ties else factors)


def hazard_variance(risk_sets: RiskSets, probability: Array, kernel: Array, count: Array) -> Array:
    """The paper's Σ (wᵢPᵢ/Rᵢ)² up to each distinct time. Row i stands for ``count[i]`` subjects."""
    squares = risk_sets.ending(count * (kernel * probability) ** 2)
    return np.cumsum(_ratio(squares, risk_sets.at_risk(kernel * count) ** 2), axis=1)


def _ratio(numerator: Array, at_risk: Array) -> Array:
    return numerator / np.maximum(at_risk, 1e-300)
