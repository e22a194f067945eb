"""Pohar Perme's net survival, and the crude probabilities of death. docs/net-survival.md has the formulas."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gbe.data.reading.life_tables.matching import Population
from gbe.data.validation.times import ROUND_OFF
from gbe.support.typing import Array

STATISTICS = ("net_survival", "crude_disease", "crude_population")
_PERIODS = 128  # of follow-up, within each of which a row's weight and rate are held


@dataclass(frozen=True)
class FollowUp:
    """Times are in years."""

    population: Population
    start: Array
    time: Array
    died: Array
    subjects: Array
    weight: Array  # subjects × any sampling weight
    cluster: Array | None
    cluster_count: int

    def take(self, rows: Array) -> "FollowUp":
        by_row = {name: getattr(self, name) for name in ("start", "time", "died", "subjects", "weight", "cluster")}
        taken = {name: values[rows] for name, values in by_row.items() if values is not None}
        return replace(self, population=self.population.take(rows), **taken)

    def expected(self) -> Array:
        """Each row's deaths at the population's rates, while it was followed."""
        return self.population.since_birth(self.time) - self.population.since_birth(self.start)

    def spread(self, influence: Array) -> Array:
        """From dθ/dwᵢ, on a last axis: the sandwich, or each cluster's term of it on a first axis."""
        if self.cluster is None:
            return (influence**2 @ (self.weight**2 / self.subjects))[None]
        return np.array([np.bincount(self.cluster, self.weight * each, self.cluster_count) for each in influence]).T


@dataclass(frozen=True)
class Estimate:
    """Of one set of rows. Sets that share no row can be combined."""

    value: Array
    spread: Array  # as ``FollowUp.spread`` gives it
    by_cluster: bool

    @property
    def std_error(self) -> Array:
        return np.sqrt((self.spread**2 if self.by_cluster else self.spread).sum(axis=0)) + 0 * self.value

    @classmethod
    def combined(cls, parts: Sequence["Estimate"], factors: Sequence[float]) -> "Estimate":
        power, by_cluster = 1 if parts[0].by_cluster else 2, parts[0].by_cluster
        spread = np.tensordot(np.power(factors, power), [each.spread for each in parts], 1)
        return cls(np.tensordot(factors, [each.value for each in parts], 1), spread, by_cluster)


def ratio_of_sums(rows: FollowUp, above: Array, below: Array) -> Estimate:
    total = rows.weight @ below or np.nan
    value = rows.weight @ above / total
    return Estimate(np.array([value]), rows.spread((above - value * below)[None] / total), rows.cluster is not None)


def net_curves(rows: FollowUp, times: Array) -> Estimate:
    """The three ``STATISTICS`` × rising ``times``. They are NaN once nobody has been at risk."""
    value = np.full((len(STATISTICS), len(times)), np.nan)
    spread = np.zeros((1 if rows.cluster is None else rows.cluster_count, *value.shape))
    if len(rows.time) and len(followed := times[times <= rows.time.max() * (1 + ROUND_OFF)]):
        walk = _Walk(rows, followed)
        for k, time in enumerate(followed):
            if not walk.advance_to(time):
                break
            value[:, k], spread[..., k] = walk.values(), rows.spread(walk.influences())
    return Estimate(value, spread, rows.cluster is not None)


