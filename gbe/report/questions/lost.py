"""What if those lost to follow-up did worse? Each side's δ in turn, a map of both, and the two extreme cases.

All start from the lost being censored, whatever the model assumes of them.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gbe.inference.across_rho import ALREADY_AFTER_LOSS, across_loss
from gbe.inference.after_loss import AfterLoss
from gbe.inference.asking import Asked
from gbe.inference.curves import Curves
from gbe.inference.estimands import Target
from gbe.inference.fit import Fitted
from gbe.inference.loss_grids import along_loss, extremes_of_loss, loss_apart
from gbe.inference.tables import interval, with_groups
from gbe.report.answers import Reading
from gbe.report.charts import loss_figures, rho_figures
from gbe.report.charts.paper_figures import PaperFigure
from gbe.report.formats import in_sentence, moment, number, percent, points
from gbe.report.privacy.small_counts import Limits
from gbe.report.questions.adjusted import AdjustedRisks
from gbe.report.questions.base import Question, Study
from gbe.report.questions.ratios import CauseSpecific
from gbe.report.results import Results
from gbe.report.sentences.loss import (
    ACROSS,
    EXTREMES,
    OTHERS,
    OVER,
    REFERENCE,
    WHOLE,
    difference_keys,
    side_label,
    tipping_text,
)
from gbe.report.tabular.cohort_tables import lost_beside_others
from gbe.report.tabular.paper_tables import INDENT, PaperTable, Row, estimate_cell, level_note
from gbe.report.tabular.rho_table import MOST_COMPARED
from gbe.support.typing import Array

_TRIED, _MAPPED, _SHOWN = (1, 1.25, 1.5, 2, 2.5, 3, 4, 5, 6, 8), (0.5, 1, 2, 4, 8), (1, 2, 4, 8)
_MAP, _RATIOS_OVER, _RATIOS_ACROSS = "loss_map", "hazard_ratios_over_loss", "hazard_ratios_across_loss"


class _WholeCohort:
    """The query of each cause's risk, with no covariate."""

    def __init__(self, model: Fitted, times: Array, targets: Mapping[str, Target]) -> None:
        self.models, self.times, self.targets = [model], times, targets

    def table(self, models: Sequence[Fitted], level: float | None) -> pd.DataFrame:
        marginal, tables = models[0].with_fits(lambda fit: fit.by_column(None)), {}
        for name, target in self.targets.items():
            found = interval(
                Curves(marginal, np.empty((1, 0)), replace(target, as_risk=True)), self.times, level or 0.95
            )
            columns = {each: found.column(each)[0] for each in ("estimate", "lower", "upper", "std_error")}
            tables[name] = pd.DataFrame({"statistic": "risk", "at": self.times, **columns})
        return with_groups(tables, "cause")


