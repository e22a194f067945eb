"""The generalized Beran estimator: a kernel, an optional guide, and a product-limit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gbe.beran.bandwidth import Search
from gbe.beran.guide import Guide, GuideLikelihood, can_learn, fit_guide
from gbe.beran.hazards import Hazards, step_values
from gbe.beran.kernel import kernel_weights
from gbe.beran.product_limit import ProductLimit, hazard_variance
from gbe.beran.risk_sets import RiskSets
from gbe.beran.sample import Sample
from gbe.splines.basis import Basis
from gbe.splines.expansion import Warp
from gbe.support.batches import chunks
from gbe.support.typing import Array

# Both count profiles × rows, and trade memory for speed (benchmark `scaling`). Neither changes a result.
_BLOCK_VALUES = 1_000_000
_KEPT_KERNEL_VALUES = 20_000_000


@dataclass(frozen=True)
class Refit:
    """What a draw, or another assumption, puts in place of the fitted values. Bandwidths and penalties stay."""

    weight: Array
    probability: Array
    coefficients: Array | None  # of the guide


@dataclass(frozen=True)
class Smoother:
    """Profiles are encoded as the sample's ``x`` is."""

    sample: Sample
    bandwidth: Array  # infinite for a covariate that the kernel ignores
    product: str
    warps: tuple[Warp, ...] = ()  # applied before distances are taken
    floor: float = 0.0  # weight that every row gets beside its kernel weight
    guide: Guide | None = None
    search: Search | None = None

    @property
    def jump_times(self) -> Array:
        return self.sample.risk_sets.times

    @property
    def has_kernel(self) -> bool:
        return bool(np.isfinite(self.bandwidth).any())

    @cached_property
    def likelihood(self) -> GuideLikelihood:
        assert self.guide is not None
        return GuideLikelihood(self.guide, self.sample)

    @cached_property
    def coordinates(self) -> Array:
        return np.asfortranarray(self.warped(self.sample.x))

    def warped(self, x: Array) -> Array:
        return np.column_stack([warp(x[:, j]) for j, warp in enumerate(self.warps)]) if self.warps else x

    def blocks(self, count: int) -> list[slice]:
        return chunks(count, max(1, _BLOCK_VALUES // len(self.sample.time)))

    def windows(self, profiles: Array) -> Iterator[Array]:
        """Kernel weights, a block of profiles at a time."""
        for block in self.blocks(len(profiles)):
            yield kernel_weights(self.warped(profiles[block]), self.coordinates, self.sample.levels, self.bandwidth)

    def kernels(self, profiles: Array) -> Iterator[Array]:
        for window in self.windows(profiles):
            # An empty window gives the marginal curve, as in the paper; the estimator warns of it.
            yield np.where(window.any(axis=1, keepdims=True), window + self.floor, 1.0)

    def at(self, profiles: Array, risk_sets: RiskSets | None = None) -> "SmootherAtProfiles":
        """``risk_sets`` may have fewer times than the sample's own, if they keep the end of each period."""
        return SmootherAtProfiles(self, profiles, risk_sets or self.sample.risk_sets)

    def as_fitted(self) -> Refit:
        coefficients = None if self.guide is None else self.guide.coefficients
        return Refit(self.sample.weight, self.sample.probability, coefficients)

    def refit(self, probability: Array, weight: Array | None = None) -> Refit:
        """Under other event probabilities or weights, to which the guide is fitted again."""
        weight, coefficients = self.sample.weight if weight is None else weight, None
        if self.guide is not None:
            coefficients = self.likelihood.follow(weight * probability, weight)
        return Refit(weight, probability, coefficients)

    def under(self, probability: Array) -> "Smoother":
        """As :meth:`refit`, but a smoother in its own right, which can be resampled and saved."""
        sample = replace(self.sample, probability=probability)
        moved = replace(self, sample=sample, guide=None)
        if self.guide is None or not can_learn(sample, self.guide.basis):
            return moved
        likelihood = GuideLikelihood(self.guide, sample, self.likelihood.matrix)
        return moved.guided_by(likelihood.of(likelihood.maximise(self.guide, sample.events, sample.weight)))

    def hazard_variance(self, profiles: Array, times: Array) -> Array:
        sample, parts = self.sample, []
        for kernel in self.kernels(profiles):
            variance = hazard_variance(
                sample.risk_sets, sample.probability, kernel * sample.subject_weight, sample.subjects
            )
            parts.append(step_values(self.jump_times, variance, times, 0.0))
        return np.concatenate(parts)

    def effective_size(self, profiles: Array) -> Array:
        """Kish's effective number of subjects behind each profile."""
        weight, squares = self.sample.weight, self.sample.weight * self.sample.subject_weight
        return np.concatenate([(kernel @ weight) ** 2 / (kernel**2 @ squares) for kernel in self.kernels(profiles)])

    def with_guide(self) -> "Smoother":
        if self.guide is not None or not self.sample.x.shape[1]:
            return self
        likelihood = fit_guide(self.sample, Basis.fit(self.sample.x, self.sample.levels, self.sample.weight))
        return self if likelihood is None else self.guided_by(likelihood)

    def guided_by(self, likelihood: GuideLikelihood) -> "Smoother":
        guided = replace(self, guide=likelihood.guide)
        vars(guided)["likelihood"] = likelihood  # saves building its matrix again
        return guided


class SmootherAtProfiles:
    """Holds what depends on the profiles alone, so that many refits share it."""

    def __init__(self, smoother: Smoother, profiles: Array, risk_sets: RiskSets) -> None:
        self.smoother, self.profiles, self.risk_sets = smoother, profiles, risk_sets
        self.blocks = smoother.blocks(len(profiles))
        self.matrix = None if smoother.guide is None else smoother.guide.basis.matrix(profiles)
        self.kept_kernels: list[Array] | None = None
        if not smoother.has_kernel:
            self.kept_kernels = [np.ones((1, 1))] * len(self.blocks)
        elif len(profiles) * len(smoother.sample.time) <= _KEPT_KERNEL_VALUES:
            self.kept_kernels = list(smoother.kernels(profiles))

    def hazards(self, refit: Refit | None = None) -> Iterator[Hazards]:
        """A block of profiles at a time."""
        smoother, refit = self.smoother, refit or self.smoother.as_fitted()
        risk, ratios = None, None
        if smoother.guide is not None and self.matrix is not None:
            risk = smoother.likelihood.relative_risk(refit.coefficients)
            ratios = np.exp(smoother.guide.log_ratios(self.matrix, refit.coefficients)).T
        limit = ProductLimit(self.risk_sets, refit.probability, smoother.product, risk)
        for block, kernel in zip(self.blocks, self.kept_kernels or smoother.kernels(self.profiles), strict=True):
            found = limit.hazards(kernel * refit.weight, None if ratios is None else ratios[block])
            # With neither kernel nor guide, one curve serves all profiles.
            shape = (block.stop - block.start, *found.increments.shape[1:])
            yield Hazards(found.times, np.broadcast_to(found.increments, shape))
