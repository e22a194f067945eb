"""Risks and times lost, of a profile or averaged over subjects, and their derivatives.

Both are sums θ = Σⱼ cⱼ·fⱼ of a curve's falls fⱼ over stretches of time: cⱼ is 1 up to the time of a risk, and the time
that is left up to a horizon. Raising cause k's hazard in stretch j by a share ε adds ε·(cⱼ·ownⱼₖ − oddsⱼₖ·Σ cₗ·fₗ),
summed over later stretches l. The first term is the change in the stretch's own fall; the second, in its survivors.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial, reduce
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array

from gbe.beran.derivatives import Baseline, CauseDerivative, HazardGradient
from gbe.beran.hazards import Hazards, step_values
from gbe.beran.smoother import Smoother
from gbe.beran.stretches import BaselineSums, Chances, Stretches
from gbe.data.validation.times import ROUND_OFF
from gbe.inference.estimands import Target, evaluate, restricted_mean
from gbe.inference.fit import TwoStageFit
from gbe.inference.lost import Channel
from gbe.inference.lost_falls import FallsAfterLoss, LossSums
from gbe.inference.variance import Derivative
from gbe.support.batches import even_chunks
from gbe.support.influence import Influence
from gbe.support.threads import in_threads, summed_in_threads
from gbe.support.typing import Array


@dataclass(frozen=True)
class Population:
    """Profiles whose curves are averaged. Those of a cell share one kernel, at their mean."""

    profiles: Array
    weight: Array = field(default_factory=lambda: np.ones(1))
    cell: Array = field(default_factory=lambda: np.zeros(1, dtype=int))
    setting: tuple[int, float] | None = None  # a covariate, and the value that all are given; None for one profile
    columns: Sequence[Array] = ()  # of each cause's guide, if a profile stands for several subjects: their means

    def at(self, members: Array) -> Array:
        profiles = self.profiles[members]
        if self.setting is not None:
            profiles[:, self.setting[0]] = self.setting[1]
        return profiles

    def columns_of(self, channels: Sequence[Channel], members: Array) -> list[Array]:
        if self.columns:
            return [each[members] for each in self.columns]
        return [each.smoother.columns(each.at(self.at(members))) for each in channels]

    def alike(self, fit: TwoStageFit, steps: int) -> Array:
        """A number that those of a cell share, if their first two risk scores are in the same of so many steps."""
        group = self.cell
        for smoother in fit.smoothers[:2]:
            if smoother.guide is not None:
                slopes = smoother.likelihood.time_constant_effects()[0]
                parts = (smoother.columns(self.at(np.r_[part])) @ slopes for part in even_chunks(len(group)))
                low, high = np.quantile(score := np.concatenate(list(parts)), [0.001, 0.999])
                group = group * steps + np.searchsorted(np.linspace(low, high, steps - 1), score)
        return group

    def merged(self, fit: TwoStageFit, group: Array) -> "Population":
        """Each group as one profile."""
        _, first, group = np.unique(group, return_index=True, return_inverse=True)
        weight = np.bincount(group, self.weight)
        mean = csc_array((self.weight / weight[group], (group, np.arange(len(group)))))
        profiles = self.profiles[first] + mean @ (self.profiles - self.profiles[first][group])

        def of_part(smoother: Smoother, part: slice) -> Array:
            return mean[:, part] @ smoother.columns(self.at(np.r_[part]))

        columns = [summed_in_threads(partial(of_part, each), even_chunks(len(group))) for each in fit.smoothers]
        return Population(profiles, weight, self.cell[first], self.setting, columns)

    def centres(self) -> Iterator[Array]:
        for members in np.split(np.argsort(self.cell, kind="stable"), np.cumsum(np.bincount(self.cell))[:-1]):
            profiles = self.at(members)  # as offsets, so that a value that all share stays exactly that
            yield profiles[0] + np.average(profiles - profiles[0], axis=0, weights=self.weight[members])


@dataclass(frozen=True)
class Risks:
    """The estimand of curves, as populations × targets × values: the risk at each time, then each time lost."""

    populations: Sequence[Population]
    targets: Sequence[Target]  # with one ``alive_at``
    times: Array
    horizons: Array
    knots: int  # at which stretches end, beside these times and the guides' periods

    def value(self, fit: TwoStageFit) -> Array:
        """Single profiles are read at every jump time, and under the fit's own product."""
        if self.populations[0].setting is None:
            return evaluate(self._read, fit.hazards(np.vstack([each.profiles for each in self.populations])))
        reader = _Reader(self, fit)
        return np.array([sum(chunk.total for chunk in reader.chunks(each, False)) for each in self.populations])

    def derivative(self, fit: TwoStageFit) -> Derivative:
        """The estimates and their influences. A population of several profiles must be the fit's own rows."""
        averaged = self.populations[0].setting is not None
        exact, reader = None if averaged else self.value(fit), _Reader(self, fit)
        value = np.zeros((len(self.populations), len(self.targets), len(self.times) + len(self.horizons)))
        own = np.zeros((fit.used.sum() * averaged, *value.shape), np.float32)
        channels = {id(each.smoother): each for each in fit.channels}  # a jump reads a smoother at two profiles
        gradients = {key: HazardGradient(each.smoother, len(value), value[0].size) for key, each in channels.items()}
        for number, population in enumerate(self.populations):
            for chunk in reader.chunks(population, True):
                value[number] += chunk.total
                if averaged:
                    own[chunk.members, number] = chunk.values
                for channel, part in zip(fit.channels, chunk.gradients, strict=True):
                    gradients[id(channel.smoother)].add(number, *part)
        parts = [(channels[key].cause, CauseDerivative(gradient)) for key, gradient in gradients.items()]
        influences, total = [each.influence() for _, each in parts], self.populations[0].weight.sum()

        def by_events(cause: int, rows: Array) -> Array:
            return reduce(np.add, (each.by_events(rows) for k, each in parts if k == cause))

        if averaged:  # a weighted mean depends on its weights
            everyone = np.ones(len(own), dtype=bool)
            influences.append(Influence(everyone, lambda rows: (own[rows] - value).reshape(len(rows), -1) / total))
        return Derivative(value if exact is None else exact, influences, by_events)

    def _read(self, hazards: Hazards) -> Array:
        risks = np.stack([1 - target(hazards) for target in self.targets], axis=1)
        lost = [restricted_mean(hazards.times, risks, horizon, initial=0.0) for horizon in self.horizons]
        return np.dstack([step_values(hazards.times, risks, self.times, 0.0), *lost])


