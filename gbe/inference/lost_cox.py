"""Cox's model when those lost to follow-up go on at another rate. docs/lost.md has the formulas.

The Cox models of the observed data continue each lost subject up to their planned end. Their expected presence and
events then enter a second partial likelihood. Presence is held constant within a stretch of time, so that the cost is
linear in the rows.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from gbe.beran.risk_sets import Exposure
from gbe.beran.stretches import Stretches
from gbe.inference import cox
from gbe.inference.lost import log_of_rest, multiplied
from gbe.inference.lost_falls import NUDGE
from gbe.splines.penalty import invert
from gbe.support.typing import Array

_STRETCHES = 40  # of a stratum. With half as many, a log ratio moves by under 0.001


@dataclass(frozen=True)
class Followed:
    """One cause's Cox model of the observed data, with what continuing the lost needs of it."""

    model: cox.CoxModel
    probability: Array  # of each row, also before any landmark
    x_after: Array  # its terms for the lost from then on: terms × rows


class _Continuation:
    """What becomes of one stratum's lost. Arrays are stretches × those subjects, after any causes."""

    def __init__(self, causes: Sequence[Followed], stratum: int, planned: Array, deltas: Array, start: float | None):
        self.strata = [each.model.strata[stratum] for each in causes]
        rows, sample = self.strata[0].rows, self.strata[0].sample
        self.sets, self.lost = sample.risk_sets, np.flatnonzero(~np.isnan(planned[rows]))
        self.deltas, self.weight = deltas[rows][self.lost], sample.weight[self.lost]
        self.probabilities = [each.probability[rows] for each in causes]
        self.x_after = [each.x_after[:, rows][:, self.lost] for each in causes]
        events = self.sets.ending(sample.weight * np.array(self.probabilities))
        self.baselines = events / [each.at_risk for each in self.strata]
        ticks = events.sum(axis=0) / np.maximum(self.sets.at_risk(sample.weight), 1e-300)
        first = 0 if start is None else int(self.sets.after(start))
        self.stretches = stretches = Stretches(self.sets, _cuts(events.sum(axis=0), ticks, first))
        self.counted = (stretches.cuts[:-1] >= first)[:, None]

        # A stretch acts as so many equal steps, and a subject's window holds a share of them.
        clock, length = np.r_[0, ticks.cumsum()], stretches.reduced(ticks)[:, None] + 1e-300
        self.steps = np.maximum(length**2 / (stretches.reduced(ticks**2)[:, None] + 1e-300), 1.0)
        window = (
            clock[self.sets.after(planned[rows][self.lost])],
            clock[stretches.cuts],
            clock[self.sets.exit[self.lost] + 1],
        )
        self.share = Exposure(*window).of(slice(None)) / length
        ratios = [
            np.exp((each.coefficients @ x - (each.coefficients @ each.x).max()).clip(max=50))
            for each, x in zip(self.strata, self.x_after, strict=True)
        ]
        self.increments = stretches.reduced(self.baselines).T[:, None] / self.steps[..., None] * np.transpose(ratios)
        self.local = self._local(self.increments)
        self.alive = np.exp(self.local[0].cumsum(axis=0) - self.local[0]) * self.counted

    def _local(self, increments: Array) -> tuple[Array, Array, Array]:
        """Of one who starts a stretch: the log chance to outlast it, mean presence, and events by cause."""
        of_lost = multiplied(increments / np.maximum(increments.sum(axis=-1, keepdims=True), 1), self.deltas)
        total = of_lost.sum(axis=-1) + 1e-300
        log_staying = self.steps * self.share * log_of_rest(total)
        times_present = -np.expm1(log_staying) / total
        return log_staying, times_present / self.steps, times_present[..., None] * of_lost

    def completed(self, cause: int) -> "_Completed":
        own, totals = self.strata[cause], self.stretches.reduced(self.baselines[cause])
        spread = self.baselines[cause] / (totals[self.stretches.of_time] + 1e-300)
        presence, expected = self.alive * self.local[1], self.alive * self.local[2][..., cause]
        return _Completed(own, own.coefficients, self, presence, expected, spread)

    def slopes(self, second: "_Completed", cause: int, directions: Array) -> list[tuple[Array, Array]]:
        """Of the second score along some directions, for each cause: in each stretch's log baseline, and in β."""
        reduced, hazard = self.stretches.reduced, second.events / second.at_risk
        nudged = [self._local(self.increments * (1 + NUDGE * own)) for own in np.eye(len(self.strata))]
        changes = [[(new - old) / NUDGE for new, old in zip(each, self.local, strict=True)] for each in nudged]
        found: list[list[tuple[Array, Array]]] = [[] for _ in changes]
        for own, mean in zip(directions @ second.x[:, self.lost], directions @ second.mean, strict=True):
            by_expected = self.alive * self.weight * (own - reduced(second.spread * mean)[:, None])
            by_presence = reduced(hazard * mean)[:, None] - reduced(hazard)[:, None] * own
            by_presence *= self.alive * self.weight * second.ratio[self.lost]
            gain = by_presence * self.local[1] + by_expected * self.local[2][..., cause]
            later = gain.sum(axis=0) - gain.cumsum(axis=0)
            for each, (log_staying, presence, events), x in zip(found, changes, self.x_after, strict=True):
                slope = later * log_staying + by_presence * presence + by_expected * events[..., cause]
                each.append((slope.sum(axis=1), x @ slope.sum(axis=0)))
        return [(np.array([pair[0] for pair in each]), np.array([pair[1] for pair in each])) for each in found]

    def through_baseline(self, cause: int, by_log_total: Array) -> tuple[Array, Array, Array]:
        """From a gradient in each stretch's log baseline to those in the rows' weights and events, and in β."""
        own, baseline = self.strata[cause], self.baselines[cause]
        by_time = (by_log_total / (self.stretches.reduced(baseline) + 1e-300))[:, self.stretches.of_time]
        by_events = self.sets.for_rows(by_time / own.at_risk)
        at_risk = own.ratio * self.sets.while_at_risk(by_time * baseline / own.at_risk)
        return by_events * self.probabilities[cause] - at_risk, by_events, -(by_time * baseline) @ own.mean.T


