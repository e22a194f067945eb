"""What traced rows say of how ρ varies: a test that it does not, and the function with its intervals."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import expit

from gbe.data.validation.covariates import Covariate
from gbe.data.validation.rows import Rows
from gbe.errors import IdentificationWarning, InputError
from gbe.indicators.mnar import CopulaIndicator
from gbe.indicators.settings import RHO_LIMIT
from gbe.indicators.varying_rho import EVERY, RhoScores, RhoVariable, VaryingRho, matrix_of, variables_of
from gbe.inference.assumptions import with_rho
from gbe.inference.fit import Fitted
from gbe.inference.intervals import SIGNIFICANCE, Z95, Reference
from gbe.inference.variance import bias_root, sandwich_roots
from gbe.inference.wald import TEST, TOGETHER, Wald
from gbe.support.influence import Influence
from gbe.support.typing import Array
from gbe.support.warning import warn


def learned_further(
    indicator: CopulaIndicator, covariates: Sequence[Covariate], rows: Rows, seed: int
) -> CopulaIndicator:
    """After one ρ was learned from traced rows: test it, and let it vary if ``rho_by`` asks."""
    if indicator.profile_ is None or indicator.selection_ is None or not rows.traced_share():
        return indicator
    asked, modelled = indicator.assumption, rows.take(~rows.certain)
    if not (variables := variables_of(asked.by or EVERY, covariates, modelled)):
        return indicator
    indicator.profile_ = replace(indicator.profile_, scores=_scores(indicator, variables, modelled))
    return _with_errors(indicator.varying_with(variables, rows, seed), modelled) if asked.varies else indicator


def _covariance(influences: Sequence[Influence], rows: Rows, count: int, with_shift: bool) -> Array:
    roots = [*sandwich_roots(influences, rows, count), bias_root(influences, np.zeros(count))[not with_shift :]]
    return np.sum([root.T @ root for root in roots], axis=0)


def _scores(indicator: CopulaIndicator, variables: Sequence[RhoVariable], rows: Rows) -> RhoScores:
    """Σ w·g·z·(δ − u) over the traced rows, where g is the slope of u's log odds in ρ, with q and m held.

    The recorded rows fit any ρ equally well but for the form of h, so they get no say.
    """
    assert rows.traced is not None
    traced, networks, numbers = rows.take(rows.traced), indicator.linearised_networks(rows), np.flatnonzero(rows.traced)
    observed, rho = indicator.observed(traced), indicator.rho_
    odds, nearby = observed.unknown_log_odds(rho), observed.unknown_log_odds(rho - np.copysign(0.01, rho))
    columns = np.zeros((len(rows.time), sum(sum(each.widths) for each in variables)))
    columns[numbers] = matrix_of(variables, traced) * np.abs(odds - nearby)[:, None]
    errors = np.zeros(len(rows.time))
    errors[numbers] = traced.status - expit(odds)
    slopes = networks.slopes(numbers, observed.copula.unknown_event_index)
    influences = [
        Influence(rows.traced, lambda some: errors[some, None] * columns[some]),
        networks.influence(numbers, slopes, lambda some: -rows.weight[some, None] * columns[some]),
    ]
    score = (rows.weight * errors) @ columns + influences[1].shift
    names = tuple(each.name for each in variables for _ in range(sum(each.widths)))
    return RhoScores(names, score, _covariance(influences, rows, len(score), with_shift=False))


def _with_errors(indicator: CopulaIndicator, rows: Rows) -> CopulaIndicator:
    """Keep the function's covariance, and an interval of its mean over the unknown rows."""
    networks, profile, rho = indicator.linearised_networks(rows), indicator.profile_, indicator.varying_
    assert profile is not None and rho is not None
    own = networks.blocks[-1]
    covariance = _covariance([networks.through(np.eye(own.stop)[:, own])], rows, len(rho.theta), with_shift=True)
    unknown = rows.take(~rows.before_tracing().known)
    slopes = RHO_LIMIT - rho.of(unknown) ** 2 / RHO_LIMIT
    by_row = slopes[:, None] * rho.index_gradient(matrix_of(rho.variables, unknown))
    gradient = np.average(by_row, axis=0, weights=unknown.weight)
    lower, upper = (indicator.rho_ + Z95 * np.sqrt(gradient @ covariance @ gradient) * np.array([-1, 1])).clip(-1, 1)
    indicator.profile_ = replace(
        profile, interval=(float(lower), float(upper)), varying=replace(rho, covariance=covariance)
    )
    return indicator


