"""Survival, quantiles and the restricted mean of one model, with their limits, from one pass over the draws."""

from dataclasses import dataclass

import numpy as np

from gbe.beran.hazards import Hazards, step_values
from gbe.inference import intervals
from gbe.inference.curves import Curves
from gbe.inference.estimands import quantile_time, restricted_mean
from gbe.support.typing import Array


@dataclass(frozen=True)
class Request:
    times: Array
    shares: Array  # of the quantiles
    horizon: float
    level: float
    also_drawn: Array


@dataclass(frozen=True)
class Statistic:
    name: str
    at: float
    values: Array  # the estimate, the lower limit, the upper, and the draws' centre, each for all profiles
    draws: Array  # draws × profiles


def _whole_curve(hazards: Hazards) -> Array:
    return hazards.survival


def statistics_of(curves: Curves, request: Request) -> list[Statistic]:
    jumps, steps = curves.jump_times, curves.survival(curves.jump_times)
    kept_times = curves.snapped(np.r_[request.times, request.also_drawn])

    def quantiles(survival: Array) -> Array:
        found = np.array([quantile_time(jumps, survival, share) for share in request.shares])
        return np.where(found <= curves.follow_up_end, found, np.nan) if len(found) else np.empty((0, len(steps)))

    # Whole curves are too large to keep for every draw, so only their variance is.
    spread, kept, quantile_draws, mean_draws = intervals.RunningVariance(steps), [], [], []

    def record(survival: Array) -> None:
        spread.add(survival)
        kept.append(step_values(jumps, survival, kept_times))
        quantile_draws.append(quantiles(survival))
        mean_draws.append(restricted_mean(jumps, survival, request.horizon))

    centre, critical = curves.bootstrap(_whole_curve, record), curves.critical_value(request.level)
    curves.keep_draws(kept_times, step_values(jumps, centre, kept_times), kept)
    lower, upper = curves.limits(steps, centre, spread.variance, critical)
    # Survival never rises, so a later lower limit holds earlier too. A brief early dip must not count as a crossing.
    lower = np.maximum.accumulate(lower[:, ::-1], axis=1)[:, ::-1]
    whole, times = np.array([steps, lower, upper, centre]), request.times

    values, draws = np.array([*_at_times(curves, times, request.level), curves.centre(times)]), curves.draws(times)
    found = [Statistic("survival", time, values[..., k], draws[..., k]) for k, time in enumerate(times)]

    # A quantile's limits are the times at which the curve's limits cross its level (Brookmeyer and Crowley).
    values, draws = np.array([quantiles(curve) for curve in whole]), curves.in_paired_order(quantile_draws)
    values[1], values[2] = np.fmin(values[1], values[0]), np.maximum(values[2], values[0])
    found += [Statistic("quantile", share, values[:, k], draws[:, k]) for k, share in enumerate(request.shares)]

    # As a share of the horizon, the mean is a proportion, whose limits never collapse.
    values, draws = restricted_mean(jumps, whole, request.horizon), curves.in_paired_order(mean_draws)
    span = request.horizon or 1.0
    shares, variance = (values[..., None] / span).clip(0, 1), draws.var(axis=0, ddof=1)[:, None] / span**2
    lower, upper = np.array(curves.limits(shares[0], shares[3], variance, critical))[..., 0] * request.horizon
    values[1], values[2] = np.minimum(lower, values[0]), np.maximum(upper, values[0])
    return [*found, Statistic("restricted_mean", request.horizon, values, draws)]


def _at_times(curves: Curves, times: Array, level: float) -> tuple[Array, Array, Array]:
    return np.where(curves.followed(times), curves.survival(times), np.nan), *curves.interval(times, level)
