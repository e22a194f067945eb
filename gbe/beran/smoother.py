"""The generalized Beran estimator: a kernel, an optional guide, and a product-limit."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from gbe.beran.bandwidth import Search, paper_criterion, search_bandwidths
from gbe.beran.guide import Guide, GuideLikelihood, fit_guide
from gbe.beran.kernel import kernel_weights
from gbe.beran.product_limit import hazard_variance, product_limit, step_values, time_starts
from gbe.data.rows import Rows
from gbe.splines.basis import Basis
from gbe.splines.expansion import Warp
from gbe.typing import Array
from gbe.work import chunks

_CELLS = 1_000_000  # profiles × rows held at once
_SPANS = 2


@dataclass(frozen=True)
class Smoother:
    """Rows are sorted by time. Profiles are encoded as ``x`` is."""

    time: Array
    probability: Array
    weight: Array
    x: Array
    levels: Array
    bandwidth: Array  # infinite for a covariate that the kernel ignores
    product: str
    warps: tuple[Warp, ...] = ()  # applied before distances are taken
    floor: float = 0.0  # weight that every row gets beside its kernel weight
    guide: Guide | None = None
    search: Search | None = None

    @cached_property
    def starts(self) -> Array:
        return time_starts(self.time)

    @cached_property
    def jump_times(self) -> Array:
        return self.time[self.starts]

    @cached_property
    def likelihood(self) -> GuideLikelihood:
        assert self.guide is not None
        return GuideLikelihood(self.guide, self.time, self.x, self.weight * self.probability, self.weight)

    @cached_property
    def coordinates(self) -> Array:
        return np.asfortranarray(self.warped(self.x))

    def warped(self, x: Array) -> Array:
        return np.column_stack([warp(x[:, j]) for j, warp in enumerate(self.warps)]) if self.warps else x

    def blocks(self, count: int) -> list[slice]:
        return chunks(count, max(1, _CELLS // len(self.time)))

    def windows(self, profiles: Array) -> Iterator[Array]:
        """Kernel weights, a block of profiles at a time."""
        for block in self.blocks(len(profiles)):
            yield kernel_weights(self.warped(profiles[block]), self.coordinates, self.levels, self.bandwidth)

    def _kernels(self, profiles: Array) -> Iterator[Array]:
        for window in self.windows(profiles):
            # An empty window gives the marginal curve, as in the paper; the estimator warns of it.
            yield np.where(window.any(axis=1, keepdims=True), window + self.floor, 1.0)

    def survival(self, profiles: Array, times: Array) -> Array:
        coefficients = None if self.guide is None else self.guide.coefficients
        return self.survival_under(profiles, times, [(self.weight, self.probability, coefficients)])[0]

    def survival_under(self, profiles: Array, times: Array, variants: list[tuple[Array, Array, Array | None]]) -> Array:
        """Variants × profiles × times. A variant is row weights, probabilities and guide coefficients."""
        curves = np.empty((len(variants), len(profiles), len(times)))
        matrix = None if self.guide is None else self.guide.basis.matrix(profiles)
        flat = not np.isfinite(self.bandwidth).any()
        blocks = self.blocks(len(profiles))
        kernels = [np.ones((1, 1))] * len(blocks) if flat else self._kernels(profiles)
        risk = None
        for block, kernel in zip(blocks, kernels, strict=True):
            for v, (weight, probability, coefficients) in enumerate(variants):
                if matrix is not None and coefficients is not None:
                    if risk is None or len(variants) > 1:
                        whole = self.likelihood.relative_risk(coefficients, matrix)
                    risk = replace(whole, profiles=whole.profiles[block])
                steps = product_limit(self.starts, probability, kernel * weight, self.product, risk)
                curves[v, block] = step_values(self.jump_times, steps, times)
        return curves

    def survival_with(self, probability: Array, profiles: Array, times: Array) -> Array:
        """The curves under other event probabilities. The guide is refitted; penalties and bandwidths stay."""
        coefficients = None
        if self.guide is not None:
            coefficients = self.likelihood.maximise(self.guide, self.weight * probability, self.weight).coefficients
        return self.survival_under(profiles, times, [(self.weight, probability, coefficients)])[0]

    def hazard_variance(self, profiles: Array, times: Array) -> Array:
        parts = (hazard_variance(self.starts, self.probability, k, self.weight) for k in self._kernels(profiles))
        return np.concatenate([step_values(self.jump_times, part, times, 0.0) for part in parts])

    def effective_size(self, profiles: Array) -> Array:
        """Kish's effective number of subjects behind each profile."""
        return np.concatenate([(k @ self.weight) ** 2 / (k**2 @ self.weight) for k in self._kernels(profiles)])

    def with_guide(self, basis: Basis | None = None) -> "Smoother":
        if self.guide is not None or not self.x.shape[1]:
            return self
        basis = basis or Basis.fit(self.x, self.levels, self.weight)
        likelihood = fit_guide(self.time, self.probability, self.weight, self.x, basis)
        return self if likelihood is None else self._sharing(likelihood, guide=likelihood.guide)

    def _sharing(self, likelihood: GuideLikelihood, **changes: object) -> "Smoother":
        changed = replace(self, **changes)  # type: ignore[arg-type]
        vars(changed)["likelihood"] = likelihood  # saves building its matrix again
        return changed


