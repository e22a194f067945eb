"""The paper's figure: MISE by ρ and method, one panel a scenario."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter

from gbe.report.charts.layout import grid
from gbe.report.charts.style import COLOURS, ESTIMATOR_COLOURS, ESTIMATORS, dress, exact, legend, name_ticks
from gbe.report.studies.study import ordered_methods


def _boxes(ax: Axes, rows: pd.DataFrame, rhos: list[float], colours: dict[str, str]) -> None:
    width = 0.84 / len(colours)
    for (rho, method), values in rows.groupby(["rho", "method"])["mise"]:
        position = rhos.index(rho) + (list(colours).index(method) - (len(colours) - 1) / 2) * width
        line = {"color": colours[method], "linewidth": 1}
        ax.boxplot(
            1000 * values,
            positions=[position],
            widths=0.8 * width,
            patch_artist=True,
            manage_ticks=False,
            showcaps=False,
            boxprops={"facecolor": (colours[method], 0.45), "edgecolor": colours[method]},
            whiskerprops=line,
            medianprops=line | {"linewidth": 2},
            flierprops={"marker": ".", "markersize": 3, "markeredgecolor": colours[method]},
        )
    ax.set_yscale("log")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if np.ptp(np.log10(rows["mise"])) < 2.5 else (1,)))
    ax.yaxis.set_major_formatter(exact)
    ax.yaxis.set_minor_formatter(NullFormatter())
    name_ticks(ax, list(map(exact, rhos)))


def _scenario_title(law: str, scenario: int) -> str:
    if not law.endswith(("weibull", "frechet")):  # only the paper's laws number their scenarios so
        return f"Scenario {scenario}"
    censored, missing = divmod(scenario - 1, 3)
    return f"Scenario {scenario}: {25 * (censored + 1)}% censored, {25 * (missing + 1)}% missing"


def boxplots(replicates: pd.DataFrame, title: str) -> Figure:
    """Rows of one law. If it has scenarios and a ρ, each scenario that was run has a panel."""
    methods, across = ordered_methods(replicates), "rho" if replicates["rho"].notna().all() else "scenario"
    replicates = replicates.assign(rho=replicates[across].astype(float).fillna(0))
    rhos = sorted(replicates["rho"].unique())
    plain = set(methods) <= set(ESTIMATOR_COLOURS)
    colours = {m: ESTIMATOR_COLOURS[m] if plain else COLOURS[k % len(COLOURS)] for k, m in enumerate(methods)}
    by_scenario = across == "rho" and replicates["scenario"].notna().all()
    panels: Any = list(replicates.groupby("scenario")) if by_scenario else [(None, replicates)]
    handles = [Patch(facecolor=(colour, 0.45), edgecolor=colour) for colour in colours.values()]

    def draw(ax: Axes, rows: pd.DataFrame, key: bool) -> None:
        _boxes(ax, rows, rhos, colours)
        dress(ax, "True ρ" if across == "rho" else "Scenario", "MISE × 1000")
        if key:
            legend(ax, {handle: ESTIMATORS.get(name, name) for handle, name in zip(handles, methods, strict=True)})

    drawn = [
        (
            _scenario_title(rows["data"].iloc[0], int(scenario)) if by_scenario else "",
            partial(draw, rows=rows, key=not k),
        )
        for k, (scenario, rows) in enumerate(panels)
    ]
    return grid(drawn, 3, 3.2 if len(drawn) <= 3 else 2, max(7, 3.6 * min(3, len(drawn))), title)
