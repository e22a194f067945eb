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
# With more covariates, each starts with a reduced basis: a line, its trend in time, and its smoothest curves. Only the
# strongest get all terms. Higher follows the finer shapes of weak effects, at the square of the time (`width`).
MOST_IN_FULL = 12
_REDUCED_CURVES = 2  # like the first three, this fixes a saved model's columns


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
    """The columns of a model: each covariate's line and curves, then any risk score's, then the interactions."""

    expansions: tuple[Expansion, ...]
    interactions: tuple[Interaction, ...] = ()
    score_weights: Array | None = None  # a risk score: these times the additive columns
    score: Expansion | None = None
    lean: tuple[int, ...] = ()  # the covariates that have the reduced basis; the name is a stored one

    @classmethod
    def fit(cls, x: Array, levels: Array, weight: Array) -> "Basis":
        return cls(tuple(Expansion.fit(x[:, j], weight, int(count)) for j, count in enumerate(levels)))

    def reduced_if_wide(self) -> "Basis":
        """Give every covariate the reduced basis, if there are too many for all their terms."""
        count = len(self.expansions)
        return replace(self, lean=tuple(range(count))) if count > MOST_IN_FULL else self

    @property
    def is_draft(self) -> bool:
        """Whether all covariates are still reduced, so that its fit only serves to choose further terms."""
        return len(self.lean) == len(self.expansions) > 0

    def matrix(self, x: Array) -> Array:
        x = np.asfortranarray(x)
        columns = [part.columns(x[:, j]) for j, part in enumerate(self.expansions)]
        blocks = [x[:, :0], *(linear for linear, _ in columns), *(curve for _, curve in columns)]
        if self.score is not None:
            blocks += self.score.columns(_side_by_side(blocks) @ self.score_weights)
        needed = {(j, len(each.covariates)) for each in self.interactions for j in each.covariates}
        shapes = {(j, size): self.shapes(x, j, size, columns[j]) for j, size in needed}
        for each in self.interactions:
            size = len(each.covariates)
            factors = (shapes[j, size][:, : self.expansions[j].width + each.curves] for j in each.covariates)
            blocks.append(reduce(products, factors))
        return _side_by_side(blocks)

    def terms(self, degrees: int = TIME_DEGREES) -> list[Term]:
        """The penalty groups, in the order of their coefficients: by function of time, and within that by column."""
        widths = [part.width for part in self.expansions] + [len(part.curve_spread) for part in self.expansions]
        widths += [0, 0] if self.score is None else [1, len(self.score.curve_spread)]
        widths += [math.prod(self.factor_widths(each.covariates, each.curves)) for each in self.interactions]
        ends, d = np.cumsum(widths, dtype=int).tolist(), len(self.expansions)
        blocks = [tuple(range(end - width, end)) for end, width in zip(ends, widths, strict=True)]

        reduced = set(self.lean)

        def at(degree: int) -> Iterator[Term]:
            for j, (block, part) in enumerate(zip(blocks, self.expansions, strict=False)):
                if not degree:
                    yield Term(block, degree, Prior(Kind.CONTRAST if is_contrast(part) else Kind.MAIN))
                elif degree < 2 or (len(block) <= 8 and j not in reduced):
                    yield Term(block, degree, Prior(Kind.TREND if degree == 1 else Kind.THIRD))
            for j, block in enumerate(blocks[d : 2 * d]):
                count = _REDUCED_CURVES * (not degree) if j in reduced else _CURVE_COLUMNS[degree]
                yield Term(block[:count], degree, Prior(Kind.THIRD if degree else Kind.SECOND))
            if degree:
                yield Term(blocks[2 * d], degree, Prior(Kind.SECOND))
            yield Term(blocks[2 * d + 1][: _CURVE_COLUMNS[degree]], degree, Prior(Kind.SECOND))
            for block, interaction in zip(blocks[2 * d + 2 :], self.interactions, strict=True):
                for term in interaction.terms:
                    if term.degree == degree:
                        yield replace(term, columns=tuple(block[k] for k in term.columns))

        return [term for degree in range(degrees) for term in at(degree) if term.columns]

    def linear_columns(self, covariate: int) -> range:
        """Of its line, or of its levels' contrasts."""
        first = sum(part.width for part in self.expansions[:covariate])
        return range(first, first + self.expansions[covariate].width)

    def is_of_score(self, term: Term) -> bool:
        first = sum(part.width + len(part.curve_spread) for part in self.expansions)
        return self.score is not None and first <= term.columns[0] <= first + len(self.score.curve_spread)

    def with_score(self, values: Array, weights: Array, subjects: Array) -> "Basis":
        """Add a spline of a risk score, whose effect is rarely proportional when it is strong."""
        score = Expansion.fit(values, subjects, knots=6)
        return replace(self, score_weights=weights, score=score)

    def shapes(self, x: Array, j: int, size: int, columns: tuple[Array, Array] | None = None) -> Array:
        """What covariate j brings to an interaction of ``size`` covariates: its linear term, then its curves."""
        part = self.expansions[j]
        shapes = part.shapes(x[:, j], len(DECAY[size]), columns)
        return shapes * np.r_[np.ones(part.width), DECAY[size]][: shapes.shape[1]]

    def factor_widths(self, covariates: tuple[int, ...], curves: int) -> list[int]:
        return [self.expansions[j].width + min(curves, len(self.expansions[j].curve_spread)) for j in covariates]


def _side_by_side(blocks: list[Array]) -> Array:
    """Join blocks in column-major order, which makes narrow blocks quick to write and terms quick to pick."""
    joined = np.empty((len(blocks[0]), sum(block.shape[1] for block in blocks)), order="F")
    return np.concatenate(blocks, axis=1, out=joined)


def is_contrast(part: Expansion) -> bool:
    """Whether a covariate has only a few levels, or two values."""
    return part.levels <= _FEW_LEVELS and not len(part.curve_spread)


def products(left: Array, right: Array) -> Array:
    """Every column of one matrix times every column of the other: a tensor-product basis."""
    return np.multiply(left.T[:, None], right.T[None], order="C").reshape(-1, len(left)).T
