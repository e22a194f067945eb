"""What stage 2 reads."""

from dataclasses import dataclass
from functools import cached_property

from gbe.beran.risk_sets import RiskSets
from gbe.data.rows import Rows
from gbe.support.typing import Array


@dataclass(frozen=True)
class Sample:
    """Rows sorted by time, each with an event probability in place of a status."""

    time: Array
    probability: Array
    weight: Array
    x: Array
    levels: Array

    @classmethod
    def of(cls, rows: Rows, probability: Array) -> "Sample":
        return cls(rows.time, probability, rows.weight, rows.x, rows.levels)

    @cached_property
    def risk_sets(self) -> RiskSets:
        return RiskSets(self.time)

    @property
    def events(self) -> Array:
        return self.weight * self.probability

    def take(self, rows: Array) -> "Sample":
        return Sample(self.time[rows], self.probability[rows], self.weight[rows], self.x[rows], self.levels)
