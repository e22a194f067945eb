"""Subramanian's inverse probability weighting."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from gbe.data.rows import Rows
from gbe.indicators.base import Indicator, Resampler
from gbe.support import checks
from gbe.support.batches import evenly_spaced
from gbe.support.threads import map_rows
from gbe.support.typing import Array

_GRID = np.arange(1, 11) / 10  # the paper's
_NEIGHBOURS = 5000  # π̂ is smoothed over a sample beyond this: more are steadier, and cost in proportion


class IPW(Indicator):
    """P = ξδ / π̂(T, X), with π̂ a kernel smooth of ξ. P may exceed 1. Assumes missing at random.

    Parameters
    ----------
    bandwidth
        On time and covariates, as they are scaled. ``"auto"`` takes the one of 0.1, 0.2, …, 1 that best
        predicts a left-out ξ, so it never needs a status.
    selection_only
        Columns of X that enter π̂, but not the curve's kernel.
    """

    def __init__(self, bandwidth: float | str = "auto", selection_only: Sequence[Any] = ()) -> None:
        self.bandwidth = bandwidth
        self.selection_only = selection_only

    def fit(self, rows: Rows, seed: int) -> "IPW":
        if self.bandwidth != "auto":
            self.bandwidth_ = checks.between(self.bandwidth, "IPW's bandwidth", 0, np.inf, ', or "auto"')
            return self
        self.bandwidth_ = float(_GRID[-1])
        if not rows.known.all():
            sample = rows.take(self._sample(rows))
            mean, own = np.average(sample.known, weights=sample.weight), np.minimum(sample.weight, 1)

            def error(bandwidth: float) -> float:
                known, total = _smooth(sample, bandwidth, sample.weight[None], np.arange(len(own)))
                predicted = (known[0] - own * sample.known + 1e-6 * mean) / (total[0] - own + 1e-6)
                return sample.weight @ (sample.known - predicted) ** 2

            self.bandwidth_ = float(min(_GRID, key=error))
        return self

    def event_probability(self, rows: Rows) -> Array:
        return self._weighted(rows, rows.weight[None])[0]

    def resampler(self, rows: Rows) -> Resampler:
        return lambda weights, rng: self._weighted(rows, weights)

    def _sample(self, rows: Rows) -> Array:
        open_rows = np.flatnonzero(~rows.certain)
        return open_rows[evenly_spaced(len(open_rows), _NEIGHBOURS)]

    def _weighted(self, rows: Rows, weights: Array) -> Array:
        probability = np.tile(np.nan_to_num(rows.status), (len(weights), 1))
        events = np.flatnonzero(~rows.certain & (rows.status > 0))
        if len(events) and not rows.known.all():
            sample = self._sample(rows)
            known, total = _smooth(rows, self.bandwidth_, weights, events, sample)
            own = weights[:, events] * ~np.isin(events, sample) + 1e-12  # a row always counts in its own π̂
            probability[:, events] *= (total + own) / (known + own)
        return probability


def _smooth(rows: Rows, bandwidth: float, weights: Array, at: Array, over: Array | None = None) -> list[Array]:
    """Kernel sums of weight·ξ and of weight, over some rows and at others, for each row of ``weights``."""
    from gbe.beran.compiled import window_sums

    over = np.arange(len(rows.time)) if over is None else over
    x = np.ascontiguousarray(np.vstack([rows.time / rows.time_scale, rows.x.T])[:, np.r_[over, at]])
    values = np.ascontiguousarray(np.vstack([weights[:, over] * rows.known[over], weights[:, over]]))
    kernel = partial(window_sums, x, np.r_[False, rows.levels > 0], np.full(len(x), 1 / bandwidth), values)
    return np.split(map_rows(kernel, len(over) + np.arange(len(at))).T, 2)