def _events_by_span(smoother: Smoother) -> tuple[Array, Array]:
    """Each subject's observed and expected events, early and late. Few spans keep the criterion quiet."""
    likelihood, events = smoother.likelihood, smoother.weight * smoother.probability
    mass = np.bincount(likelihood.period, events)
    span = ((mass.cumsum() - mass / 2) / mass.sum() * _SPANS).astype(int).clip(max=_SPANS - 1)
    member = (span == np.unique(span)[:, None]).astype(float)
    parts = [member @ likelihood.expected(likelihood.guide.coefficients, rows) for rows in chunks(len(events))]
    return member[:, likelihood.period] * smoother.probability, np.hstack(parts)


def fit_smoother(
    rows: Rows,
    probability: Array,
    bandwidth: float | Array | None,
    grid: Array | None,
    product: str,
    guided: bool,
    rng: np.random.Generator,
) -> Smoother:
    """With neither ``bandwidth`` nor ``grid``, one bandwidth a covariate is searched for."""
    d = rows.x.shape[1]
    fixed = np.full(d, np.inf if bandwidth is None else bandwidth, dtype=float)
    smoother = Smoother(rows.time, probability, rows.weight, rows.x, rows.levels, fixed, product)
    if d and grid is not None:
        criterion = paper_criterion(rows.time, probability, rows.weight, rows.x, rows.levels, grid, product, rng)
        search = Search(np.full(d, grid[criterion.argmin()]), 0.0, criterion.min(), grid, criterion, "paper")
        smoother = replace(smoother, bandwidth=search.bandwidth, search=search)
    if not d or bandwidth is not None or grid is not None:
        return smoother.with_guide() if guided else smoother

    basis = Basis.fit(rows.x, rows.levels, rows.weight)
    smoother = replace(smoother, warps=tuple(part.warp for part in basis.expansions))
    fitted = smoother.with_guide(basis)
    if fitted.guide is None:  # no event at all
        return smoother
    if not guided:
        null = replace(fitted.guide, coefficients=np.zeros_like(fitted.guide.coefficients))
        fitted = replace(smoother, guide=null)
    observed, expected = _events_by_span(fitted)
    search = search_bandwidths(smoother.warped(rows.x), rows.levels, observed, expected, rows.weight, guided, rng)
    found = {"bandwidth": search.bandwidth, "floor": search.floor, "search": search}
    return fitted._sharing(fitted.likelihood, **found) if guided else replace(smoother, **found)  # type: ignore[arg-type]
