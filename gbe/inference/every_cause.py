"""The curves of every cause at some profiles, as tables that are pooled over any completed data sets."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import pandas as pd

from gbe.data.validation.causes import ANY_CAUSE
from gbe.inference.curves import Curves
from gbe.inference.estimands import Target
from gbe.inference.intervals import Reference
from gbe.inference.pooling import pooled
from gbe.inference.statistics import Request
from gbe.inference.summaries import Summaries, summarize
from gbe.inference.tables import curve_table, with_causes
from gbe.support.typing import Array


class EveryCause:
    """A lone event counts as one cause, whose tables have no ``cause`` column."""

    def __init__(self, sets: Sequence[Curves], targets: dict[str, Target]) -> None:
        self.names, self.by_set = list(targets), [[curves.of(t) for t in targets.values()] for curves in sets]
        self.first = self.by_set[0][0]
        self.has_causes = self.first.target.as_risk
        self.summarized: list[dict[str, Summaries]] = [{} for _ in sets]

    def of(self, name: str) -> list[Curves]:
        """In each data set."""
        return [each[self.names.index(name)] for each in self.by_set]

    def summaries(self, request: Request, table_times: Array) -> tuple[pd.DataFrame, pd.DataFrame | None]:
        """With the contrasts. Their errors also serve :meth:`table`, and are exact at these ``table_times``."""
        for found, each in zip(self.summarized, self.by_set, strict=True):
            curves = dict(zip(self.names, each, strict=True)) | self._together(each[0])
            answers = summarize(list(curves.values()), replace(request, table_times=table_times))
            found |= zip(curves, answers, strict=True)

        def joined(read: Callable[[Summaries], pd.DataFrame]) -> pd.DataFrame:
            tables = [self.named({name: read(each) for name, each in found.items()}) for found in self.summarized]
            return pooled(tables, Reference.of(self.first.rows), request.level)

        return joined(Summaries.table), joined(Summaries.differences) if len(self.first) > 1 else None

    def table(self, times: Array, level: float | None) -> pd.DataFrame:
        """All-cause survival stands beside each cause, so that incidences can be summed without counting twice."""
        tables = [self._table(*each, times, level) for each in zip(self.by_set, self.summarized, strict=True)]
        return pooled(tables, Reference.of(self.first.rows), level)

    def _table(
        self, each: list[Curves], found: dict[str, Summaries], times: Array, level: float | None
    ) -> pd.DataFrame:
        errors = {name: summaries.errors for name, summaries in found.items()}
        tables = {
            name: curve_table(curves, times, level, errors.get(name, ()))
            for name, curves in zip(self.names, each, strict=True)
        }
        for key, curves in self._together(each[0]).items():
            columns = {"survival": curves.survival(times).ravel()}
            if level is not None:
                survival = errors[key][0].interval(times, level).scaled(-1, 1)
                columns |= {"survival_lower": survival.lower.ravel(), "survival_upper": survival.upper.ravel()}
            tables = {name: table.assign(**columns) for name, table in tables.items()}
        table = self.named(tables)
        return table[sorted(table, key=lambda name: name == "std_error")]  # after the released columns

    def _together(self, curves: Curves) -> dict[str, Curves]:
        return {ANY_CAUSE: curves.of(replace(curves.target, cause=None))} if self.has_causes else {}

    def named(self, tables: dict[str, pd.DataFrame]) -> pd.DataFrame:
        return with_causes(tables, self.has_causes)

    def of_first(self, table: pd.DataFrame) -> pd.DataFrame:
        return self.named({self.names[0]: table})
