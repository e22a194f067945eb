"""Hazard ratios: cause-specific, of Fine and Gray's model, and within subgroups."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.validation import cells
from gbe.data.validation.design import FEW_CLUSTERS, ONE_CLUSTER
from gbe.errors import InputError
from gbe.inference.cox_terms import CoxChoices
from gbe.inference.hazard_ratios import FOLLOW_UP_NOTE, TIES_NOTE, HazardRatios
from gbe.report.charts.forest import forest
from gbe.report.charts.paper_figures import PaperFigure
from gbe.report.formats import in_sentence, joined, ratio
from gbe.report.privacy.small_counts import Limits
from gbe.report.questions.base import Estimate, Question, Study
from gbe.report.results import Results
from gbe.report.tabular.paper_tables import INDENT, PaperTable, Row, level_note
from gbe.report.tabular.ratio_lines import ratio_lines
from gbe.report.tabular.rho_table import KeyFigure, key_figure
from gbe.support.typing import Array

_RARE_LEVEL = 0.1  # of the commonest level's subjects
_NOTES = {
    "few events": "Some ratios rest on under five recorded events.",
    TIES_NOTE: "Many events are tied, and Efron's rule (predict.cox.ties) would give clearly other ratios.",
    ONE_CLUSTER: "A level that lies in one cluster has no interval.",
    FEW_CLUSTERS: "Some levels lie in few clusters, so their intervals may be too narrow.",
    FOLLOW_UP_NOTE: "Follow-up differs between some levels, which biases their ratios (predict.cox.censoring_by).",
}
_BESIDE_THE_RATIOS = ("any_cause", "crude", "models", "test_proportional", "periods", "ratio_curves")  # keys of predict
MOST_LINES = 60  # of a forest plot, which then fills a sheet


def chosen_model(study: Study) -> tuple[CoxChoices, dict[int | None, str]]:
    """The run's cause-specific Cox model, and its causes."""
    given: dict[str, Any] = study.cox | {"censoring_by": None, "alive_at": study.predict.get("alive_at")}
    causes = {target.cause if target.as_risk else 0: name for name, target in study.tested.items()}
    return CoxChoices(reference=_references(study), **given), causes


class Ratios(Question):
    heading, from_landmark = "Hazard ratios", True
    axis, short = "Hazard ratio", "Hazard ratio"  # on a figure, and in the table of the sensitivity analysis
    p_heading = "p"

    def models(self, study: Study, choices: CoxChoices) -> list[CoxChoices]:
        raise NotImplementedError

    def queries(self, study: Study) -> list[Any]:
        choices, causes = chosen_model(study)
        causes = {k: name for k, name in causes.items() if k is not None or self.name != "fine_gray"}
        return [partial(HazardRatios, causes=causes, choices=each) for each in self.models(study, choices)]

    def withheld(self, name: str, table: pd.DataFrame, limits: Limits) -> Array:
        return limits.on_few_events(table, limits.tables[self.name])

    def key_figures(self, results: Results, value: Any) -> Iterable[KeyFigure]:
        if value is None or not self.short:
            return ()
        label = self.short + f" of {in_sentence(results.causes[0])}" * results.has_causes
        label += f", {value} over {results.values[0]}"
        keys = {"cause": results.causes[0], "covariate": results.compared, "value": value}
        return key_figure(results, self.name, label, ratio, **keys)

    def caption(self, results: Results) -> str:
        return "Cause-specific hazard ratios" if results.has_causes else "Hazard ratios"

    def paper_tables(self, results: Results) -> Iterator[PaperTable]:
        if (answer := results.answer(self.name)) is None:
            return
        rows: list[Row] = []
        for cause, own in answer.table.groupby("cause", sort=False):
            if results.has_causes:
                rows.append((str(cause), []))
            for line in ratio_lines(own, results.in_order):
                cell = (line.cell[0] + " †" * line.changing, line.cell[1])
                rows.append((INDENT * line.indented + line.label, [(line.counts, ""), cell, (line.p, "")]))
        notes = _ratio_notes(results, answer.table, results.about["censoring_by"] * (self.name == "fine_gray"))
        if answer.about.alive_at != results.about["alive_at"]:
            notes.append("Unlike the risks, these ratios count from the start of follow-up.")
        yield PaperTable(self.caption(results) + answer.whom, "", ["Events/n", "Ratio", self.p_heading], rows, notes)

    def figures(self, results: Results, cause: int) -> Iterator[PaperFigure]:
        name = results.causes[cause]
        if not len(rows := results.rows(self.name, cause=name).head(MOST_LINES)):
            return
        caption = f"{self.axis}s" + f" of {in_sentence(name)}" * (name != "event") + self._about_whom(results, rows)
        caption += results.whom(self.name)
        caption += f", with {100 * results.about['level']:g}% intervals."
        caption += " A hollow mark is a ratio that changes with time." * bool(rows["changes_with_time"].any())
        caption += " The table has further rows." * (len(results.rows(self.name, cause=name)) > len(rows))
        draw = partial(forest, lines=ratio_lines(rows, results.in_order), name=self.axis, p_heading=self.p_heading)
        yield PaperFigure(self.name + f"_cause{cause + 1}" * bool(cause), caption, draw, None)

    def _about_whom(self, results: Results, rows: pd.DataFrame) -> str:
        return ""


