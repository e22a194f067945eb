"""Carrying resampled weights through both stages, by one Newton step each."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gbe.beran.smoother import Refit, Smoother
from gbe.data.rows import Rows
from gbe.inference.estimands import Estimand, evaluate
from gbe.inference.fit import TwoStageFit
from gbe.inference.resampling import Resampling
from gbe.support import progress
from gbe.support.batches import chunks
from gbe.support.typing import Array

DRAWS = 300  # a width is off by about 1/√(2·DRAWS), or 4%; the time grows in proportion (benchmark `speed`)
# With no covariate a draw is cheap, and widths are held against Greenwood's. So up to this many rows in all
# draws, there are up to five times as many.
_MARGINAL_VALUES = 30_000_000
_MOST_FITS = 10  # initialisations that share the draws: enough to show how they differ, and each has a set-up cost
_BLOCK_VALUES = 4_000_000  # draws × rows held at once: more is faster, and takes more memory


class _GuideStep:
    """One Newton step from the fitted guide, under relaxed penalties and with their prior noise."""

    def __init__(self, smoother: Smoother) -> None:
        assert smoother.guide is not None
        self.likelihood, self.fitted = smoother.likelihood, smoother.guide.coefficients
        information = self.likelihood.information(self.fitted, smoother.sample.weight / self.likelihood.dispersion)
        penalty = smoother.guide.penalty.relaxed(information)
        self.covariance, self.precision = penalty.covariance(information), penalty.precision
        self.noise = np.sqrt(self.precision) * smoother.guide.penalty.bias_allowance(information)
        parts = chunks(len(smoother.sample.time))
        self.expected = np.hstack([self.likelihood.expected(self.fitted, part) for part in parts])

    def __call__(self, weights: Array, probabilities: Array, rng: np.random.Generator) -> Array:
        """Draws × coefficients."""
        scores = self.likelihood.scores(weights, probabilities, self.expected)
        prior = self.noise * rng.standard_normal(scores.shape) - self.precision * self.fitted
        return self.fitted + (scores + prior) @ self.covariance


class _NoNoise(np.random.Generator):
    def standard_normal(self, size: Any = None, *_: Any, **__: Any) -> Any:
        return np.zeros(size)


class _Refitter:
    """From weights to what both stages would give under them."""

    def __init__(self, fit: TwoStageFit, smoother: Smoother, rows: Rows) -> None:
        self.used, self.stage_one = fit.used, fit.indicator.resampler(rows)
        self.guide_step = None if smoother.guide is None else _GuideStep(smoother)

    def __call__(self, weights: Array, rng: np.random.Generator) -> Iterator[Refit]:
        weights, probabilities = weights[:, self.used], self.stage_one(weights, rng)[:, self.used]
        guides: Any = [None] * len(weights) if self.guide_step is None else self.guide_step(weights, probabilities, rng)
        return map(Refit, weights, probabilities, guides)


@dataclass(frozen=True)
class Bootstrap:
    """The draws are the same whatever the estimand and the profiles."""

    fits: Sequence[TwoStageFit]
    rows: Rows
    profiles: Array

    def run(self, estimand: Estimand, each_draw: Callable[[Array], None]) -> Array:
        """Pass on the estimand of each draw, and return their centre: its value under relaxed penalties.

        The mean of the draws would not do. It overstates a small risk, whose draws are skewed.
        """
        fits, rows, centres = self.fits[:_MOST_FITS], self.rows, []
        total = DRAWS if self.profiles.shape[1] else np.clip(_MARGINAL_VALUES // len(rows.time), DRAWS, 5 * DRAWS)
        at_once = int(np.clip(_BLOCK_VALUES // len(rows.time), 4, 100))
        for fit, count in zip(fits, np.diff(np.linspace(0, total, len(fits) + 1).astype(int)), strict=True):
            # A guide removes the kernel's first-order bias, so a plain estimator's interval borrows one.
            smoother = fit.smoother.with_guide()
            at_profiles, resampling = smoother.at(self.profiles), Resampling(rows, fit.seed)
            refitter = _Refitter(fit, smoother, rows)
            (centre,) = refitter(rows.weight[None], _NoNoise(np.random.PCG64(fit.seed)))
            centres.append(evaluate(estimand, at_profiles.hazards(centre)))
            for block in progress.track(chunks(int(count), at_once), "Intervals"):
                for refit in refitter(resampling.weights(block.stop - block.start), resampling.noise):
                    each_draw(evaluate(estimand, at_profiles.hazards(refit)))
        return np.mean(centres, axis=0)
