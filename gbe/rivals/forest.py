"""A random survival forest as a rival."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from gbe.beran.sample import Sample
from gbe.indicators import Indicator
from gbe.rivals.base import HazardModel
from gbe.support.typing import Array


class Forest(HazardModel):
    """Trees split on each cause's log-rank scores. A profile's curve is Aalen–Johansen's, weighted by shared leaves.

    A row's weight is its share of the profile's leaf, averaged over the trees. Each split tries √p covariates.
    """

    def __init__(
        self, indicator: Indicator | None = None, trees: int = 200, leaf_size: int = 15, random_state: int | None = None
    ) -> None:
        self.indicator = indicator
        self.trees = trees
        self.leaf_size = leaf_size
        self.random_state = random_state

    def _fit(self, causes: Sequence[Sample]) -> None:
        from sklearn.ensemble import RandomForestRegressor

        sets, weight, x = self.sample_.risk_sets, self.sample_.weight, self._columns(self.sample_.x)
        # A log-rank score is the martingale residual of the model with no covariate.
        self.probabilities_ = np.array([each.probability for each in causes])
        hazards = sets.ending(weight * self.probabilities_) / sets.at_risk(weight)
        scores = (self.probabilities_ - sets.while_at_risk(hazards)).T
        tried = int(np.ceil(np.sqrt(x.shape[1])))
        self.forest_ = RandomForestRegressor(
            self.trees, min_samples_leaf=self.leaf_size, max_features=tried, random_state=self.random_state
        )
        self.forest_.fit(x, scores if len(causes) > 1 else scores[:, 0], weight)
        members = self._leaves(x).T.multiply(weight)
        self.shares_ = sparse.csr_array(members.multiply(1 / members.sum(axis=1).clip(min=1e-300)[:, None]))

    def _columns(self, x: Array) -> Array:
        return super()._columns(x) if x.shape[1] else np.zeros((len(x), 1))

    def _leaves(self, x: Array) -> sparse.csr_array:
        """Rows × the nodes of all trees: 1 at the leaf that a row reaches in each."""
        offsets = np.cumsum([0, *(tree.tree_.node_count for tree in self.forest_.estimators_)])
        leaves = self.forest_.apply(x) + offsets[:-1]
        starts = np.arange(len(x) + 1) * leaves.shape[1]
        return sparse.csr_array((np.ones(leaves.size), leaves.ravel(), starts), shape=(len(x), offsets[-1]))

    def _increments(self, x: Array) -> list[Array]:
        sets, weight = self.sample_.risk_sets, (self._leaves(x) @ self.shares_).toarray()
        at_risk = np.maximum(sets.at_risk(weight), 1e-300)
        return [sets.ending(weight * each) / at_risk for each in self.probabilities_]
