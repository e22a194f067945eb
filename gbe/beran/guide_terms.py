"""Choosing a guide's periods, terms and penalties."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from gbe.beran.guide import Guide
from gbe.beran.guide_likelihood import GuideLikelihood
from gbe.beran.sample import Sample
from gbe.splines.basis import Basis
from gbe.splines.interactions import any_interaction, enriched, with_pairs, with_triple
from gbe.splines.penalty import DRAFT_STEPS, TUNING_ROWS, TUNING_STEPS, Penalty
from gbe.support.batches import evenly_spaced
from gbe.support.typing import Array

_PERIODS = 20  # more follow a changing effect more closely (`laws`), and every pass costs in proportion
_EVENTS_A_PERIOD = 8  # with fewer, a period's own level is mostly noise
_LONGEST_SPAN, _FEWEST_EVENTS = 0.35, 2  # of an early period: in log Ā, and once it is split
# The prior variance of a period's level. A typical subject's early hazard can be e⁻¹⁰ of the cohort's.
_LEVELS = 1e4
# Past this standard deviation of the log hazard ratio, the risk score gets a spline. Lower adds noise
# where effects are weak (`published`); higher leaves strong ones too straight (`laws`).
_STRONG = 0.5


def _periods(sample: Sample) -> Array:
    """Cut time into periods, shorter at both ends: the first row of each, and then the number of rows."""
    sets, events = sample.risk_sets, sample.events
    hazard, so_far = sets.cumulative_hazard(events, sample.weight), np.cumsum(sets.ending(events))
    progress = (so_far / so_far[-1] + np.expm1(-hazard) / np.expm1(-hazard[-1])) / 2
    count = int(np.clip(so_far[-1] / _EVENTS_A_PERIOD, 1, _PERIODS))
    cuts = np.unique(np.searchsorted(progress, np.sin(np.linspace(0, np.pi / 2, count + 1)[1:-1]) ** 2))
    last = cuts[so_far[cuts] < so_far[-1] * (1 - 1e-6)].tolist()
    # Ratios change fastest at the start. So a period is halved in log Ā while it is too long, and has events to spare.
    spans = list(pairwise([-1, *last]))
    while spans:
        first, end = spans.pop()
        before = so_far[first] if first >= 0 else 0.0
        middle = hazard[end] / np.exp(_LONGEST_SPAN) if first < 0 else np.sqrt(hazard[first] * hazard[end])
        cut = int(np.searchsorted(hazard, middle))
        is_long = first < 0 or hazard[end] > hazard[first] * np.exp(_LONGEST_SPAN)
        if is_long and min(so_far[cut] - before, so_far[end] - so_far[cut]) >= _FEWEST_EVENTS:
            last.append(cut)
            spans += [(first, cut), (cut, end)]
    return np.r_[0, sets.starts[np.sort(last).astype(int) + 1], len(events)]


def _time_shapes(sample: Sample, edges: Array, ratios: Array | float = 1.0) -> Array:
    """Up to five orthonormal functions of time, on the clock of a subject with these hazard ratios in each period."""
    sets, events = sample.risk_sets, sample.events
    cohort = sets.cumulative_hazard(events, sample.weight)[sets.exit[edges[1:] - 1]]
    rises = np.diff(cohort, prepend=0.0) * ratios
    position, mass = np.log(rises.cumsum() - rises / 2), np.sqrt(np.add.reduceat(events, edges[:-1]) / events.sum())
    # A line in the log cumulative hazard is what a change of Weibull shape needs. It cannot tell late periods
    # apart once the hazard levels off, as with a cure, so two of the bends are in the share of events.
    passed = np.cumsum(mass**2) - mass**2 / 2
    powers = np.column_stack([np.ones(len(mass)), position, passed**2, position**2, passed**6])[:, : len(mass)]
    return np.linalg.solve(np.linalg.qr(powers * mass[:, None]).R.T, powers.T)


def _without_effects(basis: Basis, edges: Array, shapes: Array) -> Guide:
    groups = [(len(term.columns), term.prior) for term in basis.terms(len(shapes))]
    penalty = Penalty.of([(len(edges) - 1, _LEVELS), *groups])
    return Guide(basis, edges, shapes, np.zeros(len(penalty.group)), penalty)


def can_learn(sample: Sample, basis: Basis) -> bool:
    return bool(basis.expansions) and sample.events.sum() >= 1e-3 * sample.weight.min()


def null_guide(sample: Sample, basis: Basis) -> GuideLikelihood | None:
    """A guide in which no covariate matters, or None where there is nothing to learn from."""
    if not can_learn(sample, basis):
        return None
    edges = _periods(sample)
    return GuideLikelihood(_without_effects(basis, edges, _time_shapes(sample, edges)), sample)


def fit_guide(sample: Sample, basis: Basis, if_interacting: bool = False) -> GuideLikelihood | None:
    """The fitted guide with its likelihood, or None where there is nothing to learn from.

    With ``if_interacting``, also None unless a test finds that covariates interact.
    """
    if not can_learn(sample, basis):
        return None
    edges = _periods(sample)
    chosen = np.union1d(evenly_spaced(len(sample.time), TUNING_ROWS), edges[:-1])
    tuning = sample.take(chosen)

    def clock_of(fitted: GuideLikelihood) -> Array:
        """Early on, the cohort's hazard is that of its frailest subjects, and so the wrong clock for the rest."""
        typical = np.average(fitted.matrix, axis=0, weights=tuning.weight)
        return _time_shapes(sample, edges, np.exp(fitted.guide.log_ratios(typical[None])[:, 0]))

    def fit(basis: Basis, shapes: Array, draft: bool = False) -> GuideLikelihood:
        likelihood = GuideLikelihood(_without_effects(basis, np.searchsorted(chosen, edges), shapes), tuning)
        steps = DRAFT_STEPS if basis.is_draft or draft else TUNING_STEPS
        return likelihood.of(likelihood.maximise(likelihood.guide, tuning.events, tuning.weight, steps))

    best = fit(basis := basis.reduced_if_wide(), _time_shapes(sample, edges), draft=True)
    best = fit(basis, clock_of(best))
    if sample.x.shape[1] > 1:
        residuals = best.residuals(tuning)
        if if_interacting and not any_interaction(basis, residuals):
            return None
        weights, score = best.time_constant_effects()
        if np.average(score**2, weights=tuning.weight) > _STRONG**2:
            basis = basis.with_score(score, weights, tuning.weight)
        best = fit(basis := with_pairs(enriched(basis, residuals), len(sample.time), residuals), clock_of(best))
        if (wider := with_triple(basis, best.residuals(tuning))) is not basis:
            best = fit(wider, best.guide.time_shapes)
    if len(chosen) == len(sample.time):
        return best
    # All rows show fainter effects, which the sample's penalties shrank away, so those are tuned a little further.
    likelihood = GuideLikelihood(replace(best.guide, edges=edges), sample)
    return likelihood.of(likelihood.maximise(likelihood.guide, sample.events, sample.weight, DRAFT_STEPS))
