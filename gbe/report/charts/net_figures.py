"""Figures of net survival."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from gbe.report.charts.style import COLOURS, DASHES, as_percentages, dress, legend
from gbe.report.formats import axis_label


def _with_interval(ax: Axes, rows: pd.DataFrame, k: int) -> Any:
    colour = COLOURS[k % len(COLOURS)]
    ax.fill_between(rows["at"], rows["lower"], rows["upper"], color=colour, alpha=0.14, linewidth=0)
    return ax.plot(rows["at"], rows["estimate"], color=colour, linestyle=DASHES[k % len(DASHES)], linewidth=1.4)[0]


def net_curves(ax: Axes, curves: Mapping[str, pd.DataFrame], time_label: str, title: str | None) -> Axes:
    """Net survival is no proportion, and may rise or exceed 100%."""
    entries = {_with_interval(ax, rows, k): name for k, (name, rows) in enumerate(curves.items())}
    ax.margins(x=0)
    ax.set_ylim(0, 1.02 * max(1.0, *(rows["estimate"].max() for rows in curves.values())))
    as_percentages(ax.yaxis)
    dress(ax, axis_label(time_label), "Net survival")
    if len(entries) > 1:
        legend(ax, entries, title)
    return ax


def beside_life_table(
    ax: Axes, ours: pd.DataFrame, crude: pd.DataFrame, span: str, label: str, time_label: str
) -> Axes:
    (line,) = ax.plot(ours["time"], ours["estimate"], color=COLOURS[0], drawstyle="steps-post", linewidth=1.4)
    entries: dict[Any, str] = {line: "From the causes", _with_interval(ax, crude, 1): "From the life table"}
    if span:
        look: dict[str, Any] = {"facecolor": "none", "edgecolor": (COLOURS[0], 0.55), "hatch": "||||", "linewidth": 0.4}
        ax.fill_between(ours["time"], ours["rho_smallest"], ours["rho_largest"], step="post", **look)
        entries[Patch(**look)] = span
    ax.margins(x=0)
    ax.set_ylim(min(0.0, crude["estimate"].min()), None)
    as_percentages(ax.yaxis)
    dress(ax, axis_label(time_label), label)
    legend(ax, entries)
    return ax
