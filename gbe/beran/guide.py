"""The guide: a semiparametric fit of hazard ratios, which the kernel then only has to correct.

log λ(t | x) = log λ₀(t) + Σ terms of x, each free to change smoothly with time. It is fitted as a
Poisson model on periods, with exposure counted in the cohort's own cumulative hazard, so that ties,
time 0 and the unit of time do not matter.
"""

import copy
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from gbe.beran.risk_sets import RelativeRisk
from gbe.beran.sample import Sample
from gbe.splines.basis import Basis
from gbe.splines.interactions import Residuals, any_interaction, enriched, with_pairs, with_triple
from gbe.splines.penalty import DRAFT_STEPS, RETUNING_STEPS, TUNING_ROWS, TUNING_STEPS, Penalty
from gbe.splines.precision import kept_definite, precision_for
from gbe.support.batches import chunks, even_chunks, evenly_spaced
from gbe.support.threads import in_threads
from gbe.support.typing import Array

_PERIODS = 20  # more follow a changing effect more closely (`laws`), and every pass costs in proportion
_EVENTS_A_PERIOD = 8  # with fewer, a period's own level is mostly noise
LOG_LIMIT = 30.0  # keeps exp finite under separation, and binds on no real ratio
# Past this standard deviation of the log hazard ratio, the risk score gets a spline. Lower adds noise
# where effects are weak (`published`); higher leaves strong ones too straight (`laws`).
_STRONG = 0.5
# Past this many values, a matrix is held in single precision. That halves the memory of a large cohort, and moves its
# curves by under 1e-6.
_DOUBLE_VALUES = 25_000_000
_THREADED_ROWS = 15_000  # with fewer, a pass with no information is over before a thread has started
_LEVEL_VARIANCE = 25.0  # of a period's level: wide enough not to shrink, yet finite with no event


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


def _periods(sample: Sample) -> tuple[Array, Array]:
    """Periods, shorter at both ends, and up to five orthonormal functions of time on them."""
    sets, events = sample.risk_sets, sample.events
    hazard, total = sets.cumulative_hazard(events, sample.weight), events.sum()
    share = np.cumsum(sets.ending(events)) / total
    progress = (share + np.expm1(-hazard) / np.expm1(-hazard[-1])) / 2
    count = int(np.clip(total / _EVENTS_A_PERIOD, 1, _PERIODS))
    cuts = np.sin(np.linspace(0, np.pi / 2, count + 1)[1:-1]) ** 2
    # Ratios change fastest at the start, where a large cohort can afford still shorter periods.
    early = (cuts[:1, None] / [27, 9, 3]).ravel()
    last = np.unique(np.searchsorted(progress, np.r_[early[early * total >= _EVENTS_A_PERIOD / 4], cuts]))
    last = last[share[last] < 1 - 1e-6]
    edges = np.r_[0, sets.starts[last + 1], len(events)]
    ends = np.r_[0, hazard[last], hazard[-1]]
    position, mass = np.log((ends[:-1] + ends[1:]) / 2), np.sqrt(np.add.reduceat(events, edges[:-1]) / total)
    # A line in the log cumulative hazard is what a change of Weibull shape needs. It cannot tell late periods
    # apart once the hazard levels off, as with a cure, so two of the bends are in the share of events.
    passed = np.cumsum(mass**2) - mass**2 / 2
    powers = np.column_stack([np.ones(len(mass)), position, passed**2, position**2, passed**6])[:, : len(mass)]
    return edges, np.linalg.solve(np.linalg.qr(powers * mass[:, None]).R.T, powers.T)


def _by_columns(basis: Basis, x: Array) -> Array:
    """Its matrix, laid out so that a term's columns are quick to pick."""
    shape, parts = (len(x), basis.matrix(x[:1]).shape[1]), even_chunks(len(x))
    matrix = np.empty(shape, np.float64 if np.prod(shape) <= _DOUBLE_VALUES else np.float32, order="F")
    for rows, values in zip(parts, in_threads(lambda rows: basis.matrix(x[rows]), parts), strict=True):
        matrix[rows] = values
    return matrix


