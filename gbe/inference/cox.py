"""Cox's partial likelihood, with event probabilities in place of statuses. docs/regression.md has the formulas."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gbe.beran.risk_sets import RiskSets
from gbe.beran.sample import Sample
from gbe.data.validation import limits
from gbe.errors import InputError
from gbe.inference.stratification import are_sets, end_to_end
from gbe.inference.subdistribution import Observation, SubdistributionSets
from gbe.splines.penalty import invert
from gbe.support.typing import Array

_STEPS = 30  # enough for the likelihood to flatten, even where a coefficient is infinite
_SETTLED = 0.1  # a last step moves a log hazard by far less if the coefficient is finite, and by 1 or more if not
_STRIDE = 5.0  # in log hazard. A much longer step can land where the likelihood is too flat to show that it rises
_COLLINEAR = 1e-8  # share of a column's information that the earlier ones must leave


def tied_events(sample: Sample) -> Array:
    """The number of events that an event is tied among, at each time: m = 1 + Σ P·(d − P)/d, with d = Σ P.

    That counts the event itself and the expected others. It is d where every P is 0 or 1, and 1 for a lone row.
    """
    probability = sample.probability.clip(max=1)
    count, squares = (sample.risk_sets.ending(sample.subjects * probability**power) for power in (1, 2))
    return (1 + count - squares / np.maximum(count, 1e-300)).round(9).clip(min=1) * (count > 0) + (count <= 0)


@dataclass(frozen=True)
class Ties:
    """Efron's rule: of m tied events, the k-th meets a risk set that has lost the share k/m of them."""

    time: Array  # of each term, among the distinct times
    gone: Array  # k/m
    share: Array  # 1/m, and less for the last if m is no whole number

    @classmethod
    def of(cls, sample: Sample) -> "Ties | None":
        tied = tied_events(sample)
        if (terms := np.ceil(tied).astype(np.int64)).max() == 1:
            return None
        limits.check(int(terms.sum()), 5 * limits.ROWS, "events for Efron's rule", 'Use ties="breslow".')
        time = np.repeat(np.arange(len(tied)), terms)
        k = np.arange(len(time)) - (terms.cumsum() - terms)[time]
        return cls(time, k / tied[time], np.minimum(1, tied[time] - k) / tied[time])


