"""What the Cox model assumes: that a ratio holds over time, and that a number acts as a straight line."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from gbe.data.validation import cells
from gbe.inference.proportional import Proportionality
from gbe.inference.ratio_curve import RatioCurve, Spline, recorded_values
from gbe.inference.wald import TOGETHER
from gbe.report.charts.forest import ratio_curve
from gbe.report.charts.paper_figures import PaperFigure
from gbe.report.formats import capitalised, in_sentence, joined, p_value
from gbe.report.privacy.small_counts import Limits
from gbe.report.questions.base import Question, Study
from gbe.report.questions.ratios import chosen_model
from gbe.report.results import Results
from gbe.report.tabular.paper_tables import INDENT, PaperTable, Row, test_cells
from gbe.support import checks
from gbe.support.typing import Array


class Proportional(Question):
    name, heading, from_landmark, follows_after_loss = "proportional_hazards", "Proportional hazards", True, False

    def queries(self, study: Study) -> list[Any]:
        if not study.predict.get("test_proportional"):
            return []
        choices, causes = chosen_model(study)
        return [partial(Proportionality, causes=causes, choices=choices)]

    def withheld(self, name: str, table: pd.DataFrame, limits: Limits) -> Array | None:
        """A test that holds a ratio which is withheld."""
        if (ratios := limits.tables.get("hazard_ratios")) is None:
            return None
        few = ratios[limits.on_few_events(ratios, ratios)]
        hidden = {*zip(few["cause"], few["covariate"], strict=True), *((cause, TOGETHER) for cause in few["cause"])}
        return pd.MultiIndex.from_frame(table[["cause", "covariate"]]).isin(hidden)

    def paper_tables(self, results: Results) -> Iterator[PaperTable]:
        if (answer := results.answer(self.name)) is None:
            return
        rows: list[Row] = []
        for cause, own in answer.table.groupby("cause", sort=False):
            rows += [(str(cause), [])] * results.has_causes
            for row in own.itertuples():
                label = capitalised(TOGETHER) if row.covariate == TOGETHER else str(row.covariate)
                rows.append((INDENT * results.has_causes + label, test_cells(row)))
        notes = ["Robust score tests of a steady drift in each ratio. A small p says that the ratio changes with time."]
        yield PaperTable("Tests of proportional hazards" + answer.whom, "", ["χ²", "df", "p"], rows, notes)


class RatioCurves(Question):
    """With a minimum count they are kept back, since either end of a curve may rest on a few."""

    name, heading, from_landmark = "ratio_curves", "Hazard ratios", True

    def check(self, predict: dict[str, Any], covariates: Sequence[str], compared: str | None) -> None:
        for name, reference in _wanted(predict).items():
            cells.find_column(covariates, name, "the model's covariates, where predict.ratio_curves looks for it")
            if reference is not None:
                checks.between(reference, f"predict.ratio_curves.{name}", -float("inf"), float("inf"))

    def queries(self, study: Study) -> list[Any]:
        found = []
        for name, reference in _wanted(study.predict).items():
            choices, causes = chosen_model(study)
            spline = Spline.of(name, recorded_values(study.sets[0], name, choices.alive_at), None, reference)
            found.append(partial(RatioCurve, causes=causes, choices=choices, spline=spline))
        return found

    def figures(self, results: Results, cause: int) -> Iterator[PaperFigure]:
        if not len(table := results.rows(self.name, cause=results.causes[cause])):
            return
        for k, (name, rows) in enumerate(table.groupby("covariate", sort=False), 1):
            if rows["hazard_ratio"].isna().all():
                continue
            first = rows.iloc[0]
            caption = "The hazard ratio" + f" of {in_sentence(results.causes[cause])}" * results.has_causes
            caption += f" along {name}, against {first['reference_position']:g}{results.whom(self.name)}, with "
            caption += f"{100 * results.about['level']:g}% intervals"
            held = [*results.rows("hazard_ratios").get("covariate", ()), *results.about["smooth"]]
            others = [each for each in results.covariates if each in held and each != name]
            caption += f", adjusted for {joined(others)}." if others else "."
            caption += f" Against a straight line, {p_value(first['p_linear'], 'p')}." * bool(
                pd.notna(first["p_linear"])
            )
            caption += " It rests on few events." * bool((rows["note"] == "few events").any())
            yield PaperFigure(
                f"ratio_curve{k}" + f"_cause{cause + 1}" * bool(cause), caption, partial(ratio_curve, rows=rows), 2.0
            )

    def paper_tables(self, results: Results) -> Iterator[PaperTable]:
        if (answer := results.answer(self.name)) is None:
            return
        rows: list[Row] = []
        for row in answer.table.drop_duplicates(["cause", "covariate"]).itertuples():
            label = str(row.covariate) + f", for {in_sentence(str(row.cause))}" * results.has_causes
            found = [p_value(each) or str(row.note) for each in (row.p_joint, row.p_linear)]
            rows.append((label, [(each, "") for each in found]))
        notes = ["Wald tests of a restricted cubic spline. A small p in the last column says that the curve bends."]
        yield PaperTable(
            "Tests of the ratio along a number" + answer.whom, "", ["p, no effect", "p, straight line"], rows, notes
        )


def _wanted(predict: dict[str, Any]) -> dict[str, Any]:
    """Each number's reference value, or None."""
    given = predict.get("ratio_curves")
    return dict(given) if isinstance(given, Mapping) else dict.fromkeys(cells.as_list(given))
