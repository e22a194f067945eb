"""The weights that a draw gives the rows: the Bayesian bootstrap, in which no row is ever absent."""

import zlib

import numpy as np

from gbe.data.rows import Rows
from gbe.support.streams import Stream
from gbe.support.typing import Array
from gbe.support.weights import DenseWeights, PooledWeights

# Past this many, subjects or clusters may be dealt at random into as many pools, which are resampled in their place.
# That leaves a width off by 1/√(2·POOLS), or 1.6%, beside the draws' own 4%. More cost in proportion.
POOLS = 2000


class Resampling:
    """Whatever was sampled independently, a subject or a cluster, gets one exponential factor a draw."""

    def __init__(self, rows: Rows, seed: int) -> None:
        self.rows, self.seed, self.cluster = rows, seed, rows.cluster
        self.noise = self._factors = Stream.INTERVALS.generator(seed)  # `noise` serves the rest of a draw
        self.noise_seed = Stream.INTERVALS.integer(seed, zlib.crc32(rows.time.tobytes()))
        if rows.cluster is not None:
            # Groups that share clusters must share their pools and factors, and nothing else.
            self._factors, self.noise = Stream.CLUSTERS.generator(seed), Stream.INTERVALS.generator(self.noise_seed)
            if rows.cluster_count > POOLS:
                self.cluster = self._factors.integers(POOLS, size=rows.cluster_count)[rows.cluster]

    def weights(self, draws: int) -> DenseWeights:
        rows = self.rows
        if self.cluster is not None:
            return DenseWeights(self._of_clusters(draws)[:, self.cluster] * rows.weight)
        # The factors of a row's subjects add up to a gamma variable.
        subjects, size = rows.subjects, (draws, len(rows.time))
        single = (subjects == 1).all()  # the same numbers, sooner
        summed = self._factors.standard_exponential(size) if single else self._factors.gamma(subjects, size=size)
        summed += 1e-12 * subjects
        return DenseWeights(summed if rows.sampling_weight is None else summed * rows.sampling_weight)

    def pooled(self, draws: int) -> PooledWeights:
        """All the draws at once."""
        rows = self.rows
        if self.cluster is not None:
            return PooledWeights(rows.weight, rows.weight, self.cluster, self._of_clusters(draws) - 1, self.seed)
        # Each row's pool is drawn by itself: dealing them in turn would balance the pools, and hide variance.
        pool = self._factors.integers(POOLS, size=len(rows.time))
        change = self._factors.standard_exponential((draws, POOLS)) - 1
        return PooledWeights(rows.weight, rows.weight / np.sqrt(rows.subjects), pool, change, self.seed)

    def _of_clusters(self, draws: int) -> Array:
        return self._factors.standard_exponential((draws, min(self.rows.cluster_count, POOLS))) + 1e-12


def degrees_of_freedom(rows: Rows) -> float:
    """A variance that rests on few clusters is itself uncertain."""
    return np.inf if rows.cluster is None else len(np.unique(rows.cluster)) - 1
