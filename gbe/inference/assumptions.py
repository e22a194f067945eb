"""The event probabilities that other assumptions would give, as causes × rows."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from gbe.data.cells import as_list
from gbe.data.rows import Rows
from gbe.errors import InputError
from gbe.indicators.mnar import CopulaIndicator
from gbe.inference.fit import TwoStageFit
from gbe.support import checks
from gbe.support.typing import Array

DEFAULT_RHOS = np.arange(-9, 10) / 10


def rhos_to_try(fits: Sequence[TwoStageFit], rhos: Sequence[float] | None) -> tuple[Array, float]:
    """The values, checked and sorted, and the one that the model assumes."""
    indicators: list[Any] = [fit.indicator for fit in fits]
    if not isinstance(indicators[0], CopulaIndicator):
        raise InputError("A sensitivity analysis varies ρ, so it needs gbe.Impute(...) or gbe.MNAR(...). ρ = 0 is MAR.")
    fitted = [indicator.rho_ for indicator in indicators]
    assumed = float(np.mean(fitted) if np.ptp(fitted) else fitted[0])  # a mean of equal values may round
    chosen = [*DEFAULT_RHOS, assumed] if rhos is None else as_list(rhos)
    if not chosen:
        raise InputError("rhos is empty. Give at least one value, or leave it out.")
    return np.unique([checks.between(rho, "Each ρ of a sensitivity analysis", -1, 1) for rho in chosen]), assumed


def at_each_rho(fit: TwoStageFit, rows: Rows, rhos: Sequence[float] | Array) -> Iterator[Array]:
    assert isinstance(fit.indicator, CopulaIndicator)
    for first in fit.indicator.probabilities_over(rows, [float(rho) for rho in rhos]):
        yield fit.other_causes.probabilities(rows, fit.indicator, first)


def filled(rows: Rows, cause: int | None) -> Array:
    """With every unknown status counted as one cause, from 0, or as censored."""
    probabilities = rows.recorded()
    if cause is not None:
        probabilities[cause, ~rows.known] = 1.0
    return probabilities


def extremes(rows: Rows) -> Iterator[Array]:
    """An unknown status is an event or a censoring; an unknown cause is one of the causes."""
    return (filled(rows, cause) for cause in ([0, None] if rows.cause is None else range(rows.cause_count)))