@dataclass(frozen=True)
class Stratum:
    """One stratum's partial likelihood at given coefficients: Σᵢ wᵢPᵢ·βᵀxᵢ − Σₜ d(t)·log R(t).

    d(t) sums wP over the rows that end at t, and R(t) sums w·exp(βᵀx) over those at risk. Efron's rule takes a mean of
    logs over the :class:`Ties` instead. ``x`` is columns × rows, and ``over_time`` multiplies it at each distinct time.
    """

    rows: Array | slice  # among the model's
    sample: Sample
    sets: RiskSets | SubdistributionSets
    x: Array
    coefficients: Array
    ties: Ties | None  # None for Breslow's rule
    true_times: Array | None = None  # of the distinct times, where matched sets were laid end to end

    @cached_property
    def ratio(self) -> Array:
        index = self.coefficients @ self.x
        return np.exp(index - index.max())

    @cached_property
    def events(self) -> Array:
        return self.sample.risk_sets.ending(self.sample.events)

    @cached_property
    def _tied(self) -> Array:
        """Each row's part among the events of its own time."""
        return self.sample.probability.clip(max=1)

    @cached_property
    def at_risk(self) -> Array:
        return np.maximum(self.sets.at_risk(self.sample.weight * self.ratio), 1e-300)

    @cached_property
    def mean(self) -> Array:
        """The mean of ``x`` in each risk set, weighted by w·exp(βᵀx)."""
        weighted = self.sample.weight * self.ratio
        if self.sample.start is None:
            return self.sets.at_risk(self.x * weighted) / self.at_risk
        low = self.x.min(axis=1, keepdims=True)  # sums with delayed entry take no negative values
        return low + self.sets.at_risk((self.x - low) * weighted) / self.at_risk

    @cached_property
    def _of_tied(self) -> tuple[Array, Array]:
        """The tied events' share a of each risk set, and a × how far their own mean of ``x`` is from the set's."""
        ending, weighted = self.sample.risk_sets.ending, self.sample.weight * self.ratio * self._tied
        share = (ending(weighted) / self.at_risk).clip(max=1)
        return share, ending(self.x * weighted) / self.at_risk - share * self.mean

    def _over_terms(self, function: Callable[[Array, Array], Array]) -> Array:
        """The mean, at each time, of a function of the share f that has gone, and of what is left, 1 − fa."""
        assert self.ties is not None
        left = 1 - self.ties.gone * self._of_tied[0][self.ties.time]
        return np.bincount(self.ties.time, self.ties.share * function(self.ties.gone, left))

    @cached_property
    def _efron(self) -> dict[str, Array]:
        """Means over the terms, with l = 1 − fa. A term's mean of ``x`` is the set's, less f/l × ``_of_tied[1]``."""
        return {
            "1/l": self._over_terms(lambda _, left: 1 / left),
            "f/l": self._over_terms(lambda gone, left: gone / left),
            "f/ll": self._over_terms(lambda gone, left: gone / left**2),
            "ff/ll": self._over_terms(lambda gone, left: (gone / left) ** 2),
        }

    @cached_property
    def expected_x(self) -> Array:
        """The expected ``x`` of an event at each time, which under Efron's rule is a mean over its terms."""
        return self.mean if self.ties is None else self.mean - self._efron["f/l"] * self._of_tied[1]

    def _hazards(self, over_time: Array | float, gone: bool = False) -> tuple[Array, Array]:
        """Baseline increments, and those times the mean of ``x``. With ``gone``, the part that a tied event misses."""
        hazard = self.events * over_time / self.at_risk
        if self.ties is None:
            return hazard, hazard * self.mean
        first, second = (self._efron[name] for name in (("f/l", "ff/ll") if gone else ("1/l", "f/ll")))
        return hazard * first, hazard * (first * self.mean - second * self._of_tied[1])

    def log_likelihood(self) -> float:
        own = self.sample.events @ np.log(np.maximum(self.ratio, 1e-300))
        lost = 0.0 if self.ties is None else self._over_terms(lambda _, left: np.log(left))
        return float(own - self.events @ (np.log(self.at_risk) + lost))

    def score(self) -> Array:
        return self.x @ self.sample.events - self.expected_x @ self.events

    def information(self, over_time: Array | float = 1.0) -> Array:
        events = self.events * over_time
        exposure = self.sets.while_at_risk(events / self.at_risk * (1 if self.ties is None else self._efron["1/l"]))
        of_means = (self.expected_x * events) @ self.expected_x.T
        if self.ties is not None:
            exposure -= self._tied * self.sample.risk_sets.for_rows(events / self.at_risk * self._efron["f/l"])
            spread = self._efron["ff/ll"] - self._efron["f/l"] ** 2
            of_means += (self._of_tied[1] * events * spread) @ self._of_tied[1].T
        return (self.x * (self.sample.weight * self.ratio * exposure)) @ self.x.T - of_means

    def by_events(self, over_time: Array | float = 1.0) -> Array:
        """What a unit of each row's events adds to the score. The number tied is held."""
        for_rows = self.sample.risk_sets.for_rows
        found = (self.x - for_rows(self.expected_x)) * for_rows(np.broadcast_to(over_time, self.events.shape))
        if self.ties is not None:
            hazard, hazard_mean = self._hazards(over_time, gone=True)
            found += (self.x * for_rows(hazard) - for_rows(hazard_mean)) * (self.ratio * (self.sample.probability <= 1))
        return found

    def by_competing(self, over_time: Array | float = 1.0) -> Array:
        """What a unit of each row's other causes adds to the score, by keeping it in Fine and Gray's risk sets."""
        assert isinstance(self.sets, SubdistributionSets)
        hazard, hazard_mean = self._hazards(over_time)
        return -self.ratio * (self.x * self.sets.after_exit(hazard) - self.sets.after_exit(hazard_mean))

    def residuals(self, over_time: Array | float = 1.0) -> Array:
        """What a unit of each row's weight adds to the score: the score residuals."""
        hazard, hazard_mean = self._hazards(over_time)
        expected = self.x * self.sets.while_at_risk(hazard) - self.sets.while_at_risk(hazard_mean)
        found = self.by_events(over_time) * self.sample.probability - self.ratio * expected
        if isinstance(self.sets, SubdistributionSets):
            found += self.sets.through_observation(self.x, self.sample.weight * self.ratio, hazard, hazard_mean)
        return found

    def trend(self) -> Array:
        """The score of a change in each coefficient with ``progress``."""
        events = self.sample.events * self.sample.risk_sets.for_rows(self.progress)
        return self.x @ events - self.expected_x @ (self.events * self.progress)

    @cached_property
    def progress(self) -> Array:
        """The mid-rank of each time among the events, from −½ to ½. Ranks keep a late event from dominating."""
        place = slice(None) if self.true_times is None else np.unique(self.true_times, return_inverse=True)[1]
        events = self.events if isinstance(place, slice) else np.bincount(place, self.events)
        return ((events.cumsum() - events / 2) / max(events.sum(), 1e-300) - 0.5)[place]


