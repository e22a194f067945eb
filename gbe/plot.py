"""The report's figures, for a fitted model. Each draws on ``ax``, or on pyplot's current axes, and returns it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from sklearn.utils.validation import check_is_fitted

from gbe.data import cells
from gbe.data.accepted import Code, Table
from gbe.errors import InputError
from gbe.inference import diagnostics
from gbe.inference.comparison import Comparison
from gbe.inference.defaults import curve_times, typical_profiles
from gbe.inference.grouped_curves import AnyCurves
from gbe.inference.sensitivity import analyse
from gbe.inference.tables import curve_table, followed, measure_of, profile_labels, with_causes
from gbe.models.by_group import ByGroup, Model, models_of
from gbe.models.generalized_beran import GeneralizedBeran
from gbe.report import cohort_figures, figures, rho_figures
from gbe.support import checks
from gbe.support.docstrings import documented
from gbe.support.typing import Array

__all__ = [
    "bandwidth",
    "calibration",
    "causes",
    "comparison",
    "curves",
    "hazard_ratios",
    "missingness",
    "rho_profile",
    "sensitivity",
    "tipping_map",
]


@documented
def curves(
    model: Model,
    profiles: Table | None = None,
    level: float | None = 0.95,
    time_label: str = "time",
    ax: Axes | None = None,
    *,
    cause: str | None = None,
    alive_at: float | None = None,
) -> Axes:
    """Curves up to the end of follow-up.

    Parameters
    ----------
    profiles
        By default, typical ones.
    level
        Of the intervals. None leaves them out.

    Returns
    -------
    Axes
        Those drawn on.

    Examples
    --------
    >>> gbe.plot.curves(model, profiles, level=None)
    """
    table, at = _profiles(model, profiles)
    at = at.of(model.target(cause, alive_at))
    level = None if level is None else checks.between(level, "level", 0, 1)
    drawn = followed(curve_table(at, _times(at), level), at)
    return figures.curves(_axes(ax), drawn, profile_labels(table), time_label)


@documented
def comparison(
    models: Mapping[str, Model],
    profile: Table | None = None,
    time_label: str = "time",
    ax: Axes | None = None,
    *,
    cause: str | None = None,
    alive_at: float | None = None,
) -> Axes:
    """One profile under several models, each with its name.

    Parameters
    ----------
    models
        Fitted models, by their names in the legend.

    Returns
    -------
    Axes
        Those drawn on.

    Examples
    --------
    >>> gbe.plot.comparison({"ours": model, "at random": model.assuming(0)}, {"arm": "control"})
    """
    tables = []
    for name, model in models.items():
        at = _one_profile(model, profile).of(model.target(cause, alive_at))
        tables.append(followed(curve_table(at, _times(at)), at).assign(estimator=name))
    if len({measure_of(table) for table in tables}) > 1:
        raise InputError("Some of these models give survival and some an incidence. Draw each kind on its own axes.")
    return figures.comparison(_axes(ax), pd.concat(tables), None, time_label)


@documented
def sensitivity(
    model: Model,
    profile: Table | None = None,
    rhos: Sequence[float] | None = None,
    time_label: str = "time",
    ax: Axes | None = None,
    *,
    cause: str | None = None,
    alive_at: float | None = None,
) -> Axes:
    """One profile's curve over a range of ρ, inside the bounds.

    Returns
    -------
    Axes
        Those drawn on.

    Examples
    --------
    >>> gbe.plot.sensitivity(model, {"arm": "control"})
    """
    at = _one_profile(model, profile).of(model.target(cause, alive_at))
    (result,) = analyse([at], _times(at), rhos)
    return figures.sensitivity(_axes(ax), followed(result.to_frame(), at), result.assumed, time_label)


@documented
def causes(
    model: Model,
    profile: Table | None = None,
    time_label: str = "time",
    ax: Axes | None = None,
    *,
    alive_at: float | None = None,
) -> Axes:
    """One profile's incidences, stacked. What is left above them is survival.

    Returns
    -------
    Axes
        Those drawn on.

    Examples
    --------
    >>> gbe.plot.causes(model, {"arm": "control"})
    """
    if not model.cause_names:
        raise InputError("This model has one event. To stack causes, fit gbe.CompetingRisks.")
    at = _one_profile(model, profile)
    each = {name: at.of(target) for name, target in model.targets(alive_at=alive_at).items()}
    tables = {name: followed(curve_table(one, _times(one)), one) for name, one in each.items()}
    return cohort_figures.stacked(_axes(ax), with_causes(tables), time_label)


@documented
def hazard_ratios(model: GeneralizedBeran, cause: str | None = None, ax: Axes | None = None) -> Axes:
    """A forest plot, of the first cause by default.

    Returns
    -------
    Axes
        Those drawn on.

    Examples
    --------
    >>> gbe.plot.hazard_ratios(model, "cancer")
    """
    return cohort_figures.forest(_axes(ax), _single(model).hazard_ratios(cause or model.cause_names[:1]))


@documented
def tipping_map(
    model: GeneralizedBeran,
    covariate: str,
    time: float,
    values: Sequence[Code] | None = None,
    cause: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The adjusted difference between two values, as each group's ρ varies apart.

    Parameters
    ----------
    time
        Of the risks.
    values
        The two that are compared, the reference first. Needed if there are more.

    Returns
    -------
    Axes
        Those drawn on.

    Examples
    --------
    >>> gbe.plot.tipping_map(model, "arm", time=5)
    """
    cause = cause or next(iter(_single(model).cause_names), None)
    column = Comparison.of(model, covariate, None, values)
    if len(column.labels) != 2:
        raise InputError(f"A map compares two values of {covariate!r}. Choose them, as in values={column.labels[:2]}.")
    table = model.tipping_map(covariate, [time], values=values, cause=cause).query("statistic == 'difference'")
    return rho_figures.tipping_map(_axes(ax), table, *map(str, column.labels))


