"""Each figure, drawn from a table onto an ``ax``."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gbe.inference.tables import measure_of
from gbe.report.charts.style import (
    COLOURS,
    ESTIMATOR_COLOURS,
    ESTIMATORS,
    GREY,
    as_percentages,
    dress,
    legend,
    name_ticks,
    title,
)
from gbe.report.formats import axis_label, signed

_MOST_LEVELS = 8  # whose names fit under a small panel


def step(ax: Axes, table: pd.DataFrame, **style: Any) -> Line2D:
    values = table[measure_of(table)].to_numpy()
    return ax.plot(table["time"].to_numpy(), values, drawstyle="steps-post", **style)[0]


def shade(ax: Axes, table: pd.DataFrame, prefix: str, colour: str) -> Any:
    """Survival never rises, so a later lower limit holds earlier too, where the first few events say little."""
    lower, upper = table[f"{prefix}lower"], table[f"{prefix}upper"]
    if measure_of(table) == "survival":
        lower = lower[::-1].cummax()[::-1]
    else:
        upper = upper[::-1].cummin()[::-1]
    return ax.fill_between(table["time"], lower, upper, step="post", color=colour, alpha=0.13, linewidth=0)


def curve_axes(ax: Axes, table: pd.DataFrame, time_label: str) -> Axes:
    start, end = table["time"].min(), table["time"].max()
    ax.set_xlim(start, start + ((end - start) * 1.01 or 1))
    as_percentages(ax.yaxis)
    if measure_of(table) == "survival":
        ax.set_ylim(0, 1.02)
        return dress(ax, axis_label(time_label), "Survival probability")
    ax.set_ylim(0, min(1.02, 1.08 * ax.dataLim.ymax) or 1.02)  # a rare cause would be a flat line on the whole scale
    return dress(ax, axis_label(time_label), "Cumulative incidence")


def curves(ax: Axes, table: pd.DataFrame, labels: Sequence[str], time_label: str = "time") -> Axes:
    """Each profile's curve, with its limits and its truth where the table has them."""
    entries: dict[Any, str] = {}
    for k, (profile, rows) in enumerate(table.groupby("profile")):
        colour = COLOURS[k % len(COLOURS)]
        entries[step(ax, rows, color=colour, linewidth=1.8)] = labels[profile]
        if "lower" in rows:
            shade(ax, rows, "", colour)
        if "truth" in rows:
            ax.plot(rows["time"], rows["truth"], color=colour, linestyle="--", linewidth=1.1)
    if "truth" in table:
        entries[Line2D([], [], color=GREY, linestyle="--")] = "True curve"
    if "lower" in table:
        entries[Patch(color=GREY, alpha=0.2, linewidth=0)] = "Pointwise interval"
    legend(ax, entries)
    return curve_axes(ax, table, time_label)


def comparison(
    ax: Axes,
    table: pd.DataFrame,
    band: pd.DataFrame | None = None,
    time_label: str = "time",
    key: bool = True,
) -> Axes:
    """One profile under several estimators. The first is the run's own, and ``band`` its limits."""
    entries: dict[Any, str] = {}
    for k, (name, rows) in enumerate(table.groupby("estimator", sort=False)):
        colour, dashes = ESTIMATOR_COLOURS.get(name, GREY), ("-", "--", ":", "-.")[k % 4]
        entries[step(ax, rows, color=colour, linestyle=dashes, linewidth=1.5)] = ESTIMATORS.get(name, name)
        if not k and band is not None and "band_lower" in band:
            entries[shade(ax, band, "band_", colour)] = "Whole-curve band"
    if band is not None and "truth" in band:
        entries[ax.plot(band["time"], band["truth"], color="black", linewidth=0.9)[0]] = "True curve"
    if key:
        legend(ax, entries)
    return curve_axes(ax, table, time_label)


def sensitivity(ax: Axes, table: pd.DataFrame, assumed: float, time_label: str = "time", key: bool = True) -> Axes:
    """One profile over a range of ρ, inside the bounds."""
    (_, low), (_, high) = table[table["assumption"] != "rho"].groupby("assumption", sort=False)
    measure = measure_of(table)
    bounds = ax.fill_between(low["time"], low[measure], high[measure], step="post", color="#e5e7eb", lw=0)
    lines = {
        rho: step(ax, rows, color=colormaps["coolwarm"](0.5 + rho / 2), lw=1) for rho, rows in table.groupby("rho")
    }
    entries: dict[Any, str] = {lines[rho]: f"ρ = {signed(rho)}" for rho in (min(lines), max(lines))}
    if assumed in lines:
        lines[assumed].set(color="black", linewidth=1.8, zorder=3)
        entries[lines[assumed]] = f"ρ = {signed(assumed)}, in use"
    if key:
        legend(ax, entries | {bounds: "Any missingness"})
    return curve_axes(ax, table, time_label)


def _shares(ax: Axes, position: Any, table: pd.DataFrame, joined: bool = False) -> None:
    ax.vlines(position, table["lower"], table["upper"], color=COLOURS[0], linewidth=1.2)
    ax.plot(position, table["share"], "o-" if joined else "o", color=COLOURS[0], markersize=4, linewidth=1)


def missingness(ax: Axes, table: pd.DataFrame, top: float | None = None) -> Axes:
    """The share of unknown statuses along one variable."""
    if table["level"].notna().all():
        if len(table) > _MOST_LEVELS:
            title(ax, f"The {_MOST_LEVELS} highest of {len(table)}")
            table = table.nlargest(_MOST_LEVELS, "lower")
        _shares(ax, np.arange(len(table)), table)
        name_ticks(ax, table["level"].tolist())
    else:
        _shares(ax, table["position"], table, joined=True)
        ax.locator_params(axis="x", nbins=3)
    ax.set_ylim(0, top)
    as_percentages(ax.yaxis)
    return dress(ax, axis_label(table["variable"].iloc[0]), "Share unknown")


def calibration(ax: Axes, table: pd.DataFrame) -> Axes:
    """One step's predictions against what was seen."""
    ax.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, linestyle="--")
    _shares(ax, table["position"], table)
    step = {"recorded": "Step 1: status recorded", "event": "Step 2: event, if recorded"}[table["step"].iloc[0]]
    title(ax, step)
    return dress(ax, "Predicted share", "Observed share")


def bandwidth(ax: Axes, table: pd.DataFrame) -> Axes:
    finite, paper = table[np.isfinite(table["bandwidth"])], table["kind"].iloc[0] == "paper"
    (path,) = ax.plot(finite["bandwidth"], finite["criterion"], "o-", color=COLOURS[0], markersize=4)
    chosen = ax.axhline(table["best"].iloc[0], color=COLOURS[1], linestyle="--", linewidth=1.2)
    title(ax, "Leave-one-out error")
    legend(ax, {path: "Common bandwidth", chosen: "As chosen"})
    return dress(ax, "Bandwidth", "Criterion" if paper else "Excess over no kernel")


def rho_profile(ax: Axes, table: pd.DataFrame) -> Axes:
    first = table.iloc[0]
    ax.plot(table["rho"], table["log_likelihood"], color=COLOURS[0])
    span = ax.axvspan(first["lower"], first["upper"], color=COLOURS[0], alpha=0.1, linewidth=0)
    line = ax.axvline(first["estimate"], color=COLOURS[1], linewidth=1.2)
    ax.set(xlim=(-1, 1), ylim=(-8, 0.5))
    title(ax, "Profile likelihood of ρ")
    legend(ax, {line: "Estimate", span: "95% interval"})
    return dress(ax, "ρ", "Log-likelihood")
