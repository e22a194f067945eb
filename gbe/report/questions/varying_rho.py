"""How a learned ρ varies, and whether it does."""

from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
import pandas as pd

from gbe.inference.asking import Asked
from gbe.inference.varying_rho import RhoAlong, RhoTests
from gbe.inference.wald import TOGETHER
from gbe.models.comparisons import ONE_EVENT
from gbe.report.charts import rho_figures
from gbe.report.charts.paper_figures import PaperFigure
from gbe.report.formats import capitalised, number, p_value
from gbe.report.privacy.small_counts import Limits
from gbe.report.questions.base import Estimate, Question, Study
from gbe.report.results import MOST_DRAWN, Results
from gbe.report.tabular.paper_tables import PaperTable, Row
from gbe.support.typing import Array

_TESTS = "rho_tests"


class VaryingRho(Question):
    name, heading, follows_after_loss = "rho_along", "Does ρ vary?", False
    tables = (name, _TESTS)

    def ask_rest(self, study: Study) -> dict[str, pd.DataFrame]:
        facts = study.part.facts
        queries = {_TESTS: RhoTests} if "rho_constant_p" in facts else {}
        wanted = queries | ({self.name: RhoAlong} if "rho_follows" in facts else {})
        return {name: Asked(query, study.sets, study.predict["level"]).table() for name, query in wanted.items()}

    def withheld(self, name: str, table: pd.DataFrame, limits: Limits) -> Array | None:
        """A level's ρ may rest on a few traced cases, who are not counted."""
        return np.zeros(len(table), dtype=bool) if name == _TESTS else None

    def estimates(self, table: pd.DataFrame, compared: str | None, times: Sequence[float] = ()) -> Iterator[Estimate]:
        """At each level, and at both ends of each number."""
        for name, rows in table.groupby("variable", sort=False):
            has_levels = rows["level"].notna().all()
            rows = rows if has_levels else rows.iloc[[0, -1]].assign(level=["low", "high"])
            yield from (
                Estimate("rho", ONE_EVENT, str(name), row["level"], None, row) for row in rows.to_dict("records")
            )

    def paper_tables(self, results: Results) -> Iterator[PaperTable]:
        if (table := results.table(_TESTS)) is None:
            return
        rows: list[Row] = []
        for row in table.dropna(subset="p_value").itertuples():
            cells = number(row.chi_square), f"{row.df:.0f}", p_value(row.p_value)
            rows.append(
                (
                    capitalised(TOGETHER) if row.variable == TOGETHER else str(row.variable),
                    [(each, "") for each in cells],
                )
            )
        notes = ["Score tests on the traced cases. A small p says that ρ varies along that variable."]
        yield PaperTable("Tests of one ρ for all", "Along", ["χ²", "df", "p"], rows, notes)

    def figures(self, results: Results, cause: int) -> Iterator[PaperFigure]:
        if cause or (table := results.table(self.name)) is None:
            return
        each = list(table.groupby("variable", sort=False))
        if len(each) > MOST_DRAWN:
            each = sorted(each, key=lambda pair: -np.ptp(pair[1]["estimate"]))[:MOST_DRAWN]
        for k, (name, rows) in enumerate(each, 1):
            caption = f"The learned ρ along {name}" + ", for a case that is typical in all else" * (len(each) > 1)
            caption += f", with {100 * results.about['level']:g}% intervals."
            draw = partial(rho_figures.rho_along, rows=rows, time_label=results.about["time_label"])
            yield PaperFigure(f"rho_along{k}", caption, draw, 1.6)