@documented
def missingness(model: GeneralizedBeran, covariate: str | None = None, ax: Axes | None = None) -> Axes:
    """The share of unknown statuses along one variable.

    Parameters
    ----------
    covariate
        By default, time.

    Returns
    -------
    Axes
        Those drawn on.

    Examples
    --------
    >>> gbe.plot.missingness(model, "arm")
    """
    names = [each.name for each in _single(model).covariates_]
    panel = 0 if covariate is None else 1 + cells.find_column(names, covariate, "the model")
    table = diagnostics.missingness(model)
    return figures.missingness(_axes(ax), table[table["panel"] == panel])


@documented
def calibration(model: GeneralizedBeran, step: str = "event", ax: Axes | None = None) -> Axes:
    """One network's predictions against what was seen.

    Parameters
    ----------
    step
        ``"recorded"`` for ℓ, or ``"event"`` for h on the known rows.

    Returns
    -------
    Axes
        Those drawn on.

    Examples
    --------
    >>> gbe.plot.calibration(model)
    """
    table = _needed(
        diagnostics.calibration(_single(model)), "Calibration needs trained networks: gbe.Impute, gbe.MNAR or gbe.MAR."
    )
    checks.one_of(step, "For this model, step", list(table["step"].unique()))
    return figures.calibration(_axes(ax), table[table["step"] == step])


@documented
def bandwidth(model: GeneralizedBeran, ax: Axes | None = None) -> Axes:
    """The leave-one-out criterion along a common bandwidth.

    Returns
    -------
    Axes
        Those drawn on.

    Examples
    --------
    >>> gbe.plot.bandwidth(model)
    """
    table = _needed(
        diagnostics.bandwidth_criterion(_single(model)), 'No bandwidth was searched for. Use bandwidth="auto".'
    )
    return figures.bandwidth(_axes(ax), table)


@documented
def rho_profile(model: GeneralizedBeran, ax: Axes | None = None) -> Axes:
    """The profile likelihood of a learned ρ.

    Returns
    -------
    Axes
        Those drawn on.

    Examples
    --------
    >>> gbe.plot.rho_profile(model)  # of a model with rho="learn"
    """
    table = _needed(diagnostics.rho_profile(_single(model)), 'ρ was not learned. Use indicator=gbe.MNAR(rho="learn").')
    return figures.rho_profile(_axes(ax), table)


def _times(at: AnyCurves) -> Array:
    return curve_times(at.jump_times[-1], at.target.alive_at or 0.0)


def _needed(table: pd.DataFrame | None, message: str) -> pd.DataFrame:
    if table is None:
        raise InputError(message)
    return table


def _single(model: Model) -> GeneralizedBeran:
    check_is_fitted(model)
    if isinstance(model, ByGroup):
        raise InputError(f"This figure checks one fit. Give one group's: model.models_[{model.group_.levels[0]!r}].")
    return model


def _profiles(model: Model, profiles: Any) -> tuple[pd.DataFrame, AnyCurves]:
    if profiles is None:
        typical = {level: typical_profiles(part.covariates_, part.rows_) for level, part in models_of(model).items()}
        if isinstance(model, ByGroup):
            typical = {level: table.assign(**{model.group_.name: level}) for level, table in typical.items()}
        profiles = pd.concat(typical.values(), ignore_index=True)
    return model.profile_table(profiles), model.curves_at(profiles)


def _one_profile(model: Model, profile: Any) -> AnyCurves:
    at = model.curves_at(profile)
    if len(at) != 1:
        raise InputError(f"This figure shows one profile, not {len(at)}. Draw each on its own axes.")
    return at


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.gca()
    return ax
