"""A fitted model at chosen profiles."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from gbe.beran import support
from gbe.beran.smoother import Smoother
from gbe.data import limits
from gbe.data.rows import Rows
from gbe.data.times import ROUND_OFF
from gbe.errors import InputError
from gbe.inference import intervals
from gbe.inference.bootstrap import bootstrap, guided
from gbe.inference.draws import Draws
from gbe.inference.estimands import Estimand, SurvivalAt, Target, evaluate, evaluate_each
from gbe.inference.fit import FitAtProfiles, TwoStageFit
from gbe.inference.resampling import degrees_of_freedom
from gbe.support.threads import serial_blas
from gbe.support.typing import Array

_GRID = 300  # times at which a band is held: more catch a briefer excursion, and each is kept for every draw


@dataclass
class Curves:
    """Everything is profiles × times. Draws are kept, so several questions cost one bootstrap.

    For a cause, "survival" here is one minus its incidence: see :class:`Target`.
    """

    fits: Sequence[TwoStageFit]
    rows: Rows
    profiles: Array  # encoded
    target: Target = field(default_factory=Target)
    first_draw: int = 0  # turns the order of the draws, which matters only when they are paired with others
    _drawn: dict[str, Array] = field(default_factory=dict, repr=False)
    _common: dict[str, Any] = field(default_factory=dict, repr=False)  # to all targets

    def __len__(self) -> int:
        return len(self.profiles)

    @property
    def parts(self) -> Sequence["Curves"]:
        """With :meth:`join`, this lets one routine serve a model and a group of models."""
        return [self]

    def join(self, answers: Sequence[Array], axis: int = 0) -> Array:
        return answers[0]

    def of(self, target: Target) -> "Curves":
        return replace(self, target=target, _drawn={})

    def with_parts(self, change: Callable[["Curves"], "Curves"]) -> "Curves":
        return change(self)

    def with_fits(self, fits: Sequence[TwoStageFit], rows: Rows | None = None) -> "Curves":
        return replace(self, fits=fits, rows=self.rows if rows is None else rows, _drawn={}, _common={})

    def same_as_first(self) -> Array:
        return (self.profiles == self.profiles[0]).all(axis=1)

    @cached_property
    def jump_times(self) -> Array:
        return self.fits[0].smoother.jump_times

    @cached_property
    def grid(self) -> Array:
        """All jump times or, if there are many, some that are spread over both ranks and time."""
        jumps = self.jump_times
        if len(jumps) <= _GRID:
            return jumps
        evenly = np.searchsorted(jumps, np.linspace(jumps[0], jumps[-1], _GRID // 3), side="right") - 1
        return jumps[np.union1d(np.linspace(0, len(jumps) - 1, 2 * _GRID // 3).astype(int), evenly)]

    def _once(self, name: str, find: Callable[[], Any]) -> Any:
        if name not in self._common:
            self._common[name] = find()
        return self._common[name]

    @property
    def at_profiles(self) -> list[FitAtProfiles]:
        """Of each fit."""
        return self._once("fits", lambda: [fit.at(self.profiles) for fit in self.fits])

    @cached_property
    def follow_up_end(self) -> Array:
        return self._once("end", lambda: support.follow_up_end(self.fits[0].smoother, self.profiles))

    def followed(self, times: Array) -> Array:
        return times * (1 - ROUND_OFF) <= self.follow_up_end[:, None]

    def at_risk(self, times: Array) -> Array:
        return support.at_risk(self.fits[0].smoother, self.profiles, times)

    def survival(self, times: Array) -> Array:
        return self.estimate(SurvivalAt(times, self.target))

    def estimate(self, estimand: Estimand) -> Array:
        with serial_blas():
            return np.mean([evaluate(estimand, each.hazards()) for each in self.at_profiles], axis=0)

    def survival_under(self, number: int, assumed: Iterable[Array], times: Array, weight: Array | None = None) -> Array:
        """Of one of the fits, under each set of event probabilities: sets × profiles × times."""
        at_profiles, estimand = self.at_profiles[number], SurvivalAt(times, self.target)
        batches = self.fits[number].refits(assumed, at_profiles.batch_size, weight)
        return np.concatenate([evaluate_each(estimand, at_profiles.hazards(each), len(each[0])) for each in batches])

    def bootstrap(self, estimand: Estimand, record: Callable[[Array], None], only_at: Array | None = None) -> Array:
        """Say if the estimand reads the curves only at some times."""
        read_at = None if only_at is None else np.r_[only_at, self.target.alive_at or 0.0]

        def reader(fit: TwoStageFit) -> Callable[[Draws], Iterable[Array]]:
            at_profiles = fit.at(self.profiles)
            return lambda draws: draws.evaluate(estimand, at_profiles, read_at)

        with serial_blas():
            return bootstrap(guided(self.fits), self.rows, reader, record)

    def in_paired_order(self, batches: list[Array]) -> Array:
        return np.roll(np.concatenate(batches), -self.first_draw, axis=0)

    def snapped(self, times: Array) -> Array:
        """The distinct jump times whose values hold at ``times``."""
        wanted = np.unique(self._last_jump(times))
        points = len(self.profiles) * len(wanted)
        limits.check(points, limits.INTERVAL_POINTS, "points that need intervals", "Ask for fewer profiles.")
        return wanted

    def keep_draws(self, snapped: Array, centre: Array, batches: list[Array]) -> None:
        self._drawn = {"times": snapped, "centre": centre, "curves": self.in_paired_order(batches)}

    def draws(self, times: Array) -> Array:
        """Draws × profiles × times."""
        position = self._drawn_position(times)
        return self._drawn["curves"][..., position]

    def centre(self, times: Array) -> Array:
        """The less smoothed curves about which the draws vary."""
        position = self._drawn_position(times)
        return self._drawn["centre"][..., position]

    def _drawn_position(self, times: Array) -> Array:
        wanted = self.snapped(times)
        if "times" not in self._drawn or not np.isin(wanted, self._drawn["times"]).all():
            batches: list[Array] = []
            self.keep_draws(wanted, self.bootstrap(SurvivalAt(wanted, self.target), batches.append, wanted), batches)
        return np.searchsorted(self._drawn["times"], self._last_jump(times))

    def critical_value(self, level: float) -> float:
        return intervals.critical_value(level, degrees_of_freedom(self.rows))

    def interval(self, times: Array, level: float, simultaneous: bool = False) -> tuple[Array, Array]:
        z: Array | float = self.critical_value(level)
        draws = self.draws(np.r_[times, self.grid] if simultaneous else times)
        if simultaneous:
            z = intervals.band_quantile(draws[:, :, len(times) :], level) * z / intervals.normal_quantile(level)
        draws, estimate = draws[:, :, : len(times)], self.survival(times)
        return self.limits(times, estimate, self.centre(times), draws.var(axis=0, ddof=1), z)

    def limits(
        self, times: Array, estimate: Array, centre: Array, variance: Array, z: Array | float
    ) -> tuple[Array, Array]:
        """Of a proportion who stay free of the event."""
        lower, upper = intervals.limits(estimate, centre, variance, self._size(estimate), z)
        if self.profiles.shape[1]:
            # A chance too small for the whole cohort to show is the guide's extrapolation, and may as well be 0.
            unseen = np.square(z) / (self.rows.weight.sum() + np.square(z))
            lower, upper = np.where(centre < unseen, 0.0, lower), np.where(1 - centre < unseen, 1.0, upper)
            # Smoothing pulls a low risk towards the others', so it is known no better than its own subjects show.
            size = np.max([support.at_low_risk(each, self.profiles, times) for each in self._smoothers], axis=0)
            upper = np.maximum(upper, intervals.score_limits(centre, np.zeros_like(centre), size, z)[1])
        return lower, upper

    def plugin_interval(self, times: Array, level: float) -> tuple[Array, Array]:
        if self.rows.cluster is not None:
            raise InputError('The plug-in variance cannot allow for clusters. Use method="bootstrap".')
        if self.target.as_risk:
            raise InputError('The plug-in variance is that of a single event. For causes, use method="bootstrap".')
        estimate, z = self.survival(times), intervals.normal_quantile(level)
        ends = np.r_[-1.0 if self.target.alive_at is None else self.target.alive_at, times]
        summed = np.mean([fit.smoother.hazard_variance(self.profiles, ends) for fit in self.fits], axis=0)
        variance = (summed[:, 1:] - summed[:, :1]).clip(min=0)
        return intervals.limits(estimate, estimate, estimate**2 * variance, self._size(estimate), z)

    @property
    def _smoothers(self) -> Sequence[Smoother]:
        """Those of the causes asked about."""
        smoothers = self.fits[0].smoothers
        return smoothers if self.target.cause is None else [smoothers[self.target.cause]]

    def _size(self, estimate: Array) -> Array:
        """Subjects behind each value. A curve that fell to 0 from s rests on about 1/s of them."""
        size = np.repeat(self._smoothers[0].effective_size(self.profiles)[:, None], estimate.shape[1], axis=1)
        if (estimate <= 0).any():
            steps = self.survival(self.jump_times)
            last = np.min(steps, axis=1, where=steps > 0, initial=1.0, keepdims=True)
            size = np.where(estimate > 0, size, np.minimum(size, 1 / last))
        return size

    def _last_jump(self, times: Array) -> Array:
        return np.r_[-1.0, self.jump_times][np.searchsorted(self.jump_times, times * (1 + ROUND_OFF), side="right")]
