"""The estimands of ``evaluate`` that belong to profiles: their true values, and a model's estimates of them."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gbe.inference.curves import Curves
from gbe.inference.scales import scale_of
from gbe.inference.statistics import Request
from gbe.inference.summaries import Summaries, summarize
from gbe.models.comparisons import ONE_EVENT
from gbe.support.typing import Array

KINDS = ("curves", "contrast", "time_lost", "curve_ratio", "quantile", "band")
Risks = Callable[[int, pd.DataFrame, Array], Array]  # of a cause, for some profiles and times: a law's, or a rival's
Value = tuple[str, str, float]  # an estimand's kind, name and value
_GRID = 2001  # times, for a true time lost


def estimand_name(kind: str, cause: str, term: str = "", time: float | None = None) -> str:
    """Such as ``log_ratio cancer arm=treated at 5``."""
    words = ["log_" * scale_of(kind).is_ratio + kind, cause * (cause != ONE_EVENT), term]
    return " ".join(filter(None, words)) + ("" if time is None else f" at {time:.10g}")


def as_scored(kind: str, row: dict[Any, Any]) -> dict[Any, Any]:
    """A ratio is scored as its logarithm, which is the scale of its standard error."""
    if not scale_of(kind).is_ratio:
        return row
    with np.errstate(divide="ignore", invalid="ignore"):
        return row | {name: np.log(row[name]) for name in ("estimate", "lower", "upper")}


class _FollowedThroughout(Curves):
    """Scored as ``predict`` gives it. To leave out a curve where few are left would keep only the lucky cohorts."""

    @property
    def follow_up_end(self) -> Array:
        return np.full(len(self), np.inf)


@dataclass(frozen=True, kw_only=True)
class ByProfile:
    """A curve is survival for one event, and the incidence for a cause."""

    kinds: Sequence[str]
    causes: Sequence[str]
    profiles: pd.DataFrame
    times: Array
    horizon: float
    band_times: Array  # at all of which a band must hold the truth
    predict: Mapping[str, Any]

    @property
    def _start(self) -> float:
        return self.predict.get("alive_at") or 0.0

    @property
    def _shares(self) -> Array:
        return np.ravel(self.predict["quantiles"] or []) if "quantile" in self.kinds else np.empty(0)

    def _curves(self, risks: Array) -> Array:
        return 1 - risks if list(self.causes) == [ONE_EVENT] else risks

    def values(self, risks_of: Risks, causes: Sequence[int]) -> Iterator[Value]:
        """What follows from some curves. A quantile counts only if they reach it by the last of the times."""
        for k in causes:
            for kind, profile, at, value in self._values(lambda times, k=k: risks_of(k, self.profiles, times)):
                yield kind, estimand_name(kind, self.causes[k], f"profile {profile}", at), value

    def _values(self, risks: Callable[..., Array]) -> Iterator[tuple[str, int, float | None, float]]:
        curves = self._curves(risks(self.times))
        for (profile, j), value in np.ndenumerate(curves):
            yield "curves", profile, float(self.times[j]), value
            if profile:
                yield "contrast", profile, float(self.times[j]), value - curves[0, j]
            if profile and min(value, curves[0, j]) > 0:
                yield "curve_ratio", profile, float(self.times[j]), np.log(value / curves[0, j])
        if "time_lost" in self.kinds:
            fine = np.linspace(self._start, self.horizon, _GRID)
            for profile, value in enumerate(risks((fine[1:] + fine[:-1]) / 2) @ np.diff(fine)):
                yield "time_lost", profile, self.horizon, value
        for share in self._shares:
            for profile in np.flatnonzero(risks(self.times.max(keepdims=True))[:, 0] > share):
                yield "quantile", int(profile), share, _crossing(risks, int(profile), share, self.times.max())

    def truths(self, true_risks: Risks) -> Iterator[Value]:
        """A band is scored by its gap from the true curve, which should be 0."""
        yield from self.values(true_risks, range(len(self.causes)))
        for cause in self.causes:
            yield from (("band", estimand_name("band", cause, f"profile {p}"), 0.0) for p in range(len(self.profiles)))

    def estimates(self, model: Any, true_risks: Risks) -> dict[str, Any]:
        """The truth is read only after the bands are made, to find where each comes nearest to missing it."""
        curves, targets = model.curves_at(self.profiles), model.targets(None, self.predict.get("alive_at")).values()
        each = [_FollowedThroughout(curves.model, curves.profiles, target) for target in targets]
        horizon = self.horizon if "time_lost" in self.kinds else None
        request = Request(self.times, self._shares, horizon, self.predict["level"], self.times if self._bands else None)
        found = {}
        for k, summaries in enumerate(summarize(each, request)):
            rows = list(self._rows(summaries))
            if self._bands:
                rows += self._band_rows(summaries, self._curves(true_risks(k, self.profiles, self.band_times)))
            for kind, row in rows:
                found[estimand_name(kind, self.causes[k], f"profile {row['profile']}", row["at"])] = as_scored(
                    kind, row
                )
        return found

    @property
    def _bands(self) -> bool:
        return "band" in self.kinds

    def _rows(self, summaries: Summaries) -> Iterator[tuple[str, dict[Any, Any]]]:
        measure = summaries.target.measure
        for row in summaries.table().to_dict("records"):
            if row["statistic"] in (measure, "time_lost"):
                yield "curves" if row["statistic"] == measure else "time_lost", row
            elif row["statistic"] == "restricted_mean":
                lost = row["at"] - self._start - np.array([row["estimate"], row["upper"], row["lower"]])
                yield "time_lost", row | dict(zip(("estimate", "lower", "upper"), lost, strict=True))
            elif row["statistic"] == "quantile":  # a limit that is not reached excludes nothing
                yield "quantile", row | {"upper": np.inf if np.isnan(row["upper"]) else row["upper"]}
        if "contrast" in self.kinds:
            for row in summaries.differences().query("statistic == @measure").to_dict("records"):
                yield "contrast", row
        if "curve_ratio" in self.kinds:
            for row in summaries.compared_curves().query("statistic == 'ratio'").to_dict("records"):
                yield "curve_ratio", row | {"at": row["time"]}

    def _band_rows(self, summaries: Summaries, truth: Array) -> Iterator[tuple[str, dict[Any, Any]]]:
        band = summaries.errors[0].interval(self.band_times, summaries.level, simultaneous=True)
        estimate, lower, upper = np.array([band.estimate, band.lower, band.upper]) - truth
        nearest = (np.maximum(lower, -upper) / np.maximum(upper - lower, 1e-300)).argmax(axis=1)
        for profile, j in enumerate(nearest):
            numbers = {"estimate": estimate[profile, j], "lower": lower[profile, j], "upper": upper[profile, j]}
            yield "band", {"profile": profile, "at": None} | numbers


def _crossing(risks: Callable[[Array], Array], profile: int, share: float, last: float) -> float:
    """The first time at which a risk reaches a share, by ever finer grids, which also find a step's exact place."""
    low, high = 0.0, last
    for _ in range(8):
        grid = np.linspace(low, high, 33)
        reached = max(1, int(np.argmax(risks(grid)[profile] >= share)))
        low, high = grid[reached - 1], grid[reached]
    return float(f"{high:.8g}")
