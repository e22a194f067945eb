"""The generalized Beran estimator: a kernel, an optional guide, and a product-limit."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gbe.beran.bandwidth import Search
from gbe.beran.following import TOLERANCE, Follower
from gbe.beran.guide import Guide
from gbe.beran.guide_likelihood import GuideLikelihood
from gbe.beran.guide_terms import can_learn, fit_guide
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
_KEPT_VALUES = 20_000_000
_LASTING = 1e-9  # tolerance for a guide that is resampled or saved, and so should not show where its solver began


@dataclass(frozen=True)
class Refit:
    """What draws, or other assumptions, put in place of the fitted values. Bandwidths and penalties stay.

    Each array has a row for each of them.
    """

    weight: Array
    probability: Array
    coefficients: Array | None  # of the guide

    def __len__(self) -> int:
        return len(self.weight)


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
        coefficients = None if self.guide is None else self.guide.coefficients[None]
        return Refit(self.sample.weight[None], self.sample.probability[None], coefficients)

    def refitter(self, weight: Array | None = None, tolerance: float = TOLERANCE) -> Callable[[Array], Refit]:
        """Under other weights, it takes rows of event probabilities, and fits the guide again to each."""
        weight = self.sample.weight if weight is None else weight
        follow = None
        if self.guide is not None:
            follow = Follower(self.likelihood, weight, self.likelihood.information_at_fit, tolerance)

        def refit(probabilities: Array) -> Refit:
            coefficients = None if follow is None else np.array([follow(weight * each) for each in probabilities])
            return Refit(np.broadcast_to(weight, probabilities.shape), probabilities, coefficients)

        return refit

    def under(self, probability: Array) -> "Smoother":
        """As a refit, but a smoother in its own right, which can be resampled and saved."""
        sample = self.sample.changed(probability=probability)
        moved = replace(self, sample=sample, guide=None)
        if self.guide is None or not can_learn(sample, self.guide.basis):
            return moved
        # The clock of the exposure runs with the events, and the information grows with them.
        growth = sample.events.sum() / self.sample.events.sum()
        likelihood = GuideLikelihood(self.guide, sample, self.likelihood.matrix)
        return moved._maximised(likelihood, self.likelihood.information_at_fit * growth)

    def unshrunk(self) -> "Smoother":
        """With lasting effects left free. A shrunk confounder would be only partly adjusted for."""
        own = self.with_guide()
        if own.guide is None:
            return own
        freed = replace(own.guide, penalty=own.guide.penalty.unshrunk())
        return own._maximised(own.likelihood.of(freed), own.likelihood.information_at_fit)

    def _maximised(self, likelihood: GuideLikelihood, information: Array) -> "Smoother":
        coefficients = Follower(likelihood, self.sample.weight, information, _LASTING)(self.sample.events)
        return self.guided_by(likelihood.of(replace(likelihood.guide, coefficients=coefficients)))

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
        self.matrix = None if smoother.guide is None else smoother.guide.basis.matrix(profiles)
        # A profile has a value for each row only if it has a kernel, or if its product is over rows.
        by_row = smoother.has_kernel or smoother.product != "linear"
        self.length = len(risk_sets.time if by_row else risk_sets.times)
        self.blocks = chunks(len(profiles), max(1, _BLOCK_VALUES // self.length))
        self._kernels: list[Array] | None = None
        self._fitted: list[Hazards] | None = None

    def hazards(self, refit: Refit | None = None) -> Iterator[Hazards]:
        """A block of profiles at a time. Within it, each refit's profiles follow the last one's."""
        smoother, refit = self.smoother, refit or self.smoother.as_fitted()
        risk, ratios = None, None
        if smoother.guide is not None and self.matrix is not None and refit.coefficients is not None:
            risk = smoother.likelihood.relative_risk(refit.coefficients)
            ratios = np.moveaxis(np.exp(smoother.guide.log_ratios(self.matrix, refit.coefficients)), 0, -1)
        limit, weight = ProductLimit(self.risk_sets, refit.probability, smoother.product, risk), refit.weight[:, None]
        if smoother.has_kernel:
            baselines: Iterable[Array] = (limit.baseline(kernel * weight) for kernel in self._each_block_of_kernels())
        else:
            baselines = [limit.baseline(weight)] * len(self.blocks)
        for block, baseline in zip(self.blocks, baselines, strict=True):
            # With neither kernel nor guide, one curve serves all profiles.
            for_each = np.broadcast_to(baseline, (len(refit), block.stop - block.start, baseline.shape[-1]))
            yield limit.scaled(for_each, None if ratios is None else ratios[:, block])

    def fitted(self) -> list[Hazards] | None:
        """The fit's own :meth:`hazards`, unless they are too large to keep."""
        if self._fitted is None and len(self.profiles) * len(self.risk_sets.times) <= _KEPT_VALUES:
            self._fitted = list(self.hazards())
        return self._fitted

    @cached_property
    def kernel_of(self) -> Array:
        """Numbers the profiles by their kernel, which only some covariates enter."""
        entering = np.where(np.isfinite(self.smoother.bandwidth), self.profiles, 0.0)
        return np.unique(np.column_stack([np.zeros(len(entering)), entering]), axis=0, return_inverse=True)[1].ravel()

    def each_kernel(self) -> Iterator[Array]:
        """In the order of those numbers."""
        if not self.smoother.has_kernel:
            return iter([np.ones(len(self.risk_sets.time))])
        first = np.unique(self.kernel_of, return_index=True)[1]
        return itertools.chain.from_iterable(self.smoother.kernels(self.profiles[first]))

    def _each_block_of_kernels(self) -> Iterable[Array]:
        if self._kernels is not None:
            return self._kernels
        kernels = (np.vstack(list(self.smoother.kernels(self.profiles[block]))) for block in self.blocks)
        if len(self.profiles) * self.length > _KEPT_VALUES:
            return kernels
        self._kernels = list(kernels)
        return self._kernels
