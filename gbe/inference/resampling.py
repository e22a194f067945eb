"""The weights that a draw gives the rows."""

from dataclasses import dataclass

import numpy as np

from gbe.data.rows import Rows
from gbe.support.typing import Array


@dataclass(frozen=True)
class Resampling:
    """The Bayesian bootstrap: no row is ever absent, and a weight acts as repeated rows."""

    rows: Rows

    def weights(self, draws: int, rng: np.random.Generator) -> Array:
        """Draws × rows."""
        weight = self.rows.weight
        return rng.gamma(weight, size=(draws, len(weight))) + 1e-12 * weight
