"""Fitting stage 2: the guide first, then the bandwidths."""

from dataclasses import dataclass, replace

import numpy as np

from gbe.beran.bandwidth import EventsBySpan, search_bandwidths, search_grid
from gbe.beran.guide_likelihood import GuideLikelihood
from gbe.beran.guide_terms import fit_guide, null_guide
from gbe.beran.sample import Sample
from gbe.beran.smoother import Smoother
from gbe.splines.basis import Basis
from gbe.support import progress
from gbe.support.batches import chunks
from gbe.support.typing import Array

_SPANS = 2  # of time, in the search's criterion: more would see effects that change, and be noisier


@dataclass(frozen=True, kw_only=True)
class Smoothing:
    """With neither ``bandwidth`` nor ``grid``, one bandwidth a covariate is searched for."""

    bandwidth: Array | None
    grid: Array | None
    product: str
    guided: bool


def fit_smoother(sample: Sample, settings: Smoothing, rng: np.random.Generator) -> Smoother:
    smoother = Smoother(sample, np.full(sample.x.shape[1], np.inf), settings.product)
    if not sample.x.shape[1]:
        return smoother
    if settings.grid is not None:
        search = search_grid(sample, settings.grid, settings.product, rng)
        smoother = replace(smoother, bandwidth=search.bandwidth, search=search)
    elif settings.bandwidth is not None:
        smoother = replace(smoother, bandwidth=np.array(settings.bandwidth, dtype=float))
    else:
        return _with_searched_bandwidths(smoother, settings.guided, rng)
    return smoother.with_guide() if settings.guided else smoother


def _with_searched_bandwidths(smoother: Smoother, guided: bool, rng: np.random.Generator) -> Smoother:
    sample = smoother.sample
    basis = Basis.fit(sample.x, sample.levels, sample.weight)
    smoother = replace(smoother, warps=tuple(part.warp for part in basis.expansions))
    with progress.task("Hazard ratios of the guide", None):
        likelihood = fit_guide(sample, basis) if guided else null_guide(sample, basis)
    if likelihood is None:  # no event at all
        return smoother
    warped = replace(sample, x=smoother.warped(sample.x))
    with progress.task("Bandwidths", None):
        search = search_bandwidths(warped, _events_by_span(likelihood, sample), guided, rng)
    smoother = replace(smoother, bandwidth=search.bandwidth, floor=search.floor, search=search)
    return smoother.guided_by(likelihood) if guided else smoother


def _events_by_span(likelihood: GuideLikelihood, sample: Sample) -> EventsBySpan:
    """Each subject's observed and expected events, early and late."""
    mass = np.bincount(likelihood.period, sample.events)
    span = ((mass.cumsum() - mass / 2) / mass.sum() * _SPANS).astype(int).clip(max=_SPANS - 1)
    in_span = (span == np.unique(span)[:, None]).astype(float)
    expected = [in_span @ likelihood.expected(likelihood.guide.coefficients, rows) for rows in chunks(len(sample.time))]
    return EventsBySpan(in_span[:, likelihood.period] * sample.probability, np.hstack(expected))
