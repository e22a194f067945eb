"""Hazard ratios that stand side by side: those of several models, or of several periods."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.validation import cells
from gbe.errors import InputError
from gbe.inference.cox_terms import CoxChoices
from gbe.inference.fit import Fitted
from gbe.inference.hazard_ratios import HazardRatios
from gbe.report.answers import CRUDE
from gbe.report.charts.forest import forest
from gbe.report.charts.paper_figures import PaperFigure
from gbe.report.formats import capitalised, in_sentence, joined, moment, short_time
from gbe.report.questions.base import Study
from gbe.report.questions.ratios import MOST_LINES, Ratios, chosen_model, count_notes, model_notes, row_notes
from gbe.report.results import Results
from gbe.report.tabular.paper_tables import INDENT, PaperTable, Row
from gbe.report.tabular.ratio_lines import RatioLine, ratio_lines
from gbe.support import checks

ADJUSTED = "Adjusted"
_MODEL_KEYS = ("covariates", "strata", "smooth")


class _SideBySide(Ratios):
    short = ""

    def headings(self, results: Results, table: pd.DataFrame) -> pd.Series:
        """Of each row's column."""
        raise NotImplementedError

    def notes(self, results: Results) -> list[str]:
        raise NotImplementedError

    def _lines(self, results: Results, table: pd.DataFrame) -> Iterator[dict[str, RatioLine]]:
        """Each line of the usual table, as every column that has it gives it."""
        for _, rows in table.groupby("covariate", sort=False):
            columns = rows.groupby(self.headings(results, rows), sort=False)
            lines = {str(name): ratio_lines(own, results.in_order) for name, own in columns}
            yield from (dict(zip(lines, each, strict=True)) for each in zip(*lines.values(), strict=True))

    def paper_tables(self, results: Results) -> Iterator[PaperTable]:
        if (answer := results.answer(self.name)) is None:
            return
        head, rows = list(self.headings(results, answer.table).unique()), list[Row]()
        for cause, own in answer.table.groupby("cause", sort=False):
            rows += [(str(cause), [])] * results.has_causes
            for lines in self._lines(results, own):
                first = next(iter(lines.values()))
                found = {name: (each.cell[0] + " †" * each.changing, each.cell[1]) for name, each in lines.items()}
                rows.append((INDENT * first.indented + first.label, [found.get(name, ("", "")) for name in head]))
        notes = [*count_notes(results)[:1], *self.notes(results), *row_notes(answer.table)]
        yield PaperTable(self.caption(results) + answer.whom, "", head, rows, notes)

    def figures(self, results: Results, cause: int) -> Iterator[PaperFigure]:
        if not len(rows := results.rows(self.name, cause=results.causes[cause])):
            return
        drawn, is_cut = list[RatioLine](), False
        for _, term in rows.groupby(["covariate", "value"], sort=False, dropna=False):
            (own,) = [lines for lines in self._lines(results, term) if _is_ratio(next(iter(lines.values())))]
            first, row = next(iter(own.values())), term.iloc[0]
            label = f"{row['covariate']}: {first.label} vs {row['reference']}" if first.indented else first.label
            if is_cut := len(drawn) + len(own) >= MOST_LINES:
                break
            drawn += [RatioLine(label), *(replace(line, label=name, indented=True) for name, line in own.items())]
        caption = self.caption(results) + f", for {in_sentence(results.causes[cause])}" * results.has_causes
        caption += f"{results.whom(self.name)}, with {100 * results.about['level']:g}% intervals."
        caption += " A hollow mark is a ratio that changes with time." * any(line.changing for line in drawn)
        caption += " The table has further rows." * is_cut
        yield PaperFigure(self.name + f"_cause{cause + 1}" * bool(cause), caption, partial(forest, lines=drawn), None)


def _is_ratio(line: RatioLine) -> bool:
    return line.cell[0] not in ("", "Reference")


class _Named(HazardRatios):
    def __init__(self, model: Fitted, causes: Mapping[Any, str], choices: CoxChoices, name: str) -> None:
        super().__init__(model, causes, choices)
        self.name = name

    def table(self, models: Sequence[Fitted], level: float | None) -> pd.DataFrame:
        table = super().table(models, level)
        table.insert(1, "model", self.name)
        return table


