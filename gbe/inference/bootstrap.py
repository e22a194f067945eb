"""Carrying resampled weights through both stages, by one Newton step each."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from gbe.beran.smoother import Smoother
from gbe.data.rows import Rows
from gbe.inference.draws import Draws, RefittedDraws
from gbe.inference.fit import TwoStageFit
from gbe.inference.pooled import PooledDraws
from gbe.inference.resampling import Resampling
from gbe.support import progress
from gbe.support.batches import chunks, equal_chunks
from gbe.support.typing import Array
from gbe.support.weights import DenseWeights, Totals, Weights

DRAWS = 300  # a width is off by about 1/√(2·DRAWS), or 4%; the time grows in proportion (benchmark `speed`)
# With no covariate a draw is cheap, and widths are held against Greenwood's. So up to this many rows in all
# draws, there are up to five times as many.
_MARGINAL_VALUES = 30_000_000
# With more rows than this, draws are pooled. With fewer, that saves little, and strays further from the draws that
# it stands for (benchmark `pooling`).
POOLED_ROWS = 10_000
_MOST_FITS = 10  # initialisations that share the draws: enough to show how they differ, and each has a set-up cost
# Draws × rows × causes held at once: of all rows, and where draws are pooled, of those whose probability varies. More
# is faster, and takes more memory.
_BLOCK_VALUES, _POOLED_VALUES = 4_000_000, 64_000_000

# Set up once for a fit. It is then given blocks of draws, and yields what it reads of them, some draws at a time.
Reader = Callable[[TwoStageFit], Callable[[Draws], Iterable[Array]]]


class _GuideStep:
    """One Newton step from the fitted guide, under relaxed penalties and with their prior noise."""

    def __init__(self, smoother: Smoother, varying: Array) -> None:
        assert smoother.guide is not None
        likelihood, self.fitted = smoother.likelihood, smoother.guide.coefficients
        information, self.dispersion = likelihood.information_at_fit, likelihood.dispersion
        penalty = smoother.guide.penalty.relaxed(information)
        self.covariance, self.precision = penalty.covariance(information), penalty.precision
        self.noise = np.sqrt(self.precision) * smoother.guide.penalty.bias_allowance(information)
        self.scores = Totals(partial(likelihood.row_scores, smoother.sample.probability), len(smoother.sample.time))
        self.of_events = Totals(lambda rows: likelihood.row_statistics(varying[rows]), len(varying))

    def __call__(self, weights: Weights, added_events: Array, rng: np.random.Generator) -> Array:
        """Draws × coefficients."""
        scores = (self.scores(weights) + self.of_events.under(added_events)) / self.dispersion
        prior = self.noise * rng.standard_normal(scores.shape) - self.precision * self.fitted
        return self.fitted + (scores + prior) @ self.covariance


class _FirstWithoutNoise(np.random.Generator):
    def standard_normal(self, size: Any = None, *_: Any, **__: Any) -> Any:
        noise = super().standard_normal(size)
        noise[0] = 0.0
        return noise


class _Refitter:
    """From weights to what both stages would give under them."""

    def __init__(self, fit: TwoStageFit, rows: Rows) -> None:
        self.fit, self.rows, self.resampling = fit, rows, Resampling(rows, fit.seed)
        varying, self.stage_one = fit.other_causes.resampler(rows, fit.indicator)
        self.still_used, self.varying = fit.used[varying], np.flatnonzero(varying[fit.used])
        self.steps = [None if each.guide is None else _GuideStep(each, self.varying) for each in fit.smoothers]

    def blocks(self, count: int) -> Iterator[Draws]:
        """First the centre, whose weights are the rows' own and which has no noise; then ``count`` draws."""
        rows, resampling = self.rows, self.resampling
        centred = _FirstWithoutNoise(np.random.PCG64(resampling.noise_seed))
        if len(rows.time) <= POOLED_ROWS:
            yield self._draws(RefittedDraws, DenseWeights(rows.weight[None]), centred)
            at_once = int(np.clip(_BLOCK_VALUES // len(rows.time) // rows.cause_count, 4, 100))
            for block in progress.track(chunks(count, at_once), "Intervals"):
                yield self._draws(RefittedDraws, resampling.weights(block.stop - block.start), resampling.noise)
            return
        weights = resampling.pooled(count)
        change = np.vstack([np.zeros(weights.pool_count), weights.change])
        at_once = max(4, _POOLED_VALUES // max(1, len(self.still_used) * rows.cause_count))
        for block in progress.track(equal_chunks(count + 1, at_once), "Intervals"):
            noise = resampling.noise if block.start else centred
            yield self._draws(PooledDraws, replace(weights, change=change[block]), noise)

    def _draws(self, kind: type[Draws], weights: Weights, rng: np.random.Generator) -> Draws:
        added, weights = self.stage_one(weights, rng), weights.take(self.fit.used)
        added = added if self.still_used.all() else added[..., self.still_used]
        fitted = self.fit.probabilities[:, None, self.varying]
        for part in chunks(len(self.varying), 1024):  # in place, as this is the largest array
            added[..., part] = (added[..., part] - fitted[..., part]) * weights.dense(self.varying[part])
        steps = zip(self.steps, added, strict=True)
        coefficients = [None if step is None else step(weights, events, rng) for step, events in steps]
        return kind(self.fit, weights, self.varying, added, coefficients)


def bootstrap(fits: Sequence[TwoStageFit], rows: Rows, reader: Reader, record: Callable[[Array], None]) -> Array:
    """Pass on what is read of the draws, some at a time, and return their centre: its value under relaxed penalties.

    The draws are the same whatever is read. Their mean would not do as a centre: it overstates a small risk, whose
    draws are skewed.
    """
    fits, centres = sharing_draws(fits), []
    total = DRAWS if rows.x.shape[1] else np.clip(_MARGINAL_VALUES // len(rows.time), DRAWS, 5 * DRAWS)
    for fit, count in zip(fits, np.diff(np.linspace(0, total, len(fits) + 1).astype(int)), strict=True):
        # `map` lets go of a block before it asks for the next.
        batches = chain.from_iterable(map(reader(fit), _Refitter(fit, rows).blocks(int(count))))
        first = next(batches)
        centres.append(first[0])
        if len(first) > 1:  # pooled draws share the centre's batch
            record(first[1:])
        for values in batches:
            record(values)
    return np.mean(centres, axis=0)


def sharing_draws(fits: Sequence[TwoStageFit]) -> Sequence[TwoStageFit]:
    return fits[:_MOST_FITS]


def guided(fits: Sequence[TwoStageFit]) -> list[TwoStageFit]:
    """A guide removes the kernel's first-order bias, so a plain estimator's interval borrows one."""
    return [fit.with_smoothers(Smoother.with_guide) for fit in sharing_draws(fits)]
