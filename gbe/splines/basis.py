"""Covariate effects as groups of terms, some of which may change with time."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import chdtrc

from gbe.splines.expansion import Expansion
from gbe.splines.penalty import Kind
from gbe.support.batches import chunks
from gbe.support.typing import Array

# The first three fix the order of a saved model's columns, so changing one needs a new format. Each buys
# flexibility (benchmark `laws`) with columns, whose square sets the time of a fit.
TIME_DEGREES = 4  # constant, linear, and two bends
_CURVE_COLUMNS = (None, 3, 2, 0)  # of a spline, at each degree in time
_DECAY = {2: (0.9, 0.65, 0.45, 0.3), 3: (0.9, 0.6, 0.4)}  # weights of a covariate's curves in an interaction
_FALSE_ENTRY = 0.03  # chance of letting in any interaction that is not there; lower misses real ones
_MOST_COLUMNS = 80  # of one interaction; this and the next bound the time, and leave out what exceeds them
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
    interactions: tuple[tuple[int, ...], ...] = ()
    score_weights: Array | None = None  # a risk score: these times the additive columns
    score: Expansion | None = None

    @classmethod
    def fit(cls, x: Array, levels: Array, weight: Array) -> "Basis":
        return cls(tuple(Expansion.fit(x[:, j], weight, int(count)) for j, count in enumerate(levels)))

    def linear(self, x: Array) -> Array:
        return np.hstack([x[:, :0], *(part.linear(x[:, j]) for j, part in enumerate(self.expansions))])

    def matrix(self, x: Array) -> Array:
        blocks = [self.linear(x), *(part.curve(x[:, j]) for j, part in enumerate(self.expansions))]
        if self.score is not None:
            values = np.hstack(blocks) @ self.score_weights
            blocks += [self.score.linear(values), self.score.curve(values)]
        for members in self.interactions:
            blocks.append(reduce(_products, (self._shapes(x, j, len(members)) for j in members)))
        return np.hstack(blocks)

    def terms(self, degrees: int = TIME_DEGREES) -> list[Term]:
        widths = [part.width for part in self.expansions] + [len(part.curve_spread) for part in self.expansions]
        widths += [0, 0] if self.score is None else [1, len(self.score.curve_spread)]
        widths += map(self._width, self.interactions)
        blocks = [range(*ends) for ends in itertools.pairwise(np.cumsum([0, *widths]).tolist())]
        d = len(self.expansions)

        def at(degree: int) -> Iterator[Term]:
            for block in blocks[:d]:
                if degree < 2 or len(block) <= 8:
                    yield Term(block, degree, (Kind.MAIN, Kind.SECOND, Kind.THIRD, Kind.THIRD)[degree])
            for block in blocks[d : 2 * d]:
                yield Term(block[: _CURVE_COLUMNS[degree]], degree, Kind.THIRD if degree else Kind.SECOND)
            if degree:
                yield Term(blocks[2 * d], degree, Kind.SECOND)
            yield Term(blocks[2 * d + 1][: _CURVE_COLUMNS[degree]], degree, Kind.SECOND)
            for block in blocks[2 * d + 2 :] if degree < 2 else ():
                yield Term(block[:1], degree, Kind.THIRD if degree else Kind.SECOND)
                if not degree:
                    yield Term(block[1:], degree, Kind.SECOND)

        return [term for degree in range(degrees) for term in at(degree) if term.columns]

    def with_score(self, values: Array, weights: Array, subjects: Array) -> "Basis":
        """Add a spline of a risk score, whose effect is rarely proportional when it is strong."""
        score = Expansion.fit(values, subjects, knots=6)
        return replace(self, score_weights=weights, score=score)

    def with_interactions(self, x: Array, residual: Array, variance: Array) -> "Basis":
        """Add the interactions of two or three covariates that score tests find in a fit's residuals."""
        pairs = self._chances(range(len(self.expansions)), 2, x, residual, variance)
        suspects = sorted(list(dict.fromkeys(itertools.chain(*pairs)))[:4])
        triples = self._chances(suspects, 3, x, residual, variance)
        found = [pair for pair, chance in pairs.items() if chance < _FALSE_ENTRY / len(pairs)][:_MOST_PAIRS]
        found += [triple for triple, chance in triples.items() if chance < _FALSE_ENTRY / 3 / len(triples)][:1]
        return replace(self, interactions=tuple(found)) if found else self

    def _chances(
        self, among: Sequence[int], size: int, x: Array, residual: Array, variance: Array
    ) -> dict[tuple[int, ...], float]:
        """P-values, smallest first, of tests that weigh smooth departures most (Satterthwaite's approximation)."""
        sets = [members for members in itertools.combinations(among, size) if self._width(members) <= _MOST_COLUMNS]
        if not sets:
            return {}
        score: dict[tuple[int, ...], Any] = dict.fromkeys(sets, 0.0)
        information = dict(score)
        for rows in chunks(len(x)):
            shapes = {j: self._shapes(x[rows], j, size) for j in among}
            for members in sets:
                *others, last = (shapes[j] for j in members)
                first = reduce(_products, others)
                score[members] += (first * residual[rows, None]).T @ last
                information[members] += (first**2 * variance[rows, None]).T @ last**2
        chances = {}
        for members in sets:
            squares, spread = score[members].ravel() ** 2, information[members].ravel() + 1e-2
            scale = spread @ spread / spread.sum()
            smooth = chdtrc(spread.sum() / scale, squares.sum() / scale)
            chances[members] = min(smooth, chdtrc(1, squares[0] / spread[0]))
        return dict(sorted(chances.items(), key=lambda item: item[1]))

    def _shapes(self, x: Array, j: int, size: int) -> Array:
        part = self.expansions[j]
        shapes = part.shapes(x[:, j], len(_DECAY[size]))
        return shapes * np.r_[np.ones(part.width), _DECAY[size]][: shapes.shape[1]]

    def _width(self, members: tuple[int, ...]) -> int:
        parts = (self.expansions[j] for j in members)
        return math.prod(part.width + min(len(_DECAY[len(members)]), len(part.curve_spread)) for part in parts)


def _products(left: Array, right: Array) -> Array:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
