"""Figures of hazard ratios: the forest plot, and the ratio along a number."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from gbe.report.charts.layout import make_room
from gbe.report.charts.lettering import SIZE, line_count, width, wrapped
from gbe.report.charts.style import COLOURS, GREY, dress, exact, room
from gbe.report.tabular.ratio_lines import RatioLine

_WIDEST_RATIO = 50.0  # the axis stops here, so that one wild interval does not flatten the others
_SHARES = (0.29, 0.24, 0.29, 0.1)  # of the axes' first width, which each column may take at most
_GAP = 8  # points between columns


def forest(ax: Axes, lines: Sequence[RatioLine], name: str = "Hazard ratio", p_heading: str = "p") -> Axes:
    """One cause's ratios, between their counts and their figures. A hollow mark is one that changes with time.

    A unit of the y axis is a line of text.
    """
    rows, rooms = [["", "Events/n", "Ratio (interval)", p_heading]], room(ax)[0] * np.array(_SHARES)
    for line in lines:
        indent, figures = "\u00a0" * 3 * line.indented, line.cell[0] + f" ({line.cell[1]})" * bool(line.cell[1])
        label = indent + wrapped(line.label, rooms[0] - width(indent)).replace("\n", f"\n{indent}")
        counts = line.counts if width(line.counts) <= rooms[1] else line.counts.replace(" vs ", "\nvs ")
        rows.append([label, counts, wrapped(figures, rooms[2]), line.p])
    heights = np.array([max(map(line_count, row)) + 0.15 for row in rows])
    middles = heights[0] + heights / 2 - heights.cumsum()
    widths = [_GAP + max(map(width, column)) for column in zip(*rows, strict=True)]
    widths[1:] = np.maximum(widths[1:], [_GAP + 1.15 * width(each) for each in rows[0][1:]])  # headings are bold
    make_room(ax, left=widths[0] + widths[1] + 4, right=widths[2] + widths[3] + 4)

    ax.axvline(1, color=GREY, linewidth=0.8)
    for line, place in zip(lines, middles[1:], strict=True):
        _mark(ax, line, place)
    ends = np.clip([0.5, 2, *(each for line in lines for each in line.limits or ())], 1 / _WIDEST_RATIO, _WIDEST_RATIO)
    low, high = np.nanmin(ends) / 1.15, np.nanmax(ends) * 1.15
    ax.set(xscale="log", xlim=(low, high), ylim=(heights[0] - heights.sum(), 0), yticks=[])
    ax.set_xticks(ticks := _ticks(low, high, room(ax)[0]), list(map(exact, ticks)))
    ax.xaxis.set_minor_locator(NullLocator())

    places = [(0, -widths[0] - widths[1]), (0, -_GAP), (1, _GAP), (1, widths[2] + widths[3])]
    style: dict[str, Any] = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points", "va": "center"}
    for k, (row, middle) in enumerate(zip(rows, middles, strict=True)):
        style |= {"fontsize": SIZE, "fontweight": "normal" if k else "bold", "annotation_clip": False}
        for cell, (side, offset), align in zip(row, places, ["left", "right"] * 2, strict=True):
            if cell:
                ax.annotate(cell, (side, middle), (offset, 0), ha=align, **style)
    dress(ax, name, "").spines["left"].set_visible(False)
    return ax


def ratio_curve(ax: Axes, rows: pd.DataFrame) -> Axes:
    """One cause's rows of ``model.ratio_curve``."""
    ax.axhline(1, color=GREY, linewidth=0.8)
    limits = rows[["lower", "upper"]].clip(1 / _WIDEST_RATIO**2, _WIDEST_RATIO**2)
    ax.fill_between(rows["position"], limits["lower"], limits["upper"], color=COLOURS[0], alpha=0.15, linewidth=0)
    ax.plot(rows["position"], rows["hazard_ratio"], color=COLOURS[0], linewidth=1.6)
    ax.plot(rows["reference_position"].iloc[0], 1, "o", color=COLOURS[0], markersize=4)
    ends = np.clip([0.5, 2, *limits.to_numpy().ravel(), *rows["hazard_ratio"]], 1 / _WIDEST_RATIO, _WIDEST_RATIO)
    low, high = np.nanmin(ends) / 1.15, np.nanmax(ends) * 1.15
    ax.set(yscale="log", ylim=(low, high))
    ax.set_yticks(ticks := _ticks(low, high, room(ax)[1]), list(map(exact, ticks)))
    ax.yaxis.set_minor_locator(NullLocator())
    ax.margins(x=0)
    return dress(ax, str(rows["covariate"].iloc[0]), "Hazard ratio")


def _mark(ax: Axes, line: RatioLine, place: float) -> None:
    """What lies past the axis is an arrow."""
    if line.limits is None:
        return
    estimate, lower, upper = shown = np.clip(line.limits, 1 / _WIDEST_RATIO, _WIDEST_RATIO)
    ax.plot([lower, upper], [place, place], color=COLOURS[0], linewidth=1.2)
    if estimate == line.limits[0]:
        ax.plot(estimate, place, "s", markersize=4, color=COLOURS[0], mfc="white" if line.changing else COLOURS[0])
    for end in set(shown[(shown < line.limits) | (shown > line.limits)]):
        ax.plot(end, place, ">" if end > 1 else "<", markersize=4, color=COLOURS[0])


def _ticks(low: float, high: float, across: float) -> list[float]:
    """The finest round ratios whose labels stay apart."""
    for steps in ((1, 2, 5), (1, 3), (1,)):
        ticks = [tick for power in range(-2, 2) for step in steps if low <= (tick := step * 10.0**power) <= high]
        widths = np.array([width(exact(tick)) for tick in ticks])
        if (np.diff(np.log(ticks)) / np.log(high / low) * across >= (widths[1:] + widths[:-1]) / 2 + 4).all():
            return ticks
    return [1.0]
