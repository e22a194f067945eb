"""A model under other assumptions about its unknown statuses."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from gbe.data.validation.cells import as_list
from gbe.data.validation.rows import Rows
from gbe.errors import InputError
from gbe.indicators.assumption import Dependence, GroupValues, key_of
from gbe.indicators.mnar import CopulaIndicator
from gbe.indicators.varying_rho import VaryingRho
from gbe.inference.fit import Fitted, TwoStageFit
from gbe.support import checks
from gbe.support.threads import serial_blas
from gbe.support.typing import Array

DEFAULT_RHOS = np.arange(-9, 10) / 10  # of a sensitivity analysis. A tipping map takes every third
Scenario = Callable[[CopulaIndicator], Dependence]  # the ρ that a fit is to assume, given its own


def with_rho(fit: TwoStageFit) -> CopulaIndicator:
    if not isinstance(fit.indicator, CopulaIndicator):
        raise InputError("A sensitivity analysis varies ρ, so it needs gbe.Impute(...) or gbe.MNAR(...). ρ = 0 is MAR.")
    return fit.indicator


def rhos_to_try(fits: Sequence[TwoStageFit], rhos: Sequence[float] | None) -> tuple[Array, float]:
    """The values of ρ, checked and sorted, and the one that the model assumes."""
    fitted = [with_rho(fit).rho_ for fit in fits]
    assumed = float(np.mean(fitted) if np.ptp(fitted) else fitted[0])  # a mean of equal values may round
    chosen = [*DEFAULT_RHOS, assumed] if rhos is None else as_list(rhos)
    if not chosen:
        raise InputError("rhos is empty. Give at least one value, or leave it out.")
    return np.unique([checks.between(rho, "Each ρ of a sensitivity analysis", -1, 1) for rho in chosen]), assumed


def shifted(assumed: float, rho: float) -> Scenario:
    """Where ρ differs by row, all its values move together on Fisher's z scale, so that ``assumed`` is their own."""

    def dependence(indicator: CopulaIndicator) -> Dependence:
        own = indicator.dependence
        if isinstance(own, VaryingRho):
            return replace(own, shift=own.shift + float(np.arctanh(rho) - np.arctanh(assumed)))
        if indicator.rho_identified_ is not None or own == assumed:  # a learned ρ gives way to the assumed one
            return float(rho)
        if rho == assumed:
            return own
        step = np.arctanh(rho) - np.arctanh(assumed)
        values = np.tanh(np.arctanh(own.values if isinstance(own, GroupValues) else own) + step)
        return replace(own, values=values) if isinstance(own, GroupValues) else float(values)

    return dependence


def moved(model: Fitted, scenario: Scenario) -> Fitted:
    """The model as if it had assumed that ρ. No network is trained again, and bandwidths and penalties stay."""
    fits = []
    for fit, stage_one in zip(model.fits_, model.stage_one, strict=True):
        rho = scenario(with_rho(fit))
        key, probabilities = (fit.seed, key_of(rho)), stage_one.probabilities(stage_one.at_any_rho(rho))
        with serial_blas():
            own = fit.under(probabilities, model.guides.get(key))
        model.guides[key] = [each.guide for each in own.smoothers]
        fits.append(replace(own, indicator=with_rho(fit).at(rho, model.rows_)))
    return replace(model, fits_=fits)


def refitted(model: Fitted, scenario: Scenario) -> Fitted:
    """As :func:`moved`, for estimates alone: see ``Smoother.on_own_clock``."""
    each = zip(model.fits_, model.stage_one, strict=True)
    with serial_blas():
        fits = [fit.on_own_clock(own.probabilities(own.at_any_rho(scenario(with_rho(fit))))) for fit, own in each]
    return replace(model, fits_=fits)


def filled(rows: Rows, cause: int | None) -> Array:
    """Every cause's P, with each unknown status counted as one cause, from 0, or as censored: causes × rows."""
    probabilities = rows.recorded()
    if cause is not None:
        probabilities[cause, ~rows.known] = 1.0
    return probabilities


def fillings(rows: Rows) -> Sequence[int | None]:
    """An unknown status is an event or a censoring; an unknown cause is any that is not certain."""
    return [0, None] if rows.cause is None else np.flatnonzero(rows.possible_causes()).tolist()


def extremes(rows: Rows) -> Iterator[Array]:
    return (filled(rows, cause) for cause in fillings(rows))
