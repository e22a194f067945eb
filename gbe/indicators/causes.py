"""From the probability of the first cause to those of all causes.

An indicator model says whether a failure is of the first cause. If it is not, the other causes share it as the
recorded ones do, by time and covariates: the second against all later ones, then the third, and so on.
"""

from dataclasses import dataclass, replace

import numpy as np

from gbe.data.causes import CENSORED
from gbe.data.rows import Rows
from gbe.indicators.base import Indicator, Resampler
from gbe.indicators.ipw import IPW
from gbe.indicators.mar import MAR
from gbe.indicators.neural_base import NeuralIndicator
from gbe.support.streams import Stream
from gbe.support.typing import Array

# With fewer recorded failures on either side, a cause's share is one number for all. Lower would let a network
# draw a pattern from a handful of rows.
_FEWEST_TO_MODEL = 10


class ConstantShare(Indicator):
    """An unknown status gets the share of events among the recorded ones."""

    def event_probability(self, rows: Rows) -> Array:
        return self._under(rows, rows.weight[None])[0]

    def resampler(self, rows: Rows) -> Resampler:
        return lambda weights, rng: self._under(rows, weights)

    def _under(self, rows: Rows, weights: Array) -> Array:
        # Where nothing is recorded, the two sides are taken to be equally likely.
        share = (weights @ np.nan_to_num(rows.status) + 1e-300) / (weights @ rows.known + 2e-300)
        return np.where(rows.known, rows.status, share[:, None])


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
        return np.vstack([first, rest * self.shares(rows)])

    def shares(self, rows: Rows) -> Array:
        """Of the later causes, among themselves."""
        chances = np.zeros((len(self.steps), len(rows.time)))
        for k, step in enumerate(self.steps):
            chosen, asked = self._rows_of_step(rows, k + 2)
            chances[k, chosen] = step.event_probability(asked)
        return _in_turn(chances)

    def resampler(self, rows: Rows, indicator: Indicator) -> Resampler:
        """It gives causes × draws × rows."""
        redraw_first = indicator.resampler(rows)
        if rows.cause is None:
            return lambda weights, rng: redraw_first(weights, rng)[None]
        parts = [self._rows_of_step(rows, k + 2) for k in range(len(self.steps))]
        redraws = [step.resampler(asked) for step, (_, asked) in zip(self.steps, parts, strict=True)]
        redraw_rest = indicator.resampler(_others(rows)) if isinstance(indicator, IPW) else None

        def resample(weights: Array, rng: np.random.Generator) -> Array:
            first, chances = redraw_first(weights, rng), np.zeros((len(parts), *weights.shape))
            for k, (chosen, _) in enumerate(parts):
                chances[k][:, chosen] = redraws[k](weights[:, chosen], rng)
            rest = _failed(rows) - first if redraw_rest is None else redraw_rest(weights, rng)
            return np.concatenate([first[None], rest * _in_turn(chances)])

        return resample

    def _rows_of_step(self, rows: Rows, cause: int) -> tuple[Array, Rows]:
        """Those recorded as this cause or a later one, and those that need a share."""
        assert rows.cause is not None
        recorded = rows.cause >= cause
        chosen = recorded | ~rows.known | ((rows.cause == 1) & self.replaces_recorded)
        status = np.where(recorded, rows.cause == cause, np.nan)
        asked = replace(rows, status=status, certain=np.zeros(len(status), dtype=bool), cause=None, cause_count=1)
        return chosen, replace(asked, traced=None).take(chosen)


def _failed(rows: Rows) -> Array:
    assert rows.cause is not None
    return np.not_equal(rows.cause, CENSORED).astype(float)


def _others(rows: Rows) -> Rows:
    """With a later cause as the event. Weighting raises a row above 1, so it has no complement to take."""
    return replace(rows, status=_failed(rows) - rows.status)


def _in_turn(chances: Array) -> Array:
    """From each cause's chance, given that it is none before, to shares that add up to 1."""
    left, shares = np.ones(chances.shape[1:]), []
    for chance in chances:
        shares.append(left * chance)
        left = left - shares[-1]
    return np.stack([*shares, left])