class CauseSpecific(Ratios):
    name, kinds = "hazard_ratios", ("hazard_ratio",)

    def check(self, predict: dict[str, Any], covariates: Sequence[str], compared: str | None) -> None:
        for key in ("covariates", "strata", "smooth", "per", "censoring_by"):
            given = (predict.get("cox") or {}).get(key)
            for name in given if isinstance(given, dict) else cells.as_list(given):
                cells.find_column(covariates, name, f"the model's covariates, where predict.cox.{key} looks for it")

    def models(self, study: Study, choices: CoxChoices) -> list[CoxChoices]:
        if (wanted := study.predict.get("hazard_ratios", "auto")) == "auto":
            compares = bool(study.model.cause_names or study.comparison) and study.model.rows_.in_curves.any()
            wanted = any(value for key, value in study.cox.items() if key != "ties") or (study.for_page and compares)
            wanted = wanted or any(map(study.predict.get, _BESIDE_THE_RATIOS))
        return [choices] if wanted else []

    def estimates(self, table: pd.DataFrame, compared: str | None, times: Sequence[float] = ()) -> Iterator[Estimate]:
        for row in table.rename(columns={"hazard_ratio": "estimate"}).to_dict("records"):
            value = None if pd.isna(row["value"]) or row["value"] == "" else row["value"]
            yield Estimate("hazard_ratio", row["cause"], row["covariate"], value, None, row)


class FineGray(Ratios):
    name, axis, short = "fine_gray", "Subdistribution hazard ratio", "Subdistribution ratio"

    def models(self, study: Study, choices: CoxChoices) -> list[CoxChoices]:
        own = replace(choices, model="fine_gray", censoring_by=study.cox.get("censoring_by"))
        return [own] if study.predict.get("fine_gray") else []

    def check(self, predict: dict[str, Any], covariates: Sequence[str], compared: str | None) -> None:
        if (predict.get("cox") or {}).get("censoring_by") and not predict.get("fine_gray"):
            raise InputError("predict.cox.censoring_by belongs to Fine and Gray's model. Set predict.fine_gray=true.")

    def caption(self, results: Results) -> str:
        return "Subdistribution hazard ratios (Fine and Gray)"


class Subgroups(Ratios):
    name, short, p_heading = "subgroups", "", "p, interaction"

    def check(self, predict: dict[str, Any], covariates: Sequence[str], compared: str | None) -> None:
        if predict.get("subgroups") and compared is None:
            raise InputError("predict.subgroups needs the covariate that is compared in each. Set predict.standardize.")
        for name in cells.as_list(predict.get("subgroups")):
            cells.find_column(covariates, name, "the model's covariates, where predict.subgroups looks for it")

    def models(self, study: Study, choices: CoxChoices) -> list[CoxChoices]:
        subgroups = cells.as_list(study.predict.get("subgroups"))
        return [replace(choices, within=(str(study.part.compared), by)) for by in subgroups]

    def caption(self, results: Results) -> str:
        return f"{super().caption(results)} for {results.compared}, within subgroups"

    def _about_whom(self, results: Results, rows: pd.DataFrame) -> str:
        first = rows.iloc[0]
        versus = f" ({joined(list(rows['value'].unique()))} against {first['reference']})" if first["value"] else ""
        return f" for {results.compared}{versus} within subgroups"


def _references(study: Study) -> dict[str, Any]:
    """The first level, unless it is so rare that every ratio to it would be vague: then the commonest."""
    rows, found = study.model.rows_, {}
    for covariate, values in zip(study.model.covariates_, rows.x.T, strict=True):
        if not covariate.levels or not covariate.in_curves or covariate.gaps_of is not None:
            continue
        counts = np.bincount(values.astype(int), rows.subjects)
        if covariate.name in study.references:
            found[covariate.name] = study.references[covariate.name]
        elif covariate.name == study.part.compared:
            found[covariate.name] = [*cells.as_list(study.predict.get("values")), covariate.levels[0]][0]
        elif counts[0] < _RARE_LEVEL * counts.max():
            found[covariate.name] = covariate.levels[counts.argmax()]
    return found


def count_notes(results: Results) -> list[str]:
    dropped = results.facts["estimator"] in ("complete_case", "ipw")
    text = f"Events are recorded ones; unknown cases {'are left out' if dropped else 'count by their probabilities'}."
    return [level_note(results), *[text] * bool(results.facts["n_unknown"])]


def model_notes(results: Results) -> list[str]:
    by_setting = {"Stratified by {}.": "strata", "Also adjusted for {}, by splines.": "smooth"}
    return [text.format(joined(results.about[key])) for text, key in by_setting.items() if results.about[key]]


def row_notes(table: pd.DataFrame) -> list[str]:
    changing = ["† It clearly changes with time, so it is an average over this follow-up."]
    found = changing * bool(table["changes_with_time"].any())
    return found + [text for note, text in _NOTES.items() if (table["note"] == note).any()]


def _ratio_notes(results: Results, table: pd.DataFrame, censoring_by: list[str]) -> list[str]:
    first, notes = table.iloc[0], count_notes(results)
    if "subgroup" in table:
        notes += [f"Each ratio is against {first['reference']}, whose counts come second."] if first["value"] else []
    else:
        notes += ["One model holds all the covariates shown."] if table["covariate"].nunique() > 1 else []
        has_factor = table.duplicated(["cause", "covariate"]).any()
        notes += ["The p-value beside a factor tests all its levels."] if has_factor else []
    weights = [f"Censoring weights differ by {joined(censoring_by)}."] if censoring_by else []
    return notes + model_notes(results) + weights + row_notes(table)
