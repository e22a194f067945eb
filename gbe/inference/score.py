"""The integrated Brier score, under censoring and unknown statuses."""

from collections.abc import Sequence

import numpy as np

from gbe.beran.hazards import step_values
from gbe.beran.sample import Sample
from gbe.beran.smoother import Smoother
from gbe.data.rows import Rows
from gbe.indicators.mar import MAR
from gbe.indicators.neural_base import NeuralIndicator
from gbe.inference.curves import Curves
from gbe.inference.estimands import SurvivalAt, evaluate
from gbe.inference.fit import FittedModel, TwoStageFit
from gbe.support.batches import chunks, evenly_spaced
from gbe.support.threads import serial_blas
from gbe.support.typing import Array

_MOST_ROWS = 10_000  # more give a steadier score, but each needs a curve of its own
_LEAST_FOLLOWED = 0.02  # caps the weights: higher biases late times, lower lets one subject sway the score


def _expected_status(fit: TwoStageFit, training: Rows, rows: Rows) -> Array:
    if rows.known.all():
        return rows.status
    model = fit.indicator
    if not isinstance(model, NeuralIndicator) or model.event_ is None:
        model = MAR().fit(training if not training.certain.all() else rows, fit.seed)
    return np.where(rows.known, rows.status, model.unknown_probability(rows))


def _still_followed(rows: Rows, status: Array, times: Array) -> tuple[Array, Array]:
    """P(C ≥ Tᵢ | xᵢ) and P(C > t | xᵢ), from a guide for the censoring times."""
    # Each row is split into an event and, half a rank later, a censoring: events come first at a tie.
    distinct, rank = np.unique(rows.time, return_inverse=True)
    n, time = len(rank), np.r_[rank, rank + 0.5] + 1.0
    weight = np.r_[rows.weight * status, rows.weight * (1 - status)]
    order = np.argsort(time, kind="stable")
    order = order[weight[order] > 0]
    censorings = Sample(time[order], (order >= n).astype(float), weight[order], rows.x[order % n], rows.levels)
    smoother = Smoother(censorings, np.full(len(rows.levels), np.inf), "linear").with_guide()
    at = step_values(distinct, np.arange(len(distinct)) + 1.5, times, 0.0)
    own, later = np.empty(n), np.empty((n, len(times)))
    for part in chunks(n, 500):
        values = evaluate(SurvivalAt(np.r_[at, rank[part] + 1.0]), smoother.at(rows.x[part]).hazards())
        later[part], own[part] = values[:, : len(at)], values[:, len(at) :].diagonal()
    return own.clip(min=_LEAST_FOLLOWED), later.clip(min=_LEAST_FOLLOWED)


def _sampled(rows: Rows) -> Rows:
    return rows.take(evenly_spaced(len(rows.time), _MOST_ROWS))


def scored_times(groups: Sequence[Rows]) -> Array:
    """20 quantiles of the scored times, from 5% to 90%."""
    samples = [_sampled(rows) for rows in groups]
    # A group that was thinned keeps its share of the cohort.
    weights = [
        sample.weight * (len(rows.time) / len(sample.time)) for sample, rows in zip(samples, groups, strict=True)
    ]
    time = np.concatenate([sample.time for sample in samples])
    return np.quantile(time, np.linspace(0.05, 0.9, 20), weights=np.concatenate(weights), method="inverted_cdf")


def brier_score(model: FittedModel, rows: Rows, times: Array) -> float:
    """Averaged over the rows and ``times``."""
    rows = _sampled(rows)
    if (times < rows.time[-1]).any():  # nobody is followed beyond the last time
        times = times[times < rows.time[-1]]
    with serial_blas():
        status, rows = _expected_status(model.fits_[0], model.rows_, rows), rows.without_selection_only()
        survival = Curves(model.fits_, model.rows_, rows.x).survival(times)
        own, later = _still_followed(rows, status, times)
    errors = np.where(rows.time[:, None] <= times, (status / own)[:, None] * survival**2, (1 - survival) ** 2 / later)
    return float(np.average(errors.mean(axis=1), weights=rows.weight))
