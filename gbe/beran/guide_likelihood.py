"""The likelihood of a guide, and every pass over the rows that it needs."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from gbe.beran.guide import Guide
from gbe.beran.risk_sets import Exposure, RelativeRisk
from gbe.beran.sample import Sample
from gbe.splines.basis import Basis
from gbe.splines.interactions import Residuals
from gbe.splines.precision import kept_definite, precision_for
from gbe.support.batches import chunks, even_chunks
from gbe.support.threads import in_threads, summed_in_threads
from gbe.support.typing import Array

# Past this many values, a matrix is held in single precision. That halves the memory of a large cohort, and moves its
# curves by about 1e-6.
_DOUBLE_VALUES = 25_000_000
_THREADED_ROWS = 15_000  # with fewer, a pass with no information is over before a thread has started


def _by_columns(basis: Basis, x: Array) -> Array:
    """The basis at the rows, in column-major order so that a term's columns are quick to pick."""
    shape, parts = (len(x), basis.matrix(x[:1]).shape[1]), even_chunks(len(x))
    matrix = np.empty(shape, np.float64 if np.prod(shape) <= _DOUBLE_VALUES else np.float32, order="F")
    for rows, values in zip(parts, in_threads(lambda rows: basis.matrix(x[rows]), parts), strict=True):
        matrix[rows] = values
    return matrix


def _rows_a_part(count: int) -> int:
    """Parts of few rows reach few periods, which saves work; but each costs a call."""
    return 8192 if count > 4 * _THREADED_ROWS else 4096


