"""Numbers and figures as they are shown. The one rule for digits is here."""

import math
from collections.abc import Callable, Sequence
from typing import Any

Cell = tuple[str, str]  # a value, and its interval
Table = dict[str, list[Any]]  # "head", and "rows" of a label and its cells, each a value and a line under it
_UNITS = ("seconds", "minutes", "hours", "days", "weeks", "months", "years")


def number(value: float) -> str:
    """Three significant digits."""
    return (
        f"{value:,.0f}"
        if abs(value) >= 999.5
        else f"{value:#.3g}".rstrip(".").replace("-", "−")
        if value % 1
        else f"{value:g}".replace("-", "−")
    )


def percent(value: float) -> str:
    return f"{100 * value:.1f}%"


def points(value: float) -> str:
    return f"{100 * value:+.1f}".replace("-", "−")


def signed(value: float) -> str:
    """To two decimals at most, with a true minus sign."""
    return f"{round(value, 2) + 0.0:g}".replace("-", "−")


def ratio(value: float, decimals: int = 2) -> str:
    if math.isinf(value):
        return "∞"
    return f"{value:.{decimals}f}" if 0.01 <= value < 100 else number(value) if 100 <= value < 1e6 else f"{value:.1g}"


def interval_cell(estimate: float, lower: float, upper: float, shown: Callable[[float], str]) -> Cell:
    def limit(value: float) -> str:
        return "not reached" if math.isnan(value) else shown(value)

    return limit(estimate), f"{limit(lower)} to {limit(upper)}" * (not (math.isnan(lower) and math.isnan(upper)))


def ratio_cell(estimate: float, lower: float, upper: float) -> Cell:
    """All three have two decimals, or as many as tell the limits apart: a ratio per unit is often near 1."""
    decimals = 2 if not 0 < upper - lower < 0.05 or upper < 0.5 else min(5, math.ceil(-math.log10((upper - lower) / 5)))
    return interval_cell(estimate, lower, upper, lambda value: ratio(value, decimals))


def p_value(value: float, name: str = "") -> str:
    if math.isnan(value):
        return ""
    if value < 0.001:
        return f"{name} < 0.001" if name else "<0.001"
    return f"{name} = " * bool(name) + f"{value:.{3 if value < 0.1 else 2}f}"


def count(value: Any) -> str:
    """One that is too small to show is text already, such as <5."""
    return value if str(value).startswith("<") else f"{float(value):,.0f}"


def share(part: Any, whole: Any) -> str:
    """Empty if either is too small to show."""
    hidden = any(str(each).startswith("<") for each in (part, whole)) or not float(whole)
    return "" if hidden else f"{100 * float(part) / float(whole):.0f}%"


def count_and_share(part: Any, whole: Any) -> str:
    return count(part) + f" ({share(part, whole)})" * bool(share(part, whole))


def short_time(time: float) -> str:
    """So that 1,826 days are 5 years."""
    return (
        f"{time:,.0f}" if time >= 1000 else f"{time:.3g}" if abs(time - float(f"{time:.3g}")) < 0.01 else f"{time:.4g}"
    )


def axis_label(time_label: str) -> str:
    return f"Time ({time_label.lower()})" if time_label.lower() in _UNITS else time_label


def moment(time: float, time_label: str) -> str:
    shown = short_time(time)
    if time_label.lower() not in _UNITS:
        return f"time {shown}" + f" ({time_label})" * (time_label.lower() != "time")
    return f"{shown} {time_label.lower()[: -1 if shown == '1' else None]}"


def joined(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
