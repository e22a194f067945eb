"""Curves under resampled weights, carried through both stages by one Newton step each."""

from collections.abc import Sequence

import numpy as np

from gbe import progress
from gbe.data.rows import Rows
from gbe.member import Member
from gbe.typing import Array
from gbe.work import chunks

DRAWS = 300
_CELLS = 4_000_000  # draws × rows held at once


def _member_draws(member: Member, rows: Rows, profiles: Array, times: Array, draws: int) -> Array:
    # A guide removes the kernel's first-order bias, so a plain estimator's interval borrows one.
    smoother, rng = member.smoother.with_guide(), member.stream(3)
    resample, guide = member.indicator.resampler(rows), smoother.guide
    if guide is not None:
        likelihood, beta = smoother.likelihood, guide.coefficients
        information = likelihood.information(beta, smoother.weight)
        penalty = guide.penalty.relaxed(information)
        covariance, precision = penalty.covariance(information), penalty.precision
        expected = np.hstack([likelihood.expected(beta, part) for part in chunks(len(smoother.time))])

    curves = np.empty((draws, len(profiles), len(times)))
    for block in progress.track(chunks(draws, int(np.clip(_CELLS // len(rows.time), 4, 100))), "Intervals"):
        # The Bayesian bootstrap: no row is ever absent, and a weight acts as repeated rows.
        weights = rng.gamma(rows.weight, size=(block.stop - block.start, len(rows.time))) + 1e-12 * rows.weight
        probabilities = resample(weights, rng)[:, member.used]
        variants = []
        for weight, probability in zip(weights[:, member.used], probabilities, strict=True):
            coefficients = None
            if guide is not None:
                score = likelihood.observed(weight * probability) - likelihood.statistic(expected * weight)
                prior = np.sqrt(precision) * rng.standard_normal(len(beta)) - precision * beta
                coefficients = beta + covariance @ (score + prior)
            variants.append((weight, probability, coefficients))
        curves[block] = smoother.survival_under(profiles, times, variants)
    return curves


def draw_curves(members: Sequence[Member], rows: Rows, profiles: Array, times: Array, draws: int = DRAWS) -> Array:
    """Draws × profiles × times. The same draws serve any profiles and times."""
    sources = members[:10]  # enough initialisations to show how they differ
    shares = np.diff(np.linspace(0, draws, len(sources) + 1).astype(int))
    parts = [_member_draws(m, rows, profiles, times, int(share)) for m, share in zip(sources, shares, strict=True)]
    return np.concatenate(parts)
