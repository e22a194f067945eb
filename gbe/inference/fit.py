"""What inference reads of a fitted model."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from gbe.beran.derivatives import Baseline
from gbe.beran.guide import Guide
from gbe.beran.hazards import Hazards
from gbe.beran.smoother import Smoother
from gbe.beran.stretches import BaselineSums, Stretches
from gbe.data.validation.covariates import Covariate
from gbe.data.validation.rows import Rows
from gbe.indicators.base import Indicator
from gbe.indicators.causes import OtherCauses, StageOne
from gbe.inference.after_loss import LossRule
from gbe.inference.lost import Channel, Loss
from gbe.support import checks
from gbe.support.batches import blocks
from gbe.support.threads import in_threads, serial_blas, side_by_side
from gbe.support.typing import Array

_SIDE_BY_SIDE_ROWS = 5000  # with fewer, a refit is mostly Python, and threads only wait for each other
_MANY_PROFILES = 1000  # more are followed over stretches of time
# Knots of those stretches, over the cube root of the rows: the causes' mix is steadier in a large cohort. This many
# keep a risk within 1e-6 (benchmark `subjects`).
_KNOTS = 17_000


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
    kept: Array | None = None  # if it is thinned, its rows' numbers in the whole fit
    loss: Loss | None = None  # if anyone was lost to follow-up

    @property
    def smoothers(self) -> tuple[Smoother, ...]:
        return self.smoother, *self.other_smoothers

    @property
    def after_loss(self) -> LossRule | None:
        """None while any who were lost count as censored."""
        return None if self.loss is None else self.loss.rule

    @cached_property
    def channels(self) -> list[Channel]:
        """Every hazard that its curves depend on. The causes' own come first."""
        own = [Channel(smoother, cause) for cause, smoother in enumerate(self.smoothers)]
        return own if self.loss is None or self.loss.rule is None else own + self.loss.channels(self.smoothers)

    def assuming(self, rule: LossRule | None) -> "TwoStageFit":
        return self if self.loss is None else replace(self, loss=replace(self.loss, rule=rule))

    def of_cause(self, cause: int | None) -> tuple[Smoother, ...]:
        """The smoother of one cause, or with None those of all."""
        return self.smoothers if cause is None else (self.smoothers[cause],)

    def own_rows(self, values: Array) -> Array:
        """Of values that have the whole fit's rows on their last axis."""
        return values if self.kept is None else values[..., self.kept]

    @property
    def probabilities(self) -> Array:
        """The event probabilities P that stage 2 was given: causes × the rows used."""
        return np.array([smoother.sample.probability for smoother in self.smoothers])

    def with_smoothers(self, change: Callable[[Smoother], Smoother]) -> "TwoStageFit":
        loss = None if self.loss is None else replace(self.loss, smoother=change(self.loss.smoother))
        return replace(self._holding(map(change, self.smoothers)), loss=loss)

    def by_column(self, column: int | None) -> "TwoStageFit":
        """The same probabilities, unadjusted: a curve for each value of one covariate, or one for all."""
        kept = [] if column is None else [column]

        def unadjusted(smoother: Smoother) -> Smoother:
            sample = smoother.sample.changed(x=smoother.sample.x[:, kept], levels=np.full(len(kept), 2))
            return Smoother(sample, np.ones(len(kept)), smoother.product)  # taken as levels, values never mix

        return replace(self, loss=self.loss and self.loss.by_column(column)).with_smoothers(unadjusted)

    def without_guide(self) -> "TwoStageFit":
        """The same probabilities and covariates, for a model that needs no stage 2."""
        return self.with_smoothers(
            lambda each: Smoother(each.sample, np.full(len(each.bandwidth), np.inf), each.product)
        )

    def under(self, probabilities: Array, guides: Sequence[Guide | None] | None = None) -> "TwoStageFit":
        """Refit stage 2 to other probabilities, causes × rows, with the same bandwidths, terms and penalties.

        ``guides`` are those that an earlier call found for them.
        """
        known = guides or [None] * len(self.smoothers)
        return self._each_cause(lambda k: self.smoothers[k].under(probabilities[k], known[k]))

    def on_own_clock(self, probabilities: Array, weight: Array | None = None) -> "TwoStageFit":
        """The same for estimates alone, under any weights: see ``Smoother.on_own_clock``."""
        return self._each_cause(lambda k: self.smoothers[k].on_own_clock(probabilities[k], weight))

    def thinned(self, kept: Array, weight: Array) -> "TwoStageFit":
        """The same coefficients, on a sample of the rows with these weights."""
        thin = self.with_smoothers(lambda smoother: smoother.thinned(kept, weight))
        return replace(thin, used=self.used[kept], kept=kept, loss=thin.loss and thin.loss.take(kept))

    def hazards(self, profiles: Array) -> Iterator[Hazards]:
        """Yield all causes' increments, for a block of profiles at a time."""
        if self.loss is not None and self.loss.rule is not None:
            return self.loss.hazards(self.channels, profiles)
        return map(Hazards.joined, zip(*(smoother.hazards(profiles) for smoother in self.smoothers), strict=True))

    def hazards_for(self, profiles: Array, start: float | None, times: Array) -> Iterator[Hazards]:
        """Yield increments that may be read only at these ``times``, and only for those alive at ``start``.

        Where all profiles share their baselines, the cost of each then does not grow with the cohort.
        """
        smoothers = self.smoothers
        shared = self.after_loss is None and all(not each.has_kernel and each.product == "linear" for each in smoothers)
        if len(profiles) <= _MANY_PROFILES or not shared:
            return self.hazards(profiles)
        stretches = Stretches.of(smoothers, start, times, int(_KNOTS / np.cbrt(len(self.used))))
        baselines = [Baseline(each, each.relative_risk(), profiles[0], stretches).increments for each in smoothers]
        sums = BaselineSums(stretches, np.array(baselines))

        def of_block(block: slice) -> Hazards:
            ratios = [stretches.ratios(each, each.columns(profiles[block])) for each in smoothers]
            chances = sums.chances(np.array(ratios))
            return Hazards(stretches.ends, np.moveaxis(chances.shares * (1 - chances.surviving), 0, -1))

        return in_threads(of_block, blocks(len(profiles), len(stretches), 250_000))

    def _each_cause(self, refit: Callable[[int], Smoother]) -> "TwoStageFit":
        return self._holding(side_by_side(refit, range(len(self.smoothers)), len(self.used) > _SIDE_BY_SIDE_ROWS))

    def _holding(self, smoothers: Iterable[Smoother]) -> "TwoStageFit":
        first, *others = smoothers
        return replace(self, smoother=first, other_smoothers=tuple(others))


