"""Who is at risk when. Every sum over a risk set, and every exposure, is taken here.

A row is at risk from the start up to its own time, that time included. Rows are sorted by time, and
lie on the last axis of all values.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gbe.data.times import ROUND_OFF
from gbe.support.typing import Array


@dataclass(frozen=True)
class RelativeRisk:
    """Each row's hazard ratio, constant within periods. Period k holds rows ``edges[k]:edges[k + 1]``."""

    edges: Array
    ratios: Array  # periods × rows


@dataclass(frozen=True)
class RiskSets:
    time: Array

    @cached_property
    def starts(self) -> Array:
        """The first row at each distinct time."""
        return np.flatnonzero(np.diff(self.time, prepend=-np.inf))

    @cached_property
    def times(self) -> Array:
        return self.time[self.starts]

    @property
    def has_ties(self) -> bool:
        return len(self.starts) < len(self.time)

    def for_rows(self, by_time: Array) -> Array:
        """Give each row the value of its time."""
        return np.repeat(by_time, np.diff(self.starts, append=len(self.time)), axis=-1)

    def ending(self, values: Array) -> Array:
        """Sums over the rows that end at each distinct time."""
        return np.add.reduceat(values, self.starts, axis=-1) if self.has_ties else values

    def at_risk(self, values: Array, risk: RelativeRisk | None = None) -> Array:
        """Sums over the rows at risk at each distinct time, each counted by its ``risk`` at that time."""
        if risk is None:
            return _from_right(self.ending(values))
        by_row = self.at_risk_in_turn(values, risk)
        return by_row[..., self.starts] if self.has_ties else by_row

    def at_risk_in_turn(self, values: Array, risk: RelativeRisk | None = None) -> Array:
        """The same at each row, where tied rows leave one after another."""
        if risk is None:
            return _from_right(values)
        sums = np.empty_like(values)
        for ratios, start, stop in zip(risk.ratios, risk.edges[:-1], risk.edges[1:], strict=True):
            later = values[..., stop:] @ ratios[stop:]
            sums[..., start:stop] = _from_right(values[..., start:stop] * ratios[start:stop]) + later[..., None]
        return sums

    def at_risk_at(self, values: Array, times: Array) -> Array:
        """The same at any times; 0 past the last."""
        position = np.searchsorted(self.times, times * (1 - ROUND_OFF))
        sums = self.at_risk(values)[..., position.clip(max=len(self.times) - 1)]
        return np.where(position < len(self.times), sums, 0.0)

    def last_time(self, chosen: Array) -> Array:
        """The last time at which any ``chosen`` row is at risk, or the cohort's if none is chosen."""
        return self.time[-1 - chosen[..., ::-1].argmax(axis=-1)]

    def cumulative_hazard(self, events: Array, weight: Array) -> Array:
        """Nelson–Aalen, at each distinct time."""
        return np.cumsum(self.ending(events) / self.at_risk(weight))

    def exposure(self, clock: Array, edges: Array) -> "Exposure":
        """Time at risk in each period, on a ``clock`` that gives a reading for each distinct time."""
        exits = self.for_rows(clock)
        return Exposure(exits, np.r_[0, exits[edges[1:] - 1]])


@dataclass(frozen=True)
class Exposure:
    exits: Array  # each row's reading of the clock
    boundaries: Array  # of the periods

    def of(self, rows: slice) -> Array:
        """Periods × rows."""
        return (self.exits[rows] - self.boundaries[:-1, None]).clip(0, np.diff(self.boundaries)[:, None])


def _from_right(values: Array) -> Array:
    """Sums from each position to the end. The total minus a cumsum would lose its digits in the tail."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


def fill_at_risk_in_turn(weight: Array, out: Array) -> None:
    """:meth:`RiskSets.at_risk_in_turn` as a loop, which ``compiled.py`` builds into the bandwidth search.

    Numba's cache watches only that file: touch it after a change here.
    """
    total, last = 0.0, len(weight) - 1
    for k in range(len(weight)):
        total += weight[np.uint64(last - k)]
        out[np.uint64(last - k)] = total
