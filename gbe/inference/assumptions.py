"""The event probabilities that other assumptions would give, as causes × rows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from gbe.data.cells import as_list
from gbe.data.rows import Rows
from gbe.errors import InputError
from gbe.indicators.assumption import Dependence
from gbe.indicators.mnar import CopulaIndicator
from gbe.inference.fit import TwoStageFit
from gbe.support import checks, progress
from gbe.support.typing import Array

DEFAULT_RHOS = np.arange(-9, 10) / 10


def with_rho(fit: TwoStageFit) -> CopulaIndicator:
    if not isinstance(fit.indicator, CopulaIndicator):
        raise InputError("A sensitivity analysis varies ρ, so it needs gbe.Impute(...) or gbe.MNAR(...). ρ = 0 is MAR.")
    return fit.indicator


def rhos_to_try(fits: Sequence[TwoStageFit], rhos: Sequence[float] | None) -> tuple[Array, float]:
    """The values, checked and sorted, and the one that the model assumes."""
    fitted = [with_rho(fit).rho_ for fit in fits]
    assumed = float(np.mean(fitted) if np.ptp(fitted) else fitted[0])  # a mean of equal values may round
    chosen = [*DEFAULT_RHOS, assumed] if rhos is None else as_list(rhos)
    if not chosen:
        raise InputError("rhos is empty. Give at least one value, or leave it out.")
    return np.unique([checks.between(rho, "Each ρ of a sensitivity analysis", -1, 1) for rho in chosen]), assumed


def plain_rho(fits: Sequence[TwoStageFit]) -> float | None:
    """The one value that they all assume, if they do. Their own intervals are then those at that value."""
    indicators = [with_rho(fit) for fit in fits]
    plain = all(each.rho_identified_ is None and each.dependence == indicators[0].rho_ for each in indicators)
    return indicators[0].rho_ if plain else None


def at_each_rho(fit: TwoStageFit, rows: Rows, rhos: Sequence[float] | Array) -> Iterator[Array]:
    with progress.task("Values of ρ", len(rhos)) as advance:
        for first in with_rho(fit).probabilities_over(rows, [float(rho) for rho in rhos]):
            advance()
            yield fit.other_causes.probabilities(rows, fit.indicator, first)


def with_indicator(fit: TwoStageFit, rows: Rows, indicator: CopulaIndicator) -> TwoStageFit:
    probabilities = fit.other_causes.probabilities(rows, indicator, indicator.event_probability(rows))
    return replace(fit, indicator=indicator).under(probabilities)


def moved(fits: Sequence[TwoStageFit], rows: Rows, rho: Dependence) -> list[TwoStageFit]:
    """As if they had assumed this ρ. Unlike a refit, they can be resampled."""
    return [with_indicator(fit, rows, with_rho(fit).at(rho, rows)) for fit in fits]


def filled(rows: Rows, cause: int | None) -> Array:
    """With every unknown status counted as one cause, from 0, or as censored."""
    probabilities = rows.recorded()
    if cause is not None:
        probabilities[cause, ~rows.known] = 1.0
    return probabilities


def fillings(rows: Rows) -> Sequence[int | None]:
    """An unknown status is an event or a censoring; an unknown cause is one of the causes."""
    return [0, None] if rows.cause is None else range(rows.cause_count)


def extremes(rows: Rows) -> Iterator[Array]:
    return (filled(rows, cause) for cause in fillings(rows))
