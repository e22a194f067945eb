"""The figures and tables of a page's appendix that are about the cohort as a whole."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from gbe.data.validation.causes import ANY_CAUSE
from gbe.report.answers import ReportTables
from gbe.report.charts import cohort_figures, figures, panels
from gbe.report.charts.panels import image
from gbe.report.formats import Table, alike, interval_cell, moment, percent

_MOST_CAUSES = 3  # side by side in a figure or a table; the files have all


def cohort_section(part: ReportTables, time_label: str) -> dict[str, Any]:
    assumed = part.facts.get("sensitivity_rho", 0.0)
    return {
        "main_time": part.main_time,
        "overall": _overall(part, time_label),
        "time_lost": _time_lost(part),
        "differences": _differences(part, assumed),
        "treatments": _treatments(part, time_label),
        "sensitivity": _sensitivity(part, assumed, time_label),
    }


def _causes(table: pd.DataFrame) -> list[tuple[Any, pd.DataFrame]]:
    return list(table.groupby("cause", sort=False))


def _cell(row: Any, shown: Callable[[float], str]) -> tuple[str, str]:
    return (row.note, "") if math.isnan(row.estimate) else interval_cell(row.estimate, row.lower, row.upper, shown)


def _as_time(table: pd.DataFrame) -> Callable[[float], str]:
    return alike(table.loc[table["statistic"] == "time_lost", "estimate"].tolist())


def _overall(part: ReportTables, time_label: str) -> dict[str, Any] | None:
    if (curves := part.table("overall_curves")) is None:
        return None
    pair: list[panels.Panel] = [
        ("Causes, stacked", partial(cohort_figures.stacked, table=curves, time_label=time_label)),
        ("Survival, all causes", partial(cohort_figures.survival, table=curves, time_label=time_label)),
    ]
    return {"stacked": image(panels.small_multiples(pair)), "table": _overall_table(part, time_label)}


def _overall_table(part: ReportTables, time_label: str) -> Table | None:
    if part.table("overall_summaries") is None:
        return None
    table, rows = part.table("overall_summaries").query("statistic != 'quantile'"), []
    for cause, own in _causes(table):
        cells = [_cell(row, percent if row.statistic == "incidence" else _as_time(table)) for row in own.itertuples()]
        rows.append(("Any cause" if cause == ANY_CAUSE else cause, cells))
    words = {"incidence": "Risk by", "time_lost": "Mean time lost by"}
    return {"head": [f"{words[row.statistic]} {moment(row.at, time_label)}" for row in own.itertuples()], "rows": rows}


def _time_lost(part: ReportTables) -> Table | None:
    if part.table("standardized") is None:
        return None
    table, rows = part.table("standardized")[part.table("standardized")["at"] == part.main_time], []
    for (cause, value), own in table[table["statistic"].str.startswith("time_lost")].groupby(
        ["cause", "value"], sort=False
    ):
        cells = [*(_cell(row, _as_time(table)) for row in own.itertuples()), ("Reference", "")]
        rows.append((f"{cause}: " * (cause != "event") + str(value), cells[:2]))
    return {"head": ["Mean time lost", "Difference"], "rows": rows}


def _differences(part: ReportTables, assumed: float) -> dict[str, Any] | None:
    if part.table("standardized") is None or part.table("standardized_over_rho") is None:
        return None
    fitted, moved = (
        table[(table["at"] == part.main_time) & (table["statistic"] == "difference")]
        for table in (part.table("standardized"), part.table("standardized_over_rho"))
    )
    draw = partial(cohort_figures.difference_over_rho, assumed=assumed)
    drawn = [(name, partial(draw, table=moved[moved["cause"] == name], fitted=own)) for name, own in _causes(fitted)]
    return image(panels.small_multiples(drawn[:_MOST_CAUSES])) if drawn else None


def _treatments(part: ReportTables, time_label: str) -> Table | None:
    if part.table("unknown_causes") is None:
        return None
    rows = []
    for (cause, time), own in part.table("unknown_causes").groupby(["cause", "time"], sort=False):
        rows.append((f"{cause}, by {moment(time, time_label)}", [(percent(risk), "") for risk in own["incidence"]]))
    first = part.table("unknown_causes")["cause"].iloc[0]
    names = {"model": "Ours", "complete_case": "Excluded", "as_censored": "Censored"}
    return {"head": [names.get(name, f"Counted as {first}") for name in own["treatment"]], "rows": rows}


def _sensitivity(part: ReportTables, assumed: float, time_label: str) -> dict[str, Any] | None:
    if part.table("overall_sensitivity") is None:
        return None
    draw = partial(figures.sensitivity, assumed=assumed, time_label=time_label)
    causes = enumerate(_causes(part.table("overall_sensitivity"))[:_MOST_CAUSES])
    return image(panels.small_multiples([(name, partial(draw, table=own, key=not k)) for k, (name, own) in causes]))
