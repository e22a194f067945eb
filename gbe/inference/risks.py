"""Risks and times lost, of a profile or averaged over subjects, and their derivatives.

Both are sums θ = Σⱼ cⱼ·fⱼ of a curve's falls fⱼ over stretches of time: cⱼ is 1 up to the time of a risk, and the time
that is left up to a horizon. Raising cause k's hazard in stretch j by a share ε adds ε·(cⱼ·ownⱼₖ − oddsⱼₖ·Σ cₗ·fₗ),
summed over later stretches l. The first term is the change in the stretch's own fall; the second, in its survivors.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain

import numpy as np

from gbe.beran.derivatives import Baseline, BaselineGradient, CauseDerivative
from gbe.beran.hazards import Hazards
from gbe.beran.smoother import Smoother
from gbe.beran.stretches import BaselineSums, Chances, Stretches
from gbe.data.times import ROUND_OFF
from gbe.inference.estimands import Target, restricted_mean
from gbe.inference.fit import TwoStageFit
from gbe.inference.variance import Derivative
from gbe.support.batches import even_chunks
from gbe.support.influence import Influence
from gbe.support.threads import in_threads
from gbe.support.typing import Array


@dataclass(frozen=True)
class Population:
    """Profiles whose curves are averaged. Those of a cell share one kernel, at their mean."""

    profiles: Array
    weight: Array = field(default_factory=lambda: np.ones(1))
    cell: Array = field(default_factory=lambda: np.zeros(1, dtype=int))
    is_cohort: bool = False  # whether they are the fit's own rows, so that the average too depends on the weights
    setting: tuple[int, float] | None = None  # a covariate, and the value that all are given

    def at(self, members: Array) -> Array:
        profiles = self.profiles[members]
        if self.setting is not None:
            profiles[:, self.setting[0]] = self.setting[1]
        return profiles

    def centres(self) -> Iterator[Array]:
        for members in _by_cell(self.cell):
            profiles = self.at(members)  # as offsets, so that a value that all share stays exactly that
            yield profiles[0] + np.average(profiles - profiles[0], axis=0, weights=self.weight[members])


def _by_cell(cell: Array) -> list[Array]:
    order = np.argsort(cell, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(cell[order])) + 1)


@dataclass(frozen=True)
class Risks:
    """Laid out as populations × targets × values: the risk at each time, then the time lost up to each horizon."""

    populations: Sequence[Population]
    targets: Sequence[Target]  # with one ``alive_at``
    times: Array  # the same for all, or populations × targets × times
    horizons: Array
    knots: int  # at which stretches end, beside these times and the guides' periods

    def value(self, fit: TwoStageFit) -> Array:
        reader = _Reader(self, fit)
        each = (reader.chunks(number, False) for number in range(len(self.populations)))
        return np.array([sum(np.tensordot(chunk.weight, chunk.values, 1) for chunk in chunks) for chunks in each])

    def exact_value(self, fit: TwoStageFit) -> Array:
        """Of populations of one profile each: from every jump time, and under the fit's own product."""

        def read(hazards: Hazards, target: Target, times: Array) -> Array:
            risk = 1 - target(hazards)
            position = np.searchsorted(hazards.times, times * (1 + ROUND_OFF), side="right")
            lost = [restricted_mean(hazards.times, risk, horizon, initial=0.0) for horizon in self.horizons]
            return np.column_stack([np.take_along_axis(np.pad(risk, ((0, 0), (1, 0))), position, axis=1), *lost])

        found, times = [], self.times_of_each
        for hazards in fit.hazards(np.vstack([each.profiles for each in self.populations])):
            own, times = np.split(times, [len(hazards.increments)])
            found.append(np.stack([read(hazards, target, own[:, k]) for k, target in enumerate(self.targets)], axis=1))
        return np.concatenate(found)

    @property
    def times_of_each(self) -> Array:
        return np.broadcast_to(self.times, (len(self.populations), len(self.targets), self.times.shape[-1]))

    def derivative(self, fit: TwoStageFit) -> Derivative:
        reader = _Reader(self, fit)
        value, width = np.zeros(reader.shape), reader.shape[1] * reader.shape[2]
        by_ratios = [np.zeros((len(_layout(each)[0]), len(value), width)) for each in fit.smoothers]
        by_baseline: list[dict[Baseline, dict[int, Array]]] = [{} for _ in fit.smoothers]
        own = np.zeros((fit.used.sum() * self.populations[0].is_cohort, *reader.shape), np.float32)
        for number, population in enumerate(self.populations):
            for chunk in reader.chunks(number, True):
                value[number] += np.tensordot(chunk.weight, chunk.values, 1)
                if population.is_cohort:
                    own[chunk.members, number] = chunk.values
                for k, (baseline, (of_baseline, of_ratios)) in enumerate(
                    zip(chunk.baselines, chunk.gradients, strict=True)
                ):
                    gradients = by_baseline[k].setdefault(baseline, {})
                    gradients[number] = gradients.get(number, 0.0) + of_baseline
                    by_ratios[k][:, number] += of_ratios
        causes = [
            CauseDerivative(smoother, list(_side_by_side(gradients, width)), ratios.reshape(-1, value.size))
            for smoother, gradients, ratios in zip(fit.smoothers, by_baseline, by_ratios, strict=True)
        ]
        influences = [cause.influence() for cause in causes]
        if len(own):  # a weighted mean depends on its weights
            total, everyone = self.populations[0].weight.sum(), np.ones(len(own), dtype=bool)
            influences.append(Influence(everyone, lambda rows: (own[rows] - value).reshape(len(rows), -1) / total))
        else:
            value = self.exact_value(fit)
        return Derivative(value, influences, lambda cause, rows: causes[cause].by_events(rows))


