"""The one variance: the sandwich of the rows' influences, plus a term for smoothing bias.

    V = Σ over subjects or clusters of (Σ wᵢ·dθ/dwᵢ)²  +  κ·bᵀΛb + (θ̃ − θ̂)²

Λ is the precision of the relaxed prior, b the adjoint of each penalised step, and θ̃ the estimate under that prior.
κ is the guide's ``bias_factor``, and 1 for a network.
Each term is a sum of squares, so all three are taken as rows of one matrix, whose cross-products are covariances.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from gbe.data.rows import Rows
from gbe.indicators.causes import StageOne
from gbe.inference.bootstrap import resampled
from gbe.inference.fit import Fitted, TwoStageFit
from gbe.support.batches import even_chunks
from gbe.support.influence import Influence
from gbe.support.threads import in_threads, serial_blas
from gbe.support.typing import Array


@dataclass(frozen=True)
class Derivative:
    """Of some estimates from one fit, with its event probabilities held. Rows are those that it uses."""

    value: Array
    influences: Sequence[Influence]
    by_events: Callable[[int, Array], Array]  # dθ/d(wᵢPᵢ), given a cause and some rows: those rows × estimates


class Covariances:
    """Of estimates that are laid out as profiles × targets × values."""

    def __init__(self, shape: tuple[int, ...], leading: int) -> None:
        self.shape, self.leading = shape, leading
        self.variance = np.zeros(shape)
        self.shift = np.zeros(shape)  # θ̃ − θ̂
        self.borrowed = np.zeros(shape)  # the part of that which a borrowed guide or product makes
        self.with_first = np.zeros(shape)  # the covariance of each with the first profile's
        self.within = np.zeros((*shape[:2], leading, leading))  # among each curve's leading values
        self.by_cluster: Array | None = None  # each one's share of the estimates, for covariances between groups

    @property
    def about_centre(self) -> Array:
        """The variance of the estimator that was borrowed, about which a curve's limits lie."""
        return (self.variance - self.shift**2 + (self.shift - self.borrowed) ** 2).clip(min=0)

    def add(self, root: Array, weight: float, of_clusters: bool = False) -> None:
        """``root`` has the terms of the sums of squares on a first axis."""
        root = root.reshape(len(root), *self.shape)
        self.variance += weight * np.einsum("i...,i...->...", root, root)
        self.with_first += weight * np.einsum("ip...,i...->p...", root, root[:, 0])
        for curve in np.ndindex(self.shape[:2]) if self.leading else ():
            own = root[:, curve[0], curve[1], : self.leading]
            self.within[curve] += weight * (own.T @ own)
        if of_clusters:
            self.by_cluster = weight * root + (0.0 if self.by_cluster is None else self.by_cluster)


def covariances(
    model: Fitted,
    estimate: Array,
    derivative: Callable[[TwoStageFit], Derivative],
    estimate_of: Callable[[Fitted], Array],
    leading: int = 0,
) -> Covariances:
    """``estimate_of`` serves the bootstrap. Over initialisations, the variance is the mean of their own."""
    rows, found, clustered = model.rows_, Covariances(estimate.shape, leading), model.rows_.cluster is not None
    with serial_blas():
        if model.by_refits:
            refits = np.array([estimate_of(each) for each in resampled(model)])
            found.add((refits - refits.mean(axis=0)) / np.sqrt(len(refits) - 1), 1.0, clustered)
            return found
        for fit, stage_one in zip(model.fits_, model.stage_one, strict=True):
            own, weight = derivative(fit), 1 / len(model.fits_)
            influences = through_both_stages(own, fit, stage_one)
            for root in sandwich_roots(influences, rows, estimate.size):
                found.add(root, weight, clustered)
            bias = bias_root(influences, (own.value - estimate).ravel())
            found.add(bias, weight)
            found.borrowed += weight * (own.value - estimate)
            found.shift += weight * bias[0].reshape(estimate.shape)
    return found


def through_both_stages(derivative: Derivative, fit: TwoStageFit, stage_one: StageOne) -> list[Influence]:
    """Among all the model's rows."""
    used, weight = fit.used, stage_one.rows.weight
    place, rest = np.maximum(np.cumsum(used) - 1, 0), np.zeros(len(used))
    rest[used] = fit.probabilities[1:].sum(axis=0)

    def by_probability(cause: int, rows: Array) -> Array:
        return derivative.by_events(cause, place[rows]) * (weight[rows] * used[rows])[:, None]

    second = [each.among(used) for each in derivative.influences]
    return second + stage_one.influences(fit.indicator, rest, by_probability)


def row_influences(influences: Sequence[Influence], rows: Array, count: int) -> Array:
    """The total derivatives dθ/dwᵢ of ``count`` estimates: rows × estimates."""
    total = np.zeros((len(rows), count))
    for each in influences:
        if (own := each.rows[rows]).all():
            total += each.of_rows(rows)
        elif own.any():
            total[own] += each.of_rows(rows[own])
    return total


def sandwich_roots(influences: Sequence[Influence], rows: Rows, count: int) -> Iterator[Array]:
    """Those of the rows, some at a time, or those of all clusters at once."""
    # The subjects of a row are independent, unless it is in a cluster.
    weight = rows.weight / np.sqrt(rows.subjects) if rows.cluster is None else rows.weight

    def of_part(part: slice) -> Array:
        root = row_influences(influences, np.arange(part.start, part.stop), count)
        return np.multiply(root, weight[part, None], out=root)

    parts = even_chunks(len(weight), 1024)
    if rows.cluster is None:
        yield from in_threads(of_part, parts)
        return
    totals = np.zeros((rows.cluster_count, count))
    for part, root in zip(parts, in_threads(of_part, parts), strict=True):
        present, member = np.unique(rows.cluster[part], return_inverse=True)
        totals[present] += csr_array((np.ones(len(root)), (member, np.arange(len(root))))) @ root
    yield totals


def bias_root(influences: Sequence[Influence], gap: Array) -> Array:
    """θ̃ − θ̂ comes first. ``gap`` is from θ̂ to what was differentiated, which may have borrowed a guide."""
    priors = [each.prior_root for each in influences if each.prior_root is not None]
    return np.vstack([gap + sum(each.shift for each in influences), *priors])
