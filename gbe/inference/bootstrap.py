"""Carrying resampled weights through both stages, by one Newton step each."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np

from gbe.beran.smoother import Refit, Smoother
from gbe.data.rows import Rows
from gbe.inference.fit import Refits, TwoStageFit
from gbe.inference.resampling import Resampling
from gbe.support import progress
from gbe.support.batches import chunks
from gbe.support.threads import in_threads
from gbe.support.typing import Array

DRAWS = 300  # a width is off by about 1/√(2·DRAWS), or 4%; the time grows in proportion (benchmark `speed`)
# With no covariate a draw is cheap, and widths are held against Greenwood's. So up to this many rows in all
# draws, there are up to five times as many.
_MARGINAL_VALUES = 30_000_000
_MOST_FITS = 10  # initialisations that share the draws: enough to show how they differ, and each has a set-up cost
_THREADED_ROWS = 8000  # with fewer, a draw is mostly Python, and threads only wait for each other
_BLOCK_VALUES = 4_000_000  # draws × rows held at once: more is faster, and takes more memory

Reader = Callable[[TwoStageFit], Callable[[Refits], Array]]  # set up once for a fit, then called for each draw

# In a cohort this large, ρ moves a result far more than chance does. Limits that are interpolated anyway then rest on
# fewer draws, which leave a width off by 8%.
_ROUGH_ROWS, _ROUGH_DRAWS = 20_000, 75
_ROUGH: ContextVar[bool] = ContextVar("rough", default=False)


@contextmanager
def roughly(wanted: bool) -> Iterator[None]:
    token = _ROUGH.set(wanted)
    try:
        yield
    finally:
        _ROUGH.reset(token)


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

    def __init__(self, fit: TwoStageFit, rows: Rows) -> None:
        self.used, self.stage_one = fit.used, fit.other_causes.resampler(rows, fit.indicator)
        self.guide_steps = [None if each.guide is None else _GuideStep(each) for each in fit.smoothers]

    def __call__(self, weights: Array, rng: np.random.Generator) -> Iterator[Refits]:
        by_cause, weights, refits = self.stage_one(weights, rng)[..., self.used], weights[:, self.used], []
        for step, probabilities in zip(self.guide_steps, by_cause, strict=True):
            guides: Any = [None] * len(weights) if step is None else step(weights, probabilities, rng)
            refits.append(map(Refit, weights, probabilities, guides))
        return zip(*refits, strict=True)

    def of_draws(self, resampling: Resampling, blocks: Iterable[slice]) -> Iterator[Refits]:
        for block in blocks:
            yield from self(resampling.weights(block.stop - block.start), resampling.noise)


def bootstrap(fits: Sequence[TwoStageFit], rows: Rows, reader: Reader, each_draw: Callable[[Array], None]) -> Array:
    """Pass on what is read of each draw, and return the draws' centre: its value under relaxed penalties.

    The draws are the same whatever is read. Their mean would not do as a centre: it overstates a small risk, whose
    draws are skewed.
    """
    fits, centres = sharing_draws(fits), []
    total = DRAWS if rows.x.shape[1] else np.clip(_MARGINAL_VALUES // len(rows.time), DRAWS, 5 * DRAWS)
    if _ROUGH.get() and len(rows.time) > _ROUGH_ROWS:
        total = _ROUGH_DRAWS
    at_once = int(np.clip(_BLOCK_VALUES // len(rows.time) // rows.cause_count, 4, 100))
    for fit, count in zip(fits, np.diff(np.linspace(0, total, len(fits) + 1).astype(int)), strict=True):
        read, refitter, resampling = reader(fit), _Refitter(fit, rows), Resampling(rows, fit.seed)
        (centre,) = refitter(rows.weight[None], _NoNoise(np.random.PCG64(fit.seed)))
        centres.append(read(centre))
        blocks = progress.track(chunks(int(count), at_once), "Intervals")
        for value in in_threads(read, refitter.of_draws(resampling, blocks), len(rows.time) >= _THREADED_ROWS):
            each_draw(value)
    return np.mean(centres, axis=0)


def sharing_draws(fits: Sequence[TwoStageFit]) -> Sequence[TwoStageFit]:
    return fits[:_MOST_FITS]


def guided(fits: Sequence[TwoStageFit]) -> list[TwoStageFit]:
    """A guide removes the kernel's first-order bias, so a plain estimator's interval borrows one."""
    return [fit.with_smoothers(Smoother.with_guide) for fit in sharing_draws(fits)]
