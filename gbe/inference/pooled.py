"""The draws of a large cohort, at a cost that hardly grows with their number.

A hazard increment is events, over those at risk, times the profile's hazard ratio. A draw multiplies each of the three
by a factor. The first two factors are totals, which pooled weights give in one pass over the rows. What a change of
the guide does to those at risk is read off a sample of them.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gbe.beran.guide import LOG_LIMIT
from gbe.beran.hazards import Hazards, step_values
from gbe.beran.risk_sets import RiskSets
from gbe.beran.smoother import SmootherAtProfiles
from gbe.inference.draws import Draws
from gbe.inference.estimands import Estimand, evaluate_each
from gbe.inference.fit import FitAtProfiles, batch_size
from gbe.support.batches import equal_chunks
from gbe.support.threads import in_threads
from gbe.support.typing import Array
from gbe.support.weights import PooledWeights

# Times share their factors in stretches. One holds at most the first share of all rows, and the second of those
# before it or after it. Shorter ones suit a time inside a stretch better, and cost in proportion.
_OF_ALL, _OF_NEARER_END = 1 / 300, 0.05
_SAMPLED = 500  # rows at risk in a period. Their error adds about (coefficients / 10,000) of the baseline's variance
_HELD_VALUES = 50_000_000  # draws × kernels × stretches × causes: with more, the draws take turns
_LEAST = 1e-9  # of a factor, which fractional subjects could take below 0


@dataclass(frozen=True)
class PooledDraws(Draws):
    weights: PooledWeights

    def evaluate(self, estimand: Estimand, at_profiles: FitAtProfiles, read_at: Array | None = None) -> Iterator[Array]:
        held = sum(cause.kernel_of.max() + 1 for cause in at_profiles.causes) / _OF_ALL * 2
        for turn in equal_chunks(len(self), max(1, int(_HELD_VALUES / held))):
            draws = self._only(turn)
            factors = [_Factors(draws, k, each) for k, each in enumerate(at_profiles.causes)]
            scaled = _Scaled(at_profiles, factors, read_at)
            yield from in_threads(partial(scaled.evaluate, estimand), equal_chunks(len(draws), scaled.batch_size))

    def _only(self, draws: slice) -> "PooledDraws":
        coefficients = [None if each is None else each[draws] for each in self.coefficients]
        weights = replace(self.weights, change=self.weights.change[draws])
        return replace(self, weights=weights, added_events=self.added_events[:, draws], coefficients=coefficients)


class _Scaled:
    """The fitted hazards, times the factors of some draws."""

    def __init__(self, at_profiles: FitAtProfiles, causes: list["_Factors"], read_at: Array | None) -> None:
        self.at_profiles, self.causes, self.times = at_profiles, causes, at_profiles.causes[0].risk_sets.times
        self.fitted: list[Hazards] | None = None
        if read_at is not None:  # no other times are needed than these, and those at which a factor changes
            marks = step_values(self.times, self.times, read_at, self.times[0])
            self.times = np.unique(np.concatenate([marks, *(cause.sets.times for cause in causes)]))
            self.fitted = [hazards.coarsened(self.times) for hazards in at_profiles.hazards()]
        elif all(cause.fitted() for cause in at_profiles.causes):
            self.fitted = list(at_profiles.hazards())
        self.lengths = [np.diff(self.times.searchsorted(cause.sets.times, "right"), prepend=0) for cause in causes]
        self.batch_size = batch_size(at_profiles.blocks[0].stop * len(self.times))

    def evaluate(self, estimand: Estimand, batch: slice) -> Array:
        blocks = zip(self.at_profiles.blocks, self.fitted or self.at_profiles.hazards(), strict=True)
        return evaluate_each(estimand, (self._of_block(batch, *each) for each in blocks), batch.stop - batch.start)

    def _of_block(self, batch: slice, block: slice, fitted: Hazards) -> Hazards:
        causes = []
        for k, (cause, lengths) in enumerate(zip(self.causes, self.lengths, strict=True)):
            increments = np.repeat(cause.factors(batch, block), lengths, axis=-1)
            increments *= fitted.increments[..., k]
            causes.append(Hazards(self.times, increments.clip(0, 1, out=increments).reshape(-1, len(self.times), 1)))
        return Hazards.joined(causes)


def _stretches(sets: RiskSets, period_ends: Array) -> RiskSets:
    """With each row's time rounded up to the end of its stretch."""
    count, ranks = len(sets.time), [0]
    while ranks[-1] < count / 2:
        ranks.append(ranks[-1] + max(1, int(min(_OF_ALL * count, _OF_NEARER_END * ranks[-1]))))
    ends = sets.time[np.r_[ranks, count - 1 - np.array(ranks), period_ends].clip(0, count - 1)]
    # A time that many rows share must be a stretch by itself.
    crowded = np.flatnonzero(np.diff(sets.starts, append=count) > _OF_ALL * count)
    return sets.rounded_up(np.unique(np.r_[ends, sets.times[(crowded - 1).clip(min=0)]]))


