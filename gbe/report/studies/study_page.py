"""One page for a simulation study."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, FileSystemLoader, StrictUndefined
from matplotlib.figure import Figure

from gbe.report.charts.panels import image
from gbe.report.studies.latex import MEASURES, measure_cells

_MOST_ROWS = 400  # of a table; its file has them all


def plain_table(table: pd.DataFrame, kept: Sequence[str] = ()) -> dict[str, Any]:
    """The headings in ``kept`` are names, and keep their underscores."""

    def shown(value: Any) -> str:
        return (
            ""
            if pd.isna(value)
            else f"{value:.3g}"
            if isinstance(value, float) and value % 1
            else str(value).removesuffix(".0")
        )

    rows = [[(shown(value), "") for value in row] for row in table.head(_MOST_ROWS).itertuples(index=False)]
    return {
        "head": [name if name in kept else name.replace("_", " ") for name in table],
        "rows": rows,
        "more": len(table) - len(rows),
    }


def performance_table(table: pd.DataFrame, apart: Sequence[str]) -> dict[str, Any]:
    labels = plain_table(table[["estimand", *apart, "method", "truth", "replicates", "failed"]])
    measures = [measure_cells(row) for _, row in table.head(_MOST_ROWS).iterrows()]
    rows = [first + rest for first, rest in zip(labels["rows"], measures, strict=True)]
    return labels | {"head": labels["head"] + [heading for heading, *_ in MEASURES.values()], "rows": rows}


def render(
    title: str,
    notes: Sequence[str],
    tables: Mapping[str, dict[str, Any]],
    figures: Mapping[str, Figure],
    *,
    verdicts: Sequence[str] = (),
    terms: Mapping[str, str] | None = None,
) -> str:
    """Tables and figures are given by their captions."""
    loader = FileSystemLoader(Path(__file__).parents[1] / "resources")
    template = Environment(loader=loader, autoescape=True, undefined=StrictUndefined).get_template("study.html")
    images = {caption: image(figure) for caption, figure in figures.items()}
    return template.render(title=title, notes=notes, tables=tables, images=images, verdicts=verdicts, terms=terms or {})
