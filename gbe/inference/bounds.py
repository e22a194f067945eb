"""The bounds that assume nothing of the missingness, with their sampling error."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gbe.beran.sample import Sample
from gbe.beran.smoother import Smoother
from gbe.data.validation.rows import Rows
from gbe.errors import InputError
from gbe.indicators.base import AsGiven
from gbe.indicators.causes import ConstantShare, OtherCauses
from gbe.indicators.impute import Impute
from gbe.inference.assumptions import filled, fillings
from gbe.inference.curves import Curves
from gbe.inference.fit import Fitted, TwoStageFit
from gbe.inference.grouped_curves import AnyCurves
from gbe.inference.lost import Loss
from gbe.inference.sensitivity import analyse
from gbe.inference.tables import interval, long_table
from gbe.support.threads import serial_blas
from gbe.support.typing import Array


def bounds(curves: AnyCurves, times: Array, level: float) -> pd.DataFrame:
    """Each bound has its own interval. Their outer limits hold the curve, whatever the unknown statuses are."""
    rows, indicator = curves.parts[0].rows, curves.parts[0].fits[0].indicator
    if not all(part.fits[0].used.all() for part in curves.parts):
        raise InputError("A model of complete cases has dropped the unknown rows. For bounds, fit gbe.Impute().")
    found = []
    for cause in fillings(rows):
        with serial_blas():
            extreme = curves.with_models([_all_as(cause, part.model) for part in curves.parts])
        own = interval(extreme, times, level)
        found.append([own.estimate, own.lower, own.upper, own.std_error])
    estimates, lower, upper, errors = np.swapaxes(found, 0, 1)
    if isinstance(indicator, Impute):  # so that these are the bounds of its sensitivity analysis
        (result,) = analyse([[curves]], times, None)
        estimates = np.array([result.lower, result.upper])
    smallest, largest = estimates.min(axis=0), estimates.max(axis=0)
    outer = {"lower": np.minimum(lower.min(axis=0), smallest), "upper": np.maximum(upper.max(axis=0), largest)}
    return long_table(times, smallest=smallest, largest=largest, **outer, std_error=errors.max(axis=0))


def marginal_curves(fit: TwoStageFit, rows: Rows) -> Curves:
    """The curve of some rows by themselves, with no covariate, for :func:`bounds` to fill in."""
    own, used = rows.for_curves(), np.ones(len(rows.time), dtype=bool)
    first, *others = (Smoother(Sample.of(own, each), np.empty(0), fit.smoother.product) for each in rows.recorded())
    loss = Loss.fit(own, fit.after_loss, guided=False)
    fit = TwoStageFit(AsGiven(), first, used, fit.seed, other_smoothers=tuple(others), loss=loss).by_column(None)
    rows = rows.with_columns(np.zeros(rows.x.shape[1], dtype=bool))
    return Curves(Fitted.holding((), rows, [fit]), np.empty((1, 0)))


def _all_as(cause: int | None, model: Fitted) -> Fitted:
    """The model with every unknown status recorded as one cause, from 0, or as censored."""
    rows, probabilities = model.rows_, filled(model.rows_, cause)
    numbers = None if rows.cause is None or cause is None else np.where(rows.known, rows.cause, cause + 1)
    others = OtherCauses((ConstantShare(),) * max(0, rows.cause_count - 2))
    fit = replace(model.fits_[0], indicator=AsGiven(), other_causes=others).under(probabilities)
    return Fitted.holding(model.covariates_, replace(rows, status=probabilities[0], cause=numbers, traced=None), [fit])
