"""What is estimated: functions of the hazards, evaluated alike on the fit and inside each draw."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from gbe.beran.hazards import Hazards, step_values
from gbe.support.typing import Array

Estimand = Callable[[Hazards], Array]  # profiles × values
_FLAT = 1e-9  # within this of a level, a curve is at it


def evaluate(estimand: Estimand, blocks: Iterable[Hazards]) -> Array:
    return np.concatenate([estimand(hazards) for hazards in blocks])


@dataclass(frozen=True)
class SurvivalAt:
    times: Array

    def __call__(self, hazards: Hazards) -> Array:
        return step_values(hazards.times, hazards.survival, self.times)


def quantile_time(times: Array, survival: Array, share: float) -> Array:
    """The first time at which S ≤ 1 − share, or NaN if it is not reached.

    Where S stays at exactly that level and then falls, the middle of the flat stretch, as for a
    sample's median. If it never falls further, the start of the stretch.
    """

    def first(reached: Array) -> Array:
        return np.where(reached.any(axis=-1), times[reached.argmax(axis=-1)], np.nan)

    start, end = first(survival <= 1 - share + _FLAT), first(survival < 1 - share - _FLAT)
    return np.where(np.isnan(end), start, (start + end) / 2)


def restricted_mean(times: Array, survival: Array, horizon: float) -> Array:
    """The area under a step curve up to ``horizon``."""
    widths = np.diff(np.minimum(np.r_[0, times, horizon], horizon))
    return widths[0] + survival @ widths[1:]
