"""Survival, quantiles and the restricted mean of one model, with their limits, from one pass over the draws."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gbe.beran.hazards import Hazards, step_values
from gbe.data import limits
from gbe.inference import intervals
from gbe.inference.curves import Curves
from gbe.inference.estimands import SurvivalAt, quantile_time, restricted_mean
from gbe.support.batches import evenly_spaced
from gbe.support.typing import Array

# With more jump times, draws are read at about half this many. A drawn quantile is then late by a 4000th of the ranks
# at most, which is below its error up to a few million rows.
_MOST_DRAWN = 12_000


@dataclass(frozen=True)
class Request:
    times: Array
    shares: Array  # of the quantiles
    horizon: float
    level: float
    also_drawn: Array  # times whose intervals will be asked of the curves later, and can share the draws


@dataclass(frozen=True, kw_only=True)
class Statistic:
    """Profiles lie on the last axis of each array."""

    name: str
    at: float
    estimate: Array
    lower: Array
    upper: Array
    centre: Array  # about which the draws vary
    draws: Array

    def subtracted_from(self, total: float, name: str) -> "Statistic":
        arrays = {"estimate": self.estimate, "lower": self.upper, "upper": self.lower}
        arrays |= {"centre": self.centre, "draws": self.draws}
        return Statistic(name=name, at=self.at, **{key: total - values for key, values in arrays.items()})

    def logarithm(self) -> "Statistic":
        names = ("estimate", "lower", "upper", "centre", "draws")
        with np.errstate(divide="ignore"):
            return Statistic(name=self.name, at=self.at, **{key: np.log(getattr(self, key)) for key in names})

    def difference(self, critical: float) -> tuple[Array, Array, Array]:
        """Each later profile minus the first, with its limits."""
        with np.errstate(invalid="ignore"):  # ∞ − ∞, as for the logarithms of two risks of 0
            gap = self.estimate[1:] - self.estimate[0]
            low, high = intervals.difference_limits(self.draws, self.centre, self.lower, self.upper, critical)
        return gap, np.minimum(low, gap), np.maximum(high, gap)

    def ratio(self, critical: float) -> Array:
        """The same for each later one over the first."""
        with np.errstate(over="ignore"):
            return np.where(self.estimate[0] > 0, np.exp(self.logarithm().difference(critical)), np.nan)


def drawn_statistics(each: Sequence[Curves], request: Request) -> list[list[Statistic]]:
    """Of curves that differ only in their target, and so can share the draws."""
    drawn = [DrawnCurves(curves, request) for curves in each]
    times = drawn[0].drawn_at
    thinned = times is not drawn[0].jumps

    def whole_curves(hazards: Hazards) -> Array:
        found = [SurvivalAt(times, curves.target)(hazards) if thinned else curves.target(hazards) for curves in each]
        return np.stack(found, axis=1) if len(found) > 1 else found[0][:, None]

    def record(values: Array) -> None:
        for k, one in enumerate(drawn):
            one.record(values[:, :, k])

    centres = each[0].bootstrap(whole_curves, record, times if thinned else None)
    return [one.closed(centres[:, k]).statistics() for k, one in enumerate(drawn)]


def drawn_survivals(each: Sequence[Curves], request: Request) -> list[list[Statistic]]:
    """The same, with no quantile or mean, which would need each draw's whole curves."""
    kept, batches = each[0].snapped(request.times), list[Array]()

    def at_times(hazards: Hazards) -> Array:
        return np.stack([SurvivalAt(kept, curves.target)(hazards) for curves in each], axis=1)

    centres = each[0].bootstrap(at_times, batches.append, kept)
    for k, curves in enumerate(each):
        curves.keep_draws(kept, centres[:, k], [batch[:, :, k] for batch in batches])
    return [list(_survivals(curves, request)) for curves in each]


def _survivals(curves: Curves, request: Request) -> Iterator[Statistic]:
    times = request.times
    lower, upper = curves.interval(times, request.level)
    arrays = {"estimate": np.where(curves.followed(times), curves.survival(times), np.nan), "lower": lower}
    arrays |= {"upper": upper, "centre": curves.centre(times), "draws": curves.draws(times)}
    for k, time in enumerate(times):
        yield Statistic(name="survival", at=time, **{key: values[..., k] for key, values in arrays.items()})


