"""What is estimated: functions of the hazards."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from gbe.beran.hazards import Hazards, step_values
from gbe.data.validation.times import ROUND_OFF
from gbe.support.typing import Array

Estimand = Callable[[Hazards], Array]  # profiles × values
_FLAT = 1e-9  # within this of a level, a curve is at it


def evaluate(estimand: Estimand, blocks: Iterable[Hazards]) -> Array:
    return np.concatenate([estimand(hazards) for hazards in blocks])


def after_landmark(time: Array, alive_at: float | None) -> Array:
    """Whether each row is still free of any event then."""
    return time > (-1.0 if alive_at is None else alive_at * (1 + ROUND_OFF))


@dataclass(frozen=True)
class Target:
    """Which curve is asked for. It is held as the chance of being free of the event, so that one set of routines
    serves survival and incidence alike, and is turned over only when it is :meth:`shown`.
    """

    as_risk: bool = False
    cause: int | None = None  # counted from 0; None is any
    alive_at: float | None = None

    def __call__(self, hazards: Hazards) -> Array:
        """The chance of being free of the event, at every jump time: S(t), or 1 − Fₖ(t) for a cause."""
        hazards = self.conditional(hazards)
        return hazards.survival if self.cause is None else 1 - hazards.incidence(self.cause)

    def conditional(self, hazards: Hazards) -> Hazards:
        return hazards if self.alive_at is None else hazards.after(self.alive_at)

    @property
    def measure(self) -> str:
        return "incidence" if self.as_risk else "survival"

    def shown(self, curve: Array) -> Array:
        return 1 - curve if self.as_risk else curve


@dataclass(frozen=True)
class SurvivalAt:
    times: Array
    target: Target = Target()

    def __call__(self, hazards: Hazards) -> Array:
        return step_values(hazards.times, self.target(hazards), self.times)


@dataclass(frozen=True)
class SummedHazardAt:
    """Nelson–Aalen's sum, which adds up over causes."""

    times: Array
    target: Target

    def __call__(self, hazards: Hazards) -> Array:
        increments = self.target.conditional(hazards).increments
        own = increments.sum(axis=-1) if self.target.cause is None else increments[..., self.target.cause]
        return step_values(hazards.times, own.cumsum(axis=1), self.times, 0.0)


def quantile_time(times: Array, survival: Array, share: float) -> Array:
    """The first time at which S ≤ 1 − share, or NaN if it is not reached.

    Where S stays at exactly that level and then falls, the middle of the flat stretch, as for a
    sample's median. If it never falls further, the start of the stretch.
    """

    def first(reached: Array) -> Array:
        return np.where(reached.any(axis=-1), times[reached.argmax(axis=-1)], np.nan)

    start, end = first(survival <= 1 - share + _FLAT), first(survival < 1 - share - _FLAT)
    return np.where(np.isnan(end), start, (start + end) / 2)


def restricted_mean(times: Array, survival: Array, horizon: float, initial: float = 1.0) -> Array:
    """The area under a step curve up to ``horizon``."""
    widths = np.diff(np.minimum(np.r_[0, times, horizon], horizon))
    return initial * widths[0] + survival @ widths[1:]
