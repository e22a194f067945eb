"""The generalized product-limit estimator, on rows sorted by time."""

from dataclasses import dataclass

import numpy as np

from gbe.data.times import ROUND_OFF
from gbe.typing import Array

PRODUCTS = ("linear", "power")


@dataclass(frozen=True)
class RelativeRisk:
    """Hazard ratios that are constant within periods. Period k holds rows ``edges[k]:edges[k + 1]``."""

    edges: Array
    rows: Array  # periods × rows
    profiles: Array  # profiles × periods


def time_starts(time: Array) -> Array:
    """The first row at each distinct time."""
    return np.flatnonzero(np.diff(time, prepend=-np.inf))


def from_right(values: Array) -> Array:
    """Sums from each position to the end. The total minus a cumsum would lose its digits in the tail."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


def _by_time(values: Array, starts: Array) -> Array:
    return values if len(starts) == values.shape[-1] else np.add.reduceat(values, starts, axis=-1)


def _ratio(numerator: Array, at_risk: Array) -> Array:
    return numerator / np.maximum(at_risk, 1e-300)


def _at_risk(weights: Array, risk: RelativeRisk, order: Array | None = None) -> Array:
    at_risk = np.empty_like(weights)
    for k, (start, stop) in enumerate(zip(risk.edges[:-1], risk.edges[1:], strict=True)):
        ratios = risk.rows[k] if order is None else risk.rows[k, order]
        later = weights[:, stop:] @ ratios[stop:]
        at_risk[:, start:stop] = from_right(weights[:, start:stop] * ratios[start:stop]) + later[:, None]
    return at_risk


def product_limit(
    starts: Array,
    probability: Array,
    weights: Array,
    product: str = "linear",
    risk: RelativeRisk | None = None,
) -> Array:
    """S at each distinct time, for each row of ``weights``.

    With R the weight still at risk, the factors are 1 − Σ wᵢPᵢ/R over tied rows (``linear``), or
    (1 − wᵢ/Rᵢ)^Pᵢ with tied rows taken by falling P (``power``). With ``risk``, each row counts in R
    by its hazard relative to the profile's, and one row of ``weights`` may serve all profiles.
    """
    n = len(probability)
    if product == "linear":
        events = _by_time(weights * probability, starts)
        if risk is None:
            hazard = _ratio(events, from_right(_by_time(weights, starts)))
        else:
            periods = np.diff(np.searchsorted(starts, risk.edges))
            hazard = _ratio(events, _at_risk(weights, risk)[:, starts]) * np.repeat(risk.profiles, periods, axis=1)
        return np.cumprod(np.maximum(1 - hazard, 0), axis=1)

    order = None
    if len(starts) < n:
        order = np.lexsort((-probability, np.repeat(starts, np.diff(starts, append=n))))
        probability, weights = probability[order], weights[:, order]
    if risk is None:
        share = _ratio(weights, from_right(weights))
    else:
        share = _ratio(weights, _at_risk(weights, risk, order)) * np.repeat(risk.profiles, np.diff(risk.edges), axis=1)
    return np.cumprod(np.maximum(1 - share, 0) ** probability, axis=1)[:, np.append(starts[1:], n) - 1]


def hazard_variance(starts: Array, probability: Array, kernel: Array, count: Array) -> Array:
    """The paper's Σ (wᵢPᵢ/Rᵢ)² up to each distinct time. Row i stands for ``count[i]`` subjects."""
    at_risk = from_right(_by_time(kernel * count, starts))
    return np.cumsum(_ratio(_by_time(count * (kernel * probability) ** 2, starts), at_risk**2), axis=1)


def step_values(jump_times: Array, values: Array, times: Array, initial: float = 1.0) -> Array:
    """A right-continuous step function at ``times``."""
    position = np.searchsorted(jump_times, times * (1 + ROUND_OFF), side="right") - 1
    return np.where(position < 0, initial, values[..., position])
