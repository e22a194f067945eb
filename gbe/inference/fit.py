"""What inference reads of a fitted model."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol

import numpy as np

from gbe.beran.hazards import Hazards
from gbe.beran.risk_sets import RiskSets
from gbe.beran.smoother import Refit, Smoother
from gbe.data.covariates import Covariate
from gbe.data.rows import Rows
from gbe.indicators.base import Indicator
from gbe.indicators.causes import OtherCauses
from gbe.support.typing import Array

Refits = Sequence[Refit]  # one for each cause


@dataclass(frozen=True)
class TwoStageFit:
    """One pass through both stages. A model with ``n_init`` > 1 averages several.

    ``indicator`` and ``smoother`` are those of the event, which among causes is the first.
    """

    indicator: Indicator
    smoother: Smoother
    used: Array  # the model's rows that the smoother holds
    seed: int
    other_causes: OtherCauses = field(default_factory=OtherCauses)
    other_smoothers: tuple[Smoother, ...] = ()

    @property
    def smoothers(self) -> tuple[Smoother, ...]:
        return self.smoother, *self.other_smoothers

    @property
    def probabilities(self) -> Array:
        """Causes × the rows used."""
        return np.array([smoother.sample.probability for smoother in self.smoothers])

    def with_smoothers(self, change: Callable[[Smoother], Smoother]) -> "TwoStageFit":
        first, *others = map(change, self.smoothers)
        return replace(self, smoother=first, other_smoothers=tuple(others))

    def by_column(self, column: int | None) -> "TwoStageFit":
        """The same probabilities, unadjusted: a curve for each value of one covariate, or one for all."""
        kept = [] if column is None else [column]

        def unadjusted(smoother: Smoother) -> Smoother:
            sample = replace(smoother.sample, x=smoother.sample.x[:, kept], levels=np.full(len(kept), 2))
            return Smoother(sample, np.ones(len(kept)), smoother.product)  # taken as levels, values never mix

        return self.with_smoothers(unadjusted)

    def refit(self, probabilities: Array, weight: Array | None = None) -> Refits:
        return [smoother.refit(each, weight) for smoother, each in zip(self.smoothers, probabilities, strict=True)]

    def under(self, probabilities: Array) -> "TwoStageFit":
        """With other event probabilities, and the same bandwidths, terms and penalties."""
        first, *others = (each.under(new) for each, new in zip(self.smoothers, probabilities, strict=True))
        return replace(self, smoother=first, other_smoothers=tuple(others))

    def at(self, profiles: Array, risk_sets: RiskSets | None = None) -> "FitAtProfiles":
        return FitAtProfiles(self, profiles, risk_sets)


class FitAtProfiles:
    def __init__(self, fit: TwoStageFit, profiles: Array, risk_sets: RiskSets | None) -> None:
        self.causes = [smoother.at(profiles, risk_sets) for smoother in fit.smoothers]
        self.blocks = self.causes[0].blocks

    def hazards(self, refits: Refits | None = None) -> Iterator[Hazards]:
        """Of all causes, a block of profiles at a time."""
        each = [cause.hazards(None if refits is None else refits[k]) for k, cause in enumerate(self.causes)]
        return map(Hazards.joined, zip(*each, strict=True))


class FittedModel(Protocol):
    covariates_: tuple[Covariate, ...]
    rows_: Rows
    fits_: list[TwoStageFit]


@dataclass
class Fitted:
    """Stands for a model with other fits."""

    covariates_: tuple[Covariate, ...]
    rows_: Rows
    fits_: list[TwoStageFit]
