"""The report's figures, for a fitted model. Each draws on ``ax``, or on pyplot's current axes, and returns it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from sklearn.utils.validation import check_is_fitted

from gbe.beran.entry import late_groups
from gbe.data.validation import cells
from gbe.data.validation.accepted import Code, Table
from gbe.errors import InputError
from gbe.inference import diagnostics
from gbe.inference.comparison import Comparison
from gbe.inference.defaults import curve_times, round_times, typical_profiles
from gbe.inference.estimands import Target
from gbe.inference.fit import Fitted
from gbe.inference.group_curves import ADJUSTED, OWN, GroupCurves
from gbe.inference.grouped_curves import AnyCurves
from gbe.inference.sensitivity import analyse
from gbe.inference.tables import curve_table, followed, measure_of, pooled_over, profile_labels, with_causes
from gbe.models.base import SurvivalModel, curves_of_each
from gbe.models.by_group import group_of, models_of
from gbe.models.generalized_beran import GeneralizedBeran
from gbe.report.charts import cohort_figures, figures, group_figures, rho_figures
from gbe.report.charts.forest import forest
from gbe.report.charts.group_figures import CurveStyle
from gbe.report.charts.layout import contained
from gbe.report.charts.paper_figures import test_text
from gbe.report.formats import count, signed
from gbe.report.tabular.ratio_lines import InOrder, ratio_lines
from gbe.support import checks
from gbe.support.docstrings import documented
from gbe.support.typing import Array

__all__ = [
    "adjusted",
    "bandwidth",
    "calibration",
    "causes",
    "comparison",
    "curves",
    "hazard_ratios",
    "missingness",
    "rho_along",
    "rho_profile",
    "sensitivity",
    "subgroups",
    "tipping_map",
]

_MOST_STEPS = 2000  # of a curve that is drawn exactly; one with more is drawn on a fine grid


@documented
def adjusted(
    model: SurvivalModel,
    covariate: str,
    cause: str | None = None,
    *,
    adjust: bool = True,
    values: Sequence[Code] | None = None,
    level: float | None = 0.95,
    rho_range: Sequence[float] | None = None,
    at_risk: bool = True,
    alive_at: float | None = None,
    time_label: str = "time",
    ax: Axes | None = None,
) -> Axes:
    """The curves of a covariate's groups, with their intervals, and their numbers at risk and events.

    Parameters
    ----------
    adjust
        Whether they are standardised over the other covariates. If not, or if there are none, they are each group's
        own Kaplan–Meier or Aalen–Johansen curves, with their medians and their test.
    level
        Of the intervals. None leaves them out.
    rho_range
        The lowest and the highest ρ, between which the estimates are hatched.

    Examples
    --------
    >>> gbe.plot.adjusted(model, "arm", rho_range=[-0.5, 0.5], time_label="years")
    """
    first, targets = _single(model), model.targets(cause or model.cause_names[:1], alive_at)
    comparison, start = Comparison.of(first, covariate, None, values), alive_at or 0.0
    kind = ADJUSTED if not comparison.has_groups or (adjust and first.rows_.in_curves.sum() > 1) else OWN
    if kind == ADJUSTED:
        comparison.warn_if_apart(first.fits_[0].smoother.sample)
    jumps, ticks = first.fits_[0].smoother.jump_times, round_times(model.last_time, 8, start)
    times = np.union1d(
        curve_times(model.last_time, start), [*ticks, *(jumps[jumps > start] if len(jumps) <= _MOST_STEPS else ())]
    )
    if rho_range is not None and len(rho_range := [checks.between(rho, "rho_range", -1, 1) for rho in rho_range]) != 2:
        raise InputError("rho_range must be the lowest and the highest ρ, as in [0, 0.5].")
    rhos = None if rho_range is None else np.linspace(rho_range[0], rho_range[1], 5).tolist()
    asked = GroupCurves(
        comparison=comparison, targets=targets, times=times, exact=ticks[1:], level=level or 0.95, rhos=rhos
    )
    sets = [Fitted.of(each) for each in model.completed]
    if comparison.has_groups:
        late_groups(first.rows_, comparison.groups(first.rows_), alive_at)
    table, medians = asked.tables(sets, [kind])
    (name,), has_test = targets, kind == OWN and values is None and model.after_loss_.is_censoring
    style = CurveStyle(
        time_label=time_label,
        measure=(f"Risk of {name}" if model.cause_names else "Survival") + ", adjusted" * (kind == ADJUSTED),
        as_survival=not model.cause_names,
        title=comparison.covariate.name,
        test=test_text(model.test_groups(covariate, name, alive_at=alive_at), alive_at, time_label) if has_test else "",
        intervals=level is not None,
        rho_range="" if rho_range is None else "ρ from {} to {}".format(*map(signed, rho_range)),
        at_risk=at_risk,
    )
    order = _in_order(first)(comparison.covariate.name, comparison.labels)
    table = pd.concat([table[table["value"] == value] for value in order])
    found = None if medians is None else dict(medians[["value", "estimate"]].to_numpy())
    return contained(group_figures.group_curves(_axes(ax), table, style, found))


@documented
def curves(
    model: SurvivalModel,
    profiles: Table | None = None,
    level: float | None = 0.95,
    time_label: str = "time",
    ax: Axes | None = None,
    *,
    cause: str | None = None,
    alive_at: float | None = None,
    at_risk: bool = False,
) -> Axes:
    """Curves up to the end of follow-up.

    Parameters
    ----------
    profiles
        By default, typical ones.
    level
        Of the intervals. None leaves them out.

    Examples
    --------
    >>> gbe.plot.curves(model, profiles, level=None)
    """
    table, sets = _profiles(model, profiles, model.target(cause, alive_at))
    level = None if level is None else checks.between(level, "level", 0, 1)
    ax = figures.curves(_axes(ax), _drawn(sets, level), profile_labels(table), time_label)
    return contained(_with_numbers(ax, sets[0], profile_labels(table)) if at_risk else ax)


@documented
def comparison(
    models: Mapping[str, SurvivalModel],
    profile: Table | None = None,
    time_label: str = "time",
    ax: Axes | None = None,
    *,
    cause: str | None = None,
    alive_at: float | None = None,
    at_risk: bool = False,
) -> Axes:
    """One profile under several models, each with its name.

    Parameters
    ----------
    models
        Fitted models, by their names in the legend.

    Examples
    --------
    >>> gbe.plot.comparison({"ours": model, "at random": model.assuming(0)}, {"arm": "control", "stage": "II"})
    """
    tables = []
    for name, model in models.items():
        sets = _one_profile(model, profile, model.target(cause, alive_at))
        tables.append(_drawn(sets).assign(estimator=name))
    if len({measure_of(table) for table in tables}) > 1:
        raise InputError("Some of these models give survival and some an incidence. Draw each kind on its own axes.")
    ax = figures.comparison(_axes(ax), pd.concat(tables), None, time_label)
    return contained(_with_numbers(ax, sets[0], [name]) if at_risk else ax)


@documented
def sensitivity(
    model: SurvivalModel,
    profile: Table | None = None,
    rhos: Sequence[float] | None = None,
    time_label: str = "time",
    ax: Axes | None = None,
    *,
    cause: str | None = None,
    alive_at: float | None = None,
    at_risk: bool = False,
) -> Axes:
    """One profile's curve over a range of ρ, inside the bounds.

    Examples
    --------
    >>> gbe.plot.sensitivity(model, {"arm": "control", "stage": "II"})
    """
    sets = _one_profile(model, profile, model.target(cause, alive_at))
    (result,) = analyse([[each] for each in sets], _times(sets[0]), rhos)
    ax = figures.sensitivity(_axes(ax), followed(result.to_frame(), sets[0]), result.assumed, time_label)
    return contained(_with_numbers(ax, sets[0], [""]) if at_risk else ax)


@documented
def causes(
    model: SurvivalModel,
    profile: Table | None = None,
    time_label: str = "time",
    ax: Axes | None = None,
    *,
    alive_at: float | None = None,
    at_risk: bool = False,
) -> Axes:
    """One profile's incidences, stacked. What is left above them is survival.

    Examples
    --------
    >>> gbe.plot.causes(model, {"arm": "control", "stage": "II"})
    """
    if not model.cause_names:
        raise InputError("This model has one event. To stack causes, fit gbe.CompetingRisks.")
    sets = _one_profile(model, profile, model.target(None, alive_at))
    tables = {name: _drawn([each.of(t) for each in sets]) for name, t in model.targets(alive_at=alive_at).items()}
    ax = cohort_figures.stacked(_axes(ax), with_causes(tables), time_label)
    return contained(_with_numbers(ax, sets[0], [""]) if at_risk else ax)


@documented
def hazard_ratios(
    model: SurvivalModel, cause: str | None = None, ax: Axes | None = None, *, cox: Mapping[str, Any] | None = None
) -> Axes:
    """A forest plot with counts and reference rows, of the first cause by default.

    Examples
    --------
    >>> gbe.plot.hazard_ratios(model, "cancer")
    """
    _single(model)
    table = model.hazard_ratios(cause or model.cause_names[:1], **(cox or {}))
    return contained(forest(_axes(ax), ratio_lines(table, _in_order(_single(model))), _ratio_name(cox)))


@documented
def subgroups(
    model: SurvivalModel,
    covariate: str,
    by: str | Sequence[str],
    cause: str | None = None,
    *,
    cox: Mapping[str, Any] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A forest plot of one covariate's ratio within subgroups, with the tests of interaction.

    Parameters
    ----------
    by
        The covariate whose levels are the subgroups, or a list of them.

    Examples
    --------
    >>> gbe.plot.subgroups(model, "arm", "stage")
    """
    _single(model)
    table = model.subgroup_ratios(covariate, by, cause or model.cause_names[:1], **(cox or {}))
    return contained(
        forest(_axes(ax), ratio_lines(table, _in_order(_single(model))), _ratio_name(cox), "p, interaction")
    )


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

    Examples
    --------
    >>> gbe.plot.tipping_map(model, "arm", time=5)
    """
    cause = cause or next(iter(_single(model).cause_names), None)
    column = Comparison.of(_single(model), covariate, None, values)
    if len(column.labels) != 2:
        raise InputError(f"A map compares two values of {covariate!r}. Choose them, as in values={column.labels[:2]}.")
    table = model.tipping_map(covariate, [time], values=values, cause=cause).query("statistic == 'difference'")
    return contained(rho_figures.tipping_map(_axes(ax), table, *map(str, column.labels)))


@documented
def missingness(model: GeneralizedBeran, covariate: str | None = None, ax: Axes | None = None) -> Axes:
    """The share of unknown statuses along one variable.

    Parameters
    ----------
    covariate
        By default, time.

    Examples
    --------
    >>> gbe.plot.missingness(model, "arm")
    """
    names = [each.name for each in _single(model).covariates_]
    panel = 0 if covariate is None else 1 + cells.find_column(names, covariate, "the model")
    table = diagnostics.missingness(_single(model))
    return contained(figures.missingness(_axes(ax), table[table["panel"] == panel]))


@documented
def calibration(model: GeneralizedBeran, step: str = "event", ax: Axes | None = None) -> Axes:
    """One network's predictions against what was seen.

    Parameters
    ----------
    step
        ``"recorded"`` for ℓ, or ``"event"`` for h on the known rows.

    Examples
    --------
    >>> gbe.plot.calibration(model)
    """
    table = _needed(
        diagnostics.calibration(_single(model)), "Calibration needs trained networks: gbe.Impute, gbe.MNAR or gbe.MAR."
    )
    checks.one_of(step, "For this model, step", list(table["step"].unique()))
    return contained(figures.calibration(_axes(ax), table[table["step"] == step]))


@documented
def bandwidth(model: GeneralizedBeran, ax: Axes | None = None) -> Axes:
    """The leave-one-out criterion along a common bandwidth.

    Examples
    --------
    >>> gbe.plot.bandwidth(model)
    """
    table = _needed(
        diagnostics.bandwidth_criterion(_single(model)), 'No bandwidth was searched for. Use bandwidth="auto".'
    )
    return contained(figures.bandwidth(_axes(ax), table))


@documented
def rho_profile(model: GeneralizedBeran, ax: Axes | None = None) -> Axes:
    """The profile likelihood of a learned ρ.

    Examples
    --------
    >>> gbe.plot.rho_profile(model)  # of a model with rho="learn"
    """
    table = _needed(diagnostics.rho_profile(_single(model)), 'ρ was not learned. Use indicator=gbe.MNAR(rho="learn").')
    return contained(figures.rho_profile(_axes(ax), table))


@documented
def rho_along(model: GeneralizedBeran, covariate: str, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """A ρ that was learned to vary, along one variable of ``rho_by``, with its intervals.

    Parameters
    ----------
    covariate
        That variable, such as ``"arm"`` or ``"time"``.

    Examples
    --------
    >>> gbe.plot.rho_along(gbe.CompetingRisks(gbe.Impute("learn", rho_by="arm")).fit(df[["arm"]], y), "arm")
    """
    table = _single(model).rho_along(level)
    names = list(table["variable"].unique())
    rows = table[table["variable"] == names[cells.find_column(names, covariate, "the variables that ρ follows")]]
    return contained(rho_figures.rho_along(_axes(ax), rows, "time"))


def _times(at: AnyCurves) -> Array:
    return curve_times(at.jump_times[-1], at.target.alive_at or 0.0)


def _needed(table: pd.DataFrame | None, message: str) -> pd.DataFrame:
    if table is None:
        raise InputError(message)
    return table


def _ratio_name(cox: Mapping[str, Any] | None) -> str:
    return "Subdistribution hazard ratio" if (cox or {}).get("model") == "fine_gray" else "Hazard ratio"


def _drawn(sets: Sequence[AnyCurves], level: float | None = None) -> pd.DataFrame:
    return followed(pooled_over(sets, lambda curves: curve_table(curves, _times(sets[0]), level), level), sets[0])


def _with_numbers(ax: Axes, curves: AnyCurves, labels: Sequence[str]) -> Axes:
    def cells_at(ticks: Sequence[float]) -> dict[str, list[str]]:
        counts = curves.at_risk(np.array(ticks))
        return {label: list(map(count, own)) for label, own in zip(labels, counts, strict=True)}

    choices = group_figures.tick_choices(curves.target.alive_at or 0.0, float(curves.follow_up_end.max()))
    group_figures.numbers_at_risk(ax, choices, cells_at, "At risk")
    return ax


def _in_order(model: GeneralizedBeran) -> InOrder:
    levels = {each.name: each.levels for each in model.covariates_}
    return lambda name, values: sorted(values, key=levels[name].index if levels[name] else None)


def _single(model: SurvivalModel) -> GeneralizedBeran:
    """Of several completed data sets, the first one's."""
    check_is_fitted(model)
    if (group := group_of(model)) is not None:
        raise InputError(f"This figure is of one fit. Give one group's: model.models_[{group.levels[0]!r}].")
    return model.completed[0]


def _profiles(model: SurvivalModel, profiles: Any, target: Target) -> tuple[pd.DataFrame, list[AnyCurves]]:
    if profiles is None:
        typical = {level: typical_profiles(part.covariates_, part.rows_) for level, part in models_of(model).items()}
        if (group := group_of(model)) is not None:
            typical = {level: table.assign(**{group.name: level}) for level, table in typical.items()}
        profiles = pd.concat(typical.values(), ignore_index=True)
    return model.profile_table(profiles), curves_of_each(model, profiles, target)


def _one_profile(model: SurvivalModel, profile: Any, target: Target) -> list[AnyCurves]:
    sets = curves_of_each(model, profile, target)
    if len(sets[0]) != 1:
        raise InputError(f"This figure shows one profile, not {len(sets[0])}. Draw each on its own axes.")
    return sets


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.gca()
    return ax
