"""Figures of the cohort as a whole, each drawn from a table onto an ``ax``."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from gbe.report.charts.figures import curve_axes, shade, step
from gbe.report.charts.style import COLOURS, GREY, dress, legend


def _by_cause(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame, str]]:
    groups = enumerate(table.groupby("cause", sort=False))
    return [(str(name), rows, COLOURS[k % len(COLOURS)]) for k, (name, rows) in groups]


def stacked(ax: Axes, table: pd.DataFrame, time_label: str) -> Axes:
    entries: dict[Any, str] = {}
    floor: Any = 0.0
    for name, rows, colour in _by_cause(table):
        top = floor + rows["incidence"].to_numpy()
        entries[ax.fill_between(rows["time"], floor, top, step="post", color=colour, alpha=0.8, linewidth=0)] = name
        floor = top
    legend(ax, entries)
    curve_axes(ax, table, time_label).set_ylim(0, 1.02)
    return ax


def survival(ax: Axes, table: pd.DataFrame, time_label: str) -> Axes:
    """Of all causes together."""
    rows = _by_cause(table)[0][1].filter(regex="^(time|survival)")
    step(ax, rows, color="black", linewidth=1.8)
    if "survival_lower" in rows:
        shade(ax, rows, "survival_", GREY)
    return curve_axes(ax, rows, time_label)


def difference_over_rho(ax: Axes, table: pd.DataFrame, fitted: pd.DataFrame, assumed: float) -> Axes:
    """Each value's adjusted difference, in points, with its intervals and a mark at the assumed ρ."""
    entries: dict[Any, str] = {}
    ax.axhline(0, color=GREY, linewidth=0.8)
    for k, (value, rows) in enumerate(table.groupby("value", sort=False)):
        colour, own = COLOURS[k % len(COLOURS)], fitted[fitted["value"] == value]
        entries[ax.plot(rows["rho"], 100 * rows["estimate"], color=colour, linewidth=1.6)[0]] = str(value)
        if "lower" in rows:
            ax.fill_between(rows["rho"], 100 * rows["lower"], 100 * rows["upper"], color=colour, alpha=0.12, lw=0)
        ax.vlines([assumed + 0.015 * k], 100 * own["lower"], 100 * own["upper"], color=colour, linewidth=1.2)
        ax.plot([assumed + 0.015 * k], 100 * own["estimate"], "o", color=colour, markersize=4)
    legend(ax, entries)
    return dress(ax, "ρ", "Adjusted difference, points")
