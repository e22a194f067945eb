"""Covariate effects as groups of terms, some of which may change with time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from gbe.splines.expansion import Expansion
from gbe.splines.penalty import Kind, Prior
from gbe.support.typing import Array

# The first three fix the order of a saved model's columns, so changing one needs a new format. Each buys
# flexibility (benchmark `laws`) with columns, whose square sets the time of a fit.
TIME_DEGREES = 4  # in a network: constant, linear, and two bends. A guide stores its own
_CURVE_COLUMNS = (None, 3, 2, 0, 0)  # of a spline, at each degree in time
DECAY = {2: (0.9, 0.65, 0.45, 0.3), 3: (0.9, 0.6, 0.4)}  # weights of a covariate's curves in an interaction
# Up to this many levels, their differences are what a study reports, and are not shrunk. More levels are
# centres or the like, which gain from being pooled.
_FEW_LEVELS = 6


@dataclass(frozen=True)
class Term:
    """Columns of :meth:`Basis.matrix`, times one function of time, under one penalty."""

    columns: tuple[int, ...]
    degree: int
    prior: Prior


@dataclass(frozen=True)
class Interaction:
    """Products of two or three covariates' linear terms and first ``curves`` curves."""

    covariates: tuple[int, ...]
    curves: int
    terms: tuple[Term, ...]  # whose columns count from the first of these products


@dataclass(frozen=True)
class Basis:
    expansions: tuple[Expansion, ...]
    interactions: tuple[Interaction, ...] = ()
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
        needed = {(j, len(each.covariates)) for each in self.interactions for j in each.covariates}
        shapes = {(j, size): self.shapes(x, j, size) for j, size in needed}
        for each in self.interactions:
            size = len(each.covariates)
            factors = (shapes[j, size][:, : self.expansions[j].width + each.curves] for j in each.covariates)
            blocks.append(reduce(products, factors))
        return np.hstack(blocks)

    def terms(self, degrees: int = TIME_DEGREES) -> list[Term]:
        widths = [part.width for part in self.expansions] + [len(part.curve_spread) for part in self.expansions]
        widths += [0, 0] if self.score is None else [1, len(self.score.curve_spread)]
        widths += [math.prod(self.factor_widths(each.covariates, each.curves)) for each in self.interactions]
        ends, d = np.cumsum(widths, dtype=int).tolist(), len(self.expansions)
        blocks = [tuple(range(end - width, end)) for end, width in zip(ends, widths, strict=True)]

        def at(degree: int) -> Iterator[Term]:
            for block, part in zip(blocks, self.expansions, strict=False):
                if not degree:
                    yield Term(block, degree, Prior(Kind.CONTRAST if is_contrast(part) else Kind.MAIN))
                elif degree < 2 or len(block) <= 8:
                    yield Term(block, degree, Prior(Kind.TREND if degree == 1 else Kind.THIRD))
            for block in blocks[d : 2 * d]:
                yield Term(block[: _CURVE_COLUMNS[degree]], degree, Prior(Kind.THIRD if degree else Kind.SECOND))
            if degree:
                yield Term(blocks[2 * d], degree, Prior(Kind.SECOND))
            yield Term(blocks[2 * d + 1][: _CURVE_COLUMNS[degree]], degree, Prior(Kind.SECOND))
            for block, interaction in zip(blocks[2 * d + 2 :], self.interactions, strict=True):
                for term in interaction.terms:
                    if term.degree == degree:
                        yield replace(term, columns=tuple(block[k] for k in term.columns))

        return [term for degree in range(degrees) for term in at(degree) if term.columns]

    def with_score(self, values: Array, weights: Array, subjects: Array) -> "Basis":
        """Add a spline of a risk score, whose effect is rarely proportional when it is strong."""
        score = Expansion.fit(values, subjects, knots=6)
        return replace(self, score_weights=weights, score=score)

    def shapes(self, x: Array, j: int, size: int) -> Array:
        """What covariate j brings to an interaction of ``size`` covariates: its linear term, then its curves."""
        part = self.expansions[j]
        shapes = part.shapes(x[:, j], len(DECAY[size]))
        return shapes * np.r_[np.ones(part.width), DECAY[size]][: shapes.shape[1]]

    def factor_widths(self, covariates: tuple[int, ...], curves: int) -> list[int]:
        return [self.expansions[j].width + min(curves, len(self.expansions[j].curve_spread)) for j in covariates]


def is_contrast(part: Expansion) -> bool:
    """Whether a covariate has only a few levels, or two values."""
    return part.levels <= _FEW_LEVELS and not len(part.curve_spread)


def products(left: Array, right: Array) -> Array:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)
