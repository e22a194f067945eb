"""Carrying resampled weights through both stages, by one Newton step each."""

from collections.abc import Iterator, Sequence

import numpy as np

from gbe.beran.smoother import Refit, Smoother
from gbe.data.rows import Rows
from gbe.inference.estimands import Estimand, evaluate
from gbe.inference.fit import TwoStageFit
from gbe.inference.resampling import Resampling
from gbe.support import progress
from gbe.support.batches import chunks
from gbe.support.streams import Stream
from gbe.support.typing import Array

DRAWS = 300  # a width is off by about 1/√(2·DRAWS), or 4%; the time grows in proportion (benchmark `speed`)
_MOST_FITS = 10  # initialisations that share the draws: enough to show how they differ, and each has a set-up cost
_BLOCK_VALUES = 4_000_000  # draws × rows held at once: more is faster, and takes more memory


class _GuideStep:
    """One Newton step from the fitted guide, under relaxed penalties and with their prior noise."""

    def __init__(self, smoother: Smoother) -> None:
        assert smoother.guide is not None
        self.likelihood, self.fitted = smoother.likelihood, smoother.guide.coefficients
        information = self.likelihood.information(self.fitted, smoother.sample.weight)
        penalty = smoother.guide.penalty.relaxed(information)
        self.covariance, self.precision = penalty.covariance(information), penalty.precision
        parts = chunks(len(smoother.sample.time))
        self.expected = np.hstack([self.likelihood.expected(self.fitted, part) for part in parts])

    def __call__(self, weight: Array, probability: Array, rng: np.random.Generator) -> Array:
        score = self.likelihood.observed(weight * probability) - self.likelihood.statistic(self.expected * weight)
        prior = np.sqrt(self.precision) * rng.standard_normal(len(self.fitted)) - self.precision * self.fitted
        return self.fitted + self.covariance @ (score + prior)


def _refits(fit: TwoStageFit, smoother: Smoother, rows: Rows, count: int) -> Iterator[Refit]:
    rng, resampling = Stream.INTERVALS.generator(fit.seed), Resampling(rows)
    stage_one = fit.indicator.resampler(rows)
    guide_step = None if smoother.guide is None else _GuideStep(smoother)
    for block in progress.track(chunks(count, int(np.clip(_BLOCK_VALUES // len(rows.time), 4, 100))), "Intervals"):
        weights = resampling.weights(block.stop - block.start, rng)
        probabilities = stage_one(weights, rng)
        for weight, probability in zip(weights[:, fit.used], probabilities[:, fit.used], strict=True):
            yield Refit(weight, probability, None if guide_step is None else guide_step(weight, probability, rng))


def draws_of(estimand: Estimand, fits: Sequence[TwoStageFit], rows: Rows, profiles: Array) -> Iterator[Array]:
    """The estimand in each draw. The draws are the same whatever the estimand and the profiles."""
    fits = fits[:_MOST_FITS]
    counts = np.diff(np.linspace(0, DRAWS, len(fits) + 1).astype(int))
    for fit, count in zip(fits, counts, strict=True):
        # A guide removes the kernel's first-order bias, so a plain estimator's interval borrows one.
        smoother = fit.smoother.with_guide()
        at_profiles = smoother.at(profiles)
        for refit in _refits(fit, smoother, rows, int(count)):
            yield evaluate(estimand, at_profiles.hazards(refit))
