"""Numbers and figures as a page shows them."""

import base64
import io
from collections.abc import Sequence
from typing import Any

from matplotlib.figure import Figure

from gbe.report import panels

Table = dict[str, list[Any]]  # "head", and "rows" of a label and its cells, each a value and a line under it
_UNITS = ("seconds", "minutes", "hours", "days", "weeks", "months", "years")


def image(figure: Figure | None) -> dict[str, Any] | None:
    """SVG inside an <img>: the browser supplies fonts for any script, and nothing in it can run."""
    if figure is None:
        return None
    buffer = io.BytesIO()
    panels.save(figure, buffer, "svg")
    source = "data:image/svg+xml;base64," + base64.b64encode(buffer.getvalue()).decode()
    return {"source": source, "width": round(96 * figure.get_figwidth())}


def number(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


def percent(value: float) -> str:
    return f"{100 * value:.1f}%"


def points(value: float) -> str:
    return f"{100 * value:+.1f}".replace("-", "−")


def signed(value: float) -> str:
    """To two decimals at most, with a true minus sign."""
    return f"{round(value, 2) + 0.0:g}".replace("-", "−")


def ratio(value: float) -> str:
    """A ratio per unit is often near 1, and needs another digit."""
    if not 0.1 <= value < 10:
        return number(value) if 10 <= value < 1e6 else f"{value:.2g}"
    return f"{value:.3f}" if abs(value - 1) < 0.1 else f"{value:.2f}"


def moment(time: float, time_label: str) -> str:
    shown = f"{time:,.6g}"
    if time_label.lower() not in _UNITS:
        return f"time {shown}" + f" ({time_label})" * (time_label.lower() != "time")
    return f"{shown} {time_label.lower()[: -1 if time == 1 else None]}"


def joined(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
