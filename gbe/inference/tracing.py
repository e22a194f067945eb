"""What traced rows say of the assumed ρ, and of the copula."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar
from scipy.special import chdtrc, expit, log_expit
from sklearn.base import clone

from gbe.data.validation.rows import Rows
from gbe.errors import IdentificationWarning, InputError
from gbe.indicators.assumption import Assumption
from gbe.indicators.classifier import Classifier
from gbe.indicators.impute import COPULAS, Impute
from gbe.indicators.mnar import CopulaIndicator
from gbe.indicators.settings import RHO_LIMIT
from gbe.inference.assumptions import with_rho
from gbe.inference.fit import FittedModel
from gbe.inference.variance import bias_root, sandwich_roots
from gbe.support.threads import serial_blas
from gbe.support.typing import Array
from gbe.support.warning import warn

if TYPE_CHECKING:
    from gbe.indicators.scale import Observed

# Standard errors by which the traced events may miss an assumed ρ's. They leave out the networks' own error, so
# fewer would reject a true ρ too often.
_CONTRADICTS = 3.3
_LEAST_SPREAD = 0.02  # of a row's variance in the test: without it, one surprise among near-certain rows decides all


def copula_check(model: FittedModel) -> pd.DataFrame:
    """Each family at its own best ρ. All explain the recorded rows alike, so only the traced ones tell them apart."""
    from gbe.copulas import get_copula

    indicator, rows = with_rho(model.fits_[0]), model.rows_
    if rows.traced is None:
        raise InputError("No row is traced, so nothing can check the copula. Mark them with gbe.outcome(traced=...).")
    # A fit that has seen the traced rows, or has assumed one family, would favour it.
    seed, plain = model.fits_[0].seed, Assumption("rho", 0.0).as_parameters()
    with serial_blas():
        neutral = _checking_model(indicator).set_params(**plain).fit(rows.before_tracing(), seed)
        linearised = neutral.linearised(rows.before_tracing())
    traced = rows.take(rows.traced)

    def of_networks(by_log_odds: Array) -> Array:
        """The covariance that the networks' error gives to sums over the traced rows."""
        chance = expit(observed.log_odds.numpy()).clip(1e-9, 1 - 1e-9)
        gradient = np.zeros((len(rows.time), by_log_odds.shape[1]))
        gradient[rows.traced] = by_log_odds / (chance * (1 - chance))[:, None]
        influences = [] if linearised is None else [linearised(neutral, gradient.__getitem__)]
        roots = [*sandwich_roots(influences, rows, gradient.shape[1]), bias_root(influences, 0 * gradient[0])[1:]]
        return np.sum([root.T @ root for root in roots], axis=0)

    observed, records = neutral.observed(traced), []
    others = {name: replace(observed, copula=get_copula(name)) for name in COPULAS if name != indicator.copula_}
    for name, family in ({indicator.copula_: observed} | others).items():
        rho, log_likelihood = _best_rho(family, traced)
        records.append((name, rho, log_likelihood, _lack_of_fit(family, rho, traced, of_networks)))
    table = pd.DataFrame(records, columns=["copula", "rho", "log_likelihood", "p_value"])
    return table.assign(log_likelihood=table["log_likelihood"] - table["log_likelihood"].max())


def _checking_model(indicator: CopulaIndicator) -> CopulaIndicator:
    """A classifier or a user's module gives way to the default network, whose error the test can allow for."""
    if isinstance(indicator, Classifier) or getattr(indicator.event_, "features", None) is not None:
        return Impute(copula=indicator.family_)  # type: ignore[arg-type]
    return clone(indicator)


def _best_rho(observed: "Observed", rows: Rows) -> tuple[float, float]:
    def loss(rho: float) -> float:
        odds = observed.unknown_log_odds(rho)
        return -float(rows.weight @ (rows.status * log_expit(odds) + (1 - rows.status) * log_expit(-odds)))

    best = minimize_scalar(loss, bounds=(-RHO_LIMIT, RHO_LIMIT), method="bounded", options={"xatol": 1e-3})
    return float(best.x), -float(best.fun)


def _lack_of_fit(observed: "Observed", rho: float, rows: Rows, of_networks: Callable[[Array], Array]) -> float:
    """A score test: do the errors follow the chance of an event, or of being recorded, in a way that no ρ mends?"""
    odds = observed.unknown_log_odds(rho)
    expected, along_rho = expit(odds), observed.unknown_log_odds(rho + 0.01) - odds
    spread = rows.weight * np.maximum(expected * (1 - expected), _LEAST_SPREAD)
    departures = np.column_stack([observed.log_odds.numpy().clip(-4, 4), observed.selection_index.numpy()])
    departures -= np.average(departures, axis=0, weights=spread)
    departures -= np.outer(along_rho, (spread * along_rho) @ departures / max(spread @ along_rho**2, 1e-300))
    score = (rows.weight * (rows.status - expected)) @ departures
    variance = (departures.T * spread * rows.weight / rows.subjects) @ departures
    variance += of_networks(spread[:, None] * departures)
    freedom = np.linalg.matrix_rank(variance, tol=1e-9)
    return float(chdtrc(freedom, score @ np.linalg.pinv(variance, 1e-9) @ score)) if freedom else np.nan


def warn_if_contradicted(indicator: CopulaIndicator, rows: Rows) -> None:
    if rows.traced is None or rows.known.all() or indicator.rho_identified_ is not None:
        return
    rows = rows.take(rows.traced)
    expected, total = indicator.unknown_probability(rows), rows.weight.sum()
    variance = (rows.weight**2 / rows.subjects) @ np.maximum(expected * (1 - expected), _LEAST_SPREAD)
    if abs(rows.weight @ (rows.status - expected)) > _CONTRADICTS * np.sqrt(variance):
        warn(
            f"The traced rows contradict the assumed ρ: {rows.weight @ rows.status / total:.0%} of them are events, "
            f'where it expects {rows.weight @ expected / total:.0%}. Let them measure it: rho="learn" '
            "(copula.rho=learn).",
            IdentificationWarning,
        )
