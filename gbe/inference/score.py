"""The integrated Brier score, under censoring and unknown statuses."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gbe.beran.hazards import step_values
from gbe.beran.sample import SAMPLED_ROWS, Sample
from gbe.beran.smoother import Smoother
from gbe.data.validation.causes import CENSORED
from gbe.data.validation.rows import Rows
from gbe.errors import InputError
from gbe.indicators.causes import OtherCauses
from gbe.indicators.mar import MAR
from gbe.indicators.neural_base import NeuralIndicator
from gbe.inference.estimands import SurvivalAt, Target
from gbe.inference.fit import FittedModel, TwoStageFit
from gbe.support.batches import blocks, evenly_spaced
from gbe.support.threads import serial_blas
from gbe.support.typing import Array

_LEAST_FOLLOWED = 0.02  # caps the weights: higher biases late times, lower lets one subject sway the score


def _expected_events(fit: TwoStageFit, training: Rows, rows: Rows) -> Array:
    """Each row's recorded cause, or its probability given that it is unknown: causes × rows."""
    if rows.known.all():
        return rows.recorded()
    model = fit.indicator
    if not isinstance(model, NeuralIndicator) or model.event_ is None:
        model = MAR().fit(training if not training.certain.all() else rows, fit.seed)
    first = np.where(rows.known, rows.status, model.unknown_probability(rows))
    # The scored rows share out their own unknown causes, as the training rows may have had none.
    return OtherCauses.fit(rows, model, fit.seed).probabilities(rows, model, first)


def _still_followed(rows: Rows, status: Array, times: Array) -> tuple[Array, Array]:
    """P(C ≥ Tᵢ | xᵢ) and P(C > t | xᵢ) since each row's entry, from a guide for the censoring times."""
    # Each row is split into an event and, half a rank later, a censoring: events come first at a tie.
    distinct, rank = np.unique(rows.time, return_inverse=True)
    n, time = len(rank), np.r_[rank, rank + 0.5] + 1.0
    weight = np.r_[rows.weight * status, rows.weight * (1 - status)]
    order = np.argsort(time, kind="stable")
    order = order[weight[order] > 0]

    def ranked(values: Array) -> Array:
        return step_values(distinct, np.arange(len(distinct)) + 1.5, values, 0.0)

    x, levels, start = rows.x, rows.levels, None
    if rows.start is not None:  # the study's end censors a late entrant later
        x, levels, start = np.column_stack([x, rows.start]), np.r_[levels, 0], ranked(rows.start)
    censorings = Sample(time[order], (order >= n).astype(float), weight[order], x[order % n], levels)
    censorings = censorings if start is None else replace(censorings, start=start[order % n])
    smoother = Smoother(censorings, np.full(len(levels), np.inf), "linear").with_guide()
    own, later = np.empty(n), np.empty((n, len(times)))
    for block, hazards in zip(blocks(n, len(order)), smoother.hazards(x), strict=True):
        since_entry = hazards if start is None else hazards.after(start[block])
        values = SurvivalAt(np.r_[ranked(times), rank[block] + 1.0])(since_entry)
        later[block], own[block] = values[:, : len(times)], values[:, len(times) :].diagonal()
    return own.clip(min=_LEAST_FOLLOWED), later.clip(min=_LEAST_FOLLOWED)


def _since_entry(fit: TwoStageFit, rows: Rows, estimand: SurvivalAt) -> Array:
    parts = []
    for block, hazards in zip(blocks(len(rows.x), len(fit.smoother.sample.time)), fit.hazards(rows.x), strict=True):
        parts.append(estimand(hazards if rows.start is None else hazards.after(rows.start[block])))
    return np.concatenate(parts)


def _sampled(rows: Rows) -> Rows:
    return rows.take(evenly_spaced(len(rows.time), SAMPLED_ROWS))


def scored_times(groups: Sequence[Rows]) -> Array:
    """20 quantiles of the scored times, from 5% to 90%."""
    samples = [_sampled(rows) for rows in groups]
    # A group that was thinned keeps its share of the cohort.
    weights = [
        sample.weight * (len(rows.time) / len(sample.time)) for sample, rows in zip(samples, groups, strict=True)
    ]
    time = np.concatenate([sample.time for sample in samples])
    return np.quantile(time, np.linspace(0.05, 0.9, 20), weights=np.concatenate(weights), method="inverted_cdf")


def brier_score(model: FittedModel, rows: Rows, times: Array, target: Target) -> float:
    """The squared error of the predicted risk, weighted by the inverse chance of being uncensored.

    It is averaged over the rows, and over the ``times`` after each one's entry.
    """
    if model.fits_[0].after_loss:
        raise InputError("The score takes the lost as censored, so it cannot judge a model that assumes otherwise.")
    rows = _sampled(rows)
    if (times < rows.time[-1]).any():  # nobody is followed beyond the last time
        times = times[times < rows.time[-1]]
    with serial_blas():
        events, rows = _expected_events(model.fits_[0], model.rows_, rows), rows.for_curves()
        failed = events[0] if rows.cause is None else np.not_equal(rows.cause, CENSORED).astype(float)
        free = np.mean([_since_entry(fit, rows, SurvivalAt(times, target)) for fit in model.fits_], axis=0)
        own, later = _still_followed(rows, failed, times)
    hit = failed if target.cause is None else events[target.cause]
    if_ended = (hit / own)[:, None] * free**2 + ((failed - hit) / own)[:, None] * (1 - free) ** 2
    errors = np.where(rows.time[:, None] <= times, if_ended, (1 - free) ** 2 / later)
    entered = np.ones(errors.shape) if rows.start is None else rows.start[:, None] < times
    return float(np.average(errors, weights=rows.weight[:, None] * entered))