class _Walk:
    """Goes through follow-up once, and keeps each row's influence so far. So memory is linear in the rows.

    Span j ends at ``knots[j]``, and nobody enters or leaves within one. The first is the instant 0.
    """

    def __init__(self, rows: FollowUp, times: Array) -> None:
        self.rows, self.edges = rows, np.linspace(0, max(rows.time.max(), 1e-9), _PERIODS + 1)
        self.knots = np.unique(np.r_[rows.start, rows.time, self.edges, times * (1 + ROUND_OFF)])
        self.first = np.where(rows.start > 0, np.searchsorted(self.knots, rows.start) + 1, 0)
        self.last = np.searchsorted(self.knots, rows.time)
        self.at_origin, self.done, self.period = rows.population.since_birth(0.0), 0, -1
        self.log_net, self.survival, self.population = 0.0, 1.0, 0.0
        # dθ/dwᵢ of log net survival; of log survival, ℓ; and what is left of F's after F·ℓ, F being the population's.
        self.of_net, self.of_survival, self.of_rest = np.zeros((3, len(rows.time)))

    def values(self) -> list[float]:
        return [np.exp(self.log_net), 1 - self.survival - self.population, self.population]

    def influences(self) -> Array:
        of_population = self.population * self.of_survival + self.of_rest
        of_disease = -self.survival * self.of_survival - of_population
        return np.array([np.exp(self.log_net) * self.of_net, of_disease, of_population])

    def advance_to(self, time: float) -> bool:
        """False if, on the way, there was a time at which nobody was at risk, or all who were died."""
        end = 1 + int(np.searchsorted(self.knots, min(time * (1 + ROUND_OFF), self.edges[-1])))
        while self.done < end:
            if self.period < 0 or self.knots[self.done] > self.edges[self.period + 1]:
                self._enter_next_period()
            stop = min(end, 1 + int(np.searchsorted(self.knots, self.edges[self.period + 1])))
            if not self._cross(self.done, stop):
                return False
            self.done = stop
        return True

    def _enter_next_period(self) -> None:
        self.period += 1
        low, high = self.edges[self.period : self.period + 2]
        self.active = own = np.flatnonzero((self.last >= self.done) & (self.rows.start < high))
        # Up to its own exit, so that no row is given rates that it never met.
        population, until = self.rows.population.take(own), np.minimum(self.rows.time[own], high)
        before = population.since_birth(low)
        self.rate = (population.since_birth(until) - before) / np.maximum(until - low, 1e-12)
        self.inverse = np.exp(before - self.at_origin[own] + self.rate * (high - low) / 2)  # W, at the middle

    def _cross(self, begin: int, stop: int) -> bool:
        own, count, rate = self.active, stop - begin, self.rate
        enter, leave = (self.first[own] - begin).clip(0, count), (self.last[own] - begin + 1).clip(0, count)
        dies = self.rows.died[own] & (self.last[own] >= begin) & (self.last[own] < stop)
        when, length = leave[dies] - 1, np.diff(self.knots[begin:stop], prepend=self.knots[max(begin - 1, 0)])

        def at_risk(values: Array) -> Array:
            change = np.bincount(leave, values, count + 1) - np.bincount(enter, values, count + 1)
            return change[::-1].cumsum()[::-1][1:]

        def while_at_risk(by_span: Array) -> Array:
            total = np.r_[0, by_span.cumsum()]
            return total[leave] - total[enter]

        if (at_risk(np.ones(len(own))) - np.bincount(when, minlength=count) < 0.5).any():
            return False

        def terms(weight: Array) -> tuple[Array, Array, Array]:
            """By span: the weight at risk, that which dies, and the mean rate of the population."""
            total = at_risk(weight)
            return total, np.bincount(when, weight[dies], count), at_risk(weight * rate) / total

        def of_deaths(total: Array, dead: Array, factor: Array) -> Array:
            """Each row's part in Σ factor·log(1 − dead/total)."""
            found = while_at_risk(factor * dead / total / (total - dead))
            found[dies] -= (factor / (total - dead))[when]
            return found

        def of_rates(total: Array, mean: Array, factor: Array) -> Array:
            """The same in Σ factor·mean·length."""
            return rate * while_at_risk(factor * length / total) - while_at_risk(factor * length * mean / total)

        ones, (total, dead, mean) = np.ones(count), terms(self.rows.weight[own] * self.inverse)
        self.log_net += float(np.sum(np.log1p(-dead / total) + mean * length))
        self.of_net[own] += self.inverse * (of_deaths(total, dead, ones) + of_rates(total, mean, ones))

        total, dead, mean = terms(self.rows.weight[own])
        survival = self.survival * np.cumprod(np.r_[1, 1 - dead / total])
        population = self.population + np.cumsum(survival[:-1] * mean * length)
        self.of_survival[own] += of_deaths(total, dead, ones)
        self.of_rest[own] += of_rates(total, mean, survival[:-1]) - of_deaths(total, dead, population)
        self.survival, self.population = float(survival[-1]), float(population[-1])
        return True
