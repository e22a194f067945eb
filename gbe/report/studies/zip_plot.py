"""The zip plot: every replicate's interval about the truth, ranked by how far its estimate is from it."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gbe.report.charts.layout import grid
from gbe.report.charts.style import COLOURS, GREY, dress

MOST_PANELS = 36


def _zip(ax: Axes, rows: pd.DataFrame, reach: float) -> None:
    """Intervals that miss gather at the top. If they keep their promise, the colour changes at the dashed line."""
    level, rows = rows["level"].iloc[0], rows.dropna(subset="covered")
    if len(rows):
        below, above = rows["lower"] - rows["truth"], rows["upper"] - rows["truth"]
        # The share of its own side of the interval that lies between the estimate and the truth.
        side = (rows["estimate"] - rows["lower"].where(rows["error"] > 0, rows["upper"])).abs()
        rank = 100 * (rows["error"].abs() / side).rank(method="first", na_option="top") / len(rows)
        colours = np.where(rows["covered"] == 1, COLOURS[5], COLOURS[1]).tolist()
        ax.hlines(rank, below.clip(lower=-reach), above.clip(upper=reach), colors=colours, lw=min(2, 150 / len(rows)))
    ax.axvline(0, color="black", linewidth=0.8)
    ax.axhline(100 * level, color=GREY, linewidth=0.8, linestyle="--")
    ax.set(xlim=(-reach, reach), ylim=(0, 102))
    dress(ax, "Interval, less the truth", "Centile of the error")


def zip_plot(outcomes: pd.DataFrame, apart: list[str], title: str) -> Figure:
    """Of one estimand, from ``with_outcomes``. Each cell and method has a panel, named by the columns ``apart``."""
    ends = outcomes[["lower", "upper"]].sub(outcomes["truth"], axis=0).abs().replace(np.inf, np.nan).stack()
    reach = 1.1 * ends.quantile(0.995) if ends.max() > 0 else 1.0
    drawn = []
    for values, rows in outcomes.groupby([*apart, "method"], dropna=False, sort=False):
        cell = ", ".join(f"{name}={value}" for name, value in zip(apart, values, strict=False) if pd.notna(value))
        covered = rows["covered"].dropna()
        name = "; ".join(filter(None, [cell, str(values[-1])])) + f": {covered.mean():.1%} of {len(covered)}" * bool(
            len(covered)
        )
        drawn.append((name, partial(_zip, rows=rows, reach=reach)))
    methods = outcomes["method"].nunique()
    columns = min(len(drawn), max(methods, 4 // methods * methods) if methods <= 6 else 4)
    return grid(drawn[:MOST_PANELS], columns, 1.9, max(5, 2.8 * columns), title)
