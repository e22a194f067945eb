"""Survival, quantiles and the restricted mean of one model, with their limits, from one pass over the rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gbe.data.validation import limits
from gbe.inference import intervals
from gbe.inference.curve_errors import CurveErrors, curve_errors
from gbe.inference.curves import Curves
from gbe.inference.estimands import quantile_time
from gbe.inference.intervals import Z95, Estimates, Reference
from gbe.inference.variance import Moments
from gbe.support.typing import Array


@dataclass(frozen=True)
class Request:
    times: Array
    shares: Array  # of the quantiles
    horizon: float | None  # of the restricted mean, if there is to be one
    level: float
    table_times: Array | None = None  # if given, the errors also serve a table with bands, and are exact at these


@dataclass(frozen=True)
class Statistic:
    """One number for each profile: a risk, a quantile of the time, or a time lost."""

    name: str
    at: float
    values: Estimates
    loadings: Array  # profiles × any clusters: each one's share of an estimate, over its standard error


OfGroup = tuple[CurveErrors, list[Statistic]]


def statistics(each: Sequence[Curves], request: Request, in_groups: bool) -> list[OfGroup]:
    """Work out what is requested for curves that differ only in their target, in one pass over the rows."""
    first, whole, table_times = each[0], bool(len(request.shares)), request.table_times
    steps = len(first) * len(first.jump_times) * first.rows.cause_count * whole
    limits.check(steps, limits.SUMMARY_POINTS, "steps in these curves", "Ask for fewer profiles.")
    times = np.r_[request.times, [] if table_times is None else table_times, first.jump_times[-1:] if whole else []]
    horizons = [] if request.horizon is None else [request.horizon]
    band_level = None if table_times is None else request.level
    found = curve_errors(each, times, horizons=horizons, band_level=band_level, by_cluster=in_groups)
    return [(errors, list(_read(errors, request))) for errors in found]


def _read(errors: CurveErrors, request: Request) -> Iterator[Statistic]:
    curves, z = errors.curves, Reference.of(errors.curves.rows).critical_value(request.level)
    at_knots, followed = errors.risks(errors.times, z), curves.followed(request.times)
    loadings = errors.by_cluster[:, : len(errors.times)] / np.maximum(at_knots.std_error, 1e-300)[..., None]
    for k, column in enumerate(np.searchsorted(errors.times, curves.last_jump(request.times))):
        values = replace(at_knots.at(column), estimate=np.where(followed[:, k], at_knots.estimate[:, column], np.nan))
        yield Statistic("risk", request.times[k], values, loadings[:, column])

    if len(request.shares):
        estimate, lower, upper = found = _quantiles(errors, request.shares, z)
        usual = (found if z == Z95 else _quantiles(errors, request.shares, Z95))[1:]
        sides, steps = np.abs(usual - estimate) / Z95, np.ptp(np.searchsorted(curves.jump_times, usual), axis=0)
        shared = np.sqrt(1 - 1 / steps.clip(min=1) ** 2)  # among few times, the error is mostly each one's own rounding
        profiles, columns = np.arange(len(curves)), np.searchsorted(errors.times[:-1], estimate)
        error = (np.fmin(*sides) + np.fmax(*sides)) / 2  # their mean, or the one that follow-up reaches
        assert at_knots.correlation is not None
        for k, (share, own) in enumerate(zip(request.shares, columns, strict=True)):
            # Two quantiles are correlated as their curves are around those times.
            correlation = (at_knots.correlation[profiles, own] + at_knots.correlation[:, own[0]]) / 2
            correlation *= shared[k] * shared[k, 0]
            values = Estimates(estimate[k], error[k], lower[k], upper[k], correlation, sides[:, k])
            yield Statistic("quantile", share, values, loadings[profiles, own] * shared[k, :, None])

    if request.horizon is not None:
        span = curves.rows.time_at_risk(request.horizon, curves.target.alive_at)
        lost = intervals.proportions(
            Moments(*errors.moments[..., -1]), curves.effective_size(), z, span, curves.is_smoothed
        )
        loadings = errors.by_cluster[:, -1] / np.maximum(lost.std_error, 1e-300)[:, None]
        yield Statistic("time_lost", request.horizon, lost, loadings)


def _quantiles(errors: CurveErrors, shares: Array, z: float) -> Array:
    """Quantiles, and the times at which the curve's limits cross their level: 3 × shares × profiles.

    These are Brookmeyer and Crowley's limits.
    """
    times = errors.curves.jump_times
    risks = errors.risks(times, z)
    survival = 1 - np.array([risks.estimate, risks.upper, risks.lower])
    found = np.stack([quantile_time(times, survival, share) for share in shares], axis=1)
    estimate, early, late = np.where(found <= errors.curves.follow_up_end, found, np.nan)
    return np.array([estimate, np.fmin(early, estimate), np.maximum(late, estimate)])
