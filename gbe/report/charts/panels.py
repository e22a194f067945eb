"""Whole figures of a run. They never touch pyplot, so no window or global state is involved."""

import base64
import io
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gbe.inference.tables import describe_profile
from gbe.report.answers import ReportTables
from gbe.report.charts import figures
from gbe.report.charts.style import text
from gbe.support.warning import muted

Panel = tuple[str, Callable[[Axes], Any]]


def grid(panels: Sequence[Panel], columns: int, width: float, height: float, share_y: bool = False) -> Figure:
    """Panels of a fixed size in inches. Fixed margins cost half of what a layout engine does."""
    columns = min(columns, len(panels))
    rows = -(-len(panels) // columns)
    figure, first = Figure(figsize=(columns * width, rows * height)), None
    for k, (title, draw) in enumerate(panels):
        left, bottom = (k % columns) * width + 0.75, (rows - 1 - k // columns) * height + 0.68
        box = (
            left / columns / width,
            bottom / rows / height,
            (1 - 0.9 / width) / columns,
            (1 - 1.02 / height) / rows,
        )
        ax = figure.add_axes(box, sharey=first if share_y else None)
        first = first or ax
        ax.locator_params(nbins=5)
        draw(ax)
        if title:
            ax.set_title(text(title, int(width * 13)), fontsize=10, loc="left", y=1.0)
    return figure


def save(figure: Figure, target: Path | io.BytesIO, kind: str = "png", dpi: int = 130) -> None:
    with muted("Glyph"), rc_context({"svg.fonttype": "none", "svg.hashsalt": "gbe", "pdf.fonttype": 42}):
        figure.savefig(target, format=kind, dpi=dpi, metadata={"Date": None} if kind == "svg" else None)


def image(figure: Figure | None) -> dict[str, Any] | None:
    """SVG inside an <img>: the browser supplies fonts for any script, and nothing in it can run."""
    if figure is None:
        return None
    buffer = io.BytesIO()
    save(figure, buffer, "svg")
    source = "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
    return {"source": source, "width": round(96 * figure.get_figwidth())}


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
    return grid(panels, 2, *((9, 5.2) if len(panels) == 1 else (6, 4.2)))


def small_multiples(panels: Sequence[Panel]) -> Figure:
    columns = 1 if len(panels) == 1 else 2 if len(panels) in (2, 4) else 3
    return grid(panels, columns, *{1: (9, 4.6), 2: (4.8, 3.5), 3: (3.6, 3.3)}[columns])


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
    panels = [("", partial(figures.missingness, table=rows)) for _, rows in table.groupby("panel")][:12]
    figure = grid(panels, 4 if len(panels) in (4, 7, 8) or len(panels) > 9 else 3, 3.0, 2.7, share_y=True)
    figure.axes[0].set_ylim(0, min(1.0, 1.08 * table["upper"].max()))
    return figure


def checks_figure(part: ReportTables) -> Figure | None:
    panels: list[Panel] = []
    if (table := part.checks["calibration"]) is not None:
        panels += [("", partial(figures.calibration, table=rows)) for _, rows in table.groupby("step", sort=False)]
    for name, draw in (("bandwidth", figures.bandwidth), ("rho_profile", figures.rho_profile)):
        if (table := part.checks[name]) is not None:
            panels.append(("", partial(draw, table=table)))
    return grid(panels, 2 if len(panels) == 4 else 3, 3.5, 3.1) if panels else None
