"""The keys of a study's ``display`` that set the axes of its curves."""

import math
from numbers import Real
from typing import Any

import numpy as np

from gbe.errors import InputError

_MOST_TICKS = 30


def check_axes(given: dict[str, Any]) -> None:
    for key in ("xlim", "xticks", "ylim", "yticks"):
        if (values := given.get(key)) is None:
            continue
        most, unit = (100, "percentages") if key.startswith("y") else (np.inf, "times, in the unit that is shown")
        are_numbers = isinstance(values, list | tuple) and all(
            isinstance(each, Real) and not isinstance(each, bool) and math.isfinite(each) for each in values
        )
        longest = 2 if key.endswith("lim") else _MOST_TICKS
        if not are_numbers or not 2 <= len(values) <= longest or (np.diff(values) <= 0).any():
            raise InputError(
                f"display.{key} takes {'two' if longest == 2 else f'2 to {longest}'} rising {unit}, not {values!r}."
            )
        if values[0] < 0 or values[-1] > most:
            raise InputError(f"display.{key} takes {unit}, which {values!r} are not.")
    for axis in "xy":
        limits, ticks = given.get(f"{axis}lim"), given.get(f"{axis}ticks")
        if limits and ticks and (ticks[0] < limits[0] or ticks[-1] > limits[1]):
            raise InputError(f"Some of display.{axis}ticks lie outside display.{axis}lim. Widen it, or drop them.")
