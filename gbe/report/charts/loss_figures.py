"""Figures about δ, the hazard ratio after loss to follow-up. Its axes are logarithmic."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.axis import Axis

from gbe.report.charts import rho_figures
from gbe.report.charts.style import COLOURS, DASHES, GREY, as_percentages, dress, exact, legend

_AXIS = "Hazard ratio after loss"


def along_loss(ax: Axes, lines: Mapping[str, pd.DataFrame], label: str, heading: str | None = None) -> Axes:
    """Differences in points, with a line for each side whose δ varies; or with no ``heading``, one risk."""
    entries: dict[Any, str] = {}
    for k, (name, rows) in enumerate(lines.items()):
        estimate, lower, upper = (rows[each] * (100 if heading else 1) for each in ("estimate", "lower", "upper"))
        place = np.log2(rows["after_loss"])
        entries[ax.plot(place, estimate, color=COLOURS[k], linestyle=DASHES[k], linewidth=1.6)[0]] = name
        ax.fill_between(place, lower, upper, color=COLOURS[k], alpha=0.14, linewidth=0)
    if heading:
        ax.axhline(0, color=GREY, linewidth=0.8)
        legend(ax, entries, heading)
    else:
        as_percentages(ax.yaxis)
    ax.margins(x=0)
    _as_ratios(ax.xaxis, rows["after_loss"])
    return dress(ax, _AXIS, label)


def loss_map(ax: Axes, table: pd.DataFrame, reference: str, compared: str) -> Axes:
    logs = {f"rho_{side}": np.log2(table[f"after_loss_{side}"]) for side in ("reference", "others")}
    rho_figures.tipping_map(ax, table.assign(**logs), reference, compared, (0, 0), names=("δ", "Censored"))
    for axis in (ax.xaxis, ax.yaxis):
        _as_ratios(axis, table["after_loss_others"])
    return ax


def _as_ratios(axis: Axis, ratios: pd.Series) -> None:
    ticks = np.unique(ratios[np.log2(ratios) % 1 == 0])
    axis.set_ticks(np.log2(ticks), list(map(exact, ticks)))