def _layout(smoother: Smoother) -> Array:
    return np.empty((2, 0), dtype=int) if smoother.guide is None else smoother.guide.layout


def _side_by_side(by_baseline: dict[Baseline, dict[int, Array]], width: int) -> Iterator[BaselineGradient]:
    for baseline, by_population in by_baseline.items():
        estimates = np.add.outer(np.array(list(by_population)) * width, np.arange(width)).ravel()
        own = slice(estimates[0], estimates[-1] + 1) if np.ptp(estimates) < len(estimates) else estimates  # no copy
        yield BaselineGradient(baseline, own, np.hstack(list(by_population.values())))


@dataclass(frozen=True)
class _Chunk:
    """Some profiles of one cell."""

    baselines: list[Baseline]  # of each cause
    members: Array
    weight: Array  # as shares of the population
    values: Array  # profiles × targets × values
    gradients: list[tuple[Array, Array]]  # for each cause: in its baseline's stretches, and in its guide's terms


class _Reader:
    def __init__(self, risks: Risks, fit: TwoStageFit) -> None:
        self.risks, self.smoothers = risks, fit.smoothers
        self.times = risks.times_of_each
        self.shape = (*self.times.shape[:2], self.times.shape[2] + len(risks.horizons))
        self.start, asked = risks.targets[0].alive_at, np.r_[np.unique(risks.times), risks.horizons]
        self.stretches = stretches = Stretches.of(fit.smoothers, self.start, asked, risks.knots)
        self.relative_risks = [each.relative_risk() for each in fit.smoothers]
        self.baselines: dict[tuple[int, bytes], Baseline] = {}
        # Time is lost from the mean time of a stretch's falls, as the whole cohort's curve has them.
        sets, events = stretches.sets, np.sum([each.sample.events for each in fit.smoothers], axis=0)
        hazard = sets.ending(events) / sets.at_risk(fit.smoother.sample.weight)
        falls = hazard * np.exp(-np.cumsum(hazard).clip(max=100)) + 1e-300
        mean_time = stretches.reduced(falls * sets.times) / stretches.reduced(falls)
        self.lost = self._passed(risks.horizons) * (risks.horizons - mean_time[:, None]).clip(min=0)

    def chunks(self, number: int, with_gradients: bool) -> Iterator[_Chunk]:
        population = self.risks.populations[number]
        shares = population.weight / population.weight.sum()
        factors = [np.hstack([self._passed(times), self.lost]) for times in self.times[number]]
        baselines = [[self._baseline(k, centre) for k in range(len(self.smoothers))] for centre in population.centres()]
        sums = [BaselineSums(self.stretches, np.array([each.increments for each in own])) for own in baselines]
        order = np.argsort(population.cell, kind="stable")

        def of_part(part: slice) -> list[_Chunk]:
            members, found = order[part], []
            columns = [each.columns(population.at(members)) for each in self.smoothers]
            ratios = np.array([self.stretches.ratios(*each) for each in zip(self.smoothers, columns, strict=True)])
            cells, starts = np.unique(population.cell[members], return_index=True)
            for cell, own in zip(cells, map(slice, starts, [*starts[1:], None]), strict=True):
                curves, weight = (
                    _Falls(sums[cell].chances(ratios[:, own]), self.risks.targets, factors),
                    shares[members[own]],
                )
                causes = range(len(columns) * with_gradients)
                gradients = [self._gradients(curves, k, weight, columns[k][own]) for k in causes]
                found.append(_Chunk(baselines[cell], members[own], weight, curves.values(), gradients))
            return found

        return chain.from_iterable(in_threads(of_part, even_chunks(len(order), 2048)))

    def _passed(self, times: Array) -> Array:
        """Stretches × times."""
        ends = self.stretches.ends[:, None]
        return 1.0 * (ends <= times * (1 + ROUND_OFF)) * (self.start is None or ends > self.start * (1 + ROUND_OFF))

    def _baseline(self, cause: int, centre: Array) -> Baseline:
        smoother = self.smoothers[cause]
        key = cause, centre[np.isfinite(smoother.bandwidth)].tobytes()
        if key not in self.baselines:
            self.baselines[key] = Baseline(smoother, self.relative_risks[cause], centre, self.stretches)
        return self.baselines[key]

    def _gradients(self, curves: "_Falls", cause: int, weight: Array, columns: Array) -> tuple[Array, Array]:
        smoother, by_baseline = self.smoothers[cause], curves.by_stretch(cause, weight)
        if smoother.guide is None:
            return by_baseline, by_baseline[:0]
        shapes = smoother.guide.time_shapes[:, self.stretches.periods(smoother)]
        by_shape = curves.by_shape(cause, shapes)
        by_column = (columns.T * weight).astype(by_shape.dtype) @ by_shape
        return by_baseline, by_column[tuple(smoother.guide.layout)]


