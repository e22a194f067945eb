"""The weights of many draws, as draws × rows, and totals under them."""

import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import ClassVar

import numpy as np
from scipy.sparse import csc_array

from gbe.support.batches import even_chunks
from gbe.support.threads import in_threads
from gbe.support.typing import Array

_HELD_VALUES = 4_000_000  # of a matrix that is kept between totals: more save building it again, and take memory


@dataclass(frozen=True)
class DenseWeights:
    values: Array
    precision: ClassVar[type] = np.float64  # of whatever is held for each draw and row

    def __len__(self) -> int:
        return len(self.values)

    def dense(self, rows: slice | Array = slice(None)) -> Array:
        return self.values[:, rows]

    def take(self, chosen: Array) -> "DenseWeights":
        return self if chosen.all() else DenseWeights(self.values[:, chosen])


@dataclass(frozen=True)
class PooledWeights:
    """Rows of one pool move together: each has ``weight + step × change[draw, pool]``.

    A total then takes one pass over the rows, however many draws there are.
    """

    weight: Array
    step: Array
    pool: Array
    change: Array  # draws × pools
    seed: int  # which fixes the pools
    precision: ClassVar[type] = np.float32

    def __len__(self) -> int:
        return len(self.change)

    @property
    def pool_count(self) -> int:
        return self.change.shape[1]

    def dense(self, rows: slice | Array = slice(None)) -> Array:
        return self.weight[rows] + self.step[rows] * self.change[:, self.pool[rows]]

    def take(self, chosen: Array) -> "PooledWeights":
        return replace(self, weight=self.weight[chosen], step=self.step[chosen], pool=self.pool[chosen])

    def by_pool(self, matrix: Array, rows: slice) -> Array:
        """What a unit of each pool's change adds to the totals of these rows, and last, the totals with no change."""
        count = len(matrix)
        members = csc_array((self.step[rows], self.pool[rows], np.arange(count + 1)), (self.pool_count + 1, count))
        totals = members @ matrix
        totals[-1] = self.weight[rows] @ matrix
        return totals


Weights = DenseWeights | PooledWeights


class Totals:
    """Of the columns of a matrix that may be too large to hold. ``of_rows`` gives some of its ``count`` rows."""

    def __init__(self, of_rows: Callable[[slice], Array], count: int) -> None:
        self.of_rows, self.count = of_rows, count
        self._by_pool: dict[int, Array] = {}

    def __call__(self, weights: Weights) -> Array:
        """Draws × columns."""
        if isinstance(weights, DenseWeights):
            return self.under(weights.values)
        if weights.seed not in self._by_pool:
            parts = in_threads(lambda rows: weights.by_pool(self.of_rows(rows), rows), even_chunks(self.count, 8192))
            self._by_pool[weights.seed] = reduce(operator.iadd, parts)
        totals = self._by_pool[weights.seed]
        return totals[-1] + weights.change @ totals[:-1]

    def under(self, weights: Array) -> Array:
        if self._held is not None:
            return weights @ self._held

        def of_part(rows: slice) -> Array:
            return (weights[:, rows] @ self.of_rows(rows).astype(weights.dtype, copy=False)).astype(float, copy=False)

        return reduce(operator.iadd, in_threads(of_part, even_chunks(self.count)))

    @cached_property
    def _held(self) -> Array | None:
        width = self.of_rows(slice(0, min(1, self.count))).shape[1]
        return self.of_rows(slice(0, self.count)) if self.count * width <= _HELD_VALUES else None
