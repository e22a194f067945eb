"""Numbers read off the curves, and their differences, with intervals."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from gbe.data.cells import as_list
from gbe.errors import InputError
from gbe.inference import intervals
from gbe.inference.estimands import quantile_time, restricted_mean
from gbe.inference.grouped_curves import AnyCurves
from gbe.inference.statistics import Request, Statistic, drawn_statistics, drawn_survivals
from gbe.support import checks
from gbe.support.typing import Array

__all__ = ["Summaries", "cumulative_hazard", "quantile_time", "request_for", "restricted_mean", "summarize"]

_COLUMNS = ["profile", "statistic", "at", "estimate", "lower", "upper", "note"]


def cumulative_hazard(survival: Array) -> Array:
    with np.errstate(divide="ignore"):
        return 0.0 - np.log(survival)


def request_for(
    curves: AnyCurves, times: Array, quantiles: Sequence[float], horizon: float | None, level: float
) -> Request:
    level = checks.between(level, "level", 0, 1)
    shares = np.array([checks.between(share, "Each quantile", 0, 1) for share in as_list(quantiles)])
    end = float(curves.follow_up_end.min())
    horizon = end if horizon is None else checks.between(horizon, "horizon", 0, np.inf)
    if horizon > end * (1 + 1e-9):
        raise InputError(f"The horizon {horizon:g} is past the end of follow-up. Choose one up to {end:g}.")
    return Request(times, shares, horizon, level, np.empty(0))


def summarize(each: Sequence[AnyCurves], request: Request, curves_only: bool = False) -> list["Summaries"]:
    """Of curves that differ only in their target. Statistics are taken on the exact step curves."""
    drawn = drawn_survivals if curves_only else drawn_statistics
    by_group = [drawn(parts, request) for parts in zip(*(curves.parts for curves in each), strict=True)]
    return [Summaries(curves, parts, request.level) for curves, *parts in zip(each, *by_group, strict=True)]


class Summaries:
    def __init__(self, curves: AnyCurves, by_group: Sequence[list[Statistic]], level: float) -> None:
        self.statistics = [_joined(curves, parts) for parts in zip(*by_group, strict=True)]
        self.profiles, self.twins = np.arange(len(curves)), curves.same_as_first()[1:]
        self.critical = max(part.critical_value(level) for part in curves.parts)
        self.as_risk = curves.target.as_risk

    def table(self) -> pd.DataFrame:
        rows = ((each.name, each.at, each.estimate, each.lower, each.upper) for each in self._shown())
        return _frame(rows, self.profiles)

    def differences(self) -> pd.DataFrame:
        rows = ((each.name, each.at, *self._difference(each)) for each in self._shown())
        return _frame(rows, self.profiles[1:])

    def curve_limits(self) -> Array:
        """Estimates, lower and upper limits × the curves, their differences and their ratios × times."""
        found = []
        for each in self._shown():
            if each.name in ("survival", "incidence"):
                ratio = each.ratio(self.critical)
                parts = [(each.estimate, each.lower, each.upper), self._difference(each)]
                found.append(np.hstack([*parts, np.where(self.twins, ratio[0], ratio)]))
        return np.stack(found, axis=-1)

    def _shown(self) -> Iterator[Statistic]:
        for each in self.statistics:
            if self.as_risk and each.name == "survival":
                yield each.subtracted_from(1.0, "incidence")
            elif self.as_risk and each.name == "restricted_mean":
                yield each.subtracted_from(each.at, "time_lost")
            else:
                yield each
                if each.name == "survival":
                    yield each.logarithm().subtracted_from(0.0, "cumulative_hazard")

    def _difference(self, statistic: Statistic) -> tuple[Array, Array, Array]:
        """Each later profile minus the first."""
        if statistic.name == "quantile":
            gap = statistic.estimate[1:] - statistic.estimate[0]
            with np.errstate(invalid="ignore"):  # ∞ − ∞, where a draw reaches neither
                low, high = intervals.percentile_difference(statistic.draws, self.critical)
        else:
            gap, low, high = statistic.difference(self.critical)
        low, high = (np.where(self.twins, gap, limit) for limit in (low, high))
        if statistic.name in ("survival", "incidence"):
            low, high = low.clip(min=-1), high.clip(max=1)
        return gap, np.minimum(low, gap), np.maximum(high, gap)


def _joined(curves: AnyCurves, parts: Sequence[Statistic]) -> Statistic:
    """One statistic of each group's model, as one of all profiles. Groups may differ in their number of draws."""
    count = min(len(part.draws) for part in parts)
    arrays = {name: [getattr(part, name) for part in parts] for name in ("estimate", "lower", "upper", "centre")}
    arrays["draws"] = [part.draws[:count] for part in parts]
    joined: dict[str, Any] = {name: curves.join(values, axis=-1) for name, values in arrays.items()}
    return replace(parts[0], **joined)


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
