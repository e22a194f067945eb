"""A fitted model at chosen profiles."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gbe.beran import support
from gbe.beran.entry import late_groups
from gbe.beran.few_events import has_few_events
from gbe.data.validation.rows import Rows
from gbe.data.validation.times import ROUND_OFF
from gbe.inference.estimands import Estimand, SurvivalAt, Target, evaluate
from gbe.inference.fit import Fitted, TwoStageFit
from gbe.support.threads import serial_blas
from gbe.support.typing import Array


@dataclass(frozen=True)
class Curves:
    """Everything is profiles × times. For a cause, "survival" here is one minus its incidence: see :class:`Target`."""

    model: Fitted
    profiles: Array  # encoded
    target: Target = field(default_factory=Target)
    unadjusted: bool = False  # each profile is a group of subjects, so that nothing is smoothed

    def __len__(self) -> int:
        return len(self.profiles)

    @property
    def fits(self) -> Sequence[TwoStageFit]:
        return self.model.fits_

    @property
    def rows(self) -> Rows:
        return self.model.rows_

    @property
    def parts(self) -> Sequence["Curves"]:
        """With :meth:`join`, this lets one routine serve a model and a group of models."""
        return [self]

    def join(self, answers: Sequence[Array], axis: int = 0) -> Array:
        return answers[0]

    def of(self, target: Target) -> "Curves":
        return replace(self, target=target)

    def with_models(self, models: Sequence[Fitted]) -> "Curves":
        """The same profiles under another model. It takes a list, as grouped curves need one for each part."""
        return replace(self, model=models[0])

    def warn_if_groups_enter_late(self) -> None:
        """Warn if a level in which the profiles differ has too few subjects at risk early on."""
        if self.rows.start is None:
            return
        groups, x = dict[str, Array](), self.rows.for_curves().x
        for j, covariate in enumerate(each for each in self.model.covariates_ if each.in_curves):
            asked = np.unique(self.profiles[:, j])
            if len(asked) > 1 and (covariate.levels or len(np.unique(x[:, j])) == 2):
                groups |= {covariate.stated(code): x[:, j] == code for code in asked}
        late_groups(self.rows, groups, self.target.alive_at)

    @property
    def is_smoothed(self) -> bool:
        """Whether a curve borrows from subjects with other covariates, and so may be biased."""
        return bool(self.profiles.shape[1]) and not self.unadjusted

    def same_as_first(self) -> Array:
        return (self.profiles == self.profiles[0]).all(axis=1)

    @property
    def jump_times(self) -> Array:
        return self.fits[0].smoother.jump_times

    def last_jump(self, times: Array) -> Array:
        """The jump times whose values hold at ``times``; −1 before the first."""
        return np.r_[-1.0, self.jump_times][np.searchsorted(self.jump_times, times * (1 + ROUND_OFF), side="right")]

    @cached_property
    def follow_up_end(self) -> Array:
        return support.follow_up_end(self.fits[0].smoother, self.profiles)

    def followed(self, times: Array) -> Array:
        return times * (1 - ROUND_OFF) <= self.follow_up_end[:, None]

    def at_risk(self, times: Array) -> Array:
        return support.at_risk(self.fits[0].smoother, self.profiles, times)

    def few_events(self, times: Array) -> Array:
        """Whether a smoothed risk rests on too few events among like subjects."""
        if not self.is_smoothed:
            return np.zeros((len(self), len(times)), dtype=bool)
        return has_few_events(self.fits[0].of_cause(self.target.cause), self.profiles, times, self.target.alive_at)

    def effective_size(self) -> Array:
        return self.fits[0].smoothers[self.target.cause or 0].effective_size(self.profiles, self.target.alive_at)

    def survival(self, times: Array) -> Array:
        estimand, start = SurvivalAt(times, self.target), self.target.alive_at
        with serial_blas():
            each = [evaluate(estimand, fit.hazards_for(self.profiles, start, times)) for fit in self.fits]
        return np.mean(each, axis=0)

    def estimate(self, estimand: Estimand) -> Array:
        with serial_blas():
            return np.mean([evaluate(estimand, fit.hazards(self.profiles)) for fit in self.fits], axis=0)
