"""What inference reads of a fitted model."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Protocol

import numpy as np

from gbe.beran.following import TOLERANCE
from gbe.beran.hazards import Hazards
from gbe.beran.risk_sets import RiskSets
from gbe.beran.smoother import Refit, Smoother
from gbe.data.covariates import Covariate
from gbe.data.rows import Rows
from gbe.indicators.base import Indicator
from gbe.indicators.causes import OtherCauses
from gbe.support.threads import side_by_side
from gbe.support.typing import Array

Refits = Sequence[Refit]  # one for each cause
_SIDE_BY_SIDE_ROWS = 5000  # with fewer, a refit is mostly Python, and threads only wait for each other
_BATCH_VALUES = 200_000  # that refits hold together: more leave the cache, fewer leave most of the time to Python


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
            sample = smoother.sample.changed(x=smoother.sample.x[:, kept], levels=np.full(len(kept), 2))
            return Smoother(sample, np.ones(len(kept)), smoother.product)  # taken as levels, values never mix

        return self.with_smoothers(unadjusted)

    def refits(
        self, assumed: Iterable[Array], batch_size: int = 1, weight: Array | None = None, tolerance: float = TOLERANCE
    ) -> Iterator[Refits]:
        """Under each set of event probabilities, causes × rows, some sets at a time."""
        refitters, assumed = [smoother.refitter(weight, tolerance) for smoother in self.smoothers], iter(assumed)
        while batch := list(islice(assumed, batch_size)):
            causes = list(zip(refitters, np.stack(batch, axis=1), strict=True))
            yield side_by_side(lambda cause: cause[0](cause[1]), causes, len(self.used) > _SIDE_BY_SIDE_ROWS)

    def under(self, probabilities: Array) -> "TwoStageFit":
        """With other event probabilities, and the same bandwidths, terms and penalties."""
        first, *others = (each.under(new) for each, new in zip(self.smoothers, probabilities, strict=True))
        return replace(self, smoother=first, other_smoothers=tuple(others))

    def at(self, profiles: Array, risk_sets: RiskSets | None = None) -> "FitAtProfiles":
        return FitAtProfiles(self, profiles, risk_sets)


def batch_size(values: int) -> int:
    """How many draws or refits to take together, if each holds so many values."""
    return max(1, _BATCH_VALUES // values)


class FitAtProfiles:
    def __init__(self, fit: TwoStageFit, profiles: Array, risk_sets: RiskSets | None) -> None:
        self.causes = [smoother.at(profiles, risk_sets) for smoother in fit.smoothers]
        longest, sets = max(self.causes, key=lambda cause: cause.length), self.causes[0].risk_sets
        self.blocks = longest.blocks
        for cause in self.causes:  # they are joined block by block
            cause.blocks = self.blocks
        in_block = max((block.stop - block.start for block in self.blocks), default=1)
        periods = max(1 if each.guide is None else len(each.guide.edges) // 2 for each in fit.smoothers)
        self.batch_size = batch_size(max(in_block * longest.length, periods * len(sets.time)))

    def hazards(self, refits: Refits | None = None) -> Iterator[Hazards]:
        """Of all causes, a block of profiles at a time."""
        if refits is None:
            each: list[Iterable[Hazards]] = [cause.fitted() or cause.hazards() for cause in self.causes]
        else:
            each = [cause.hazards(refit) for cause, refit in zip(self.causes, refits, strict=True)]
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
