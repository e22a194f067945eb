"""The generalized Beran estimator: a kernel, an optional guide, and a product-limit."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gbe.beran.bandwidth import Search
from gbe.beran.following import maximum
from gbe.beran.guide import Guide
from gbe.beran.guide_likelihood import GuideLikelihood
from gbe.beran.guide_terms import can_learn, fit_guide
from gbe.beran.hazards import Hazards, step_values
from gbe.beran.kernel import kernel_weights
from gbe.beran.product_limit import ProductLimit, hazard_variance
from gbe.beran.risk_sets import RelativeRisk
from gbe.beran.sample import Sample
from gbe.splines.basis import Basis
from gbe.splines.expansion import Warp
from gbe.support.batches import blocks
from gbe.support.typing import Array

_FINAL_TOLERANCE = 1e-9  # for a guide that gets intervals or is saved, which must not show where its solver began


@dataclass(frozen=True)
class Smoother:
    """Estimates one cause's hazard increments: dA(t | x) = r(t, x)·Σ KᵢwᵢPᵢ / Σ Kᵢwᵢr(t, Xᵢ).

    The first sum is over the rows that end at t, and the second over those at risk. K is the kernel plus the ``floor``,
    and r the guide's hazard ratio, or 1. Profiles are encoded as the sample's ``x`` is.
    """

    sample: Sample
    bandwidth: Array  # infinite for a covariate that the kernel ignores
    product: str
    warps: tuple[Warp, ...] = ()  # applied before distances are taken
    floor: float = 0.0  # weight that every row gets beside its kernel weight
    guide: Guide | None = None
    search: Search | None = None
    matrix: Array | None = field(default=None, repr=False)  # the guide's basis at the rows, if it is at hand

    @property
    def jump_times(self) -> Array:
        return self.sample.risk_sets.times

    @property
    def has_kernel(self) -> bool:
        return bool(np.isfinite(self.bandwidth).any())

    @cached_property
    def likelihood(self) -> GuideLikelihood:
        assert self.guide is not None
        return GuideLikelihood(self.guide, self.sample, self.matrix)

    @cached_property
    def _coordinates(self) -> Array:
        """The rows' warped values of the covariates that the kernel reads."""
        return self.warped(self.sample.x, np.isfinite(self.bandwidth))

    def warped(self, x: Array, chosen: Array | slice = slice(None)) -> Array:
        """The ``chosen`` columns, on the scale of the distances."""
        columns = [self.warps[j](x[:, j]) if self.warps else x[:, j] for j in np.arange(x.shape[1])[chosen]]
        return np.reshape(columns, (len(columns), len(x))).T

    def columns(self, profiles: Array) -> Array:
        """The guide's basis at these profiles, which has no columns if there is no guide."""
        return profiles[:, :0] if self.guide is None else self.guide.basis.matrix(profiles)

    def relative_risk(self) -> RelativeRisk | None:
        return None if self.guide is None else self.likelihood.relative_risk()

    def window(self, profiles: Array, rows: slice | Array = slice(None)) -> Array:
        """Kernel weights: profiles × rows."""
        read = np.isfinite(self.bandwidth)
        levels, bandwidth = self.sample.levels[read], self.bandwidth[read]
        return kernel_weights(self.warped(profiles, read), self._coordinates[rows], levels, bandwidth)

    def windows(self, profiles: Array) -> Iterator[Array]:
        """Yield :meth:`window` for a block of profiles at a time, to bound the memory."""
        return (self.window(profiles[block]) for block in blocks(len(profiles), len(self.sample.time)))

    def kernels(self, profiles: Array) -> Iterator[Array]:
        for window in self.windows(profiles):
            # An empty window gives the marginal curve, as in the paper; the estimator warns of it.
            yield np.where(window.any(axis=1, keepdims=True), window + self.floor, 1.0)

    def hazards(self, profiles: Array) -> Iterator[Hazards]:
        """Yield the increments at every jump time, for a block of profiles at a time."""
        sample, parts = self.sample, blocks(len(profiles), len(self.sample.time))
        limit = ProductLimit(sample.risk_sets, sample.probability, self.product, self.relative_risk())
        if self.has_kernel:
            baselines: Iterable[Array] = (limit.baseline(kernel * sample.weight) for kernel in self.kernels(profiles))
        else:
            baselines = [limit.baseline(sample.weight[None])] * len(parts)
        columns = self.columns(profiles)
        for block, baseline in zip(parts, baselines, strict=True):
            ratios = None if self.guide is None else np.exp(self.guide.log_ratios(columns[block])).T
            yield limit.scaled(np.broadcast_to(baseline, (block.stop - block.start, baseline.shape[1])), ratios)

    def on_own_clock(self, probability: Array, weight: Array | None = None) -> "Smoother":
        """As :meth:`under`, for estimates alone. The guide keeps its exposures, so any rows may lose their weight."""
        sample = self.sample.changed(probability=probability, weight=self.sample.weight if weight is None else weight)
        if self.guide is None or not can_learn(sample, self.guide.basis):
            return replace(self, sample=sample, guide=None)
        found = maximum(self.likelihood, sample, self.likelihood.information_at_fit)
        return replace(
            self, sample=sample, guide=replace(self.guide, coefficients=found), matrix=self.likelihood.matrix
        )

    def under(self, probability: Array, guide: Guide | None = None) -> "Smoother":
        """Refit to other event probabilities, with the same bandwidths, terms and penalties; or take that ``guide``."""
        sample = self.sample.changed(probability=probability)
        moved = replace(self, sample=sample, guide=None, matrix=None)
        if self.guide is None or not can_learn(sample, self.guide.basis):
            return moved
        if guide is not None:
            return replace(moved, guide=guide, matrix=self.likelihood.matrix)
        # The clock of the exposure runs with the events, and the information grows with them.
        growth = sample.events.sum() / self.sample.events.sum()
        likelihood = GuideLikelihood(self.guide, sample, self.likelihood.matrix)
        return moved._maximised(likelihood, self.likelihood.information_at_fit * growth)

    def thinned(self, kept: Array, weight: Array) -> "Smoother":
        sample = replace(self.sample.take(kept), weight=weight)
        if self.guide is None:
            return replace(self, sample=sample, matrix=None)
        guide, matrix = replace(self.guide, edges=np.searchsorted(kept, self.guide.edges)), self.matrix
        return replace(self, sample=sample, guide=guide, matrix=None if matrix is None else matrix.T[:, kept].T)

    def unshrunk(self, compared: int) -> "Smoother":
        """Refit with linear effects left free: all that are constant in time, and the ``compared`` column's changes."""
        own = self.with_guide()
        if own.guide is None:
            return own
        return own._maximised(own.likelihood.of(own.guide.unshrunk(compared)), own.likelihood.information_at_fit)

    def _maximised(self, likelihood: GuideLikelihood, information: Array) -> "Smoother":
        coefficients = maximum(likelihood, self.sample, information, _FINAL_TOLERANCE)
        return self.guided_by(likelihood.of(replace(likelihood.guide, coefficients=coefficients)))

    def hazard_variance(self, profiles: Array, times: Array) -> Array:
        sample, parts = self.sample, []
        for kernel in self.kernels(profiles):
            variance = hazard_variance(
                sample.risk_sets, sample.probability, kernel * sample.subject_weight, sample.subjects
            )
            parts.append(step_values(self.jump_times, variance, times, 0.0))
        return np.concatenate(parts)

    def effective_size(self, profiles: Array, start: float | None = None) -> Array:
        """Kish's effective number of subjects behind each profile, of those followed beyond ``start``."""
        weight = self.sample.weight if start is None else self.sample.weight * (self.sample.time > start)
        squares = weight * self.sample.subject_weight
        sizes = [(kernel @ weight) ** 2 / (kernel**2 @ squares + 1e-300) for kernel in self.kernels(profiles)]
        return np.concatenate(sizes)

    def with_guide(self) -> "Smoother":
        if self.guide is not None or not self.sample.x.shape[1]:
            return self
        likelihood = fit_guide(self.sample, Basis.fit(self.sample.x, self.sample.levels, self.sample.weight))
        return self if likelihood is None else self.guided_by(likelihood)

    def guided_by(self, likelihood: GuideLikelihood) -> "Smoother":
        return replace(self, guide=likelihood.guide, matrix=likelihood.matrix)
