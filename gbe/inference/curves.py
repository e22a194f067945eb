"""A fitted model at chosen profiles."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from gbe.beran import support
from gbe.data import limits
from gbe.data.rows import Rows
from gbe.data.times import ROUND_OFF
from gbe.inference import intervals
from gbe.inference.bootstrap import draw_curves
from gbe.member import Member
from gbe.typing import Array
from gbe.work import serial_blas

_GRID = 300


@dataclass
class Curves:
    """Everything is profiles × times. Draws are kept, so several questions cost one bootstrap."""

    members: Sequence[Member]
    rows: Rows
    profiles: Array  # encoded
    _drawn: dict[str, Array] = field(default_factory=dict, repr=False)

    @cached_property
    def jump_times(self) -> Array:
        return self.members[0].smoother.jump_times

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
        return support.follow_up_end(self.members[0].smoother, self.profiles)

    def followed(self, times: Array) -> Array:
        return times * (1 - ROUND_OFF) <= self.follow_up_end[:, None]

    def at_risk(self, times: Array) -> Array:
        return support.at_risk(self.members[0].smoother, self.profiles, times)

    def survival(self, times: Array) -> Array:
        with serial_blas():
            return np.mean([member.smoother.survival(self.profiles, times) for member in self.members], axis=0)

    def draws(self, times: Array) -> Array:
        """Draws × profiles × times."""
        position = np.searchsorted(self.jump_times, times * (1 + ROUND_OFF), side="right")
        snapped = np.r_[-1.0, self.jump_times][position]
        if "times" not in self._drawn or not np.isin(snapped, self._drawn["times"]).all():
            wanted = np.unique(snapped)
            points = len(self.profiles) * len(wanted)
            limits.check(points, limits.INTERVAL_POINTS, "points that need intervals", "Ask for fewer profiles.")
            with serial_blas():
                self._drawn = {
                    "times": wanted,
                    "curves": draw_curves(self.members, self.rows, self.profiles, wanted),
                }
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
        variance = np.mean([member.smoother.hazard_variance(self.profiles, times) for member in self.members], axis=0)
        z = intervals.normal_quantile(level)
        return intervals.limits(estimate, estimate, estimate**2 * variance, self._size(estimate), z)

    def _size(self, estimate: Array) -> Array:
        """Subjects behind each value. A curve that fell to 0 from s rests on about 1/s of them."""
        size = np.repeat(self.members[0].smoother.effective_size(self.profiles)[:, None], estimate.shape[1], axis=1)
        if (estimate <= 0).any():
            steps = self.survival(self.jump_times)
            last = np.min(steps, axis=1, where=steps > 0, initial=1.0, keepdims=True)
            size = np.where(estimate > 0, size, np.minimum(size, 1 / last))
        return size
