"""One pass through both stages. A model with ``n_init`` > 1 averages several."""

from dataclasses import dataclass

import numpy as np

from gbe.beran.smoother import Smoother
from gbe.indicators.base import Indicator


@dataclass(frozen=True)
class Member:
    indicator: Indicator
    smoother: Smoother
    used: np.ndarray  # the model's rows that the smoother holds
    seed: int

    def stream(self, key: int) -> np.random.Generator:
        return stream(self.seed, key)


def stream(seed: int, key: int) -> np.random.Generator:
    """Keys 0 and 1 belong to simulated data and to the networks."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(key,)))
