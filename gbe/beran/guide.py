"""The guide: a pilot model of the hazard ratios, which the kernel then only has to correct.

    log r(t, x) = αₘ + Σₐ gₐ(m)·βₐᵀz(x), for t in period m

It is a penalised piecewise-exponential model, where z is a spline basis and the gₐ are smooth functions of time.
Exposure is counted in the cohort's own cumulative hazard, so that ties, time 0 and the unit of time do not matter.
"""

from dataclasses import dataclass, replace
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
    frees_compared: bool = True  # false before format 4, whose models keep their adjusted curves

    @cached_property
    def layout(self) -> Array:
        """The degree in time and the basis column of each term's coefficients."""
        terms = self.basis.terms(len(self.time_shapes))
        return np.array([(term.degree, column) for term in terms for column in term.columns]).T

    def relaxed_penalty(self, information: Array) -> Penalty:
        """The risk score's terms count as leading ones: they decide the risks at both of its ends."""
        of_score = [self.basis.is_of_score(term) for term in self.basis.terms(len(self.time_shapes))]
        return self.penalty.relaxed(information, np.array([False, *of_score]))

    def unshrunk(self, compared: int) -> "Guide":
        """A shrunk confounder is only partly adjusted for, and a shrunk change with time blurs an early difference."""
        own = self.basis.linear_columns(compared) if self.frees_compared else ()
        of_compared = [term.columns[0] in own for term in self.basis.terms(len(self.time_shapes))]
        return replace(self, penalty=self.penalty.unshrunk(np.array([False, *of_compared])))

    def slopes(self, coefficients: Array, width: int) -> Array:
        """The terms' coefficients as degrees × basis columns."""
        slopes = np.zeros((len(self.time_shapes), width))
        slopes[tuple(self.layout)] = coefficients[len(self.edges) - 1 :]
        return slopes

    def log_ratios(self, matrix: Array, coefficients: Array | None = None, periods: int | None = None) -> Array:
        """log r for the rows of a :meth:`Basis.matrix`, in the first ``periods`` or in all: periods × rows."""
        beta, shapes = self.coefficients if coefficients is None else coefficients, self.time_shapes[:, :periods]
        values = shapes.T @ (self.slopes(beta, matrix.shape[1]) @ matrix.T)
        values += beta[: len(values), None]
        return values.clip(-LOG_LIMIT, LOG_LIMIT, out=values)