class GuideLikelihood:
    """The Poisson log-likelihood of a guide: Σᵢ wᵢ·(Pᵢ·log r(Tᵢ, Xᵢ) − Σₘ eᵢₘ·rₘ(Xᵢ)) / φ.

    eᵢₘ is the exposure of row i in period m, and φ the ``dispersion``.
    """

    def __init__(self, guide: Guide, sample: Sample, matrix: Array | None = None) -> None:
        """``matrix`` is that of another likelihood, on the same terms and rows."""
        if matrix is None:
            matrix = _by_columns(guide.basis, sample.x)
        self.guide, self.sample, self.matrix, self.weight = guide, sample, matrix, sample.weight
        self.period = np.repeat(np.arange(len(guide.edges) - 1), np.diff(guide.edges))
        # IPW's probabilities exceed 1, and are then noisier than counts. Taken as counts, they would feign effects.
        self.dispersion = max(1.0, float(np.sum(sample.events * sample.probability) / np.sum(sample.events)))

    def of(self, guide: Guide) -> "GuideLikelihood":
        """The likelihood of another guide with the same terms and periods, which shares this one's matrix."""
        return GuideLikelihood(guide, self.sample, self.matrix)

    @cached_property
    def exposure(self) -> Exposure:
        sets = self.sample.risk_sets
        return sets.exposure(sets.cumulative_hazard(self.sample.events, self.weight), self.guide.edges)

    @property
    def width(self) -> int:
        return self.matrix.shape[1]

    def columns(self, rows: slice | Array) -> Array:
        return self.matrix[rows].astype(float, copy=False)

    def expected(self, coefficients: Array, rows: slice | Array, columns: Array | None = None) -> Array:
        """The events expected of one subject, periods × rows. ``columns`` are theirs, if at hand."""
        reached, columns = self.period[rows][-1] + 1, self.columns(rows) if columns is None else columns
        expected = np.empty((len(self.guide.edges) - 1, len(columns)))
        expected[reached:] = 0.0
        np.exp(self.guide.log_ratios(columns, coefficients, reached), out=expected[:reached])
        expected[:reached] *= self.exposure.of(rows, slice(reached))
        return expected

    def observed(self, events: Array) -> Array:
        """The sufficient statistic: the sum over rows of their events times their columns at their own time."""

        def of_rows(rows: slice) -> Array:
            period, shapes = self.period[rows], self.guide.time_shapes
            by_term = (shapes.take(period, axis=1) * events[rows]) @ self.columns(rows)
            return np.r_[np.bincount(period, events[rows], shapes.shape[1]), by_term[tuple(self.guide.layout)]]

        return self._summed(of_rows)

    def event_scores(self, rows: Array) -> Array:
        """What an event of each of these rows adds to the gradient: rows × coefficients."""
        return self._by_row(self._in_own_period(rows), self.columns(rows))

    def row_scores(self, rows: Array) -> Array:
        """The score sᵢ of a unit of each row's weight, at the fit: rows × coefficients."""
        columns = self.columns(rows)
        expected = self.expected(self.guide.coefficients, rows, columns)
        return self._by_row(self._in_own_period(rows) * self.sample.probability[rows] - expected, columns)

    def _in_own_period(self, rows: slice | Array) -> Array:
        return np.equal.outer(np.arange(len(self.guide.edges) - 1), self.period[rows]).astype(float)

    def _by_row(self, events: Array, columns: Array) -> Array:
        degree, column = self.guide.layout
        events = events / self.dispersion
        return np.vstack([events, (self.guide.time_shapes @ events)[degree] * columns.T[column]]).T

    def _summed(self, of_rows: Callable[[slice], Array]) -> Array:
        count = len(self.period)
        return summed_in_threads(of_rows, even_chunks(count, _rows_a_part(count)), count > _THREADED_ROWS)

    def time_constant_effects(self) -> tuple[Array, Array]:
        """The coefficients that do not change with time, and each row's risk score from them."""
        weights = self.guide.slopes(self.guide.coefficients, self.width)[0]
        return weights, self.matrix @ weights

    def residuals(self, sample: Sample) -> Residuals:
        parts = [self.expected(self.guide.coefficients, rows).sum(axis=0) for rows in chunks(len(sample.x))]
        expected = sample.weight * np.concatenate(parts)
        return Residuals(
            sample.x, self.time_constant_effects()[1], sample.events - expected, expected * self.dispersion
        )

    def fitted(self, coefficients: Array, weight: Array) -> Array:
        """The expectation of :meth:`observed` under these coefficients. The score is their difference."""

        def of_rows(rows: slice) -> Array:
            columns = self.columns(rows)
            expected = self.expected(coefficients, rows, columns)
            by_term = ((self.guide.time_shapes @ expected) * weight[rows]) @ columns
            return np.concatenate([expected @ weight[rows], by_term[tuple(self.guide.layout)]])

        return self._summed(of_rows)

    @cached_property
    def information_at_fit(self) -> Array:
        return self.information(self.guide.coefficients, self.weight / self.dispersion)

    def information(self, coefficients: Array, weight: Array) -> Array:
        shapes, (degree, _) = self.guide.time_shapes, self.guide.layout
        periods = shapes.shape[1]
        columns = [self.guide.layout[1][degree == a] for a in range(len(shapes))]
        ends = periods + np.cumsum([0, *map(len, columns)])

        precision = precision_for(len(weight), ends[-1])

        def of_rows(rows: slice) -> Array:
            upper, mean = np.zeros((ends[-1], ends[-1])), self.expected(coefficients, rows) * weight[rows]
            upper[np.diag_indices(periods)] = mean.sum(axis=1)
            matrix: Array = self.matrix[rows].T.astype(precision, copy=False)
            rough_mean: Array = mean.astype(precision, copy=False)
            blocks = [matrix[used] for used in columns]
            for a, left in enumerate(blocks):
                own, (same, *factors) = slice(ends[a], ends[a + 1]), ((shapes[a] * shapes[a:]) @ mean).astype(precision)
                upper[:periods, own] = (rough_mean @ left.T) * shapes[a][:, None]
                rooted = left * np.sqrt(same)  # a product with its own transpose takes half the time
                upper[own, own] = rooted @ rooted.T
                for b, factor in enumerate(factors, start=a + 1):
                    upper[own, ends[b] : ends[b + 1]] = left @ (blocks[b] * factor).T
            return upper

        upper = summed_in_threads(of_rows, even_chunks(len(weight), 2048))
        return kept_definite(np.triu(upper) + np.triu(upper, 1).T, precision)

    def maximise(self, guide: Guide, events: Array, weight: Array, tuning_steps: int = 0) -> Guide:
        """Newton's method from ``guide``, choosing the penalties during the first ``tuning_steps``."""
        events, weight = events / self.dispersion, weight / self.dispersion
        beta, penalty, observed = guide.coefficients, guide.penalty, self.observed(events)
        periods = len(guide.edges) - 1

        def value(beta: Array, fitted: Array) -> float:
            return observed @ beta - fitted[:periods].sum() - penalty.cost(beta)

        fitted = self.fitted(beta, weight)
        for iteration in range(tuning_steps + 30):
            # With many covariates the information takes most of the time, and moves little while tuning.
            if not (guide.basis.lean and iteration % 2 and 2 < iteration < tuning_steps):
                information = self.information(beta, weight)
            if 0 < iteration <= tuning_steps:
                penalty = penalty.tuned(information, observed - fitted, beta)
            step, gain = penalty.newton_step(information, observed - fitted, beta)
            if iteration >= tuning_steps and gain < 1e-2:  # this last step squares what is left
                beta = beta + step
                break
            for shrink in 0.5 ** np.arange(20):
                trial = self.fitted(beta + shrink * step, weight)
                if value(beta + shrink * step, trial) >= value(beta, fitted) - 1e-9:
                    beta, fitted = beta + shrink * step, trial
                    break
        return replace(guide, coefficients=beta, penalty=penalty)

    def relative_risk(self) -> RelativeRisk:
        count = len(self.period)
        ratios = np.zeros((len(self.guide.edges) - 1, count))

        def fill(rows: slice) -> None:
            reached = self.period[rows.stop - 1] + 1
            np.exp(self.guide.log_ratios(self.columns(rows), periods=reached), out=ratios[:reached, rows])

        list(in_threads(fill, even_chunks(count, _rows_a_part(count)), count > _THREADED_ROWS))
        return RelativeRisk(self.guide.edges, ratios)