class _Factors:
    """What the draws multiply one cause's fitted increments by."""

    def __init__(self, draws: PooledDraws, cause: int, at_profiles: SmootherAtProfiles) -> None:
        self.at_profiles, self.smoother, self.guide = at_profiles, at_profiles.smoother, at_profiles.smoother.guide
        self.weights, self.varying, self.added = draws.weights, draws.varying, draws.added_events[cause]
        self.risk, edges = None, np.array([0, len(self.smoother.sample.time)])
        if self.guide is not None and (coefficients := draws.coefficients[cause]) is not None:
            self.shifts, edges = coefficients - self.guide.coefficients, self.guide.edges
            self.risk = self.smoother.likelihood.relative_risk(self.guide.coefficients)
        self.sets = _stretches(at_profiles.risk_sets, edges[1:] - 1)
        self.period = np.searchsorted(edges, self.sets.starts, side="right") - 1  # of each stretch
        self.stretch_of_row = self.sets.for_rows(np.arange(len(self.sets.times)))
        self.change = self.weights.change.astype(np.float32)
        self.baselines = np.stack(list(in_threads(self._baseline, at_profiles.each_kernel())), axis=1)
        self.risk = None  # it is large, and has served

    def factors(self, batch: slice, block: slice) -> Array:
        """Some draws × a block of profiles × stretches."""
        factors = self.baselines[batch][:, self.at_profiles.kernel_of[block]].astype(float)
        if self.guide is not None and self.at_profiles.matrix is not None:
            ratios = np.exp(self.guide.log_ratios(self.at_profiles.matrix[block], self.shifts[batch]))
            factors *= np.moveaxis(ratios, 0, -1)[..., self.period]
        return factors

    def _baseline(self, kernel: Array) -> Array:
        """Draws × stretches."""
        factors = self._events(kernel) / self._at_risk(kernel)
        return (factors if self.risk is None else factors / self._ratios_at_risk(kernel)[:, self.period]).astype("f4")

    def _events(self, kernel: Array) -> Array:
        weights, count = self.weights, len(self.sets.times)
        events = kernel * self.smoother.sample.probability
        total = np.maximum(self.sets.ending(events * weights.weight), 1e-300)
        cell, shares = weights.pool * count + self.stretch_of_row, events * weights.step / total[self.stretch_of_row]
        by_pool = np.bincount(cell, shares, weights.pool_count * count).reshape(-1, count)
        factors = 1.0 + (self.change @ by_pool.astype(np.float32)).astype(float)
        cuts = self.varying.searchsorted(np.append(self.sets.starts, len(kernel)))
        near = kernel[self.varying].astype(self.added.dtype)
        for k in np.flatnonzero(np.diff(cuts)):
            rows = slice(cuts[k], cuts[k + 1])
            factors[:, k] += (self.added[:, rows] @ near[rows]).astype(float) / max(total[k], 1e-30)
        return factors.clip(_LEAST, 1 / _LEAST)

    def _at_risk(self, kernel: Array) -> Array:
        weights = self.weights
        total = np.maximum(self.sets.at_risk((kernel * weights.weight)[None], self.risk), 1e-300)
        by_pool = self.sets.at_risk_by_group(kernel * weights.step, weights.pool, weights.pool_count, self.risk)
        return np.maximum(1 + self.change @ (by_pool / total).astype(np.float32), _LEAST)

    def _ratios_at_risk(self, kernel: Array) -> Array:
        """The mean factor on the hazard ratios of those at risk: draws × periods."""
        assert self.guide is not None and self.risk is not None
        likelihood, means = self.smoother.likelihood, np.ones((len(self.shifts), len(self.risk.ratios)))
        slopes, weight = self.guide.slopes(self.shifts, likelihood.width), kernel * self.weights.weight
        for period, first in enumerate(self.guide.edges[:-1]):
            exposure = likelihood.exposure.of(slice(first, None), slice(period, period + 1))[0]
            expected = np.cumsum(exposure * self.risk.ratios[period, first:] * weight[first:])
            # Rows are sampled in proportion to the events that are expected of them, so only a draw weights them.
            marks = (np.arange(_SAMPLED) + 0.5) / _SAMPLED * expected[-1]
            chosen = first + np.searchsorted(expected, marks)
            changes = np.tensordot(self.guide.time_shapes[:, period], slopes, 1) @ likelihood.columns(chosen).T
            changes = np.exp((changes + self.shifts[:, period, None]).clip(-LOG_LIMIT, LOG_LIMIT))
            drawn = (self.weights.dense(chosen) / self.weights.weight[chosen]).clip(min=_LEAST)
            means[:, period] = np.average(changes, axis=1, weights=drawn)
        return means
