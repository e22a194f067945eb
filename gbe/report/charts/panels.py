"""Whole figures of a run. They never touch pyplot, so no window or global state is involved."""

import base64
import io
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from gbe.inference.tables import describe_profile
from gbe.report.answers import ReportTables
from gbe.report.charts import figures
from gbe.report.charts.layout import Panel, grid, own_style
from gbe.report.charts.lettering import warn_of_missing_glyphs
from gbe.support.warning import muted


def save(figure: Figure, target: Path | io.BytesIO, kind: str = "png", dpi: int = 170) -> None:
    if kind != "svg":  # whose text stays text
        warn_of_missing_glyphs(figure)
    with muted("Glyph"), own_style():
        figure.savefig(target, format=kind, dpi=dpi, metadata={"Date": None} if kind == "svg" else None)


def image(figure: Figure | None) -> dict[str, Any] | None:
    """SVG inside an <img>: the browser supplies fonts for any script, and nothing in it can run."""
    if figure is None:
        return None
    buffer = io.BytesIO()
    save(figure, buffer, "svg")
    source = "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
    return {"source": source, "width": round(122 * figure.get_figwidth())}


def held_fixed(part: ReportTables) -> str:
    """What the labels leave out."""
    same = part.profiles.loc[:, part.profiles.nunique() == 1]
    return describe_profile(same.iloc[0].to_dict()) if 0 < same.shape[1] < part.profiles.shape[1] else ""


def _of(table: Any, profile: int) -> Any:
    return table[table["profile"] == profile]


def _title(*parts: str) -> str:
    return "; ".join(filter(None, parts))


def curves_figure(parts: Sequence[ReportTables], time_label: str, by: str | None = None) -> Figure:
    panels: list[Panel] = []
    for part in parts:
        some = f"{len(part.shown)} of {len(part.labels)} profiles" * (len(part.shown) < len(part.labels))
        table = part.drawn[part.drawn["profile"].isin(part.shown)]
        draw = partial(figures.curves, table=table, labels=part.labels, time_label=time_label)
        cause = next(iter(part.facts.get("causes", ())), "")
        panels.append((_title(f"{by} {part.group}" if by else "", cause, some, held_fixed(part)), draw))
    return small_multiples(panels)


def small_multiples(panels: Sequence[Panel]) -> Figure:
    return grid(panels, 2, 2.8 if len(panels) == 1 else 1.8)


def comparison_figure(parts: Sequence[ReportTables], time_label: str, by: str | None = None) -> Figure:
    panels: list[Panel] = []
    for part in parts:
        for profile in part.shown:
            table, band = _of(part.comparison, profile), _of(part.drawn, profile)
            draw = partial(figures.comparison, table=table, band=band, time_label=time_label, key=not panels)
            panels.append((_title(f"{by} {part.group}" if by else "", part.labels[profile]), draw))
    return small_multiples(panels)


def sensitivity_figure(part: ReportTables, time_label: str) -> Figure:
    assumed = part.facts["sensitivity_rho"]
    draw = partial(figures.sensitivity, assumed=assumed, time_label=time_label)
    return small_multiples(
        [(part.labels[p], partial(draw, table=_of(part.sensitivity, p), key=p == part.shown[0])) for p in part.shown]
    )


def missingness_figure(part: ReportTables) -> Figure:
    table: Any = part.checks["missingness"]
    draw = partial(figures.missingness, top=min(1.0, 1.08 * table["upper"].max()))
    panels = [("", partial(draw, table=rows)) for _, rows in table.groupby("panel")][:12]
    return grid(panels, 2 if len(panels) == 4 else 3, 1.3)


def checks_figure(part: ReportTables) -> Figure | None:
    panels: list[Panel] = []
    if (table := part.checks["calibration"]) is not None:
        panels += [("", partial(figures.calibration, table=rows)) for _, rows in table.groupby("step", sort=False)]
    for name, draw in (("bandwidth", figures.bandwidth), ("rho_profile", figures.rho_profile)):
        if (table := part.checks[name]) is not None:
            panels.append(("", partial(draw, table=table)))
    return grid(panels, 3 if len(panels) == 3 else 2, 1.5) if panels else None
