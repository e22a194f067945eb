"""A dependence that varies with time and covariates: ρ = L·tanh(artanh(ρ₀/L) + γᵀz), where L is the limit of ρ."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gbe.data.validation import cells
from gbe.data.validation.covariates import Covariate
from gbe.data.validation.rows import Rows
from gbe.errors import InputError
from gbe.indicators.settings import RHO_LIMIT
from gbe.splines.expansion import Expansion
from gbe.splines.penalty import Kind, Penalty, Prior
from gbe.support.typing import Array

TIME, EVERY = "time", "*"  # in ``rho_by``
_CURVES = 2  # of a number, beside its line. A traced row says too little of ρ for more
_POINTS = 21  # of a number, at which ρ is given
INSIDE = 0.999  # of the limit, within which ρ₀ is kept so that its artanh is finite


@dataclass(frozen=True)
class RhoVariable:
    """One thing that ρ may follow."""

    name: str
    column: int | None  # of the rows' ``x``; None is time
    expansion: Expansion
    labels: tuple[str, ...]  # of its levels, or of its two values; empty for any other number
    shown: Array  # the encoded values at which ρ is given: those of the labels, or a grid

    def values(self, rows: Rows) -> Array:
        return rows.time if self.column is None else rows.x[:, self.column]

    def columns(self, values: Array) -> Array:
        """Its line or its contrasts, and then any curves."""
        return self.expansion.shapes(values, _CURVES)

    @property
    def widths(self) -> tuple[int, int]:
        return self.expansion.width, min(_CURVES, len(self.expansion.curve_spread))


def variables_of(names: object, covariates: Sequence[Covariate], rows: Rows) -> tuple[RhoVariable, ...]:
    """Those that ``rho_by`` names, centred over the rows that were unknown at first. A constant one is left out."""
    known = [each.name for each in covariates]
    columns: list[int | None] = []
    for name in cells.as_list(names):
        if name == EVERY:
            columns += [None, *(j for j, each in enumerate(covariates) if not each.selection_only)]
        elif cells.folded(name) == TIME and TIME not in map(cells.folded, known):
            columns.append(None)
        else:
            columns.append(cells.find_column(known, name, "the covariates, where rho_by looks for it"))
    rows, found = rows.take(~rows.before_tracing().known), []
    for j in dict.fromkeys(columns):
        values, levels = (rows.time, 0) if j is None else (rows.x[:, j], int(rows.levels[j]))
        if np.ptp(values):
            expansion = Expansion.fit(values, rows.weight, levels, knots=5, ranks=j is None)
            own = Covariate(TIME) if j is None else covariates[j]
            found.append(RhoVariable(own.name, j, expansion, *_shown(own, values, rows.weight)))
    return tuple(found)


def _shown(covariate: Covariate, values: Array, weight: Array) -> tuple[tuple[str, ...], Array]:
    """A number's grid spans its 5th to 95th percentile, between round values that are no subject's own."""
    if covariate.levels or len(np.unique(values)) == 2:
        codes = np.unique(values)
        return tuple(each if covariate.levels else f"{each:.12g}" for each in covariate.decode(codes).tolist()), codes
    low, high = covariate.decode(np.quantile(values, [0.05, 0.95], weights=weight, method="inverted_cdf"))
    step = 10 ** np.floor(np.log10((high - low) or np.ptp(covariate.decode(values))) - 1)
    grid = np.linspace(np.floor(low / step) * step, (np.floor(high / step) + 1) * step, _POINTS)
    return (), (grid - covariate.low) / covariate.span


def matrix_of(variables: Sequence[RhoVariable], rows: Rows) -> Array:
    return np.hstack([np.empty((len(rows.time), 0)), *(each.columns(each.values(rows)) for each in variables)])


def penalty_of(variables: Sequence[RhoVariable]) -> Penalty:
    """Each line and each set of curves is shrunk towards 0 by itself. The more there are, the more each must show."""
    kinds, rivals = (Kind.TREND, Kind.THIRD), float(len(variables))
    return Penalty.of(
        [(size, Prior(kind, rivals)) for each in variables for size, kind in zip(each.widths, kinds, strict=True)]
    )


def check_traced(rows: Rows) -> None:
    if not rows.traced_share():
        raise InputError(
            "A ρ that varies can be learned only from traced rows, and none is marked. Without them, every such ρ fits "
            "the data equally well. Mark them with gbe.outcome(traced=...) (data.traced), or assume a ρ for each level."
        )


@dataclass(frozen=True)
class VaryingRho:
    variables: tuple[RhoVariable, ...]
    theta: Array  # γ, and then ρ₀
    penalty: Penalty  # of γ
    covariance: Array | None = None  # of ``theta``, with its smoothing bias
    shift: float = 0.0  # by which a sensitivity analysis has moved the whole function, on Fisher's z scale

    def of(self, rows: Rows) -> Array:
        return self.from_index(self.index(matrix_of(self.variables, rows)))

    def by_label(self) -> dict[str, float] | None:
        """None unless it follows the levels of one covariate alone."""
        first, *others = self.variables
        if others or not first.labels:
            return None
        rho = self.from_index(self.index(first.columns(first.shown)))
        return dict(zip(first.labels, rho.tolist(), strict=True))

    def from_index(self, index: Array) -> Array:
        rho = RHO_LIMIT * np.tanh(index)
        return np.tanh(np.arctanh(rho) + self.shift) if self.shift else rho

    def index(self, matrix: Array) -> Array:
        return np.arctanh(self._centre) + matrix @ self.theta[:-1]

    def index_gradient(self, matrix: Array) -> Array:
        """In ``theta``."""
        return np.column_stack([matrix, np.full(len(matrix), 1 / (RHO_LIMIT * (1 - self._centre**2)))])

    def index_variance(self, matrix: Array) -> Array:
        gradient = self.index_gradient(matrix)
        return np.sum(gradient @ self.covariance * gradient, axis=1)

    @property
    def _centre(self) -> float:
        return float(np.clip(self.theta[-1] / RHO_LIMIT, -INSIDE, INSIDE))


@dataclass(frozen=True)
class RhoScores:
    """How far the traced rows' errors under one ρ follow each column of some variables."""

    variables: tuple[str, ...]  # of each column
    score: Array
    covariance: Array