def _cuts(events: Array, ticks: Array, landmark: int) -> Array:
    """Stretches that are even in the events and the hazard together. Few times are each their own."""
    ends = np.flatnonzero(events > 0) + 1
    if len(ends) > _STRETCHES:
        progress = (events.cumsum() / events.sum() + ticks.cumsum() / ticks.sum()) / 2
        ends = np.searchsorted(progress, np.arange(1, _STRETCHES) / _STRETCHES) + 1
    return np.unique([0, landmark, *ends, len(events)])


@dataclass(frozen=True)
class _Completed:
    """As ``cox.Stratum`` under Breslow's rule, with the lost's expected presence and events in each stretch."""

    observed: cox.Stratum
    coefficients: Array
    of: _Continuation
    presence: Array
    expected: Array
    spread: Array  # each time's share of its stretch's expected events

    @property
    def x(self) -> Array:
        return self.observed.x

    @cached_property
    def _own(self) -> cox.Stratum:
        return replace(self.observed, coefficients=self.coefficients)

    @property
    def ratio(self) -> Array:
        return self._own.ratio

    def _of_lost(self, values: Array, by_stretch: Array) -> Array:
        """The weighted sum of the lost's values, at each time."""
        return ((values * self.of.weight) @ by_stretch.T)[..., self.of.stretches.of_time]

    @cached_property
    def events(self) -> Array:
        return self._own.events + self.spread * self._of_lost(np.ones(len(self.of.lost)), self.expected)

    @cached_property
    def at_risk(self) -> Array:
        return self._own.at_risk + self._of_lost(self.ratio[self.of.lost], self.presence)

    @cached_property
    def mean(self) -> Array:
        of_lost = self._of_lost(self.x[:, self.of.lost] * self.ratio[self.of.lost], self.presence)
        return (self._own.mean * self._own.at_risk + of_lost) / self.at_risk

    @cached_property
    def _row_events(self) -> Array:
        found = self._own.sample.events
        found[self.of.lost] += self.of.weight * self.expected.sum(axis=0)
        return found

    def _while_present(self, by_time: Array) -> Array:
        found = self.of.sets.while_at_risk(by_time)
        found[..., self.of.lost] += self.of.stretches.reduced(by_time) @ self.presence
        return found

    def log_likelihood(self) -> float:
        return float(self._row_events @ np.log(np.maximum(self.ratio, 1e-300)) - self.events @ np.log(self.at_risk))

    def score(self) -> Array:
        return self.x @ self._row_events - self.mean @ self.events

    def information(self) -> Array:
        exposure = self._own.sample.weight * self.ratio * self._while_present(self.events / self.at_risk)
        return (self.x * exposure) @ self.x.T - (self.mean * self.events) @ self.mean.T

    def by_events(self) -> Array:
        return self.x - self.of.sets.for_rows(self.mean)

    def residuals(self) -> Array:
        hazard, lost = self.events / self.at_risk, self.of.lost
        found = self.by_events() * self._own.sample.probability
        found -= self.ratio * (self.x * self._while_present(hazard) - self._while_present(hazard * self.mean))
        found[:, lost] += self.x[:, lost] * self.expected.sum(axis=0)
        found[:, lost] -= self.of.stretches.reduced(self.spread * self.mean) @ self.expected
        return found


