"""The held-out likelihood of what was recorded, by which models of stage 1 are compared with no truth."""

import numpy as np

from gbe.data.validation.folds import part_of, split
from gbe.data.validation.rows import Rows
from gbe.errors import InputError
from gbe.indicators import MAR, Impute, Indicator
from gbe.indicators.neural_base import NeuralIndicator
from gbe.support import progress
from gbe.support.streams import Stream
from gbe.support.warning import collected

_LEAST = 1e-12  # of a probability, so that one confident miss costs much, but not everything


def held_out_loss(indicator: Indicator, rows: Rows, folds: int, seed: int) -> tuple[float, float]:
    """The sum of −w·log P(what was recorded), each subject's from a fit to the other folds; and the sum of w.

    With q = P(ξ = 1) and m = P(δ = 1 | ξ = 1), an unknown status has the probability 1 − q, a recorded event q·m,
    and any other recorded status q·(1 − m). Rows marked certain take no part.
    """
    if not isinstance(indicator, NeuralIndicator):
        raise InputError(
            f"validation.folds scores the models of stage 1, and {type(indicator).__name__} has none. "
            "Use it with impute, boosting, mnar or mar."
        )
    if isinstance(indicator, MAR):  # the same m, and the q that it does without
        indicator = Impute(0.0, network=indicator.network, training=indicator.training)
    own, total = rows.take(~rows.certain), 0.0
    if own.known.all():
        return 0.0, 0.0
    parts = split(own, np.full(folds, 1 / folds), Stream.VALIDATION.generator(seed), f"validation.folds={folds}")
    for k in progress.track(range(folds), "Folds"):
        fitted_to, held_out = part_of(own, np.delete(parts, k, axis=0).sum(axis=0)), part_of(own, parts[k])
        if fitted_to.known.all() or not fitted_to.known.any():
            raise InputError("For validation.folds, each fold must leave both recorded and unknown statuses to fit.")
        with collected():  # the fit itself has given the warnings that are about the cohort
            q, m = indicator.refitted(fitted_to, seed).recorded(held_out)
        status = held_out.before_tracing().status
        probability = np.where(np.isnan(status), 1 - q, q * np.where(status == 1, m, 1 - m))
        total -= held_out.weight @ np.log(probability.clip(min=_LEAST))
    return float(total), float(own.weight.sum())
