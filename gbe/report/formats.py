"""Numbers and figures as they are shown. The one rule for digits is here."""

import math
from collections.abc import Callable, Sequence
from typing import Any

Cell = tuple[str, str]  # a value, and its interval
Table = dict[str, Any]  # "head", and "rows" of a label and its cells, each a value and a line under it
TEST_NAMES = {"log_rank": "log-rank test", "gray": "Gray's test"}
_UNITS = ("seconds", "minutes", "hours", "days", "weeks", "months", "years")


def number(value: float) -> str:
    """Three significant digits."""
    if abs(value) >= 999.5:
        return f"{value:,.0f}".replace("-", "−")
    return (f"{value:#.3g}".rstrip(".") if value % 1 else f"{value + 0.0:g}").replace("-", "−")


def alike(values: Sequence[float], commas: bool = True) -> Callable[[float], str]:
    """One number of decimals for all: three significant digits of the middle one, or fewer if none has more."""
    sizes = sorted(abs(value) for value in values if value and math.isfinite(value)) or [1.0]
    most = max(0, 2 - math.floor(math.log10(sizes[len(sizes) // 2])))
    decimals = next(
        (k for k in range(most) if all(abs(size - round(size, k)) < 0.5 / 10**most for size in sizes)), most
    )
    return lambda value: fixed(value, decimals, "," * (commas or sizes[-1] >= 10_000))


def fixed(value: float, decimals: int, flags: str = "") -> str:
    """With a true minus sign, and no sign on a 0."""
    shown = round(value, decimals) + 0.0
    return format(shown, f"{flags if shown else ''}.{decimals}f").replace("-", "−")


def percent(value: float) -> str:
    return f"{fixed(100 * value, 1)}%"


def points(value: float) -> str:
    return fixed(100 * value, 1, "+")


def signed(value: float) -> str:
    """To two decimals at most, unless it would then read as 0. It has a true minus sign."""
    return f"{round(value, 2) or round(value, 4) + 0.0:g}".replace("-", "−")


def told_apart(values: Sequence[float]) -> list[str]:
    """As :func:`signed`, with more decimals for any that would read as another."""
    shown = list(map(signed, values))
    finer = (f"{round(value, 6) + 0.0:g}".replace("-", "−") for value in values)
    return [own if shown.count(own) == 1 else other for own, other in zip(shown, finer, strict=True)]


def ratio(value: float, decimals: int = 2) -> str:
    if math.isinf(value):
        return "∞"
    return f"{value:.{decimals}f}" if 0.01 <= value < 100 else number(value) if 100 <= value < 1e6 else f"{value:.1g}"


def interval_cell(estimate: float, lower: float, upper: float, shown: Callable[[float], str]) -> Cell:
    def limit(value: float) -> str:
        return "not reached" if math.isnan(value) else shown(value)

    return limit(estimate), f"{limit(lower)} to {limit(upper)}" * (not (math.isnan(lower) and math.isnan(upper)))


def number_cell(estimate: float, lower: float, upper: float) -> Cell:
    return interval_cell(estimate, lower, upper, alike([estimate, lower, upper]))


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
    return "" if hidden else whole_percent(float(part) / float(whole))


def whole_percent(value: float) -> str:
    """Some are never none, or all."""
    return "<1%" if 1e-9 < value <= 0.005 else ">99%" if 0.995 <= value < 1 - 1e-9 else f"{value:.0%}"


def count_and_share(part: Any, whole: Any) -> str:
    return count(part) + f" ({share(part, whole)})" * bool(share(part, whole))


def short_time(time: float) -> str:
    """So that 1,826 days are 5 years, and 365 are 1."""
    time = 1.0 if abs(time - 1) < 0.001 else time
    return (
        f"{time:,.0f}" if time >= 1000 else f"{time:.3g}" if abs(time - float(f"{time:.3g}")) < 0.01 else f"{time:.4g}"
    )


def axis_label(time_label: str) -> str:
    if time_label == "time":
        return "Time"
    return f"Time ({time_label.lower()})" if time_label.lower() in _UNITS else time_label


def with_unit(label: str, time_label: str) -> str:
    """Where the unit is not known, the column's name stands for it."""
    if time_label.lower() in _UNITS:
        return f"{label}, {time_label.lower()}"
    return label if time_label.lower() == "time" else f"{label} ({time_label})"


def level_label(level: Any) -> str:
    return "Not recorded" if level == "(missing)" else str(level)


def in_sentence(cause: str) -> str:
    """A label that is written as a heading stands in quotes."""
    return f"“{cause}”" if cause[:1].isupper() and not cause.split()[0].isupper() else cause


def survival_label(event: str) -> str:
    return "Survival" if event == "event" else f"Survival (event: {event})"


def among(alive_at: float | None, time_label: str) -> str:
    """Whom an answer is about, as the end of a caption."""
    return "" if alive_at is None else f", among those free of any event at {moment(alive_at, time_label)}"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def moment(time: float, time_label: str) -> str:
    shown = short_time(time)
    if time_label.lower() not in _UNITS:
        return f"time {shown}" + f" ({time_label})" * (time_label.lower() != "time")
    return f"{shown} {time_label.lower()[: -1 if shown == '1' else None]}"


def joined(items: Sequence[str]) -> str:
    if len(items) > 2 and any(", " in item for item in items):
        return f"{'; '.join(items[:-1])}; and {items[-1]}"
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