def _thinned(jumps: Array, kept: Array) -> Array:
    """All jump times, unless they are very many. Those that stay lie closer together at both ends."""
    if len(jumps) <= _MOST_DRAWN:
        return jumps
    ends = np.geomspace(1, len(jumps), _MOST_DRAWN // 12).astype(int)
    return np.union1d(jumps[np.r_[evenly_spaced(len(jumps), _MOST_DRAWN // 3), ends - 1, -ends]], kept[kept >= 0])


class DrawnCurves:
    """Whole curves are too large to keep for every draw, so each draw leaves only what is asked of it."""

    def __init__(self, curves: Curves, request: Request) -> None:
        self.curves, self.request, self.jumps = curves, request, curves.jump_times
        steps = len(curves) * len(self.jumps) * curves.rows.cause_count
        limits.check(steps, limits.SUMMARY_POINTS, "steps in these curves", "Ask for fewer profiles.")
        self.estimate, self.critical = curves.survival(self.jumps), curves.critical_value(request.level)
        self.kept_times = curves.snapped(np.r_[request.times, request.also_drawn])
        self.drawn_at = _thinned(self.jumps, self.kept_times)
        self.spread = intervals.RunningVariance(step_values(self.jumps, self.estimate, self.drawn_at))
        self.recorded: dict[str, list[Array]] = {"kept": [], "quantiles": [], "means": []}

    def record(self, survival: Array) -> None:
        """Draws × profiles × the times at which they are drawn."""
        self.spread.add(survival)
        self.recorded["kept"].append(step_values(self.drawn_at, survival, self.kept_times))
        self.recorded["quantiles"].append(self._quantile_times(survival, self.drawn_at))
        self.recorded["means"].append(restricted_mean(self.drawn_at, survival, self.request.horizon))

    def closed(self, centre: Array) -> "DrawnCurves":
        """After the last draw. Between the drawn times, the centre keeps its distance from the estimate."""
        curves, recorded, times = self.curves, self.recorded, self.drawn_at
        curves.keep_draws(self.kept_times, step_values(times, centre, self.kept_times), recorded["kept"])
        self.centre, self.variance = centre, self.spread.variance
        if times is not self.jumps:
            self.centre = (self.estimate + step_values(times, centre - self.spread.near, self.jumps, 0.0)).clip(0, 1)
            self.variance = step_values(times, self.variance, self.jumps, 0.0)
        self.quantile_draws = curves.in_paired_order(recorded["quantiles"])
        finer = self._mean(self.centre) - restricted_mean(times, centre, self.request.horizon)
        self.mean_draws = curves.in_paired_order(recorded["means"]) + finer
        return self

    def statistics(self) -> list[Statistic]:
        return [*_survivals(self.curves, self.request), *self._quantiles(), self._restricted_mean()]

    def _quantile_times(self, survival: Array, times: Array) -> Array:
        """Shares × profiles, after any axis of draws."""
        found = np.empty((*survival.shape[:-2], len(self.request.shares), survival.shape[-2]))
        for k, share in enumerate(self.request.shares):
            found[..., k, :] = quantile_time(times, survival, share)
        return np.where(found <= self.curves.follow_up_end, found, np.nan)

    def _mean(self, survival: Array) -> Array:
        return restricted_mean(self.jumps, survival, self.request.horizon)

    def _quantiles(self) -> Iterator[Statistic]:
        """Their limits are the times at which the curve's limits cross their level (Brookmeyer and Crowley)."""
        lower, upper = self.curves.limits(self.jumps, self.estimate, self.centre, self.variance, self.critical)
        # Survival never rises, so a later lower limit holds earlier too. An early dip is no crossing.
        lower = np.maximum.accumulate(lower[:, ::-1], axis=1)[:, ::-1]
        each = (self.estimate, lower, upper, self.centre)
        estimate, early, late, centre = (self._quantile_times(curve, self.jumps) for curve in each)
        arrays = {"estimate": estimate, "lower": np.fmin(early, estimate), "upper": np.maximum(late, estimate)}
        arrays |= {"centre": centre, "draws": self.quantile_draws}
        for k, share in enumerate(self.request.shares):
            yield Statistic(name="quantile", at=share, **{key: values[..., k, :] for key, values in arrays.items()})

    def _restricted_mean(self) -> Statistic:
        """As a share of the horizon it is a proportion, whose limits never collapse."""
        horizon, estimate, centre = self.request.horizon, self._mean(self.estimate), self._mean(self.centre)
        span = horizon or 1.0
        share, centre_share = ((mean[:, None] / span).clip(0, 1) for mean in (estimate, centre))
        variance = self.mean_draws.var(axis=0, ddof=1)[:, None] / span**2
        lower, upper = self.curves.limits(np.array([horizon]), share, centre_share, variance, self.critical)
        return Statistic(
            name="restricted_mean",
            at=horizon,
            estimate=estimate,
            lower=np.minimum(lower[:, 0] * horizon, estimate),
            upper=np.maximum(upper[:, 0] * horizon, estimate),
            centre=centre,
            draws=self.mean_draws,
        )
