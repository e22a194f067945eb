"""Profiles of several groups, each answered by its own group's model, as one set of curves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gbe.inference.curves import Curves
from gbe.inference.estimands import Estimand, Target
from gbe.inference.fit import Fitted
from gbe.support.typing import Array


@dataclass
class GroupedCurves:
    """Answers as :class:`Curves` does, with the profiles in the order in which they were asked."""

    parts: Sequence[Curves]  # one for each group that is asked about, in the order of the groups
    group: Array  # of each profile

    def __len__(self) -> int:
        return len(self.group)

    @property
    def target(self) -> Target:
        return self.parts[0].target

    def of(self, target: Target) -> "GroupedCurves":
        return GroupedCurves([part.of(target) for part in self.parts], self.group)

    def with_models(self, models: Sequence[Fitted]) -> "GroupedCurves":
        return replace(self, parts=[replace(part, model=own) for part, own in zip(self.parts, models, strict=True)])

    def join(self, answers: Sequence[Array], axis: int = 0) -> Array:
        """Join the parts' answers, whose profiles lie along ``axis``."""
        asked_order = np.argsort(np.argsort(self.group, kind="stable"))
        return np.concatenate(answers, axis=axis).take(asked_order, axis=axis)

    def _gather(self, ask: Callable[[Curves], Array], axis: int = 0) -> Array:
        return self.join([ask(part) for part in self.parts], axis)

    @cached_property
    def jump_times(self) -> Array:
        return np.unique(np.concatenate([part.jump_times for part in self.parts]))

    def same_as_first(self) -> Array:
        profiles = self._gather(lambda part: part.profiles)
        return (profiles == profiles[0]).all(axis=1) & (self.group == self.group[0])

    @cached_property
    def follow_up_end(self) -> Array:
        return self._gather(lambda part: part.follow_up_end)

    def followed(self, times: Array) -> Array:
        return self._gather(lambda part: part.followed(times))

    def at_risk(self, times: Array) -> Array:
        return self._gather(lambda part: part.at_risk(times))

    def few_events(self, times: Array) -> Array:
        return self._gather(lambda part: part.few_events(times))

    def survival(self, times: Array) -> Array:
        return self._gather(lambda part: part.survival(times))

    def estimate(self, estimand: Estimand) -> Array:
        return self._gather(lambda part: part.estimate(estimand))


AnyCurves = Curves | GroupedCurves
