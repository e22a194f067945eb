"""A manuscript's figures, with their legends. The page shows the same ones."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gbe.inference.group_curves import ADJUSTED, OWN, WHOLE
from gbe.report.answers import CRUDE, Reading, Status, status_of
from gbe.report.charts import rho_figures
from gbe.report.charts.group_figures import CurveStyle, group_curves, risks_by_group
from gbe.report.charts.layout import TWO_COLUMNS, grid
from gbe.report.formats import (
    TEST_NAMES,
    capitalised,
    in_sentence,
    joined,
    moment,
    p_value,
    ratio_cell,
    signed,
    survival_label,
)
from gbe.report.results import MOST_DRAWN, Results
from gbe.support.warning import warn


@dataclass(frozen=True)
class PaperFigure:
    name: str  # of its files
    caption: str
    draw: Callable[[Axes], Any]
    height: float | None = 2.5  # of the axes, in inches; see ``layout.grid``

    def figure(self, width: float = TWO_COLUMNS) -> Figure:
        return grid([("", self.draw)], 1, self.height and self.height * (0.5 + 0.5 * width / TWO_COLUMNS), width)


def main_figures(results: Results, cause: int = 0) -> list[PaperFigure]:
    """The adjusted curves and each group's own; or the whole cohort's, if nothing is compared."""
    kinds = [
        kind for kind in (ADJUSTED, OWN) if len(results.rows("group_curves", kind=kind, cause=results.causes[cause]))
    ]
    return [_curves(results, kind, cause) for kind in kinds] or whole_cohort(results)[: not cause]


def whole_cohort(results: Results) -> list[PaperFigure]:
    return [_curves(results, WHOLE, 0)] if len(results.rows("group_curves", kind=WHOLE)) else []


def _curves(results: Results, kind: str, cause: int, over_rho: bool = False) -> PaperFigure:
    about, name, whom = results.about, results.causes[cause], results.whom("group_curves")
    wording = results.wording
    table = results.rows("group_curves", kind=kind, cause=name)
    measure = f"Risk of {in_sentence(name)}" if results.has_causes else survival_label(name)
    if kind == WHOLE:
        table = results.rows("group_curves", kind=kind)
        table = table.assign(value=table["cause"] if results.has_causes else "All subjects")
        values, expected = list(table["value"].unique()[:MOST_DRAWN]), results.causes * results.has_causes
        measure = "Cumulative incidence" if results.has_causes else measure
    else:
        values, expected = results.in_order(results.compared, list(table["value"].unique())), results.values
    table = pd.concat([table[table["value"] == value] for value in values])
    method = "Aalen–Johansen" if results.has_causes else "Kaplan–Meier"
    others = [each for each in results.covariates if each != results.compared] * (kind == ADJUSTED)
    caption = measure + f" by {results.compared}" * (kind != WHOLE)
    how = {WHOLE: f", by the {method} method", OWN: f" ({method})", ADJUSTED: ""}[kind]
    caption += (f", adjusted for {joined(others)}" if others else how) + whom
    file = {WHOLE: "cohort", OWN: "unadjusted", ADJUSTED: "adjusted"}[kind] + f"_cause{cause + 1}" * bool(cause)
    level = f"{100 * about['level']:g}% intervals"
    if len(values) > MOST_DRAWN:
        when = moment(about["main_time"], about["time_label"])
        rows = table[np.isclose(table["time"], about["main_time"]) & (status_of(table) == Status.ESTIMATED)]
        lacking = f" {len(values) - len(rows)} groups have no figure to show then." * (len(rows) < len(values))
        draw = partial(risks_by_group, rows=rows, label=f"{measure}, {when}", as_survival=not results.has_causes)
        return PaperFigure(file, f"{caption}, at {when}, with {level}.{lacking}", draw)
    style = CurveStyle(
        time_label=about["time_label"],
        measure=f"{measure}, adjusted" if others else measure,
        as_survival=not results.has_causes,
        title=None if kind == WHOLE else results.compared,
        test="" if kind == WHOLE else _test_of(results, kind, name, len(values)),
        ratios=_ratio_lines(results, kind, name) if wording.ratio_on_figure and kind != WHOLE else (),
        censoring_marks=wording.censoring_marks and kind != ADJUSTED and "censored" in table,
        **{key: getattr(wording, key) for key in ("xlim", "xticks", "ylim", "yticks")},
    )
    _warn_of_unmet_wishes(results, table)
    caveats = _caveats(results, [str(each) for each in expected if each not in values])
    if over_rho:
        span = "ρ from {} to {}".format(*map(signed, about["rho_range"]))
        style = replace(
            style, intervals=False, at_risk=False, test="", ratios=(), censoring_marks=False, rho_range=span
        )
        caption += f". Hatching shows where the estimates lie for {span}, and leaves out sampling error.{caveats}"
        return PaperFigure("sensitivity", caption, partial(group_curves, table=table, style=style), 2.2)
    found = results.rows("group_medians", kind=kind, cause=name)
    medians = dict(found[["value", "estimate"]].dropna().to_numpy()) if len(found) else None
    caption += f". Shading shows {level}." + " Events are those recorded so far." * (not wording.min_count)
    caption += " Marks show where subjects were censored." * style.censoring_marks
    return PaperFigure(file, caption + caveats, partial(group_curves, table=table, style=style, medians=medians))


def _ratio_lines(results: Results, kind: str, cause: str) -> list[str]:
    """Beside unadjusted curves stands the crude ratio, if the run has one."""
    keys = {"cause": cause, "covariate": results.compared}
    rows, label = results.rows("cox_models", model=CRUDE, **keys), "hazard ratio"
    if kind == ADJUSTED or not len(rows):
        rows, held = results.rows("hazard_ratios", **keys), results.rows("hazard_ratios").get("covariate", ())
        label = "adjusted hazard ratio" if len({*held, *results.about["smooth"]}) > 1 else label
    label = capitalised(label.replace("hazard", "cause-specific hazard") if results.has_causes else label)
    lines = []
    for k in range(len(rows)):
        row = (found := Reading.of(rows.iloc[[k]], "")).row
        sides = f"per {row['per']:g}" if pd.isna(row["value"]) else f"{row['value']} vs {row['reference']}"
        value, limits = ratio_cell(*row[["hazard_ratio", "lower", "upper"]]) if found.is_known else (found.why_not, "")
        lines.append(f"{label}, {sides}: {value}" + f" ({limits})" * bool(limits))
    return lines


def _warn_of_unmet_wishes(results: Results, curves: pd.DataFrame) -> None:
    wording, times = results.wording, curves["time"]
    followed = [tick for tick in wording.xticks or () if times.min() <= tick <= times.max()]
    if not all(np.isclose(times, tick).any() for tick in followed):
        warn("The run has no numbers at risk at some of display.xticks. Run the study again to count them there.")
    if wording.censoring_marks and "censored" not in curves:
        warn("This run did not count censorings, so there are no marks. Run the study again.")
    has_ratio = results.is_overview or len(results.rows("hazard_ratios", covariate=results.compared))
    if wording.ratio_on_figure and not has_ratio:
        warn("display.ratio_on_figure needs the hazard ratio of predict.standardize, which this run does not have.")


def _caveats(results: Results, absent: list[str]) -> str:
    if not (minimum := results.wording.min_count):
        return f" There is no room for {joined(absent)}." * bool(absent)
    lag = f" A curve moves only after {minimum} or more events, so between its steps it understates the risk."
    return lag + f" Too few to show: {joined(absent)}." * bool(absent)


def _test_of(results: Results, kind: str, cause: str, drawn: int) -> str:
    """The test of what the figure shows: of its adjusted curves, or of all its groups from the same time on."""
    about = results.about
    if kind == ADJUSTED:
        gap = results.read("standardized", cause=cause, at=about["main_time"], statistic="difference")
        if len(results.values) != 2 or gap.verdict is None:
            return ""
        when = moment(about["main_time"], about["time_label"])
        return f"Adjusted difference at {when}, {p_value(gap.row['p_value'], 'p')}"
    tests = results.answer("group_tests")
    if tests is None or tests.about.alive_at != about["alive_at"] or tests.rows(cause=cause)["df"].max() >= drawn:
        return ""
    stratified = any(name != results.compared for name in about["strata"])
    return test_text(tests.rows(cause=cause), about["alive_at"], about["time_label"], stratified)


def test_text(tests: pd.DataFrame, alive_at: float | None, time_label: str, stratified: bool = False) -> str:
    """Of one cause: Gray's test if there is one, as the figure shows risks."""
    if not len(tests := tests.dropna(subset="p_value")):
        return ""
    row, since = tests.iloc[-1], "" if alive_at is None else f" from {moment(alive_at, time_label)}"
    name = capitalised("stratified " * stratified + TEST_NAMES[row["test"]] + since)
    return f"{name}, {p_value(row['p_value'], 'p')}" + f" ({row['note']})" * bool(row["note"])