class CoxModels(_SideBySide):
    name = "cox_models"

    def check(self, predict: dict[str, Any], covariates: Sequence[str], compared: str | None) -> None:
        models = predict.get("models") or {}
        if not isinstance(models, Mapping) or not all(isinstance(each, Mapping) for each in models.values()):
            raise InputError("predict.models names Cox models, as in {Age only: {covariates: [arm, age]}}.")
        for name, model in models.items():
            if cells.folded(name) in map(cells.folded, (CRUDE, ADJUSTED)):
                raise InputError(f"{name!r} is the name of predict.crude's or predict.cox's model. Choose another.")
            for key, given in model.items():
                checks.one_of(key, f"Each key of predict.models.{name}", _MODEL_KEYS)
                for each in cells.as_list(given):
                    cells.find_column(covariates, each, f"the model's covariates, where predict.models.{name} looks")

    def queries(self, study: Study) -> list[Any]:
        if not study.predict.get("crude") and not study.predict.get("models"):
            return []
        (main, causes), names = chosen_model(study), study.part.facts["covariates"]
        own = [each.name for each in study.model.covariates_ if each.in_curves and each.gaps_of is None]

        def with_ratios(choices: CoxChoices) -> list[str]:
            """The covariates that have one."""
            others = {*map(cells.folded, [*cells.as_list(choices.strata), *cells.as_list(choices.smooth)])}
            given = own if choices.covariates is None else cells.as_list(choices.covariates)
            found = [names[cells.find_column(names, each, "the model's covariates")] for each in given]
            return [each for each in found if cells.folded(each) not in others]

        models = [
            (str(name), replace(replace(main, covariates=None, smooth=None), **model))
            for name, model in (study.predict.get("models") or {}).items()
        ] + [(ADJUSTED, main)]
        if study.predict.get("crude"):
            every = dict.fromkeys(each for _, model in models[::-1] for each in with_ratios(model))
            models = [(CRUDE, replace(main, covariates=[each], smooth=None)) for each in every] + models
        queries = []
        for name, model in models:
            shown = set(map(cells.folded, with_ratios(model)))
            per = {key: step for key, step in (main.per or {}).items() if cells.folded(key) in shown}
            queries.append(partial(_Named, causes=causes, choices=replace(model, per=per), name=name))
        return queries

    def caption(self, results: Results) -> str:
        return f"{super().caption(results)} from several models"

    def headings(self, results: Results, table: pd.DataFrame) -> pd.Series:
        return table["model"]

    def notes(self, results: Results) -> list[str]:
        found = ["A crude ratio is from a model of that covariate alone."] * bool(
            len(results.rows(self.name, model=CRUDE))
        )
        found.append("Each other column is one model, which holds the covariates that have a ratio in it.")
        own, about = results.about["models"], results.about
        for name in results.rows(self.name)["model"].unique():
            given = {key: list(map(results.wording.column, v)) for key, v in own.get(name, {}).items()}
            strata, smooth = (
                given.get("strata", about["strata"]),
                given.get("smooth", about["smooth"] * (name == ADJUSTED)),
            )
            parts = [f"stratified by {joined(strata)}"] if strata else []
            parts += [f"adjusted for {joined(smooth)} by splines"] if smooth else []
            found += [f"{name}: {', and '.join(parts)}."] * bool(parts)
        return found


class Periods(_SideBySide):
    name, heading = "period_ratios", "Proportional hazards"

    def check(self, predict: dict[str, Any], covariates: Sequence[str], compared: str | None) -> None:
        CoxChoices(alive_at=predict.get("alive_at")).by_period(predict.get("periods"), np.inf)

    def models(self, study: Study, choices: CoxChoices) -> list[CoxChoices]:
        cuts = study.predict.get("periods")
        return choices.by_period(cuts, study.model.last_time) if cuts else []

    def caption(self, results: Results) -> str:
        return f"{super().caption(results)} by period of follow-up"

    def headings(self, results: Results, table: pd.DataFrame) -> pd.Series:
        def named(start: float, end: float) -> str:
            unit = results.about["time_label"]
            if np.isinf(end):
                return f"After {moment(start, unit)}"
            span, shown = f"{short_time(start)} to {short_time(end)}", moment(end, unit)
            return capitalised(shown.replace(short_time(end), span, 1))

        return pd.Series(list(map(named, table["period_start"], table["period_end"])), table.index)

    def notes(self, results: Results) -> list[str]:
        first = "Each period has a model of its own, of those still at risk then. An event at a cut is in the earlier."
        return [first, *model_notes(results)]
