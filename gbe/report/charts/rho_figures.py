"""Figures about ρ: the two-way tipping map, the bounds, and what tracing buys."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from scipy.interpolate import RectBivariateSpline

from gbe.errors import InputError
from gbe.report.charts.layout import grid
from gbe.report.charts.lettering import SIZE, width
from gbe.report.charts.style import COLOURS, GREY, as_percentages, dress, exact, in_doublings, legend, name_ticks, room
from gbe.report.formats import axis_label
from gbe.support.typing import Array

_LOWER, _HIGHER = "#bcd9ee", "#f6cdb0"  # light enough to write on


def tipping_map(ax: Axes, table: pd.DataFrame, reference: str, compared: str, assumed: Any = None) -> Axes:
    """One difference over two values of ρ or δ. Shading is where its interval excludes 0; contours are in points."""
    of_loss = "after_loss_others" in table
    column, symbol, mark = ("after_loss", "δ", "Censored") if of_loss else ("rho", "ρ", "In use")
    if table[["estimate", "lower", "upper"]].isna().any(axis=None):
        note = "it is past follow-up, or a group lies in one cluster"
        raise InputError(f"The difference has no estimate or no interval, so there is no map: {note}.")
    wide = {
        name: table.pivot(index=f"{column}_others", columns=f"{column}_reference", values=name)
        for name in ("estimate", "lower", "upper")
    }
    rhos = wide["estimate"].index.to_numpy()
    fine, degree = (np.geomspace if of_loss else np.linspace)(rhos[0], rhos[-1], 61), min(3, len(rhos) - 1)
    known, wanted = (np.log(each) if of_loss else each for each in (rhos, fine))
    splines = (RectBivariateSpline(known, known, each.to_numpy(), kx=degree, ky=degree) for each in wide.values())
    estimate, lower, upper = (each(wanted, wanted) for each in splines)
    entries: dict[Any, str] = {}
    for margin, colour, name in ((-upper, _LOWER, "Clearly lower"), (lower, _HIGHER, "Clearly higher")):
        if margin.max() > 0:
            ax.contourf(fine, fine, margin, [0, 2], colors=[colour])
            entries[Patch(color=colour)] = name
        if margin.min() < 0 < margin.max():
            ax.contour(fine, fine, margin, [0], colors="black", linewidths=1.6)
    if levels := _labelled_levels(ax, fine, estimate):
        ax.contour(fine, fine, estimate, sorted(levels), colors=GREY, linewidths=0.7, linestyles="solid")
    entries[Patch(facecolor="white", edgecolor=GREY)] = "Interval holds 0"
    entries[ax.plot(rhos, rhos, color=GREY, linestyle=":", linewidth=1)[0]] = f"One {symbol} for all"
    if assumed is not None:
        entries[ax.plot(*assumed, "o", color="black", markersize=5)[0]] = mark
    legend(ax, entries, lines_under=1)
    dress(ax, f"{symbol} for {reference}", f"{symbol} for {compared}").grid(False)
    ax.spines[["top", "right"]].set_visible(True)
    if of_loss:
        in_doublings(ax, "xy", rhos)
    ax.set(xlim=rhos[[0, -1]], ylim=rhos[[0, -1]])
    return ax


def _labelled_levels(ax: Axes, rhos: Array, estimate: Array) -> list[float]:
    """Those of the contours that can be named, in points, where they leave the top or the right side."""
    edge, (across, up), named = np.r_[estimate[-1], estimate[::-1, -1]], room(ax), dict[float, float]()
    along = np.r_[np.linspace(0, across, len(rhos)), np.linspace(across, across + up, len(rhos))]
    for level in MaxNLocator(7).tick_values(estimate.min(), estimate.max()) if np.ptp(estimate) > 1e-6 else ():
        for k in np.flatnonzero(np.diff(edge > level))[:1]:
            place = along[k] + (along[k + 1] - along[k]) * (level - edge[k]) / (edge[k + 1] - edge[k])
            label = "+" * bool(level > 1e-12) + exact(100 * level)
            if all(abs(place - other) > width(label) + SIZE for other in named.values()):
                named[level], on_top = place, place <= across
                ax.annotate(
                    label,
                    (place / across, 1) if on_top else (1, 1 - (place - across) / up),
                    (0, 2) if on_top else (3, 0),
                    xycoords="axes fraction",
                    textcoords="offset points",
                    ha="center" if on_top else "left",
                    va="bottom" if on_top else "center",
                    fontsize=SIZE,
                    annotation_clip=False,
                )
    return list(named)


def bounds(ax: Axes, table: pd.DataFrame, time_label: str, as_risk: bool) -> Axes:
    style: dict[str, Any] = {"step": "post", "linewidth": 0}
    outer = ax.fill_between(table["time"], table["lower"], table["upper"], color="#e5e7eb", **style)
    inner = ax.fill_between(table["time"], table["smallest"], table["largest"], color="#9ca3af", **style)
    for name in ("smallest", "largest"):
        ax.plot(table["time"], table[name], drawstyle="steps-post", color="#374151", linewidth=1)
    legend(ax, {inner: "Any missingness", outer: "With sampling error"})
    ax.set_ylim(0, 1.02)
    ax.margins(x=0)
    as_percentages(ax.yaxis)
    return dress(ax, axis_label(time_label), "Cumulative incidence" if as_risk else "Survival probability")


def rho_along(ax: Axes, rows: pd.DataFrame, time_label: str) -> Axes:
    """One variable's rows of ``model.rho_along``."""
    ax.axhline(0, color=GREY, linewidth=0.8)
    name, place = str(rows["variable"].iloc[0]), rows["time"].fillna(rows["position"])
    if place.isna().all():
        ax.vlines(np.arange(len(rows)), rows["lower"], rows["upper"], color=COLOURS[0], linewidth=1.4)
        ax.plot(rows["estimate"].to_numpy(), "o", color=COLOURS[0], markersize=5)
        name_ticks(ax, list(rows["level"]))
    else:
        ax.fill_between(place, rows["lower"], rows["upper"], color=COLOURS[0], alpha=0.15, linewidth=0)
        ax.plot(place, rows["estimate"], color=COLOURS[0], linewidth=1.6)
        ax.margins(x=0)
    ax.set_ylim(-1, 1)
    return dress(ax, axis_label(time_label) if rows["time"].notna().any() else name, "ρ")


def tracing_figure(table: pd.DataFrame, cell: list[str]) -> Figure:
    """From ``study.learned_rho``."""
    others = [name for name in (*cell, "method") if name != "data.traced_share" and table[name].nunique() > 1]

    def draw(ax: Axes, column: str, label: str, factor: float = 1.0) -> None:
        entries: dict[Line2D, str] = {}
        for k, (values, rows) in enumerate(table.groupby(others or ["method"], dropna=False)):
            rows = rows.sort_values("traced")
            (line,) = ax.plot(rows["traced"], factor * rows[column], "o-", color=COLOURS[k % len(COLOURS)])
            entries[line] = " ".join(f"{name}={value}" for name, value in zip(others, values, strict=False))
        if others and column == "error":
            legend(ax, entries)
        dress(ax, "Cases traced", label).set_ylim(0, 1.1 * factor * table[column].max())

    shown = (("error", "Median error of ρ", 1), ("width", "Width of its interval", 1), ("mise", "MISE × 1000", 1000))
    return grid([("", partial(draw, column=c, label=label, factor=f)) for c, label, f in shown], 3, 2.2, 9)