class FittedModel(Protocol):
    covariates_: tuple[Covariate, ...]
    rows_: Rows
    fits_: list[TwoStageFit]


@dataclass
class Fitted:
    """A model while it is being asked. Questions that are given the same one share their work on stage 1."""

    covariates_: tuple[Covariate, ...]
    rows_: Rows
    fits_: list[TwoStageFit]
    stage_one: list[StageOne]  # of each fit
    by_refits: bool = False  # whether variances come from the bootstrap
    guides: dict[Hashable, list[Guide | None]] = field(default_factory=dict, init=False)  # under other assumptions
    _unshrunk: dict[int, "Fitted"] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, model: FittedModel) -> "Fitted":
        return cls.holding(model.covariates_, model.rows_, model.fits_)

    @classmethod
    def holding(cls, covariates: tuple[Covariate, ...], rows: Rows, fits: list[TwoStageFit]) -> "Fitted":
        return cls(covariates, rows, fits, [StageOne(rows, fit.indicator, fit.other_causes) for fit in fits])

    def unshrunk(self, compared: int) -> "Fitted":
        """The model that compares the values of one column, adjusted for the others."""
        if compared not in self._unshrunk:
            with serial_blas():
                refit = partial(Smoother.unshrunk, compared=compared)
                self._unshrunk[compared] = self.with_fits(lambda fit: fit.with_smoothers(refit))
        return self._unshrunk[compared]

    def thinned(self) -> "Fitted":
        """The model that variances are taken from: for a large cohort with unknown statuses, a weighted sample."""
        if self.by_refits or self.rows_.cluster is not None or (kept := self.stage_one[0].kept) is None:
            return self
        stage_one = [each.thinned for each in self.stage_one]
        rows = stage_one[0].rows
        return Fitted(self.covariates_, rows, [fit.thinned(kept[0], rows.weight) for fit in self.fits_], stage_one)

    def by(self, method: str) -> "Fitted":
        checks.one_of(method, "method", ("delta", "bootstrap", "refit"))  # the second is the first's released name
        return replace(self, by_refits=method == "refit")

    def with_fits(self, change: Callable[[TwoStageFit], TwoStageFit]) -> "Fitted":
        """A copy with another stage 2, which shares this one's work on stage 1."""
        return replace(self, fits_=[change(fit) for fit in self.fits_])
