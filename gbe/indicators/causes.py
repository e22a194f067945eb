"""From the probability of the first cause to those of all causes.

An indicator model says whether a failure is of the first cause. If it is not, the other causes share it as the
recorded ones do, by time and covariates: the second against all later ones, then the third, and so on.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from gbe.data.causes import CENSORED
from gbe.data.rows import Rows
from gbe.indicators.base import Indicator, Redraw, Resampler
from gbe.indicators.ipw import IPW
from gbe.indicators.mar import MAR
from gbe.indicators.neural_base import NeuralIndicator
from gbe.support.sharing import shared
from gbe.support.streams import Stream
from gbe.support.typing import Array
from gbe.support.weights import Totals, Weights

# With fewer recorded failures on either side, a cause's share is one number for all. Lower would let a network
# draw a pattern from a handful of rows.
_FEWEST_TO_MODEL = 10


class ConstantShare(Indicator):
    """An unknown status gets the share of events among the recorded ones."""

    def event_probability(self, rows: Rows) -> Array:
        return np.where(rows.known, rows.status, self._share(rows.weight @ self._counted(rows)))

    def resampler(self, rows: Rows) -> Resampler:
        totals, unknown = Totals(self._counted(rows).__getitem__, len(rows.time)), ~rows.known

        def of_unknown(weights: Weights, rng: np.random.Generator) -> Array:
            return np.broadcast_to(self._share(totals(weights))[:, None], (len(weights), unknown.sum()))

        return Redraw(rows.status, unknown, of_unknown)

    @staticmethod
    def _counted(rows: Rows) -> Array:
        return np.column_stack([np.nan_to_num(rows.status), rows.known])

    @staticmethod
    def _share(totals: Array) -> Array:
        """Where nothing is recorded, the two sides are taken to be equally likely."""
        return ((totals[..., 0] + 1e-300) / (totals[..., 1] + 2e-300)).clip(0, 1)


@dataclass(frozen=True)
class OtherCauses:
    """``steps`` has a model for each cause but the first and the last."""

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
            _, asked = empty._rows_of_step(rows, cause)
            fewest = min(asked.subjects[asked.status == side].sum() for side in (0, 1))
            if imputes and fewest >= _FEWEST_TO_MODEL and not asked.known.all():
                settings = {name: getattr(first, name) for name in ("network", "training", "memory")}
                step = MAR(keep_observed=True, **settings)
            steps.append(step.fit(asked, Stream.CAUSES.integer(seed, cause)))
        return replace(empty, steps=tuple(steps))

    def probabilities(self, rows: Rows, indicator: Indicator, first: Array) -> Array:
        """Causes × rows, given the ``first`` cause's."""
        if rows.cause is None:
            return first[None]
        rest = indicator.event_probability(_others(rows)) if isinstance(indicator, IPW) else _failed(rows) - first
        return np.vstack([first, rest * shared("shares of later causes", (self, rows), lambda: self.shares(rows))])

    def shares(self, rows: Rows) -> Array:
        """Of the later causes, among themselves."""
        chances = np.zeros((len(self.steps), len(rows.time)))
        for k, step in enumerate(self.steps):
            chosen, asked = self._rows_of_step(rows, k + 2)
            chances[k, chosen] = step.event_probability(asked)
        shares = np.ones((len(self.steps) + 1, len(rows.time)))
        _share_out(shares, chances)
        return shares

    def resampler(
        self, rows: Rows, indicator: Indicator
    ) -> tuple[Array, Callable[[Weights, np.random.Generator], Array]]:
        """The rows that a draw can change, and what gives causes × draws × those rows, as a new array."""
        first = Redraw.of(indicator.resampler(rows), len(rows.time))
        varying, steps = first.varying.copy(), []
        for k, step in enumerate(self.steps):
            chosen, asked = self._rows_of_step(rows, k + 2)
            steps.append((chosen, redraw := Redraw.of(step.resampler(asked), len(asked.time))))
            varying[chosen] |= redraw.varying
        weighted = rows.cause is not None and isinstance(indicator, IPW)
        rest = Redraw.of(indicator.resampler(_others(rows)), len(rows.time)) if weighted else None

        def chances(weights: Weights, rng: np.random.Generator) -> Iterator[Array]:
            for chosen, redraw in steps:
                chance: Array = np.zeros((len(weights), varying.sum()), weights.precision)
                chance[:, chosen[varying]] = redraw.among(varying[chosen], weights.take(chosen), rng)
                yield chance

        def resample(weights: Weights, rng: np.random.Generator) -> Array:
            found: Array = np.empty((rows.cause_count, len(weights), varying.sum()), weights.precision)
            found[0] = first.among(varying, weights, rng)
            if rest is not None:
                found[-1] = rest.among(varying, weights, rng)
            elif rows.cause is not None:
                np.subtract(_failed(rows)[varying], found[0], out=found[-1])
            _share_out(found[1:], chances(weights, rng))
            return found

        return varying, resample

    def _rows_of_step(self, rows: Rows, cause: int) -> tuple[Array, Rows]:
        """Those recorded as this cause or a later one, and those that need a share."""

        def find() -> tuple[Array, Rows]:
            assert rows.cause is not None
            recorded = rows.cause >= cause
            chosen = recorded | ~rows.known | ((rows.cause == 1) & self.replaces_recorded)
            status, certain = np.where(recorded, rows.cause == cause, np.nan), np.zeros(len(chosen), dtype=bool)
            asked = replace(rows, status=status, certain=certain, cause=None, cause_count=1, traced=None)
            return chosen, asked.take(chosen)

        return shared(("rows of a later cause", cause, self.replaces_recorded), (rows,), find)


def _failed(rows: Rows) -> Array:
    assert rows.cause is not None
    return np.not_equal(rows.cause, CENSORED).astype(float)


def _others(rows: Rows) -> Rows:
    """With a later cause as the event. Weighting raises a row above 1, so it has no complement to take."""
    return replace(rows, status=_failed(rows) - rows.status)


def _share_out(shares: Array, chances: Iterable[Array]) -> None:
    """The last of ``shares`` holds all at first. Each before it takes its chance of what is left."""
    for share, chance in zip(shares[:-1], chances, strict=True):
        shares[-1] -= np.multiply(shares[-1], chance, out=share)