def constancy_tests(model: Fitted) -> dict[str, Wald]:
    """Of each variable, and last of all together. Empty unless ρ was learned from traced rows."""
    profile = getattr(model.fits_[0].indicator, "profile_", None)
    if profile is None or (found := profile.scores) is None:
        return {}
    names, reference = np.array(found.variables), Reference.of(model.rows_)
    chosen = {name: names == name for name in dict.fromkeys(found.variables)}
    chosen |= {TOGETHER: np.ones(len(names), dtype=bool)} if len(chosen) > 1 else {}
    return {name: Wald(found.score[own], found.covariance[np.ix_(own, own)], reference) for name, own in chosen.items()}


def constancy_p_value(models: Sequence[Fitted]) -> float | None:
    """Of the joint test, over any completed data sets."""
    if not (tests := [list(each.values())[-1] for each in map(constancy_tests, models) if each]):
        return None
    found = (Wald.pooled(tests) if len(tests) > 1 else tests[0]).p_value
    return None if np.isnan(found) else float(found)


def warn_if_varying(model: Fitted) -> None:
    if with_rho(model.fits_[0]).varying_ is not None or (p_value := constancy_p_value([model])) is None:
        return
    if p_value < SIGNIFICANCE:
        tests = {name: test for name, test in constancy_tests(model).items() if name != TOGETHER and test.df}
        name = min(tests, key=lambda each: tests[each].p_value)
        warn(
            f"The traced rows contradict one ρ for all (p = {p_value:.1g}), most of all along {name}. One ρ may then "
            f'bias the curves, though it is identified. Let it vary, with rho_by={name!r} (copula.rho_by), or "*" for '
            "time and every covariate.",
            IdentificationWarning,
        )


class RhoTests:
    """The query of those tests."""

    def __init__(self, model: Fitted) -> None:
        if not constancy_tests(model):
            raise InputError(
                'Only traced rows can test ρ. Mark them with gbe.outcome(traced=...), and fit rho="learn".'
            )
        self.models = [model]

    def table(self, models: Sequence[Fitted], level: float | None) -> pd.DataFrame:
        return pd.DataFrame(constancy_tests(models[0]).items(), columns=["variable", TEST])


class RhoAlong:
    """The query of ρ along each variable, where the others' terms are at their means over the unknown cases."""

    def __init__(self, model: Fitted) -> None:
        if not isinstance(with_rho(model.fits_[0]).dependence, VaryingRho):
            raise InputError('This model has no ρ that was learned to vary. Fit it with rho="learn" and rho_by.')
        self.models = [model]

    def table(self, models: Sequence[Fitted], level: float | None) -> pd.DataFrame:
        (model,), tables = models, []
        fitted = [rho for fit in model.fits_ if isinstance(rho := with_rho(fit).dependence, VaryingRho)]
        variables, z = fitted[0].variables, Reference.of(model.rows_).critical_value(level or 0.95)
        for variable in variables:
            count = len(variable.shown)
            blocks = (
                each.columns(each.shown) if each is variable else np.zeros((count, sum(each.widths)))
                for each in variables
            )
            matrix = np.hstack(list(blocks))
            index = np.mean([rho.index(matrix) for rho in fitted], axis=0)
            error = np.sqrt(np.mean([rho.index_variance(matrix) for rho in fitted], axis=0))
            estimate, lower, upper = (fitted[0].from_index(index + side * z * error) for side in (0, -1, 1))
            numbers = {"estimate": estimate, "lower": lower, "upper": upper, "std_error": (1 - estimate**2) * error}
            tables.append(pd.DataFrame(_places(variable, model.covariates_) | {"statistic": "rho"} | numbers))
        return pd.concat(tables, ignore_index=True)


def _places(variable: RhoVariable, covariates: Sequence[Covariate]) -> dict[str, object]:
    """A row has a level, a number's position or a time."""
    blank = {"variable": variable.name, "level": None, "position": np.nan, "time": np.nan}
    if variable.labels:
        return blank | {"level": list(variable.labels)}
    if variable.column is None:
        return blank | {"time": variable.shown.round(12)}
    return blank | {"position": covariates[variable.column].decode(variable.shown).round(12)}
