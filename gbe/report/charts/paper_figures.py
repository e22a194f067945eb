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
from gbe.report.charts import group_figures, rho_figures
from gbe.report.charts.group_figures import CurveStyle
from gbe.report.formats import joined, moment, p_value, signed
from gbe.report.results import MOST_DRAWN, Results

ONE_COLUMN, TWO_COLUMNS = 85 / 25.4, 170 / 25.4  # inches
TEST_NAMES = {"log_rank": "log-rank test", "gray": "Gray's test"}


@dataclass(frozen=True)
class PaperFigure:
    name: str  # of its files
    caption: str
    draw: Callable[[Axes], Any]
    height: float = 3.6  # inches

    def figure(self, width: float = TWO_COLUMNS) -> Figure:
        figure = Figure(figsize=(width, self.height))
        self.draw(figure.add_axes((0.65 / width, 0.45 / self.height, 1 - 0.75 / width, 1 - 0.7 / self.height)))
        return figure


def main_figures(results: Results, cause: int = 0) -> list[PaperFigure]:
    """The adjusted curves and each group's own; or the whole cohort's, if nothing is compared."""
    kinds = [
        kind for kind in (ADJUSTED, OWN) if len(results.rows("group_curves", kind=kind, cause=results.causes[cause]))
    ]
    return [_curves(results, kind, cause) for kind in kinds] or whole_cohort(results)[: not cause]


def whole_cohort(results: Results) -> list[PaperFigure]:
    return [_curves(results, WHOLE, 0)] if len(results.rows("group_curves", kind=WHOLE)) else []


def _curves(results: Results, kind: str, cause: int, over_rho: bool = False) -> PaperFigure:
    about, name = results.about, results.causes[cause]
    table = results.rows("group_curves", kind=kind, cause=name)
    measure = f"Risk of {name}" if results.has_causes else "Survival" if name == "event" else f"Free of {name}"
    if kind == WHOLE:
        table = results.rows("group_curves", kind=kind)
        table = table.assign(value=table["cause"] if results.has_causes else "All subjects")
        table = table[table["value"].isin(table["value"].unique()[:MOST_DRAWN])]
        measure = "Cumulative incidence" if results.has_causes else measure
    method = "Aalen–Johansen" if results.has_causes else "Kaplan–Meier"
    others = [each for each in results.covariates if each != results.compared]
    how = f"adjusted for {joined(others)}" if kind == ADJUSTED and others else f"by the {method} method"
    caption = measure + f" by {results.compared}" * (kind != WHOLE) + f", {how}" * (kind != ADJUSTED or bool(others))
    file = {WHOLE: "cohort", OWN: "unadjusted", ADJUSTED: "adjusted"}[kind] + f"_cause{cause + 1}" * bool(cause)
    level = f"{100 * about['level']:g}% intervals"
    if (count := table["value"].nunique()) > MOST_DRAWN:
        rows, when = (
            table[np.isclose(table["time"], about["main_time"])],
            moment(about["main_time"], about["time_label"]),
        )
        draw = partial(
            group_figures.risks_by_group, rows=rows, label=f"{measure}, {when}", as_survival=not results.has_causes
        )
        return PaperFigure(file, f"{caption}, at {when}, with {level}.", draw)
    style = CurveStyle(
        time_label=about["time_label"],
        measure=f"{measure}, adjusted" if kind == ADJUSTED and others else measure,
        as_survival=not results.has_causes,
        title=None if kind == WHOLE else results.compared,
        test=test_text(results.rows("group_tests", cause=name), kind == ADJUSTED) * (kind != WHOLE),
    )
    if over_rho:
        span = "ρ from {} to {}".format(*map(signed, about["rho_range"]))
        style = replace(style, intervals=False, at_risk=False, test="", rho_range=span)
        caption += f". Hatching shows where the estimates lie for {span}, and leaves out sampling error."
        return PaperFigure("sensitivity", caption, partial(group_figures.group_curves, table=table, style=style), 2.9)
    found = (
        results.rows("group_medians", kind=kind, cause=name).dropna(subset="estimate")
        if kind == OWN and results.table("group_medians") is not None
        else None
    )
    medians = None if found is None else dict(zip(found["value"], found["estimate"], strict=True))
    caption += f". Shading shows {level}. Events are those recorded so far."
    draw = partial(group_figures.group_curves, table=table, style=style, medians=medians)
    return PaperFigure(file, caption, draw, 3.2 + 0.15 * count)


def test_text(tests: pd.DataFrame, beside_adjusted: bool) -> str:
    """Of one cause: Gray's test if there is one, as the figure shows risks."""
    if not len(tests) or not len(tests := tests.dropna(subset="p_value")):
        return ""
    row = tests.iloc[-1]
    name = "unadjusted " * beside_adjusted + TEST_NAMES[row["test"]]
    return f"{name[0].upper()}{name[1:]}, {p_value(row['p_value'], 'p')}" + f" ({row['note']})" * bool(row["note"])


def sensitivity_figures(results: Results) -> Iterator[PaperFigure]:
    table = results.table("group_curves")
    if table is None or "rho_smallest" not in table or results.is_overview:
        return
    kind = next(each for each in (ADJUSTED, OWN, WHOLE) if each == WHOLE or (table["kind"] == each).any())
    few = table.loc[table["kind"] == kind, "value"].nunique() <= MOST_DRAWN
    if (table["kind"] == (kind := kind if few else WHOLE)).any():
        yield _curves(results, kind, 0, over_rho=True)
    keys = {"cause": results.causes[0], "at": results.about["main_time"], "statistic": "difference"}
    if len(rows := results.rows("tipping_map", **keys)) and len(rows := rows.dropna(subset="estimate")):
        reference, *values = results.rows("standardized")["value"].unique()
        by_level, value = results.facts.get("rho_by_level"), rows["value"].iloc[0]
        assumed = [results.facts["rho"]] * 2 if not by_level else [by_level.get(each) for each in (reference, value)]
        names: Any = {"reference": reference, "compared": value if len(values) == 1 else "all others"}
        draw = partial(
            rho_figures.tipping_map,
            table=rows[rows["value"] == value],
            assumed=None if None in assumed else assumed,
            **names,
        )
        caption = (
            f"The adjusted difference in points, {value} minus {reference}, if ρ differs by {results.compared}. One ρ "
            "for all moves the groups together; what overturns a comparison is a ρ that differs between them. A heavy "
            "line is where the interval reaches 0."
        )
        yield PaperFigure("tipping_map", caption, draw, 3.1)
