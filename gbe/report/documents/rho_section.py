"""The parts of a page that are about ρ: its slider, the copula's check, and the bounds."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gbe.inference.tables import measure_of
from gbe.report.answers import ReportTables
from gbe.report.charts import panels, rho_figures
from gbe.report.charts.panels import image
from gbe.report.charts.style import COLOURS
from gbe.report.documents.contents import key_figures
from gbe.report.formats import axis_label, moment, p_value, percent, points, signed, told_apart
from gbe.report.results import Results
from gbe.report.tabular.rho_table import KeyFigure, at_some_rhos, key_figure, scale_rows

_POOR_FIT = 0.01


def _profile_figures(part: ReportTables, time: float) -> Iterator[KeyFigure]:
    if "causes" in part.facts or not part.facts["covariates"]:
        return
    for profile in part.shown:
        label = f"Survival, {part.labels[profile]}"
        yield from key_figure(part, "curves", label, percent, profile=profile, statistic="survival", time=time)
    for profile in part.shown[1:]:
        label = f"{part.labels[profile]} minus the first, points"
        yield from key_figure(part, "curves", label, points, profile=profile, statistic="difference", time=time)


def rho_section(part: ReportTables, results: Results) -> dict[str, Any] | None:
    if (scale := part.table("rho_scale")) is None:
        return None
    rhos, assumed = scale["rho"].to_numpy(), part.facts["sensitivity_rho"]
    own = list(_profile_figures(part, part.main_time))
    rows = scale_rows(scale, f"“{results.causes[0]}”" if results.has_causes else "events")
    rows += [(each.label, each.cells()) for each in (*key_figures(results), *own)]
    slider = {"rhos": told_apart(rhos), "start": int(np.abs(rhos - assumed).argmin()), "rows": rows}
    return {
        "main_time": part.main_time,
        "has_intervals": len(rows) > 2,
        "table": dict(zip(("head", "rows"), at_some_rhos(rhos, results, [], own), strict=True)) if own else None,
        "slider": slider | _curves(part, results.about["time_label"]),
        "copulas": _copulas(part.table("copula_check")),
    }


def _curves(part: ReportTables, time_label: str) -> dict[str, Any]:
    """For the slider: each cause's curve in the whole cohort, or else each profile's."""
    whole = part.table("overall_sensitivity")
    table: Any = part.sensitivity if whole is None else whole
    limits, key = (
        (part.table("curves_over_rho"), "profile") if whole is None else (part.table("overall_over_rho"), "cause")
    )
    measure, series = measure_of(table), []
    names = part.shown if whole is None else list(part.facts["causes"])[: len(COLOURS)]
    for name, colour in zip(names, COLOURS, strict=False):
        wide = table[(table[key] == name) & (table["assumption"] == "rho")].pivot(
            index="rho", columns="time", values=measure
        )
        bars: list[Any] = [[]] * len(wide)
        if limits is not None:
            own = limits[(limits[key] == name) & (limits["statistic"] == measure)]
            bars = [
                rows[["time", "lower", "upper"]].dropna().to_numpy().round(6).tolist() for _, rows in own.groupby("rho")
            ]
        label = part.labels[int(name)] if whole is None else name
        values = wide.to_numpy().round(4).tolist()
        series.append(
            {"label": label, "colour": colour, "times": wide.columns.tolist(), "values": values, "bars": bars}
        )
    return {
        "series": series,
        "x": axis_label(time_label),
        "y": "Survival" if measure == "survival" else "Cumulative incidence",
    }


def _copulas(table: pd.DataFrame | None) -> dict[str, Any] | None:
    if table is None:
        return None
    rows = []
    for row in table.itertuples():
        cells = [signed(row.rho), signed(round(row.log_likelihood, 1)), p_value(row.p_value) or "–"]
        rows.append((row.copula.capitalize(), [(cell, "") for cell in cells]))
    head = ["Best ρ", "Log-likelihood, less the best", "p-value of its fit"]
    return {"table": {"head": head, "rows": rows}, "poor": bool(table["p_value"].iloc[0] < _POOR_FIT)}


def bounds_section(part: ReportTables, time_label: str) -> dict[str, Any] | None:
    if not part.unmatched:
        return None
    subjects: list[tuple[Any, pd.DataFrame]] = list(part.table("overall_bounds").groupby("subjects", sort=False))
    draw = partial(rho_figures.bounds, time_label=time_label, as_risk="causes" in part.facts)
    figure = panels.small_multiples([(name, partial(draw, table=own)) for name, own in subjects])
    if part.bounds is not None:
        subjects += [(part.labels[k], part.bounds[part.bounds["profile"] == k]) for k in part.shown]
    rows = []
    for name, own in subjects:
        cells = {
            row.time: (
                f"{percent(row.smallest)} to {percent(row.largest)}",
                f"{percent(row.lower)} to {percent(row.upper)}",
            )
            for row in own.itertuples()
        }
        rows.append((name, [cells.get(time, ("past follow-up", "")) for time in part.landmarks]))
    measure = "Risk by" if "causes" in part.facts else "Survival at"
    head = [f"{measure} {moment(time, time_label)}" for time in part.landmarks]
    return {"why": part.unmatched, "figure": image(figure), "table": {"head": head, "rows": rows}}
