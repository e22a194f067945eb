"""Figures about ρ: the two-way tipping map, the bounds, and what tracing buys."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from scipy.interpolate import RectBivariateSpline

from gbe.report.charts import panels
from gbe.report.charts.style import COLOURS, GREY, dress, legend, text
from gbe.report.formats import points

_LOWER, _HIGHER = "#bcd9ee", "#f6cdb0"  # light enough to write on


def tipping_map(ax: Axes, table: pd.DataFrame, reference: str, compared: str, assumed: Any = None) -> Axes:
    """One difference over two values of ρ. Shading is where its interval excludes 0, and contours are in points."""
    wide = {
        name: table.pivot(index="rho_others", columns="rho_reference", values=name).fillna(0.0)
        for name in ("estimate", "lower", "upper")
    }
    rhos = wide["estimate"].index.to_numpy()
    fine, degree = np.linspace(rhos[0], rhos[-1], 61), min(3, len(rhos) - 1)
    estimate, lower, upper = (
        RectBivariateSpline(rhos, rhos, each.to_numpy(), kx=degree, ky=degree)(fine, fine) for each in wide.values()
    )
    entries: dict[Any, str] = {}
    for margin, colour, name in ((-upper, _LOWER, "Clearly lower"), (lower, _HIGHER, "Clearly higher")):
        if margin.max() > 0:
            ax.contourf(fine, fine, margin, [0, 2], colors=[colour])
            entries[Patch(color=colour)] = name
        if margin.min() < 0 < margin.max():
            ax.contour(fine, fine, margin, [0], colors="black", linewidths=1.6)
    if np.ptp(estimate) > 1e-6:
        contours = ax.contour(fine, fine, estimate, 6, colors=GREY, linewidths=0.7, linestyles="solid")
        ax.clabel(contours, fmt=points, fontsize=8)
    entries[Patch(facecolor="white", edgecolor=GREY)] = "Interval holds 0"
    entries[ax.plot(rhos, rhos, color=GREY, linestyle=":", linewidth=1)[0]] = "One ρ for all"
    if assumed is not None:
        entries[ax.plot(*assumed, "o", color="black", markersize=5)[0]] = "As assumed"
    legend(ax, entries, loc="upper left", bbox_to_anchor=(1.0, 1.0))
    dress(ax, f"ρ for {reference}", text(f"ρ for {compared}", 40)).grid(False)
    ax.set(aspect="equal", anchor="W", xlim=rhos[[0, -1]], ylim=rhos[[0, -1]])
    return ax


def bounds(ax: Axes, table: pd.DataFrame, time_label: str, as_risk: bool) -> Axes:
    style: dict[str, Any] = {"step": "post", "linewidth": 0}
    outer = ax.fill_between(table["time"], table["lower"], table["upper"], color="#e5e7eb", **style)
    inner = ax.fill_between(table["time"], table["smallest"], table["largest"], color="#9ca3af", **style)
    for name in ("smallest", "largest"):
        ax.plot(table["time"], table[name], drawstyle="steps-post", color="#374151", linewidth=1)
    legend(ax, {inner: "Any missingness", outer: "With sampling error"}, loc="upper left" if as_risk else "lower left")
    ax.set_ylim(0, 1.02)
    ax.margins(x=0)
    return dress(ax, time_label, "Cumulative incidence" if as_risk else "Survival probability")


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
            legend(ax, entries, loc="upper right")
        dress(ax, "Cases traced", label).set_ylim(0, 1.1 * factor * table[column].max())

    shown = (("error", "Median error of ρ", 1), ("width", "Width of its interval", 1), ("mise", "MISE × 1000", 1000))
    return panels.grid([("", partial(draw, column=c, label=label, factor=f)) for c, label, f in shown], 3, 3.8, 3.3)
