"""The guide: a semiparametric fit of hazard ratios, which the kernel then only has to correct.

log λ(t | x) = log λ₀(t) + Σ terms of x, each free to change smoothly with time. It is fitted as a
Poisson model on periods, with exposure counted in the cohort's own cumulative hazard, so that ties,
time 0 and the unit of time do not matter.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gbe.splines.basis import Basis
from gbe.splines.penalty import Penalty
from gbe.support.typing import Array

LOG_LIMIT = 30.0  # keeps exp finite under separation, and binds on no real ratio


@dataclass(frozen=True)
class Guide:
    basis: Basis
    edges: Array  # the first row of each period, then the number of rows
    time_shapes: Array  # degrees × periods
    coefficients: Array  # a level for each period, then the terms'
    penalty: Penalty

    @cached_property
    def layout(self) -> Array:
        """The degree in time and the basis column of each term's coefficients."""
        terms = self.basis.terms(len(self.time_shapes))
        return np.array([(term.degree, column) for term in terms for column in term.columns]).T

    def slopes(self, coefficients: Array, width: int) -> Array:
        """The terms' coefficients as degrees × basis columns. Those of many refits lie on an axis between."""
        slopes, (degree, column) = np.zeros((len(self.time_shapes), *coefficients.shape[:-1], width)), self.layout
        slopes[degree, ..., column] = coefficients[..., len(self.edges) - 1 :].T
        return slopes

    def log_ratios(self, matrix: Array, coefficients: Array | None = None, periods: int | None = None) -> Array:
        """The first ``periods``, or all, × rows of a :meth:`Basis.matrix`; with refits between, if there are many."""
        beta, shapes = self.coefficients if coefficients is None else coefficients, self.time_shapes[:, :periods]
        slopes = self.slopes(beta, matrix.shape[1])
        effects = slopes.reshape(-1, matrix.shape[1]) @ matrix.T
        values = (shapes.T @ effects.reshape(len(shapes), -1)).reshape(shapes.shape[1], *beta.shape[:-1], len(matrix))
        values += beta.T[: len(values), ..., None]
        return values.clip(-LOG_LIMIT, LOG_LIMIT, out=values)
