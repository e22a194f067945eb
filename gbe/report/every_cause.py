"""The curves of every cause at some profiles, as tables."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gbe.data.causes import ANY_CAUSE
from gbe.inference.curves import Curves
from gbe.inference.estimands import Target
from gbe.inference.statistics import Request
from gbe.inference.summaries import Summaries, summarize
from gbe.inference.tables import curve_table, with_causes
from gbe.support.typing import Array


class EveryCause:
    """A lone event counts as one cause, whose tables have no ``cause`` column."""

    def __init__(self, curves: Curves, targets: dict[str, Target]) -> None:
        self.each = {name: curves.of(target) for name, target in targets.items()}
        self.name, self.first = next(iter(self.each.items()))
        self.has_causes = self.first.target.as_risk
        self.together = {ANY_CAUSE: curves.of(replace(self.first.target, cause=None))} if self.has_causes else {}
        self.summarized: dict[str, Summaries] = {}

    def summaries(self, request: Request, later_times: Array) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """With the contrasts. Ask for these first, as their draws also serve a table at ``later_times``."""
        curves = self.each | self.together
        request = replace(request, also_drawn=np.r_[later_times, self.first.grid])
        found = self.summarized = dict(zip(curves, summarize(list(curves.values()), request), strict=True))
        table = self.named({name: each.table() for name, each in found.items()})
        if len(self.first) == 1:
            return table, None
        return table, self.named({name: each.differences() for name, each in found.items()})

    def table(self, times: Array, level: float | None) -> pd.DataFrame:
        """All-cause survival stands beside each cause, so that incidences can be summed without counting twice."""
        tables = {name: curve_table(curves, times, level, bands=True) for name, curves in self.each.items()}
        for curves in self.together.values():
            columns = {"survival": curves.survival(times).ravel()}
            if level is not None:
                lower, upper = curves.interval(times, level)
                columns |= {"survival_lower": lower.ravel(), "survival_upper": upper.ravel()}
            tables = {name: table.assign(**columns) for name, table in tables.items()}
        return self.named(tables)

    def named(self, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
        return with_causes(tables, self.has_causes)

    def of_first(self, table: pd.DataFrame) -> pd.DataFrame:
        return self.named({self.name: table})
