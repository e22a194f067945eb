"""Numbers read off the curves, with their intervals."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.cells import as_list
from gbe.errors import InputError
from gbe.inference.grouped_curves import AnyCurves
from gbe.inference.intervals import normal_quantile
from gbe.support import checks
from gbe.support.typing import Array

_FLAT = 1e-9
_COLUMNS = ["profile", "statistic", "at", "estimate", "lower", "upper", "note"]


def cumulative_hazard(survival: Array) -> Array:
    with np.errstate(divide="ignore"):
        return 0.0 - np.log(survival)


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


class Summaries:
    """Estimates come from the exact step curves; their intervals from draws on the curves' grid."""

    def __init__(
        self, curves: AnyCurves, times: Array, quantiles: Sequence[float], horizon: float | None, level: float
    ):
        self.curves, self.times, self.level = curves, times, checks.between(level, "level", 0, 1)
        self.quantiles = [checks.between(share, "Each quantile", 0, 1) for share in as_list(quantiles)]
        end = float(curves.follow_up_end.min())
        self.horizon = end if horizon is None else checks.between(horizon, "horizon", 0, np.inf)
        if self.horizon > end * (1 + _FLAT):
            raise InputError(f"The horizon {self.horizon:g} is past the end of follow-up. Choose one up to {end:g}.")
        self.steps = curves.survival(curves.jump_times)
        draws = curves.draws(np.r_[times, curves.grid])
        self.draws, self.grid_draws = draws[:, :, : len(times)], draws[:, :, len(times) :]
        self.survival = np.where(curves.followed(times), curves.survival(times), np.nan)
        self.mean = restricted_mean(curves.jump_times, self.steps, self.horizon)
        grid_error = self.mean - restricted_mean(curves.grid, curves.survival(curves.grid), self.horizon)
        self.mean_draws = restricted_mean(curves.grid, self.grid_draws, self.horizon) + grid_error

    def table(self) -> pd.DataFrame:
        return _frame(self._own_rows(), np.arange(len(self.steps)))

    def differences(self) -> pd.DataFrame:
        return _frame(self._difference_rows(), np.arange(1, len(self.steps)))

    def _own_rows(self) -> Iterator[tuple[Any, ...]]:
        lower, upper = self.curves.interval(self.times, self.level)
        for k, time in enumerate(self.times):
            values = self.survival[:, k], lower[:, k], upper[:, k]
            yield "survival", time, *values
            yield "cumulative_hazard", time, *(cumulative_hazard(values[i]) for i in (0, 2, 1))
        limits = self.curves.interval(self.curves.grid, self.level)
        for share in self.quantiles:
            estimate = self._quantile(self.curves.jump_times, self.steps, share)
            early, late = (self._quantile(self.curves.grid, limit, share) for limit in limits)
            yield "quantile", share, estimate, np.fmin(early, estimate), np.maximum(late, estimate)
        mean, low, high = self._normal(self.mean, self.mean_draws)
        yield "restricted_mean", self.horizon, mean, low.clip(min=0), high.clip(max=self.horizon)

    def _difference_rows(self) -> Iterator[tuple[Any, ...]]:
        def versus_first(estimate: Array, draws: Array) -> tuple[Array, Array, Array]:
            with np.errstate(invalid="ignore"):  # ∞ − ∞, where both curves have reached 0
                return self._normal(estimate[1:] - estimate[0], draws[:, 1:] - draws[:, :1])

        for k, time in enumerate(self.times):
            estimate, draws = self.survival[:, k], self.draws[:, :, k]
            yield "survival", time, *np.clip(versus_first(estimate, draws), -1, 1)
            yield (
                "cumulative_hazard",
                time,
                *versus_first(cumulative_hazard(estimate), cumulative_hazard(draws)),
            )
        for share in self.quantiles:
            estimate = self._quantile(self.curves.jump_times, self.steps, share)
            times = np.nan_to_num(self._quantile(self.curves.grid, self.grid_draws, share), nan=np.inf, posinf=np.inf)
            with np.errstate(invalid="ignore"):
                gaps = times[:, 1:] - times[:, :1]
            # A draw that reaches neither quantile counts against both limits.
            low, high = (
                np.quantile(
                    np.where(np.isnan(gaps), side * np.inf, gaps), 0.5 + side * self.level / 2, axis=0, method="nearest"
                )
                for side in (-1, 1)
            )
            gap = estimate[1:] - estimate[0]
            low, high = (np.where(np.isfinite(limit), limit, np.nan) for limit in (low, high))
            yield "quantile", share, gap, np.minimum(low, gap), np.maximum(high, gap)
        yield "restricted_mean", self.horizon, *versus_first(self.mean, self.mean_draws)

    def _quantile(self, times: Array, survival: Array, share: float) -> Array:
        found = quantile_time(times, survival, share)
        return np.where(found <= self.curves.follow_up_end, found, np.nan)

    def _normal(self, estimate: Array, draws: Array) -> tuple[Array, Array, Array]:
        centre, half = draws.mean(axis=0), normal_quantile(self.level) * draws.std(axis=0, ddof=1)
        return estimate, np.minimum(centre - half, estimate), np.maximum(centre + half, estimate)


def _frame(rows: Iterator[tuple[Any, ...]], profiles: Array) -> pd.DataFrame:
    records = []
    for statistic, at, *values in rows:
        for profile, estimate, lower, upper in zip(profiles, *values, strict=True):
            note = ""
            if statistic == "quantile":
                note = "not reached" if np.isnan(estimate) else "limit not reached" * bool(np.isnan(lower + upper))
            elif np.isnan(estimate):
                note, lower, upper = "past follow-up", np.nan, np.nan
            records.append((profile, statistic, at, estimate, lower, upper, note))
    return pd.DataFrame(records, columns=_COLUMNS).sort_values("profile", kind="stable", ignore_index=True)
