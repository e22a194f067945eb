"""From the probability of the first cause to those of all causes.

An indicator model says whether a failure is of the first cause. If it is not, the other causes share it as the
recorded ones do, by time and covariates: the second against all later ones, then the third, and so on.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gbe.data.validation.causes import CENSORED
from gbe.data.validation.rows import Rows
from gbe.indicators import thinning
from gbe.indicators.base import Indicator, Linearisation
from gbe.indicators.classifier import Classifier
from gbe.indicators.ipw import IPW
from gbe.indicators.mar import MAR
from gbe.indicators.mnar import AtAnyRho, CopulaIndicator
from gbe.indicators.neural_base import NeuralIndicator
from gbe.support.batches import chunks
from gbe.support.influence import Influence, OfRows
from gbe.support.streams import Stream
from gbe.support.threads import summed_in_threads
from gbe.support.typing import Array

# With fewer recorded failures on either side, a cause's share is one number for all. Lower would let a network
# draw a pattern from a handful of rows.
_FEWEST_TO_MODEL = 10


class ConstantShare(Indicator):
    """An unknown status gets the share of events among the recorded ones that could have been unknown."""

    def event_probability(self, rows: Rows) -> Array:
        return np.where(rows.known, rows.status, self._share(rows))

    def linearised(self, rows: Rows) -> Linearisation | None:
        if rows.known.all() or not (telling := rows.known & ~rows.certain).any():
            return None
        slope, unknown = (rows.status - self._share(rows)) / (rows.weight @ telling), np.flatnonzero(~rows.known)

        def influence(_: Indicator, by_probability: OfRows) -> Influence:
            gradient = summed_in_threads(lambda part: by_probability(unknown[part]).sum(axis=0), chunks(len(unknown)))
            return Influence(telling, lambda some: np.outer(slope[some], gradient))

        return influence

    @staticmethod
    def _share(rows: Rows) -> float:
        """Where nothing is recorded, the two sides are taken to be equally likely."""
        known = rows.take(rows.known & ~rows.certain)
        return float(np.average(known.status, weights=known.weight)) if len(known.time) else 0.5


@dataclass(frozen=True)
class OtherCauses:
    """Shares out what the first cause leaves. ``steps`` has a model for each cause but the first and the last."""

    steps: tuple[Indicator, ...] = ()
    replaces_recorded: bool = False  # whether a recorded first cause, too, may turn out to be another

    @classmethod
    def fit(cls, rows: Rows, first: Indicator, seed: int) -> "OtherCauses":
        if rows.cause is None:
            return cls()
        imputes = isinstance(first, NeuralIndicator)
        empty = cls((), isinstance(first, NeuralIndicator) and first.replaces_recorded)
        steps = []
        for cause in range(2, rows.cause_count):
            step: Indicator = ConstantShare()
            _, asked = empty.rows_of_step(rows, cause)
            fewest = min(asked.subjects[(asked.status == side) & ~asked.certain].sum() for side in (0, 1))
            if imputes and fewest >= _FEWEST_TO_MODEL and not asked.known.all():
                settings = {name: getattr(first, name) for name in ("network", "training", "memory")}
                step = MAR(keep_observed=True, **settings)
            steps.append(step.fit(asked, Stream.CAUSES.integer(seed, cause)))
        return replace(empty, steps=tuple(steps))

    def probabilities(self, rows: Rows, indicator: Indicator, first: Array) -> Array:
        """Every cause's P, given the ``first`` cause's: causes × rows."""
        return StageOne(rows, indicator, self).probabilities(first)

    def rows_of_step(self, rows: Rows, cause: int) -> tuple[Array, Rows]:
        """Those recorded as this cause or a later one, and those that need a share."""
        assert rows.cause is not None
        recorded = rows.cause >= cause
        chosen = recorded | ~rows.known | ((rows.cause == 1) & self.replaces_recorded)
        status, certain = np.where(recorded, rows.cause == cause, np.nan), rows.certain & recorded
        asked = replace(rows, status=status, certain=certain, cause=None, cause_count=1, traced=None)
        return chosen, asked.take(chosen)


@dataclass(frozen=True)
class StageOne:
    """The models of a fit on its rows. It keeps what every question and every ρ needs of them."""

    rows: Rows
    indicator: Indicator
    other_causes: OtherCauses

    def probabilities(self, first: Array) -> Array:
        """Every cause's P, given the ``first`` cause's: causes × rows."""
        if self.rows.cause is None:
            return first[None]
        if self._only_status is not None:
            first = np.where(self.rows.certain, self.rows.status, self._only_status)
        weighted = isinstance(self.indicator, IPW)
        rest = self.indicator.event_probability(_others(self.rows)) if weighted else _failed(self.rows) - first
        return np.vstack([first, rest * _shares(self._chances)])

    @cached_property
    def kept(self) -> tuple[Array, Array] | None:
        """The sample of rows that variances are taken from, and their chances; or None for all rows.

        A cluster's total needs all its rows, and so does a classifier's bias. With nothing unknown there is no ρ to
        vary, and the exact errors are those that other software gives.
        """
        rows, is_network = self.rows, isinstance(self.indicator, NeuralIndicator)
        is_exact = (
            rows.is_sample or rows.cluster is not None or rows.known.all() or isinstance(self.indicator, Classifier)
        )
        return (
            thinning.sample_of(rows) if is_network and not is_exact and len(rows.time) > thinning.SAMPLE_ROWS else None
        )

    @cached_property
    def thinned(self) -> "StageOne":
        assert self.kept is not None
        rows = self.rows.take(self.kept[0])
        return replace(self, rows=replace(rows, weight=rows.weight / self.kept[1], is_sample=True))

    @cached_property
    def at_any_rho(self) -> AtAnyRho:
        assert isinstance(self.indicator, CopulaIndicator)
        return AtAnyRho(self.indicator, self.rows)

    def influences(self, assumed: Indicator, rest: Array, by_cause: Callable[[int, Array], Array]) -> list[Influence]:
        """Some estimates' influences through each model. ``by_cause(k, rows)`` is their gradient in cause k's P.

        ``assumed`` is the indicator model under the ρ in use, and ``rest`` the P that it leaves to later causes.
        """
        found, (first, others, *steps) = [], self._linearised
        shares, count = _shares(self._chances)[: self.rows.cause_count - 1], len(rest)

        def through(slopes: Array, numbers: Array) -> OfRows:
            """``slopes`` is causes × rows: of each P, in what one model gives. ``numbers`` are of that model's rows."""
            moved = np.flatnonzero(slopes.any(axis=1)).tolist() or [0]
            return lambda some: np.sum([slopes[k, numbers[some], None] * by_cause(k, numbers[some]) for k in moved], 0)

        if first is not None:
            losing = self._shares_if_unknown if isinstance(assumed, Classifier) else shares
            slopes = np.vstack([np.ones(count), losing * (0 if isinstance(assumed, IPW) else -1)])
            found.append(first(assumed, through(slopes, np.arange(count))))
        if others is not None:
            found.append(others(assumed, through(np.vstack([np.zeros(count), shares]), np.arange(count))))
        for k, (model, step, (chosen, _)) in enumerate(zip(self.other_causes.steps, steps, self._steps, strict=True)):
            if step is not None:  # the shares are linear in each chance
                sure, never = self._chances.copy(), self._chances.copy()
                sure[k], never[k] = 1.0, 0.0
                slopes = np.vstack([np.zeros(count), rest * (_shares(sure) - _shares(never))])
                found.append(step(model, through(slopes, np.flatnonzero(chosen))).among(chosen))
        return found

    @cached_property
    def _only_status(self) -> float | None:
        """Where certain causes leave no choice, a network would come near it, but not reach it."""
        return self.rows.only_possible_status() if isinstance(self.indicator, NeuralIndicator) else None

    @cached_property
    def _steps(self) -> list[tuple[Array, Rows]]:
        return [self.other_causes.rows_of_step(self.rows, k + 2) for k in range(len(self.other_causes.steps))]

    @cached_property
    def _chances(self) -> Array:
        """The probability of each later cause but the last, given that the cause is none before it."""
        chances = np.zeros((len(self._steps), len(self.rows.time)))
        for own, step, (chosen, asked) in zip(chances, self.other_causes.steps, self._steps, strict=True):
            own[chosen] = step.event_probability(asked)
        return chances

    @cached_property
    def _shares_if_unknown(self) -> Array:
        """A classifier's variance asks what each recorded row would add, were it unknown."""
        chances = np.zeros(self._chances.shape)
        for own, step, (_, asked) in zip(chances, self.other_causes.steps, self._steps, strict=True):
            own[:] = step.unknown_probability(self.rows) if isinstance(step, MAR) else ConstantShare._share(asked)
        return _shares(chances)[: self.rows.cause_count - 1]

    @cached_property
    def _linearised(self) -> list[Linearisation | None]:
        """The linearised models of the first cause, of IPW's weights for the others, and of each step."""
        weighted = self.rows.cause is not None and isinstance(self.indicator, IPW)
        steps = [step.linearised(asked) for step, (_, asked) in zip(self.other_causes.steps, self._steps, strict=True)]
        others = self.indicator.linearised(_others(self.rows)) if weighted else None
        return [self.indicator.linearised(self.rows) if self._only_status is None else None, others, *steps]


def _failed(rows: Rows) -> Array:
    assert rows.cause is not None
    return np.not_equal(rows.cause, CENSORED).astype(float)


def _others(rows: Rows) -> Rows:
    """The rows with any later cause as the event. IPW's P may exceed 1, so it has no complement to take."""
    return replace(rows, status=_failed(rows) - rows.status)


def _shares(chances: Array) -> Array:
    """The later causes' shares among themselves: sₖ·Π(1 − sⱼ) over j < k, and the rest for the last one."""
    everything = np.ones((1, chances.shape[1]))
    return np.cumprod(np.vstack([everything, 1 - chances]), axis=0) * np.vstack([chances, everything])
