"""The cohort's mean curve with one covariate set to each of some values."""

from dataclasses import dataclass, replace

import numpy as np

from gbe.beran.hazards import Hazards, step_values
from gbe.beran.risk_sets import RiskSets
from gbe.beran.smoother import Smoother
from gbe.inference.comparison import Comparison
from gbe.inference.estimands import Target, evaluate, restricted_mean
from gbe.inference.fit import Refits, TwoStageFit
from gbe.support.batches import chunks, evenly_spaced
from gbe.support.typing import Array


@dataclass(frozen=True)
class Fineness:
    """A curve for every subject at every time costs their product. Beyond these counts, similar subjects stand for
    each other, and times are rounded up. More are more exact, and slower in proportion.
    """

    subjects: int
    times: int
    with_kernel: bool = True  # its local corrections average out of a change, and cost a pass for each profile


ESTIMATE = Fineness(subjects=3000, times=2000)  # within about a thousandth of the risk
CHANGE = Fineness(subjects=64, times=100, with_kernel=False)  # for how it moves, in a draw or with ρ


@dataclass(frozen=True)
class RisksAt:
    """Profiles × targets × times × the risk, and the share of the time up to then that is lost."""

    times: Array
    targets: list[Target]

    def __call__(self, hazards: Hazards) -> Array:
        found = np.empty((len(hazards.increments), len(self.targets), len(self.times), 2))
        for k, target in enumerate(self.targets):
            free = target(hazards)
            found[:, k, :, 0] = 1 - step_values(hazards.times, free, self.times)
            for j, time in enumerate(self.times):
                found[:, k, j, 1] = 1 - restricted_mean(hazards.times, free, time) / time if time else 0.0
        return found


def unshrunk(smoother: Smoother) -> Smoother:
    """With lasting effects left free. A shrunk confounder would be only partly adjusted for."""
    smoother = smoother.with_guide()
    if smoother.guide is None:
        return smoother
    sample, freed = smoother.sample, replace(smoother.guide, penalty=smoother.guide.penalty.unshrunk())
    return smoother.guided_by(smoother.likelihood.of(smoother.likelihood.maximise(freed, sample.events, sample.weight)))


def _guide_alone(smoother: Smoother) -> Smoother:
    if smoother.guide is None:
        return smoother
    return replace(smoother, bandwidth=np.full(len(smoother.bandwidth), np.inf)).guided_by(smoother.likelihood)


class CohortAverage:
    """Called with a draw, it gives adjusted and unadjusted × values × what :class:`RisksAt` does."""

    def __init__(self, fit: TwoStageFit, comparison: Comparison, estimand: RisksAt, fineness: Fineness) -> None:
        self.estimand, self.count, self.weight = estimand, len(comparison.values), fit.smoother.sample.weight
        x = fit.smoother.sample.x.copy()
        x[:, comparison.column] = comparison.values[0]
        standing, self.stratum = _strata(fit, x, fineness.subjects)
        profiles = np.tile(x[standing], (self.count, 1))
        profiles[:, comparison.column] = np.repeat(comparison.values, len(standing))
        sets = _with_fewer_times(fit, estimand, fineness.times)
        self.adjusted = (fit if fineness.with_kernel else fit.with_smoothers(_guide_alone)).at(profiles, sets)
        self.unadjusted = fit.by_column(comparison.column).at(comparison.values[:, None])

    def __call__(self, refits: Refits | None = None) -> Array:
        weight = np.bincount(self.stratum, self.weight if refits is None else refits[0].weight)
        each = evaluate(self.estimand, self.adjusted.hazards(refits))
        adjusted = np.average(each.reshape(self.count, -1, *each.shape[1:]), axis=1, weights=weight)
        return np.array([adjusted, evaluate(self.estimand, self.unadjusted.hazards(refits))])


def _strata(fit: TwoStageFit, x: Array, most: int) -> tuple[Array, Array]:
    """The rows that stand for the cohort, and for each row, which of them stands for it."""
    weight = fit.smoother.sample.weight
    _, first, pattern = np.unique(x, axis=0, return_index=True, return_inverse=True)
    if len(first) <= most:
        return first, pattern.ravel()
    # Subjects are split by their risk of the first cause, and then by that of the others.
    scores = np.array([_risk_score(smoother, x) for smoother in fit.smoothers])
    keys = [scores[0]] if len(scores) == 1 else [scores[0], scores[1:].sum(axis=0)]
    counts = [most] if len(keys) == 1 else [int(most**0.6), int(most**0.4)]
    stratum = np.zeros(len(x), dtype=np.intp)
    for key, count in zip(keys, counts, strict=True):
        order = np.lexsort((key, stratum))
        total, before = np.bincount(stratum, weight), np.cumsum(weight[order]) - weight[order] / 2
        share = (before - (total.cumsum() - total)[stratum[order]]) / total[stratum[order]]
        stratum[order] = stratum[order] * count + (share * count).astype(np.intp).clip(0, count - 1)
        stratum = np.unique(stratum, return_inverse=True)[1]
    sizes = np.bincount(stratum)
    return order[sizes.cumsum() - (sizes + 1) // 2], stratum


def _risk_score(smoother: Smoother, x: Array) -> Array:
    """Each row's cumulative hazard, as the guide has it."""
    if smoother.guide is None:
        return np.zeros(len(x))
    return np.concatenate([smoother.likelihood.cumulative_hazards(x[rows])[-1] for rows in chunks(len(x))])


def _with_fewer_times(fit: TwoStageFit, estimand: RisksAt, most: int) -> RiskSets:
    sample = fit.smoother.sample
    sets = sample.risk_sets
    if len(sets.times) <= most:
        return sets
    marks = np.r_[estimand.times, estimand.targets[0].alive_at or 0.0]
    kept = [sample.time[evenly_spaced(len(sample.time), most)], sets.times[-1:]]
    kept.append(step_values(sets.times, sets.times, marks, sets.times[0]))
    kept += [sample.time[each.guide.edges[1:] - 1] for each in fit.smoothers if each.guide is not None]
    return sets.rounded_up(np.unique(np.concatenate(kept)))
