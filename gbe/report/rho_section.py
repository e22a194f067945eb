"""The parts of a page that are about ρ: its table, its slider, the tipping map, and the bounds."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gbe.inference.across_rho import ALREADY, NEVER
from gbe.inference.tables import measure_of
from gbe.report import panels, rho_figures
from gbe.report.formats import Table, image, percent, points, ratio, signed
from gbe.report.style import COLOURS
from gbe.report.tables import ReportTables, RhoTables

_COLUMNS = 5  # values of ρ in the table, the assumed one among them: more do not fit a printed page
_MOST_COMPARED = 4  # adjusted values or causes in the table, and maps; the files have all
_POOR_FIT = 0.01
Cell = tuple[str, str]


@dataclass(frozen=True)
class _KeyFigure:
    label: str
    over: pd.DataFrame  # one row for each ρ
    across: Any  # its one row
    shown: Callable[[float], str]

    def cells(self) -> list[Cell]:
        return [_cell(row.estimate, row.lower, row.upper, self.shown) for row in self.over.itertuples()]

    def summed_up(self) -> list[Cell]:
        row, shown = self.across, self.shown
        if math.isnan(row.smallest):
            return [("", "")] * 2
        notes = {ALREADY: "already", NEVER: "never"}
        tipping = notes.get(row.note) or ("" if math.isnan(row.tipping_rho) else f"ρ = {signed(row.tipping_rho)}")
        return [(_cell(row.smallest, row.lower, row.upper, shown)[1], ""), (tipping, "")]


def _cell(estimate: float, lower: float, upper: float, shown: Callable[[float], str]) -> Cell:
    if math.isnan(estimate):
        return "–", ""
    return shown(estimate), f"{shown(lower)} to {shown(upper)}" * math.isfinite(upper - lower)


def _key_figures(part: ReportTables, tables: RhoTables) -> Iterator[_KeyFigure]:
    def figure(source: str, label: str, shown: Callable[[float], str], **keys: Any) -> Iterator[_KeyFigure]:
        over, across = (part.table(f"{source}_{kind}_rho") for kind in ("over", "across"))
        if over is not None and across is not None:
            keys["time" if "time" in over else "at"] = tables.main_time
            over, across = (each[(each[list(keys)] == pd.Series(keys)).all(axis=1)] for each in (over, across))
            if len(across):
                yield _KeyFigure(label, over, next(across.itertuples()), shown)

    causes = list(part.facts.get("causes", ()))
    for cause in causes[:_MOST_COMPARED]:
        yield from figure("overall", f"Risk of {cause}", percent, cause=cause)
    for profile in () if causes else part.shown:
        label = f"Survival, {part.labels[profile]}" if part.facts["covariates"] else "Survival"
        yield from figure("curves", label, percent, profile=profile, statistic="survival")
    if part.cohort is None or (adjusted := part.cohort.standardized) is None:
        for profile in () if causes else part.shown[1:]:
            label = f"{part.labels[profile]} minus the first, points"
            yield from figure("curves", label, points, profile=profile, statistic="difference")
        return
    reference, *values = adjusted["value"].unique()
    for value in values[:_MOST_COMPARED]:
        keys = {"cause": adjusted["cause"].iloc[0], "value": value}
        label = f"Adjusted risk{f' of {causes[0]}' if causes else ''}, {value}"
        yield from figure("standardized", f"{label} minus {reference}, points", points, statistic="difference", **keys)
        yield from figure("standardized", f"{label} over {reference}", ratio, statistic="ratio", **keys)


def rho_section(part: ReportTables, time_label: str) -> dict[str, Any] | None:
    if (tables := part.rho) is None:
        return None
    scale, assumed = tables.rho_scale, part.facts["sensitivity_rho"]
    kind = next((f"“{name}”" for name in part.facts.get("causes", ())), "events")
    rows = [
        (f"Unknown cases that are {kind}", [(f"{share:.0%}", "") for share in scale["unknown_share"]]),
        ("Odds ratio of being recorded", [(ratio(value), "") for value in scale["odds_ratio"]]),
    ]
    figures = list(_key_figures(part, tables))
    rows += [(each.label, each.cells()) for each in figures]
    rhos = scale["rho"].to_numpy()
    nearest = int(np.abs(rhos - assumed).argmin())
    return {
        "kind": kind,
        "main_time": tables.main_time,
        "span": tables.span,
        "recorded_share": scale["recorded_share"].iloc[0],
        "has_intervals": bool(figures),
        "table": _table(rhos, nearest, rows, [each.summed_up() for each in figures]),
        "slider": {"rhos": list(map(signed, rhos)), "start": nearest, "rows": rows, **_curves(part, time_label)},
        "map": _maps(part),
        "copulas": _copulas(tables.copula_check),
    }


def _table(rhos: Any, nearest: int, rows: list[tuple[str, list[Cell]]], sums: list[list[Cell]]) -> Table:
    spread = np.abs(rhos[:, None] - np.linspace(rhos[0], rhos[-1], _COLUMNS) * (1 + 1e-9)).argmin(axis=0)
    spread[1 + np.abs(spread[1:-1] - nearest).argmin()] = nearest  # the ends stay
    chosen, blank = np.unique(spread), [[("", "")] * 2 * bool(sums)] * (len(rows) - len(sums))
    return {
        "head": [f"ρ = {signed(rhos[k])}" for k in chosen] + ["Any ρ in the range", "Tips at"] * bool(sums),
        "rows": [
            (name, [*(cells[k] for k in chosen), *last]) for (name, cells), last in zip(rows, blank + sums, strict=True)
        ],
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
    return {"series": series, "x": time_label, "y": "Survival" if measure == "survival" else "Cumulative incidence"}


def _maps(part: ReportTables) -> dict[str, Any] | None:
    if part.cohort is None or (table := part.cohort.tipping_map) is None or part.cohort.standardized is None:
        return None
    reference, *values = part.cohort.standardized["value"].unique()
    table = table[(table["cause"] == table["cause"].iloc[0]) & (table["at"] == part.cohort.main_time)]
    table, drawn = table[table["statistic"] == "difference"].dropna(subset="estimate"), []
    for value, own in list(table.groupby("value", sort=False))[:_MOST_COMPARED]:
        names: Any = {"reference": str(reference), "compared": str(value) if len(values) == 1 else "all others"}
        draw = partial(rho_figures.tipping_map, table=own, assumed=_assumed_pair(part, reference, value), **names)
        drawn.append((f"{value} minus {reference}", draw))
    return image(panels.grid(drawn, 2, 5.8, 4.2)) if drawn else None


def _assumed_pair(part: ReportTables, *values: Any) -> list[float] | None:
    if (by_level := part.facts["rho_by_level"]) is None:
        return [part.facts["sensitivity_rho"]] * 2
    labels = [f"{value:.12g}" if isinstance(value, float) else value for value in values]
    return [by_level[label] for label in labels] if set(labels) == set(by_level) else None


def _copulas(table: pd.DataFrame | None) -> dict[str, Any] | None:
    if table is None:
        return None
    rows = []
    for row in table.itertuples():
        p_value = "–" if math.isnan(row.p_value) else "<0.001" if row.p_value < 0.001 else f"{row.p_value:.2g}"
        cells = [signed(row.rho), signed(round(row.log_likelihood, 1)), p_value]
        rows.append((row.copula.capitalize(), [(cell, "") for cell in cells]))
    head = ["Best ρ", "Log-likelihood, less the best", "p-value of its fit"]
    return {"table": {"head": head, "rows": rows}, "poor": bool(table["p_value"].iloc[0] < _POOR_FIT)}


def bounds_section(part: ReportTables, time_label: str) -> dict[str, Any] | None:
    if (tables := part.unmatched) is None:
        return None
    subjects: list[tuple[Any, pd.DataFrame]] = list(tables.overall_bounds.groupby("subjects", sort=False))
    draw = partial(rho_figures.bounds, time_label=time_label, as_risk="causes" in part.facts)
    figure = panels.grid([(name, partial(draw, table=own)) for name, own in subjects], 2, 4.8, 3.0)
    if tables.bounds is not None:
        subjects += [(part.labels[k], tables.bounds[tables.bounds["profile"] == k]) for k in part.shown]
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
    head = [f"{'Risk by' if 'causes' in part.facts else 'Survival at'} {time:,.6g}" for time in part.landmarks]
    return {"why": tables.why, "figure": image(figure), "table": {"head": head, "rows": rows}}
