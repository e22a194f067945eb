"""The cohort's mean curve with one covariate set to each of some values."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gbe.beran.hazards import Hazards, step_values
from gbe.beran.risk_sets import RiskSets
from gbe.beran.smoother import Smoother
from gbe.data.times import ROUND_OFF
from gbe.inference.comparison import Comparison
from gbe.inference.draws import Draws
from gbe.inference.estimands import Target, evaluate_each
from gbe.inference.fit import Refits, TwoStageFit
from gbe.inference.strata import Strata
from gbe.support.batches import evenly_spaced
from gbe.support.typing import Array


@dataclass(frozen=True)
class Fineness:
    """A curve for every subject at every time costs their product. Beyond these counts, similar subjects stand for
    each other, and times are rounded up. More are more exact, and slower in proportion.
    """

    subjects: int
    times: int
    unadjusted_times: float = np.inf
    with_kernel: bool = True  # its local corrections average out of a change, and cost a pass for each profile


ESTIMATE = Fineness(subjects=3000, times=2000)  # within about a thousandth of the risk
# For how it moves, in a draw or with ρ.
CHANGE = Fineness(subjects=64, times=100, unadjusted_times=2000, with_kernel=False)
_TOLERANCE = 1e-5  # of a refit, which leaves a risk within about 2e-4. A tenth of it costs another pass
_LEAVING = 0.1  # the share of a risk set that may leave within one group of times. Less suits late times, slowly
# A kernel costs subjects × rows. Past this many, its small correction is averaged over fewer subjects, down to these.
_KERNEL_VALUES, _FEWEST_WITH_KERNEL = 100_000_000, 300


@dataclass(frozen=True)
class RisksAt:
    """Profiles × targets × times × the risk, and the share of the time up to then that is lost."""

    times: Array
    targets: list[Target]

    def __call__(self, hazards: Hazards) -> Array:
        # Both are sums of the curve's falls, so one product gives them all.
        passed = hazards.times[:, None] <= self.times * (1 + ROUND_OFF)
        lost = (self.times - hazards.times[:, None]).clip(min=0) / np.where(self.times > 0, self.times, 1.0)
        shares = np.stack([passed, lost], axis=-1).reshape(len(hazards.times), -1)
        found = np.stack([target.falls(hazards) @ shares for target in self.targets], axis=1)
        return found.reshape(len(found), len(self.targets), len(self.times), 2).clip(0, 1)


def _guide_alone(smoother: Smoother) -> Smoother:
    if smoother.guide is None:
        return smoother
    return replace(smoother, bandwidth=np.full(len(smoother.bandwidth), np.inf)).guided_by(smoother.likelihood)


class CohortAverage:
    """It gives adjusted and unadjusted × values × what :class:`RisksAt` does, for each of some draws or refits."""

    def __init__(self, fit: TwoStageFit, strata: Strata, estimand: RisksAt, fineness: Fineness) -> None:
        self.fit, self.strata, self.estimand, comparison = fit, strata, estimand, strata.comparison
        sets = _with_fewer_times(fit, estimand, fineness.times)
        self.adjusted = (fit if fineness.with_kernel else fit.with_smoothers(_guide_alone)).at(strata.profiles, sets)
        sets = _with_fewer_times(fit, estimand, fineness.unadjusted_times)
        self.unadjusted = fit.by_column(comparison.column).at(comparison.values[:, None], sets)

    def as_fitted(self) -> Array:
        return self._of_refits([smoother.as_fitted() for smoother in self.fit.smoothers])[0]

    def under(self, assumed: Iterable[Array]) -> Array:
        """Each set of event probabilities."""
        batch_size = min(self.adjusted.batch_size, self.unadjusted.batch_size)
        batches = self.fit.refits(assumed, batch_size, tolerance=_TOLERANCE)
        return np.concatenate([self._of_refits(refits) for refits in batches])

    def _of_refits(self, refits: Refits) -> Array:
        both, count = (self.adjusted, self.unadjusted), len(refits[0])
        each = (evaluate_each(self.estimand, at.hazards(refits), count) for at in both)
        return self._averaged(self.strata.weight[None], *each)

    def of_draws(self, draws: Draws) -> list[Array]:
        each = (np.concatenate(list(draws.evaluate(self.estimand, at))) for at in (self.adjusted, self.unadjusted))
        return [self._averaged(self.strata.totals(draws.weights).clip(min=1e-300), *each)]

    def _averaged(self, weights: Array, adjusted: Array, unadjusted: Array) -> Array:
        by_stratum = adjusted.reshape(*unadjusted.shape[:2], weights.shape[1], -1)
        shares = (weights / weights.sum(axis=1, keepdims=True))[:, None, None]
        return np.stack([(shares @ by_stratum).reshape(unadjusted.shape), unadjusted], axis=1)


def estimate_and_strata(fits: Sequence[TwoStageFit], comparison: Comparison, estimand: RisksAt) -> tuple[Array, Strata]:
    """The fine average, and the strata on which changes of it are followed."""
    fewer = max(_FEWEST_WITH_KERNEL, _KERNEL_VALUES // len(fits[0].smoother.sample.time))
    strata = Strata.at_each(fits[0], comparison, (ESTIMATE.subjects, CHANGE.subjects, fewer))
    fine, coarse = next(strata), next(strata)

    def mean(subjects: Strata, with_kernel: bool) -> Array:
        fineness = replace(ESTIMATE, with_kernel=with_kernel)
        return np.mean([CohortAverage(fit, subjects, estimand, fineness).as_fitted() for fit in fits], axis=0)

    if fewer >= len(fine.weight) or not any(each.has_kernel for fit in fits for each in fit.smoothers):
        return mean(fine, True), coarse
    few = next(strata)
    return (mean(fine, False) + mean(few, True) - mean(few, False)).clip(0, 1), coarse


def _with_fewer_times(fit: TwoStageFit, estimand: RisksAt, most: float) -> RiskSets:
    sample = fit.smoother.sample
    sets = sample.risk_sets
    if len(sets.times) <= most:
        return sets
    marks = np.r_[estimand.times, estimand.targets[0].alive_at or 0.0]
    # Those who leave within a group of times count as at risk throughout it. So groups shrink with the risk set.
    count = len(sample.time)
    left = ((1 + _LEAVING) ** np.arange(np.log(count / most / _LEAVING) / np.log1p(_LEAVING))).astype(int)
    grid = sample.time[np.r_[evenly_spaced(count, int(most)), count - left]]
    kept = [grid[grid < marks.max()], sets.times[-1:]]
    kept.append(step_values(sets.times, sets.times, marks, sets.times[0]))
    kept += [sample.time[each.guide.edges[1:] - 1] for each in fit.smoothers if each.guide is not None]
    return sets.rounded_up(np.unique(np.concatenate(kept)))
