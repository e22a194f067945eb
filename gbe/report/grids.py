"""The times at which a report draws and tabulates."""

from dataclasses import dataclass

import numpy as np

from gbe.inference import defaults
from gbe.support.typing import Array

STEPS = 100  # of the grid to which a subject's own time is rounded, over the whole follow-up


@dataclass(frozen=True)
class Grids:
    """Times are in the data's unit, and round in the one that is shown."""

    last_time: float  # of the whole cohort, all groups together
    unit: float = 1.0  # the one that is shown, in the data's
    exact: bool = True  # whether a table may show a time that is one subject's own
    wanted: tuple[float, ...] = ()  # that the groups' curves must have, for the user's own axes

    def round_times(self, end: float, most: int, start: float = 0.0) -> Array:
        return np.maximum(self.unit * defaults.round_times(end / self.unit, most, start / self.unit), start)

    def curve_times(self, end: float, start: float = 0.0) -> Array:
        return np.union1d(self.round_times(end, 300, start).clip(max=max(start, end)), [start, end])

    def shared_times(self, start: float, end: float) -> Array:
        """A grid that every group has, up to the ``end`` of its own follow-up."""
        times = np.union1d(self.round_times(self.last_time, 300, start), self.round_times(self.last_time, 8, start))
        new = [time for time in self.wanted if time > start and not np.isclose(times, time).any()]
        times = np.union1d(times, new)
        return np.union1d(times[times < end], [start, max(start, self.end(end))])

    def tick_before(self, time: float, start: float) -> float:
        """The last of the shared ticks up to a time, unless that is the start."""
        ticks = self.round_times(self.last_time, 8, start)
        return float(np.max(ticks, where=(ticks > start) & (ticks <= time), initial=0.0)) or time

    def end(self, time: float) -> float:
        """Of follow-up, which is some subject's own time."""
        return time if self.exact else min(time, float(self.round_times(time, STEPS)[-1]))

    @property
    def step(self) -> float | None:
        """To which a median is rounded, if it must be."""
        grid = self.round_times(self.last_time, STEPS)
        return None if self.exact or len(grid) < 2 else float(grid[1])
