"""A fitted model at chosen profiles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gbe.beran import support
from gbe.data import limits
from gbe.data.rows import Rows
from gbe.data.times import ROUND_OFF
from gbe.inference import intervals
from gbe.inference.bootstrap import draws_of
from gbe.inference.estimands import SurvivalAt, evaluate
from gbe.inference.fit import TwoStageFit
from gbe.support.threads import serial_blas
from gbe.support.typing import Array

_GRID = 300  # times at which a band is held: more catch a briefer excursion, and each is kept for every draw


@dataclass
class Curves:
    """Everything is profiles × times. Draws are kept, so several questions cost one bootstrap."""

    fits: Sequence[TwoStageFit]
    rows: Rows
    profiles: Array  # encoded
    first_draw: int = 0  # turns the order of the draws, which matters only when they are paired with others
    _drawn: dict[str, Array] = field(default_factory=dict, repr=False)

    def __len__(self) -> int:
        return len(self.profiles)

    @property
    def parts(self) -> Sequence["Curves"]:
        """With :meth:`gather`, this lets one routine serve a model and a group of models."""
        return [self]

    def gather(self, ask: Callable[["Curves"], Array], axis: int = 0) -> Array:
        return ask(self)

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

    @cached_property
    def follow_up_end(self) -> Array:
        return support.follow_up_end(self.fits[0].smoother, self.profiles)

    def followed(self, times: Array) -> Array:
        return times * (1 - ROUND_OFF) <= self.follow_up_end[:, None]

    def at_risk(self, times: Array) -> Array:
        return support.at_risk(self.fits[0].smoother, self.profiles, times)

    def survival(self, times: Array) -> Array:
        with serial_blas():
            each = [evaluate(SurvivalAt(times), fit.smoother.at(self.profiles).hazards()) for fit in self.fits]
        return np.mean(each, axis=0)

    def draws(self, times: Array) -> Array:
        """Draws × profiles × times."""
        position = np.searchsorted(self.jump_times, times * (1 + ROUND_OFF), side="right")
        snapped = np.r_[-1.0, self.jump_times][position]
        if "times" not in self._drawn or not np.isin(snapped, self._drawn["times"]).all():
            wanted = np.unique(snapped)
            points = len(self.profiles) * len(wanted)
            limits.check(points, limits.INTERVAL_POINTS, "points that need intervals", "Ask for fewer profiles.")
            with serial_blas():
                drawn = list(draws_of(SurvivalAt(wanted), self.fits, self.rows, self.profiles))
            self._drawn = {"times": wanted, "curves": np.array(drawn[self.first_draw :] + drawn[: self.first_draw])}
        return self._drawn["curves"][:, :, np.searchsorted(self._drawn["times"], snapped)]

    def interval(self, times: Array, level: float, simultaneous: bool = False) -> tuple[Array, Array]:
        z: Array | float = intervals.normal_quantile(level)
        draws = self.draws(np.r_[times, self.grid] if simultaneous else times)
        if simultaneous:
            z = intervals.band_quantile(draws[:, :, len(times) :], level)
        draws, estimate = draws[:, :, : len(times)], self.survival(times)
        return intervals.limits(estimate, draws.mean(axis=0), draws.var(axis=0, ddof=1), self._size(estimate), z)

    def plugin_interval(self, times: Array, level: float) -> tuple[Array, Array]:
        estimate = self.survival(times)
        variance = np.mean([fit.smoother.hazard_variance(self.profiles, times) for fit in self.fits], axis=0)
        z = intervals.normal_quantile(level)
        return intervals.limits(estimate, estimate, estimate**2 * variance, self._size(estimate), z)

    def _size(self, estimate: Array) -> Array:
        """Subjects behind each value. A curve that fell to 0 from s rests on about 1/s of them."""
        size = np.repeat(self.fits[0].smoother.effective_size(self.profiles)[:, None], estimate.shape[1], axis=1)
        if (estimate <= 0).any():
            steps = self.survival(self.jump_times)
            last = np.min(steps, axis=1, where=steps > 0, initial=1.0, keepdims=True)
            size = np.where(estimate > 0, size, np.minimum(size, 1 / last))
        return size
