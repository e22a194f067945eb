"""The guide: a semiparametric fit of hazard ratios, which the kernel then only has to correct.

log λ(t | x) = log λ₀(t) + Σ terms of x, each free to change smoothly with time. It is fitted as a
Poisson model on periods, with exposure counted in the cohort's own cumulative hazard, so that ties,
time 0 and the unit of time do not matter.
"""

import copy
import operator
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np

from gbe.beran.risk_sets import RelativeRisk
from gbe.beran.sample import Sample
from gbe.splines.basis import Basis
from gbe.splines.interactions import Residuals, any_interaction, enriched, with_pairs, with_triple
from gbe.splines.penalty import DRAFT_STEPS, RETUNING_STEPS, TUNING_ROWS, TUNING_STEPS, Penalty
from gbe.support.batches import chunks, even_chunks, evenly_spaced
from gbe.support.threads import in_threads
from gbe.support.typing import Array

_PERIODS = 20  # more follow a changing effect more closely (`laws`), and every pass costs in proportion
_EVENTS_A_PERIOD = 8  # with fewer, a period's own level is mostly noise
_LOG_LIMIT = 30.0  # keeps exp finite under separation, and binds on no real ratio
# Past this standard deviation of the log hazard ratio, the risk score gets a spline. Lower adds noise
# where effects are weak (`published`); higher leaves strong ones too straight (`laws`).
_STRONG = 0.5
# Steps on old information go on while each leaves at most this share of the last one's gain, until that is below the
# second. Past the first, new information is quicker.
_SLOWEST, _FOLLOWED = 0.4, 1e-4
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
        """The terms' coefficients as degrees × basis columns."""
        slopes = np.zeros((len(self.time_shapes), width))
        slopes[tuple(self.layout)] = coefficients[len(self.edges) - 1 :]
        return slopes

    def log_ratios(self, matrix: Array, coefficients: Array | None = None) -> Array:
        """Periods × rows of a :meth:`Basis.matrix`."""
        beta = self.coefficients if coefficients is None else coefficients
        values = self.time_shapes.T @ (self.slopes(beta, matrix.shape[1]) @ matrix.T)
        values += beta[: len(self.edges) - 1, None]
        return values.clip(-_LOG_LIMIT, _LOG_LIMIT, out=values)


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
    matrix, parts = np.empty((len(x), basis.matrix(x[:1]).shape[1]), order="F"), even_chunks(len(x))
    for rows, values in zip(parts, in_threads(lambda rows: basis.matrix(x[rows]), parts), strict=True):
        matrix[rows] = values
    return matrix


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
        vars(shared).pop("_at_fit", None)
        return shared

    def cumulative_hazards(self, x: Array) -> Array:
        """At the end of each period, for any covariates: periods × rows."""
        ratios = np.exp(self.guide.log_ratios(self.guide.basis.matrix(x)))
        return np.cumsum(ratios * np.diff(self.exposure.boundaries)[:, None], axis=0)

    def expected(self, coefficients: Array, rows: slice) -> Array:
        """The events expected of one subject, periods × rows."""
        return self.exposure.of(rows) * np.exp(self.guide.log_ratios(self.matrix[rows], coefficients))

    def observed(self, events: Array) -> Array:
        """The sufficient statistic."""
        shapes = self.guide.time_shapes[:, self.period]
        by_term = ((shapes * events) @ self.matrix)[tuple(self.guide.layout)]
        return np.r_[np.bincount(self.period, events), by_term]

    def scores(self, weights: Array, probabilities: Array, expected: Array) -> Array:
        """The gradient under many weights at once: draws × coefficients. ``expected`` is periods × all rows."""
        events, shapes, (degree, column) = weights * probabilities, self.guide.time_shapes, self.guide.layout
        by_period = np.add.reduceat(events, self.guide.edges[:-1], axis=1) - weights @ expected.T
        residuals = (events * shape[self.period] - weights * (shape @ expected) for shape in shapes)
        by_term = [(residual @ self.matrix)[:, column[degree == a]] for a, residual in enumerate(residuals)]
        return np.hstack([by_period, *by_term]) / self.dispersion

    def lasting_effects(self) -> tuple[Array, Array]:
        """The coefficients that do not change with time, and each row's risk score from them."""
        weights = self.guide.slopes(self.guide.coefficients, self.matrix.shape[1])[0]
        return weights, self.matrix @ weights

    def residuals(self, sample: Sample) -> Residuals:
        parts = [self.expected(self.guide.coefficients, rows).sum(axis=0) for rows in chunks(len(sample.x))]
        expected = sample.weight * np.concatenate(parts)
        return Residuals(sample.x, self.lasting_effects()[1], sample.events - expected, expected * self.dispersion)

    def statistic(self, events: Array, rows: slice = slice(None)) -> Array:
        """The same statistic, of events laid out as periods × rows."""
        by_term = (self.guide.time_shapes @ events @ self.matrix[rows])[tuple(self.guide.layout)]
        return np.concatenate([events.sum(axis=1), by_term])

    def fitted(self, coefficients: Array, weight: Array) -> Array:
        """Its expectation."""

        def of_rows(rows: slice) -> Array:
            return self.statistic(self.expected(coefficients, rows) * weight[rows], rows)

        return reduce(operator.iadd, in_threads(of_rows, even_chunks(len(weight)), len(weight) > _THREADED_ROWS))

    def information(self, coefficients: Array, weight: Array) -> Array:
        shapes, (degree, _) = self.guide.time_shapes, self.guide.layout
        periods = shapes.shape[1]
        columns = [self.guide.layout[1][degree == a] for a in range(len(shapes))]
        ends = periods + np.cumsum([0, *map(len, columns)])

        def of_rows(rows: slice) -> Array:
            upper, mean = np.zeros((ends[-1], ends[-1])), self.expected(coefficients, rows) * weight[rows]
            blocks = [self.matrix[rows].T[used] for used in columns]
            upper[np.diag_indices(periods)] = mean.sum(axis=1)
            for a, left in enumerate(blocks):
                own, (same, *factors) = slice(ends[a], ends[a + 1]), (shapes[a] * shapes[a:]) @ mean
                upper[:periods, own] = (mean @ left.T) * shapes[a][:, None]
                rooted = left * np.sqrt(same)  # a product with its own transpose takes half the time
                upper[own, own] = rooted @ rooted.T
                for b, factor in enumerate(factors, start=a + 1):
                    upper[own, ends[b] : ends[b + 1]] = left @ (blocks[b] * factor).T
            return upper

        upper = reduce(operator.iadd, in_threads(of_rows, even_chunks(len(weight), 2048)))
        return np.triu(upper) + np.triu(upper, 1).T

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

    def follow(self, events: Array, weight: Array) -> Array:
        """The coefficients under other events. The fit's own information serves while steps shrink fast enough."""
        guide, before = self.guide, np.inf
        beta, observed = guide.coefficients, self.observed(events / self.dispersion)
        covariance, fitted = self._at_fit
        if weight is not self.weight:
            fitted = self.fitted(beta, weight / self.dispersion)
        while (
            gain := (gradient := observed - fitted - guide.penalty.precision * beta) @ covariance @ gradient
        ) < before:
            beta, before = beta + covariance @ gradient, gain * _SLOWEST
            if gain < _FOLLOWED:
                return beta
            fitted = self.fitted(beta, weight / self.dispersion)
        start = beta if gain < 1 else guide.coefficients  # a step that overshot is no place to start
        return self.maximise(replace(guide, coefficients=start), events, weight).coefficients

    @cached_property
    def _at_fit(self) -> tuple[Array, Array]:
        beta, weight = self.guide.coefficients, self.weight / self.dispersion
        return self.guide.penalty.covariance(self.information(beta, weight)), self.fitted(beta, weight)

    def relative_risk(self, coefficients: Array | None) -> RelativeRisk:
        """A row's ratio is left at 0 in the periods after its own, where nothing reads it."""
        guide, beta = self.guide, self.guide.coefficients if coefficients is None else coefficients
        effects = guide.slopes(beta, self.matrix.shape[1]) @ self.matrix.T
        ratios = np.zeros((len(guide.edges) - 1, len(self.matrix)))
        for period, first in enumerate(guide.edges[:-1]):
            values = np.matmul(guide.time_shapes[:, period], effects[:, first:], out=ratios[period, first:])
            values += beta[period]
            np.exp(np.maximum(np.minimum(values, _LOG_LIMIT, out=values), -_LOG_LIMIT, out=values), out=values)
        return RelativeRisk(guide.edges, ratios)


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
