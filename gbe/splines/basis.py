"""Covariate effects as groups of terms, some of which may change with time."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from gbe.splines.expansion import Expansion
from gbe.splines.penalty import Kind
from gbe.threads import chunks
from gbe.typing import Array

TIME_DEGREES = 4  # constant, linear, and two bends
_CURVE_COLUMNS = (None, 3, 2, 0)  # of a spline, at each degree in time
_SURFACE = 3  # curves a side of an interaction
_MOST_PAIRS = 6


@dataclass(frozen=True)
class Term:
    """Columns of :meth:`Basis.matrix`, times one function of time, under one penalty."""

    columns: range
    degree: int
    kind: Kind


@dataclass(frozen=True)
class Basis:
    expansions: tuple[Expansion, ...]
    pairs: tuple[tuple[int, int], ...] = ()

    @classmethod
    def fit(cls, x: Array, levels: Array, weight: Array) -> "Basis":
        return cls(tuple(Expansion.fit(x[:, j], weight, int(count)) for j, count in enumerate(levels)))

    def linear(self, x: Array) -> Array:
        return np.hstack([x[:, :0], *(part.linear(x[:, j]) for j, part in enumerate(self.expansions))])

    def matrix(self, x: Array) -> Array:
        blocks = [self.linear(x), *(part.curve(x[:, j]) for j, part in enumerate(self.expansions))]
        for pair in self.pairs:
            left, right = (self.expansions[j].shapes(x[:, j], _SURFACE) for j in pair)
            blocks.append((left[:, :, None] * right[:, None, :]).reshape(len(x), -1))
        return np.hstack(blocks)

    def terms(self, degrees: int = TIME_DEGREES) -> list[Term]:
        widths = [part.width for part in self.expansions] + [len(part.curve_spread) for part in self.expansions]
        widths += [self._side(j) * self._side(k) for j, k in self.pairs]
        blocks = [range(*ends) for ends in itertools.pairwise(np.cumsum([0, *widths]).tolist())]
        d = len(self.expansions)

        def at(degree: int) -> Iterator[Term]:
            for block in blocks[:d]:
                if degree < 2 or len(block) <= 8:
                    yield Term(block, degree, (Kind.MAIN, Kind.SECOND, Kind.THIRD, Kind.THIRD)[degree])
            for block in blocks[d : 2 * d]:
                yield Term(block[: _CURVE_COLUMNS[degree]], degree, Kind.THIRD if degree else Kind.SECOND)
            for block in blocks[2 * d :] if degree < 2 else ():
                yield Term(block[:1], degree, Kind.THIRD if degree else Kind.SECOND)
                if not degree:
                    yield Term(block[1:], degree, Kind.SECOND)

        return [term for degree in range(degrees) for term in at(degree) if term.columns]

    def with_pairs(self, x: Array, residual: Array, variance: Array) -> "Basis":
        """Add the two-way interactions that a score test finds in a fit's residuals."""
        from scipy.special import chdtrc

        d = len(self.expansions)
        if d < 2:
            return self
        edges = np.cumsum([0, *map(self._side, range(d))])
        score, information = np.zeros((2, edges[-1], edges[-1]))
        for rows in chunks(len(x)):
            shapes = np.hstack([part.shapes(x[rows, j], _SURFACE) for j, part in enumerate(self.expansions)])
            score += shapes.T @ (shapes * residual[rows, None])
            information += (shapes**2).T @ (shapes**2 * variance[rows, None])
        statistic = score**2 / (information + 1.0)
        chance = {}
        for j, k in itertools.combinations(range(d), 2):
            block = statistic[edges[j] : edges[j + 1], edges[k] : edges[k + 1]]
            if block.size <= 64:
                chance[j, k] = min(chdtrc(1, block[0, 0]), chdtrc(block.size, block.sum()))
        found = [pair for pair in sorted(chance, key=chance.__getitem__) if chance[pair] < 0.05 / len(chance)]
        return replace(self, pairs=tuple(found[:_MOST_PAIRS])) if found else self

    def _side(self, j: int) -> int:
        return self.expansions[j].width + min(_SURFACE, len(self.expansions[j].curve_spread))
