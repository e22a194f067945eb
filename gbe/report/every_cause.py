"""The curves of every cause at some profiles, as tables."""

from dataclasses import replace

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

    def summaries(self, request: Request, table_times: Array) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """With the contrasts. Their errors also serve :meth:`table`, and are exact at these ``table_times``."""
        curves, request = self.each | self.together, replace(request, table_times=table_times)
        found = self.summarized = dict(zip(curves, summarize(list(curves.values()), request), strict=True))
        table = self.named({name: each.table() for name, each in found.items()})
        if len(self.first) == 1:
            return table, None
        return table, self.named({name: each.differences() for name, each in found.items()})

    def table(self, times: Array, level: float | None) -> pd.DataFrame:
        """All-cause survival stands beside each cause, so that incidences can be summed without counting twice."""
        errors = {name: each.errors for name, each in self.summarized.items()}
        tables = {name: curve_table(curves, times, level, errors.get(name, ())) for name, curves in self.each.items()}
        for key, curves in self.together.items():
            columns = {"survival": curves.survival(times).ravel()}
            if level is not None:
                survival = errors[key][0].interval(times, level).scaled(-1, 1)
                columns |= {"survival_lower": survival.lower.ravel(), "survival_upper": survival.upper.ravel()}
            tables = {name: table.assign(**columns) for name, table in tables.items()}
        table = self.named(tables)
        return table[sorted(table, key=lambda name: name == "std_error")]  # after the released columns

    def named(self, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
        return with_causes(tables, self.has_causes)

    def of_first(self, table: pd.DataFrame) -> pd.DataFrame:
        return self.named({self.name: table})