def _rows_a_part(count: int) -> int:
    """Parts of few rows reach few periods, which saves work; but each costs a call."""
    return 8192 if count > 4 * _THREADED_ROWS else 4096


class GuideLikelihood:
    """The Poisson likelihood of a guide on its sample. Methods take the weights and event probabilities."""

    def __init__(self, guide: Guide, sample: Sample, matrix: Array | None = None) -> None:
        """``matrix`` is that of another likelihood, on the same terms and rows."""
        if matrix is None:
            matrix = _by_columns(guide.basis, sample.x)
        self.guide, self.matrix, self.weight = guide, matrix, sample.weight
        sets = sample.risk_sets
        self.exposure = sets.exposure(sets.cumulative_hazard(sample.events, sample.weight), guide.edges)
        self.period = np.repeat(np.arange(len(guide.edges) - 1), np.diff(guide.edges))
        # IPW's probabilities exceed 1, and are then noisier than counts. Taken as counts, they would feign effects.
        self.dispersion = max(1.0, float(np.sum(sample.events * sample.probability) / np.sum(sample.events)))

    def of(self, guide: Guide) -> "GuideLikelihood":
        """For a guide with the same terms and periods."""
        shared = copy.copy(self)
        shared.guide = guide
        vars(shared).pop("information_at_fit", None)
        return shared

    @property
    def width(self) -> int:
        return self.matrix.shape[1]

    def columns(self, rows: slice | Array) -> Array:
        return self.matrix[rows].astype(float, copy=False)

    def cumulative_hazards(self, x: Array) -> Array:
        """At the end of each period, for any covariates: periods × rows."""
        ratios = np.exp(self.guide.log_ratios(self.guide.basis.matrix(x)))
        return np.cumsum(ratios * np.diff(self.exposure.boundaries)[:, None], axis=0)

    def expected(self, coefficients: Array, rows: slice, columns: Array | None = None) -> Array:
        """The events expected of one subject, periods × rows. ``columns`` are theirs, if at hand."""
        reached, columns = self.period[rows][-1] + 1, self.columns(rows) if columns is None else columns
        expected = np.empty((len(self.guide.edges) - 1, len(columns)))
        expected[reached:] = 0.0
        np.exp(self.guide.log_ratios(columns, coefficients, reached), out=expected[:reached])
        expected[:reached] *= self.exposure.of(rows, slice(reached))
        return expected

    def observed(self, events: Array) -> Array:
        """The sufficient statistic."""
        return self._summed(lambda rows: self.statistic(events[rows], rows, self.columns(rows)))

    def statistic(self, events: Array, rows: slice | Array, columns: Array) -> Array:
        """The part of it that some rows give, with their ``events`` and ``columns``."""
        period, shapes = self.period[rows], self.guide.time_shapes
        by_term = (shapes.take(period, axis=1) * events) @ columns
        return np.r_[np.bincount(period, events, shapes.shape[1]), by_term[tuple(self.guide.layout)]]

    def row_statistics(self, rows: Array) -> Array:
        """What an event of each of these rows adds to it: rows × coefficients."""
        return self._by_row(self._in_own_period(rows), self.columns(rows))

    def row_scores(self, probability: Array, rows: slice) -> Array:
        """What a unit of each row's weight adds to the gradient at the fit, likewise."""
        columns = self.columns(rows)
        expected = self.expected(self.guide.coefficients, rows, columns)
        return self._by_row(self._in_own_period(rows) * probability[rows] - expected, columns)

    def _in_own_period(self, rows: slice | Array) -> Array:
        return np.equal.outer(np.arange(len(self.guide.edges) - 1), self.period[rows]).astype(float)

    def _by_row(self, events: Array, columns: Array) -> Array:
        degree, column = self.guide.layout
        return np.vstack([events, (self.guide.time_shapes @ events)[degree] * columns.T[column]]).T

    def _summed(self, of_rows: Callable[[slice], Array]) -> Array:
        count = len(self.period)
        return reduce(
            operator.iadd, in_threads(of_rows, even_chunks(count, _rows_a_part(count)), count > _THREADED_ROWS)
        )

    def lasting_effects(self) -> tuple[Array, Array]:
        """The coefficients that do not change with time, and each row's risk score from them."""
        weights = self.guide.slopes(self.guide.coefficients, self.width)[0]
        return weights, self.matrix @ weights

    def residuals(self, sample: Sample) -> Residuals:
        parts = [self.expected(self.guide.coefficients, rows).sum(axis=0) for rows in chunks(len(sample.x))]
        expected = sample.weight * np.concatenate(parts)
        return Residuals(sample.x, self.lasting_effects()[1], sample.events - expected, expected * self.dispersion)

    def fitted(self, coefficients: Array, weight: Array) -> Array:
        """The statistic's expectation."""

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

        upper = reduce(operator.iadd, in_threads(of_rows, even_chunks(len(weight), 2048)))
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

    def relative_risk(self, coefficients: Array) -> RelativeRisk:
        count, refits = len(self.period), coefficients.shape[:-1]
        ratios = np.empty((len(self.guide.edges) - 1, *refits, count))

        def fill(rows: slice) -> None:
            reached = self.period[rows.stop - 1] + 1
            np.exp(self.guide.log_ratios(self.columns(rows), coefficients, reached), out=ratios[:reached, ..., rows])

        list(
            in_threads(
                fill, even_chunks(count, max(256, _rows_a_part(count) // math.prod(refits))), count > _THREADED_ROWS
            )
        )
        return RelativeRisk(self.guide.edges, ratios)


def _without_effects(basis: Basis, edges: Array, shapes: Array) -> Guide:
    groups = [(len(term.columns), term.prior) for term in basis.terms(len(shapes))]
    penalty = Penalty.of([(len(edges) - 1, _LEVEL_VARIANCE), *groups])
    return Guide(basis, edges, shapes, np.zeros(len(penalty.group)), penalty)


def can_learn(sample: Sample, basis: Basis) -> bool:
    return bool(basis.expansions) and sample.events.sum() >= 1e-3 * sample.weight.min()


def null_guide(sample: Sample, basis: Basis) -> GuideLikelihood | None:
    """A guide in which no covariate matters, or None where there is nothing to learn from."""
    if not can_learn(sample, basis):
        return None
    return GuideLikelihood(_without_effects(basis, *_periods(sample)), sample)


def fit_guide(sample: Sample, basis: Basis, if_interacting: bool = False) -> GuideLikelihood | None:
    """The fitted guide with its likelihood, or None where there is nothing to learn from.

    With ``if_interacting``, also None unless a test finds that covariates interact.
    """
    if not can_learn(sample, basis):
        return None
    edges, shapes = _periods(sample)
    chosen = np.union1d(evenly_spaced(len(sample.time), TUNING_ROWS), edges[:-1])
    tuning = sample.take(chosen)

    def fit(basis: Basis) -> GuideLikelihood:
        likelihood = GuideLikelihood(_without_effects(basis, np.searchsorted(chosen, edges), shapes), tuning)
        steps = DRAFT_STEPS if basis.is_draft else TUNING_STEPS
        likelihood.guide = likelihood.maximise(likelihood.guide, tuning.events, tuning.weight, steps)
        return likelihood

    best = fit(basis := basis.lean_if_wide())
    if sample.x.shape[1] > 1:
        residuals = best.residuals(tuning)
        if if_interacting and not any_interaction(basis, residuals):
            return None
        weights, score = best.lasting_effects()
        if np.average(score**2, weights=tuning.weight) > _STRONG**2:
            basis = basis.with_score(score, weights, tuning.weight)
        best = fit(basis := with_pairs(enriched(basis, residuals), len(sample.time), residuals))
        if (wider := with_triple(basis, best.residuals(tuning))) is not basis:
            best = fit(wider)
    if len(chosen) == len(sample.time):
        return best
    likelihood = GuideLikelihood(replace(best.guide, edges=edges), sample)
    likelihood.guide = likelihood.maximise(likelihood.guide, sample.events, sample.weight, RETUNING_STEPS)
    return likelihood
