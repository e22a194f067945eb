"""Hazards when those lost to follow-up go on at another rate. docs/lost.md has the formulas.

Loss is one more way to leave the followed state. The lost then fail with increments b, where the followed have a, and a
profile's own increments are the mean of the two over those still free of any event.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from gbe.beran.entry import first_sound_time
from gbe.beran.hazards import Hazards
from gbe.beran.sample import Sample
from gbe.beran.smoother import Smoother
from gbe.data.validation.rows import Rows
from gbe.inference.after_loss import LossRule
from gbe.support.typing import Array

LEAST_CHANCE = 1e-13  # of getting through a time. It keeps logarithms finite, and the mix of states defined


class Channel(NamedTuple):
    """A hazard that a profile's curve depends on: a smoother's, at that profile or at one made from it."""

    smoother: Smoother
    cause: int | None  # whose probabilities the smoother reads; None for loss, which is never unknown
    at: Callable[[Array], Array] = np.asarray


def multiplied(increments: Array, ratios: Array) -> Array:
    """bₖ = δₖaₖ·(1 − (1 − a)^(s/a))/s, with a = Σ aₖ and s = Σ δₖaₖ. Causes lie on the last axis.

    So δ multiplies the hazard between two times, and b is a probability at any δ.
    """
    total, scaled = increments.sum(axis=-1, keepdims=True), ratios * increments
    s = scaled.sum(axis=-1, keepdims=True) + 1e-300
    return scaled / s * -np.expm1(s / (total + 1e-300) * log_of_rest(total))


def log_of_rest(chance: Array) -> Array:
    return np.log1p(-np.minimum(chance, 1 - LEAST_CHANCE))


@dataclass(frozen=True)
class Loss:
    """A fit's model of who is lost when, and what it assumes of them."""

    smoother: Smoother  # of the hazard of being lost
    planned_end: Array  # as in ``Rows``
    rule: LossRule | None = None  # None while the lost count as censored
    groups: Array | None = None  # each row's value of the rule's column, once the smoothers no longer hold that

    @classmethod
    def fit(cls, rows: Rows, rule: LossRule | None = None, guided: bool = True) -> "Loss | None":
        """``rows`` are those of stage 2. Its guide needs no kernel, since it only weighs the two states."""
        if rows.planned_end is None:
            return None
        # With delayed entry, one loss from a tiny early risk set would put most of the cohort among the lost.
        counted = rows.lost & (rows.time >= (first_sound_time(rows) or 0.0))
        smoother = Smoother(Sample.of(rows, 1.0 * counted), np.full(rows.x.shape[1], np.inf), "linear")
        return cls(smoother.with_guide() if guided else smoother, rows.planned_end, rule)

    def by_column(self, column: int | None) -> "Loss":
        """Ready for smoothers that keep only this column."""
        if self.rule is None or self.rule.column is None:
            return self
        if self.rule.column == column:
            return replace(self, rule=replace(self.rule, column=0))
        return replace(self, rule=replace(self.rule, column=None), groups=self.smoother.sample.x[:, self.rule.column])

    def take(self, rows: Array) -> "Loss":
        return replace(
            self, planned_end=self.planned_end[rows], groups=None if self.groups is None else self.groups[rows]
        )

    def channels(self, causes: Sequence[Smoother]) -> list[Channel]:
        """Those of each kind of loss, and then under a jump the reference's causes.

        Where a curve pools groups whose δ differ, the lost of each δ are a kind of their own.
        """
        rule, sample = self.rule, self.smoother.sample
        assert rule is not None
        if self.groups is None:
            jumps = [] if rule.jump_to is None else [Channel(own, k, rule.jumped) for k, own in enumerate(causes)]
            return [Channel(self.smoother, None), *jumps]
        kinds, kind = np.unique(rule.ratios, axis=0, return_inverse=True)
        own = (sample.probability * (kind.ravel()[rule.position(self.groups)] == k) for k in range(len(kinds)))
        found = [Channel(replace(self.smoother, sample=sample.changed(probability=each)), None) for each in own]
        for k, smoother in enumerate(causes if rule.jump_to is not None else ()):
            by_group = smoother.sample.changed(x=self.groups[:, None], levels=np.full(1, 2))
            found.append(Channel(Smoother(by_group, np.ones(1), smoother.product), k, self._reference))
        return found

    def _reference(self, profiles: Array) -> Array:
        assert self.rule is not None
        return np.full((len(profiles), 1), self.rule.jump_to)

    def ratios(self, profiles: Array) -> Array:
        """δ: kinds of loss × profiles × causes."""
        assert self.rule is not None
        if self.groups is None:
            return self.rule.of(profiles)[None]
        return np.unique(self.rule.ratios, axis=0)[:, None].repeat(len(profiles), axis=1)

    def hazards(self, channels: Sequence[Channel], profiles: Array) -> Iterator[Hazards]:
        """Yield the increments of followed and lost together, for a block of profiles at a time."""
        ratios, done = self.ratios(profiles), 0
        kinds, causes = ratios.shape[::2]
        for each in zip(*(channel.smoother.hazards(channel.at(profiles)) for channel in channels), strict=True):
            own, reference = Hazards.joined(each[:causes]), Hazards.joined(each[causes + kinds :] or each[:causes])
            leaving = np.array([hazards.increments[..., 0] for hazards in each[causes : causes + kinds]])
            block, done = slice(done, done + leaving.shape[1]), done + leaving.shape[1]
            of_lost = multiplied(reference.increments, ratios[:, block, None])
            yield Hazards(own.times, _mixed(own.increments, leaving, of_lost))


def _mixed(followed: Array, leaving: Array, lost: Array) -> Array:
    """p₀ ← p₀·(1 − a − λ) and p₁ ← p₁·(1 − Σ b) + p₀·λ, solved in logarithms. Kinds of loss lie on a first axis."""
    failing = followed.sum(axis=-1)
    leaving = leaving * np.minimum(1, (1 - failing).clip(min=0) / (leaving.sum(axis=0) + 1e-300))
    step = log_of_rest(failing + leaving.sum(axis=0))
    log_followed, surviving = step.cumsum(axis=-1) - step, log_of_rest(lost.sum(axis=-1)).cumsum(axis=-1)
    with np.errstate(divide="ignore"):
        log_lost = surviving + np.logaddexp.accumulate(log_followed + np.log(leaving) - surviving, axis=-1)
    log_lost = np.concatenate([np.full((*log_lost.shape[:2], 1), -np.inf), log_lost[..., :-1]], axis=-1)
    shares = softmax(np.concatenate([log_followed[None], log_lost]), axis=0)[..., None]
    return shares[0] * followed + (shares[1:] * lost).sum(axis=0)