class Lost(Question):
    name, heading, from_landmark, follows_after_loss = OVER, "Loss to follow-up", True, False
    tables = (OVER, ACROSS, EXTREMES, WHOLE, _MAP, _RATIOS_OVER, _RATIOS_ACROSS)

    def ask_first(self, study: Study) -> dict[str, pd.DataFrame]:
        if not _is_wanted(study):
            return {}
        causes, comparison = study.model.cause_names, study.comparison
        if comparison is not None and comparison.has_groups:
            (asked,) = study.asked[AdjustedRisks.name]
            over = _by_side(asked, study)
            return {OVER: over, ACROSS: across_loss(over), EXTREMES: asked.over(extremes_of_loss(comparison, causes))}
        times = np.union1d(study.part.landmarks, study.part.main_time)
        query = partial(_WholeCohort, times=times[times <= study.model.last_time], targets=study.targets)
        asked = Asked(query, study.sets, study.predict["level"])
        grids = {
            WHOLE: along_loss(asked.models, AfterLoss(), _TRIED, None, causes),
            EXTREMES: extremes_of_loss(None, causes),
        }
        return {name: asked.over(grid) for name, grid in grids.items()}

    def ask_rest(self, study: Study) -> dict[str, pd.DataFrame]:
        if OVER not in study.part.answers or (comparison := study.comparison) is None:
            return {}
        found, (asked,) = {}, study.asked[AdjustedRisks.name]
        if study.predict.get("tipping_map", True):
            found[_MAP] = asked.mapped(
                loss_apart(asked.models, AfterLoss(), _MAPPED, comparison, study.model.cause_names)
            )
        for query in CauseSpecific().queries(
            replace(study, predict=study.predict | {"cox": study.cox | {"ties": "breslow"}})
        ):
            asked = Asked(query, study.sets, study.predict["level"])
            if not asked.queries[0].strata.are_sets:  # which cannot continue their lost
                over = _by_side(asked, study)
                over = over[over["covariate"] == comparison.covariate.name].reset_index(drop=True)
                found |= {_RATIOS_OVER: over, _RATIOS_ACROSS: across_loss(over)} if len(over) else {}
        return found

    def withheld(self, name: str, table: pd.DataFrame, limits: Limits) -> Array | None:
        """The extreme cases would give away how many were lost by each time, and any table that a side lost few."""
        lost = limits.tables["baseline"].query("statistic == 'lost'")["n"]
        if name == EXTREMES or ((lost > 0) & (lost < limits.minimum)).any():
            return None
        if name in (_RATIOS_OVER, _RATIOS_ACROSS):
            return limits.on_few_events(table, limits.tables[CauseSpecific.name])
        return limits.off_the_steps(table) if name == WHOLE else AdjustedRisks().withheld(name, table, limits)

    def paper_tables(self, results: Results) -> Iterator[PaperTable]:
        yield from lost_beside_others(results)
        if results.table(OVER) is not None:
            yield from (_compared(results, value) for value in results.values[1 : 1 + MOST_COMPARED])
        elif results.table(WHOLE) is not None:
            yield _of_cohort(results)

    def figures(self, results: Results, cause: int) -> Iterator[PaperFigure]:
        if cause:
            return
        level = f"Shading shows {100 * results.about['level']:g}% intervals."
        if results.table(OVER) is None:
            rows = results.rows(WHOLE, cause=results.causes[0], at=results.about["main_time"])
            if _is_whole(rows):
                caption = (
                    f"The {_risk(results, WHOLE)}, if the lost failed at a multiple of the rate of those who stayed."
                )
                draw = partial(loss_figures.along_loss, lines={"": rows}, label="Risk")
                yield PaperFigure("loss_tipping", f"{caption} {level}", draw, 2.2)
            return
        for value in results.values[1:]:
            keys, what = difference_keys(results, value), _difference(results, value)
            if not _is_whole(results.rows(OVER, **keys)):
                continue
            lines = {
                side_label(results, side): results.rows(OVER, lost_in=side, **keys) for side in (OTHERS, REFERENCE)
            }
            draw = partial(
                loss_figures.along_loss, lines=lines, label="Difference, points", heading="Ratio for the lost of"
            )
            caption = f"{what}, if one side's lost failed at a multiple of the rate of those who stayed. {level}"
            yield PaperFigure("loss_tipping", caption, draw, 2.2)
            if _is_whole(rows := results.rows(_MAP, **keys | {"statistic": "difference"})):
                names: Any = {"reference": side_label(results, REFERENCE), "compared": side_label(results, OTHERS)}
                caption = (
                    f"{what}, by each side's hazard ratio after loss, δ. Thin lines join equal differences, in points. "
                    "A heavy line is where the interval reaches 0."
                )
                yield PaperFigure(
                    "loss_map", caption, partial(rho_figures.tipping_map, table=rows, assumed=(1, 1), **names), 2.8
                )
            return


def _is_wanted(study: Study) -> bool:
    return study.intervals and study.for_page and study.model.fits_[0].loss is not None


def _by_side(asked: Asked, study: Study) -> pd.DataFrame:
    assert study.comparison is not None
    name, (reference, *others) = study.comparison.covariate.name, study.comparison.labels
    sides = {OTHERS: {name: others}, REFERENCE: {name: [reference]}}
    grids = {
        side: along_loss(asked.models, AfterLoss(), _TRIED, among, study.model.cause_names)
        for side, among in sides.items()
    }
    return with_groups({side: asked.over(grid) for side, grid in grids.items()}, "lost_in")