class Continued:
    """The Cox models of all ``causes``, with the lost continued. ``deltas`` is rows × causes."""

    def __init__(self, causes: Sequence[Followed], planned: Array, deltas: Array, alive_at: float | None) -> None:
        self.causes, strata = causes, range(len(causes[0].model.strata))
        self.parts = [_Continuation(causes, k, planned, deltas, alive_at) for k in strata]

    def model(self, cause: int) -> cox.CoxModel:
        """The second likelihood, at the coefficients of the first."""
        return cox.CoxModel(cast(Any, tuple(part.completed(cause) for part in self.parts)))

    def derivative(self, cause: int, coefficients: Array, placing: Array, counted: Array) -> tuple[Array, list[Array]]:
        """Of ``placing`` × the second coefficients: in each row's weight, and in its events of each cause.

        Both are rows × estimates. ``counted`` marks the rows whose events come after any landmark.
        """
        second = self.model(cause).at(coefficients)
        directions, completed = placing @ invert(second.information()), cast(Sequence[_Completed], second.strata)
        by_weight, *by_events = np.zeros((1 + len(self.causes), len(directions), len(counted)))
        by_coefficients = [np.zeros((len(directions), len(each.x_after))) for each in self.causes]
        for part, own in zip(self.parts, completed, strict=True):
            rows = own.observed.rows
            by_weight[:, rows] = directions @ own.residuals()
            by_events[cause][:, rows] = directions @ own.by_events() * counted[rows]
            for k, (by_log_total, direct) in enumerate(part.slopes(own, cause, directions)):
                of_weight, of_events, through = part.through_baseline(k, by_log_total)
                by_weight[:, rows] += of_weight
                by_events[k][:, rows] += of_events
                by_coefficients[k] += direct + through
        for each, gradient, of_events in zip(self.causes, by_coefficients, by_events, strict=True):
            if gradient.size:
                adjoint = gradient @ invert(each.model.information())
                by_weight += adjoint @ each.model.for_rows(cox.Stratum.residuals).T
                of_events += adjoint @ each.model.for_rows(cox.Stratum.by_events).T * counted
        return by_weight.T, [each.T for each in by_events]