def sensitivity_figures(results: Results) -> Iterator[PaperFigure]:
    table, about, cause = results.table("group_curves"), results.about, results.causes[0]
    if table is None or "rho_smallest" not in table or results.is_overview:
        return
    counts = {kind: results.rows("group_curves", kind=kind, cause=cause)["value"].nunique() for kind in (ADJUSTED, OWN)}
    kind = next((kind for kind, count in counts.items() if 0 < count <= MOST_DRAWN), WHOLE)
    if (table["kind"] == kind).any():
        yield _curves(results, kind, 0, over_rho=True)
    reference, *values = results.values or [None]
    for value in values:
        rows = results.rows("tipping_map", cause=cause, at=about["main_time"], statistic="difference", value=value)
        if not len(rows) or rows[["estimate", "lower", "upper"]].isna().any(axis=None):
            continue
        by_level = results.facts.get("rho_by_level")
        assumed = [results.facts["rho"]] * 2 if not by_level else [by_level.get(each) for each in (reference, value)]
        is_on_map = None not in assumed and (not by_level or (about["rho_by"] == results.compared and len(values) == 1))
        is_on_map &= bool(by_level) or "rho_follows" not in results.facts
        names: Any = {"reference": reference, "compared": value if len(values) == 1 else "all others"}
        risk = f"the risk of {in_sentence(cause)}" if results.has_causes else "risk"
        caption = (
            f"The {'adjusted ' * (len(results.covariates) > 1)}difference in {risk} by "
            f"{moment(about['main_time'], about['time_label'])}{results.whom('tipping_map')}, {value} minus "
            f"{reference}, if ρ differs by {results.compared}. One ρ for all moves the groups together; what overturns "
            "a comparison is a ρ that differs between them. Thin lines join equal differences, in points. A heavy line "
            "is where the interval reaches 0."
        )
        draw = partial(rho_figures.tipping_map, table=rows, assumed=assumed if is_on_map else None, **names)
        yield PaperFigure("tipping_map", caption, draw, 2.8)
        return
