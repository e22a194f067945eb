"""What all figures share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import ScalarFormatter
from matplotlib.transforms import ScaledTranslation

from gbe.report.charts.lettering import LINE, SIZE, line_count, width, wrapped

# Okabe and Ito's colours, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#8C6D31")
DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1.2, 1, 1.2)), (0, (2, 1)), (0, (8, 2)), (0, (4, 1, 1, 1, 1, 1)))
GREY = "#6b7280"
ESTIMATORS = {
    "oracle": "Oracle",
    "beran": "Beran, no deletion",
    "complete_case": "Complete cases",
    "ipw": "IPW",
    "mar": "MAR",
    "mnar": "MNAR",
    "mnar_observed": "MNAR, known kept",
    "impute": "Imputed",
    "impute_mar": "Imputed as if MAR",
}
ESTIMATOR_COLOURS = dict(zip(ESTIMATORS, (COLOURS[i] for i in (6, 4, 1, 3, 2, 0, 5, 7, 2)), strict=True))
_SLACK = 18  # points by which the axes may yet narrow, once their margins are measured
_LEGEND: dict[str, Any] = {"frameon": False, "fontsize": SIZE, "title_fontsize": SIZE, "alignment": "left"}
_LEGEND |= {"borderpad": 0, "borderaxespad": 0, "columnspacing": 1.2, "handletextpad": 0.6, "labelspacing": 0.35}


def room(ax: Axes) -> tuple[float, float]:
    """The width and the height of the axes, in points."""
    box = ax.get_position(original=True).transformed(ax.figure.transSubfigure)
    return 72 * box.width / ax.figure.dpi, 72 * box.height / ax.figure.dpi


def exact(value: float, _: Any = None) -> str:
    """A tick's label, which is never rounded or offset."""
    return f"{round(value, 12) + 0.0:.10g}".replace("-", "−")


def as_percentages(axis: Axis) -> None:
    axis.set_major_formatter(lambda value, _: f"{exact(100 * value)}%")


def in_doublings(ax: Axes, which: str, ratios: Any) -> None:
    """Make the axes "x", "y" or "xy" logarithmic, with a tick at each power of two among the ratios."""
    ticks = np.unique([each for each in ratios if np.log2(each) % 1 == 0])
    for name in which:
        ax.set(**{f"{name}scale": "log"})
        axis = getattr(ax, f"{name}axis")
        axis.set_ticks(ticks, list(map(exact, ticks)))
        axis.set_ticks([], minor=True)


def dress(ax: Axes, xlabel: str, ylabel: str) -> Axes:
    across, up = room(ax)
    ax.set_xlabel(wrapped(xlabel, across - _SLACK), fontsize=SIZE, labelpad=4)
    ax.set_ylabel(wrapped(ylabel, up), fontsize=SIZE, labelpad=4)
    ax.tick_params(labelsize=SIZE, length=3.5, pad=3.5)
    for axis in (ax.xaxis, ax.yaxis):
        if isinstance(axis.get_major_formatter(), ScalarFormatter):
            axis.set_major_formatter(exact)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#e5e7eb", linewidth=0.8)
    ax.set_axisbelow(True)
    return ax


def title(ax: Axes, label: str) -> None:
    if label:
        ax.set_title(wrapped(label, room(ax)[0] - _SLACK), fontsize=SIZE, loc="left", y=1.0, pad=5)


def legend(ax: Axes, entries: dict[Any, str], heading: str | None = None, lines_under: int = 0) -> None:
    """Above the axes and their title, where it covers no curve. Left to choose, matplotlib hides a label _a."""
    across, handle = room(ax)[0] - _SLACK, 3 * SIZE
    labels = [wrapped(label, across - handle - SIZE) for label in entries.values()]

    def fits(count: int) -> bool:
        columns = np.array_split(list(map(width, labels)), count)
        return sum(column.max() + handle + 2 * SIZE for column in columns) <= across + SIZE

    under = lines_under + (line_count(name) if (name := ax.get_title("left")) else 0)
    ax.legend(
        list(entries),
        labels,
        title=heading and wrapped(heading, across),
        ncols=max(filter(fits, range(1, len(labels) + 1)), default=1),
        loc="lower left",
        bbox_to_anchor=(0, 1),
        bbox_transform=ax.transAxes + ScaledTranslation(0, (5 + LINE * under) / 72, ax.figure.dpi_scale_trans),
        handlelength=handle / SIZE,
        **_LEGEND,
    )


def name_ticks(ax: Axes, names: Sequence[Any]) -> None:
    """At 0, 1, 2, … along x. They are turned if a word is too long for its slot."""
    slot = (room(ax)[0] - _SLACK) / len(names)
    labels = [wrapped(name, slot - 4) for name in names]
    if turned := any(width(word) > slot - 4 for name in names for word in str(name).split()):
        for length in (60, 90, 140, 220, 400, np.inf):
            labels = [wrapped(name, length) for name in names]
            if LINE * max(map(line_count, labels)) <= slot:
                break
    ax.set_xticks(np.arange(len(names)), labels, rotation=90 * turned)
    ax.set_xlim(-0.5, len(names) - 0.5)