class _Falls:
    """Of some profiles' curves. ``factors`` has each target's cⱼ, as stretches × values."""

    def __init__(self, chances: Chances, targets: Sequence[Target], factors: Sequence[Array]) -> None:
        self.chances, self.targets, self.factors = chances, targets, factors
        self.survival = np.cumprod(chances.surviving, axis=1)
        self.of_any = -np.diff(self.survival, axis=1, prepend=1.0)
        self.of_cause = chances.shares * self.of_any
        self.falls = [self.of_any if each.cause is None else self.of_cause[each.cause] for each in targets]

    def values(self) -> Array:
        return np.stack([falls @ factors for falls, factors in zip(self.falls, self.factors, strict=True)], axis=1)

    def by_stretch(self, cause: int, weight: Array) -> Array:
        """The gradient of the weighted sums in the cause's log hazard: stretches × all targets' values."""
        odds, found = self.chances.odds[cause].T * weight, []
        for own, falls, factors in self._terms(cause):
            found.append((weight @ own)[:, None] * factors - np.triu(odds @ falls, 1) @ factors)
        return np.hstack(found)

    def by_shape(self, cause: int, shapes: Array) -> Array:
        """Each profile's, where the log hazard moves by each of ``shapes``: those × profiles × all targets' values."""
        # For many profiles this is most of the work, and single precision is ample for their mean.
        precision, count = np.float32 if len(self.survival) > 1 else np.float64, shapes.shape[1]
        shapes, later = shapes.astype(precision)[..., None], np.triu(np.ones((count, count), precision), 1)
        earlier, found = self.chances.odds[cause].astype(precision) @ (shapes * later), []
        for terms in self._terms(cause):
            own, falls, factors = (each.astype(precision) for each in terms)
            found.append(own @ (shapes * factors) - (falls * earlier) @ factors)
        return np.concatenate(found, axis=-1)

    def _terms(self, cause: int) -> Iterator[tuple[Array, Array, Array]]:
        """For each target: how its fall in a stretch moves with the cause's hazard there, its falls and its factors."""
        # Some whom the added hazard takes would have failed later in the same stretch anyway.
        anyway = self.of_cause[cause] - self.chances.odds[cause] * self.survival
        for target, falls, factors in zip(self.targets, self.falls, self.factors, strict=True):
            own = self.of_cause[cause] if target.cause in (None, cause) else 0.0
            yield own - anyway * (1.0 if target.cause is None else self.chances.shares[target.cause]), falls, factors
