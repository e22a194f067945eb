"""From a variance to limits that stay inside [0, 1] and never collapse."""

import numpy as np
from scipy.special import ndtr, ndtri, stdtrit

from gbe.support.typing import Array


def normal_quantile(level: float) -> float:
    return float(ndtri(0.5 + level / 2))


def critical_value(level: float, freedom: float) -> float:
    """Student's, for ``freedom`` + 1 clusters. It also undoes the bootstrap's understating of their variance."""
    if np.isinf(freedom):
        return normal_quantile(level)
    return float(stdtrit(freedom, 0.5 + level / 2) * np.sqrt((freedom + 2) / (freedom + 1)))


class RunningVariance:
    """Of arrays that come some at a time, along a first axis. ``near`` is subtracted, to keep their digits."""

    def __init__(self, near: Array) -> None:
        self.near, self.count = near, 0
        self.total, self.squares = np.zeros_like(near), np.zeros_like(near)

    def add(self, values: Array) -> None:
        gap = values - self.near
        for each in gap:
            self.total += each
            self.squares += np.square(each, out=each)
        self.count += len(gap)

    @property
    def variance(self) -> Array:
        return (self.squares - self.total**2 / self.count).clip(min=0) / (self.count - 1)


def score_limits(centre: Array, variance: Array, fallback_size: Array, z: Array | float) -> tuple[Array, Array]:
    """Wilson's limits, at the sample size that would give this variance to a proportion.

    At 0 and 1 no variance implies a size, and ``fallback_size`` stands in.
    """
    spread = centre * (1 - centre)
    usable = (spread > 1e-12) & (variance > 1e-24)
    shrink = z**2 / np.where(usable, spread / np.maximum(variance, 1e-24), fallback_size)
    middle = (centre + shrink / 2) / (1 + shrink)
    half = np.sqrt(shrink * spread + shrink**2 / 4) / (1 + shrink)
    return middle - half, middle + half


def limits(estimate: Array, centre: Array, variance: Array, size: Array, z: Array | float) -> tuple[Array, Array]:
    """Limits about the less biased ``centre``, stretched where needed to hold the estimate.

    ``size`` is the effective number of subjects. A curve is never known better than to within the
    events that so many subjects could fail to show.
    """
    lower, upper = score_limits(centre, variance, size, z)
    unseen = z**2 / (size + z**2)
    return np.minimum(np.minimum(lower, estimate), 1 - unseen).clip(min=0), np.maximum(
        np.maximum(upper, estimate), unseen
    ).clip(max=1)


def difference_limits(draws: Array, centre: Array, lower: Array, upper: Array, z: float) -> tuple[Array, Array]:
    """Of each later profile minus the first. ``draws`` is draws × profiles, beside each profile's own limits.

    Those limits reach further than the draws do where events are few. That excess is added, as far as the two
    profiles are uncorrelated; for independent proportions this is Newcombe's interval.
    """
    variance = draws.var(axis=0, ddof=1)
    paired = (draws[:, 1:] - draws[:, :1]).var(axis=0, ddof=1)
    separate = variance[1:] + variance[0]
    apart = np.where(separate > 1e-24, paired / np.maximum(separate, 1e-24), 1.0).clip(max=1)
    below, above = ((limit - centre) ** 2 - z**2 * variance for limit in (lower, upper))
    down = np.sqrt(np.maximum(z**2 * paired + apart * (below[1:] + above[0]), 0))
    up = np.sqrt(np.maximum(z**2 * paired + apart * (above[1:] + below[0]), 0))
    return centre[1:] - centre[0] - down, centre[1:] - centre[0] + up


def percentile_difference(draws: Array, z: float) -> tuple[Array, Array]:
    """The same for quantiles, which are NaN in a draw that does not reach them, as is a limit that it decides."""
    times = np.where(np.isnan(draws), np.inf, draws)
    gaps = times[:, 1:] - times[:, :1]
    found = []
    for side in (-1, 1):  # a draw that reaches neither quantile counts against both limits
        limit = np.quantile(np.where(np.isnan(gaps), side * np.inf, gaps), ndtr(side * z), axis=0, method="nearest")
        found.append(np.where(np.isfinite(limit), limit, np.nan))
    return found[0], found[1]


def band_quantile(draws: Array, level: float) -> Array:
    """For each profile, the multiple of the standard error that holds a whole drawn curve."""
    angle = np.arcsin(np.sqrt(draws))  # steadies the variance near 0 and 1
    spread, mean = angle.std(axis=0), draws.mean(axis=0)
    informative = (spread > 1e-9) & (mean > 0.01) & (mean < 0.99)
    excess = np.abs(angle - angle.mean(axis=0)) / np.where(informative, spread, np.inf)
    return np.maximum(np.quantile(excess.max(axis=2), level, axis=0), normal_quantile(level))[:, None]
