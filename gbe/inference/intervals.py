"""From a variance to limits that stay inside [0, 1] and never collapse."""

import numpy as np
from scipy.special import ndtri

from gbe.support.typing import Array


def normal_quantile(level: float) -> float:
    return float(ndtri(0.5 + level / 2))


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


def band_quantile(draws: Array, level: float) -> Array:
    """For each profile, the multiple of the standard error that holds a whole drawn curve."""
    angle = np.arcsin(np.sqrt(draws))  # steadies the variance near 0 and 1
    spread, mean = angle.std(axis=0), draws.mean(axis=0)
    informative = (spread > 1e-9) & (mean > 0.01) & (mean < 0.99)
    excess = np.abs(angle - angle.mean(axis=0)) / np.where(informative, spread, np.inf)
    return np.maximum(np.quantile(excess.max(axis=2), level, axis=0), normal_quantile(level))[:, None]