@dataclass(frozen=True)
class CoxModel:
    """A stratified Cox model: the strata share their coefficients, and each has a baseline hazard of its own."""

    strata: tuple[Stratum, ...]

    @classmethod
    def of(
        cls,
        sample: Sample,
        x: Array,
        strata: Array | None = None,
        *,
        efron: bool = False,
        competing: Array | None = None,
        observed_by: Array | None = None,
    ) -> "CoxModel":
        """Start at coefficients of 0. ``competing`` makes it Fine and Gray's, with b(t) by ``observed_by``."""
        if strata is not None and competing is None and are_sets(strata, sample.subjects):
            order, own = end_to_end(sample, strata)
            ties, times = Ties.of(own) if efron else None, sample.time[order][own.risk_sets.starts]
            return cls((Stratum(order, own, own.risk_sets, x[:, order], np.zeros(len(x)), ties, times),))
        found, everyone = [], list[Array | slice]([slice(None)])
        for rows in everyone if strata is None else [np.flatnonzero(strata == k) for k in np.unique(strata)]:
            own = sample if isinstance(rows, slice) else sample.take(rows)
            sets: RiskSets | SubdistributionSets = own.risk_sets
            if competing is not None:
                groups = np.zeros(len(own.time)) if observed_by is None else observed_by[rows]
                sets = _subdistribution_sets(own, competing[rows], groups)
            found.append(Stratum(rows, own, sets, x[:, rows], np.zeros(len(x)), Ties.of(own) if efron else None))
        return cls(tuple(found))

    @property
    def coefficients(self) -> Array:
        return self.strata[0].coefficients

    def at(self, coefficients: Array) -> "CoxModel":
        return CoxModel(tuple(replace(each, coefficients=coefficients) for each in self.strata))

    def keeping(self, columns: Array) -> "CoxModel":
        if columns.all():
            return self
        return CoxModel(tuple(replace(s, x=s.x[columns], coefficients=s.coefficients[columns]) for s in self.strata))

    def reach(self, coefficients: Array) -> float:
        """The widest gap in log hazard that these coefficients make within a stratum."""
        return max(float(np.ptp(coefficients @ each.x)) for each in self.strata)

    def log_likelihood(self) -> float:
        return sum(each.log_likelihood() for each in self.strata)

    def score(self) -> Array:
        return np.sum([each.score() for each in self.strata], axis=0)

    def information(self) -> Array:
        return np.sum([each.information() for each in self.strata], axis=0)

    def for_rows(self, of_stratum: Callable[[Stratum], Array], dtype: type = float) -> Array:
        """Joins each stratum's values × its rows, as all rows × values."""
        found, count = np.empty((0, 0)), sum(len(each.sample.time) for each in self.strata)
        for each in self.strata:
            values = of_stratum(each)
            found = found if len(found) else np.empty((count, len(values)), dtype)
            found[each.rows] = values.T
        return found


def _subdistribution_sets(sample: Sample, competing: Array, groups: Array) -> SubdistributionSets:
    failed = (sample.probability + competing).round(9)
    observations = [Observation(sample.risk_sets, groups == k, sample.weight, failed) for k in np.unique(groups)]
    if any(each.dies_out for each in observations):
        raise InputError(
            "With this delayed entry, everyone at risk fails before others enter, so the risk from time 0 is not "
            "identified, and neither is its subdistribution hazard. Use cause-specific ratios, or fewer strata and "
            "censoring groups."
        )
    return SubdistributionSets(sample.risk_sets, competing, tuple(observations))


def estimable(information: Array) -> Array:
    """The columns that vary within risk sets, and are not combinations of earlier ones."""
    left, kept = information.copy(), np.zeros(len(information), dtype=bool)
    least = _COLLINEAR * np.maximum(information.diagonal(), 1e-4 * information.diagonal().max(initial=1e-4))
    for j in range(len(left)):
        if left[j, j] > least[j]:
            kept[j] = True
            left = left - np.outer(left[j], left[j]) / left[j, j]
    return kept


def identified(information: Array, kept: Array) -> Array:
    """The ``kept`` columns that take no part in any that was left out. The others' values would depend on which."""
    combinations = invert(information[np.ix_(kept, kept)]) @ information[np.ix_(kept, ~kept)] if kept.any() else 0.0
    found = kept.copy()
    found[kept] = (np.abs(np.atleast_2d(combinations)) < np.sqrt(_COLLINEAR)).all(axis=1)
    return found


def maximise(model: CoxModel) -> tuple[CoxModel, Array]:
    """Maximise the partial likelihood by Newton's method, and tell which coefficients are finite."""
    step = np.zeros(len(model.coefficients))
    for _ in range(_STEPS if len(step) else 0):
        step, before = invert(model.information()) @ model.score(), model.log_likelihood()
        first = min(1.0, max(_STRIDE, model.reach(model.coefficients)) / max(model.reach(step), 1e-300))
        trials = (model.at(model.coefficients + step * shrink) for shrink in first * 0.5 ** np.arange(20))
        model = next((trial for trial in trials if trial.log_likelihood() >= before - 1e-9 * abs(before)), model)
        # A step this short leaves its square. And once the likelihood is flat, further steps of an infinite
        # coefficient would only lose the others' digits.
        if np.abs(step).max() < 1e-5 or 0 <= model.log_likelihood() - before < 1e-7:
            break
    spans = np.max([np.ptp(each.x, axis=1) for each in model.strata], axis=0)
    return model, np.abs(step) * spans < _SETTLED
