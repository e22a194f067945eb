"""Independent random streams of one seed. Their numbers fix every seeded result, so they never change."""

from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    DATA = 0  # apart from the rest, so that every estimator meets the same simulated cohort
    NETWORKS = 1
    BANDWIDTH = 2
    INTERVALS = 3
    CAUSES = 5
    TRACING = 6
    RELAPSE = 7
    FOLDS = 8
    LAYERS = 9  # what ordinary torch layers draw: their first weights, and dropout
    VALIDATION = 10

    def generator(self, seed: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(self.value,)))

    def integer(self, seed: int, step: int) -> int:
        """A seed for another library's generator, one for each ``step``."""
        return int(np.random.SeedSequence(seed, spawn_key=(self.value, step)).generate_state(1)[0])
