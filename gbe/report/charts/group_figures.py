"""The figures of a paper: curves by group with their numbers at risk, and forest plots. All read well in grey."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator, PercentFormatter

from gbe.inference.defaults import round_times
from gbe.report.charts.style import COLOURS, DASHES, GREY, dress, legend, text
from gbe.report.formats import axis_label, count, number, p_value, ratio_cell

_SIZE = 8  # points, which journals accept at a column's width
_LINE = 11  # points from one line of a table to the next
_CHARACTER = 0.58 * _SIZE  # its width in points, on average
_WIDEST_RATIO = 50.0  # a forest plot's axis stops here, so that one wild interval does not flatten the others


def make_room(ax: Axes, left: float = 0, below: float = 0, right: float = 0) -> None:
    """Shrink the axes, so that so many points are free on each side. A layout engine does that by itself."""
    figure: Any = ax.get_figure(root=True)
    if figure.get_layout_engine() is not None:
        return
    width, height = 72 * figure.get_size_inches()
    box = ax.get_position()
    x0 = min(max(box.x0, left / width), box.x0 + 0.45 * box.width)
    x1 = max(min(box.x1, 1 - right / width), x0 + 0.2 * box.width)
    y0 = min(max(box.y0, below / height), box.y0 + 0.6 * box.height)
    ax.set_position((x0, y0, x1 - x0, box.y1 - y0))


def numbers_at_risk(ax: Axes, ticks: Sequence[float], rows: Mapping[str, Sequence[str]], heading: str) -> None:
    """A table under the axis, with a cell at each tick."""
    style: dict[str, Any] = {"textcoords": "offset points", "fontsize": _SIZE - 0.5, "annotation_clip": False}
    ax.set_xticks(ticks)
    inset = 6 + _CHARACTER * max(len(cells[0]) for cells in rows.values()) / 2
    ax.annotate(heading, (0, 0), (-inset + 6, -44), xycoords="axes fraction", fontweight="bold", **style)
    for line, (label, cells) in enumerate(rows.items(), 1):
        down = -44 - _LINE * line
        ax.annotate(text(label, 24), (0, 0), (-inset, down), xycoords="axes fraction", ha="right", **style)
        for time, cell in zip(ticks, cells, strict=True):
            ax.annotate(cell, (time, 0), (0, down), xycoords=("data", "axes fraction"), ha="center", **style)
    longest = max(len(text(label, 24)) for label in rows)
    make_room(ax, left=inset + _CHARACTER * longest + 4, below=50 + _LINE * len(rows), right=inset)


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


def group_curves(ax: Axes, table: pd.DataFrame, style: CurveStyle, medians: Mapping[Any, float] | None = None) -> Axes:
    """A curve for each ``value`` of the table, whose ``estimate`` is a risk."""
    entries: dict[Any, str] = {}
    groups = list(table.groupby("value", sort=False))

    def shown(rows: pd.DataFrame, *names: str) -> list[Any]:
        return [1 - rows[name].to_numpy() if style.as_survival else rows[name].to_numpy() for name in names]

    for k, (value, rows) in enumerate(groups):
        colour, time, label = COLOURS[k % len(COLOURS)], rows["time"].to_numpy(), text(value, 40)
        if np.isfinite(median := (medians or {}).get(value, np.nan)):
            label += f" (median {number(median)})"
        look: dict[str, Any] = {"color": colour, "linestyle": DASHES[k % len(DASHES)], "linewidth": 1.4}
        entries[ax.plot(time, *shown(rows, "estimate"), drawstyle="steps-post", **look)[0]] = label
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
    start, end = table["time"].min(), table["time"].max()
    ax.set_xlim(start, start + ((end - start) * 1.01 or 1))
    ax.set_ylim(0, 1.02 if style.as_survival else min(1.02, 1.3 * ax.dataLim.ymax) or 1.02)
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0 if ax.get_ylim()[1] > 0.2 else 1))
    dress(ax, axis_label(style.time_label), text(style.measure, 48), _SIZE)
    early_fall = style.as_survival and table["estimate"][table["time"] < (start + end) / 2].max() > 0.6
    corner: Any
    corner, other = ("upper left", "lower right") if not style.as_survival else ("lower left", "upper right")
    corner, other = (other, corner) if early_fall else (corner, other)
    if len(entries) > 1 or medians:
        title = style.title and text(style.title, 40)
        ax.legend(
            list(entries),
            list(entries.values()),
            title=title,
            loc=corner,
            frameon=False,
            fontsize=_SIZE,
            title_fontsize=_SIZE,
            alignment="left",
            handlelength=3,
        )
    place = (0.98 if "right" in other else 0.02, 0.96 if "upper" in other else 0.03)
    wide = ax.get_window_extent().width / ax.figure.dpi > 4
    ax.annotate(
        style.test if wide else style.test.replace(", p", "\np"),
        place,
        xycoords="axes fraction",
        fontsize=_SIZE,
        ha=other.split()[1],
        va="top" if "upper" in other else "bottom",
    )
    if style.at_risk:
        most = 8 if wide else 4 if max(len(str(value)) for value, _ in groups) <= 8 else 3
        ticks = [tick for tick in round_times(end, most, start) if np.isclose(table["time"], tick).any()]
        cells = {str(value): [_at_risk_cell(rows, tick) for tick in ticks or [start]] for value, rows in groups}
        numbers_at_risk(ax, ticks or [start], cells, "At risk (events)")
    return ax


def _at_risk_cell(rows: pd.DataFrame, time: float) -> str:
    found = rows[np.isclose(rows["time"], time)]
    return f"{count(found['n_at_risk'].iloc[0])} ({count(found['events'].iloc[0])})" if len(found) else "–"


@dataclass(frozen=True)
class RatioLine:
    """A line of a forest plot, or of its table. A heading has no counts."""

    label: str
    counts: str = ""
    cell: tuple[str, str] = ("", "")
    p: str = ""
    limits: tuple[float, float, float] | None = None  # the estimate, and its two
    changing: bool = False
    indented: bool = False


def ratio_lines(table: pd.DataFrame) -> list[RatioLine]:
    """Of one cause. A factor gets a heading with its joint test, and a line for its reference."""
    if "subgroup" in table:
        lines = []
        for by, rows in table.groupby("by", sort=False):
            lines.append(RatioLine(str(by), p=p_value(rows["p_interaction"].iloc[0])))
            for row in rows.itertuples():
                label = f"{row.subgroup}" + f": {row.value}" * (rows["value"].nunique() > 1)
                counts = _counts(
                    row.events, row.n
                ) + f" vs {_counts(row.events_reference, row.n_reference)}" * pd.notna(row.value)
                lines.append(_line(row, label, counts, "", True))
        return lines
    lines = []
    for name, rows in table.groupby("covariate", sort=False):
        first = next(rows.itertuples())
        if pd.isna(first.value):
            label = f"{name}, per {'unit' if first.per == 1 else format(first.per, 'g')}"
            lines.append(_line(first, label, _counts(first.events, first.n), p_value(first.p_value), False))
        elif str(name).endswith(" (missing)"):
            label = f"{str(name).removesuffix(' (missing)')} not recorded"
            lines.append(_line(first, label, _counts(first.events, first.n), p_value(first.p_value), False))
        else:
            lines.append(RatioLine(str(name), p=p_value(first.p_joint) * (len(rows) > 1)))
            base = _counts(first.events_reference, first.n_reference)
            lines.append(RatioLine(level_label(first.reference), base, ("Reference", ""), indented=True))
            lines += [
                _line(row, level_label(row.value), _counts(row.events, row.n), p_value(row.p_value), True)
                for row in rows.itertuples()
            ]
    return lines


def level_label(level: Any) -> str:
    return "Not recorded" if level == "(missing)" else str(level)


def _counts(events: Any, subjects: Any) -> str:
    return f"{count(events)}/{count(subjects)}"


def _line(row: Any, label: str, counts: str, p: str, indented: bool) -> RatioLine:
    if np.isnan(row.hazard_ratio):
        return RatioLine(label, counts, (row.note, ""), indented=indented)
    limits = (row.hazard_ratio, row.lower, row.upper)
    return RatioLine(label, counts, ratio_cell(*limits), p, limits, bool(row.changes_with_time), indented)


def forest(ax: Axes, table: pd.DataFrame, name: str = "Hazard ratio") -> Axes:
    """One cause's ratios, between their counts and their figures. A hollow mark is one that changes with time."""
    lines = ratio_lines(table)
    ax.axvline(1, color=GREY, linewidth=0.8)
    for k, line in enumerate(lines):
        if line.limits is not None:
            estimate, lower, upper = np.clip(line.limits, 1 / _WIDEST_RATIO, _WIDEST_RATIO)
            ax.plot([lower, upper], [-k, -k], color=COLOURS[0], linewidth=1.2)
            ax.plot(estimate, -k, "s", markersize=4, color=COLOURS[0], mfc="white" if line.changing else COLOURS[0])
    ends = np.clip([0.5, 2, *(each for line in lines for each in line.limits or ())], 1 / _WIDEST_RATIO, _WIDEST_RATIO)
    low, high = np.nanmin(ends) / 1.15, np.nanmax(ends) * 1.15
    ax.set(xscale="log", xlim=(low, high), ylim=(0.4 - len(lines), 0.6), yticks=[])
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 100 else (1, 3)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_locator(NullLocator())
    columns = [
        ["", *("   " * line.indented + text(line.label, 30) for line in lines)],
        ["Events/n", *(line.counts for line in lines)],
        ["Ratio (interval)", *(line.cell[0] + f" ({line.cell[1]})" * bool(line.cell[1]) for line in lines)],
        ["p, interaction" if "subgroup" in table else "p", *(line.p for line in lines)],
    ]
    widths = [6 + _CHARACTER * max(map(len, column)) for column in columns]
    places = [
        (0, -widths[0] - widths[1], "left"),
        (0, -6, "right"),
        (1, 6, "left"),
        (1, widths[2] + widths[3], "right"),
    ]
    for column, (side, offset, align) in zip(columns, places, strict=True):
        for k, cell in enumerate(column):
            style: dict[str, Any] = {
                "fontsize": _SIZE,
                "fontweight": "normal" if k else "bold",
                "annotation_clip": False,
            }
            ax.annotate(
                cell,
                (side, 1 - k),
                (offset, 0),
                xycoords=("axes fraction", "data"),
                textcoords="offset points",
                ha=align,
                va="center",
                **style,
            )
    make_room(ax, left=widths[0] + widths[1] + 3, right=widths[2] + widths[3] + 3)
    dress(ax, name, "", _SIZE).spines["left"].set_visible(False)
    return ax


def risks_by_group(ax: Axes, rows: pd.DataFrame, label: str, as_survival: bool) -> Axes:
    """Too many groups for curves: each one's figure at one time, in rising order."""
    rows = rows.dropna(subset="estimate").sort_values("estimate", ascending=not as_survival)
    estimate, lower, upper = (1 - rows[name] if as_survival else rows[name] for name in ("estimate", "lower", "upper"))
    ax.vlines(np.arange(len(rows)), lower, upper, color=COLOURS[0], linewidth=0.8)
    (marks,) = ax.plot(np.arange(len(rows)), estimate, "o", color=COLOURS[0], markersize=3)
    names = [text(name, 14) for name in rows["value"]] if len(rows) <= 50 else []
    ax.set_xticks(np.arange(len(names)), names, rotation=90)
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    legend(ax, {marks: f"{len(rows)} groups, with intervals"}, loc="upper left", fontsize=_SIZE)
    make_room(ax, below=14 + _CHARACTER * max(map(len, names), default=0))
    return dress(ax, "", text(label, 60), _SIZE)
