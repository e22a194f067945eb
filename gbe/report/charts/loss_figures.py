"""An answer along δ, the hazard ratio after loss to follow-up."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from gbe.report.charts.style import COLOURS, DASHES, GREY, as_percentages, dress, in_doublings, legend

_AXIS = "Hazard ratio after loss"


def along_loss(ax: Axes, lines: Mapping[str, pd.DataFrame], label: str, heading: str | None = None) -> Axes:
    """Differences in points, with a line for each side whose δ varies; or with no ``heading``, one risk."""
    entries: dict[Any, str] = {}
    for k, (name, rows) in enumerate(lines.items()):
        estimate, lower, upper = (rows[each] * (100 if heading else 1) for each in ("estimate", "lower", "upper"))
        place = rows["after_loss"]
        entries[ax.plot(place, estimate, color=COLOURS[k], linestyle=DASHES[k], linewidth=1.6)[0]] = name
        ax.fill_between(place, lower, upper, color=COLOURS[k], alpha=0.14, linewidth=0)
    if heading:
        ax.axhline(0, color=GREY, linewidth=0.8)
        legend(ax, entries, heading)
    else:
        as_percentages(ax.yaxis)
    ax.margins(x=0)
    in_doublings(ax, "x", place)
    return dress(ax, _AXIS, label)
