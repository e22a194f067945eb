"""How far curves fall in each stretch of time under an assumption after loss, and the gradients of that.

The states are the followed, and then each kind of the lost. A stretch's chances depend only on its own hazards, so one
nudge of a hazard in all stretches gives each stretch's slope. A backward pass then carries those to the estimates.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gbe.beran.stretches import BaselineSums, Stretches
from gbe.inference.estimands import Target
from gbe.inference.lost import LEAST_CHANCE
from gbe.support.typing import Array

NUDGE = 1e-6  # in a log hazard. A slope is then off by about this share


class _Moves(NamedTuple):
    """The chances over each stretch, from each state. All end in profiles × stretches."""

    staying: Array  # states
    leaving: Array  # kinds of loss: from the followed, to be lost and still free of any event at the stretch's end
    failing: Array  # states × causes


class LossSums:
    """As ``BaselineSums``, for the baselines of a fit's channels."""

    def __init__(self, stretches: Stretches, baselines: Array, causes: int, kinds: int) -> None:
        self.own, self.with_loss = slice(causes), slice(causes + kinds)
        self.reference = slice(causes + kinds, None) if len(baselines) > causes + kinds else self.own
        self.sums = [BaselineSums(stretches, baselines[each]) for each in (self.own, self.with_loss, self.reference)]
        # The share of a stretch's hazard that has passed when one is lost in it. At a tie, the events come first.
        failing = (baselines[self.own] + baselines[self.reference]).sum(axis=0)
        leaving = baselines[causes : causes + kinds].sum(axis=0)
        so_far = np.cumsum(failing)
        since = so_far - (so_far - failing)[stretches.cuts[stretches.of_time.clip(0, len(stretches) - 1)]]
        whole = stretches.reduced(leaving) * stretches.reduced(failing)
        self.passed = (stretches.reduced(leaving * since) / (whole + 1e-300)).clip(0, 1)
        self.passed[self.passed > 1 - 1e-9] = 1.0

    def moves(self, ratios: Array, deltas: Array) -> _Moves:
        """``ratios`` is channels × profiles × stretches, and ``deltas`` kinds × profiles × causes."""
        own, both = self.sums[0].chances(ratios[self.own]), self.sums[1].chances(ratios[self.with_loss])
        reference = own if self.reference == self.own else self.sums[2].chances(ratios[self.reference])
        surviving = np.maximum(own.surviving, LEAST_CHANCE)
        lost, kinds = (1 - both.surviving / surviving).clip(0, 1), both.shares[len(own.shares) :]
        until_loss = surviving**self.passed
        arriving = lost * until_loss * kinds / (kinds.sum(axis=0) + 1e-300)
        scaled = deltas.swapaxes(1, 2)[..., None] * reference.shares
        total = scaled.sum(axis=1)
        shares, hazard = (
            scaled / (total[:, None] + 1e-300),
            -np.log(np.maximum(reference.surviving, LEAST_CHANCE)) * total,
        )
        through, after = np.exp(-hazard), np.exp(-(1 - self.passed) * hazard)
        of_followed = own.shares * ((1 - lost) * (1 - surviving) + lost * (1 - until_loss))
        of_followed += (shares * (arriving * (1 - after))[:, None]).sum(axis=0)
        return _Moves(
            np.concatenate([[surviving * (1 - lost)], through]),
            arriving * after,
            np.concatenate([[of_followed], shares * (1 - through)[:, None]]),
        )


class FallsAfterLoss:
    """As ``risks._Falls``. The first ``skipped`` stretches precede a landmark, and only settle who is lost by then."""

    def __init__(
        self, sums: LossSums, ratios: Array, deltas: Array, targets: Sequence[Target], factors: Array, skipped: int
    ) -> None:
        self.sums, self.ratios, self.deltas, self.targets, self.factors = sums, ratios, deltas, targets, factors
        self.moves, self.skipped = sums.moves(ratios, deltas), skipped
        staying, leaving, _ = self.moves
        self.states, self.scale = np.zeros(staying.shape), np.ones(staying.shape[1:])  # as each stretch starts
        self.states[0, :, 0] = 1.0
        for j in range(staying.shape[-1] - 1):
            after = self.states[..., j] * staying[..., j]
            after[1:] += self.states[0, :, j] * leaving[..., j]
            if j < skipped:
                self.scale[:, j] = 1 / np.maximum(after.sum(axis=0), 1e-300)
            self.states[..., j + 1] = after * self.scale[:, j]
        self._gradient: tuple[int, Array] | None = None

    def _of_targets(self, failing: Array) -> Array:
        """From states × causes to states × targets."""
        return np.stack([failing.sum(axis=1) if t.cause is None else failing[:, t.cause] for t in self.targets], axis=1)

    def values(self) -> Array:
        falls = (self.states[:, None] * self._of_targets(self.moves.failing)).sum(axis=0)
        return (falls @ self.factors).swapaxes(0, 1)

    @cached_property
    def _to_come(self) -> Array:
        """What one in each state after each stretch still adds: stretches × states × profiles × targets × values."""
        staying, leaving = (each[..., None, None] for each in self.moves[:2])
        failing, values = self._of_targets(self.moves.failing).swapaxes(1, 2), self.values()
        found = np.zeros((len(self.factors), len(staying), *values.shape))
        for j in range(len(found) - 1, 0, -1):
            before = staying[:, :, j] * found[j] + failing[..., j, None] * self.factors[j]
            before[0] += (leaving[:, :, j] * found[j, 1:]).sum(axis=0)
            # The estimate is a ratio, whose denominator is the chance of reaching the landmark.
            found[j - 1] = (before - values * (j == self.skipped)) * self.scale[:, j - 1, None, None]
        return found

    def by_stretch(self, channel: int, weight: Array) -> Array:
        return weight @ self._in(channel)

    def by_shape(self, channel: int, shapes: Array) -> Array:
        return np.tensordot(shapes, self._in(channel), 1)

    def _in(self, channel: int) -> Array:
        """The gradient in a channel's log hazard: stretches × profiles × all targets' values."""
        if self._gradient is None or self._gradient[0] != channel:
            ratios = self.ratios.copy()
            ratios[channel] *= 1 + NUDGE
            nudged = self.sums.moves(ratios, self.deltas)
            staying, leaving, failing = ((new - old) / NUDGE for new, old in zip(nudged, self.moves, strict=True))
            after = self.states * staying
            after[1:] += self.states[0] * leaving
            falls = (self.states[:, None] * self._of_targets(failing)).sum(axis=0)
            found = (
                np.einsum("spj,jsptv->jptv", after, self._to_come) + falls.T[..., None] * self.factors[:, None, None]
            )
            self._gradient = channel, found.reshape(*found.shape[:2], -1)
        return self._gradient[1]
