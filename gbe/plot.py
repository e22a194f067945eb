"""The report's figures, for a fitted model. Each draws on ``ax``, or on pyplot's current axes, and returns it."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from gbe import checks
from gbe.data import cells, covariates
from gbe.errors import InputError
from gbe.estimator import GeneralizedBeran
from gbe.inference import diagnostics
from gbe.inference.curves import Curves
from gbe.inference.defaults import curve_times, typical_profiles
from gbe.inference.sensitivity import analyse
from gbe.inference.tables import curve_table, followed, profile_labels
from gbe.report import figures

__all__ = ["bandwidth", "calibration", "comparison", "curves", "missingness", "rho_profile", "sensitivity"]


def curves(
    model: GeneralizedBeran,
    profiles: Any = None,
    level: float | None = 0.95,
    time_label: str = "time",
    ax: Axes | None = None,
) -> Axes:
    """Curves up to the end of follow-up, at typical profiles unless given. ``level=None`` omits the intervals."""
    table, at = _profiles(model, profiles)
    level = None if level is None else checks.between(level, "level", 0, 1)
    drawn = followed(curve_table(at, curve_times(at.jump_times[-1]), level), at)
    return figures.curves(_axes(ax), drawn, profile_labels(table), time_label)


def comparison(
    models: Mapping[str, GeneralizedBeran],
    profile: Any = None,
    time_label: str = "time",
    ax: Axes | None = None,
) -> Axes:
    """One profile under several models, each with its name."""
    tables = []
    for name, model in models.items():
        at = _one_profile(model, profile)
        tables.append(followed(curve_table(at, curve_times(at.jump_times[-1])), at).assign(estimator=name))
    return figures.comparison(_axes(ax), pd.concat(tables), None, time_label)


def sensitivity(
    model: GeneralizedBeran,
    profile: Any = None,
    rhos: Sequence[float] | None = None,
    time_label: str = "time",
    ax: Axes | None = None,
) -> Axes:
    at = _one_profile(model, profile)
    result = analyse(at, curve_times(at.jump_times[-1]), rhos)
    return figures.sensitivity(_axes(ax), followed(result.to_frame(), at), result.assumed, time_label)


def missingness(model: GeneralizedBeran, covariate: str | None = None, ax: Axes | None = None) -> Axes:
    """The share of unknown statuses along a covariate or, by default, along time."""
    names = [each.name for each in model.covariates_]
    panel = 0 if covariate is None else 1 + cells.find_column(names, covariate, "the model")
    table = diagnostics.missingness(model)
    return figures.missingness(_axes(ax), table[table["panel"] == panel])


def calibration(model: GeneralizedBeran, step: str = "event", ax: Axes | None = None) -> Axes:
    """``step`` is ``"recorded"`` for ℓ, or ``"event"`` for h on the known rows."""
    table = _needed(diagnostics.calibration(model), "Calibration needs indicator=gbe.MNAR(...) or gbe.MAR().")
    checks.one_of(step, "For this model, step", list(table["step"].unique()))
    return figures.calibration(_axes(ax), table[table["step"] == step])


def bandwidth(model: GeneralizedBeran, ax: Axes | None = None) -> Axes:
    table = _needed(diagnostics.bandwidth_criterion(model), 'No bandwidth was searched for. Use bandwidth="auto".')
    return figures.bandwidth(_axes(ax), table)


def rho_profile(model: GeneralizedBeran, ax: Axes | None = None) -> Axes:
    table = _needed(diagnostics.rho_profile(model), 'ρ was not learned. Use indicator=gbe.MNAR(rho="learn").')
    return figures.rho_profile(_axes(ax), table)


def _needed(table: pd.DataFrame | None, message: str) -> pd.DataFrame:
    if table is None:
        raise InputError(message)
    return table


def _profiles(model: GeneralizedBeran, profiles: Any) -> tuple[pd.DataFrame, Curves]:
    if profiles is None:
        profiles = typical_profiles(model.covariates_, model.rows_)
    at = model.curves_at(profiles)
    return covariates.select(profiles, model.covariates_, hasattr(model, "feature_names_in_")), at


def _one_profile(model: GeneralizedBeran, profile: Any) -> Curves:
    at = model.curves_at(profile)
    if len(at.profiles) != 1:
        raise InputError(f"This figure shows one profile, not {len(at.profiles)}. Draw each on its own axes.")
    return at


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.gca()
    return ax