class _Chunk(NamedTuple):
    """Some profiles of one cell."""

    members: Array
    values: Array  # profiles × targets × values
    total: Array  # their share of the population's mean
    gradients: list[tuple[Baseline, Array, Array]]  # for each channel, as ``HazardGradient.add`` takes them


class _Reader:
    def __init__(self, risks: Risks, fit: TwoStageFit) -> None:
        self.targets, self.channels, start = risks.targets, fit.channels, risks.targets[0].alive_at
        self.loss, self.causes = fit.loss if fit.after_loss else None, len(fit.smoothers)
        smoothers, asked = {id(each.smoother): each.smoother for each in self.channels}, [*risks.times, *risks.horizons]
        # Who is lost by a landmark depends on the time before it.
        first, asked = (None, [*asked, start]) if self.loss and start is not None else (start, asked)
        self.stretches = stretches = Stretches.of(list(smoothers.values()), first, np.array(asked), risks.knots)
        self.skipped = (
            0 if start is None or first is not None else int(np.sum(stretches.ends <= start * (1 + ROUND_OFF)))
        )
        self.relative_risks = {key: each.relative_risk() for key, each in smoothers.items()}
        self.baselines: dict[tuple[int, bytes], Baseline] = {}
        # Time is lost from the mean time of a stretch's falls, as the whole cohort's curve has them.
        sets, events = stretches.sets, np.sum([each.sample.events for each in fit.smoothers], axis=0)
        hazard = sets.ending(events) / sets.at_risk(fit.smoother.sample.weight)
        falls = hazard * np.exp(-np.cumsum(hazard).clip(max=100)) + 1e-300
        mean_time, ends = stretches.reduced(falls * sets.times) / stretches.reduced(falls), stretches.ends[:, None]
        passed = ends <= np.r_[risks.times, risks.horizons] * (1 + ROUND_OFF)
        self.factors = 1.0 * passed * (start is None or ends > start * (1 + ROUND_OFF))  # the cⱼ: stretches × values
        self.factors[:, len(risks.times) :] *= (risks.horizons - mean_time[:, None]).clip(min=0)

    def chunks(self, population: Population, with_gradients: bool) -> Iterator[_Chunk]:
        shares, order = population.weight / population.weight.sum(), np.argsort(population.cell, kind="stable")
        baselines = [[self._baseline(channel, centre) for channel in self.channels] for centre in population.centres()]
        sums = [self._sums(np.array([each.increments for each in own])) for own in baselines]

        def of_part(part: slice) -> list[_Chunk]:
            members, found = order[part], []
            columns = population.columns_of(self.channels, members)
            pairs = zip(self.channels, columns, strict=True)
            ratios = np.array([self.stretches.ratios(channel.smoother, own) for channel, own in pairs])
            cells, starts = np.unique(population.cell[members], return_index=True)
            for cell, own in zip(cells, map(slice, starts, [*starts[1:], None]), strict=True):
                curves = self._falls(sums[cell], ratios[:, own], population, members[own])
                values, weight, wanted = curves.values(), shares[members[own]], range(len(columns) * with_gradients)
                gradients = [(baselines[cell][k], *self._gradients(curves, k, weight, columns[k][own])) for k in wanted]
                found.append(_Chunk(members[own], values, np.tensordot(weight, values, 1), gradients))
            return found

        return chain.from_iterable(in_threads(of_part, even_chunks(len(order), 512 if self.loss else 2048)))

    def _sums(self, baselines: Array) -> BaselineSums | LossSums:
        if self.loss is None:
            return BaselineSums(self.stretches, baselines)
        return LossSums(self.stretches, baselines, self.causes, sum(each.cause is None for each in self.channels))

    def _falls(
        self, sums: BaselineSums | LossSums, ratios: Array, population: Population, members: Array
    ) -> "_Falls | FallsAfterLoss":
        if isinstance(sums, BaselineSums):
            return _Falls(sums.chances(ratios), self.targets, self.factors)
        assert self.loss is not None
        deltas = self.loss.ratios(population.at(members))
        return FallsAfterLoss(sums, ratios, deltas, self.targets, self.factors, self.skipped)

    def _baseline(self, channel: Channel, centre: Array) -> Baseline:
        smoother, centre = channel.smoother, channel.at(centre[None])[0]
        key = id(smoother), centre[np.isfinite(smoother.bandwidth)].tobytes()
        if key not in self.baselines:
            self.baselines[key] = Baseline(smoother, self.relative_risks[id(smoother)], centre, self.stretches)
        return self.baselines[key]

    def _gradients(
        self, curves: "_Falls | FallsAfterLoss", channel: int, weight: Array, columns: Array
    ) -> tuple[Array, Array]:
        smoother, by_baseline = self.channels[channel].smoother, curves.by_stretch(channel, weight)
        if smoother.guide is None:
            return by_baseline, by_baseline[:0]
        shapes = smoother.guide.time_shapes[:, self.stretches.periods(smoother)]
        by_shape = curves.by_shape(channel, shapes)
        by_column = (columns.T * weight).astype(by_shape.dtype) @ by_shape
        return by_baseline, by_column[tuple(smoother.guide.layout)]


