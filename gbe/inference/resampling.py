"""The weights that a draw gives the rows: the Bayesian bootstrap, in which no row is ever absent."""

import zlib

import numpy as np

from gbe.data.rows import Rows
from gbe.support.streams import Stream
from gbe.support.typing import Array


class Resampling:
    """Whatever was sampled independently, a subject or a cluster, gets one exponential factor a draw."""

    def __init__(self, rows: Rows, seed: int) -> None:
        self.rows = rows
        self.noise = self._factors = Stream.INTERVALS.generator(seed)  # `noise` serves the rest of a draw
        if rows.cluster is not None:
            # Groups that share clusters must share their factors, and nothing else.
            self._factors = Stream.CLUSTERS.generator(seed)
            self.noise = Stream.INTERVALS.generator(Stream.INTERVALS.integer(seed, zlib.crc32(rows.time.tobytes())))

    def weights(self, draws: int) -> Array:
        """Draws × rows."""
        rows = self.rows
        if rows.cluster is not None:
            factors = self._factors.standard_exponential((draws, rows.cluster_count))[:, rows.cluster]
            return (factors + 1e-12) * rows.weight
        # The factors of a row's subjects add up to a gamma variable.
        summed = self._factors.gamma(rows.subjects, size=(draws, len(rows.time))) + 1e-12 * rows.subjects
        return summed if rows.sampling_weight is None else summed * rows.sampling_weight


def degrees_of_freedom(rows: Rows) -> float:
    """A variance that rests on few clusters is itself uncertain."""
    return np.inf if rows.cluster is None else len(np.unique(rows.cluster)) - 1
