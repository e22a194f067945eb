"""Fitting a guide again under other events, as each node of a sensitivity analysis does."""

import numpy as np

from gbe.beran.guide_likelihood import GuideLikelihood
from gbe.beran.sample import Sample
from gbe.support.typing import Array

# The solver stops when its next step, which it then takes, promises less log-likelihood than this for each event.
# That leaves a curve within 1e-4, mostly within 1e-5, and each tenth of it costs a pass.
TOLERANCE = 1e-6
_RENEWAL = 10  # steps, after which new information is quicker than more of them
_MOST_STEPS = 100  # of one refit


def maximum(likelihood: GuideLikelihood, sample: Sample, information: Array, tolerance: float = TOLERANCE) -> Array:
    """The coefficients that fit the sample's events, by quasi-Newton steps (BFGS) from the likelihood's own guide.

    ``information`` need only be roughly that at the start.
    """
    penalty, periods = likelihood.guide.penalty, len(likelihood.guide.edges) - 1
    weight, events = sample.weight / likelihood.dispersion, sample.events / likelihood.dispersion
    observed, covariance = likelihood.observed(events), penalty.covariance(information)

    def at(beta: Array) -> tuple[float, Array, Array]:
        """The penalised log-likelihood, its gradient, and the place."""
        fitted = likelihood.fitted(beta, weight)
        value = observed @ beta - fitted[:periods].sum() - penalty.cost(beta)
        return value, observed - fitted - penalty.precision * beta, beta

    value, gradient, beta = at(likelihood.guide.coefficients)
    for count in range(1, _MOST_STEPS):
        if gradient @ covariance @ gradient < tolerance * max(1.0, events.sum()):
            break
        if count % _RENEWAL == 0:
            covariance = penalty.covariance(likelihood.information(beta, weight))
        direction = covariance @ gradient
        trials = (at(beta + shrink * direction) for shrink in 0.5 ** np.arange(30))
        if (better := next((trial for trial in trials if trial[0] > value), None)) is None:
            return beta
        covariance = _updated(covariance, better[2] - beta, gradient - better[1])
        value, gradient, beta = better
    return beta + covariance @ gradient


def _updated(covariance: Array, step: Array, change: Array) -> Array:
    """The BFGS update, after which the covariance would have given this step for this change of slope."""
    if (bend := step @ change) <= 0:
        return covariance
    guessed = covariance @ change
    other = (1 + change @ guessed / bend) / (2 * bend) * step - guessed / bend
    return covariance + np.column_stack([step, other]) @ np.array([other, step])
