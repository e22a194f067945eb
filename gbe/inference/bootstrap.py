"""The plain bootstrap: both stages fitted again to subjects, or clusters, that are drawn with replacement."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from sklearn.base import clone

from gbe.beran.sample import Sample
from gbe.beran.smoother import Smoother
from gbe.data.validation.rows import Rows
from gbe.indicators.causes import OtherCauses
from gbe.indicators.neural_base import NeuralIndicator
from gbe.inference.fit import Fitted, TwoStageFit
from gbe.inference.lost import Loss
from gbe.support import progress
from gbe.support.streams import Stream
from gbe.support.warning import collected

RESAMPLES = 200  # a standard error is then off by about 1/√(2·RESAMPLES), or 5%


def resampled(model: Fitted) -> Iterator[Fitted]:
    """Yield the model refitted to each resample. Groups that share clusters share a seed, and draw the same ones."""
    rows, rng = model.rows_, Stream.INTERVALS.generator(model.fits_[0].seed)
    for _ in progress.track(range(RESAMPLES), "Refits"):
        if rows.cluster is None:
            size = max(1, round(rows.subjects.sum()))
            factor = rng.multinomial(size, rows.subjects / rows.subjects.sum()) / rows.subjects
        else:
            times_drawn = rng.multinomial(rows.cluster_count, np.full(rows.cluster_count, 1 / rows.cluster_count))
            factor = times_drawn[rows.cluster].astype(float)
        drawn = replace(rows, weight=rows.weight * factor).take(factor > 0)
        if len(drawn.time):  # a group of few clusters may have none drawn
            with collected():  # the fit itself has given the warnings that are about the cohort
                fits = [_refitted(fit, drawn) for fit in model.fits_]
            yield Fitted.holding(model.covariates_, drawn, fits)


def _refitted(fit: TwoStageFit, rows: Rows) -> TwoStageFit:
    """Terms and penalties are chosen anew. Bandwidths stay, as repeated subjects would mislead their search."""
    own = fit.indicator
    indicator = own.refitted(rows, fit.seed) if isinstance(own, NeuralIndicator) else clone(own).fit(rows, fit.seed)
    other_causes = OtherCauses.fit(rows, indicator, fit.seed)
    probabilities = other_causes.probabilities(rows, indicator, indicator.event_probability(rows))
    used = ~np.isnan(probabilities[0])
    kept, smoothers = rows.take(used).for_curves(), list[Smoother]()
    for smoother, probability in zip(fit.smoothers, probabilities, strict=True):
        plain = replace(smoother, sample=Sample.of(kept, probability[used]), guide=None, matrix=None)
        smoothers.append(plain if smoother.guide is None else plain.with_guide())
    loss = Loss.fit(kept, fit.after_loss) if fit.after_loss else None
    return TwoStageFit(indicator, smoothers[0], used, fit.seed, other_causes, tuple(smoothers[1:]), loss=loss)