class _Falls:
    """How far some profiles' curves fall in each stretch. Gradients have all targets' values on their last axis."""

    def __init__(self, chances: Chances, targets: Sequence[Target], factors: Array) -> None:
        self.chances, self.targets, self.factors = chances, targets, factors
        self.survival = np.cumprod(chances.surviving, axis=1)
        of_any = -np.diff(self.survival, axis=1, prepend=1.0)
        self.of_cause = chances.shares * of_any
        self.falls = [of_any if each.cause is None else self.of_cause[each.cause] for each in targets]

    def values(self) -> Array:
        return np.stack([falls @ self.factors for falls in self.falls], axis=1)

    def by_stretch(self, cause: int, weight: Array) -> Array:
        """The gradient of the weighted sums in the cause's log hazard in each stretch."""
        odds = self.chances.odds[cause].T * weight
        changes = [np.diag(weight @ own) - np.triu(odds @ falls, 1) for own, falls in self._terms(cause)]
        return np.hstack([change @ self.factors for change in changes])

    def by_shape(self, cause: int, shapes: Array) -> Array:
        """Each profile's gradient, where that log hazard moves by each of the ``shapes``: those × profiles × values."""
        # For many profiles this is most of the work, and single precision is ample for their mean.
        precision: Any = np.float32 if len(self.survival) > 1 else np.float64
        count = shapes.shape[1]
        shapes, factors = shapes.astype(precision)[..., None], self.factors.astype(precision)
        earlier = self.chances.odds[cause].astype(precision) @ (shapes * np.triu(np.ones((count, count), precision), 1))
        terms = ((own.astype(precision), falls.astype(precision)) for own, falls in self._terms(cause))
        return np.dstack([own @ (shapes * factors) - (falls * earlier) @ factors for own, falls in terms])

    def _terms(self, cause: int) -> Iterator[tuple[Array, Array]]:
        """For each target: how its fall in a stretch moves with the cause's hazard there, and its falls."""
        # Some whom the added hazard takes would have failed later in the same stretch anyway.
        anyway = self.of_cause[cause] - self.chances.odds[cause] * self.survival
        for target, falls in zip(self.targets, self.falls, strict=True):
            own = self.of_cause[cause] if target.cause in (None, cause) else 0.0
            yield own - anyway * (1.0 if target.cause is None else self.chances.shares[target.cause]), falls
