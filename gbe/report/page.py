"""``report.html``: one self-contained page."""

import base64
import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure

from gbe.report import panels
from gbe.report.style import COLOURS, ESTIMATORS
from gbe.report.tables import ReportTables
from gbe.support.version import __version__

Table = dict[str, list[Any]]  # "head", and "rows" of a profile and its cells


def _image(figure: Figure | None) -> dict[str, Any] | None:
    """SVG inside an <img>: the browser supplies fonts for any script, and nothing in it can run."""
    if figure is None:
        return None
    buffer = io.BytesIO()
    panels.save(figure, buffer, "svg")
    source = "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
    return {"source": source, "width": round(96 * figure.get_figwidth())}


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def _cell(row: Any, signed: bool, decimals: int) -> tuple[str, str]:
    """The estimate, and its interval."""
    if math.isnan(row.estimate):
        return row.note, ""

    def shown(value: float) -> str:
        if math.isnan(value):
            return "not reached"
        if row.statistic == "survival":
            return f"{100 * value:+.1f}" if signed else f"{100 * value:.0f}%"
        return f"{value:{'+' * signed},.{decimals}f}"

    return shown(row.estimate), f"{shown(row.lower)} to {shown(row.upper)}"


def _heading(statistic: str, at: float) -> str:
    if statistic == "quantile":
        return "Median time" if at == 0.5 else f"Time to {100 * at:g}% events"
    return f"Survival at {at:g}" if statistic == "survival" else f"Mean time up to {number(at)}"


def _summary_table(table: pd.DataFrame | None, shown: list[int], signed: bool) -> Table | None:
    if table is None:
        return None
    table = table[(table["statistic"] != "cumulative_hazard") & table["profile"].isin(shown)]
    horizon = table.loc[table["statistic"] == "restricted_mean", "at"].max()
    decimals = max(0, 2 - math.floor(math.log10(horizon or 1)))
    rows = [(p, [_cell(row, signed, decimals) for row in part.itertuples()]) for p, part in table.groupby("profile")]
    first = table[table["profile"] == rows[0][0]]
    return {"head": [_heading(row.statistic, row.at) for row in first.itertuples()], "rows": rows}


def _risk_table(part: ReportTables) -> Table:
    wide = part.at_risk.pivot(index="profile", columns="time", values="n_at_risk").loc[part.shown]
    rows = [(p, [(f"{count:,.0f}", "") for count in counts]) for p, counts in wide.iterrows()]
    same = len(wide) > 1 and len(wide.drop_duplicates()) == 1
    return {"head": [f"{time:g}" for time in wide.columns], "rows": [(None, rows[0][1])] if same else rows}


def _tipping(part: ReportTables) -> list[dict[str, Any]] | None:
    if part.tipping is None:
        return None
    tipped = part.tipping[part.tipping["profile"].isin(part.shown)].dropna(subset="tipping_rho")
    return [row | {"contrast": pd.notna(row["versus"])} for row in tipped.to_dict("records")]


def _spread(part: ReportTables) -> dict[str, float] | None:
    """How far apart the values of ρ, and the bounds, put survival at the times of the tables."""
    if part.sensitivity is None or not part.landmarks:
        return None
    table = part.sensitivity[
        part.sensitivity["time"].isin(part.landmarks) & part.sensitivity["profile"].isin(part.shown)
    ]
    if table.empty:
        return None

    def widest(rows: pd.DataFrame) -> float:
        survival = rows.groupby(["profile", "time"])["survival"]
        return 100 * (survival.max() - survival.min()).max()

    varied = table["assumption"] == "rho"
    return {
        "rho": widest(table[varied]),
        "bounds": widest(table[~varied]),
        "low": table["rho"].min(),
        "high": table["rho"].max(),
    }


def _section(part: ReportTables, time_label: str) -> dict[str, Any]:
    unknown = part.facts["n_unknown"] > 0
    return {
        "group": part.group,
        "facts": part.facts,
        "labels": part.labels,
        "fixed": panels.held_fixed(part),
        "colours": dict(zip(part.shown, COLOURS, strict=False)),
        "curves": _image(panels.curves_figure([part], time_label)),
        "at_risk": _risk_table(part),
        "summaries": _summary_table(part.summaries, part.shown, signed=False),
        "contrasts": _summary_table(part.contrasts, part.shown, signed=True),
        "comparison": None if part.comparison is None else _image(panels.comparison_figure([part], time_label)),
        "compared": [] if part.comparison is None else list(part.comparison["estimator"].unique()),
        "sensitivity": _image(panels.sensitivity_figure(part, time_label))
        if unknown and part.sensitivity is not None
        else None,
        "tipping": _tipping(part),
        "spread": _spread(part),
        "missingness": _image(panels.missingness_figure(part)) if unknown else None,
        "checks": _image(panels.checks_figure(part)),
        "calibrated": part.checks["calibration"] is not None,
    }


def render(parts: Sequence[ReportTables], summary: dict[str, Any], about: dict[str, Any]) -> str:
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters["number"] = number
    template = environment.from_string((Path(__file__).parent / "resources/report.html").read_text(encoding="utf-8"))
    return template.render(
        sections=[_section(part, about["time_label"]) for part in parts],
        summary=summary,
        version=__version__,
        method=ESTIMATORS.get(summary["estimator"], summary["estimator"]),
        **about,
    )
