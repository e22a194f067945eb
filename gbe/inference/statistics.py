"""Survival, quantiles and the restricted mean of one model, with their limits, from one pass over the rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gbe.data import limits
from gbe.inference import intervals
from gbe.inference.curve_errors import Asked, CurveErrors, curve_errors, knots_of
from gbe.inference.curves import Curves
from gbe.inference.estimands import quantile_time
from gbe.inference.intervals import Z95, Estimates, Reference
from gbe.support.typing import Array


@dataclass(frozen=True)
class Request:
    times: Array
    shares: Array  # of the quantiles
    horizon: float | None  # of the restricted mean, if there is to be one
    level: float
    # If given, the curves' errors will also serve a table with bands, and are exact at these times too.
    table_times: Array | None = field(default=None)


@dataclass(frozen=True)
class Statistic:
    """Of each profile: a risk, a quantile of the time, or a time lost."""

    name: str
    at: float
    values: Estimates
    loadings: Array | None  # clusters × profiles: each cluster's share of an estimate, over its standard error
    sides: Array | None = None  # of a quantile: its standard errors downwards and upwards, × profiles


def statistics(each: Sequence[Curves], request: Request, in_groups: bool) -> list[tuple[CurveErrors, list[Statistic]]]:
    """Of curves that differ only in their target."""
    first, count = each[0], len(request.shares)
    steps = len(first) * len(first.jump_times) * first.rows.cause_count * bool(count)
    limits.check(steps, limits.SUMMARY_POINTS, "steps in these curves", "Ask for fewer profiles.")
    # Two quantiles are correlated as the curves are at those times.
    grid, own_times = np.r_[knots_of(first), first.jump_times[-1]], None
    if count:
        quantiles = [_quantiles(curves, 1 - curves.survival(curves.jump_times), request.shares) for curves in each]
        own_times = grid[np.searchsorted(grid, np.stack(quantiles, axis=1)).clip(max=len(grid) - 1)]
    asked = Asked(
        times=request.times if request.table_times is None else np.r_[request.times, request.table_times],
        horizons=np.array([] if request.horizon is None else [request.horizon]),
        own_times=own_times,
        whole_curves=bool(count) or request.table_times is not None,
        band_level=None if request.table_times is None else request.level,
        paired_by_cluster=in_groups,
    )
    return [(errors, list(_read(errors, request))) for errors in curve_errors(each, asked)]


def _read(errors: CurveErrors, request: Request) -> Iterator[Statistic]:
    curves, z = errors.curves, Reference.of(errors.curves.rows).critical_value(request.level)
    risks, followed = errors.risks(request.times, z), curves.followed(request.times)
    for k, time in enumerate(request.times):
        estimate, column = np.where(followed[:, k], risks.estimate[:, k], np.nan), _column(errors, time)
        values = Estimates(estimate, risks.std_error[:, k], risks.lower[:, k], risks.upper[:, k])
        yield _paired(Statistic("risk", time, values, None), errors, column, values.std_error)
    if len(request.shares):
        yield from _quantile_statistics(errors, request.shares, z)
    if request.horizon is not None:
        span = curves.rows.time_at_risk(request.horizon, curves.target.alive_at)
        estimate, shift = errors.estimate[:, -1], errors.shift[:, -1]
        own, about_centre = (
            intervals.time_lost(estimate, variance[:, -1], shift, span, errors.size, z)
            for variance in (errors.variance, errors.about_centre)
        )
        lost = replace(about_centre, std_error=own.std_error)
        yield _paired(Statistic("time_lost", request.horizon, lost, None), errors, -1, lost.std_error)


def _quantile_statistics(errors: CurveErrors, shares: Array, z: float) -> Iterator[Statistic]:
    """Their limits are the times at which the curve's limits cross their level (Brookmeyer and Crowley)."""

    def crossings(critical: float) -> Array:
        risks = errors.risks(errors.curves.jump_times, critical)
        estimate, early, late = (
            _quantiles(errors.curves, r, shares) for r in (risks.estimate, risks.upper, risks.lower)
        )
        return np.array([estimate, np.fmin(early, estimate), np.maximum(late, estimate)])

    estimate, lower, upper = found = crossings(z)
    sides = np.abs((found if z == Z95 else crossings(Z95))[1:] - estimate) / Z95
    for k, share in enumerate(shares):
        values, column = (
            Estimates(estimate[:, k], sides[..., k].mean(axis=0), lower[:, k], upper[:, k]),
            len(errors.times) + k,
        )
        statistic = Statistic("quantile", share, values, None, sides[..., k])
        yield _paired(statistic, errors, column, np.sqrt(errors.variance[:, column]))


def _quantiles(curves: Curves, risks: Array, shares: Array) -> Array:
    """Profiles × shares, from risks at every jump time."""
    found = np.column_stack([quantile_time(curves.jump_times, 1 - risks, share) for share in shares])
    return np.where(found <= curves.follow_up_end[:, None], found, np.nan)


def _column(errors: CurveErrors, time: float) -> int:
    """The last of its places among the values, which lies after the knots."""
    return int(np.flatnonzero(errors.times == errors.curves.last_jump(np.array(time)))[-1])


def _paired(statistic: Statistic, errors: CurveErrors, column: int, std_error: Array) -> Statistic:
    """With the correlations of one of the values, whose standard error this is."""
    correlation, loadings = intervals.correlation(errors.with_first[:, column], std_error), None
    if errors.by_cluster is not None:
        from_end = column % errors.variance.shape[1] - errors.variance.shape[1]
        loadings = errors.by_cluster[..., from_end] / np.maximum(std_error, 1e-300)
    return replace(statistic, values=replace(statistic.values, correlation=correlation), loadings=loadings)
