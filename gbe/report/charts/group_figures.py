"""The main figure of a paper: curves by group, with their numbers at risk. It reads well in grey."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from gbe.data.validation.times import ROUND_OFF
from gbe.inference.defaults import round_times
from gbe.report.answers import WITHHELD
from gbe.report.charts.layout import make_room
from gbe.report.charts.lettering import LINE, SIZE, line_count, width, wrapped
from gbe.report.charts.style import COLOURS, DASHES, GREY, as_percentages, dress, exact, legend, name_ticks, room
from gbe.report.formats import axis_label, count, number

Cells = Mapping[str, Sequence[str]]  # by each row's label, one for each tick
_BESIDE = 0.28  # of the axes' width: longer labels of the numbers at risk get lines of their own
_MOST_NAMED = 36  # groups along an axis


def numbers_at_risk(
    ax: Axes, choices: Sequence[Sequence[float]], cells_at: Callable[[Any], Cells], heading: str
) -> None:
    """A table under the axis, with a cell at each tick. It takes the first choice of ticks whose cells stay apart."""
    first = cells_at(choices[0])
    inset = max(width(cells[0]) for cells in first.values()) / 2
    longest = max(width(wrapped(label, np.inf)) for label in first)
    beside = ax.get_legend() is None and longest <= _BESIDE * room(ax)[0]
    make_room(ax, left=4 + max(46, inset + (longest + 8) * beside), right=4 + inset)
    across = room(ax)[0]
    for ticks in choices:
        rows = cells_at(ticks)
        widths = np.array([[*map(width, cells)] for cells in (*rows.values(), list(map(exact, ticks)))])
        gaps = np.diff(ticks) / np.ptp(ax.get_xlim()) * across
        if (gaps >= (widths[:, 1:] + widths[:, :-1]) / 2 + SIZE / 2).all():
            break
    ax.set_xticks(ticks)
    style: dict[str, Any] = {"textcoords": "offset points", "fontsize": SIZE, "annotation_clip": False, "va": "top"}
    down = -24 - LINE * line_count(ax.get_xlabel())
    ax.annotate(heading, (0, 0), (-inset, down), xycoords="axes fraction", fontweight="bold", **style)
    for label, cells in rows.items():
        down, name = down - LINE, wrapped(label, across)
        place, side = (-inset - 8, "right") if beside else (-inset, "left")
        ax.annotate(name, (0, 0), (place, down), xycoords="axes fraction", ha=side, **style)
        down -= LINE * line_count(name) * (not beside and bool(name))
        for time, cell in zip(ticks, cells, strict=True):
            ax.annotate(cell, (time, 0), (0, down), xycoords=("data", "axes fraction"), ha="center", **style)


def tick_choices(start: float, end: float, known: Any = None) -> list[list[float]]:
    """The start and round times that are ``known``, from many to one."""
    ticks = [tick for tick in round_times(end, 8, start) if known is None or np.isclose(known, tick).any()]
    every = [start, *(tick for tick in ticks if tick > start + (end - start) / 12)]
    return [every[::step] for step in range(1, len(every) + 1)]


@dataclass(frozen=True, kw_only=True)
class CurveStyle:
    time_label: str = "time"
    measure: str = "Cumulative incidence"
    as_survival: bool = False
    title: str | None = None  # of the legend
    test: str = ""
    intervals: bool = True
    rho_range: str = ""  # its name in the legend, if it is shaded
    at_risk: bool = True
    ratios: Sequence[str] = ()  # lines under the test
    censoring_marks: bool = False
    xlim: Sequence[float] | None = None
    xticks: Sequence[float] | None = None
    ylim: Sequence[float] | None = None  # percentages
    yticks: Sequence[float] | None = None


def group_curves(ax: Axes, table: pd.DataFrame, style: CurveStyle, medians: Mapping[Any, float] | None = None) -> Axes:
    """A curve for each ``value`` of the table, whose ``estimate`` is a risk."""
    entries: dict[Any, str] = {}
    start, end = style.xlim or (table["time"].min(), table["time"].max())
    if style.xticks and not style.xlim:
        start, end = min(start, style.xticks[0]), max(end, style.xticks[-1])
    table = table[(table["time"] <= end * (1 + ROUND_OFF)) | (table["time"] == table["time"].min())]
    groups = list(table.groupby("value", sort=False))

    def shown(rows: pd.DataFrame, *names: str) -> list[Any]:
        return [1 - rows[name].to_numpy() if style.as_survival else rows[name].to_numpy() for name in names]

    for k, (value, rows) in enumerate(groups):
        colour, time, label = COLOURS[k % len(COLOURS)], rows["time"].to_numpy(), _name(value)
        if np.isfinite(median := (medians or {}).get(value, np.nan)):
            label += f" (median {number(median)})"
        look: dict[str, Any] = {"color": colour, "linestyle": DASHES[k % len(DASHES)], "linewidth": 1.4}
        entries[ax.plot(time, *shown(rows, "estimate"), drawstyle="steps-post", **look)[0]] = label
        if style.censoring_marks:  # on the curve's grid, so that none is a subject's own time
            marked = rows[np.diff(rows["censored"], prepend=0) > 0]
            ax.plot(marked["time"], *shown(marked, "estimate"), "|", color=colour, markersize=4, markeredgewidth=0.7)
        if style.intervals:  # a risk never falls, so a later upper limit holds earlier too
            lower, upper = shown(rows.assign(upper=rows["upper"][::-1].cummin()), "lower", "upper")
            ax.fill_between(time, lower, upper, step="post", color=colour, alpha=0.14, linewidth=0)
        if style.rho_range:
            lower, upper = shown(rows, "rho_smallest", "rho_largest")
            ax.fill_between(
                time, lower, upper, step="post", facecolor="none", edgecolor=(colour, 0.55), hatch="||||", lw=0.4
            )
    if style.rho_range:
        entries[Patch(facecolor="none", edgecolor=GREY, hatch="||||", linewidth=0.4)] = style.rho_range
    ax.set_xlim(start, start + ((end - start) * 1.01 or 1))
    ax.set_ylim(0, 1.02 if style.as_survival else min(1.02, 1.08 * ax.dataLim.ymax) or 1.02)
    as_percentages(ax.yaxis)
    if style.yticks:
        ax.set_yticks(np.divide(style.yticks, 100))
    if style.ylim:
        ax.set_ylim(style.ylim[0] / 100, (style.ylim[1] + 0.01 * np.ptp(style.ylim)) / 100)
    if style.xticks:
        ax.set_xticks(style.xticks)
    dress(ax, axis_label(style.time_label), style.measure)
    place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points", "ha": "right", "va": "bottom"}
    test = ax.annotate("", (1, 1), (0, 2), fontsize=SIZE, annotation_clip=False, **place)
    if style.at_risk:
        with_events = WITHHELD not in table  # between its steps, a coarsened curve does not know them

        def cells_at(ticks: Sequence[float]) -> Cells:
            return {_name(value): [_at_risk_cell(rows, tick, with_events) for tick in ticks] for value, rows in groups}

        own = list(style.xticks or ())
        choices = [own[::step] for step in range(1, len(own) + 1)] or tick_choices(start, end, table["time"])
        numbers_at_risk(ax, choices, cells_at, "At risk" + " (events)" * with_events)
    parts = [style.test] if width(style.test) <= room(ax)[0] else style.test.replace(", p", ",\np").split("\n")
    parts = [part for part in (*parts, *style.ratios) if part]
    test.set_text(lines := "\n".join(wrapped(part, room(ax)[0]) for part in parts))  # now that its room is known
    if len(entries) > 1 or medians:
        legend(ax, entries, style.title, line_count(lines) * bool(lines))
    return ax


def _name(value: Any) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value)


def _at_risk_cell(rows: pd.DataFrame, time: float, with_events: bool) -> str:
    if not len(found := rows[np.isclose(rows["time"], time)]):
        return "–"
    return count(found["n_at_risk"].iloc[0]) + f" ({count(found['events'].iloc[0])})" * with_events


def risks_by_group(ax: Axes, rows: pd.DataFrame, label: str, as_survival: bool) -> Axes:
    """Too many groups for curves: each one's figure at one time, in rising order."""
    rows = rows.sort_values("estimate", ascending=not as_survival)
    estimate, lower, upper = (1 - rows[name] if as_survival else rows[name] for name in ("estimate", "lower", "upper"))
    ax.vlines(np.arange(len(rows)), lower, upper, color=COLOURS[0], linewidth=0.8)
    (marks,) = ax.plot(np.arange(len(rows)), estimate, "o", color=COLOURS[0], markersize=3)
    ax.set_xticks([])
    if 0 < len(rows) <= _MOST_NAMED and room(ax)[0] >= LINE * len(rows):
        name_ticks(ax, rows["value"].tolist())
    as_percentages(ax.yaxis)
    legend(ax, {marks: f"{len(rows)} groups, with intervals"})
    return dress(ax, "", label)
