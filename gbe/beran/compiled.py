"""The loops over pairs of rows. Each handles some left-out rows, in memory linear in n.

Covariates come as ``x[j, i]``: one contiguous vector a covariate, so that distances vectorise.
"""

import numpy as np
from numba import njit

from gbe.typing import Array

_BLOCK = 2048


@njit(cache=True, nogil=True, fastmath=True)
def _distances(x: Array, is_level: Array, step: Array, i: int, start: int, out: Array) -> None:
    """Squared distances from row i to the rows from ``start``. Different levels are ``step[j]`` apart."""
    out[:] = 0
    for j in range(len(x)):
        column, own, square = x[j, start : start + len(out)], x[j, i], step[j] * step[j]
        if is_level[j]:
            for r in range(len(out)):
                out[r] += square * (column[r] != own)
        else:
            for r in range(len(out)):
                out[r] += square * (column[r] - own) * (column[r] - own)


@njit(cache=True, nogil=True, fastmath=True)
def window_sums(x: Array, is_level: Array, step: Array, values: Array, rows: Array) -> Array:
    """Σᵣ K(xᵢ, xᵣ)·values[c, r] for each i in ``rows``, over the r that ``values`` has. ``step`` is 1/b."""
    sums = np.zeros((len(rows), len(values)))
    buffer = np.empty(_BLOCK, x.dtype)
    zero, one = x.dtype.type(0), x.dtype.type(1)
    for start in range(0, values.shape[1], _BLOCK):
        kernel = buffer[: min(_BLOCK, values.shape[1] - start)]
        for position, i in enumerate(rows):
            _distances(x, is_level, step, i, start, kernel)
            for r in range(len(kernel)):
                inside = max(one - kernel[r], zero)
                kernel[r] = inside * inside
            for c in range(len(values)):
                column, total = values[c, start : start + len(kernel)], zero
                for r in range(len(kernel)):
                    total += kernel[r] * column[r]
                sums[position, c] += total
    return sums


@njit(cache=True, nogil=True, fastmath=True, error_model="numpy")
def _power_factors(share: Array, probability: Array, out: Array) -> None:
    """(1 − share)^P. Most shares are small, where two series vectorise and reach round-off."""
    for r in range(len(share)):
        z = share[r] / (2 - share[r])
        s = z * z
        atanh = 1 + s * (1 / 3 + s * (1 / 5 + s * (1 / 7 + s * (1 / 9 + s * (1 / 11 + s * (1 / 13 + s / 15))))))
        e = -2 * z * atanh * probability[r]
        tail = 1 / 720 + e * (1 / 5040 + e * (1 / 40320 + e * (1 / 362880 + e * (1 / 3628800 + e / 39916800))))
        out[r] = 1 + e * (1 + e * (1 / 2 + e * (1 / 6 + e * (1 / 24 + e * (1 / 120 + e * tail)))))
    for r in range(len(share)):
        if share[r] * max(probability[r], 1.0) > 0.2:
            out[r] = max(1 - share[r], 0.0) ** probability[r]


@njit(cache=True, nogil=True, error_model="numpy")
def _row_loss(
    own_time: int, own_probability: float, weight: Array, probability: Array, time: Array,
    events_before: Array, subjects_before: Array, power: bool, work: Array,
) -> float:  # fmt: skip
    """One left-out row's inner sum. Its curve moves only at its neighbours, so each costs one step."""
    count = len(weight)
    share, factor = work[0, :count], work[1, :count]
    at_risk = 0.0
    for r in range(count - 1, -1, -1):
        at_risk += weight[r]
        factor[r] = at_risk
    if power:
        for r in range(count):
            share[r] = weight[r] / factor[r]
        _power_factors(share, probability, factor)
    else:
        events = 0.0
        for r in range(count - 1, -1, -1):
            events += weight[r] * probability[r]
            if r and time[r] == time[r - 1]:
                factor[r] = 1.0
            else:
                factor[r], events = max(1 - events / factor[r], 0.0), 0.0

    early, late, survival, since, r = 0.0, 0.0, 1.0, 0, 0
    while r < count and time[r] < own_time:
        early += (1 - survival) ** 2 * (events_before[time[r]] - events_before[since])
        survival, since, r = survival * factor[r], time[r], r + 1
    early += (1 - survival) ** 2 * (events_before[own_time] - events_before[since])
    since = own_time
    while r < count:
        late += survival**2 * (subjects_before[time[r]] - subjects_before[since])
        survival, since, r = survival * factor[r], time[r], r + 1
    late += survival**2 * (subjects_before[-1] - subjects_before[since])
    return early + own_probability * late


@njit(cache=True, nogil=True, error_model="numpy")
def leave_one_out_losses(
    x: Array, is_level: Array, time: Array, probability: Array, weight: Array, events_before: Array,
    subjects_before: Array, falling_grid: Array, power: bool, rows: Array,
) -> Array:  # fmt: skip
    """The paper's criterion, left-out rows × bandwidths. ``time`` numbers the distinct times."""
    n = len(time)
    losses = np.empty((len(rows), len(falling_grid)))
    distance, near, step = np.empty(n), np.empty(n + 1, np.uint64), np.ones(len(x))
    kernel, chance, when, work = np.empty(n), np.empty(n), np.empty(n, time.dtype), np.empty((2, n))
    weight = weight.copy()
    for position, i in enumerate(rows):
        own = weight[i]
        weight[i] = max(own - 1, 0.0)  # one subject leaves; its repeats stay
        _distances(x, is_level, step, i, 0, distance)
        if own <= 1:
            distance[i] = np.inf
        count, marginal = 0, -1.0
        for r in range(n):
            near[count] = r
            count += distance[r] < falling_grid[0] ** 2
        for g, bandwidth in enumerate(falling_grid):
            kept, inverse = 0, 1 / bandwidth**2
            for r in near[:count]:  # each window lies inside the last
                near[kept] = r
                kept += distance[r] * inverse < 1
            count = kept
            for k in range(count):
                r = near[k]
                kernel[k] = weight[r] * (1 - distance[r] * inverse) ** 2
                chance[k], when[k] = probability[r], time[r]
            if not count:
                if marginal >= 0:
                    losses[position, g] = marginal
                    continue
                for other in range(n):
                    kernel[kept], chance[kept], when[kept] = weight[other], probability[other], time[other]
                    kept += weight[other] > 0
            losses[position, g] = _row_loss(
                time[i], probability[i], kernel[:kept], chance[:kept], when[:kept],
                events_before, subjects_before, power, work,
            )  # fmt: skip
            if not count:
                marginal = losses[position, g]
        weight[i] = own
    return losses
