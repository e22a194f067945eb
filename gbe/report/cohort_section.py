"""The figures and tables of a page that are about the cohort as a whole."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from gbe.data.causes import ANY_CAUSE
from gbe.report import cohort_figures, figures, panels
from gbe.report.formats import Table, image, number, percent, points, ratio
from gbe.report.style import COLOURS, text
from gbe.report.tables import CohortTables, ReportTables

_MOST_CAUSES = 3  # side by side in a figure or a table; the files have all
_MOST_TERMS = 60  # of a forest plot


def _signed(value: float) -> str:
    return ("−" if value < 0 else "+") + number(abs(value))


_ADJUSTED: dict[str, tuple[str, Callable[[float], str]]] = {
    "risk": ("Adjusted risk", percent),
    "difference": ("Difference, points", points),
    "ratio": ("Ratio", ratio),
    "time_lost": ("Mean time lost", number),
    "time_lost_difference": ("Difference in time lost", _signed),
    "unadjusted_risk": ("Unadjusted risk", percent),
    "unadjusted_difference": ("Unadjusted difference", points),
}


def cohort_section(part: ReportTables, time_label: str) -> dict[str, Any] | None:
    if (tables := part.cohort) is None:
        return None
    assumed = part.facts.get("sensitivity_rho", 0.0)
    return {
        "main_time": tables.main_time,
        "compared": tables.compared,
        "overall": _overall(tables, time_label),
        "adjusted": _adjusted(tables, assumed),
        "ratios": _ratios(tables),
        "treatments": _treatments(tables),
        "sensitivity": _sensitivity(tables, assumed, time_label),
    }


def _causes(table: pd.DataFrame) -> list[tuple[Any, pd.DataFrame]]:
    return list(table.groupby("cause", sort=False))


def _cell(row: Any, shown: Callable[[float], str]) -> tuple[str, str]:
    if math.isnan(row.estimate):
        return row.note, ""
    return shown(row.estimate), f"{shown(row.lower)} to {shown(row.upper)}" * math.isfinite(row.upper - row.lower)


def _overall(tables: CohortTables, time_label: str) -> dict[str, Any] | None:
    if (curves := tables.overall_curves) is None:
        return None
    figure = Figure(figsize=(9, 4.6))
    cohort_figures.incidence(figure.add_axes((0.1, 0.18, 0.87, 0.8)), curves, tables.at_risk, time_label)
    pair: list[panels.Panel] = [
        ("Causes, stacked", partial(cohort_figures.stacked, table=curves, time_label=time_label)),
        ("Survival, all causes", partial(cohort_figures.survival, table=curves, time_label=time_label)),
    ]
    return {"curves": image(figure), "stacked": image(panels.small_multiples(pair)), "table": _overall_table(tables)}


def _overall_table(tables: CohortTables) -> Table | None:
    if tables.overall_summaries is None:
        return None
    table, rows = tables.overall_summaries.query("statistic != 'quantile'"), []
    for cause, own in _causes(table):
        cells = [_cell(row, percent if row.statistic == "incidence" else number) for row in own.itertuples()]
        rows.append(("Any cause" if cause == ANY_CAUSE else cause, cells))
    words = {"incidence": "Risk by", "time_lost": "Mean time lost by"}
    return {"head": [f"{words[row.statistic]} {row.at:,.6g}" for row in own.itertuples()], "rows": rows}


def _adjusted(tables: CohortTables, assumed: float) -> dict[str, Any] | None:
    if tables.standardized is None:
        return None
    table = tables.standardized[tables.standardized["at"] == tables.main_time]
    statistics = [name for name in _ADJUSTED if name in set(table["statistic"])]
    found, drawn = [], []
    for cause, own in _causes(table):
        rows = []
        for value, of_value in own.groupby("value", sort=False):
            cells = {row.statistic: _cell(row, _ADJUSTED[row.statistic][1]) for row in _shown(of_value)}
            rows.append((value, [cells.get(name, ("reference", "")) for name in statistics]))
        found.append((cause, {"head": [_ADJUSTED[name][0] for name in statistics], "rows": rows}))
        if (moved := tables.standardized_over_rho) is not None:
            moved = moved[(moved["cause"] == cause) & (moved["at"] == tables.main_time)]
            asked = {
                "table": moved.query("statistic == 'difference'"),
                "fitted": own.query("statistic == 'difference'"),
            }
            drawn.append((cause, partial(cohort_figures.difference_over_rho, assumed=assumed, **asked)))
    figure = panels.grid(drawn[:_MOST_CAUSES], 3, 3.6 if len(drawn) > 2 else 4.8, 3.0) if drawn else None
    return {"tables": found, "over_rho": image(figure)}


def _shown(table: pd.DataFrame) -> Any:
    return table[table["statistic"].isin(list(_ADJUSTED))].itertuples()


def _ratios(tables: CohortTables) -> dict[str, Any] | None:
    if tables.hazard_ratios is None or tables.hazard_ratios.empty:
        return None
    every = _causes(tables.hazard_ratios)
    shown = [(cause, own.head(_MOST_TERMS)) for cause, own in every[:_MOST_CAUSES]]
    head, columns = [], []
    for cause, own in shown:
        head.append(cause)
        columns.append([_ratio_cell(row) for row in own.itertuples()])
        if (moved := tables.hazard_ratios_over_rho) is not None:
            by_term = moved[moved["cause"] == cause]["hazard_ratio"].to_numpy().reshape(-1, len(every[0][1])).T
            head.append("over ρ")
            columns.append([_span(pd.Series(values)) for values in by_term[:_MOST_TERMS]])
    labels = [cohort_figures.term_label(row) for row in shown[0][1].itertuples()]
    return {
        "figure": image(_forest(shown)),
        "table": {"head": head, "rows": list(zip(labels, zip(*columns, strict=True), strict=True))},
        "references": dict(shown[0][1][["covariate", "reference"]].dropna().to_numpy()),
        "changing": any(own["changes_with_time"].any() for _, own in shown),
        "cut": len(every) > _MOST_CAUSES or len(every[0][1]) > _MOST_TERMS,
    }


def _ratio_cell(row: Any) -> tuple[str, str]:
    if math.isnan(row.hazard_ratio):
        return row.note, ""
    note = f", {row.note}" * bool(row.note)
    return ratio(row.hazard_ratio) + " †" * bool(
        row.changes_with_time
    ), f"{ratio(row.lower)} to {ratio(row.upper)}{note}"


def _span(values: pd.Series) -> tuple[str, str]:
    return "", "" if values.isna().any() else f"{ratio(values.min())} to {ratio(values.max())}"


def _forest(causes: list[tuple[Any, pd.DataFrame]]) -> Figure:
    height = 1.0 + 0.26 * len(causes[0][1])
    figure, width = Figure(figsize=(9.6, height)), 0.76 / len(causes)
    for k, (cause, own) in enumerate(causes):
        ax = figure.add_axes((0.24 + k * width, 0.55 / height, width - 0.025, 1 - 0.85 / height))
        cohort_figures.forest(ax, own, COLOURS[k], labels=not k)
        ax.set_title(text(cause, 30), fontsize=10, loc="left")
    return figure


def _treatments(tables: CohortTables) -> Table | None:
    if tables.unknown_causes is None:
        return None
    rows = []
    for (cause, time), own in tables.unknown_causes.groupby(["cause", "time"], sort=False):
        rows.append((f"{cause}, by {time:,.6g}", [(percent(risk), "") for risk in own["incidence"]]))
    first = tables.unknown_causes["cause"].iloc[0]
    names = {"model": "Ours", "complete_case": "Excluded", "as_censored": "Censored"}
    return {"head": [names.get(name, f"Counted as {first}") for name in own["treatment"]], "rows": rows}


def _sensitivity(tables: CohortTables, assumed: float, time_label: str) -> dict[str, Any] | None:
    if tables.overall_sensitivity is None:
        return None
    draw = partial(figures.sensitivity, assumed=assumed, time_label=time_label)
    causes = enumerate(_causes(tables.overall_sensitivity)[:_MOST_CAUSES])
    return image(panels.small_multiples([(name, partial(draw, table=own, key=not k)) for k, (name, own) in causes]))
