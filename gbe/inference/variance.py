"""The one variance: the sandwich of the rows' influences, plus a term for smoothing bias.

    V = Σ over subjects or clusters of (Σ wᵢ·dθ/dwᵢ)²  +  κ·bᵀΛb + D²

Λ is the precision of the relaxed prior, b the adjoint of each penalised step, and D = θ̃ − θ̂ the shift of the
estimate under that prior. κ is the guide's ``bias_factor``, and 1 for a network.
Each term is a sum of squares, so all three are taken as rows of one matrix, whose cross-products are covariances.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np
from scipy.sparse import csr_array

from gbe.data.validation.rows import Rows
from gbe.indicators.causes import StageOne
from gbe.inference.bootstrap import resampled
from gbe.inference.fit import Fitted, TwoStageFit
from gbe.support.batches import even_chunks
from gbe.support.influence import Influence
from gbe.support.threads import in_threads, serial_blas
from gbe.support.typing import Array


@dataclass(frozen=True)
class Derivative:
    """Some estimates from one fit, and their derivatives with P held fixed. Rows are those that the fit uses."""

    value: Array
    influences: Sequence[Influence]
    by_events: Callable[[int, Array], Array]  # dθ/d(wᵢPᵢ), given a cause and some rows: those rows × estimates


class Estimand(Protocol):
    """Its estimates are laid out as profiles × targets × values."""

    def value(self, fit: TwoStageFit) -> Array: ...

    def derivative(self, fit: TwoStageFit) -> Derivative: ...


class Moments(NamedTuple):
    estimate: Array
    variance: Array
    about_centre: Array  # the same, less the part that a borrowed guide or product moves the estimate by
    shift: Array  # θ̃ − θ̂
    with_first: Array  # the covariance of each with the first profile's


class Covariances:
    """An estimand's variance V, and the covariances that bands and contrasts need.

    Over several initialisations V is the mean of their own, and each one's gap from the estimate counts in its D.
    """

    def __init__(
        self, model: Fitted, estimand: Estimand, estimate: Array | None = None, band: Array | slice = slice(0)
    ) -> None:
        """The ``estimate`` is the estimand's mean value, unless given. ``band`` picks each curve's values to pair."""
        self.band, self.sample = band, model.thinned()
        rows = self.sample.rows_
        self.by_cluster: Array | None = None  # each one's share of the estimates, for covariances between groups
        with serial_blas():
            derivatives = [] if model.by_refits else [estimand.derivative(fit) for fit in self.sample.fits_]
            if self.sample is not model:  # estimates always come from all rows
                derivatives = [
                    replace(d, value=estimand.value(fit)) for d, fit in zip(derivatives, model.fits_, strict=True)
                ]
            if estimate is None:
                estimate = (
                    np.mean([each.value for each in derivatives], 0) if derivatives else mean_value(estimand, model)
                )
            self.variance, self.with_first, shift, borrowed = np.zeros((4, *estimate.shape))
            self.within = np.zeros(estimate[..., band].shape + estimate[..., band].shape[-1:])
            if model.by_refits:
                refits = np.array([mean_value(estimand, each) for each in resampled(model)])
                self._add((refits - refits.mean(axis=0)) / np.sqrt(len(refits) - 1), 1.0, rows.cluster is not None)
            for own, fit, stage_one in zip(derivatives, self.sample.fits_, self.sample.stage_one, strict=False):
                influences, weight = through_both_stages(own, fit, stage_one), 1 / len(derivatives)
                for root in sandwich_roots(influences, rows, estimate.size):
                    self._add(root, weight, rows.cluster is not None)
                self._add(bias := bias_root(influences, (own.value - estimate).ravel()), weight)
                shift += weight * bias[0].reshape(estimate.shape)
                borrowed += weight * (own.value - estimate)
        about_centre = (self.variance - shift**2 + (shift - borrowed) ** 2).clip(min=0)
        self.moments = Moments(estimate, self.variance, about_centre, shift, self.with_first)

    def _add(self, root: Array, weight: float, of_clusters: bool = False) -> None:
        """``root`` has the terms of the sums of squares on a first axis."""
        root = root.reshape(len(root), *self.variance.shape)
        self.variance += weight * np.einsum("i...,i...->...", root, root)
        self.with_first += weight * np.einsum("ip...,i...->p...", root, root[:, 0])
        for profile, target in np.ndindex(self.within.shape[:2]) if self.within.size else ():
            curve = root[:, profile, target][:, self.band]
            self.within[profile, target] += weight * (curve.T @ curve)
        if of_clusters:
            self.by_cluster = weight * root + (0.0 if self.by_cluster is None else self.by_cluster)


def mean_value(estimand: Estimand, model: Fitted) -> Array:
    with serial_blas():
        return np.mean([estimand.value(fit) for fit in model.fits_], axis=0)


def through_both_stages(derivative: Derivative, fit: TwoStageFit, stage_one: StageOne) -> list[Influence]:
    """Add stage 1's influences to stage 2's, by the chain rule through P, on all the model's rows."""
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
    """Yield the terms Σ wᵢ·dθ/dwᵢ whose squares add up to the sandwich: some rows at a time, or all clusters."""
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
    """The terms whose squares add up to the smoothing bias B, with the shift D first.

    ``gap`` is from θ̂ to what was differentiated, which may have borrowed a guide.
    """
    priors = [each.prior_root for each in influences if each.prior_root is not None]
    return np.vstack([gap + sum(each.shift for each in influences), *priors])