def _is_whole(rows: pd.DataFrame) -> bool:
    return bool(len(rows)) and bool(rows[["estimate", "lower", "upper"]].notna().all(axis=None))


def _risk(results: Results, name: str) -> str:
    risk = f"risk of {in_sentence(results.causes[0])}" if results.has_causes else "risk"
    return f"{risk} by {moment(results.about['main_time'], results.about['time_label'])}{results.whom(name)}"


def _difference(results: Results, value: Any) -> str:
    adjusted = "adjusted " * (len(results.covariates) > 1)
    return f"The {adjusted}difference in the {_risk(results, OVER)}, {value} minus {results.values[0]}"


def _compared(results: Results, value: Any) -> PaperTable:
    keys, of_ratio = difference_keys(results, value), {"cause": results.causes[0], "value": value}
    has_ratios = bool(len(results.rows(_RATIOS_OVER, **of_ratio)))

    def cells(gap: Reading, ratio: Reading | None = None) -> list[Any]:
        return [estimate_cell(gap, points), *[("", "") if ratio is None else estimate_cell(ratio, None)] * has_ratios]

    def at(side: str, ratio: float) -> list[Any]:
        rows = results.rows(_RATIOS_OVER, lost_in=side, after_loss=ratio, **of_ratio)
        found = Reading.of(rows.rename(columns={"hazard_ratio": "estimate"}), "")
        return cells(results.read(OVER, lost_in=side, after_loss=ratio, **keys), found if has_ratios else None)

    rows: list[Row] = [("The lost count as censored", at(OTHERS, 1))]
    for side, whose in ((OTHERS, value), (REFERENCE, results.values[0])):
        rows.append((f"The lost with {whose} fail at", []))
        rows += [(f"{INDENT}{ratio} times the rate", at(side, ratio)) for ratio in _SHOWN[1:]]
        tips = [_tips(results.read(ACROSS, lost_in=side, **keys))]
        tips += [_tips(results.read(_RATIOS_ACROSS, lost_in=side, **of_ratio))] * has_ratios
        rows.append((f"{INDENT}Clear up to a ratio of", tips))
    notes = [
        level_note(results),
        "The rate is that of like subjects who stayed. The other side's lost count as censored.",
    ]
    if results.table(EXTREMES) is not None:
        for case in ("best", "worst"):
            rows.append((f"{case.capitalize()} case for {value}", cells(results.read(EXTREMES, case=case, **keys))))
        notes.append(
            f"In the best case, the lost with {value} never fail, and those with {results.values[0]} fail at once."
        )
    if has_ratios and results.about["ties"] == "efron":
        notes.append("These hazard ratios use Breslow's rule for ties.")
    caption = f"{_difference(results, value)}, if the lost did worse"
    return PaperTable(caption, "", ["Difference, points", *["Hazard ratio"] * has_ratios], rows, notes)


def _tips(found: Reading) -> tuple[str, str]:
    if not found.is_known or pd.isna(found.row["lower"]):
        return found.why_not or "no interval", ""
    if found.note == ALREADY_AFTER_LOSS:
        return "not clear at 1", ""
    ratio = found.row["tipping_after_loss"]
    return f"{number(found.row['after_loss_high'])} or more" if pd.isna(ratio) else tipping_text(ratio), ""


def _of_cohort(results: Results) -> PaperTable:
    keys = {"cause": results.causes[0], "at": results.about["main_time"]}
    found = {f"{ratio} times the rate": results.read(WHOLE, after_loss=ratio, **keys) for ratio in _SHOWN[1:]}
    found = {"Censored": results.read(WHOLE, after_loss=1, **keys)} | found
    if results.table(EXTREMES) is not None:
        found |= {
            name: results.read(EXTREMES, case=case, **keys)
            for case, name in (("best", "Never fail"), ("worst", "Fail at once"))
        }
    rows: list[Row] = [(name, [estimate_cell(each, percent)]) for name, each in found.items()]
    notes = [level_note(results), "The rate is that of those who stayed."]
    return PaperTable(f"The {_risk(results, WHOLE)}, if the lost did worse", "The lost", ["Risk"], rows, notes)
