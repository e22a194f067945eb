"""The cohort's risk under each value of the compared covariate."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gbe.inference.comparison import Comparison
from gbe.inference.standardize import Standardised
from gbe.report.answers import Reading
from gbe.report.formats import alike, in_sentence, level_label, moment, p_value, points, with_unit
from gbe.report.privacy.small_counts import Limits
from gbe.report.questions.base import Estimate, Question, Study
from gbe.report.results import Results
from gbe.report.tabular.paper_tables import INDENT, PaperTable, Row, complement, estimate_cell, level_note
from gbe.report.tabular.rho_table import MOST_COMPARED, KeyFigure, key_figure
from gbe.support.typing import Array


class AdjustedRisks(Question):
    name, from_landmark, kinds = "standardized", True, ("risk", "difference", "ratio")
    tables = (name, f"{name}_over_rho", f"{name}_across_rho", "tipping_map")
    heading = "Restricted means"

    def queries(self, study: Study) -> list[Any]:
        if (comparison := study.comparison) is None:
            return []
        times, name = np.array(study.part.landmarks or [study.part.main_time]), comparison.covariate.name
        return [lambda own: Standardised(own, Comparison.of(own, name, None, comparison.labels), times, study.targets)]

    def ask_first(self, study: Study) -> dict[str, pd.DataFrame]:
        """The findings give the difference over ρ too."""
        return super().ask_first(study) | super().ask_rest(study)

    def ask_rest(self, study: Study) -> dict[str, pd.DataFrame]:
        has_groups = study.comparison is not None and study.comparison.has_groups
        if has_groups and study.varies_rho and study.intervals and study.predict.get("tipping_map", True):
            return {"tipping_map": study.asked[self.name][0].tipping_map(None)}
        return {}

    def withheld(self, name: str, table: pd.DataFrame, limits: Limits) -> Array:
        return limits.off_the_steps(table, reference=limits.tables[self.name]["value"].iloc[0])

    def estimates(self, table: pd.DataFrame, compared: str | None, times: Sequence[float] = ()) -> Iterator[Estimate]:
        for row in table[table["statistic"].isin(self.kinds)].to_dict("records"):
            yield Estimate(row["statistic"], row["cause"], compared, row["value"], row["at"], row)

    def paper_tables(self, results: Results) -> Iterator[PaperTable]:
        """For one event, the restricted mean is the span less the time lost."""
        if results.has_causes or not len(table := results.rows(self.name)):
            return
        prefix, unit = results.prefix, results.about["time_label"]
        names = {"unadjusted_time_lost": "Mean" if prefix else "Unadjusted mean"}
        names |= {} if prefix else {"time_lost": "Adjusted mean"}
        names |= {f"{prefix}time_lost_difference": "Difference"}
        if not (names := {key: name for key, name in names.items() if (table["statistic"] == key).any()}):
            return
        table = table[table["statistic"].isin(names)]
        table, rows = complement(table, table["at"] - (results.about["alive_at"] or 0)), list[Row]()
        for time, own in table.groupby("at", sort=False):
            rows.append((f"Up to {moment(time, unit)}", []))
            shown = alike(own["estimate"].abs().nlargest(1).tolist() + own["std_error"].dropna().tolist())
            for value in results.in_order(results.compared, results.values):
                of_value = own[own["value"] == value]
                found = [Reading.of(of_value[of_value["statistic"] == key], "Reference") for key in names]
                p = p_value(found[-1].row["p_value"]) if found[-1].is_known else ""
                rows.append((INDENT + level_label(value), [*(estimate_cell(each, shown) for each in found), (p, "")]))
        caption = with_unit("Restricted mean time free of the event", unit) + results.whom(self.name)
        notes = [level_note(results), "The difference and its p-value are those of the last column of means."]
        yield PaperTable(caption, str(results.compared), [*names.values(), "p"], rows, notes)

    def key_figures(self, results: Results, value: Any) -> Iterable[KeyFigure]:
        for cause in () if value is None else results.causes[:MOST_COMPARED]:
            risk = "Risk" if len(results.covariates) == 1 else "Adjusted risk"
            label = (
                risk + f" of {in_sentence(cause)}" * results.has_causes + f", {value} minus {results.values[0]}, points"
            )
            keys = {"cause": cause, "value": value, "at": results.about["main_time"]}
            yield from key_figure(results, self.name, label, points, statistic=f"{results.prefix}difference", **keys)
