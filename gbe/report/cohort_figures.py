"""Figures of the cohort as a whole, each drawn from a table onto an ``ax``."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from gbe.report.figures import curve_axes, shade, step
from gbe.report.style import COLOURS, GREY, dress, legend, text

_WIDEST_RATIO = 50.0  # a forest plot's axis stops here, so that one wild interval does not flatten the others


def _by_cause(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame, str]]:
    groups = enumerate(table.groupby("cause", sort=False))
    return [(str(name), rows, COLOURS[k % len(COLOURS)]) for k, (name, rows) in groups]


def incidence(ax: Axes, table: pd.DataFrame, at_risk: pd.DataFrame, time_label: str) -> Axes:
    """Each cause's curve, with the numbers at risk under the axis."""
    entries: dict[Any, str] = {}
    for name, rows, colour in _by_cause(table):
        entries[step(ax, rows, color=colour, linewidth=1.8)] = name
        if "lower" in rows:
            shade(ax, rows, "", colour)
    legend(ax, entries, loc="upper left")
    curve_axes(ax, table, time_label)
    ax.set_xticks(at_risk["time"])
    below: dict[str, Any] = {"textcoords": "offset points", "fontsize": 9, "annotation_clip": False}
    for time, count in zip(at_risk["time"], at_risk["n_at_risk"], strict=True):
        ax.annotate(f"{count:,.0f}", (time, 0), (0, -44), ha="center", **below)
    ax.annotate("At risk", (0, 0), (-22, -44), xycoords="axes fraction", ha="right", color=GREY, **below)
    return ax


def stacked(ax: Axes, table: pd.DataFrame, time_label: str) -> Axes:
    entries: dict[Any, str] = {}
    floor: Any = 0.0
    for name, rows, colour in _by_cause(table):
        top = floor + rows["incidence"].to_numpy()
        entries[ax.fill_between(rows["time"], floor, top, step="post", color=colour, alpha=0.8, linewidth=0)] = name
        floor = top
    legend(ax, dict(reversed(entries.items())), loc="upper left")
    curve_axes(ax, table, time_label).set_ylim(0, 1.02)
    return ax


def survival(ax: Axes, table: pd.DataFrame, time_label: str) -> Axes:
    """Of all causes together."""
    rows = _by_cause(table)[0][1].filter(regex="^(time|survival)")
    step(ax, rows, color="black", linewidth=1.8)
    if "survival_lower" in rows:
        shade(ax, rows, "survival_", GREY)
    return curve_axes(ax, rows, time_label)


def term_label(row: Any) -> str:
    return f"{row.covariate}, per unit" if pd.isna(row.value) else f"{row.covariate}: {row.value}"


def forest(ax: Axes, table: pd.DataFrame, colour: str = COLOURS[0], labels: bool = True) -> Axes:
    """One cause's ratios. A hollow mark is one that changes with time."""
    position = np.arange(len(table))[::-1]
    shown = table[["hazard_ratio", "lower", "upper"]].clip(1 / _WIDEST_RATIO, _WIDEST_RATIO)
    ax.axvline(1, color=GREY, linewidth=0.8)
    ax.hlines(position, shown["lower"], shown["upper"], color=colour, linewidth=1.4)
    faces = np.where(table["changes_with_time"], "white", colour)
    ax.scatter(shown["hazard_ratio"], position, marker="s", s=26, c=faces, edgecolors=colour, zorder=3)
    low, high = np.nanmin([*shown["lower"], 0.5]) / 1.15, np.nanmax([*shown["upper"], 2.0]) * 1.15
    ax.set(xscale="log", xlim=(low, high), ylim=(-0.7, len(table) - 0.3))
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 120 else (1,)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_locator(NullLocator())
    ax.set_yticks(position, [text(term_label(row), 30) if labels else "" for row in table.itertuples()], fontsize=9)
    return dress(ax, "Hazard ratio", "")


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
    legend(ax, entries, loc="best")
    return dress(ax, "ρ", "Adjusted difference, points")
